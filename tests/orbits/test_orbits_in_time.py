import numpy as np
import pytest

import phasegad as pg

GROWTH = "(1 - 2*z^2 - x^2 - y^2)"
CYCLE = pg.ODE({"z": "z - z^3", "x": f"{GROWTH}*x - y", "y": f"{GROWTH}*y + x"})
WELLS = pg.ODE({"x": "x - x^3", "y": "1 - x^2 - y"})
VERBS = {
    "orbit": lambda **options: pg.find_orbit(CYCLE, [0, 1, 0], 6, **options),
    "edge": lambda **options: pg.track_edge(WELLS, [-1, 0], [1, 0], **options),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", VERBS)
def test_time_may_run_out_at_any_moment(name, fake_clock, tmp_path):
    fake_clock.step = 1
    whole, checks = VERBS[name](time_limit=1e9), fake_clock.now
    assert whole.ending == "converged"
    for limit in (*np.geomspace(0.5, checks / 2, 8), 0.9 * checks):
        fake_clock.now = 0
        result = VERBS[name](time_limit=limit)
        assert result.ending == "time-limit" and not result.converged and result.index == -1
        assert "time_limit" in result.status and result.settings == whole.settings
        assert np.isfinite(result.state).all() and fake_clock.now < limit + 10
    pg.save(result, tmp_path / "result.nc")
    assert pg.load(tmp_path / "result.nc").status == result.status


@pytest.mark.parametrize("name", VERBS)
def test_progress_is_never_silent(name, fake_clock):
    fake_clock.step, moments = 0.1, []
    VERBS[name](progress=lambda _: moments.append(fake_clock.now), time_limit=30)
    assert np.diff([0, *moments, fake_clock.now]).max() < 3


def test_the_ending_where_there_is_no_orbit():
    assert pg.find_orbit(pg.ODE({"x": "-x"}), [1]).ending == "not-found"

import numpy as np
import pytest

import phasegad as pg
from tests.helpers import sheared

# The rotation is orthogonal to the gradient, so the action is twice the barrier of 1/4.
ROTATING = pg.ODE({"x": "x - x^3 - y/2", "y": "-y + (x^3 - x)/2"})
CASES = {"rotating": (ROTATING, [-1, 0], [0, 0]), "gradient": (sheared(0), "minus", "stripe-x")}


@pytest.mark.parametrize("case", [pytest.param("rotating", marks=pytest.mark.slow), "gradient"])
def test_a_path_can_run_out_of_time_at_any_moment(case, fake_clock):
    fake_clock.step = 1
    whole = pg.minimum_action_path(*CASES[case], time_limit=1e9)
    assert whole.ending == "converged" and "time_limit" not in whole.settings
    checks = fake_clock.now
    for limit in (0.5, *np.geomspace(3, checks - 3, 7)):
        before = fake_clock.now
        path = pg.minimum_action_path(*CASES[case], time_limit=limit)
        assert fake_clock.now - before < limit + 4
        assert path.ending == "time-limit" and not path.converged and "first_path" in path.status
        assert np.isfinite(path.states).all() and np.isnan(path.action_error)
        assert path.states[0] == pytest.approx(whole.states[0])
    assert path.states[-1] == pytest.approx(whole.states[whole.end_image])


@pytest.mark.parametrize("stage", ["first paths", "images"])
def test_an_unfinished_path_is_saved_and_serves_as_a_first_path(stage, fake_clock, tmp_path):
    def pass_the_limit(progress):
        fake_clock.now += 10 * (progress.stage == stage)

    path = pg.minimum_action_path(*CASES["rotating"], time_limit=1, progress=pass_the_limit)
    pg.save(path, tmp_path / "p.nc")
    path = pg.load(tmp_path / "p.nc")
    assert path.ending == "time-limit"
    assert path.action == pytest.approx(0.5 if stage == "images" else np.nan, abs=0.02, nan_ok=True)
    whole = pg.minimum_action_path(*CASES["rotating"], first_path=path)
    assert whole.converged and abs(whole.action - 0.5) < whole.action_error

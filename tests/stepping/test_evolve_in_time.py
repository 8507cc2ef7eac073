import numpy as np
import pytest

import phasegad as pg

RUNS = {
    "ODE": (pg.ODE({"x": "y", "y": "-x"}), [1, 0], 6, 0),
    "field": (pg.PDE(pg.Grid(16), {"u": "0.1*lap(u) + u - u^3"}), "0.1 + sin(2*pi*x)/9", 3, 0),
    "noisy": (pg.PDE(pg.Grid(8), {"u": "0.1*lap(u) - u"}), "sin(2*pi*x)", 4, 0.1),
}


@pytest.mark.parametrize("name", RUNS)
def test_a_run_that_is_out_of_time_has_the_first_states(name, fake_clock):
    fake_clock.step, lengths = 1, set()
    whole, checks = pg.evolve(*RUNS[name], samples=9, time_limit=1e9), fake_clock.now
    assert whole.ending == "complete"
    for limit in np.linspace(0.5, checks - 2, 6):
        run = pg.evolve(*RUNS[name], samples=9, time_limit=limit)
        assert run.ending == "time-limit" and not run.complete and "time_limit" in run.status
        assert np.array_equal(run.states, whole.states[: len(run.times)])
        assert run.settings == whole.settings
        lengths.add(len(run.times))
    assert min(lengths) == 1 < max(lengths)


@pytest.mark.parametrize("name", RUNS)
def test_a_checkpoint_resumes_after_a_time_limit(name, fake_clock, tmp_path):
    fake_clock.step, path = 1, tmp_path / "run.nc"
    whole = pg.evolve(*RUNS[name], samples=9, time_limit=1e9)
    for limit in (0.5, fake_clock.now / 2):
        pg.evolve(*RUNS[name], samples=9, checkpoint=pg.Checkpoint(path), time_limit=limit)
        assert pg.load(path).ending == "time-limit"
    run = pg.evolve(*RUNS[name], samples=9, checkpoint=pg.Checkpoint(path))
    assert run.ending == "complete"
    assert np.array([*run.states]) == pytest.approx(whole.states, abs=1e-6)


def test_progress_is_reported_between_distant_samples(fake_clock):
    fake_clock.step, seen = 1, []
    pg.evolve(*RUNS["ODE"], samples=2, progress=seen.append)
    assert [each.done for each in seen].count(1) > 5 and seen[-1].done == 2


def test_the_ending_of_a_blow_up():
    assert pg.evolve(pg.ODE({"u": "u^2"}), [1], 2, samples=3).ending == "blew-up"


def test_a_coarse_grid_gives_a_warning():
    with pytest.warns(pg.ResolutionWarning):
        run = pg.evolve(pg.AllenCahn(pg.Grid(8), 1e-4), "sin(2*pi*x + 0.3)", 5, samples=2)
    assert run.warning and run.status.endswith(run.warning)

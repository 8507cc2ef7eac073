"""How the paper's dynamics end, and what they return when their time runs out."""

import numpy as np
import pytest

import phasegad as pg
from tests.helpers import sheared
from tests.search.test_endings import WELLS, ever_later


@pytest.mark.parametrize(
    "options, ending",
    [({}, "converged"), ({"max_steps": 3}, "step-limit"), ({"dt": 50}, "blew-up")],
)
def test_the_ending_says_how_the_gad_stopped(options, ending):
    assert pg.run_gad(WELLS, [0.3, 0.8], **options).ending == ending


@pytest.mark.parametrize("system, start", [(WELLS, [0.3, 0.8]), (sheared(n=24), "stripe-x")])
def test_a_gad_that_is_out_of_time_holds_the_start_of_the_whole_run(fake_clock, system, start):
    stopped, finished = ever_later(fake_clock, pg.run_gad, system, start, record=1, tolerance=1e-5)
    assert finished.converged
    for saddle in stopped:
        states = saddle.trajectory.states
        assert not (saddle.converged or saddle.trajectory.complete)
        assert "time_limit" in saddle.status and "time_limit" not in saddle.settings
        assert len(states) == saddle.settings["steps"] + 1
        assert states == pytest.approx(finished.trajectory.states[: len(states)], abs=1e-9)
        assert np.array_equal(saddle.state, states[-1])


def test_hamiltons_flow_keeps_its_samples_when_out_of_time(fake_clock):
    reports, decay = [], pg.ODE(lambda x: -x)
    arguments = decay, [0.0], [1.0], 2.0
    stopped, finished = ever_later(fake_clock, pg.run_hamilton, *arguments, samples=9)
    assert finished.ending == "complete" and len(stopped[-1].times) > 1
    assert not any(each.complete for each in stopped)
    for each in [*stopped, finished]:
        assert each.states[:, 0] == pytest.approx(np.sinh(each.times), abs=1e-8)
    fake_clock.step = 0
    pg.run_hamilton(*arguments, samples=9, progress=reports.append)
    assert reports[-1] == ("samples", 9, 9)


def test_hamiltons_flow_ends_where_it_blows_up():
    trajectory = pg.run_hamilton(pg.ODE(lambda x: x**2), [1.0], [0.0], 2.0, samples=8)
    assert trajectory.ending == "blew-up" and trajectory.times[-1] == pytest.approx(6 / 7)


def test_the_multiscale_gad_can_run_out_of_time_at_any_moment(fake_clock):
    system = pg.SlowFast(lambda x, y: x - 1 + y, lambda x, y: -y, 1.0, [0])
    options = {"standard_error": 0.05, "replicas": 128}
    stopped, finished = ever_later(fake_clock, pg.run_multiscale_gad, system, [0.5], **options)
    assert finished.ending == "converged" and finished.state == pytest.approx([1], abs=0.2)
    for saddle in stopped:
        assert (saddle.converged, saddle.index) == (False, -1) and "time_limit" in saddle.status
    fake_clock.step = 0
    assert pg.run_multiscale_gad(system, [0.5], max_steps=2, **options).ending == "step-limit"

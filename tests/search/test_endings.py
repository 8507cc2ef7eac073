"""How searches and landscapes end, and what they return when their time runs out."""

import numpy as np
import pytest

import phasegad as pg
from tests.helpers import sheared

WELLS = pg.ODE(lambda x: [1, 2] * (x - x**3))


def ever_later(fake_clock, verb, *arguments, **options):
    """The results that run out of time at ever later checks, and the first that does not."""
    fake_clock.step, limit, stopped = 1.0, 0.5, []
    while (result := verb(*arguments, time_limit=limit, **options)).ending == "time-limit":
        stopped.append(result)
        limit = 1.7 * limit + 1
    assert len(stopped) >= 4
    return stopped, result


@pytest.mark.parametrize(
    "b, options, ending",
    [
        (lambda x: [1, -1] * x, {}, "converged"),
        (lambda x: x, {"max_steps": 50}, "wrong-index"),
        (lambda x: [x[0] ** 2, -x[1]], {"max_steps": 100}, "uncertain-index"),
        (lambda x: 2 + np.sin(x), {"max_steps": 10}, "step-limit"),
        (lambda x: [1, -1] * (x**2 - 2), {"tolerance": 1e-30}, "inaccurate"),
    ],
)
def test_the_ending_says_what_a_search_found(b, options, ending):
    saddle = pg.find_saddle(pg.ODE(b), [1.0, 1.2], **options)
    assert (saddle.ending, saddle.converged) == (ending, ending == "converged")


@pytest.mark.parametrize("system, start", [(WELLS, [0.9, 0.8]), (sheared(), "stripe-x")])
def test_a_search_that_is_out_of_time_returns_a_point_to_go_on_from(fake_clock, system, start):
    stopped, finished = ever_later(fake_clock, pg.find_saddle, system, start)
    for saddle in stopped:
        assert (saddle.converged, saddle.index) == (False, -1) and "time_limit" in saddle.status
        assert np.isfinite(saddle.state).all() and "time_limit" not in saddle.settings
    assert finished.state == pytest.approx(pg.find_saddle(system, start).state, abs=1e-9)
    assert stopped[-1].residual < stopped[0].residual
    assert pg.find_saddle(system, stopped[-1]).converged


def test_a_landscape_that_is_out_of_time_keeps_the_states_that_it_verified(fake_clock):
    stopped, finished = ever_later(fake_clock, pg.explore_landscape, WELLS, [0.0, 0.0])
    assert (finished.ending, len(finished)) == ("complete", 9)
    assert 1 < len(stopped[-1]) <= 9
    for landscape in stopped:
        assert not landscape.complete and "time_limit" in landscape.status
        assert all(landscape[a].index > landscape[b].index for a, b in landscape.edges)
        for saddle in landscape:
            assert saddle.converged or (len(landscape), saddle.ending) == (1, "time-limit")
            assert not saddle.converged or saddle.index == np.sum(abs(saddle.state) < 0.5)


def test_a_landscape_that_is_out_of_budget_says_so_and_reports_only_its_searches():
    reports = []
    landscape = pg.explore_landscape(WELLS, [0.0, 0.0], budget=2, progress=reports.append)
    assert (landscape.ending, landscape.complete) == ("step-limit", False)
    assert [each[:2] for each in reports] == [("searches", 1), ("searches", 2)]


def test_a_coarse_grid_is_named_in_the_result_and_in_a_warning():
    with pytest.warns(pg.ResolutionWarning) as caught:
        saddle = pg.find_saddle(sheared(n=8), "stripe-x")
    assert saddle.warning == str(caught[0].message) and saddle.warning in saddle.status
    assert pg.find_saddle(sheared(), "stripe-x").warning == ""

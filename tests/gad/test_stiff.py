"""The GAD on stiff ODEs, whose slow variables are double wells on a curved manifold."""

import numpy as np
import pytest

import phasegad as pg
from benchmarks.census.cases import case_of, verdict_on
from benchmarks.census.judges.odes import Disguise
from benchmarks.census.regimes.odes import rotation, wells


def stiff_wells(slow, size, fastest, **options):
    rates, fast_rates = np.linspace(0.9, 0.5, slow), np.geomspace(fastest, 3, size - slow)
    return Disguise(wells(rates), fast_rates, rotation(np.random.default_rng(0), size), **options)


@pytest.mark.parametrize("method", ["simplified", "simplified-adjoint", "original"])
@pytest.mark.parametrize("units", [1.0, np.geomspace(1e-4, 1e4, 5)])
def test_the_steps_follow_the_slow_time_scale_in_any_units(method, units):
    disguise = stiff_wells(2, 5, 1e6, bend=0.4, units=units)
    system, start = pg.ODE(disguise.drift), disguise.state([0.2, -0.15])
    saddle = pg.run_gad(system, start, 2, method=method, max_steps=300, record=1)
    assert saddle.converged
    disguise.judge(saddle, 2)
    assert saddle.trajectory.states[0] == pytest.approx(start, rel=1e-10)


def test_a_given_direction_is_in_the_users_units():
    disguise = stiff_wells(1, 3, 1e6, units=np.array([1e-2, 1, 1e2]))
    direction = disguise.state([1.0])
    saddle = pg.run_gad(pg.ODE(disguise.drift), 0.2 * direction, direction=direction, record=1)
    assert saddle.converged
    assert saddle.trajectory.directions[0] == pytest.approx(direction / np.linalg.norm(direction))


def test_a_search_turns_back_along_the_one_direction_in_which_it_ran_away():
    disguise = stiff_wells(3, 24, 1e6)
    saddle = pg.find_saddle(
        pg.ODE(disguise.drift), disguise.state([0.8, 1.2, 0.7]), 3, max_steps=200
    )
    assert saddle.converged
    disguise.judge(saddle, 3)


@pytest.mark.parametrize("seed", [2039, 2075])
def test_cases_of_the_census_arrive_in_few_steps(seed):
    case = case_of("plain_gad", seed)
    assert verdict_on(case, case.run(max_steps=300)) == ("right", "")

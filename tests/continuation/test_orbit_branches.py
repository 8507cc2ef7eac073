import numpy as np
import pytest

import phasegad as pg
from tests.helpers import assert_finds, sheared


def rotating(growth, turning="1", **more):
    equations = {"x": f"({growth})*x - ({turning})*y", "y": f"({growth})*y + ({turning})*x"} | more
    return {name: text.replace("R", "(x^2 + y^2)") for name, text in equations.items()}


def from_rest(equations, first, stop, **options):
    saddle = pg.find_saddle(pg.ODE(equations, parameters={"p": first}), [0] * len(equations), 0)
    return pg.follow_branch(saddle, "p", stop, orbits=True, **options)


@pytest.mark.slow
def test_a_subcritical_hopf_point_and_the_fold_of_its_orbits():
    branch = from_rest(rotating("p + R - R^2"), -0.5, 0.2)
    assert_finds(branch, [("hopf", 0), ("fold", -0.25)], accuracy=1e-7)
    orbits = [each for each in branch if isinstance(each, pg.Orbit)]
    assert branch.complete and (orbits[0].index, orbits[-1].index) == (1, 0)
    assert np.sum(orbits[-1].state ** 2) == pytest.approx(0.5 + 0.45**0.5)


@pytest.mark.slow
def test_orbits_that_join_two_hopf_points_are_followed_once():
    branch = from_rest(rotating("p*(1 - p) - R"), -0.5, 1.5)
    assert branch.complete and branch.branch_numbers.max() == 1 and "Hopf" in branch.status


@pytest.mark.slow
def test_a_period_doubling_and_a_torus_point():
    twisted = {"u": "(p - 1.2 + x)*u + (y - 0.5)*v", "v": "(y + 0.5)*u + (p - 1.2 - x)*v"}
    spiral = {"a": "(p - 0.5)*a - 0.3*b", "b": "0.3*a + (p - 0.5)*b"}
    system = pg.ODE(rotating("1 - R", **twisted, **spiral), parameters={"p": 0})
    branch = pg.follow_branch(pg.find_orbit(system, [1, 0, 0, 0, 0, 0]), "p", 0.7)
    assert_finds(branch, [("period-doubling", 0.2), ("torus", 0.5)], accuracy=1e-7)
    assert branch.indices[[0, -1]].tolist() == [0, 3]


def test_orbits_that_are_too_stiff_from_their_birth_are_refused():
    branch = from_rest(rotating("p - R", z="1e5*(x - z)"), -0.5, 0.5)
    assert_finds(branch, [("hopf", 0)], accuracy=1e-7)
    assert not branch.complete and "too stiff" in branch.status


@pytest.mark.slow
def test_a_branch_stops_before_its_orbits_are_too_stiff_to_be_accurate(monkeypatch):
    monkeypatch.setattr("phasegad.orbits.segments.MOST_STEPS", 50)
    system = pg.ODE(rotating("p*(1 - R)", z="p*(x^2 - z)"), parameters={"p": 1})
    branch = pg.follow_branch(pg.find_orbit(system, [1, 0, 0]), "p", 300)
    assert not branch.complete and "too stiff" in branch.status
    assert len(branch) > 1 and branch.periods == pytest.approx(2 * np.pi, rel=1e-8)


@pytest.mark.slow
def test_a_period_that_grows_with_no_steady_state_near_does_not_end_a_branch():
    """As in a canard, p hardly moves while the orbit and its period grow."""
    system = pg.ODE(rotating("1e4*p - R", "1/(1 + 3*R)"), parameters={"p": 1e-5})
    branch = pg.follow_branch(pg.find_orbit(system, [0.3, 0]), "p", 1, max_points=14)
    assert branch.periods[-1] > 2 * branch.periods[0] and "without bound" not in branch.status


@pytest.mark.slow
def test_a_period_that_grows_without_bound():
    system = pg.ODE(rotating("1 - R", "1 - p*y"), parameters={"p": 0.9})
    branch = pg.follow_branch(pg.find_orbit(system, [1, 0]), "p", 9)
    assert branch.complete and "without bound" in branch.status
    assert branch.periods == pytest.approx(2 * np.pi / np.sqrt(1 - branch.values**2), rel=1e-7)
    assert branch.values[-1] == pytest.approx(1, abs=0.02)


@pytest.mark.slow
def test_the_orbits_from_the_hopf_point_of_the_cross_have_the_reference_periods():
    start = pg.find_saddle(sheared(0.075, n=32, flow="cellular"), "cross")
    for gamma, period in (0.07, 32.03359), (0.065, 43.00788):
        branch = pg.follow_branch(start, "gamma", gamma, bounds=(0.065, 0.08), orbits=True)
        assert branch.complete and branch.values[-1] == gamma and branch.indices[-1] == 1
        assert branch.periods[-1] == pytest.approx(period, rel=1e-4)
        start = branch[-1]


@pytest.mark.slow
def test_orbits_leave_a_hopf_point_in_a_narrow_interval_or_say_that_they_cannot():
    start = pg.find_saddle(pg.ODE(rotating("p - R"), parameters={"p": -1e-3}), [0, 0], index=0)
    branch = pg.follow_branch(start, "p", 1e-3, orbits=True)
    assert branch.complete and branch.values[-1] == 1e-3
    assert np.hypot(*branch.saddles[-1].states.T) == pytest.approx(np.sqrt(1e-3), rel=1e-4)
    assert not pg.follow_branch(start, "p", 1e-5, orbits=True).complete

"""Branches of forced orbits, against closed forms and SciPy's integration."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, fsolve

import phasegad as pg

PRECISE = {"method": "DOP853", "rtol": 1e-11, "atol": 1e-12}


def forced(equations, **parameters):
    parameters = {"omega": 1} | parameters
    return pg.ODE(equations, parameters=parameters, forcing_period="2*pi/omega")


def rocked_well(a, tilt):
    return forced({"x": f"x - x^3 + {tilt} + a*cos(omega*t)"}, a=a, omega=3)


def critical_amplitude(tilt, x, a):
    """The amplitude at which the rocked well's period map has a fixed point of slope 1."""
    # With no tilt that is a triple root, so ask for the symmetric orbit: x(t + P/2) = −x(t).
    duration, sign = (2 * np.pi / 3, 1) if tilt else (np.pi / 3, -1)

    def conditions(unknowns):
        def drift(t, y):
            return [y[0] - y[0] ** 3 + tilt + unknowns[1] * np.cos(3 * t), 1 - 3 * y[0] ** 2]

        end, growth = solve_ivp(drift, (0, duration), [unknowns[0], 0], **PRECISE).y[:, -1]
        return [end - sign * unknowns[0], growth]

    return fsolve(conditions, [x, a], xtol=1e-9)[1]


@pytest.mark.slow
@pytest.mark.parametrize(("tilt", "kind"), [(0.1, "fold"), (0, "branch")])
def test_a_rocked_double_well_loses_its_barrier(tilt, kind):
    orbit = pg.find_orbit(rocked_well(1.8, tilt), [-0.2])
    branch = pg.follow_branch(orbit, "a", 2.8, max_folds=1)
    [event] = branch.bifurcations
    exact = critical_amplitude(tilt, branch[event.point].state[0], 1.01 * event.value)
    assert branch.complete and (event.kind, branch[0].index, branch[-1].index) == (kind, 1, 0)
    assert event.value == pytest.approx(exact, rel=1e-6)


@pytest.mark.slow
def test_the_period_follows_the_frequency(tmp_path):
    orbit = pg.find_orbit(forced({"x": "x + cos(omega*t)"}), [0])
    pg.save(pg.follow_branch(orbit, "omega", 1.5), tmp_path / "branch.nc")
    branch = pg.load(tmp_path / "branch.nc")
    assert branch.complete and branch.values[-1] == 1.5
    assert branch.periods == pytest.approx(2 * np.pi / branch.values, rel=1e-12)
    for omega, each in zip(branch.values, branch, strict=True):
        exact = (np.exp(1j * omega * each.times) / (1j * omega - 1)).real
        assert each.states[:, 0] == pytest.approx(exact, abs=1e-8)
        assert each.exponents == pytest.approx([1])
    assert [axes.get_xlabel() for axes in pg.plot(orbit).axes] == ["time", "Re λ"]
    assert pg.plot(branch).axes[0].get_xlabel() == "ω"


@pytest.mark.slow
def test_a_branch_passes_through_no_forcing():
    orbit = pg.find_orbit(forced({"x": "x + a*cos(omega*t)"}, a=-0.1), [0])
    branch = pg.follow_branch(orbit, "a", 0.1)
    assert branch.complete and branch.values[-1] == 0.1 and not branch.bifurcations
    assert [each.state[0] for each in branch] == pytest.approx(-branch.values / 2, abs=1e-8)


@pytest.mark.slow
def test_a_torus_is_born_where_the_damping_vanishes():
    system = forced({"x": "p*x - 0.3*y + cos(omega*t)", "y": "0.3*x + p*y"}, p=-0.1)
    branch = pg.follow_branch(pg.find_orbit(system, [0, 0]), "p", 0.07)
    [event] = branch.bifurcations
    assert branch.complete and (event.kind, branch[-1].index) == ("torus", 2)
    assert event.value == pytest.approx(0, abs=1e-7)


@pytest.mark.slow
def test_a_pendulum_on_a_shaken_pivot_doubles_its_period():
    def beyond_doubling(a):
        def drift(t, y):
            return np.append(y[2:], -0.2 * y[2:] - (1 + a * np.cos(2 * t)) * y[:2])

        monodromy = solve_ivp(drift, (0, np.pi), [1, 0, 0, 1], **PRECISE).y[:, -1].reshape(2, 2)
        return np.linalg.det(monodromy + np.eye(2))

    system = forced({"x": "v", "v": "-0.2*v - (1 + a*cos(omega*t))*sin(x)"}, a=0.3, omega=2)
    branch = pg.follow_branch(pg.find_orbit(system, [0.01, 0]), "a", 0.5)
    [event] = branch.bifurcations
    assert branch.complete and (event.kind, branch[-1].index) == ("period-doubling", 1)
    assert event.value == pytest.approx(brentq(beyond_doubling, 0.3, 0.5), rel=1e-6)


def test_a_frequency_that_the_stated_period_does_not_follow_is_refused():
    system = pg.ODE({"x": "x + cos(omega*t)"}, parameters={"omega": 1}, forcing_period="2*pi")
    with pytest.raises(pg.InputError, match="forcing_period"):
        pg.follow_branch(pg.find_orbit(system, [0]), "omega", 2)

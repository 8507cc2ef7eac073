"""Orbits under a periodic forcing, and edges whose ends are orbits."""

import numpy as np
import pytest

import phasegad as pg
from tests.reference import FORCED_DOUBLE_WELL, FORCED_SHEAR

ROCKED = pg.ODE({"x": "x - x^3 + 0.5*cos(t)"}, forcing_period="2*pi")


def sheared(points, omega=1.0):
    return pg.AllenCahn(
        pg.Grid(points, points),
        kappa=0.01,
        gamma=0.08,
        flow=["sin(2*pi*y)*cos(omega*t)", "0"],
        parameters={"omega": omega},
        forcing_period="2*pi/omega",
    )


def transition_orbit(verb, system, start, ends):
    if verb == "find_orbit":
        return pg.find_orbit(system, start)
    return pg.track_edge(system, *ends, seed=2)  # under shear, some seeds give the flat stripe


@pytest.mark.parametrize("verb", ["find_orbit", "track_edge"])
def test_the_rocked_double_well_meets_the_reference(verb):
    orbit = transition_orbit(verb, ROCKED, [0], ([-1], [1]))
    assert orbit.converged and orbit.index == 1 and orbit.period == 2 * np.pi
    assert orbit.state[0] == pytest.approx(FORCED_DOUBLE_WELL["x_at_0"], abs=1e-8)
    assert orbit.exponents == pytest.approx([FORCED_DOUBLE_WELL["exponent"]], abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("verb", ["find_orbit", "track_edge"])
def test_the_twisted_orbit_meets_the_reference(verb):
    orbit = transition_orbit(verb, sheared(32), "stripe-x", ("minus", "plus"))
    assert orbit.converged and orbit.index == 1
    assert orbit.energy == pytest.approx(FORCED_SHEAR["mean_energy"], abs=1e-7)
    assert orbit.exponents[0] == pytest.approx(FORCED_SHEAR["leading_exponent"], abs=1e-4)
    assert np.count_nonzero(orbit.exponents == 0) == 1  # the translation along x


@pytest.mark.parametrize(("rate", "omega"), [(-300.0, 1e3), (2e-3, 5e-3)])
def test_a_linear_response_has_its_closed_form_in_any_units(rate, omega):
    parameters = {"a": rate, "w": omega}
    system = pg.ODE({"x": "a*x + 40*w*sin(w*t)"}, parameters=parameters, forcing_period="2*pi/w")
    orbit = pg.find_orbit(system, [1])
    exact = (40 * omega * np.exp(1j * omega * orbit.times) / (1j * omega - rate)).imag
    assert orbit.states[:, 0] == pytest.approx(exact, abs=1e-7)
    assert orbit.exponents == pytest.approx([rate], rel=1e-6) and orbit.index == (rate > 0)


def test_a_slow_forcing_keeps_the_orbit_near_the_start():
    slow = pg.ODE({"x": "x - x^3 + 0.3*cos(t/20)"}, forcing_period="40*pi")
    orbit = pg.find_orbit(slow, [0])
    x = orbit.states[:, 0]
    assert orbit.index == 1 and abs(x - x**3 + 0.3 * np.cos(orbit.times / 20)).max() < 0.02


def test_a_state_that_the_forcing_leaves_at_rest_is_an_orbit():
    orbit = pg.find_orbit(sheared(8), "minus")
    assert orbit.index == 0 and orbit.states == pytest.approx(-1)
    assert abs(orbit.exponents[0] + 2) <= orbit.eigenvalue_errors[0] < 0.2


@pytest.mark.slow
def test_a_fast_shear_leaves_the_saddle_without_flow():
    still = pg.find_saddle(pg.AllenCahn(pg.Grid(32, 32), kappa=0.01), "stripe-x")
    slow, fast = (pg.find_orbit(sheared(32, omega), "stripe-x") for omega in (20, 80))
    assert fast.index == 1
    assert (slow.energy - still.energy) / (fast.energy - still.energy) == pytest.approx(16, rel=0.1)


def test_a_forced_orbit_is_saved_and_serves_as_a_start(tmp_path):
    orbit = pg.find_orbit(ROCKED, [1])
    pg.save(orbit, tmp_path / "orbit.nc")
    loaded = pg.load(tmp_path / "orbit.nc")
    assert loaded.index == 0 and np.array_equal(loaded.states, orbit.states)
    assert pg.find_orbit(loaded.system, loaded).state == pytest.approx(orbit.state, abs=1e-9)
    run = pg.evolve(ROCKED, [1], duration=20, samples=60)
    assert pg.find_orbit(ROCKED, run).state == pytest.approx(orbit.state, abs=1e-9)


def test_an_orbit_needs_the_period_of_the_forcing():
    ramp = pg.ODE({"x": "t - x"})
    with pytest.raises(pg.InputError, match="forcing_period"):
        pg.find_orbit(ramp, [0])
    with pytest.raises(pg.InputError, match="forcing_period"):
        pg.track_edge(ramp, [0], [1])
    with pytest.raises(pg.InputError, match="subharmonic"):
        pg.find_orbit(ROCKED, [0], period=4 * np.pi)


@pytest.mark.slow
def test_an_end_may_be_a_stable_cycle():
    growth = "(x^2 + y^2 - 1)*(4 - x^2 - y^2)/8"
    rings = pg.ODE({"x": f"x*{growth} - y", "y": f"y*{growth} + x"})
    cycle = pg.find_orbit(rings, [2, 0])
    edge = pg.track_edge(rings, [0, 0], cycle)
    assert edge.index == 1 and np.hypot(*edge.states.T) == pytest.approx(1, abs=1e-8)
    with pytest.raises(pg.InputError, match="same stable state or orbit"):
        pg.track_edge(rings, cycle, cycle)
    with pytest.raises(pg.InputError, match="not a stable orbit"):
        pg.track_edge(rings, [0, 0], edge)

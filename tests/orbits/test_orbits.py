import dataclasses

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import phasegad as pg
from tests.helpers import lorenz, sheared

VAN_DER_POL = pg.ODE({"x": "y", "y": "mu*(1 - x^2)*y - x"}, parameters={"mu": 1})


@pytest.mark.parametrize("period", [None, 6, 13.3, 86.6])
def test_van_der_pols_cycle_once_round(period):
    orbit = pg.find_orbit(VAN_DER_POL, [1, 0], period)
    assert (
        orbit.converged
        and orbit.index == 0
        and orbit.period == pytest.approx(6.6632868593, abs=1e-8)
    )
    # Liouville: the exponents add up to the mean divergence.
    assert orbit.exponents == pytest.approx([0, np.mean(1 - orbit.states[:, 0] ** 2)], abs=1e-7)


@pytest.mark.parametrize(("unit", "period"), [(1, 1.56), (1e-8, None)])
def test_the_shortest_orbit_of_lorenz(unit, period):
    system = pg.ODE(lambda x: unit * np.array(lorenz(x / unit, 28)))
    orbit = pg.find_orbit(system, unit * np.array([-13.76, -19.58, 27]), period)
    assert orbit.index == 1 and orbit.period == pytest.approx(1.5586522107, abs=1e-8)
    assert orbit.multipliers[0] == pytest.approx(4.712947, abs=1e-6)
    assert orbit.exponents.sum() == pytest.approx(-41 / 3, abs=1e-6)


def test_a_guess_of_under_half_the_period_still_closes():
    orbit = pg.find_orbit(VAN_DER_POL, pg.find_orbit(VAN_DER_POL, [1, 0], 6), period=3)
    assert orbit.converged and orbit.period == pytest.approx(6.6632868593, abs=1e-8)


@pytest.mark.slow
def test_a_relaxation_oscillation_from_a_state_on_its_slow_part():
    system = VAN_DER_POL.with_parameters(mu=20)
    orbit = pg.find_orbit(system, [2, 0])

    def with_divergence(_, state):
        x, y, _ = state
        return y, 20 * (1 - x**2) * y - x, 20 * (1 - x**2)

    start, span = [*orbit.state, 0], (0, orbit.period)
    *end, total = solve_ivp(with_divergence, span, start, "LSODA", rtol=1e-11, atol=1e-12).y[:, -1]
    assert orbit.converged and end == pytest.approx(orbit.state, abs=1e-5)
    assert orbit.exponents[1] == pytest.approx(total / orbit.period, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("pull", [30, 150])
def test_the_exponent_of_a_cycle_that_attracts_beyond_rounding_within_a_leg(pull):
    radial = f"{pull}*(1 - x^2 - y^2)"
    orbit = pg.find_orbit(pg.ODE({"x": f"{radial}*x - y", "y": f"{radial}*y + x"}), [1, 0], 6.3)
    assert abs(orbit.exponents[1] + 2 * pull) <= orbit.eigenvalue_errors[1] < 0.1 * pull


@pytest.mark.slow
def test_from_a_trajectory():
    orbit = pg.find_orbit(VAN_DER_POL, pg.evolve(VAN_DER_POL, [0.1, 0], 30))
    assert orbit.period == pytest.approx(6.6632868593, abs=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("period", [None, 6.3])
def test_a_spiral_is_no_orbit(period):
    orbit = pg.find_orbit(pg.ODE({"x": "-0.01*x - y", "y": "x - 0.01*y"}), [1, 0], period)
    assert not orbit.converged and orbit.index == -1 and "No orbit" in orbit.status


@pytest.mark.slow
def test_a_uniform_oscillation_of_a_field():
    equations = {"u": "lap(u) + u - v - (u^2 + v^2)*u", "v": "lap(v) + u + v - (u^2 + v^2)*v"}
    orbit = pg.find_orbit(pg.PDE(pg.Grid(16, length=4 * np.pi), equations), {"u": 0.5, "v": 0})
    assert orbit.period == pytest.approx(2 * np.pi, abs=1e-4)
    assert orbit.exponents[:3] == pytest.approx([0, -0.25, -0.25], abs=1e-3)


def oscillator_and(points, **more):
    """u and v oscillate uniformly, with the period 2π/3 and ⟨u²⟩ = 1/2."""
    radial = "(1 - u^2 - v^2)"
    equations = {"u": f"{radial}*u - 3*v + 0.01*lap(u)", "v": f"{radial}*v + 3*u + 0.01*lap(v)"}
    return pg.PDE(pg.Grid(points, length=2 * np.pi), equations | more)


@pytest.mark.slow
def test_an_orbit_that_travels_at_a_varying_speed():
    model = oscillator_and(24, s="(1 + u^2)*s - s - 2*lap(s) - lap(lap(s)) - s^3 - u^4*dx(s)")
    orbit = pg.find_orbit(model, {"u": 1, "v": 0, "s": "sin(x)"})
    wrong_speed = dataclasses.replace(orbit, velocity=1.05 * orbit.velocity)
    for each in (orbit, pg.find_orbit(model, wrong_speed)):
        assert each.converged and each.index == 0
        assert each.velocity == pytest.approx([3 / 8], abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(("q", "r"), [(15, -0.49), (8, -0.4)])
def test_no_unstable_wave_is_missed_in_a_crowd(q, r):
    pattern = f"({r} + u^2)*s - s - 2*lap(s)/{q}^2 - lap(lap(s))/{q}^4 - s^3"
    orbit = pg.find_orbit(oscillator_and(48, s=pattern), {"u": 1, "v": 0, "s": 0})
    exact = np.sort(r + 1 / 2 - (1 - np.arange(-23, 24) ** 2 / q**2) ** 2)[::-1]
    assert orbit.converged and orbit.index == np.sum(exact > 0)
    assert orbit.exponents[: orbit.index] == pytest.approx(exact[exact > 0], abs=1e-4)


@pytest.mark.slow
def test_cross_diffusion_gives_no_false_exponent():
    equations = {
        "u": "u - 3*v + lap(u) - 3*lap(v) - (u^2 + v^2)*u",
        "v": "v + 3*u + lap(v) + 3*lap(u) - (u^2 + v^2)*v",
    }
    orbit = pg.find_orbit(pg.PDE(pg.Grid(16, length=2 * np.pi), equations), {"u": 1, "v": 0})
    # The uniform mode has 0 and −2, and the wave k has the real part −1 − k².
    assert orbit.converged and orbit.exponents[:4].real == pytest.approx([0, -2, -2, -2], abs=1e-3)


@pytest.mark.slow
def test_long_steps_do_not_damp_a_fast_oscillation_that_grows():
    circle = {"x": "x - 6*y - (x^2 + y^2)*x", "y": "y + 6*x - (x^2 + y^2)*y"}
    spiral = {"a": "1e-3*a - 300*b", "b": "1e-3*b + 300*a"}
    system = pg.ODE(circle | spiral | {"c": "-0.01*c", "d": "-0.02*d", "e": "-0.03*e"})
    orbit = pg.find_orbit(system, [1, 0, 0, 0, 0, 0, 0], 1.05)
    assert orbit.index == 2 and orbit.exponents[:2].real == pytest.approx(1e-3, rel=1e-3)


@pytest.mark.slow
def test_the_edge_in_the_cellular_gap_is_an_orbit():
    orbit = pg.track_edge(sheared(0.07, n=32, flow="cellular"), "minus", "plus")
    assert isinstance(orbit, pg.Orbit) and orbit.converged and orbit.index == 1
    assert orbit.period == pytest.approx(32.03359, rel=1e-4)
    assert (orbit.energy, orbit.exponents[0]) == pytest.approx((0.2033928, 0.469), rel=2e-3)


def test_elsewhere_the_edge_is_the_saddle():
    model = sheared(0.1, n=32, flow="cellular")
    edge = pg.track_edge(model, "minus", "plus")
    assert isinstance(edge, pg.Saddle)
    assert edge.energy == pytest.approx(pg.find_saddle(model, "cross").energy, abs=1e-9)


def edge_of(equations, **options):
    system = pg.ODE({"z": "z - z^3"} | equations)
    rest = [0.0] * len(equations)
    return pg.track_edge(system, [-1, *rest], [1, *rest], **options)


def test_the_edge_of_an_ode():
    growth = "(1 - 2*z^2 - x^2 - y^2)"
    orbit = edge_of({"x": f"{growth}*x - y", "y": f"{growth}*y + x"})
    assert orbit.period == pytest.approx(2 * np.pi) and orbit.exponents == pytest.approx([1, 0, -2])


@pytest.mark.slow
def test_an_edge_that_is_a_torus_is_neither():
    one, other = "(1 - 2*z^2 - x^2 - y^2)", "(1 - 2*z^2 - u^2 - v^2)"
    circles = {"x": f"{one}*x - y", "y": f"{one}*y + x"}
    edge = edge_of(
        circles | {"u": f"{other}*u - 1.618*v", "v": f"{other}*v + 1.618*u"}, max_rounds=4
    )
    assert not edge.converged and "neither" in edge.status


def test_one_basin_has_no_edge():
    with pytest.raises(pg.InputError, match="same stable state"):
        pg.track_edge(sheared(n=16), "minus", "-0.9")


def test_the_edge_may_need_more_points_than_the_stable_states_do():
    model = pg.AllenCahn(pg.Grid(128, length=40), 1, potential="(1 - phi^2)^2/4 - 0.1*phi")
    nucleus, found = pg.find_saddle(model, "nucleus"), pg.track_edge(model, "minus", "plus")
    assert found.converged and found.barrier == pytest.approx(nucleus.barrier)


@pytest.mark.slow
def test_an_orbit_whose_pattern_fades_away_does_not_travel():
    equations = {
        "u": "u + lap(u) - lap(v)/2 - (u^2 + v^2)*(u + 0.8*v)",
        "v": "v + lap(v) + lap(u)/2 - (u^2 + v^2)*(v - 0.8*u)",
    }
    model = pg.PDE(pg.Grid(48, length=12), equations)
    orbit = pg.find_orbit(model, {"u": "1 + 0.1*cos(2*pi*x/Lx)", "v": "0"})
    assert orbit.period == pytest.approx(2 * np.pi / 0.8) and not orbit.velocity.any()

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import phasegad as pg
from phasegad.gad.equations import reflect, turn
from phasegad.gad.hamilton import normalised_hamilton
from phasegad.steady.settings import METHODS
from tests.helpers import numerical_jacobian, planar, sheared
from tests.reference import LAMELLAR, PLANAR, TWISTED


@st.composite
def equilibria(draw):
    """A nonlinear, non-symmetric system at 0, its eigenvalues, and one of them with its vectors."""
    n, rng = draw(st.integers(2, 5)), np.random.default_rng(draw(st.integers(0, 10**6)))
    values = rng.permutation(np.arange(n) - 1.3 + rng.uniform(-0.2, 0.2, n))
    right = np.eye(n) + 0.25 * rng.uniform(-1, 1, (n, n))
    matrix, bend = right * values @ np.linalg.inv(right), rng.normal(size=(n, n))
    system = pg.ODE(lambda x: matrix @ x + bend @ x**2, lambda x: matrix + 2 * bend * x)
    v, w = right[:, 0], np.linalg.inv(right)[0]
    full = system.begin(np.zeros(n)).discretisation
    return full, values, v / np.linalg.norm(v), w / np.linalg.norm(w)


def spectrum_of(flow, direction):
    def velocity(both):
        return np.concatenate(flow(*both.reshape(2, -1)))

    jacobian = numerical_jacobian(velocity, np.append(0 * direction, direction))
    return np.sort(np.linalg.eigvals(jacobian).real)


@given(equilibria(), st.sampled_from(["simplified", "simplified-adjoint"]))
def test_theorem_one(equilibrium, method):
    full, (own, *others), v, w = equilibrium

    def gad(x, direction):
        linearization, frame = full.linearize(x), direction[None]
        operator = linearization.vjp if METHODS[method][0] else linearization.jvp
        return reflect(linearization.drift, [frame]), turn(operator(direction), frame)

    expected = [-2 * own, -own, *others, *(others - own)]
    assert spectrum_of(gad, v if method == "simplified" else w) == pytest.approx(
        np.sort(expected), abs=1e-4
    )


@given(equilibria())
def test_the_spectrum_of_the_normalised_hamilton_flow(equilibrium):
    full, (own, *others), _, w = equilibrium
    found = spectrum_of(lambda x, u: normalised_hamilton(full.linearize(x), u), w)
    assert found == pytest.approx(np.sort([2 * own, -own, *others, *(own - others)]), abs=1e-4)


@pytest.mark.slow
@given(st.floats(-1.2, 1.2))
def test_the_normalised_flow_follows_hamiltons_on_the_zero_level(angle):
    x = np.array([1.0, 1.5])
    heading = np.arctan2(*-planar(x)[::-1]) + angle
    u = np.array([np.cos(heading), np.sin(heading)])
    full = pg.run_hamilton(pg.ODE(planar), x, -2 * (planar(x) @ u) * u, 1.5, samples=7)
    short = pg.run_hamilton(pg.ODE(planar), x, u, 1.5, normalised=True, samples=7)
    assert short.states == pytest.approx(full.states, abs=1e-6)
    hamiltonian = [
        planar(x) @ p + p @ p / 2 for x, p in zip(full.states, full.directions, strict=True)
    ]
    assert hamiltonian == pytest.approx(np.zeros(7), abs=1e-7)


@pytest.mark.parametrize("method", ["simplified", "simplified-adjoint", "original", "gradient"])
def test_every_plain_dynamics_reaches_the_saddle_of_a_field(method):
    gamma, energy = (0, LAMELLAR) if method == "gradient" else (0.035, TWISTED)
    saddle = pg.run_gad(sheared(gamma), "stripe-x", method=method)
    assert saddle.converged and saddle.trajectory is None
    assert saddle.energy == pytest.approx(energy, abs=1e-8)


@pytest.mark.parametrize("method", ["simplified", "simplified-adjoint", "original"])
def test_every_plain_dynamics_reaches_the_planar_saddle(method):
    for start, direction in (((0.65, 0.8), (1, 0)), ((5.7, 6.2), (0, 1))):
        options = {"method": method, "direction": direction, "tau": 0.1, "dt": 0.05}
        saddle = pg.run_gad(pg.ODE(planar), start, **options)
        assert saddle.converged
        assert saddle.state == pytest.approx(PLANAR["s"], abs=1e-8)


def test_a_recorded_trajectory_is_the_exact_one_of_a_linear_system():
    system = pg.ODE(lambda x: [0.5 * x[0], -x[1]])
    path = pg.run_gad(
        system, [1, 1], direction=[1, 0], dt=1e-3, max_steps=1000, record=100
    ).trajectory
    assert path.times == pytest.approx(np.linspace(0, 1, 11))
    assert path.states == pytest.approx(np.exp(-np.outer(path.times, [0.5, 1])), abs=1e-3)


def test_a_small_tau_turns_the_direction_fast():
    def angle_left(tau):
        options = {"direction": [1, 1], "tau": tau, "dt": 1e-3, "max_steps": 500, "record": 500}
        v = pg.run_gad(pg.ODE(lambda x: [x[0], -x[1]]), [1, 1], **options).trajectory.directions[-1]
        return v[1] / v[0]

    assert [angle_left(1), angle_left(0.25)] == pytest.approx(np.exp([-1, -4]), rel=1e-2)


@pytest.mark.slow
def test_step_control_cures_the_circling_of_a_long_fixed_step():
    model = sheared(0.1, n=24, flow="cellular")
    start = "tanh(1.2*(cos(2*pi*x) - cos(2*pi*y)) + 0.05*sin(2*pi*x) + 0.03)"
    assert not pg.run_gad(model, start, dt=0.4, tolerance=1e-8, max_steps=3000).converged
    controlled = pg.run_gad(model, start, tolerance=1e-8)
    assert controlled.converged
    assert controlled.energy == pytest.approx(0.2034071104, abs=1e-7)


def test_a_step_that_is_too_long_is_reported():
    saddle = pg.run_gad(sheared(), "3*cos(2*pi*x)", dt=50)
    assert not saddle.converged
    assert "Shorten dt" in saddle.status


def test_the_plain_dynamics_checks_the_index_too():
    saddle = pg.run_gad(sheared(), "minus")
    assert (saddle.converged, saddle.index) == (False, 0)


def test_hamiltons_flow_says_when_it_blew_up(tmp_path):
    pg.save(pg.run_hamilton(pg.ODE({"u": "u^2"}), [1], [0], 2), tmp_path / "run.nc")
    run = pg.load(tmp_path / "run.nc")
    assert not run.complete and "blew up" in run.status and 0.98 < run.times[-1] <= 1

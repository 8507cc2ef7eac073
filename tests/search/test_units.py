"""No answer depends on the units of the state, of time or of length."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import phasegad as pg
from tests.helpers import lorenz, planar
from tests.reference import LAMELLAR, TWISTED

FACTORS = st.floats(-12, 12).map(lambda exponent: 10**exponent)


def toggle(x, k=1.0):
    return 10 * k / (1 + (x[::-1] / k) ** 2) - x


def maier_stein(x):
    return [x[0] - x[0] ** 3 - 10 * x[0] * x[1] ** 2, -(1 + x[0] ** 2) * x[1]]


ODES = [
    (toggle, [3, 1.5], 1),
    (toggle, [8, 0], 0),
    (planar, [0.7, 0.8], 1),
    (maier_stein, [-0.6, 0], 1),
    (lorenz, [1, 1, 1], 1),
    (lorenz, [8, 8, 27], 2),
    (lambda x: [x[1], x[0] - x[0] ** 3 - 0.3 * x[1]], [0.4, 0], 1),
    (lambda x: x * (1 - x - [2, 1.5] * x[::-1]), [0.6, 0.2], 1),
]


@pytest.mark.slow
@settings(max_examples=60)
@given(st.sampled_from(ODES), st.lists(FACTORS, min_size=3, max_size=3), FACTORS)
def test_each_component_of_an_ode_has_its_own_units(problem, factors, period):
    b, start, index = problem
    units = np.array(factors[: len(start)])
    plain = pg.find_saddle(pg.ODE(b), start, index)
    scaled = pg.find_saddle(pg.ODE(lambda x: units * b(x / units) / period), units * start, index)
    assert (scaled.converged, scaled.index, scaled.marginal) == (True, index, 0)
    assert scaled.state / units == pytest.approx(plain.state, abs=1e-9)
    assert scaled.eigenvalues * period == pytest.approx(plain.eigenvalues, rel=1e-6)


@pytest.mark.slow
@settings(max_examples=15)
@given(st.sampled_from([(pg.AllenCahn, 0), (pg.CahnHilliard, 2)]), FACTORS, FACTORS, FACTORS)
def test_a_field_has_any_amplitude_length_and_rate(kind, size, length, rate):
    def search(size, length, rate):
        model, order = kind
        energy = rate * length**order * size**2
        own = {"kappa": 0.0016, "mean": 0.6 * size} if order else {"kappa": 0.01}
        system = model(
            pg.Grid(32, 32, length=length),
            **own | {"kappa": own["kappa"] * energy * (length / size) ** 2},
            gamma=0.035 * rate * length,
            potential="e * (1 - (phi/a)^2)^2 / 4",
            parameters={"e": energy, "a": size},
        )
        saddle = pg.find_saddle(system, "nucleus" if order else "a * tanh(2*cos(2*pi*x/Lx))")
        assert saddle.converged
        profile = np.sort(saddle.state, axis=None)[[0, -1]]  # wherever it has been moved to
        return saddle.barrier / energy / length**2, profile / size, saddle.eigenvalues[:3] / rate

    barrier, profile, eigenvalues = search(size, length, rate)
    expected = search(1, 1, 1)
    assert barrier == pytest.approx(expected[0], rel=1e-8)
    assert profile == pytest.approx(expected[1], abs=1e-3)
    assert eigenvalues == pytest.approx(expected[2], rel=1e-4, abs=1e-6)


@pytest.mark.parametrize("search", [pg.find_saddle, pg.run_gad])
@pytest.mark.parametrize(("k", "start"), [(1e-9, (10, 0.1)), (1e-12, (5, 5.2)), (1e9, (9, 1))])
def test_the_stable_states_of_a_toggle(search, k, start):
    state = search(pg.ODE(toggle, parameters={"k": k}), k * np.array(start), 0)
    assert state.converged and state.eigenvalues == pytest.approx([-0.8, -1.2])
    assert np.sort(state.state) / k == pytest.approx([5 - 24**0.5, 5 + 24**0.5])


@pytest.mark.parametrize("k", [1e-10, 1e-8])
def test_the_saddle_of_a_toggle_with_its_jacobian(k):
    def jacobian(x, k):
        return np.diag(-20 * (x / k) / (1 + (x / k) ** 2) ** 2)[::-1] - np.eye(2)

    system = pg.ODE(toggle, jacobian, {"k": k})
    assert pg.find_saddle(system, [2 * k, 2 * k]).eigenvalues == pytest.approx([0.6, -2.6])
    for start in (2, 5):
        stable = pg.find_saddle(system, [start * k] * 2, 0)
        assert stable.converged and stable.eigenvalues == pytest.approx([-0.8, -1.2])
    with pytest.raises(pg.InputError, match="does not match"):
        pg.find_saddle(pg.ODE(toggle, lambda x, k: jacobian(x, 1.1 * k), {"k": k}), [2 * k, k])


def test_a_nucleus_in_si_units_and_its_path():
    def nucleus(energy, length):
        grid = pg.Grid(96, length=30 * length)
        potential = f"{energy} * ((1 - phi^2)^2/4 - 0.1*phi)"
        return pg.find_saddle(
            pg.AllenCahn(grid, energy * length**2, potential=potential), "nucleus"
        )

    plain = nucleus(1, 1)
    for energy, length in ((1e8, 1e-9), (1e-12, 1)):
        saddle = nucleus(energy, length)
        assert saddle.converged
        assert saddle.barrier / energy / length == pytest.approx(plain.barrier, rel=1e-9)
        path = pg.minimum_action_path(saddle.system, "minus", "nucleus")
        assert path.converged and path.action / saddle.barrier == pytest.approx(2, rel=1e-3)


def test_a_given_tolerance_is_absolute():
    system = pg.ODE(lambda x: 1e12 * planar(x))
    assert pg.find_saddle(system, [2, 3]).converged
    strict = pg.find_saddle(system, [2, 3], tolerance=1e-10)
    assert strict.converged == (strict.residual <= 1e-10)
    assert pg.find_saddle(system, [2, 3], tolerance=1e-2).converged


def test_three_atoms_have_six_zero_eigenvalues():
    def forces(x):
        apart = x.reshape(3, 1, 3) - x.reshape(3, 3)
        squares = np.square(apart).sum(axis=-1, keepdims=True) + np.eye(3)[..., None]
        return ((48 / squares**7 - 24 / squares**4) * apart).sum(axis=1).ravel()

    triangle = pg.find_saddle(pg.ODE(forces), [0, 0, 0, 1.15, 0, 0.03, 0.55, 1, 0], index=0)
    assert (triangle.converged, triangle.marginal) == (True, 6)
    atoms = triangle.state.reshape(3, 3)
    assert np.linalg.norm(atoms - np.roll(atoms, 1, 0), axis=1) == pytest.approx(2 ** (1 / 6))


@pytest.mark.parametrize("size", [1e-6, 1e6])
def test_a_named_start_of_the_wrong_size_still_leads_to_a_saddle(size):
    potential = f"{size}^2 * (1 - (phi/{size})^2)^2 / 4"
    saddle = pg.find_saddle(
        pg.AllenCahn(pg.Grid(32, 32), gamma=0.035, potential=potential), "stripe-x"
    )
    assert saddle.converged
    assert min(abs(saddle.energy / size**2 - known) for known in (TWISTED, LAMELLAR)) < 1e-8

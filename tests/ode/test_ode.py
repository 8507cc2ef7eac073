import math

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import phasegad as pg
from phasegad.ode.scales import measure_scales
from tests.helpers import lorenz, planar
from tests.reference import PLANAR

MATRIX = np.array([[1.0, 2.0, 0.0], [0.0, -1.0, 3.0], [0.1, 0.0, -2.0]])


def cubic(x):
    return MATRIX @ x - x**3


def jacobian(x):
    return MATRIX - np.diag(3 * x**2)


@pytest.mark.parametrize("wrap", [None, np.array, sparse.csr_array, aslinearoperator])
def test_every_kind_of_jacobian_gives_the_same_products_and_saddle(wrap):
    system = pg.ODE(cubic, wrap and (lambda x: wrap(jacobian(x))))
    x, v = np.array([0.3, -2.0, 1.0]), (1, 2, -1)
    assert system.jvp(x, v) == pytest.approx(jacobian(x) @ v, abs=1e-8)
    assert system.vjp(x, v) == pytest.approx(jacobian(x).T @ v, abs=1e-8)
    saddle = pg.find_saddle(system, [0.1, 0.1, 0])
    assert saddle.converged
    assert np.sort(saddle.eigenvalues) == pytest.approx(np.sort(np.linalg.eigvals(MATRIX)))


def test_the_v_form_needs_no_transpose_even_for_a_large_system():
    rates = np.append(1.0, -(np.arange(1, 1500) ** 0.5))
    system = pg.ODE(
        lambda x: rates * x + 0.1 * np.roll(x, 1),
        LinearOperator((1500, 1500), lambda v: rates * v + 0.1 * np.roll(v, 1)),
    )
    saddle = pg.find_saddle(system, np.full(1500, 0.1))
    assert saddle.converged
    assert saddle.eigenvalues[:3] == pytest.approx(rates[:3], abs=1e-5)
    with pytest.raises(pg.InputError, match="transpose"):
        pg.find_saddle(system, np.full(1500, 0.1), method="simplified-adjoint")


@pytest.mark.parametrize(("length", "force"), [(1e-9, 1), (1e6, 1), (1, 1e-12), (1e-6, 1e-6)])
def test_units_do_not_matter(length, force):
    system = pg.ODE(lambda x: force * planar(x / length))
    saddle = pg.find_saddle(system, length * np.array([0.7, 0.8]))
    assert saddle.converged
    assert saddle.state / length == pytest.approx(PLANAR["s"], abs=1e-8)


@pytest.mark.parametrize("start", [[1, 1, 1], (1, 1, 1), np.ones(3, int)])
def test_lists_tuples_and_integer_arrays_are_states(start):
    saddle = pg.find_saddle(pg.ODE(lorenz, parameters={"rho": 28}), start)
    assert saddle.state == pytest.approx([0, 0, 0], abs=1e-9)
    assert saddle.eigenvalues[0] == pytest.approx((-11 + math.sqrt(1201)) / 2)


def test_a_function_that_reuses_or_changes_its_arrays_does_no_harm():
    out = np.empty(2)

    def careless(x):
        out[:] = planar(x)
        x[:] = 0
        return out

    assert pg.find_saddle(pg.ODE(careless), [2, 3]).state == pytest.approx(PLANAR["s"])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((lambda x: x * np.nan,), "NaN"),
        ((lambda x: x[:2],), "wrong shape"),
        ((lambda x: None,), "real numbers"),
        ((lambda x: 1j * x,), "complex"),
        ((cubic, lambda x: jacobian(x).T), "does not match differences"),
        ((cubic, MATRIX), "does not match differences"),
        ((cubic, lambda x: np.eye(2)), "wrong shape"),
        ((MATRIX.dot, LinearOperator((3, 3), MATRIX.dot, MATRIX.dot)), "rmatvec"),
        ((cubic, None, {"a": 1}), "cannot be called"),
    ],
)
def test_a_faulty_system_is_named(arguments, cause):
    with pytest.raises(pg.InputError, match=cause):
        pg.find_saddle(pg.ODE(*arguments), [0.1, 0.0, 0.0])


@pytest.mark.parametrize("offset", 10.0 ** np.arange(-6, -1, 0.5))
def test_a_scale_beside_a_fold_stays_that_of_the_fold(offset):
    def b(x):
        return 1.97 + 3 * x - x**3

    scales = measure_scales(b, np.array([-1 - offset]), known=np.array([0.1]))
    assert 0.01 < scales.sizes[0] < 1


def test_a_component_that_acts_only_through_a_product_keeps_its_scale():
    def b(states):
        x, y = states.T
        return np.transpose([x - x**3 - 10 * x * y**2, -(1 + x**2) * y])

    scales = measure_scales(b, np.array([5.6e-10, -6.3e-11]), known=np.array([0.74, 0.54]))
    assert np.all((scales.sizes > 0.1) & (scales.sizes < 3))


def test_a_drift_that_branches_on_its_norm_is_right_for_many_states():
    def drift(x):
        return -x if np.linalg.norm(x) < 10 else 0 * x

    full, x, _ = pg.ODE(drift).begin([1.0, 1.0])
    assert full.drifts(np.tile(x, (500, 1))) == pytest.approx(-np.tile(x, (500, 1)))


@pytest.mark.parametrize("size", [3, 100])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_truncation_of_differences_is_no_eigenvalue(size, sign):
    def b(x):
        return np.append(sign * x[0] ** 3, 0.1 * x[0] ** 2 - np.linspace(1, 10, size - 1) * x[1:])

    saddle = pg.find_saddle(pg.ODE(b), np.zeros(size), index=0)
    assert (saddle.index, saddle.marginal) == (0, 1)


@pytest.mark.parametrize("start", [0, 1e-9])
@pytest.mark.parametrize("unit", [1, 3e7])
@pytest.mark.parametrize(
    ("drift", "eigenvalue"),
    [
        (lambda x: 2 * (np.exp(x) - 1) - x, 1),
        (lambda x: (1 + x) ** 2 - 1 - 3 * x, -1),
        (lambda x: ((300 + x) ** 4 - 300.0**4) / 5.4e7 - x, 1),
        (lambda x: x - 2 * np.sign(x) * np.maximum(abs(x) - 1e-8, 0), 1),  # a true kink
    ],
)
def test_a_term_that_rounds_to_zero_near_the_origin_still_counts(drift, eigenvalue, unit, start):
    system = pg.ODE(lambda x: unit * drift(x / unit))
    saddle = pg.find_saddle(system, [start * unit], int(eigenvalue > 0))
    assert saddle.converged and saddle.eigenvalues == pytest.approx([eigenvalue], abs=1e-6)


@pytest.mark.parametrize(("seed", "size"), [(0, 2), (1, 3), (2, 5), (3, 8), (4, 60)])
def test_an_equilibrium_that_was_moved_to_the_origin(seed, size):
    rng = np.random.default_rng(seed)
    (linear, mixing), centre = rng.normal(size=(2, size, size)), rng.uniform(-1, 1, size)
    exact = np.linalg.eigvals(linear + mixing * np.cos(centre))
    system = pg.ODE(lambda x: linear @ x + mixing @ (np.sin(centre + x) - np.sin(centre)))
    saddle = pg.find_saddle(system, np.zeros(size), int(np.sum(exact.real > 0)))
    assert saddle.converged
    assert abs(saddle.eigenvalues[:, None] - exact).min(axis=1).max() < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "stiffness"), [(0, 30), (1, 1e3), (2, 1e6)])
def test_a_fast_exchange_hides_no_fold(seed, stiffness):
    """The slow mode z' = p − z² is spread over all components, each in a unit of its own."""
    rng = np.random.default_rng(seed)
    mixing = np.linalg.qr(rng.normal(size=(3, 3)))[0] * 10 ** rng.uniform(-6, 6, (3, 1))

    def b(x, p):
        slow, *fast = np.linalg.solve(mixing, x)
        return mixing @ [p - slow**2, -stiffness * fast[0], -2 * stiffness * fast[1]]

    system, start = pg.ODE(b, parameters={"p": 1}), mixing @ [1.1, 0.1, -0.1]
    branch = pg.follow_branch(pg.find_saddle(system, start, 0), "p", -1)
    [fold] = branch.bifurcations
    assert branch.complete and fold.kind == "fold" and abs(fold.value) < 1e-7
    assert not pg.find_saddle(system.with_parameters(p=-1), start, 0, max_steps=100).converged


@pytest.mark.parametrize("start", [1e9, 1e15])
def test_a_start_far_out_does_not_set_the_scale_of_the_result(start):
    root = pg.find_saddle(pg.ODE(lambda x: 1 - x**2), [start], 0)
    assert root.converged and root.state == pytest.approx([1], abs=1e-9)
    assert not pg.find_saddle(pg.ODE(lambda x: -1 - x**2), [start], 0, max_steps=300).converged


@pytest.mark.parametrize("seed", range(3))
def test_a_weak_coupling_that_saturates_keeps_its_scale(seed):
    linear, coupling = np.random.default_rng(seed).normal(size=(2, 5, 5))

    def b(x):
        return x @ linear.T + 0.1 * np.tanh(x) @ coupling.T

    sizes = None
    for _ in range(6):  # as along a branch
        sizes = measure_scales(b, np.zeros(5), sizes).sizes
    assert np.all((sizes > 0.1) & (sizes < 20))


@pytest.mark.parametrize("activation", [np.tanh, lambda x: np.maximum(x, 0), lambda x: x])
def test_a_start_at_zero_under_a_constant_force_finds_the_root(activation):
    """The least probes change such a drift by its last digits alone, which is no feature."""
    for seed in range(15):
        rng = np.random.default_rng(seed)
        weights, force = rng.uniform(-0.3, 0.3, (3, 3)), rng.normal(size=3)
        root = np.zeros(3)
        for _ in range(300):
            root = force + weights @ activation(root)
        system = pg.ODE(lambda x, w=weights, f=force: f + w @ activation(x) - x)
        assert pg.find_saddle(system, np.zeros(3), 0).state == pytest.approx(root, abs=1e-8)

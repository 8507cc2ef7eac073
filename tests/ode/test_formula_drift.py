import pickle

import numpy as np
import pytest

import phasegad as pg

MAIER_STEIN = {"x": "x - x^3 - beta*x*y^2", "y": "-(1 + x^2)*y"}


@pytest.fixture
def system():
    return pg.ODE(MAIER_STEIN, parameters={"beta": 10})


def test_drift_and_jacobian_are_exact(system):
    x, y = state = np.array([0.3, -0.7])
    exact = np.array([[1 - 3 * x**2 - 10 * y**2, -20 * x * y], [-2 * x * y, -1 - x**2]])
    for each in (system, pickle.loads(pickle.dumps(system))):
        assert each.drift(state) == pytest.approx([x - x**3 - 10 * x * y**2, -(1 + x**2) * y])
        assert each.jvp(state, [1, 2]) == pytest.approx(exact @ [1, 2], rel=1e-14)
        assert each.vjp(state, [1, 2]) == pytest.approx(exact.T @ [1, 2], rel=1e-14)


def test_b_takes_a_batch_even_where_an_equation_is_constant():
    b = pg.ODE({"u": "x", "v": "u*v"}, parameters={"x": 2}).b
    assert b(np.array([[1.0, 2, 3], [4, 5, 6]]), x=2).tolist() == [[2, 2, 2], [4, 10, 18]]


@pytest.mark.parametrize("start", [[0.2, 0.1], {"y": 0.1, "x": 0.2}])
def test_the_saddle_is_the_origin(system, start):
    saddle = pg.find_saddle(system, start)
    assert saddle.converged and saddle.eigenvalues == pytest.approx([1, -1], abs=1e-12)


@pytest.mark.parametrize(
    ("start", "message"),
    [([1, 2, 3], r"2 components \(x, y\), not 3"), ({"x": 1}, "no value for y"), ({"z": 1}, "'z'")],
)
def test_bad_starts(system, start, message):
    with pytest.raises(pg.InputError, match=message):
        pg.find_saddle(system, start)


@pytest.mark.parametrize(
    ("equations", "parameters", "message"),
    [
        ({}, {}, "at least one equation"),
        ({"x": "x - y"}, {}, "equations.x.*unknown name 'y'"),
        ({"x": "x"}, {"a": 1}, "No equation uses the parameter 'a'"),
        ({"x": "x"}, {"x": 1}, "both a component and a parameter"),
        ({"exp": "1"}, {}, "own meaning"),
        ({"x'": "1"}, {}, "letters, digits"),
        ({"x": 1}, {}, "formula in quotes"),
    ],
)
def test_bad_definitions(equations, parameters, message):
    with pytest.raises(pg.InputError, match=message):
        pg.ODE(equations, parameters=parameters)


@pytest.mark.parametrize("size", [3, 12, 600])
def test_equations_of_one_shape_keep_their_own_names_and_numbers(size):
    rng = np.random.default_rng(size)
    (a, k, x, v), cells = rng.uniform(0.5, 2, (4, size)), range(size)
    a[1] = 1  # which gives that equation another shape
    equations = {f"u{i}": f"{a[i]}*u{(i + 1) % size} - k{i}*u{i}^3 + h*u0" for i in cells}
    system = pg.ODE(equations, parameters={"h": 0.3} | {f"k{i}": k[i] for i in cells})
    exact = np.roll(np.diag(a), 1, axis=1) - np.diag(3 * k * x**2)
    exact[:, 0] += 0.3
    drifts = [a * np.roll(u, -1) - k * u**3 + 0.3 * u[0] for u in (x, v)]
    assert system.drift(x) == pytest.approx(drifts[0])
    assert system.jvp(x, v) == pytest.approx(exact @ v)
    assert system.vjp(x, v) == pytest.approx(exact.T @ v)
    both = np.transpose([x, v])
    assert system.b(both, **system.parameters) == pytest.approx(np.transpose(drifts))
    assert np.allclose(system.b.jacobian(both, **system.parameters)[..., 0], exact)


def test_a_large_ring_finds_its_saddle():
    size = 501
    ring = {f"u{i}": f"u{i - 1} - 3*u{i} + u{(i + 1) % size}" for i in range(1, size)}
    saddle = pg.find_saddle(pg.ODE({"u0": "u0 - u0^3"} | ring), np.full(size, 0.1))
    assert saddle.converged and abs(saddle.state).max() < 1e-8
    assert saddle.eigenvalues[0] == pytest.approx(1)

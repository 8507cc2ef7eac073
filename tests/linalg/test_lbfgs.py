import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der

from phasegad.linalg.lbfgs import lbfgs


@pytest.mark.parametrize("seed", range(5))
def test_a_quadratic_comes_to_the_solution_of_its_equations(seed):
    rng = np.random.default_rng(seed)
    root, rhs = rng.standard_normal((40, 12)), rng.standard_normal(12)
    matrix = root.T @ root
    x, first, last = lbfgs(
        lambda x: (x @ matrix @ x / 2 - rhs @ x, matrix @ x - rhs), 12, 1e-4, 80, 0
    )
    assert x == pytest.approx(np.linalg.solve(matrix, rhs), abs=1e-7)
    assert (first, last) == pytest.approx((0, -rhs @ x / 2))


def test_rosenbrocks_valley():
    assert lbfgs(lambda x: (rosen(x), rosen_der(x)), 4, 0.1, 200, 0)[0] == pytest.approx(1)


def test_steps_stay_inside_the_domain():
    def objective(x):
        return (-np.log(1 - x[0]) - 50 * x[0], 1 / (1 - x) - 50) if x < 1 else (np.nan, x * np.nan)

    assert lbfgs(objective, 1, 30.0, 60, 0)[0] == pytest.approx(0.98)


@pytest.mark.parametrize("first_step", [1e-6, 1.0, 1e6])
@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_neither_the_first_step_nor_the_unit_of_the_value_matters(first_step, unit):
    weights, centre = np.geomspace(1, 100, 6), np.linspace(-1, 2, 6)

    def objective(x):
        lengths = np.hypot(1, x - centre)
        return unit * weights @ (lengths - 1), unit * weights * (x - centre) / lengths

    assert lbfgs(objective, 6, first_step, 100, 0)[0] == pytest.approx(centre, abs=1e-6)


def test_negative_curvature_is_crossed_and_the_value_never_rises():
    def double_well(x):  # the start is just beside the maximum
        return ((x[0] + 0.01) ** 2 - 1) ** 2, 4 * (x + 0.01) * ((x + 0.01) ** 2 - 1)

    runs = [lbfgs(double_well, 1, 1e-3, iterations, 0) for iterations in range(15)]
    assert np.all(np.diff([last for _, _, last in runs]) <= 0)
    assert runs[-1][0] == pytest.approx(0.99)


def test_a_small_gain_ends_the_descent():
    def run(iterations, least_gain):
        return lbfgs(lambda x: (rosen(x), rosen_der(x)), 4, 0.1, iterations, least_gain)[2]

    values = np.array([run(iterations, 0) for iterations in range(20)])
    assert run(200, 0.1) == values[1:][-np.diff(values) <= 0.1][0]


@pytest.mark.parametrize("gradient", [0.0, np.nan, np.inf])
def test_a_start_with_no_usable_gradient_is_kept(gradient):
    x, first, last = lbfgs(lambda x: (7.0, np.full(3, gradient)), 3, 1.0, 10, 0)
    assert not x.any() and first == last == 7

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

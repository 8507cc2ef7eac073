from types import SimpleNamespace

import numpy as np
import pytest

from phasegad.linalg.newton import correction, newton


class Equations:
    """b(x) = 0 with a dense Jacobian, and the points that were visited."""

    def __init__(self, b, jacobian, state_scale=1.0):
        self.b, self.jacobian, self.state_scale, self.visited = b, jacobian, state_scale, []

    def __call__(self, x):
        self.visited.append(x)
        with np.errstate(invalid="ignore"):
            drift = self.b(x)
        return SimpleNamespace(
            x=x,
            drift=drift,
            relative_residual=np.linalg.norm(drift) / self.state_scale,
            state_scale=self.state_scale,
            jvp=lambda v: np.atleast_2d(self.jacobian(x)) @ v,
            precondition=np.copy,
        )

    def solve(self, start, target=1e-13, floor=1e-13, **options):
        found = newton(self, self(np.array(start, float, ndmin=1)), target, floor, **options)
        return found and found.x


def non_normal(seed, unit=1.0):
    """A quadratic system with an indefinite, non-normal Jacobian; its root; and a start."""
    rng = np.random.default_rng(seed)
    matrix = np.diag(rng.choice([-2, 2], 20)) + 0.4 * np.triu(rng.normal(size=(20, 20)), 1)
    root, offset = unit * rng.normal(size=(2, 20))
    equations = Equations(
        lambda x: matrix @ (x - root) + (x - root) ** 2 / unit,
        lambda x: matrix + np.diag(2 * (x - root) / unit),
        unit,
    )
    return equations, root, root + 0.05 * offset


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
@pytest.mark.parametrize("seed", range(4))
def test_a_root_is_found_in_a_few_steps_in_any_units(seed, unit):
    equations, root, start = non_normal(seed, unit)
    assert equations.solve(start) / unit == pytest.approx(root / unit, abs=1e-12)
    assert len(equations.visited) <= 6


def test_the_correction_is_that_of_a_dense_solve():
    equations, _, x = non_normal(0)
    expected = -np.linalg.solve(equations.jacobian(x), equations.b(x))
    assert correction(equations(x), 1e-12) == pytest.approx(expected, abs=1e-11)


def test_a_root_is_returned_untouched():
    equations, root, _ = non_normal(0)
    assert np.array_equal(equations.solve(root), root) and len(equations.visited) == 1


@pytest.mark.parametrize("state_scale", [1e-3, 1e3])
def test_the_reach_is_in_state_scales(state_scale):
    line = Equations(lambda x: x - 2 * state_scale, lambda x: 1.0, state_scale)
    assert line.solve(0, reach=1.9) is None and len(line.visited) == 1
    assert line.solve(0, reach=2.1) == pytest.approx(2 * state_scale)


def test_the_reach_bounds_the_whole_way_and_not_each_step():
    double_root = Equations(lambda x: x**2, lambda x: 2 * x)  # each step halves x
    assert double_root.solve(1, reach=0.9) is None
    assert double_root.solve(1, reach=1) == pytest.approx(0, abs=1e-6)


def test_growing_steps_are_given_up():
    arctan = Equations(np.arctan, lambda x: 1 / (1 + x**2))  # Newton diverges from |x| > 1.392
    assert arctan.solve(1.5, reach=np.inf) is None and len(arctan.visited) == 2
    assert arctan.solve(1.0, reach=np.inf) == pytest.approx(0, abs=1e-13)


def test_a_step_that_leaves_the_domain_is_halved():
    logarithm = Equations(lambda x: np.log(x / 0.01), lambda x: 1 / x)
    assert logarithm.solve(0.1) == pytest.approx(0.01, rel=1e-12)
    assert min(logarithm.visited) < 0


def test_a_root_outside_the_domain_is_not_found():
    assert Equations(lambda x: np.where(x >= 0, x + 0.1, np.nan), lambda x: 1.0).solve(0) is None


@pytest.mark.parametrize("start", [0.0, 0.003, 0.05])
def test_the_ghost_of_a_fold_is_no_root(start):
    assert Equations(lambda x: x**2 + 1e-6, lambda x: 2 * x).solve(start) is None


def test_a_residual_that_stalls_is_accepted_only_under_the_floor():
    noisy = Equations(lambda x: x + np.copysign(1e-9, x), lambda x: 1.0)
    assert noisy.solve(0.1, floor=1e-8) == pytest.approx(0, abs=2e-9)
    assert noisy.solve(0.1, floor=1e-10) is None


def test_a_target_may_depend_on_the_point():
    """This root is asked for to a relative accuracy, which the start's size would not give."""
    equations = Equations(lambda x: x**2 - 1e-8, lambda x: 2 * x)
    root = equations.solve(0.1, target=lambda point: 1e-6 * point.x[0] ** 2, floor=0)
    assert root == pytest.approx([1e-4], rel=1e-6)

import numpy as np
import pytest

import phasegad as pg
from phasegad.paths.curve import Curve, Mesh
from phasegad.paths.first_paths import carried
from tests.helpers import sheared
from tests.reference import CHANNEL_PATHS, LAMELLAR, LAMELLAR_ACTIONS


def rotating(spin, length=1):
    """The rotation is orthogonal to the gradient, so each climb costs twice the barrier of 1/4."""
    slope = f"(x^3/{length}^2 - x)"
    return pg.ODE({"x": f"-{slope} - {spin}*y", "y": f"-y + {spin}*{slope}"}, noise=length)


def test_a_curve_holds_a_polynomial_with_a_corner_exactly():
    def exact(s):
        return np.stack([abs(s - 0.3), s**3], axis=1)

    mesh, s = Mesh(6, corners=[0.3]), np.linspace(0, 1, 12)
    curve, rule = Curve(mesh, exact(mesh.places)), mesh.quadrature
    assert curve.images(11) == pytest.approx(exact(s))
    assert curve.on(Mesh(9, corners=[0.3, 0.8])).images(11) == pytest.approx(exact(s))
    assert rule.weights @ rule.values @ curve.nodes == pytest.approx([0.29, 0.25])
    assert (rule.steps @ curve.nodes).sum(axis=0) == pytest.approx([0.4, 1])


@pytest.mark.parametrize(("spin", "length"), [(0.3, 1), (1, 1e-6), (2, 1e4)])
def test_a_path_turns_the_corner_at_a_saddle_on_its_way(spin, length):
    path = pg.minimum_action_path(rotating(spin, length), [-length, 0], [length, 0])
    assert path.converged and abs(path.action - 0.5) < path.action_error < 2e-4
    top = np.linalg.norm(path.states, axis=1).argmin()
    assert path.actions[top] == pytest.approx(0.5, abs=5e-3)


def test_the_images_are_evenly_spaced_and_carry_the_action_spent():
    path = pg.minimum_action_path(rotating(0.5), [-1, 0], [0, 0], images=200)
    x, y = path.states[:200].T
    assert path.end_image == 199
    assert path.actions[:200] == pytest.approx((1 - x**2) ** 2 / 2 + y**2, abs=1e-3)
    steps = np.hypot(np.diff(x), np.diff(y))
    assert steps == pytest.approx(steps.mean(), rel=0.1)


@pytest.mark.parametrize(("gamma", "action"), LAMELLAR_ACTIONS.items())
def test_the_least_actions_to_the_lamellar_saddle(gamma, action):
    path = pg.minimum_action_path(sheared(gamma, n=32), "minus", "stripe-y")
    assert path.converged and path.action == pytest.approx(action, abs=2e-5)


@pytest.mark.parametrize(("gamma", "has_split"), [(0.056, False), (0.06, True)])
def test_a_first_path_on_the_ridge_is_left_where_a_cheaper_one_splits_off(gamma, has_split):
    flat = pg.minimum_action_path(sheared(0.05, n=32), "minus", "stripe-y")
    path = pg.minimum_action_path(sheared(gamma, n=32), "minus", "stripe-y", first_path=flat)
    assert (path.states[: path.end_image].std(axis=-1).max() > 0.02) == has_split
    assert (path.action < flat.action - 5e-6) == has_split
    assert flat.action == pytest.approx(2 * LAMELLAR, abs=flat.action_error)


def test_an_earlier_path_moves_with_near_ends_but_not_with_far_ones():
    line = np.linspace([0.0, 0.0], [1.0, 0.0], 5)
    near, far = np.array([[0, 0.1], [1.2, 0]]), np.array([[0, 0], [2, 0]])
    assert carried(line, near) == pytest.approx(np.linspace(*near, 5)[1:-1])
    assert carried(line, far) == pytest.approx(line[1:-1])


def channel(gamma):
    grid = pg.Grid(64, 64, length=32, walls="y")
    return pg.CahnHilliard(grid, 1, mean=-0.75, flow="couette", gamma=gamma, symmetry="-x, -y")


@pytest.mark.slow
@pytest.mark.parametrize("gamma", CHANNEL_PATHS)
def test_the_action_of_the_nucleus_in_mid_channel(gamma):
    barrier, action = CHANNEL_PATHS[gamma]
    nucleus = pg.find_saddle(channel(gamma), "nucleus")
    path = pg.minimum_action_path(channel(gamma), "minus", nucleus)
    assert nucleus.barrier == pytest.approx(barrier, rel=1e-5)
    assert path.converged and path.action == pytest.approx(action, rel=2e-4)
    assert path.action_error < 3e-4 * action


@pytest.mark.slow
def test_a_nucleus_that_slides_along_a_wall_stays_steady_on_the_grid_of_its_path():
    grid = pg.Grid(48, 40, length=(32, 16), walls="y")
    model = pg.CahnHilliard(grid, 1, mean=-0.75, flow="couette", gamma=0.02)
    nucleus = pg.find_saddle(model, "nucleus")
    path = pg.minimum_action_path(model, "minus", nucleus)
    assert nucleus.velocity.any() and path.converged and path.action_error < 3e-4 * path.action
    # So weak a shear changes the equilibrium value only at second order.
    assert path.action == pytest.approx(2 * nucleus.barrier, rel=5e-3)


@pytest.mark.parametrize("seed", range(3))
def test_a_path_cannot_hide_its_climb_between_the_gauss_points(seed):
    system = pg.ODE({"x": "x - x^3"}, noise=lambda x: 1 + 0 * x)
    path = pg.minimum_action_path(system, [-1], [1.02], seed=seed)
    assert path.converged and abs(path.action - 0.5 - (1 - 1.02**2) ** 2 / 2) < path.action_error

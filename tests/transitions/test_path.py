import numpy as np
import pytest

import phasegad as pg
from phasegad.transitions.action import Action
from tests.helpers import sheared, tilted
from tests.reference import LAMELLAR

MAIER_STEIN = pg.ODE(lambda x: [x[0] - x[0] ** 3 - 10 * x[0] * x[1] ** 2, -(1 + x[0] ** 2) * x[1]])


def test_a_gradient_system_pays_twice_the_barrier_and_rolls_down_beyond():
    path = pg.minimum_action_path(sheared(0), "minus", "stripe-x")
    assert path.converged and "local minimum" in path.status
    assert abs(path.action - 2 * LAMELLAR) < path.action_error < 1e-4
    top = path.end_image
    assert path.actions[: top + 1] == pytest.approx(2 * path.energies[: top + 1], abs=3e-4)
    assert path.states[0] == pytest.approx(-1) and path.states[-1] == pytest.approx(1)


@pytest.mark.parametrize("rotation", [0.5, 1.0])
def test_an_orthogonal_rotation_does_not_change_the_action(rotation):
    def b(x):
        slope = np.array([x[0] ** 3 - x[0], x[1]])
        return -slope + rotation * np.array([-slope[1], slope[0]])

    path = pg.minimum_action_path(pg.ODE(b), [-1, 0], [0, 0])
    assert abs(path.action - 0.5) < path.action_error < 2e-4


@pytest.mark.parametrize("seed", range(4))
def test_maier_stein_leaves_the_axis(seed):
    path = pg.minimum_action_path(MAIER_STEIN, [-1, 0], [0, 0], seed=seed)
    assert path.action == pytest.approx(0.3400, abs=1e-4)


@pytest.mark.parametrize("side", [1, -1, 0])
def test_a_users_first_path_chooses_the_side_but_no_ridge(side):
    path = pg.minimum_action_path(MAIER_STEIN, [-1, 0], [0, 0], first_path=[[-0.5, 0.2 * side]])
    assert path.action == pytest.approx(0.34, abs=1e-4)
    assert side * path.states[path.end_image // 2, 1] >= 0


@pytest.mark.parametrize(
    ("gamma", "prototype"), [(0.02, 0.37486), (0.035, 0.37811), (0.05, 0.38271)]
)
def test_the_twisted_action_holds_when_grid_and_images_are_doubled(gamma, prototype):
    coarse = pg.minimum_action_path(sheared(gamma, n=24), "minus", "stripe-x", images=41)
    fine = pg.minimum_action_path(sheared(gamma, n=48), "minus", "stripe-x", images=81)
    assert (coarse.end_image, fine.end_image) == (40, 80)
    assert fine.action == pytest.approx(prototype, abs=2e-4)
    assert fine.action == pytest.approx(coarse.action, abs=2e-5)


def test_a_conserved_model_is_measured_in_its_own_metric():
    nucleus = pg.find_saddle(model := pg.CahnHilliard(pg.Grid(96), 0.0016, mean=0.65), "droplet")
    path = pg.minimum_action_path(model, "minus", nucleus)
    assert path.action == pytest.approx(2 * (nucleus.energy - (1 - 0.65**2) ** 2 / 4), rel=1e-4)
    assert path.states.mean(axis=1) == pytest.approx(0.65, abs=1e-12)


def test_uniform_advection_does_not_change_the_action_to_a_travelling_saddle():
    still = pg.minimum_action_path(pg.AllenCahn(pg.Grid(48)), "minus", "stripe-x")
    carried = pg.AllenCahn(pg.Grid(48), flow=["1"], gamma=0.2)
    assert pg.minimum_action_path(carried, "minus", "stripe-x").action == pytest.approx(
        still.action, abs=1e-5
    )


@pytest.mark.parametrize("free", [0, 1])
def test_the_gradient_of_the_action_matches_differences(free):
    model, rng = tilted(n=10, gamma=0.3), np.random.default_rng(0)
    images, change = np.array([[model.space.noise(rng) for _ in range(5)] for _ in range(2)])
    change[[0, -1]] = 0
    action = Action(model, model.symmetry.directions[:free])
    above, below = (action.with_gradient(images + h * change, 0.7)[0] for h in (1e-6, -1e-6))
    slope = np.vdot(action.with_gradient(images, 0.7)[1], change[1:-1])
    assert slope == pytest.approx((above - below) / 2e-6, rel=1e-6)


@pytest.mark.parametrize(
    ("end", "options", "cause"),
    [
        ([-1, 0], {}, "same state"),
        ([0, 0], {"images": 2}, "images"),
        ([0, 0], {"first_path": [1, 2]}, "first_path"),
    ],
)
def test_bad_paths_are_refused(end, options, cause):
    with pytest.raises(pg.InputError, match=cause):
        pg.minimum_action_path(MAIER_STEIN, [-1, 0], end, **options)


def test_images_that_step_over_the_barriers_do_not_pass_for_a_free_path():
    assert not pg.minimum_action_path(
        pg.ODE(lambda x: -np.sin(x)), [0], [20 * np.pi], images=11
    ).converged


def test_a_first_path_stays_where_the_drift_is_defined():
    path = pg.minimum_action_path(pg.ODE(lambda x: -np.sqrt(x)), [0.001], [1])
    assert path.action == pytest.approx(4 / 3, abs=1e-3)
    assert "not a stable state" in path.status

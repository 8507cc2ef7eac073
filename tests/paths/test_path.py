import numpy as np
import pytest
from scipy.linalg import solve_continuous_lyapunov

import phasegad as pg
from phasegad.paths.action import Action
from phasegad.paths.curve import Curve, Mesh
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


@pytest.mark.slow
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


@pytest.mark.slow
def test_uniform_advection_does_not_change_the_action_to_a_travelling_saddle():
    still = pg.minimum_action_path(pg.AllenCahn(pg.Grid(48)), "minus", "stripe-x")
    carried = pg.AllenCahn(pg.Grid(48), flow=["1"], gamma=0.2)
    assert pg.minimum_action_path(carried, "minus", "stripe-x").action == pytest.approx(
        still.action, abs=1e-5
    )


@pytest.mark.parametrize("free", [0, 1])
def test_the_gradient_of_the_action_matches_differences(free):
    full, rng = tilted(n=10, gamma=0.3).discretise(), np.random.default_rng(0)
    mesh = Mesh(3, corners=[0.4])
    nodes, change = np.array([[full.space.noise(rng) for _ in mesh.places] for _ in range(2)])
    springs = rng.uniform(0.5, 1, len(mesh.quadrature.places))
    change[[0, -1]] = 0
    action = Action(full, full.symmetry.directions[:free])
    above, below = (
        action.with_gradient(Curve(mesh, nodes + h * change), springs)[0] for h in (1e-6, -1e-6)
    )
    slope = np.vdot(action.with_gradient(Curve(mesh, nodes), springs)[1], change[1:-1])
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
    ends = pg.ODE(lambda x: -np.sin(x)), [0], [20 * np.pi]
    minimised = pg.minimum_action_path(*ends, images=11, first_path=[[10 * np.pi]])
    assert abs(minimised.action - 40) < minimised.action_error < 2
    assert pg.minimum_action_path(*ends, images=11).actions == pytest.approx(4 * np.arange(11))


def test_a_first_path_stays_where_the_drift_is_defined():
    path = pg.minimum_action_path(pg.ODE(lambda x: -np.sqrt(x)), [0.001], [1])
    assert path.action == pytest.approx(4 / 3, abs=1e-3)
    assert "not a stable state" in path.status


def test_a_narrow_step_counts_in_the_barrier():
    system = pg.ODE({"x": "x - x^3 - 0.3/cosh((x + 0.5)/0.005)^2"})
    assert pg.minimum_action_path(system, [-1], [0]).action == pytest.approx(0.506, abs=1e-8)


@pytest.mark.parametrize("force", [0, 0.2, -0.2])
def test_a_ring_around_a_pole_is_climbed_on_its_cheaper_side(force):
    turn = f"({force} - y/sqrt(x^2 + y^2))/(x^2 + y^2)"
    pull = "10*(1 - 1/(x^2 + y^2))"
    system = pg.ODE({"x": f"-{pull}*x - {turn}*y", "y": f"-{pull}*y + {turn}*x"})
    cosine, angle = np.sqrt(1 - force**2), np.pi - 2 * np.arcsin(abs(force))
    path = pg.minimum_action_path(system, [cosine, force], [-cosine, force])
    assert path.action == pytest.approx(2 * (2 * cosine - abs(force) * angle), abs=1e-7)


def test_a_rotation_off_the_line_between_the_ends_is_seen():
    """The valley bends through (−0.5, 0.8), where a push along it helps the climb."""
    across = "(y - 0.8*(1 - (2*x + 1)^2))"
    push = "0.3*exp(-((x + 0.5)^2 + (y - 0.8)^2)/0.01)"
    system = pg.ODE({"x": f"x - x^3 - 3.2*{across}*(2*x + 1) + {push}", "y": f"-{across}"})
    # To first order it saves twice its work, 0.6 √(0.01π) = 0.11, of the 0.5 without it.
    assert 0.35 < pg.minimum_action_path(system, [-1, 0], [0, 0], images=21).action < 0.45


@pytest.mark.parametrize("end", [1.019, 1.5])
def test_an_end_beyond_the_far_well(end):
    path = pg.minimum_action_path(pg.ODE({"x": "x - x^3"}), [-1], [end])
    assert abs(path.action - 0.5 - (1 - end**2) ** 2 / 2) < min(path.action_error, 1e-4)


@pytest.mark.slow
def test_a_spiral_out_of_a_focus_has_the_action_of_its_covariance():
    matrix, noise, end = np.array([[-1, 2], [-2, -1]]), np.diag([0.5, 2]), np.array([1, 1])
    covariance = solve_continuous_lyapunov(matrix, -noise @ noise)
    path = pg.minimum_action_path(pg.ODE(lambda x: matrix @ x, noise=noise), [0, 0], end)
    exact = end @ np.linalg.solve(covariance, end) / 2
    assert path.converged and abs(path.action - exact) < path.action_error < 3e-4 * exact

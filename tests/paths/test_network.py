import numpy as np
import pytest

import phasegad as pg

WOLFE_QUAPP = pg.ODE({"x": "-(4*x^3 - 4*x + y + 0.3)", "y": "-(4*y^3 - 8*y + x + 0.1)"})


@pytest.mark.parametrize("seed", range(3))
def test_a_detour_over_two_low_saddles_beats_one_high_saddle(seed):
    ends = [pg.find_saddle(WOLFE_QUAPP, near, 0) for near in ([-1.17, 1.48], [1.12, -1.49])]
    path = pg.minimum_action_path(WOLFE_QUAPP, *ends, seed=seed)
    assert path.converged and path.action == pytest.approx(11.336, abs=5e-4)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.slow
def test_independent_wells_are_crossed_one_at_a_time_in_any_units(seed):
    rng = np.random.default_rng(seed)
    depths, width = 10 ** rng.uniform(-1, 0, 3), 10 ** rng.uniform(-3, 3)
    system = pg.ODE(lambda x: depths * (x - x**3 / width**2))
    path = pg.minimum_action_path(system, [-width] * 3, [width] * 3, seed=seed)
    assert path.converged and path.action == pytest.approx(depths.sum() * width**2 / 2, rel=1e-6)


@pytest.mark.parametrize("tilt", [0.1, -0.1])
def test_the_lower_way_around_a_hill_wins(tilt):
    """On the unit circle, E = −cos(2θ)/2 + tilt × sin θ. The radius is a separate variable."""
    turn = f"(2*x*y/(x^2 + y^2) + {tilt}*x/sqrt(x^2 + y^2))/(x^2 + y^2)"
    pull = "10*(1 - 1/(x^2 + y^2))"
    system = pg.ODE({"x": f"-{pull}*x + {turn}*y", "y": f"-{pull}*y - {turn}*x"})
    sine = -tilt / 2
    path = pg.minimum_action_path(system, *([s * np.sqrt(1 - sine**2), sine] for s in (1, -1)))
    assert path.action == pytest.approx(2 * (1 - abs(tilt) / 2) ** 2, rel=1e-6)


def test_a_row_of_wells_costs_each_of_its_barriers():
    path = pg.minimum_action_path(pg.ODE({"x": "-sin(x)"}), [0], [8 * np.pi])
    assert path.converged and path.action == pytest.approx(16, rel=1e-6)


def test_a_saddle_beyond_another_well_is_reached_and_left():
    path = pg.minimum_action_path(pg.ODE({"x": "-sin(x)"}), [0], [3 * np.pi])
    assert path.action == pytest.approx(8, rel=1e-6)
    assert path.states[-1] == pytest.approx(4 * np.pi)


@pytest.mark.parametrize("length", [(1, 1.2), (1.2, 1)])
def test_a_field_turns_over_with_its_shortest_interfaces(length):
    model = pg.AllenCahn(pg.Grid(32, 32, length=length), 0.01, flow="none")
    lowest = min(pg.find_saddle(model, name).energy for name in ("stripe-x", "stripe-y"))
    path = pg.minimum_action_path(model, "minus", "plus")
    assert path.converged and path.action == pytest.approx(2 * lowest, rel=1e-5)


@pytest.mark.slow
def test_hexagons_nucleate_in_lamellae_that_lie_anywhere():
    grid = pg.Grid(96, 64, length=(24 * np.pi, 32 * np.pi / np.sqrt(3)))
    model = pg.SwiftHohenberg(grid, r=0.15, potential="phi^4/4 - phi^3/6", flow="none")
    patterns = ("0.5*cos(x + 2)", "0.3*cos(x) + 0.6*cos(x/2)*cos(sqrt(3)*y/2)")
    path = pg.minimum_action_path(model, *(pg.find_saddle(model, each, 0) for each in patterns))
    assert path.converged and path.action == pytest.approx(0.26635, abs=5e-5)
    steps = np.linalg.norm(np.diff(path.states, axis=0), axis=(1, 2))
    assert steps.max() < 1.5 * np.median(steps)


@pytest.mark.slow
@pytest.mark.parametrize(("walls", "kappa", "interfaces"), [("", 0.001, 2), ("x", 0.005, 1)])
def test_a_flat_top_costs_only_the_fewest_interfaces(walls, kappa, interfaces):
    path = pg.minimum_action_path(pg.AllenCahn(pg.Grid(128, walls=walls), kappa), "minus", "plus")
    tension = np.sqrt(8 * kappa) / 3
    assert path.converged and path.action == pytest.approx(2 * interfaces * tension, rel=1e-5)

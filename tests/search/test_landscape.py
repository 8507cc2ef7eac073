import itertools

import numpy as np
import pytest

import phasegad as pg
from tests.helpers import sheared
from tests.reference import LAMELLAR, TWISTED

WELLS = pg.ODE(lambda x: -4 * np.arange(1, 4) * x * (x * x - 1))


@pytest.mark.slow
@pytest.mark.parametrize(("kappa", "indices"), [(0.02, [5, 2, 1, 0]), (0.01, [9, 6, 5, 2, 1, 0])])
def test_without_flow_there_is_one_state_of_each_known_index(kappa, indices):
    landscape = pg.explore_landscape(sheared(0, n=64, flow="none", kappa=kappa), "zero")
    assert landscape.complete and landscape.indices.tolist() == indices
    assert set(itertools.pairwise(range(len(indices)))) <= set(landscape.edges)


@pytest.mark.slow
def test_under_shear_both_index_one_families_are_found():
    landscape = pg.explore_landscape(sheared(), "zero")
    assert landscape.energies[landscape.indices == 1] == pytest.approx(
        [TWISTED, LAMELLAR], abs=1e-8
    )


@pytest.mark.slow
@pytest.mark.parametrize(("start", "up_to"), [([0, 0, 0], 0), ([1, 1, 1], 3)])
def test_all_27_points_and_their_54_adjacent_pairs(start, up_to):
    landscape = pg.explore_landscape(WELLS, start, up_to=up_to)
    points = np.array([saddle.state for saddle in landscape])
    assert sorted(map(tuple, points.round(8))) == list(itertools.product((-1, 0, 1), repeat=3))
    assert landscape.indices.tolist() == np.sum(abs(points) < 0.5, axis=1).tolist()
    assert sum(abs(points[i] - points[j]).sum() < 1.5 for i, j in landscape.edges) == 54


def test_a_spent_budget_is_reported():
    landscape = pg.explore_landscape(WELLS, [0, 0, 0], budget=3)
    assert not landscape.complete
    assert "budget ran out" in landscape.status


def test_a_large_component_does_not_merge_distinct_states():
    system = pg.ODE(lambda x: [-(x[0] - 0.1) * (x[0] - 0.2) * (x[0] - 0.3), 300 - x[1]])
    found = sorted(saddle.state[0] for saddle in pg.explore_landscape(system, [0.2, 300]))
    assert found == pytest.approx([0.1, 0.2, 0.3])


@pytest.mark.slow
def test_a_nucleus_that_grows_slowly_is_followed_to_the_other_phase():
    mixing = "phi*log(phi) + (1 - phi)*log(1 - phi) + 3*phi*(1 - phi) - 0.08*phi"
    model = pg.AllenCahn(pg.Grid(64, 64, length=32), 1, potential=mixing, gamma=0.02)
    landscape = pg.explore_landscape(model, pg.find_saddle(model, "nucleus"))
    means = sorted(each.state.mean() for each in landscape if each.index == 0)
    assert means == pytest.approx([0.0803103, 0.937223], abs=1e-5)

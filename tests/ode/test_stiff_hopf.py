import numpy as np
import pytest

import phasegad as pg


@pytest.mark.slow
def test_a_hopf_point_among_fast_modes_that_follow_a_curved_manifold():
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(12, 12)))[0]
    rates = np.geomspace(3, 5e8, 10)

    def brusselator(state, r):
        x, y, *fast = rotation.T @ state
        slow = [1.3 - (r + 1) * x + x * x * y, r * x - x * x * y]
        return rotation @ np.concatenate([slow, -rates * (np.array(fast) - 0.2 * x * x)])

    start = rotation @ np.array([1.3, 2 / 1.3] + [0.2 * 1.3**2] * 10)
    first = pg.find_saddle(pg.ODE(brusselator, parameters={"r": 2.0}), start, 0)
    branch = pg.follow_branch(first, "r", 3)
    [(kind, value, point)] = branch.bifurcations
    assert first.converged and branch.complete and kind == "hopf"
    assert value == pytest.approx(1 + 1.3**2, abs=1e-4)
    assert not branch.indices[:point].any() and branch.indices[-1] == 2

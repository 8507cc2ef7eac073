import numpy as np
import pytest

import phasegad as pg


@pytest.mark.parametrize(("size", "fastest"), [(5, 5e7), (23, 1e9)])
def test_fast_and_slow_modes_that_share_all_components(size, fastest):
    rotation = np.linalg.qr(np.random.default_rng(size).normal(size=(size, size)))[0]
    rates, calls = np.geomspace(3, fastest, size - 1), []

    def drift(x):
        calls.append(1)
        assert len(calls) < 200_000  # steps that try to follow the rounding need millions
        z = rotation.T @ x
        return rotation @ np.concatenate([z[:1] - z[:1] ** 3, -rates * z[1:]])

    run = pg.evolve(pg.ODE(drift), rotation @ np.full(size, 0.3), 5, samples=6)
    slow = 0.3 / np.sqrt(0.09 + 0.91 * np.exp(-2 * run.times))
    exact = np.column_stack([slow, 0.3 * np.exp(-np.outer(run.times, rates))])
    assert run.complete and run.states @ rotation == pytest.approx(exact, abs=1e-6)

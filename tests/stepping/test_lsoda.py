import gc
import math
import tracemalloc

import numpy as np
import pytest
from scipy.integrate import odeint

import phasegad as pg


def one_by_odeint():
    return odeint(lambda u, t: np.ones(5), np.zeros(5), [0, 1])[-1, 0]


def one_by_evolve():
    return pg.evolve(pg.ODE(lambda u: np.ones(2)), [0, 0], 1, samples=2).states[-1, 0]


@pytest.mark.filterwarnings("ignore:lsoda")
@pytest.mark.parametrize("stiffness", [2, 1e8])
@pytest.mark.parametrize(
    ("one", "low", "high"),
    [(one_by_odeint, 0, 2), (one_by_odeint, 0, 0.5), (one_by_evolve, 0.4, 0.45)],
)
def test_a_drift_may_use_lsoda_always_or_at_times(one, low, high, stiffness):
    def drift(x):
        rate = one() if low < x[0] < high else 1
        return [-rate * x[0], stiffness * (x[0] - x[1]) - x[0]]

    run = pg.evolve(pg.ODE(drift), [1, 1], 1, samples=5)
    assert run.complete
    assert run.states == pytest.approx(np.outer(np.exp(-run.times), [1, 1]), abs=1e-7)


def test_a_progress_callback_may_use_lsoda():
    run = pg.evolve(pg.ODE({"x": "-x"}), [1], 1, samples=4, progress=lambda _: one_by_evolve())
    assert run.states[-1, 0] == pytest.approx(math.exp(-1), abs=1e-7)


@pytest.mark.filterwarnings("ignore:lsoda")
@pytest.mark.parametrize(("drift", "end"), [(np.square, 1), (lambda x: -(x**-0.5), 2 / 3)])
def test_a_true_blow_up_is_still_seen_beside_another_lsoda(drift, end):
    run = pg.evolve(pg.ODE(lambda x: one_by_odeint() * drift(x)), [1], 2, accuracy=1e-3)
    assert not run.complete and run.times[-1] == pytest.approx(end, abs=0.011)


@pytest.mark.slow
def test_no_jacobian_stays_in_memory():
    size, system = 200, pg.ODE(lambda x: -x)
    pg.evolve(system, np.ones(size), 1, samples=2)
    tracemalloc.start()
    try:
        for _ in range(3):
            pg.evolve(system, np.ones(size), 1, samples=2)
        gc.collect()
        assert tracemalloc.get_traced_memory()[0] < 8 * size**2 / 2
    finally:
        tracemalloc.stop()

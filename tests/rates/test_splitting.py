import numpy as np
import pytest

import phasegad as pg
from phasegad.rates import sampling, splitting


@pytest.fixture(autouse=True)
def few_runs(monkeypatch):
    monkeypatch.setattr(sampling, "FEWEST_RUNS", 4)
    monkeypatch.setattr(splitting, "MOST_REPLICAS", 400)


def passage_rate(drift, diffusion, wall, start, end):
    x, h = np.linspace(wall, end, 20001, retstep=True)
    weight = np.exp(np.cumsum(drift(x) / diffusion(x)) * h)
    return 1 / (np.sum((np.cumsum(weight / diffusion(x)) / weight)[x > start]) * h**2)


def test_replicas_fill_the_slow_mode_of_a_stiff_basin():
    full, x, _ = pg.ODE({"x": "-x", "y": "-30*y"}).begin([0, 0])
    memories = (sampling._memory(full, x),) * 2
    sampler = splitting.Sampler(full, np.array([x, x + 1, x + 2]), memories, 1.0, 0.005, 10**9)
    rows = splitting._Run(sampler, [0]).settled(x, memories[0])
    assert rows.var(axis=0) == pytest.approx([1, 1 / 30], rel=0.2)


@pytest.mark.slow
def test_the_time_in_a_well_on_the_way_counts():
    def drift(x):
        return -x * (x * x - 2) * (x * x - 4) / (8 + x**4)

    rate = pg.transition_rate(pg.ODE(drift), [-2], [2], 0.13, relative_error=0.3)
    expected = passage_rate(drift, lambda x: 0.13, -5, -2, 1.6)
    assert rate.converged and rate.rate == pytest.approx(expected, rel=0.2)


@pytest.mark.slow
@pytest.mark.parametrize(("height", "noise"), [(10, None), (300, [1, 1000])])
def test_a_saddle_far_from_the_line_between_the_ends(height, noise):
    system = pg.ODE({"x": "x - x^3", "y": f"2*({height}*(1 - x^2) - y)"}, noise=noise)
    rate = pg.transition_rate(system, [-1, 0], [0, height], 0.07, relative_error=0.3)
    expected = passage_rate(lambda x: x - x**3, lambda x: 0.07, -3, -1, 0.8)
    assert rate.converged and rate.rate == pytest.approx(expected, rel=0.25)


def test_arrivals_that_turn_back_give_no_rate(monkeypatch):
    monkeypatch.setattr(splitting, "HIGHEST_TOP", np.inf)
    system = pg.ODE({"x": "x - x^3", "y": "2*(10*(1 - x^2) - y)"})
    rate = pg.transition_rate(system, [-1, 0], [0, 10], 0.07)
    assert not rate.converged and "go back" in rate.status


def test_the_step_bias_covers_a_noise_that_varies(monkeypatch):
    monkeypatch.setattr(splitting, "MOST_REPLICAS", 2000)
    system = pg.ODE({"x": "x - x^3"}, noise=lambda x: 1 + x**2)
    rate = pg.transition_rate(system, [-1], [0], 0.02, dt=0.07)
    expected = passage_rate(lambda x: x - x**3, lambda x: 0.02 * (1 + x**2) ** 2, -3, -1, 0.8)
    assert 0.1 < rate.step_bias < 0.3
    assert rate.rate == pytest.approx(expected, rel=rate.step_bias + 2 * rate.relative_error)

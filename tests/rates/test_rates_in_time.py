import math

import numpy as np
import pytest

import phasegad as pg
from phasegad.core.run import OutOfTime
from phasegad.rates import sampling, splitting
from phasegad.sweeps import workers

WELL = pg.ODE({"x": "x - x^3"})


@pytest.mark.slow
@pytest.mark.parametrize("method", ["splitting", "kramers"])
def test_time_may_run_out_at_any_moment(method, fake_clock, monkeypatch):
    monkeypatch.setattr(sampling, "FEWEST_RUNS", 8)
    monkeypatch.setattr(splitting, "MOST_REPLICAS", 100)

    def rate_within(limit):
        fake_clock.now, fake_clock.step = 0, 1
        return pg.transition_rate(WELL, [-1], [1], 0.08, method, 0.9, time_limit=limit)

    whole, checks = rate_within(1e9), fake_clock.now
    assert whole.ending == "converged"
    for limit in (*np.geomspace(0.5, checks / 3, 7), 0.9 * checks):
        rate = rate_within(limit)
        assert rate.ending == "time-limit" and not rate.converged and "time limit" in rate.status
        assert rate.settings == whole.settings and fake_clock.now < limit + 10
    if method == "splitting":  # it has finished its first round
        assert "from 4 runs" in rate.status and rate.rate == pytest.approx(whole.rate, rel=0.5)


def test_a_worker_keeps_to_the_time_that_it_is_given(fake_clock):
    full, x, _ = WELL.begin([-1])
    sampler = splitting.Sampler(full, np.array([x, 0 * x, -x]), (1, 1), 0.1, 0.01, 10**9, (0, 1))
    fake_clock.step = 1
    assert isinstance(workers._on_worker(lambda: sampler.run([0]), 5), OutOfTime)
    assert fake_clock.now < 10


def test_the_endings_of_rates_that_fail():
    spent = pg.transition_rate(WELL, [-1], [0], 0.05, budget=1000)
    assert spent.ending == "step-limit" and math.isnan(spent.rate)
    assert pg.transition_rate(WELL, [-1], [0], 5, "kramers").ending == "inaccurate"

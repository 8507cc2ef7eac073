import numpy as np
import pytest

import phasegad as pg
from phasegad.paper.small_systems import slow_fast_system
from tests.reference import SLOW_FAST

WITH_SCORE = slow_fast_system()
WITHOUT_SCORE = pg.SlowFast(WITH_SCORE.slow, WITH_SCORE.fast, WITH_SCORE.noise, [0, 0])


def assert_covers(saddle, exact):
    assert saddle.converged and saddle.index == 1
    assert saddle.standard_error.max() <= saddle.settings["standard_error"]
    assert np.all(abs(saddle.state - exact) < 4 * saddle.standard_error)


@pytest.mark.slow
@pytest.mark.parametrize("system", [WITH_SCORE, WITHOUT_SCORE], ids=["score", "differences"])
@pytest.mark.parametrize("method", ["simplified", "simplified-adjoint"])
def test_both_forms_with_and_without_a_score(system, method):
    saddle = pg.run_multiscale_gad(system, [5.5, 6.2], direction=[1, 0], method=method)
    assert_covers(saddle, SLOW_FAST["s2"])


def test_the_coupled_system_at_finite_epsilon():
    saddle = pg.run_multiscale_gad(WITH_SCORE, [1.2, 3.0], epsilon=0.1, standard_error=0.01)
    assert_covers(saddle, SLOW_FAST["s1"])


@pytest.mark.slow
def test_error_bars_cover_the_saddle_as_often_as_they_claim():
    runs = [
        pg.run_multiscale_gad(WITH_SCORE, [1.3, 3.2], standard_error=0.01, seed=seed)
        for seed in range(20)
    ]
    scores = np.array([(run.state - SLOW_FAST["s1"]) / run.standard_error for run in runs])
    assert 0.5 <= np.mean(abs(scores) < 1) <= 0.85
    assert np.mean(abs(scores) < 2) >= 0.85
    assert abs(scores.mean(axis=0)).max() < 3 / np.sqrt(20)


def test_noise_that_depends_on_the_state():
    # In Itô's sense the mean of y² is 1/(2 − c²), so F = x/(2 − c²) − 1 vanishes at 1.75.
    system = pg.SlowFast(
        lambda x, y: x * y * y - 1, lambda x, y: -y, lambda x, y: np.sqrt(1 + 0.25 * y * y), [0]
    )
    assert_covers(pg.run_multiscale_gad(system, [1.0], standard_error=0.01), [1.75])


def test_a_seed_repeats_a_run():
    first, again, other = (
        pg.run_multiscale_gad(WITH_SCORE, [3.5, 6], standard_error=0.05, seed=seed).state
        for seed in (1, 1, 2)
    )
    assert np.array_equal(first, again) and not np.array_equal(first, other)


def test_failures_are_named():
    stable = pg.SlowFast(lambda x, y: y - x, lambda x, y: -y, 1.0, [0])
    assert "No index-1 saddle" in pg.run_multiscale_gad(stable, [0.5], max_steps=40).status
    with pytest.raises(pg.InputError, match="slow returned the wrong shape"):
        pg.run_multiscale_gad(pg.SlowFast(lambda x, y: x, stable.fast, 1.0, [0]), [0.5])
    with pytest.raises(pg.InputError, match="noise returned the wrong shape"):
        pg.run_multiscale_gad(pg.SlowFast(stable.slow, stable.fast, lambda x, y: y.T, [0]), [0.5])
    with pytest.raises(pg.InputError, match="run_multiscale_gad"):
        pg.find_saddle(stable, [0.5])


@pytest.mark.slow
def test_without_a_direction_several_are_tried():
    saddle = pg.run_multiscale_gad(WITH_SCORE, [5.5, 6.2], standard_error=0.01, max_steps=150)
    assert_covers(saddle, min(SLOW_FAST.values(), key=lambda x: abs(saddle.state - x).max()))

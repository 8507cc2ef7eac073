import errno
from functools import partial

import numba
import numpy as np
import pytest

import phasegad as pg
from phasegad.core import threads
from phasegad.dynamics import fused, fused_loops
from phasegad.dynamics.stepper import Stepper
from phasegad.steady.comoving import at_rest
from tests.helpers import sheared, tilted
from tests.reference import TWISTED


@pytest.mark.parametrize(
    "model",
    [
        tilted(n=21),
        sheared(0.1, n=16, flow="cellular", derivatives="fd2"),
        pg.AllenCahn(pg.Grid(12, 7, 6, length=(1, 2, 1)), gamma=0.05),
        pg.SwiftHohenberg(pg.Grid(30, length=9.0)),
    ],
    ids=repr,
)
@pytest.mark.parametrize("threaded_size", [0, 10**9])
def test_the_fast_path_takes_the_same_steps(model, threaded_size, monkeypatch):
    monkeypatch.setattr(threads, "THREADED_SIZE", threaded_size)
    model, x = model.begin("droplet")
    frame = model.space.noise(np.random.default_rng(0))[None]
    general, fast = (
        Stepper(partial(at_rest, model), at_rest(model, x), frame, tau=0.7) for _ in range(2)
    )
    fast.motion = fused.FusedMotion(fast.at, frame[0], fast.tau, fast.dt)
    for stepper in (general, fast):
        for dt in (0.02, 0.015):
            stepper.motion.advance(dt)
        stepper.motion.retreat(0.01)
        stepper.changes = stepper.motion.advance(0.01)
    assert np.array(fast.changes) == pytest.approx(np.array(general.changes), rel=1e-2)
    for _ in range(20):
        for stepper in (general, fast):
            stepper.motion.advance(0.015)
    assert fast.at.x == pytest.approx(general.at.x, abs=1e-7)
    assert fast.frame == pytest.approx(general.frame, abs=1e-7)
    assert fast.motion.residual == pytest.approx(general.motion.residual)
    assert fast.motion.growth == pytest.approx(general.motion.growth)


def test_a_plain_run_changes_to_the_fast_path_and_still_arrives(monkeypatch):
    monkeypatch.setattr(fused, "_point_steps", fused.POINT_STEPS_BEFORE_LOADING - 10**5)
    saddle = pg.run_gad(sheared(n=128), "stripe-x")
    assert saddle.converged
    assert saddle.energy == pytest.approx(TWISTED, abs=1e-9)
    assert fused._point_steps < fused.POINT_STEPS_BEFORE_LOADING + 10**5  # it stopped counting
    assert "Shorten dt" in pg.run_gad(sheared(n=128), "3*cos(2*pi*x)", dt=50).status


def doubled(x):
    return 2 * x


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_truncated_cache_is_passed_over_and_mended(suffix, tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    fused_loops._compiled(doubled)(1.0)
    [file] = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(file.read_bytes()[:40])
    assert [fused_loops._compiled(doubled)(2.0) for _ in range(2)] == [4, 4]
    assert file.stat().st_size > 40


def test_a_full_cache_is_passed_over(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr("numba.core.caching.IndexDataCacheFile._open_for_write", full)
    assert fused_loops._compiled(doubled)(2.0) == 4

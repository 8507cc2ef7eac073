"""The cost of one step, and how time and memory grow."""

import math
import os
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np

import phasegad as pg
from benchmarks.measure import best_of, process, report
from phasegad.core.threads import numerics
from phasegad.solvers.fused import FusedMotion
from phasegad.solvers.stepper import Stepper
from phasegad.spectral.transforms import transforms

SEARCH = """
import sys, time
import phasegad as pg
times = []
for _ in range(4):
    started = time.perf_counter()
    model = pg.AllenCahn(pg.Grid(*map(int, sys.argv[1:])), gamma=0.035)
    assert pg.find_saddle(model, "stripe-x").converged
    times.append(time.perf_counter() - started)
print(min(times[1:]))
"""


def _steps(n, threads, count):
    """A task of `count` GAD steps on the full grid, step control included."""
    model, x = pg.AllenCahn(pg.Grid(*n), gamma=0.035).begin("stripe-x")
    frame = model.space.noise(np.random.default_rng(0))[None]
    stepper = Stepper(model.linearize, model.linearize(x), frame)
    # The fast path, which `run_gad` takes up after its first second.
    with mock.patch.dict(os.environ, PHASEGAD_THREADS=str(threads)):
        stepper.motion = FusedMotion(stepper.at, frame[0], stepper.tau, stepper.dt)

    def task():
        with mock.patch.dict(os.environ, PHASEGAD_THREADS=str(threads)), numerics():
            for _ in range(count):
                assert stepper.step()

    return task


def step():
    """One GAD step on the full grid, over the bare FFTW time of its six transforms."""
    for n, count in (((128, 128), 40), ((512, 512), 3), ((64, 64, 64), 3)):
        fft = transforms(n)

        def bare(fft=fft, count=count):
            fft.source[:] = 0  # so that repeated transforms stay finite
            for _ in range(2 * count):
                fft.forward(), fft.inverse(), fft.inverse()

        ours, theirs = best_of(25, _steps(n, 1, count), bare)
        label = " × ".join(map(str, n))
        report(f"{label}: step", 1e3 * ours / count, "ms")
        report("  ratio", ours / theirs, "×", at_most=2)
    one, two = best_of(15, _steps((1024, 1024), 1, 2), _steps((1024, 1024), 2, 2))
    report("1024 × 1024: two threads over one", one / two, "×", at_least=1.4)


def grids():
    """The headline search on larger grids: warm time, and the process's peak memory."""
    for sizes in ([(n, n) for n in (128, 256, 512, 1024)], [(n, n, n) for n in (32, 64, 128)]):
        points, times, peaks = [math.prod(n) for n in sizes], [], []
        for i, n in enumerate(sizes):
            _, peak, [time] = process("-c", SEARCH, *n)
            times.append(float(time)), peaks.append(peak)
            report(f"{' × '.join(map(str, n))}: time", times[i], "s")
            report("  peak memory", peak, "MB")
            if i:  # the libraries' own memory drops out of this figure
                added = 2**20 * (peak - peaks[i - 1]) / (points[i] - points[i - 1])
                report("  for each added point", added, "B")
        growth = points[-1] / points[0]
        work = growth * math.log(points[-1]) / math.log(points[0])
        report("growth of time over that of N log N", times[-1] / times[0] / work, "×", at_most=1)
        report("growth of memory over that of N", peaks[-1] / peaks[0] / growth, "×", at_most=1)


def sweeps():
    """Whole `phasegad sweep` processes at 128², from γ = 0.005 to 0.05."""
    with tempfile.TemporaryDirectory() as folder:

        def run(count, workers):
            out = Path(folder) / f"{count}-{workers}.nc"
            flags = ("--values", f"0.005:0.05:{count}", "--workers", workers, "--out", out)
            return *process("-m", "phasegad", "sweep", *flags)[:2], out

        short = run(100, 1)
        runs = [[run(1000, workers) for workers in (1, 2)] for _ in range(4)]
        one, two = (min(column) for column in zip(*runs, strict=True))
        report("1,000 points, one worker", one[0], "s")
        report("  peak memory", one[1], "MB")
        report("  over that of 100 points", one[1] / short[1], "×", at_most=1.5)
        report("two workers over one", one[0] / two[0], "×", at_least=1.6)
        pairs = zip(pg.load(one[2]), pg.load(two[2]), strict=True)
        report("  largest difference in φ", max(abs(a.state - b.state).max() for a, b in pairs))

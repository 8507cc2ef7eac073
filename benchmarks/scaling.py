"""The cost of one step, and how time and memory grow."""

import itertools
import math
import os
import tempfile
import tracemalloc
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import pyfftw

import phasegad as pg
from benchmarks.measure import best_of, process, report
from phasegad.core.threads import numerics
from phasegad.gad.stepper import Stepper
from phasegad.spectral.transforms import Transforms
from phasegad.steady.moving_frame import at_rest
from phasegad.stepping.flow_map import FlowMap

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


PAIR = {"u": "0.01*lap(u) + u - u^3 - 0.05*v", "v": "0.05*lap(v) + 0.5*(u - v)"}
MODELS = {
    "double well": lambda grid: pg.AllenCahn(grid, gamma=0.035),
    "two fields": lambda grid: pg.PDE(grid, PAIR, gamma=0.035),
}


def _gad_step(state):
    full, x, _ = state
    frame = full.space.noise(np.random.default_rng(0))[None]
    return Stepper(partial(at_rest, full), at_rest(full, x), frame).step


def _evolve_step(state):
    flow = FlowMap(state.discretisation, state.linearize().decay, 0.01)
    return lambda: flow.checked_steps(flow.start(state.x, 0.0))


def _on_threads(count, task):
    def run():
        with mock.patch.dict(os.environ, PHASEGAD_THREADS=str(count)), numerics():
            task()

    return run


def _bare(n, task):
    """A task of the transforms that `task` makes, on one buffer that can stay in the cache."""
    counts = []
    for name in ("forward", "inverse"):
        spy = mock.patch.object(
            Transforms, name, autospec=True, side_effect=getattr(Transforms, name)
        )
        with spy as calls:
            task()
        counts.append(calls.call_count)
    spectrum = pyfftw.empty_aligned((*n[:-1], n[-1] // 2 + 1), complex)
    field, axes = pyfftw.empty_aligned(n), tuple(range(len(n)))
    forward = pyfftw.FFTW(field, spectrum, axes, "FFTW_FORWARD", planning_timelimit=2)
    inverse = pyfftw.FFTW(spectrum, field, axes, "FFTW_BACKWARD", planning_timelimit=2)
    spectrum[:], field[:] = 0, 0  # so that repeated transforms stay finite
    return lambda: [each.execute() for each in [forward] * counts[0] + [inverse] * counts[1]]


def step():
    """One step on the full grid, with its control, over the bare FFTW time of its transforms."""
    for n, (name, make) in itertools.product(((512, 512), (64, 64, 64)), MODELS.items()):
        state = make(pg.Grid(*n)).begin("stripe-x")
        for kind, prepare in (("GAD", _gad_step), ("evolve", _evolve_step)):
            task = _on_threads(1, prepare(state))
            ours, bare = best_of(10, task, _bare(n, task))
            report(
                f"{' × '.join(map(str, n))}, {name}, {kind}: {1e3 * ours:.0f} ms",
                ours / bare,
                "×",
                at_most=2,
            )
    task = _gad_step(MODELS["double well"](pg.Grid(1024, 1024)).begin("stripe-x"))
    one, two = best_of(20, _on_threads(1, task), _on_threads(2, task))
    report("1024 × 1024: two threads over one", one / two, "×", at_least=1.4)


def growth():
    """A GAD step on the whole grid, on one thread, from 128² to 1024²."""
    sides, times, peaks = (128, 256, 512, 1024), [], []
    for n in sides:
        model = MODELS["double well"](pg.Grid(n, n))
        _on_threads(1, _gad_step(model.begin("stripe-x")))()  # which makes the plans and tables
        tracemalloc.start()
        task = _on_threads(1, _gad_step(model.begin("stripe-x")))
        task()
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        times.append(best_of(20, task))
        report(f"{n} × {n}: time", 1e3 * times[-1], "ms")
        report("  memory for each point", peaks[-1] / n**2, "B")
    points = (sides[-1] / sides[0]) ** 2
    work = points * math.log(sides[-1]) / math.log(sides[0])
    report("growth of time over that of N log N", times[-1] / times[0] / work, "×", at_most=1)
    report("growth of memory over that of N", peaks[-1] / peaks[0] / points, "×", at_most=1)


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

        short, long = run(100, 1), run(1000, 1)
        report("1,000 points, one worker", long[0], "s")
        report("  peak memory", long[1], "MB")
        report("  over that of 100 points", long[1] / short[1], "×", at_most=1.5)
        # A shared machine's speed drifts within minutes, so compare each run with its neighbours.
        runs = [run(2000, workers) for workers in (2, 1, 2, 1, 2)]
        ratios = [runs[i][0] / runs[j][0] for i in (1, 3) for j in (i - 1, i + 1)]
        report("2,000 points, two workers over one", np.median(ratios), "×", at_least=1.6)
        report("  the least of the four ratios", min(ratios), "×")
        pairs = zip(pg.load(runs[0][2]), pg.load(runs[1][2]), strict=True)
        report("  largest difference in φ", max(abs(a.state - b.state).max() for a, b in pairs))

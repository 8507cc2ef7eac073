"""Whether a long session grows. Each case runs in a process of its own: `python -m` this module."""

import statistics
import sys

import numpy as np
import psutil

import phasegad as pg
from benchmarks.measure import process, report

CALLS = 50
# The first calls import libraries and fill caches. Memory is judged by medians over this many.
WINDOW = 10


def _sheared(call):
    """Large enough for threads, with a flow so strong that SuperLU takes it, and new each time."""
    return pg.AllenCahn(pg.Grid(320, 320), kappa=1e-4, gamma=1 + call / 100)


def _search(call):
    pg.find_saddle(_sheared(call), "stripe-y")


def _gad(call):
    pg.run_gad(_sheared(call), "stripe-x", max_steps=3)


def _field_evolution(call):
    pg.evolve(_sheared(call), "stripe-x", 0.1, samples=2)


def _ode_evolution(call):
    """The same each time, since a stiffer ring needs more memory of itself."""

    def ring(x):
        return 1.5 * (np.roll(x, 1) - 2 * x + np.roll(x, -1)) + x - x**3

    pg.evolve(pg.ODE(ring), np.sin(np.arange(1000.0)), 5.0, samples=2)


CASES = {
    "find_saddle, 320²": _search,
    "run_gad, 320²": _gad,
    "evolve, 320²": _field_evolution,
    "evolve, an ODE of 1,000": _ode_evolution,
}


def memory():
    """Resident memory over 50 calls with two threads: the last ten over the second ten."""
    for name in CASES:
        lines = process("-m", "benchmarks.memory", name, PHASEGAD_THREADS="2")[2]
        megabytes = [float(line) for line in lines]
        early, late = map(statistics.median, (megabytes[WINDOW : 2 * WINDOW], megabytes[-WINDOW:]))
        report(f"{name}: {early:.0f} MB, then {late:.0f} MB", late / early, "×", at_most=1.05)


if __name__ == "__main__":
    for call in range(CALLS):
        CASES[sys.argv[1]](call)
        print(psutil.Process().memory_info().rss / 2**20, flush=True)

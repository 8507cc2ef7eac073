"""The action of nucleation in a channel against the shear rate."""

import time

import numpy as np

import phasegad as pg
from benchmarks.measure import report

# By γ: the barrier and the action, from phasegad 0.2.0 and a separate polynomial path.
EXPECTED = {0: (1.42935, 2.8587), 0.1: (1.516736, 3.2523)}


def path_sweep():
    """Cahn-Hilliard in Couette flow at 64²: saddles and paths for twelve values of γ up to 0.11."""
    channel = pg.Grid(64, 64, length=32, walls="y")
    model = pg.CahnHilliard(channel, kappa=1, mean=-0.75, flow="couette", symmetry="-x, -y")
    gammas, sweeps = np.arange(12) / 100, []
    for workers in (1, 2):
        started = time.perf_counter()
        sweeps.append(pg.sweep_paths(model, "gamma", gammas, "minus", "nucleus", workers=workers))
        report(f"workers = {workers}", time.perf_counter() - started, "s")
    paths, shared = sweeps
    assert paths.converged
    report("  greatest difference of their actions", abs(paths.actions - shared.actions).max())
    for gamma, (barrier, action) in EXPECTED.items():
        path = paths[gammas.tolist().index(gamma)]
        report(f"γ = {gamma}: error of the action", abs(path.action / action - 1), at_most=2e-4)
        report("  of the barrier", abs(path.barrier / barrier - 1), at_most=2e-4)

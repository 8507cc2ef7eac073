"""The cost of walls that hold the field firmly, beside that of a soft one."""

from functools import partial

import phasegad as pg
from benchmarks.measure import best_of, report

SOFT, FIRM = 0.05, (0.5, 10, 1e4)
TASKS = {
    "stable state": lambda model: pg.find_saddle(model, "minus", index=0).converged,
    "nucleus": lambda model: pg.find_saddle(model, "nucleus").converged,
    "evolve": lambda model: pg.evolve(model, "droplet", 10, samples=11).complete,
}


def _solve(task, strength):
    model = pg.AllenCahn(
        pg.Grid(64, 48, walls="y"),
        0.002,
        flow="none",
        potential="(1 - phi^2)^2/4 - 0.15*phi",
        wall_energy=f"{strength}*phi^2",
    )
    assert task(model)


def walls():
    """Allen-Cahn in a 64 x 48 channel with the wall energy c φ², for c from 0.05 to 1e4."""
    for name, task in TASKS.items():
        soft, *firm = best_of(3, *(partial(_solve, task, c) for c in (SOFT, *FIRM)))
        report(f"{name}, c = {SOFT:g}", 1000 * soft, "ms")
        for strength, seconds in zip(FIRM, firm, strict=True):
            report(f"  times as long at c = {strength:g}", seconds / soft, at_most=3)

"""The cost of Stokes flow and of fixed values on walls, beside that of a model without them."""

from functools import partial

import phasegad as pg
from benchmarks.measure import best_of, report

DROPLET = "tanh((0.27 - sqrt((x - 0.5)^2 + (y - 0.5)^2))/0.09)"
SQUARE, CHANNEL = pg.Grid(128, 128), pg.Grid(64, 48, walls="y")
# For each search its model, its start, its index, and the viscosities to try.
STOKES_SEARCHES = {
    "twisted saddle": (partial(pg.AllenCahn, SQUARE, 0.01, gamma=0.035), "stripe-x", 1, (1, 0.01)),
    "stripe in a channel": (
        partial(pg.AllenCahn, CHANNEL, 0.008, flow="couette", gamma=0.05),
        "stripe-x",
        1,
        (0.3, 0.01),
    ),
    "droplet in a channel": (
        partial(
            pg.CahnHilliard,
            CHANNEL,
            0.004,
            -0.5,
            flow="couette",
            gamma=5.0,
            wall_energy="0.02*(phi - phi^3/3)",
        ),
        DROPLET,
        0,
        (0.1, 0.002),
    ),
}


def _search(make, start, index, **options):
    assert pg.find_saddle(make(**options), start, index).converged


def viscosity():
    """Searches with Stokes flow, on 128 x 128 points and in a 64 x 48 channel."""
    for name, (*search, viscosities) in STOKES_SEARCHES.items():
        tasks = (partial(_search, *search, viscosity=each) for each in (None, *viscosities))
        without, *others = best_of(5, *tasks)
        report(f"{name}, no viscosity", 1000 * without, "ms")
        for each, seconds in zip(viscosities, others, strict=True):
            report(f"  times as long at viscosity {each:g}", seconds / without, at_most=5)


def fixed_walls():
    """Searches in a 64 x 48 channel in Couette flow, between fixed walls and between free ones."""
    tilted = "(1 - phi^2)^2/4 - 0.15*phi"
    make = partial(pg.AllenCahn, CHANNEL, 0.004, flow="couette", gamma=0.05, potential=tilted)
    for start, index in (("nucleus", 1), ("droplet", 1), ("minus", 0)):
        tasks = (partial(_search, make, start, index, wall_value=each) for each in (None, -1))
        free, fixed = best_of(5, *tasks)
        report(f"index {index} from {start}, free walls", 1000 * free, "ms")
        report("  times as long between fixed walls", fixed / free, at_most=1.5)

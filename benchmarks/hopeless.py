"""How soon a search gives up where there is no saddle: in the gap of the cellular flow.

The baseline is the same search with its two rules for repetition switched off, so that it runs
until `max_steps`. Each time is the best of three.
"""

import math
from functools import partial
from unittest.mock import patch

import phasegad as pg
from benchmarks.measure import best_of, report

CASES = ((0.065, "stripe-x"), (0.065, "cross"), (0.07, "stripe-x"), (0.07, "cross"))


def _search(gamma, start):
    model = pg.AllenCahn(pg.Grid(128, 128), flow="cellular", gamma=gamma)
    assert pg.find_saddle(model, start).ending == "wrong-index"


@patch("phasegad.search.search.CIRCLING_STEPS", math.inf)
@patch("phasegad.search.effort.REPEATED_CLIMBS", math.inf)
def _search_to_the_last_step(gamma, start):
    _search(gamma, start)


def hopeless():
    """Searches in the cellular gap on 128², against the same searches run to their last step."""
    for gamma, start in CASES:
        tasks = (partial(each, gamma, start) for each in (_search, _search_to_the_last_step))
        soon, late = best_of(3, *tasks)
        report(f"γ = {gamma}, from {start}: gives up after", soon, "s")
        report("  share of the time to the last step", soon / late, at_most=0.2)

"""The regimes of the census. Importing a module registers those in it."""

from benchmarks.census.regimes import (
    branches,
    couplings,
    dynamics,
    fields,
    forced,
    odes,
    searches,
    transitions,
)

__all__ = [
    "branches",
    "couplings",
    "dynamics",
    "fields",
    "forced",
    "odes",
    "searches",
    "transitions",
]

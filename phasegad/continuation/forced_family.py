"""Curves of the orbits of a system that is forced periodically.

The equations are those of `orbit_family.py`. Shooting gives a forced orbit the period of the
forcing, so that period follows a parameter such as the frequency. The size of a forced orbit says
nothing about its curve: where the forcing vanishes it is a steady state, and the curve goes on.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from phasegad.continuation.branch import Entry
from phasegad.continuation.chart import Node
from phasegad.continuation.family import EndTest, Family
from phasegad.continuation.orbit_family import OrbitFamily
from phasegad.results.saddle import Solution


@dataclass(frozen=True)
class ForcedFamily(OrbitFamily):
    """Branches of forced orbits, which end neither at Hopf points nor at infinite periods."""

    def __post_init__(self) -> None:
        # This refuses a period that suits only the ends, as 2π suits ω = 1 and ω = 2.
        low, high = self.bounds
        self.full.system.with_parameters(**{self.names[-1]: low + (high - low) / math.e})

    def end_test(self, node: Node, entries: Sequence[Entry]) -> EndTest:
        return lambda node, entries: None

    def step_limit(self, node: Node) -> float:
        return math.inf

    def is_same(self, first: Solution, second: Solution, by_symmetry: bool) -> bool:
        """Whether two orbits are one at t = 0. An image `by_symmetry` may be shifted in time."""
        if by_symmetry:
            return super().is_same(first, second, by_symmetry)
        return Family.is_same(self, first, second, by_symmetry)

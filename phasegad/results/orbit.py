"""A periodic orbit."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from phasegad.core.arrays import Array
from phasegad.core.record import Record, Row, Variable
from phasegad.results.records import record_of
from phasegad.results.saddle import Solution
from phasegad.systems.base import System


@dataclass(frozen=True, eq=False, repr=False)
class Orbit(Solution):
    """`states` are evenly spaced over one `period`, from `state` on. Trust it if `converged`.

    `exponents` are the Floquet exponents from the right, with the zeros of the flow itself and of
    translations; `index` counts the unstable ones. `energy` is the mean over a period. A pattern
    that travels is given in the frame that moves with its mean `velocity`. `residual` is the rms by
    which the dynamics, from each state, misses the next.
    """

    period: float = field(default=np.nan, kw_only=True)
    states: Array = field(kw_only=True)

    @property
    def exponents(self) -> Array:
        return self.eigenvalues

    @property
    def multipliers(self) -> Array:
        return np.exp(self.exponents * self.period)

    @property
    def times(self) -> Array:
        return np.arange(len(self.states)) * self.period / len(self.states)

    def row(self) -> Row:
        return super().row() | period_row(self.period)

    def to_record(self) -> Record:
        dims = ("phase", *self.system.layout()[1])
        states = {"orbit_states": Variable(dims, self.states, "state along the orbit")}
        return record_of("orbit", self.system, self.settings, self.row() | states | phases(self))

    @classmethod
    def from_values(
        cls, system: System, values: Mapping[str, Any], settings: Mapping[str, Any]
    ) -> Self:
        own: dict[str, Any] = {
            "period": float(values["period"]),
            "states": np.array(values["orbit_states"]),
        }
        return cls(system, **cls._shared_values(system, values, settings), **own)


def period_row(period: float) -> Row:
    return {"period": Variable((), period, "period, NaN for a steady state")}


def phases(orbit: Orbit) -> Row:
    count = len(orbit.states)
    return {"phase": Variable(("phase",), np.arange(count) / count, "time over the period")}

"""States at a series of times."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from operator import itemgetter
from typing import Any, Self

import numpy as np

from phasegad.core.arrays import Array
from phasegad.core.record import Record, Result, Row, Variable, mapped
from phasegad.core.values import freeze_fields
from phasegad.results.ending import Ending
from phasegad.results.records import record_of
from phasegad.systems.base import Discretisation, State, System

# How the status of a trajectory begins that cannot be followed to its end.
BLEW_UP = "The solution blew up, or became NaN"
_MEANINGS = {
    "time": "time along the trajectory",
    "trajectory": "state along the trajectory",
    "trajectory_residual": "rms of the drift",
    "trajectory_energy": "free energy",
}


@dataclass(frozen=True, eq=False, repr=False)
class Trajectory(Result):
    """`states` at the `times`. It is `complete` if it ran to its end; `status` says if not.

    The GAD's have `directions`, and Hamilton's flow has its momenta there. Those of `evolve` have
    none, but have `energies`. If they went to a checkpoint, `states` reads each from its file.
    """

    system: System
    times: Array
    states: Any
    directions: Array | None
    residuals: Array
    energies: Array | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)
    status: str = ""
    complete: bool = True
    ending: Ending = field(default=Ending.COMPLETE, kw_only=True)
    warning: str = field(default="", kw_only=True)
    """The part of `status` that says that the grid is too coarse, if it is."""

    def __post_init__(self) -> None:
        freeze_fields(self)

    def __repr__(self) -> str:
        remark = "" if self.complete else f": {self.status}"
        return f"Trajectory({len(self.times)} states, to t = {self.times[-1]:.4g}{remark})"

    def variables(self) -> Row:
        columns = _row(self.system, self.times, self.states, self.residuals)
        variables = {k: each._replace(dims=("time", *each.dims)) for k, each in columns.items()}
        direction = Variable(variables["trajectory"].dims, self.directions, "direction or momentum")
        return variables | {"trajectory_direction": direction}

    def to_record(self) -> Record:
        if self.energies is None:
            record = record_of("trajectory", self.system, {}, self.variables())
            record.attributes.update(
                {} if self.complete else {"complete": 0, "outcome": self.status}
            )
            return record
        columns = (self.times, self.states, self.residuals, self.energies)
        count = len(self.times)
        rows = mapped(lambda i: _row(self.system, *(each[i] for each in columns)), range(count))
        record = record_of("trajectory", self.system, self.settings, {}, rows, {"time": count})
        record.attributes.update(complete=int(self.complete), outcome=self.status)
        return record

    @classmethod
    def from_values(cls, system: System, values: Mapping[str, Any], **more: Any) -> Self:
        """`more` may be the settings, the status and whether it is complete."""
        times, states, residuals = itemgetter("time", "trajectory", "trajectory_residual")(values)
        directions, energies = values.get("trajectory_direction"), values.get("trajectory_energy")
        return cls(system, times, states, directions, residuals, energies, **more)

    @classmethod
    def of_frames(
        cls,
        system: System,
        frames: Sequence[Mapping[str, Any]],
        settings: Mapping[str, Any],
        status: str,
        complete: bool,
        is_lazy: bool = False,
    ) -> Self:
        columns = {name: mapped(itemgetter(name), frames) for name in _MEANINGS}
        values = {
            k: v if is_lazy and k == "trajectory" else np.array([*v]) for k, v in columns.items()
        }
        return cls.from_values(system, values, settings=settings, status=status, complete=complete)


def frame(full: Discretisation, time: float, state: State) -> Row:
    """What a file holds for one moment. The `state` may be on any coarsening of `full`."""
    values = full.decode(state.vector_on(full))
    residual, energy = state.linearize().residual, state.discretisation.energy(state.x)
    return _row(full.system, time, values, residual, energy)


def _row(system: System, *data: Any) -> Row:
    dims = system.layout()[1]
    return {
        name: Variable(dims if name == "trajectory" else (), value, meaning)
        for (name, meaning), value in zip(_MEANINGS.items(), data, strict=False)
    }

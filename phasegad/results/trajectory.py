"""States at a series of times."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from operator import itemgetter
from typing import Any, Self

import numpy as np

from phasegad.core.arrays import Array
from phasegad.core.record import Record, Row, mapped
from phasegad.results.ending import Ending
from phasegad.results.records import record_of
from phasegad.results.variables import Stored, SystemResult, Values, as_variables
from phasegad.systems.base import Discretisation, State, System

# The variables of which a checkpoint of `evolve` gets one value with each frame.
_IN_FRAME = (
    Stored("times", "time along the trajectory", ("time",), "time"),
    Stored("states", "state along the trajectory", ("time", ...), "trajectory", induces_flow=True),
    Stored("residuals", "rms of the drift", ("time",), "trajectory_residual"),
    Stored("energies", "free energy", ("time",), "trajectory_energy", is_optional=True),
)
_DIRECTIONS = Stored(
    "directions", "direction or momentum", ("time", ...), "trajectory_direction", is_optional=True
)


@dataclass(frozen=True, eq=False, repr=False)
class Trajectory(SystemResult):
    """The states of a system at a series of times.

    Attributes
    ----------
    times, states, residuals : ndarray
        The times, and at each the state and the root mean square of its drift. If the states went
        to a checkpoint, `states` is a sequence that reads each from the file.
    directions : ndarray or None
        The directions of the GAD, or the momenta of Hamilton's flow. None for `evolve`.
    energies : ndarray or None
        The free energy at each time, for `evolve`.
    complete : bool
        Whether the run reached its last time.
    ending, status : str
        Why the run stopped: as a fixed word such as "blew-up", and in a sentence.
    warning : str
        The part of `status` that says that the grid is too coarse, or "".

    Examples
    --------
    >>> import phasegad as pg
    >>> decay = pg.evolve(pg.ODE({"x": "-x"}), [1], duration=2, samples=3)
    >>> decay.times.tolist(), decay.states[:, 0].round(3).tolist()
    ([0.0, 1.0, 2.0], [1.0, 0.368, 0.135])
    >>> decay.ending
    'complete'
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

    VARIABLES = (*_IN_FRAME, _DIRECTIONS)

    def __repr__(self) -> str:
        remark = "" if self.complete else f": {self.status}"
        return f"Trajectory({len(self.times)} states, to t = {self.times[-1]:.4g}{remark})"

    def to_record(self) -> Record:
        has_frames = self.energies is not None  # as `evolve` writes them, one by one
        if has_frames:
            columns = [getattr(self, each.attribute) for each in _IN_FRAME]
            count = len(self.times)
            rows = mapped(lambda i: _row(self.system, *(each[i] for each in columns)), range(count))
            record = record_of("trajectory", self.system, self.settings, {}, rows, {"time": count})
        else:
            record = record_of("trajectory", self.system, {}, self.variables())
        if has_frames or not self.complete:
            record.attributes.update(complete=int(self.complete), outcome=self.status)
        if self.warning:
            record.attributes["warning"] = self.warning
        record.attributes["ending"] = str(self.ending)
        return record

    @classmethod
    def of_frames(
        cls,
        system: System,
        frames: Sequence[Values],
        settings: Values,
        status: str,
        complete: bool,
        is_lazy: bool = False,
        **known: Any,
    ) -> Self:
        """The trajectory of these frames. `known` may give its `ending` and its `warning`."""
        columns: dict[str, Any] = {}
        for stored in _IN_FRAME:
            column = mapped(itemgetter(stored.name), frames)
            is_kept_lazy = is_lazy and stored.attribute == "states"
            columns[stored.attribute] = column if is_kept_lazy else np.array([*column])
        known.setdefault("ending", Ending.COMPLETE if complete else Ending.INTERRUPTED)
        known |= {"settings": settings, "status": status, "complete": complete}
        return cls(system, directions=None, **columns, **known)


def frame(full: Discretisation, time: float, state: State) -> Row:
    """The variables for one moment. The point may be on any discretisation of `system`."""
    values = full.decode(state.vector_on(full))
    residual, energy = state.linearize().residual, state.discretisation.energy(state.x)
    return _row(full.system, time, values, residual, energy)


def _row(system: System, *data: Any) -> Row:
    variables = as_variables(system, dict(zip(_IN_FRAME, data, strict=True)))
    return {name: each._replace(dims=each.dims[1:]) for name, each in variables.items()}

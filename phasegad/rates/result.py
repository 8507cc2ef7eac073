"""A transition rate."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from phasegad.core.record import Record, Row
from phasegad.results.ending import Ending
from phasegad.results.records import record_of
from phasegad.results.trajectory import Trajectory
from phasegad.results.variables import ENDING, STATUS, Stored, SystemResult, Values, as_variables
from phasegad.systems.base import System

# A file holds all the trajectories end to end, along `moment`. These are their attributes.
_REACTIVE = (
    Stored("times", "time since it left the basin", ("moment",), "reactive_time"),
    Stored("states", "its state", ("moment", ...), "reactive_state"),
    Stored("residuals", "rms of the drift", ("moment",), "reactive_residual"),
)
_NUMBER = Stored("reactive_number", "which transition", ("moment",))


@dataclass(frozen=True, eq=False, repr=False)
class Rate(SystemResult):
    """The transitions per unit time in the whole system: one over the mean waiting time.

    Attributes
    ----------
    rate, log_rate : float
        The rate, and its natural logarithm, which does not underflow.
    relative_error : float
        One standard error of the sampling, over the rate.
    step_bias : float
        The estimated relative error that the time step adds.
    converged : bool
        Whether the requested error was reached.
    ending, status : str
        Why the computation stopped: as a fixed word such as "step-limit", and in a sentence.
    trajectories : sequence of Trajectory
        A few transitions, each at the moments when it passed a level of the splitting.

    Examples
    --------
    >>> import phasegad as pg
    >>> model = pg.AllenCahn(pg.Grid(16), kappa=0.1)
    >>> rate = pg.transition_rate(model, "-1", "1", temperature=0.01, method="kramers")
    >>> rate.converged, rate.rate < 1e-9
    (True, True)
    """

    system: System
    log_rate: float
    relative_error: float
    step_bias: float
    converged: bool
    status: str
    settings: Mapping[str, Any]
    trajectories: Sequence[Trajectory] = ()
    ending: Ending = field(default=Ending.NOT_FOUND, kw_only=True)

    VARIABLES = (
        Stored("rate", "transitions per unit time"),
        Stored("log_rate", "natural logarithm of the rate"),
        Stored("relative_error", "standard error of the sampling, over the rate"),
        Stored("step_bias", "estimated relative error from the time step"),
        Stored("converged", "the requested error was reached"),
        STATUS,
        ENDING,
    )

    def __repr__(self) -> str:
        return f"Rate({self.status})"

    @property
    def rate(self) -> float:
        """The rate itself, which may underflow or overflow where `log_rate` does not."""
        with np.errstate(over="ignore"):
            return float(np.exp(self.log_rate))

    def to_record(self) -> Record:
        return record_of("rate", self.system, self.settings, self.variables() | self._reactive())

    @classmethod
    def from_values(cls, system: System, values: Values, settings: Values, **known: Any) -> Self:
        numbers, trajectories = values.get(_NUMBER.attribute, np.empty(0, int)), []
        for number in np.unique(numbers):
            columns = {each.attribute: values[each.name][numbers == number] for each in _REACTIVE}
            trajectories.append(Trajectory(system, directions=None, **columns))
        known["trajectories"] = tuple(trajectories)
        return super().from_values(system, values, settings, **known)

    def _reactive(self) -> Row:
        if not self.trajectories:
            return {}
        lengths = [len(each.times) for each in self.trajectories]
        contents = {_NUMBER: np.repeat(np.arange(len(lengths), dtype=np.int32), lengths)}
        for stored in _REACTIVE:
            parts = [getattr(each, stored.attribute) for each in self.trajectories]
            contents[stored] = np.concatenate(parts)
        return as_variables(self.system, contents)

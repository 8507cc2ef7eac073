"""A transition rate."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from phasegad.core.record import Record, Result, Row, Variable
from phasegad.core.values import freeze_fields
from phasegad.results.ending import Ending
from phasegad.results.records import record_of
from phasegad.results.trajectory import Trajectory
from phasegad.systems.base import System

_MEANINGS = {
    "log_rate": "natural logarithm of the rate",
    "relative_error": "standard error of the sampling, over the rate",
    "step_bias": "estimated relative error from the time step",
    "converged": "the requested error was reached",
    "status": "what was found",
}


@dataclass(frozen=True, eq=False, repr=False)
class Rate(Result):
    """Transitions per unit time in the whole system: one over the mean waiting time.

    `relative_error` is one standard error of the sampling, and `step_bias` estimates what the time
    step adds. `trajectories` are a few transitions, each at the moments when it passed a level.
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

    def __post_init__(self) -> None:
        freeze_fields(self)

    def __repr__(self) -> str:
        return f"Rate({self.status})"

    @property
    def rate(self) -> float:
        """It may underflow to zero, or overflow, where `log_rate` does not."""
        with np.errstate(over="ignore"):
            return float(np.exp(self.log_rate))

    def to_record(self) -> Record:
        variables = {k: Variable((), getattr(self, k), meaning) for k, meaning in _MEANINGS.items()}
        variables["rate"] = Variable((), self.rate, "transitions per unit time")
        return record_of("rate", self.system, self.settings, variables | self._reactive())

    @classmethod
    def from_values(
        cls, system: System, values: Mapping[str, Any], settings: Mapping[str, Any]
    ) -> Self:
        numbers = values.get("reactive_number", np.empty(0, int))
        columns = [values.get(f"reactive_{name}") for name in ("time", "state", "residual")]
        trajectories = []
        for number in np.unique(numbers):
            times, states, residuals = (np.asarray(each)[numbers == number] for each in columns)
            trajectories.append(Trajectory(system, times, states, None, residuals))
        log_rate, error, bias, converged, status = (np.asarray(values[k]).item() for k in _MEANINGS)
        return cls(
            system,
            log_rate,
            error,
            bias,
            bool(converged),
            status,
            dict(settings),
            tuple(trajectories),
        )

    def _reactive(self) -> Row:
        """All trajectories in a row, along `moment`."""
        if not self.trajectories:
            return {}
        numbers = np.repeat(
            range(len(self.trajectories)), [len(t.times) for t in self.trajectories]
        )
        times, states, residuals = (
            np.concatenate([getattr(each, name) for each in self.trajectories])
            for name in ("times", "states", "residuals")
        )
        return {
            "reactive_number": Variable(("moment",), numbers.astype(np.int32), "which transition"),
            "reactive_time": Variable(("moment",), times, "time since it left the basin"),
            "reactive_state": Variable(("moment", *self.system.layout()[1]), states, "its state"),
            "reactive_residual": Variable(("moment",), residuals, "rms of the drift"),
        }

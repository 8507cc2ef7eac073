"""The result of a search."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from phasegad.core.arrays import Array
from phasegad.core.record import (
    Record,
    Result,
    Row,
    Variable,
    padded,
)
from phasegad.core.values import freeze_fields
from phasegad.results.ending import Ending
from phasegad.results.records import record_of
from phasegad.results.stored import StoredSystem
from phasegad.results.trajectory import Trajectory
from phasegad.systems.base import System


@dataclass(frozen=True, eq=False, repr=False)
class Solution(Result):
    """What a `Saddle` and an `Orbit` share."""

    system: System
    state: Array
    direction: Array
    energy: float
    residual: float
    index: int
    marginal: int
    eigenvalues: Array
    eigenvalue_errors: Array
    velocity: Array
    converged: bool
    status: str
    settings: Mapping[str, Any] = field(default_factory=dict)
    standard_error: Array | None = None
    trajectory: Trajectory | None = None
    barrier: float = np.nan
    ending: Ending = field(default=Ending.NOT_FOUND, kw_only=True)
    warning: str = field(default="", kw_only=True)
    """The part of `status` that says that the grid is too coarse, if it is."""

    def __post_init__(self) -> None:
        freeze_fields(self)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.system!r}: {self.status})"

    def row(self) -> Row:
        """The variables that a file holds for each saddle."""
        name, dims, _ = self.system.layout()
        real, imag, errors = (
            Variable(("mode",), padded(values, max(1, len(values))), meaning)
            for values, meaning in (
                (self.eigenvalues.real, "real part of a rightmost eigenvalue"),
                (self.eigenvalues.imag, "imaginary part of a rightmost eigenvalue"),
                (self.eigenvalue_errors, "error of the eigenvalue, 0 for a translation"),
            )
        )
        return {
            name: Variable(dims, self.state, "order parameter" if name == "phi" else "state"),
            "direction": Variable(dims, self.direction, "leading eigenvector, real part"),
            "energy": Variable((), self.energy, "free energy"),
            "barrier": Variable((), self.barrier, "free energy above the metastable state"),
            "residual": Variable((), self.residual, "rms of the drift"),
            "saddle_index": Variable((), np.int32(self.index), "number of unstable eigenvalues"),
            "marginal": Variable((), np.int32(self.marginal), "eigenvalues of undecided sign"),
            "eigenvalue_real": real,
            "eigenvalue_imag": imag,
            "eigenvalue_error": errors,
            "velocity": Variable(("axis",), self.velocity, "velocity of the pattern along x, y, z"),
            "converged": Variable((), self.converged, "steady, and of the requested index"),
            "status": Variable((), self.status, "what was found"),
        }

    @classmethod
    def _shared_values(
        cls, system: System, values: Mapping[str, Any], settings: Mapping[str, Any]
    ) -> dict[str, Any]:
        eigenvalues = values["eigenvalue_real"] + 1j * values["eigenvalue_imag"]
        known = ~np.isnan(eigenvalues)
        return {
            "state": np.array(values[system.layout()[0]]),
            "direction": np.array(values["direction"]),
            "energy": float(values["energy"]),
            "barrier": _barrier(system, values),
            "residual": float(values["residual"]),
            "index": int(values["saddle_index"]),
            "marginal": int(values["marginal"]),
            "eigenvalues": eigenvalues[known],
            "eigenvalue_errors": values["eigenvalue_error"][known],
            "velocity": np.array(values["velocity"]),
            "converged": bool(values["converged"]),
            "status": str(values["status"]),
            "settings": dict(settings),
            "standard_error": values.get("standard_error"),
            "trajectory": Trajectory.from_values(system, values)
            if "trajectory" in values
            else None,
        }


@dataclass(frozen=True, eq=False, repr=False)
class Saddle(Solution):
    """Where a search ended. Trust it if it is `converged`; if not, `status` says why.

    `index` counts the eigenvalues whose real part is positive by more than its error, and is −1
    if no steady state was reached. `marginal` counts those whose sign the error leaves open.
    `eigenvalues` are the rightmost of Db; they include the exact zeros that translations give,
    which neither number counts. For a pattern that travels with `velocity`, the `residual` and
    the eigenvalues are those in the moving frame. `direction` is the leading eigenvector.
    `barrier` is the energy above the metastable state, and NaN if there is none.
    """

    def to_record(self) -> Record:
        variables = self.row() | (self.trajectory.variables() if self.trajectory else {})
        if self.standard_error is not None:
            meaning = "standard error of the state"
            variables["standard_error"] = Variable(("component",), self.standard_error, meaning)
        return record_of("saddle", self.system, self.settings, variables)

    @classmethod
    def from_values(
        cls, system: System, values: Mapping[str, Any], settings: Mapping[str, Any]
    ) -> Self:
        return cls(system, **cls._shared_values(system, values, settings))


def _barrier(system: System, values: Mapping[str, Any]) -> float:
    """A file of format 1 holds none, and in a series a parameter of that name takes its place."""
    if "barrier" in values and values["barrier"] != system.parameters.get("barrier"):
        return float(values["barrier"])
    if values["saddle_index"] < 0 or isinstance(system, StoredSystem) or np.isnan(values["energy"]):
        return np.nan
    state = values[system.layout()[0]]
    full = system.discretise(state)
    return float(values["energy"]) - full.metastable_energy(full.vector_of(state))


def spoken(eigenvalues: Iterable[complex], most: int = 6) -> str:
    """Eigenvalues as one would write them: 0.475, 0.0057 ± 0.133i."""
    words = [
        f"{value.real:.3g} ± {value.imag:.3g}i" if value.imag else f"{value.real:.3g}"
        for value in eigenvalues
        if value.imag >= 0
    ]
    return ", ".join(words[:most] + ["..."] * (len(words) > most))

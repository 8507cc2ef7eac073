"""The result of a search."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import numpy as np

from phasegad.core.arrays import Array
from phasegad.core.record import STATE, Record, Row, padded
from phasegad.results.ending import Ending
from phasegad.results.records import record_of
from phasegad.results.stored import StoredSystem
from phasegad.results.trajectory import Trajectory
from phasegad.results.variables import ENDING, STATUS, Stored, SystemResult, Values
from phasegad.systems.base import System

WARNING = Stored("warning", "what the status says about a grid that is too coarse")


@dataclass(frozen=True, eq=False, repr=False)
class Solution(SystemResult):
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

    VARIABLES: ClassVar[tuple[Stored, ...]] = (
        Stored("state", "state", (...,), STATE, induces_flow=True),
        Stored("direction", "leading eigenvector, real part", (...,)),
        Stored("energy", "free energy"),
        Stored("barrier", "free energy above the metastable state"),
        Stored("residual", "rms of the drift"),
        Stored("index", "number of unstable eigenvalues", name="saddle_index"),
        Stored("marginal", "eigenvalues of undecided sign"),
        Stored("_real_parts", "real part of a rightmost eigenvalue", ("mode",), "eigenvalue_real"),
        Stored(
            "_imag_parts", "imaginary part of a rightmost eigenvalue", ("mode",), "eigenvalue_imag"
        ),
        Stored(
            "_errors", "error of the eigenvalue, 0 for a translation", ("mode",), "eigenvalue_error"
        ),
        Stored("velocity", "velocity of the pattern along x, y, z", ("axis",)),
        Stored("standard_error", "standard error of the state", ("component",), is_optional=True),
        Stored("converged", "steady, and of the requested index"),
        STATUS,
        ENDING,
        WARNING,
    )

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.system!r}: {self.status})"

    @property
    def _real_parts(self) -> Array:
        return _not_empty(self.eigenvalues.real)

    @property
    def _imag_parts(self) -> Array:
        return _not_empty(self.eigenvalues.imag)

    @property
    def _errors(self) -> Array:
        return _not_empty(self.eigenvalue_errors)

    def variables(self) -> Row:
        variables = super().variables()
        if self.system.layout()[0] == "phi":
            variables["phi"] = variables["phi"]._replace(long_name="order parameter")
        return variables

    def row(self) -> Row:
        """The variables that a sweep, a branch or a landscape holds for each of its points."""
        return self.variables()

    @classmethod
    def from_values(cls, system: System, values: Values, settings: Values, **known: Any) -> Self:
        eigenvalues = values["eigenvalue_real"] + 1j * values["eigenvalue_imag"]
        is_listed = ~np.isnan(eigenvalues)  # the rest is padding
        known |= {
            "eigenvalues": eigenvalues[is_listed],
            "eigenvalue_errors": values["eigenvalue_error"][is_listed],
            "barrier": _barrier(system, values),
        }
        if "trajectory" in values:
            known["trajectory"] = Trajectory.from_values(system, values, {})
        return super().from_values(system, values, settings, **known)


@dataclass(frozen=True, eq=False, repr=False)
class Saddle(Solution):
    """The state at which a search ended. Trust it if it is `converged`.

    Attributes
    ----------
    system : System
        The model, with the parameters at which the state was found.
    state, direction : ndarray
        The state, and the real part of its leading eigenvector.
    converged : bool
        Whether the state is steady, and has the index that was asked for.
    ending, status : str
        Why the search stopped: as a fixed word such as "wrong-index", and in a sentence.
    warning : str
        The part of `status` that says that the grid is too coarse, or "".
    index : int
        How many eigenvalues have a real part that is positive by more than its error. It is −1 if
        no steady state was reached.
    marginal : int
        How many eigenvalues have a sign that their error leaves open.
    eigenvalues, eigenvalue_errors : ndarray
        The rightmost eigenvalues of the Jacobian, and their errors. They include the exact zeros
        that translations give, which neither `index` nor `marginal` counts.
    energy, barrier : float
        The free energy, and its height above the metastable state. NaN if there is none.
    residual : float
        The root mean square of the drift.
    velocity : ndarray
        The velocity of a pattern that travels. The residual and the eigenvalues are then those in
        the moving frame.
    settings : mapping
        The options of the search.
    trajectory : Trajectory or None
        The course of the GAD, if it was recorded.
    standard_error : ndarray or None
        The sampling error of a state from the multiscale GAD.

    Examples
    --------
    >>> import phasegad as pg
    >>> saddle = pg.find_saddle(pg.ODE({"x": "x - x^3", "y": "-2*y"}), [0.3, 0.1])
    >>> saddle.converged, saddle.index
    (True, 1)
    >>> saddle.eigenvalues.real.round(6).tolist()
    [1.0, -2.0]
    """

    def to_record(self) -> Record:
        variables = self.variables() | (self.trajectory.variables() if self.trajectory else {})
        return record_of("saddle", self.system, self.settings, variables)


def _not_empty(values: Array) -> Array:
    """The values, or one NaN: netCDF would take a dimension of length 0 for an unlimited one."""
    return padded(values, max(1, len(values)))


def _barrier(system: System, values: Values) -> float:
    """The stored barrier. It is computed for format 1, or if a parameter has taken its name."""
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

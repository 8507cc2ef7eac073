"""`Branch` and `Curve`, the results of a continuation, and the entries that they consist of."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from phasegad.core.arrays import Array
from phasegad.core.record import Record, Row, Variable, mapped
from phasegad.results.ending import Ending
from phasegad.results.orbit import Orbit, period_row, phases
from phasegad.results.records import record_of
from phasegad.results.saddle import Saddle
from phasegad.results.series import Series, Values, varied
from phasegad.results.variables import variable_name
from phasegad.systems.base import System

UNEXPLAINED = "unexplained"


class Bifurcation(NamedTuple):
    """An event of some `kind`, such as "fold", "hopf" or "branch". It is `branch[point]`."""

    kind: str
    value: float
    point: int


class Entry(NamedTuple):
    """A point of a branch, with what is needed to go on from it."""

    saddle: Any
    """A `Saddle` or an `Orbit`."""
    branch: int
    step: float
    kind: str = ""
    """The kind of bifurcation at this point, if any."""
    ending: Ending | None = None
    """Why the curve ends here, or None if it goes on."""
    reason: str = ""
    """The same for people, as the predicate of a sentence."""

    def ended(self, ending: Ending, reason: str) -> Self:
        return self._replace(ending=ending, reason=reason)

    @property
    def failure(self) -> Ending | None:
        """The reason why a run with this entry is not complete, if there is one."""
        if self.ending not in (None, Ending.COMPLETE):
            return self.ending
        if self.kind == UNEXPLAINED:
            return Ending.UNEXPLAINED
        return None if self.saddle.converged else Ending.FAILED_POINTS

    def row(self, settings: Mapping[str, Any]) -> Row:
        values, names = self.saddle.system.parameters, varied(settings)
        steady = period_row(np.nan) if settings.get("orbits") else {}
        parameters = {name: Variable((), values[name], f"parameter {name}") for name in names}
        word = str(self.ending or "")
        own = {
            "branch": (np.int32(self.branch), "0 for the first branch, then switched ones"),
            "step": (self.step, "length of the next continuation step"),
            "point_kind": (self.kind, "kind of bifurcation at this point, if any"),
            "point_ending": (self.reason, "why the branch ends here, if it does"),
            _ending_name(self.saddle.system): (word, "why the branch ends here, as a word"),
        }
        variables = {name: Variable((), *each) for name, each in own.items()}
        return steady | self.saddle.row() | parameters | variables

    @classmethod
    def from_values(cls, system: System, row: Values, settings: Mapping[str, Any]) -> Self:
        here = system.with_parameters(**{name: float(row[name]) for name in varied(settings)})
        solution_type = Orbit if "orbit_states" in row else Saddle
        saddle = solution_type.from_values(here, row, {"tolerance": settings["tolerance"]})
        entry = cls(saddle, int(row["branch"]), float(row["step"]), str(row["point_kind"]))
        word = str(row[_ending_name(system)])
        return entry.ended(Ending(word), str(row["point_ending"])) if word else entry


@dataclass(frozen=True, eq=False, repr=False)
class Branch(Series):
    """Steady states or orbits in their order along a curve, with its bifurcations among them.

    `follow_branch` returns one. Index it, or iterate over it, to get each `Saddle` or `Orbit`. Side
    branches and branches of orbits come after the first branch.

    Attributes
    ----------
    values, energies, indices, periods : ndarray
        The parameter, the energy, the index and the period at each point.
    bifurcations : tuple
        The `kind`, `value` and `point` of each bifurcation that was located.
    branch_numbers : ndarray
        The curve to which each point belongs, from 0 for the first.
    complete : bool
        Whether every curve ran to its natural end, with every point and event accounted for.
    ending : str
        "complete", or a word for why it is not, such as "time-limit" or "no-step".
    status : str
        Sentences on how each curve ended.

    Examples
    --------
    >>> import phasegad as pg
    >>> system = pg.ODE({"x": "p - x"}, parameters={"p": 1})
    >>> branch = pg.follow_branch(pg.find_saddle(system, [1], index=0), "p", 2)
    >>> branch.ending, branch.status
    ('complete', 'Branch 0 left the interval at p = 2.')
    """

    _entries: Sequence[Entry]
    complete: bool
    _cut_short_by: Ending | None = None

    _file_kind: ClassVar[str] = "branch"

    @classmethod
    def of(
        cls,
        system: System,
        entries: Sequence[Entry],
        settings: Mapping[str, Any],
        complete: bool,
        ending: Ending | None = None,
    ) -> Self:
        """The result of these `entries`. An `ending` counts only if they cannot show it."""
        saddles = tuple(each.saddle for each in entries)
        cut_short_by = ending if ending in (Ending.TIME_LIMIT, Ending.EDITED) else None
        return cls(system, saddles, settings, tuple(entries), complete, cut_short_by)

    @property
    def ending(self) -> Ending:
        """How the run ended. Of several failures, this is the first."""
        if self._cut_short_by:
            return self._cut_short_by
        if not self._has_last_point:
            return Ending.INTERRUPTED
        failures = (each.failure for each in self._entries if each.failure)
        return next(failures, Ending.COMPLETE if self.complete else Ending.INTERRUPTED)

    @property
    def _has_last_point(self) -> bool:
        return bool(self._entries and self._entries[-1].ending)

    @property
    def parameter(self) -> str:
        return self.settings["parameter"]

    @property
    def values(self) -> Array:
        """The parameter at each point."""
        return np.array([saddle.system.parameters[self.parameter] for saddle in self])

    @property
    def periods(self) -> Array:
        """The period at each point, which is NaN at a steady state."""
        return np.array([getattr(each, "period", np.nan) for each in self])

    @property
    def branch_numbers(self) -> Array:
        return np.array([entry.branch for entry in self._entries], dtype=int)

    @property
    def bifurcations(self) -> tuple[Bifurcation, ...]:
        return bifurcations_of(self._entries, self.parameter)

    @property
    def status(self) -> str:
        endings = [f"{self._name_of(each)} {each.reason}." for each in self._entries if each.ending]
        endings += [
            f"At {self.parameter} = {value:.8g} (point {point}) the index or the direction changes "
            "in a way that could not be explained."
            for kind, value, point in self.bifurcations
            if kind == UNEXPLAINED
        ]
        endings += [
            f"Point {i}: {each.status}" for i, each in enumerate(self) if not each.converged
        ][:1]
        if self.ending is Ending.TIME_LIMIT:
            endings.append(
                "The time limit passed before the run was finished. "
                "Raise time_limit, or resume from a checkpoint."
            )
        elif not self._has_last_point:
            endings.append("The run was interrupted, or its file was cut.")
        return " ".join([*endings, self.system.subspace_note()]).strip()

    def _name_of(self, entry: Entry) -> str:
        return f"Branch {entry.branch}"

    def __repr__(self) -> str:
        found = ", ".join(f"{each.kind} at {each.value:.8g}" for each in self.bifurcations)
        name = type(self).__name__
        return f"{name}({len(self)} points in {self.parameter}: {found or 'no bifurcation'})"

    def to_record(self) -> Record:
        rows = mapped(lambda entry: entry.row(self.settings), self._entries)
        table = bifurcation_table(self.bifurcations) | orbit_table(self.system, self.saddles)
        record = record_of(
            self._file_kind, self.system, self.settings, table, rows, {"point": len(self)}
        )
        record.attributes.update(
            complete=int(self.complete), ending=str(self.ending), outcome=self.status
        )
        return record


@dataclass(frozen=True, eq=False, repr=False)
class Curve(Branch):
    """Bifurcations of one `kind` in the plane of two parameters.

    `follow_bifurcation` returns one. It has all the attributes of a `Branch`.

    Attributes
    ----------
    values, other_values : ndarray
        The values of the second `parameter`, and those of the branch's own, `other`.
    bifurcations : tuple
        The special points on the curve, such as cusps.

    Examples
    --------
    >>> import phasegad as pg
    >>> system = pg.ODE({"x": "p - q - x^2"}, parameters={"p": 1, "q": 0})
    >>> branch = pg.follow_branch(pg.find_saddle(system, [1], index=0), "p", -1, max_folds=1)
    >>> curve = pg.follow_bifurcation(branch, 0, "q", 1, max_points=3)
    >>> curve.kind, curve.parameter, curve.other
    ('fold', 'q', 'p')
    """

    _file_kind: ClassVar[str] = "curve"

    @property
    def kind(self) -> str:
        return self.settings["kind"]

    @property
    def other(self) -> str:
        return self.settings["other"]

    @property
    def other_values(self) -> Array:
        return np.array([saddle.system.parameters[self.other] for saddle in self])

    def _name_of(self, entry: Entry) -> str:
        return f"The {self.kind} curve"


def bifurcations_of(entries: Sequence[Entry], parameter: str) -> tuple[Bifurcation, ...]:
    return tuple(
        Bifurcation(entry.kind, entry.saddle.system.parameters[parameter], point)
        for point, entry in enumerate(entries)
        if entry.kind
    )


def bifurcation_table(bifurcations: Sequence[Bifurcation]) -> Row:
    columns = (
        ("kind", str, "kind of bifurcation"),
        ("value", float, "parameter at the bifurcation"),
        ("point", np.int32, "position of the bifurcation along point"),
    )
    return {
        f"bifurcation_{name}": Variable(
            ("bifurcation",),
            np.array([getattr(each, name) for each in bifurcations], dtype),
            meaning,
        )
        for name, dtype, meaning in columns
    }


def _ending_name(system: System) -> str:
    return variable_name(system, "branch_ending")


def orbit_table(system: System, solutions: Sequence[Any]) -> Row:
    """The states along those `solutions` that are orbits, which lie apart from a file's rows."""
    points = [i for i, each in enumerate(solutions) if isinstance(each, Orbit)]
    if not points:
        return {}
    states, dims = np.array([solutions[i].states for i in points]), system.layout()[1]
    return phases(solutions[points[0]]) | {
        "orbit_point": Variable(
            ("orbit",), np.array(points, np.int32), "position of the orbit along point"
        ),
        "orbit_states": Variable(("orbit", "phase", *dims), states, "state along the orbit"),
    }

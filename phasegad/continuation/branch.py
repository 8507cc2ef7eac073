"""The result of a continuation."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from phasegad.core.arrays import Array
from phasegad.core.record import Record, Row, Variable, mapped
from phasegad.results.orbit import Orbit, period_row, phases
from phasegad.results.records import record_of
from phasegad.results.saddle import Saddle
from phasegad.results.series import Series, Values, varied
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
    ending: str = ""

    def row(self, settings: Mapping[str, Any]) -> Row:
        values, names = self.saddle.system.parameters, varied(settings)
        steady = period_row(np.nan) if settings.get("orbits") else {}
        parameters = {name: Variable((), values[name], f"parameter {name}") for name in names}
        return (
            steady
            | self.saddle.row()
            | parameters
            | {
                "branch": Variable(
                    (), np.int32(self.branch), "0 for the first branch, then switched ones"
                ),
                "step": Variable((), self.step, "length of the next continuation step"),
                "point_kind": Variable((), self.kind, "kind of bifurcation at this point, if any"),
                "point_ending": Variable((), self.ending, "why the branch ends here, if it does"),
            }
        )

    @classmethod
    def from_values(cls, system: System, row: Values, settings: Mapping[str, Any]) -> Self:
        linearization = system.with_parameters(
            **{name: float(row[name]) for name in varied(settings)}
        )
        kind = Orbit if "orbit_states" in row else Saddle
        saddle = kind.from_values(linearization, row, {"tolerance": settings["tolerance"]})
        texts = (str(row[each]) for each in ("point_kind", "point_ending"))
        return cls(saddle, int(row["branch"]), float(row["step"]), *texts)


@dataclass(frozen=True, eq=False, repr=False)
class Branch(Series):
    """Steady states in their order along a curve, the located `bifurcations` among them.

    With switching, or of `Orbit`s, further curves follow, and `branch_numbers` tells them apart. It
    is `complete` if each ran to its natural end; `status` says what those were.
    """

    _entries: Sequence[Entry]
    complete: bool

    _file_kind: ClassVar[str] = "branch"

    @classmethod
    def of(
        cls, system: System, entries: Sequence[Entry], settings: Mapping[str, Any], complete: bool
    ) -> Self:
        return cls(
            system, tuple(each.saddle for each in entries), settings, tuple(entries), complete
        )

    @property
    def parameter(self) -> str:
        return self.settings["parameter"]

    @property
    def values(self) -> Array:
        """The parameter at each point."""
        return np.array([saddle.system.parameters[self.parameter] for saddle in self])

    @property
    def periods(self) -> Array:
        """NaN at a steady state."""
        return np.array([getattr(each, "period", np.nan) for each in self])

    @property
    def branch_numbers(self) -> Array:
        return np.array([entry.branch for entry in self._entries], dtype=int)

    @property
    def bifurcations(self) -> tuple[Bifurcation, ...]:
        return bifurcations_of(self._entries, self.parameter)

    @property
    def status(self) -> str:
        endings = [f"{self._name_of(each)} {each.ending}." for each in self._entries if each.ending]
        endings += [
            f"At {self.parameter} = {value:.8g} (point {point}) the index or the direction changes "
            "in a way that could not be explained."
            for kind, value, point in self.bifurcations
            if kind == UNEXPLAINED
        ]
        is_cut_short = not (self._entries and self._entries[-1].ending)
        endings += [
            f"Point {i}: {each.status}" for i, each in enumerate(self) if not each.converged
        ][:1]
        return " ".join(endings + ["The run was interrupted, or its file was cut."] * is_cut_short)

    def _name_of(self, entry: Entry) -> str:
        return f"Branch {entry.branch}"

    def __repr__(self) -> str:
        found = ", ".join(f"{each.kind} at {each.value:.8g}" for each in self.bifurcations)
        name = type(self).__name__
        return f"{name}({len(self)} points in {self.parameter}: {found or 'no bifurcation'})"

    def to_record(self) -> Record:
        rows = mapped(lambda entry: entry.row(self.settings), self._entries)
        table = bifurcation_table(self.bifurcations) | _orbit_table(self.system, self.saddles)
        record = record_of(
            self._file_kind, self.system, self.settings, table, rows, {"point": len(self)}
        )
        record.attributes.update(complete=int(self.complete), outcome=self.status)
        return record


@dataclass(frozen=True, eq=False, repr=False)
class Curve(Branch):
    """Bifurcations of one `kind` in the plane of two parameters.

    `values` are those of `parameter`, and `other_values` those of the branch's own, `other`.
    `bifurcations` are the special points on it.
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


def _orbit_table(system: System, solutions: Sequence[Any]) -> Row:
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

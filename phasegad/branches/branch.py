"""The result of a continuation."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from phasegad.core.arrays import Array
from phasegad.core.record import Record, Row, Variable, mapped
from phasegad.steady.saddle import Saddle, record_of
from phasegad.steady.series import Series, Values
from phasegad.systems.base import System


class Bifurcation(NamedTuple):
    """A "fold", a "hopf" point or a "branch" point, at `value`. It is `branch[point]`."""

    kind: str
    value: float
    point: int


class Entry(NamedTuple):
    """A point of a branch, with what is needed to go on from it."""

    saddle: Saddle
    branch: int
    step: float
    kind: str = ""
    ending: str = ""

    def row(self, parameter: str) -> Row:
        return self.saddle.row() | {
            parameter: Variable(
                (), self.saddle.system.parameters[parameter], f"parameter {parameter}"
            ),
            "branch": Variable(
                (), np.int32(self.branch), "0 for the first branch, then switched ones"
            ),
            "step": Variable((), self.step, "length of the next continuation step"),
            "point_kind": Variable((), self.kind, "kind of bifurcation at this point, if any"),
            "point_ending": Variable((), self.ending, "why the branch ends here, if it does"),
        }

    @classmethod
    def from_values(cls, system: System, row: Values, settings: Mapping[str, Any]) -> Self:
        name = settings["parameter"]
        at = system.with_parameters(**{name: float(row[name])})
        saddle = Saddle.from_values(at, row, {"tolerance": settings["tolerance"]})
        texts = (str(row[each]) for each in ("point_kind", "point_ending"))
        return cls(saddle, int(row["branch"]), float(row["step"]), *texts)


@dataclass(frozen=True, eq=False, repr=False)
class Branch(Series):
    """Steady states in their order along a curve, the located `bifurcations` among them.

    With switching, further curves follow, and `branch_numbers` tells them apart. It is `complete`
    if each ran to its natural end; `status` says what those were.
    """

    _entries: Sequence[Entry]
    complete: bool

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
    def branch_numbers(self) -> Array:
        return np.array([entry.branch for entry in self._entries], dtype=int)

    @property
    def bifurcations(self) -> tuple[Bifurcation, ...]:
        return tuple(
            Bifurcation(entry.kind, entry.saddle.system.parameters[self.parameter], point)
            for point, entry in enumerate(self._entries)
            if entry.kind
        )

    @property
    def status(self) -> str:
        endings = [f"Branch {each.branch} {each.ending}." for each in self._entries if each.ending]
        is_cut_short = not (self._entries and self._entries[-1].ending)
        endings += [
            f"Point {i}: {each.status}" for i, each in enumerate(self) if not each.converged
        ][:1]
        return " ".join(endings + ["The run was interrupted, or its file was cut."] * is_cut_short)

    def __repr__(self) -> str:
        found = ", ".join(f"{each.kind} at {each.value:.8g}" for each in self.bifurcations)
        return f"Branch({len(self)} points in {self.parameter}: {found or 'no bifurcation'})"

    def to_record(self) -> Record:
        rows = mapped(lambda entry: entry.row(self.parameter), self._entries)
        table = bifurcation_table(self.bifurcations)
        record = record_of("branch", self.system, self.settings, table, rows, {"point": len(self)})
        record.attributes.update(complete=int(self.complete), outcome=self.status)
        return record


def bifurcation_table(bifurcations: Sequence[Bifurcation]) -> Row:
    columns = (
        ("kind", str, "fold, hopf or branch"),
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

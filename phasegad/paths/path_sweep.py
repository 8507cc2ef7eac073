"""The result of `sweep_paths`."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self, overload

import numpy as np

from phasegad.core.arrays import Array
from phasegad.core.errors import InputError
from phasegad.core.record import KNOWN_DIMS, Record, Result, Row, Variable, mapped
from phasegad.core.values import freeze_fields
from phasegad.paths.action_path import ActionPath
from phasegad.results.ending import Ending
from phasegad.results.records import record_of
from phasegad.results.variables import Values, variable_name
from phasegad.sweeps.plan import Plan
from phasegad.systems.base import System


class Point(NamedTuple):
    """The path at one `position` among the values of a sweep."""

    position: int
    path: ActionPath
    breaks_symmetry: bool = False

    def row(self, parameter: str) -> Row:
        """The variables that a file holds for this point."""
        system, row = self.path.system, self.path.variables()
        images = row["path_position"]
        return row | {
            "path_position": images._replace(data=images.data.astype(float)),  # NaN will pad it
            "sweep_position": Variable((), self.position, "index in the sweep"),
            variable_name(system, "breaks_symmetry"): Variable(
                (), self.breaks_symmetry, "the path is cheaper for breaking a symmetry of its ends"
            ),
            parameter: Variable((), system.parameters[parameter], f"parameter {parameter}"),
        }

    @classmethod
    def from_row(cls, system: System, row: Values, settings: Values) -> Self:
        """The point that a file's `row` holds, less its padding."""
        [parameter], count = settings["values"], np.isfinite(row["path_position"]).sum()
        system = system.with_parameters(**{parameter: float(row[parameter])})
        values = {name: each[:count] if np.ndim(each) else each for name, each in row.items()}
        path = ActionPath.from_values(system, values, settings["path"])
        is_broken = bool(row[variable_name(system, "breaks_symmetry")])
        return cls(int(row["sweep_position"]), path, is_broken)


def splits_among(points: Sequence[Point], parameter: str) -> list[tuple[Point, Point]]:
    """The neighbours in `parameter`, of the points that converged, that differ in symmetry."""
    converged = (point for point in points if point.path.converged)
    ordered = sorted(converged, key=lambda point: point.path.system.parameters[parameter])
    return [
        (a, b) for a, b in itertools.pairwise(ordered) if a.breaks_symmetry != b.breaks_symmetry
    ]


@dataclass(frozen=True, eq=False, repr=False)
class PathSweep(Result):
    """The paths of a sweep, as a sequence of `ActionPath` in the order of the values.

    A sweep that is not `complete`, such as one that ran out of time, holds its finished paths.

    Attributes
    ----------
    values, actions, action_errors, barriers : ndarray
        The parameter, and what was found, for each path. A value with no path has NaN.
    breaks_symmetry : ndarray of bool
        Whether each path is cheaper for breaking a symmetry of the equations and of its ends.
    splits : list of pairs
        The neighbouring values between which such a path splits off a symmetric one.
    converged : bool
        Whether the sweep is `complete`, and every path has converged.
    ending, status : str
        How the sweep ended, as a fixed word and as a sentence.

    Examples
    --------
    >>> import phasegad as pg
    >>> system = pg.ODE({"x": "a*x - x^3"}, parameters={"a": 1})
    >>> paths = pg.sweep_paths(system, "a", [1, 2], [-1], [0])
    >>> paths.actions.round(6).tolist(), paths[1].states[0].round(3).tolist()
    ([0.5, 2.0], [-1.414])
    """

    system: System
    points: tuple[Point, ...]
    settings: Mapping[str, Any]
    ending: Ending = Ending.INTERRUPTED

    def __post_init__(self) -> None:
        freeze_fields(self)

    def __len__(self) -> int:
        return len(self.points)

    def __iter__(self) -> Iterator[ActionPath]:
        return iter(self.paths)

    @overload
    def __getitem__(self, position: int) -> ActionPath: ...
    @overload
    def __getitem__(self, position: slice) -> Sequence[ActionPath]: ...
    def __getitem__(self, position: int | slice) -> ActionPath | Sequence[ActionPath]:
        return self.paths[position]

    def __repr__(self) -> str:
        return f"PathSweep({len(self)} paths in {self.parameter}: {self.status})"

    @property
    def paths(self) -> tuple[ActionPath, ...]:
        return tuple(point.path for point in self.points)

    @property
    def parameter(self) -> str:
        return Plan(self.settings).parameter

    @property
    def values(self) -> Array:
        parameter = self.parameter
        return np.array([path.system.parameters[parameter] for path in self])

    @property
    def actions(self) -> Array:
        return np.array([path.action for path in self])

    @property
    def action_errors(self) -> Array:
        return np.array([path.action_error for path in self])

    @property
    def barriers(self) -> Array:
        return np.array([path.barrier for path in self])

    @property
    def breaks_symmetry(self) -> Array:
        return np.array([point.breaks_symmetry for point in self.points], bool)

    @property
    def splits(self) -> list[tuple[float, float]]:
        name = self.parameter
        return [
            (low.path.system.parameters[name], high.path.system.parameters[name])
            for low, high in splits_among(self.points, name)
        ]

    @property
    def complete(self) -> bool:
        """Whether every path is finished, be it converged or not."""
        return self.ending in (Ending.COMPLETE, Ending.FAILED_POINTS)

    @property
    def converged(self) -> bool:
        return self.complete and all(path.converged for path in self)

    @property
    def status(self) -> str:
        remarks = {
            Ending.TIME_LIMIT: " The time limit passed: allow more, or resume from a checkpoint.",
            Ending.FAILED_POINTS: " Not all have converged: see the status of each.",
            Ending.EDITED: " They were selected or joined from the run's own.",
        }
        status = f"Finished {len(self)} of {Plan(self.settings).size} paths."
        status += remarks.get(self.ending, "")
        if places := ", and ".join(f"between {low:g} and {high:g}" for low, high in self.splits):
            status += " A cheaper path, which breaks a symmetry, splits off"
            status += f" where {self.parameter} is {places}."
        return f"{status} {self.system.subspace_note()}".strip()

    def to_record(self) -> Record:
        if not len(self):
            raise InputError(f"This sweep has no path to save or draw. {self.status}")
        record = self.header()
        record.attributes["outcome"] = self.status
        return record

    def header(self) -> Record:
        """The record without its status, which would not stay true in a file that grows."""
        parameter = self.parameter
        rows = mapped(lambda point: point.row(parameter), self.points)
        dims = {"point" if parameter in KNOWN_DIMS else parameter: len(self)}
        record = record_of("path_sweep", self.system, self.settings, {}, rows, dims)
        record.attributes.update(complete=int(self.complete), ending=self.ending.value)
        return record

    @classmethod
    def from_values(
        cls, system: System, rows: Sequence[Values], settings: Values, ending: Ending
    ) -> Self:
        """The sweep that a file's `rows` hold."""
        points = [Point.from_row(system, row, settings) for row in rows]
        if ending is Ending.INTERRUPTED:  # its rows are in the order in which they were finished
            points.sort(key=lambda point: point.position)
        return cls(system, tuple(points), settings, ending)

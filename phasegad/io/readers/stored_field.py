"""What every reader of users' files is given, and what it gives back."""

import math
import shlex
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from phasegad.core.arrays import Array
from phasegad.core.errors import InputError
from phasegad.spectral.grid import AXES, Grid

# Printed coordinates are rounded, so their steps may differ by this fraction.
RAMP_TOLERANCE = 0.01
# How far, in spacings, rounding may move a point.
SPACING_TOLERANCE = 0.05
# The kinds of dtype that can be a field. A complex one is chosen too, to be refused by name.
NUMBER_KINDS = "fiubc"


@dataclass(frozen=True)
class Request:
    """A file, the grid that its field is for, and the user's choice, like "u" or "u[-1]"."""

    path: Path
    grid: Grid
    variable: str | None
    field: str = "phi"
    """The variable to take of several, if the user chooses none."""
    other_fields: tuple[str, ...] = ()
    """The other fields that the same file starts. With those, only its name can choose a field."""

    def spelling(self, variable: str) -> str:
        """How to choose `variable`, ready to paste into a command or into Python."""
        return f"{shlex.quote(f'{self.path}:{variable}')} (in Python, variable={variable!r})"


@dataclass(frozen=True)
class Unusable:
    """A variable that cannot be read as a field. It is listed all the same, since it may be meant.

    With the shape of a field it is one of several to choose from, and else only its name counts.
    """

    what: str
    shape: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False)
class Axis:
    """What a file states about one axis of an array, which may be nothing."""

    name: str = ""
    points: Array | None = None


@dataclass(frozen=True, eq=False)
class StoredField:
    """Values as a file holds them, with an `Axis` for each of their indices."""

    name: str
    values: Array
    axes: tuple[Axis, ...]


def from_points(
    path: Path, name: str, coordinates: Mapping[str, Array], values: Array
) -> StoredField:
    """Arrange flat `values`, each of which has its own coordinates."""
    unique = [np.unique(each, return_inverse=True) for each in coordinates.values()]
    ticks, places = zip(*unique, strict=True)
    shape = tuple(len(each) for each in ticks)
    if math.prod(shape) == len(values):
        flat_places = np.ravel_multi_index(places, shape)
        if len(np.unique(flat_places)) == len(values):
            arranged = values[np.argsort(flat_places)].reshape(shape)
            return StoredField(name, arranged, tuple(map(Axis, coordinates, ticks)))
    counts = ", ".join(f"{n} of {axis}" for axis, n in zip(coordinates, shape, strict=True))
    raise InputError(
        f"{path} does not list each point of a grid once: it has {len(values)} points, and "
        f"distinct values: {counts}. Save the field on a full, regular grid."
    )


def is_ramp(values: Array) -> bool:
    """Whether `values` rise or fall evenly, as coordinates do and a periodic field cannot."""
    steps = np.diff(values)
    return steps.size > 0 and bool(
        np.all(abs(steps - steps.mean()) < RAMP_TOLERANCE * abs(steps.mean()))
    )


def is_proportional(shape: tuple[int, ...], grid: Grid) -> bool:
    """Whether `shape` is the grid's at some resolution, with or without repeated end points."""
    if len(shape) != grid.ndim:
        return False
    return any(
        len({(size - ends) / n for size, n in zip(shape, grid.shape, strict=True)}) == 1
        for ends in (0, 1)
    )


def axis_name(dimension: str) -> str:
    """x, y or z for a dimension called like X or nx; else its own name."""
    plain = dimension.lower().removeprefix("n")
    return plain if plain in AXES else dimension

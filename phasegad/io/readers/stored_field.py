"""Defines the `Request` that every reader takes, and the `StoredField` that it returns."""

import math
import shlex
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from phasegad.core.arrays import Array
from phasegad.core.errors import InputError
from phasegad.spectral.grid import AXES, Grid

DEFAULT_NAME = "phi"
# Rounding may move a point by this fraction of the spacing.
SPACING_TOLERANCE = 0.05
# The kinds of dtype that can be a field. Complex is listed so that it is refused by name.
NUMBER_KINDS = "fiubc"


@dataclass(frozen=True)
class Request:
    """A file, the grid that its field is for, and the user's choice, like "u" or "u[-1]"."""

    path: Path
    grid: Grid
    variable: str | None
    field: str = DEFAULT_NAME
    """The variable that is taken if the file has several and the user chooses none."""
    other_fields: tuple[str, ...] = ()
    """The model's other fields that are read from this file. Their variables are not taken."""

    def selector(self, variable: str) -> str:
        """The text that chooses `variable`, ready to paste into a command or into Python."""
        return f"{shlex.quote(f'{self.path}:{variable}')} (in Python, variable={variable!r})"


@dataclass(frozen=True)
class Unusable:
    """A variable that cannot be read as a field. It is still listed, since the user may mean it.

    If it has the shape of a field, it counts among the candidates. If not, only its name finds it.
    """

    what: str
    shape: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False)
class Axis:
    """The name and the points of one axis of an array, as far as the file states them."""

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
    """Arrange a list of `values`, each with its own coordinates, as an array on their grid."""
    unique = [np.unique(each, return_inverse=True) for each in coordinates.values()]
    points, places = zip(*unique, strict=True)
    shape = tuple(len(each) for each in points)
    if math.prod(shape) == len(values):
        flat_places = np.ravel_multi_index(places, shape)
        if len(np.unique(flat_places)) == len(values):
            arranged = values[np.argsort(flat_places)].reshape(shape)
            return StoredField(name, arranged, tuple(map(Axis, coordinates, points)))
    counts = ", ".join(f"{n} of {axis}" for axis, n in zip(coordinates, shape, strict=True))
    raise InputError(
        f"{path} does not list each point of a grid once: it has {len(values)} points, and "
        f"distinct values: {counts}. Save the field on a full, regular grid."
    )


def is_evenly_spaced(values: Array) -> bool:
    """Whether `values` rise or fall evenly, as coordinates do and a periodic field cannot."""
    steps = np.diff(values)
    # Printed coordinates are rounded, so their steps differ a little.
    return steps.size > 0 and bool(np.all(abs(steps - steps.mean()) < 0.01 * abs(steps.mean())))


def is_proportional(shape: tuple[int, ...], grid: Grid) -> bool:
    """Whether `shape` is the grid's at some resolution, with or without repeated end points."""
    if len(shape) != grid.ndim:
        return False
    return any(
        len({(size - ends) / n for size, n in zip(shape, grid.shape, strict=True)}) == 1
        for ends in (0, 1)
    )


def axis_name(dimension: str) -> str:
    """The axis x, y or z that a dimension such as X or nx stands for, or else its own name."""
    plain = dimension.lower().removeprefix("n")
    return plain if plain in AXES else dimension

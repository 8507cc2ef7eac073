"""Boundary conditions on walls, each as a choice of orthonormal modes.

The modes of the `Basis` let no flux through the walls. A field with any other condition takes
combinations of them that obey it as its coordinates. `Dirichlet` and `Robin` are such conditions.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from phasegad.core.arrays import Array


class Rotation(NamedTuple):
    """Matrices that act across the `axes` of a spectrum of this `shape`.

    There is one for each line of modes across those axes, or a single one for all lines.
    """

    shape: tuple[int, ...]
    axes: tuple[int, ...]
    matrices: Array

    def times(self, coefficients: Array, transpose: bool = False) -> Array:
        matrices = self.matrices.swapaxes(1, 2) if transpose else self.matrices
        if len(matrices) == 1 and len(self.axes) == 1:
            n, *inner = self.shape[-1 - self.axes[0] :]
            lines = coefficients.reshape(-1, n, 2 * math.prod(inner))
            return (matrices @ lines).reshape(coefficients.shape)
        pairs = coefficients.reshape(-1, *self.shape, 2)  # real and imaginary parts
        places = [-2 - axis for axis in self.axes]
        ends = range(-1 - len(places), -1)
        lines = np.moveaxis(pairs, places, ends)
        width = matrices.shape[1]
        product = matrices @ lines.reshape(len(lines), math.prod(self.shape) // width, width, 2)
        return np.moveaxis(product.reshape(lines.shape), ends, places).reshape(coefficients.shape)

    def sparse(self) -> Any:
        """The same operator as a sparse matrix."""
        from scipy import sparse  # slow to import, and only a strong flow needs it

        lines = lines_across(self.shape, self.axes)
        parts = np.arange(2).reshape(2, 1, 1, 1)
        rows, columns, values = np.broadcast_arrays(
            2 * lines[:, :, None] + parts, 2 * lines[:, None, :] + parts, self.matrices
        )
        return sparse.csr_array((values.ravel(), (rows.ravel(), columns.ravel())))


class BoundaryCondition:
    """A homogeneous condition on the walls of some axes, for one field."""

    rotations: Sequence[Rotation]
    """The modes that obey the condition, as columns of coefficients in the `Basis`."""
    free: Array | bool = True
    """Which coordinates stand for such a mode. The columns of the others are zero."""


@dataclass(frozen=True)
class WallModes:
    """The modes of a field that obey all its `conditions`, which are on different axes."""

    conditions: tuple[BoundaryCondition, ...]

    @functools.cached_property
    def rotations(self) -> list[Rotation]:
        """The factors of `to_basis`, in the order in which they act."""
        return [rotation for each in self.conditions for rotation in each.rotations]

    @functools.cached_property
    def free(self) -> Array | bool:
        return functools.reduce(np.logical_and, (each.free for each in self.conditions))

    def to_basis(self, coordinates: Array) -> Array:
        """The coefficients in the `Basis` of a sum of these modes."""
        for rotation in self.rotations:
            coordinates = rotation.times(coordinates)
        return coordinates

    def from_basis(self, coefficients: Array) -> Array:
        """The coordinates of the nearest sum of these modes. This is the adjoint of `to_basis`."""
        for rotation in reversed(self.rotations):
            coefficients = rotation.times(coefficients, transpose=True)
        return coefficients

    def diagonal(self, symbol: Array) -> Array:
        """The diagonal, in these modes, of an operator that is diagonal in the `Basis`."""
        for squares in reversed(self._squares):
            symbol = squares.times(symbol, transpose=True)
        return symbol

    @functools.cached_property
    def _squares(self) -> list[Rotation]:
        return [each._replace(matrices=each.matrices**2) for each in self.rotations]


def lines_across(shape: tuple[int, ...], axes: tuple[int, ...]) -> Array:
    """The positions of the modes in a flat spectrum, with a row for each line across `axes`."""
    places = [-1 - axis for axis in axes]
    positions = np.arange(math.prod(shape)).reshape(shape)
    moved = np.moveaxis(positions, places, range(-len(axes), 0))
    return moved.reshape(-1, math.prod(shape[place] for place in places))

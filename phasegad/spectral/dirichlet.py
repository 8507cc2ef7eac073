"""The Dirichlet condition: a field with fixed values on the walls of some axes.

The field is a *lift*, which has those values, plus a sum of modes that vanish on the walls. The
modes are the eigenvectors of Δ on the inner Gauss-Lobatto points, so Δ stays diagonal. Projecting a
drift on them drops its values on the walls, and at the inner points the flux through a wall plays
no part. This is the Galerkin method with numerical integration of Canuto, Hussaini, Quarteroni and
Zang, *Spectral Methods: Fundamentals in Single Domains* (2006).
"""

import functools
from collections.abc import Mapping

import numpy as np

from phasegad.core.arrays import Array
from phasegad.spectral.grid import Grid, along
from phasegad.spectral.lobatto import lobatto
from phasegad.spectral.modes import interleaved, modes_of
from phasegad.spectral.wall_modes import BoundaryCondition, Rotation


class Dirichlet(BoundaryCondition):
    """The modes that vanish on both walls of each of the `axes`. Get them from `dirichlet`.

    There are two fewer than points across each axis, so its last two coordinates are not `free`.
    """

    def __init__(self, grid: Grid, axes: tuple[int, ...]) -> None:
        self.grid, self.axes, modes = grid, axes, modes_of(grid)
        self.rotations = [Rotation(modes.shape, (a,), _modes(grid.n[a])[None]) for a in axes]
        is_mode = np.ones(modes.shape, bool)
        for axis in axes:
            is_mode &= modes.numbers[axis] < grid.n[axis] - 2
        self.free = interleaved(is_mode)

    def lift(self, values: Mapping[int, Array]) -> Array:
        """A smooth field with these `values` on the walls, which must agree where walls meet.

        The values of each axis are an array on the grid, of which only the walls are read. The lift
        is linear across one axis, and for several it is their transfinite interpolation.
        """
        grid, lift = self.grid, np.zeros(self.grid.shape)
        for axis in self.axes:
            lower, upper = on_walls(values[axis] - lift, axis)
            lift += lower + (upper - lower) * along(axis, lobatto(grid.n[axis]).points, grid.ndim)
        return lift

    @functools.cached_property
    def is_on_wall(self) -> Array:
        """Which grid points have a fixed value."""
        found = np.zeros(self.grid.shape, bool)
        for axis in self.axes:
            np.moveaxis(found, -1 - axis, 0)[[0, -1]] = True
        return found


@functools.lru_cache(maxsize=32)
def dirichlet(grid: Grid, axes: tuple[int, ...]) -> Dirichlet:
    return Dirichlet(grid, axes)


def on_walls(values: Array, axis: int) -> Array:
    """The `values` on the lower and the upper wall of `axis`, each shaped to broadcast."""
    return np.array([values.take([end], -1 - axis) for end in (0, -1)])


@functools.lru_cache(maxsize=32)
def _modes(n: int) -> Array:
    """The modes that vanish on both walls, as columns in the modes of `Lobatto`.

    Both kinds are even and odd in turn. The last two columns are zero.
    """
    wall, matrix = lobatto(n), np.zeros((n, n))
    for parity in (0, 1):
        # Orthonormal combinations of this parity that vanish on one wall, and so on both.
        vanishing = np.linalg.svd(wall.modes[:1, parity::2])[2][1:].T
        # A square root of the stiffness matrix loses half as many digits as that would.
        rows = np.linalg.svd(wall.wavenumbers[parity::2, None] * vanishing)[2]
        matrix[parity::2, parity : n - 2 : 2] = vanishing @ rows[::-1].T
    return matrix

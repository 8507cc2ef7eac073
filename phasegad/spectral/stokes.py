"""Stokes flow of unit viscosity: the velocity v for which Δv − ∇p + f = 0 and ∇·v = 0.

In a periodic box v has no mean, and each mode is (f − k (k·f)/k²) / k².

Between one pair of walls, on which v = 0, this is Galerkin's method on velocities with no
divergence, so that the pressure drops out. For each wave vector k along the walls, v has two parts:

    (ik w′/k², w)   w is the velocity across the walls, with w = w′ = 0 on them
    (u, 0)          u is at right angles to k, with u = 0 on the walls. At k = 0 it is all of v.

Either way f → v is self-adjoint and positive in the grid's quadrature, and ∇·v = 0 at every point.
"""

import functools
from collections.abc import Callable, Sequence

import numpy as np

from phasegad.core.arrays import Array
from phasegad.spectral.grid import Grid
from phasegad.spectral.lobatto import applied, lobatto
from phasegad.spectral.modes import modes_of
from phasegad.spectral.transforms import transforms


@functools.lru_cache(maxsize=8)
def stokes_solver(grid: Grid) -> Callable[[Sequence[Array]], Array]:
    """The function from the components of f to those of v. They may have leading dimensions."""
    return _ChannelStokes(grid) if grid.walls else _PeriodicStokes(grid)


class _PeriodicStokes:
    def __init__(self, grid: Grid) -> None:
        self._grid, modes = grid, modes_of(grid)
        k = np.array(np.broadcast_arrays(*modes.slopes)).reshape(grid.ndim, -1)
        across = np.eye(grid.ndim)[..., None] - k * k[:, None] * _inverse(np.sum(k * k, axis=0))
        factors = (~modes.is_nyquist * _inverse(modes.k2)).ravel() / grid.size
        self._oseen = (across * factors).repeat(2, axis=-1)

    def __call__(self, force: Sequence[Array]) -> Array:
        fft = transforms(self._grid, (len(force), *force[0].shape[: -self._grid.ndim]))
        for axis, component in enumerate(force):
            fft.source[axis] = component
        fft.spectrum[...] = np.einsum("ijk,j...k->i...k", self._oseen, fft.forward())
        return fft.inverse(is_lasting=True)


class _ChannelStokes:
    """Both parts are expanded in the eigenvectors of d²/dy² that vanish on the walls.

    With its eigenvalues −λ, the dissipation is λ + k² for u, and (λ + k²)²/k² for w. For w, the
    wall points add a term of rank 2, and w′ = 0 adds two constraints. Woodbury's identity takes
    those in, so that no wave needs a matrix of its own.
    """

    def __init__(self, grid: Grid) -> None:
        self._grid, self._across, modes = grid, grid.axes.index(grid.walls), modes_of(grid)
        self._periodic = [-1 - axis for axis in reversed(grid.periodic)]
        wall, width = lobatto(grid.n[self._across]), grid.length[self._across]
        derivative, root = wall.slope / width, np.sqrt(wall.weights)
        _, wavenumbers, rows = np.linalg.svd((root[:, None] * derivative / root)[:, 1:-1], False)
        self._values = np.pad(rows.T, [(1, 1), (0, 0)]) / root[:, None]
        self._slopes = derivative @ self._values
        ends = np.vstack([self._slopes[[0, -1]], derivative[[0, -1]] @ self._slopes])
        self._slopes[[0, -1]] = 0  # where they sum to w′ = 0, but for rounding
        self._test_values = self._values.T * wall.weights
        self._test_slopes = self._slopes.T * wall.weights

        self._k = [modes.slopes[axis] for axis in grid.periodic]
        self._k2 = sum((k * k for k in self._k), np.zeros(()))
        self._inverse_k2, place = _inverse(self._k2), -1 - self._across
        is_kept = ~modes.is_nyquist.take([0], place)
        self._helmholtz = is_kept / (self._k2 + wavenumbers.reshape(-1, *[1] * self._across) ** 2)

        scaled = np.moveaxis(self._helmholtz, place, -1)[..., None] * ends.T
        slack = np.broadcast_to(np.eye(4)[2:] / root[0], (*scaled.shape[:-2], 2, 4))
        held = np.linalg.qr(np.concatenate([scaled, slack], axis=-2))[0][..., :-2, :]
        self._held = np.moveaxis(held, (-1, -2), (0, place)).copy()

    def __call__(self, force: Sequence[Array]) -> Array:
        along = [force[axis] for axis in self._grid.periodic]
        loads = [self._to_modes(self._test_values, f) for f in along]
        drive = self._k2 * self._to_modes(self._test_values, force[self._across])
        for k, f in zip(self._k, along, strict=True):
            drive -= 1j * k * self._to_modes(self._test_slopes, f)
        w = self._clamped(drive)
        lengthwise = sum(k * load for k, load in zip(self._k, loads, strict=True))
        velocity = np.empty((len(force), *force[0].shape))
        velocity[self._across] = self._to_grid(self._values, w)
        for axis, k, load in zip(self._grid.periodic, self._k, loads, strict=True):
            u = self._helmholtz * (load - k * self._inverse_k2 * lengthwise)
            velocity[axis] = self._to_grid(self._values, u)
            velocity[axis] += self._to_grid(self._slopes, 1j * k * self._inverse_k2 * w)
        return velocity

    def _clamped(self, drive: Array) -> Array:
        """Solve (d²/dy² − k²)² w = `drive`, with w = w′ = 0 on the walls."""
        place, half = -1 - self._across, self._helmholtz * drive
        held = self._held.reshape(4, *[1] * (drive.ndim - self._grid.ndim), *self._held.shape[1:])
        half -= (held * (held * half).sum(place, keepdims=True)).sum(axis=0)
        return self._helmholtz * half

    def _to_modes(self, matrix: Array, values: Array) -> Array:
        return np.fft.rfftn(applied(matrix, values, self._across), axes=self._periodic)

    def _to_grid(self, matrix: Array, modes: Array) -> Array:
        shape = [self._grid.shape[place] for place in self._periodic]
        return applied(matrix, np.fft.irfftn(modes, shape, self._periodic), self._across)


def _inverse(values: Array) -> Array:
    """1 / `values`, and 0 where they are 0."""
    return 1 / np.where(values > 0, values, np.inf)

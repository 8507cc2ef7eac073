"""Fixed functions of position in a model: its flow, and its variable coefficients.

Their gradients say which translations remain symmetries, and their spectra how fine a grid must be.
"""

from functools import cached_property, lru_cache

import numpy as np

from phasegad.core.arrays import Array, norm
from phasegad.spectral.basis import basis_of
from phasegad.spectral.grid import Grid, along
from phasegad.spectral.lobatto import applied, lobatto
from phasegad.spectral.resolution import points_needed


class Profiles:
    """Functions uⱼ on `grid`. An array may have length 1 along an axis on which it is constant."""

    def __init__(self, components: list[Array], grid: Grid) -> None:
        self.components, self.grid = components, grid

    @cached_property
    def gradient(self) -> list[list[Array]]:
        """The derivatives ∂ᵢuⱼ, as [i][j]."""
        axes = range(self.grid.ndim)
        return [[derivative(u, axis, self.grid) for u in self.components] for axis in axes]

    @cached_property
    def strain(self) -> Array:
        """The mean of ∂ᵢu · ∂ⱼu. Its null space holds the directions in which u is invariant."""
        return np.array(
            [
                [sum(np.mean(a * b) for a, b in zip(i, j, strict=True)) for j in self.gradient]
                for i in self.gradient
            ],
            dtype=float,
        )

    @cached_property
    def points_needed(self) -> list[int]:
        """The points needed along each axis: twice as many as hold all but 1 % of each profile."""
        needed = [0] * self.grid.ndim
        for u in filter(np.any, self.components):
            basis = basis_of(self.grid)
            coefficients = basis.encode(np.broadcast_to(u, self.grid.shape))
            for axis, curve in enumerate(basis.decay(coefficients / norm(coefficients))):
                needed[axis] = max(needed[axis], 2 * points_needed(curve, 1e-2))
        return needed

    @cached_property
    def typical_point(self) -> Array:
        """The position at which the profiles are nearest to their medians."""
        if not self.components:
            return np.divide(self.grid.length, 2)
        oddness = sum((abs(u - np.median(u)) for u in self.components), np.zeros(self.grid.shape))
        return self.central(oddness == oddness.min())

    def central(self, is_chosen: Array) -> Array:
        """The position of the chosen grid point that is nearest to the middle of the box."""
        axes = self.grid.coordinates.values()
        points = np.transpose([np.broadcast_to(each, is_chosen.shape)[is_chosen] for each in axes])
        return points[np.square(points / self.grid.length - 0.5).sum(axis=1).argmin()]


class Velocity(Profiles):
    """The components of a flow on a grid."""

    @property
    def calmest_point(self) -> Array:
        """The most central of the slowest positions among those where the flow strains least."""
        axes = range(self.grid.ndim)
        strain = sum((self.gradient[i][j] + self.gradient[j][i]) ** 2 for i in axes for j in axes)
        strain = np.broadcast_to(strain, self.grid.shape)
        speed = np.broadcast_to(sum(u**2 for u in self.components), self.grid.shape)
        is_calm = strain <= strain.min() + 1e-9 * strain.max()
        return self.central(is_calm & (speed <= speed[is_calm].min() + 1e-9 * speed.max()))

    @cached_property
    def speeds(self) -> list[float]:
        """The largest speed along each axis."""
        return [float(abs(u).max()) for u in self.components]

    @cached_property
    def is_incompressible(self) -> bool:
        divergence = sum(self.gradient[axis][axis] for axis in range(self.grid.ndim))
        return bool(np.mean(np.square(divergence)) <= 1e-12 * np.trace(self.strain))


@lru_cache(maxsize=32)
def featureless(grid: Grid) -> Profiles:
    return Profiles([], grid)


def derivative(values: Array, axis: int, grid: Grid) -> Array:
    """The spectral derivative of `values` along `axis`."""
    n = values.shape[-1 - axis]
    if n > 1 and axis not in grid.periodic:
        return applied(lobatto(n).slope / grid.length[axis], values, axis)
    symbol = along(axis, 2j * np.pi * np.arange(n // 2 + 1) / grid.length[axis], grid.ndim)
    return np.fft.irfft(symbol * np.fft.rfft(values, axis=-1 - axis), max(n, 1), axis=-1 - axis)

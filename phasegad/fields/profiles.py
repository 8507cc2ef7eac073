"""Fixed functions of position in a model, and what they mean for its symmetry and its grid."""

from functools import cached_property, lru_cache

import numpy as np

from phasegad.core.arrays import Array, norm
from phasegad.spectral.basis import basis_of
from phasegad.spectral.grid import Grid, along
from phasegad.spectral.lobatto import applied, lobatto
from phasegad.spectral.resolution import points_needed

# A grid shows a profile if it holds all but this share of it, with a factor 2 to spare.
SHOWN = 1e-2


class Profiles:
    """Each of the `components` may have length 1 along the axes on which it is constant."""

    def __init__(self, components: list[Array], grid: Grid) -> None:
        self.components, self.grid = components, grid

    @cached_property
    def gradient(self) -> list[list[Array]]:
        """∂ᵢuⱼ, as [i][j]."""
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
        """Along each axis, the fewest points that show the features."""
        needed = [0] * self.grid.ndim
        for u in filter(np.any, self.components):
            basis = basis_of(self.grid)
            coefficients = basis.encode(np.broadcast_to(u, self.grid.shape))
            for axis, curve in enumerate(basis.decay(coefficients / norm(coefficients))):
                needed[axis] = max(needed[axis], 2 * points_needed(curve, SHOWN))
        return needed

    @cached_property
    def typical_point(self) -> Array:
        """Where the profiles are nearest to their medians."""
        if not self.components:
            return np.divide(self.grid.length, 2)
        oddness = sum((abs(u - np.median(u)) for u in self.components), np.zeros(self.grid.shape))
        return self.central(oddness == oddness.min())

    def central(self, is_chosen: Array) -> Array:
        """Of the chosen points, the one nearest to the middle of the box."""
        axes = self.grid.coordinates.values()
        points = np.transpose([np.broadcast_to(each, is_chosen.shape)[is_chosen] for each in axes])
        return points[np.square(points / self.grid.length - 0.5).sum(axis=1).argmin()]


@lru_cache(maxsize=32)
def featureless(grid: Grid) -> Profiles:
    return Profiles([], grid)


def derivative(values: Array, axis: int, grid: Grid) -> Array:
    n = values.shape[-1 - axis]
    if n > 1 and axis not in grid.periodic:
        return applied(lobatto(n).slope / grid.length[axis], values, axis)
    symbol = along(axis, 2j * np.pi * np.arange(n // 2 + 1) / grid.length[axis], grid.ndim)
    return np.fft.irfft(symbol * np.fft.rfft(values, axis=-1 - axis), max(n, 1), axis=-1 - axis)

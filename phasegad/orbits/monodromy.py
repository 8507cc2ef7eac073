"""The monodromy matrix M = Mₙ ⋯ M₁ of an orbit, where Mₖ propagates a tangent along segment k.

In a periodic QR sweep, rows are made orthonormal after each segment, or lose their fastest growing
parts there. So no product is formed that would overflow, or lose the small multipliers in rounding.
"""

from typing import NamedTuple

import numpy as np

from phasegad.core.arrays import Array, Operator, remove
from phasegad.core.run import check_time
from phasegad.linalg.davidson import real_eigensystem
from phasegad.orbits.segments import Segments

# Directions that overlap by less than this after a sweep belong to different multipliers.
SEPARATE = 1e-7


class QRSweep(NamedTuple):
    """The multipliers that some rows show, as `logarithms`, with their `vectors`.

    `frames` are those rows at the start of each segment and at the end, made orthonormal. `growths`
    are the logarithms of the factors that this took out, as [segment, row]. For each count in
    `cuts`, that many leading rows span an invariant subspace, with as many leading multipliers.
    """

    logarithms: Array
    vectors: Array
    frames: list[Array]
    growths: Array
    cuts: list[int]


class Monodromy:
    """The product of the `propagators`, with orthonormal rows `left_out` removed before each."""

    def __init__(self, propagators: list[Operator], left_out: list[Array]) -> None:
        self._propagators, self.left_out = propagators, left_out

    @classmethod
    def of(cls, segments: Segments, directions: Array) -> "Monodromy":
        """The monodromy of `segments`, without the flow and the translations along `directions`."""
        return cls(segments.propagators(), segments.neutral(directions))

    def __call__(self, rows: Array) -> Array:
        for segment in range(len(self._propagators)):
            rows = self._along(segment, rows)
        return rows

    def without(self, qr_sweep: QRSweep, count: int) -> "Monodromy":
        """The same monodromy, with the first `count` rows of `qr_sweep` left out as well."""
        pairs = zip(self.left_out, qr_sweep.frames, strict=False)
        return Monodromy(self._propagators, [np.vstack([old, new[:count]]) for old, new in pairs])

    def qr_sweep(self, rows: Array) -> QRSweep:
        frames, triangles = [_factorised(remove(rows, self.left_out[0]))[0]], []
        for segment in range(len(self._propagators)):
            frame, triangle = _factorised(self._along(segment, frames[-1]))
            frames.append(frame)
            triangles.append(triangle)
        overlaps, size = frames[0] @ frames[-1].T, len(rows)
        cuts = [0, *(i for i in range(1, size) if abs(overlaps[i:, :i]).max() < SEPARATE)]
        logarithms, vectors = np.empty(size, complex), np.empty_like(frames[0])
        for block in map(slice, cuts, [*cuts[1:], size]):
            product, growth = _scaled_product([each[block, block] for each in triangles])
            multipliers, weights = real_eigensystem(overlaps[block, block] @ product)
            logarithms[block] = growth + logarithm(multipliers)
            vectors[block] = weights @ overlaps[block, block] @ frames[-1][block]
        growths = logarithm(abs(np.diagonal(triangles, axis1=1, axis2=2)))
        return QRSweep(logarithms, vectors, frames, growths, cuts)

    def _along(self, segment: int, rows: Array) -> Array:
        check_time()
        following = (segment + 1) % len(self._propagators)
        return remove(self._propagators[segment](rows), self.left_out[following])


def logarithm(multipliers: Array) -> Array:
    return np.log(multipliers + 1e-300)


def _factorised(rows: Array) -> tuple[Array, Array]:
    """Orthonormal rows, and the triangle that gives the old ones. Zero columns stay zero."""
    used = np.flatnonzero(rows.any(axis=0))
    factor, triangle = np.linalg.qr(np.nan_to_num(rows[:, used].T))
    frame = np.zeros_like(rows)
    frame[: factor.shape[1], used] = factor.T
    return frame, np.pad(triangle, ((0, len(rows) - len(triangle)), (0, 0)))


def _scaled_product(matrices: list[Array]) -> tuple[Array, float]:
    """The product, scaled to a largest entry of 1, and the logarithm of the factor taken out."""
    product, growth = np.eye(len(matrices[0])), 0.0
    for matrix in matrices:
        product = matrix @ product
        largest = abs(product).max(initial=1e-300)
        product, growth = product / largest, growth + np.log(largest)
    return product, growth

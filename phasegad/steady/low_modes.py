"""A preconditioner that knows the state: the Jacobian itself, on the least damped coordinates.

It costs a few hundred products, so it pays where many nearby states are solved, as along a branch.
"""

from functools import cached_property

import numpy as np

from phasegad.core.arrays import Array, Operator
from phasegad.systems.linearization import Linearization
from phasegad.systems.space import Space

# It covers the coordinates whose rates are under this many times the typical one, if they are few.
REACH, MOST_COORDINATES = 10.0, 400
# Its shift lies this share of the typical rate to the right of the spectrum.
GAP = 0.02
# It no longer serves when the unit of a coordinate has changed by this share.
STALE = 0.2


class LowModes:
    """From the Jacobian of `at`, whose rightmost eigenvalue has the real part `rightmost`."""

    def __init__(self, at: Linearization, chosen: Array, rightmost: float) -> None:
        self.space, self._chosen = at.space, chosen
        self._matrix = submatrix(at.jvp, chosen, at.x.size)
        self._shift, self._gap = max(rightmost, 0.0) + GAP * at.rate, GAP * at.rate

    @classmethod
    def of(cls, at: Linearization, rightmost: float) -> "LowModes | None":
        chosen = np.flatnonzero(at.space.free & (at.rates < REACH * at.rate))
        return cls(at, chosen, rightmost) if 0 < len(chosen) <= MOST_COORDINATES else None

    def fits(self, space: Space) -> bool:
        """Whether vectors of `space` have nearly the coordinates that this was made in."""
        if space.shape != self.space.shape:
            return False
        return bool(
            np.all(abs(space.adopt(self.space.free * 1.0, self.space) - space.free) < STALE)
        )

    def improve(self, correction: Array, residual: Array, symmetric: bool = False) -> Array:
        """Replace, in place, what another preconditioner made of `residual` on these modes."""
        inverse = self._symmetric_inverse if symmetric else self._inverse
        correction[..., self._chosen] = residual[..., self._chosen] @ inverse.T
        return correction

    @cached_property
    def _inverse(self) -> Array:
        return np.linalg.inv(self._shift * np.eye(len(self._matrix)) - self._matrix)

    @cached_property
    def _symmetric_inverse(self) -> Array:
        values, vectors = np.linalg.eigh((self._matrix + self._matrix.T) / 2)
        return vectors / (np.maximum(-values, 0) + self._gap) @ vectors.T


def submatrix(operator: Operator, chosen: Array, size: int) -> Array:
    """The matrix of `operator` between the `chosen` coordinates of vectors of this `size`."""
    matrix = np.empty((len(chosen), len(chosen)))
    for column, coordinate in enumerate(chosen):
        unit = np.zeros(size)
        unit[coordinate] = 1
        matrix[:, column] = operator(unit)[chosen]
    return matrix

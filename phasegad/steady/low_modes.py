"""A two-level preconditioner: (σ − Db)⁻¹ exactly on the least damped coordinates.

The system's own preconditioner serves the other coordinates. Building the dense block costs a few
hundred Jacobian products, so it pays where many nearby states are solved, as along a branch.
"""

from functools import cached_property

import numpy as np

from phasegad.core.arrays import Array, Operator
from phasegad.systems.linearization import Linearization
from phasegad.systems.space import Space

# The block covers the coordinates whose rates are under REACH typical rates, if they are few.
REACH, MOST_COORDINATES = 10.0, 400
# The shift σ is the first multiple of this share of the typical rate that avoids the spectrum.
GAP = 0.02
# A matrix is found this many columns at a time.
COLUMNS_AT_ONCE = 8
# The block is out of date when the unit of a coordinate has changed by this share.
STALE = 0.2


class LowModes:
    """The block of Db on the `chosen` coordinates. Its shift avoids the `known` eigenvalues."""

    def __init__(self, linearization: Linearization, chosen: Array, known: Array) -> None:
        self.space, self._chosen = linearization.space, chosen
        self._matrix = submatrix(linearization.jvps, chosen, linearization.x.size)
        self._coupled = np.empty(0), np.empty(0)
        self._shift = self._gap = GAP * linearization.rate
        while np.any(abs(known - self._shift) < self._gap / 2):
            self._shift += self._gap

    @classmethod
    def of(cls, linearization: Linearization, known: Array) -> "LowModes | None":
        """The preconditioner at this point, or None if there are too many low modes, or none."""
        chosen = np.flatnonzero(
            linearization.space.free & (linearization.rates < REACH * linearization.rate)
        )
        return cls(linearization, chosen, known) if 0 < len(chosen) <= MOST_COORDINATES else None

    def fits(self, space: Space) -> bool:
        """Whether vectors of `space` have nearly the coordinates that this was made in."""
        if space.shape != self.space.shape:
            return False
        return bool(
            np.all(abs(space.resample(self.space.free * 1.0, self.space) - space.free) < STALE)
        )

    def improve(self, correction: Array, residual: Array) -> Array:
        """Overwrite the low modes of `correction` with (σ − Db)⁻¹ `residual`."""
        correction[..., self._chosen] = residual[..., self._chosen].dot(self._inverse.T)
        return correction

    def improve_adjoint(self, correction: Array, residual: Array) -> Array:
        """Overwrite the low modes of `correction` with (σ − Dbᵀ)⁻¹ `residual`."""
        correction[..., self._chosen] = residual[..., self._chosen].dot(self._inverse)
        return correction

    def improve_coupled(self, correction: Array, residual: Array, coupling: Array) -> Array:
        """Like `improve`, for several rows whose equations are Db row + `coupling` @ rows."""
        known, inverse = self._coupled
        if known.shape != coupling.shape or abs(coupling - known).max() > self._gap:
            rows, modes = np.eye(len(coupling)), np.eye(len(self._matrix))
            matrix = np.kron(self._shift * rows - coupling, modes) - np.kron(rows, self._matrix)
            inverse = np.linalg.inv(matrix)
            self._coupled = coupling, inverse
        solution = inverse.dot(residual[:, self._chosen].ravel())
        correction[:, self._chosen] = solution.reshape(len(coupling), -1)
        return correction

    def improve_symmetric(self, correction: Array, residual: Array, shifts: Array) -> Array:
        """Like `improve`, with (shift − S)⁻¹ for S = (Db + Dbᵀ)/2 and a shift for each row.

        Eigenvalues of S above a shift count as equal to it, so the operator is positive definite.
        """
        values, vectors = self._symmetric_part
        distances = np.maximum(shifts[:, None] - values, 0) + self._gap
        parts = residual[:, self._chosen].dot(vectors) / distances
        correction[:, self._chosen] = parts.dot(vectors.T)
        return correction

    @cached_property
    def is_nearly_symmetric(self) -> bool:
        return bool(abs(self._matrix - self._matrix.T).max() < self._gap)

    @cached_property
    def _inverse(self) -> Array:
        return np.linalg.inv(self._shift * np.eye(len(self._matrix)) - self._matrix)

    @cached_property
    def _symmetric_part(self) -> tuple[Array, Array]:
        return np.linalg.eigh((self._matrix + self._matrix.T) / 2)


def submatrix(operator: Operator, chosen: Array, size: int) -> Array:
    """The matrix of `operator` between the `chosen` coordinates of rows of this `size`."""
    matrix = np.empty((len(chosen), len(chosen)))
    for first in range(0, len(chosen), COLUMNS_AT_ONCE):
        coordinates = chosen[first : first + COLUMNS_AT_ONCE]
        units = np.zeros((len(coordinates), size))
        units[range(len(units)), coordinates] = 1
        matrix[:, first : first + len(units)] = operator(units)[:, chosen].T
    return matrix

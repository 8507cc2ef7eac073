"""Polynomials between two walls at 0 and 1, held by their values at Gauss-Lobatto points.

The quadrature makes the mass matrix diagonal and the stiffness matrix symmetric. So Δ, with no flux
through the walls, is diagonal in orthonormal modes, just as it is on a periodic axis.
"""

import functools
import math

import numpy as np
from numpy.polynomial.legendre import legvander

from phasegad.core.arrays import Array

# So many n x n matrices are held while the modes are found, with the workspace of the SVD.
MATRICES_AT_PEAK = 14


class Lobatto:
    """For `n` points. Matrices act on the values at the `points`, unless they say otherwise."""

    def __init__(self, n: int) -> None:
        from scipy.special import roots_jacobi  # slow to import, and only walls need it

        nodes = np.concatenate([[-1], roots_jacobi(n - 2, 1, 1)[0], [1]])
        legendre = legvander(nodes, n - 1)
        last = legendre[:, -1]
        self.points, self.weights = (1 + nodes) / 2, 1 / (n * (n - 1) * last**2)
        gaps = np.subtract.outer(self.points, self.points) + np.eye(n)
        self.slope = np.divide.outer(last, last) / gaps
        self.slope -= np.diag(self.slope.sum(axis=1))
        # The derivative of a flux that does not pass the walls: minus the adjoint of `slope`.
        self.divergence = -self.slope.T * self.weights / self.weights[:, None]
        self._norms = np.sqrt(self.weights @ legendre**2)
        self.to_legendre = (legendre / self._norms).T * self.weights

        root = np.sqrt(self.weights)
        _, wavenumbers, rows = np.linalg.svd(root[:, None] * self.slope / root)
        self.wavenumbers, self.modes = wavenumbers[::-1], rows[::-1].T / root[:, None]
        self.wavenumbers[0], self.modes[:, 0] = 0, 1
        self.modes[:, 1:] -= self.weights @ self.modes[:, 1:]
        self.to_modes = self.modes.T * self.weights

    def interpolation(self, points: Array) -> Array:
        """The matrix that gives the values at other `points`."""
        return legvander(2 * points - 1, len(self.points) - 1) / self._norms @ self.to_legendre


@functools.lru_cache(maxsize=32)
def lobatto(n: int) -> Lobatto:
    return Lobatto(n)


def applied(matrix: Array, values: Array, axis: int) -> Array:
    """`matrix` along `axis` of `values`, where 0 is x, the last index."""
    if axis == 0:
        return values @ matrix.T
    before, after = values.shape[: -1 - axis], values.shape[-axis:]
    flat = values.reshape(*before, matrix.shape[1], math.prod(after))
    return (matrix @ flat).reshape(*before, len(matrix), *after)

"""The Legendre spectral method between two walls at 0 and 1, on Gauss-Lobatto points.

With the quadrature weights W and the differentiation matrix D, the mass matrix is W and the
stiffness matrix is DᵀW D. So Δ = −W⁻¹DᵀW D, which lets no flux through the walls, is diagonal in
W-orthonormal modes, just as it is on a periodic axis. See Canuto, Hussaini, Quarteroni and Zang,
*Spectral Methods: Fundamentals in Single Domains* (2006).
"""

import functools
import math

import numpy as np
from numpy.polynomial.legendre import legvander

from phasegad.core.arrays import Array

# Finding the modes takes the memory of this many n x n matrices, counting the SVD's workspace.
MATRICES_AT_PEAK = 14


class Lobatto:
    """The `points`, `weights` and matrices for polynomials of degree below `n`.

    `slope` is D. The columns of `modes` are eigenvectors of Δ, with eigenvalues −`wavenumbers`².
    `to_modes` and `to_legendre` take values to coefficients of modes and of Legendre polynomials.
    """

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
        self.wavenumbers[0] = 0
        # The modes are even and odd in turn. The highest come in close pairs, which rounding mixes.
        self.modes += self.modes[::-1] * (-1) ** np.arange(n)
        self.modes /= np.sqrt(self.weights @ self.modes**2)
        self.modes[:, 0] = 1
        self.modes[:, 1:] -= self.weights @ self.modes[:, 1:]
        self.to_modes = self.modes.T * self.weights

    def interpolation(self, points: Array) -> Array:
        """The matrix that takes values at the Gauss-Lobatto points to values at `points`."""
        return legvander(2 * points - 1, len(self.points) - 1) / self._norms @ self.to_legendre


@functools.lru_cache(maxsize=32)
def lobatto(n: int) -> Lobatto:
    return Lobatto(n)


def applied(matrix: Array, values: Array, axis: int) -> Array:
    """Multiply `values` by `matrix` along `axis`, where 0 is x, the last index."""
    if axis == 0:
        return values @ matrix.T
    before, after = values.shape[: -1 - axis], values.shape[-axis:]
    flat = values.reshape(*before, matrix.shape[1], math.prod(after))
    return (matrix @ flat).reshape(*before, len(matrix), *after)

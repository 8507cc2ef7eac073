"""A preconditioner for the slow modes that live on interfaces.

The stiff part knows nothing of where the interfaces are. Yet bending a thin one, |∇φ| times a
smooth function, costs far less than any change of the bulk. This adds the inverse on such modes.
"""

import numpy as np

from phasegad.core.arrays import Array
from phasegad.spectral.basis import Basis

# It pays where the bulk is this many times as fast as the slowest bending.
CONTRAST = 15.0
# No bending is taken to be slower than this share of the rate at which an interface forms.
SLOWEST_SHARE = 0.02


class InterfaceModes:
    """The correction w S w, for w ∝ |∇φ| at the state `x` and a smoothing operator S.

    `stiffness` is the symbol of the gradient term. `slowest` is the rate of the slowest bending,
    and `forming` the rate at which an interface forms.
    """

    def __init__(
        self, basis: Basis, x: Array, stiffness: Array, slowest: float, forming: float
    ) -> None:
        self._basis = basis
        squares = sum(basis.slope(x, axis) ** 2 for axis in range(basis.grid.ndim))
        self._weight = np.sqrt(squares / (np.max(squares) or 1.0))
        # Summed across an interface, this power leaves the inverse of the stiffness along it.
        bending = (1 + stiffness / slowest) ** -1.5
        profile, square = basis.encode(self._weight), basis.encode(self._weight**2)
        strength = (profile @ profile) / slowest / (square @ (bending * square) or 1.0)
        self._symbol = strength * bending + 1 / (forming + stiffness)

    def __call__(self, residual: Array) -> Array:
        if residual.ndim > 1:
            return np.array([self(row) for row in residual]).reshape(residual.shape)
        return self._weighted(self._symbol * self._weighted(residual))

    def _weighted(self, vector: Array) -> Array:
        return self._basis.encode(self._weight * self._basis.decode(vector))

"""A preconditioner for the slow modes that live on interfaces.

The stiff part knows nothing of where the interfaces are. Yet bending a thin one, |∇φ| times a
smooth function, costs far less than any change of the bulk. This adds the inverse on such modes.
"""

import numpy as np

from phasegad.core.arrays import Array
from phasegad.models.field_space import FourierSpace
from phasegad.spectral.transforms import transforms

# It pays where the bulk is this many times as fast as the slowest bending.
CONTRAST = 15.0
# No bending is taken to be slower than this share of the rate at which an interface forms.
SLOWEST_SHARE = 0.02


class InterfaceModes:
    """For the state `x`, whose gradient term has the symbol `stiffness`."""

    def __init__(
        self, space: FourierSpace, x: Array, stiffness: Array, slowest: float, forming: float
    ) -> None:
        self._space, fft = space, transforms(space.shape)
        squares = sum(space.slope(fft, x, axis) ** 2 for axis in range(len(space.shape)))
        self._weight = np.sqrt(squares / (np.max(squares) or 1.0))
        # Summed across an interface, this power leaves the inverse of the stiffness along it.
        bending = (1 + stiffness / slowest) ** -1.5
        profile, square = space.encode(self._weight), space.encode(self._weight**2)
        strength = (profile @ profile) / slowest / (square @ (bending * square) or 1.0)
        self._symbol = (
            space.analysis * space.synthesis * (strength * bending + 1 / (forming + stiffness))
        )

    def __call__(self, residual: Array) -> Array:
        if residual.ndim > 1:
            return np.array([self(row) for row in residual]).reshape(residual.shape)
        space, fft = self._space, transforms(self._space.shape)
        np.multiply(self._weight, space.values(fft, residual), out=fft.source)
        fft.forward()[:] *= self._symbol
        np.multiply(self._weight, fft.inverse(), out=fft.source)
        return space.analysis * fft.forward()

"""Fields on a periodic grid, in scaled Fourier coefficients.

In these coordinates the stiff part of a model is diagonal and its inner product, L² or H⁻¹, is
the dot product, so the solvers transform only to evaluate the nonlinear terms.
"""

import functools
import math
from typing import Any

import numpy as np

from phasegad.core.arrays import Array, norm
from phasegad.spectral.grid import Grid
from phasegad.spectral.modes import interleaved, modes_of
from phasegad.spectral.resolution import decay, shared_modes
from phasegad.spectral.transforms import Transforms, transforms
from phasegad.systems.space import Space


class FourierSpace(Space):
    """Coordinates for the inner product ⟨v, w⟩ = ∫ v M⁻¹ w, where M is the mobility.

    A vector is a half spectrum viewed as floats. It is `analysis` × FFT(field), and the field is
    the unnormalised inverse FFT of `synthesis` × vector.
    """

    def __init__(self, grid: Grid, mobility: Array | float = 1.0) -> None:
        self.grid, self.shape = grid, grid.shape
        self.modes = modes = modes_of(grid)
        mobile = np.broadcast_to(mobility, modes.shape) > 0
        counts = modes.multiplicity
        independent = interleaved(counts > 0)
        independent[1::2] &= counts.ravel() == 2  # a mode that is its own conjugate is real
        self.free = independent & interleaved(mobile)
        self._metric = np.sqrt(np.where(mobile, mobility, 1.0))
        self.amplitude = self._metric / np.sqrt(grid.volume * np.maximum(counts, 1))
        self.analysis = independent / interleaved(self.amplitude * grid.size)
        # The inverse FFT supplies conjugates along x. For the others it takes the real part of
        # the sum, which halves a mode whose partner we keep at zero.
        along_x = (modes.numbers[0] > 0) & (2 * modes.numbers[0] < grid.n[0])
        self.synthesis = independent * interleaved(self.amplitude * np.where(along_x, 1, counts))
        self._slope_synthesis: dict[int, Array] = {}
        self._rms_weights = None if np.all(self._metric == 1) else interleaved(self._metric)
        # The length of the longest vector whose field has an rms of 1.
        self.unit = math.sqrt(grid.volume) / self._metric[mobile].min()

    def spectrum(self, vectors: Array) -> Array:
        """A complex view of one vector, or of rows, in the shape of the half spectrum."""
        return vectors.view(complex).reshape(*vectors.shape[:-1], *self.modes.shape)

    def encode(self, state: Array) -> Array:
        fft = transforms(self.shape)
        fft.source[...] = state
        return self.analysis * fft.forward()

    def decode(self, vector: Array) -> Array:
        return self.values(transforms(self.shape), vector).copy()

    def values(self, fft: Transforms, vector: Array) -> Array:
        """The field, in a buffer that the next transform overwrites."""
        np.multiply(self.synthesis, vector, out=fft.spectrum)
        return fft.inverse()

    def slope(self, fft: Transforms, vector: Array, axis: int) -> Array:
        """The same for its derivative along `axis`, in the grid's discretisation."""
        if axis not in self._slope_synthesis:
            factors = self.modes.first_derivatives[axis] * self.spectrum(self.synthesis).real
            self._slope_synthesis[axis] = factors.ravel()
        np.multiply(
            self._slope_synthesis[axis], vector.view(complex), out=fft.spectrum.view(complex)
        )
        return fft.inverse()

    def rms(self, vector: Array) -> float:
        weighted = vector if self._rms_weights is None else self._rms_weights * vector
        return norm(weighted) / math.sqrt(self.grid.volume)

    def noise(self, rng: np.random.Generator) -> Array:
        vector = self._smoothing * rng.standard_normal(self.free.size)
        return vector / norm(vector)

    def adopt(self, vectors: Array, source: Space) -> Array:
        assert isinstance(source, FourierSpace)
        if source.shape == self.shape:
            return vectors
        adopted = np.zeros((*vectors.shape[:-1], self.free.size))
        shared: Any = (..., *shared_modes(self.modes, source.modes))
        self.spectrum(adopted)[shared] = source.spectrum(np.ascontiguousarray(vectors))[shared]
        return adopted

    def decay(self, x: Array, weights: Array, least: float) -> list[Array]:
        """For each axis, the rms of `x` at or above each mode number.

        It is relative to the rms with these `weights` on the power, or to `least` if that is more.
        """
        power = abs(self.spectrum(x) * self._metric) ** 2 / self.grid.volume
        power.flat[0] = 0
        return decay(power / max(float(np.vdot(weights, power)), least**2), self.modes)

    @functools.cached_property
    def _smoothing(self) -> Array:
        lowest = (2 * np.pi / max(self.grid.length)) ** 2
        return self.free * interleaved((1 + self.modes.k2 / (4 * lowest)) ** -2.0)


@functools.lru_cache(maxsize=16)
def square_integrable(grid: Grid) -> FourierSpace:
    """The L² space of a grid, which every model of unit mobility shares."""
    return FourierSpace(grid)

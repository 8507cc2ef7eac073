"""The expansion of one real field in the orthonormal modes of its grid.

The coefficients are scaled so that the dot product of two sets of them is ∫ v w over the box
(Parseval's identity). So solvers can use plain Euclidean norms on any grid.
"""

import functools
import itertools

import numpy as np

from phasegad.core.arrays import Array
from phasegad.spectral.grid import Grid
from phasegad.spectral.lobatto import applied, lobatto
from phasegad.spectral.modes import interleaved, modes_of
from phasegad.spectral.transforms import transforms


class Basis:
    """The transforms between a field's values and its coefficients.

    Coefficients are the half spectrum of a real FFT, viewed as floats, and may have leading
    dimensions. They are `analysis` × the forward transform, and the field is the inverse transform
    of `synthesis` × the coefficients. Only the `independent` ones are ever other than zero.
    """

    def __init__(self, grid: Grid, has_nyquist: bool) -> None:
        self.grid, self.modes, self.has_nyquist = grid, modes_of(grid), has_nyquist
        counts = self.modes.multiplicity
        self.independent = interleaved((counts > 0) & (has_nyquist | ~self.modes.is_nyquist))
        self.independent[1::2] &= counts.ravel() == 2  # a mode that is its own conjugate is real
        self.size = self.independent.size
        self.amplitude = 1 / np.sqrt(grid.volume * np.maximum(counts, 1))
        self.analysis = self.independent / interleaved(self.amplitude * grid.size)
        # The inverse FFT supplies conjugates along the halved axis. For the others it takes the
        # real part of the sum, which halves a mode whose partner we keep at zero.
        for axis in grid.periodic[:1]:
            m = self.modes.numbers[axis]
            counts = np.where((m > 0) & (2 * m < grid.n[axis]), 1, counts)
        self.synthesis = self.independent * interleaved(self.amplitude * counts)

    def spectrum(self, coefficients: Array) -> Array:
        """A complex view of `coefficients`, in the shape of the half spectrum."""
        return coefficients.view(complex).reshape(*coefficients.shape[:-1], *self.modes.shape)

    def encode(self, values: Array) -> Array:
        """The coefficients of the field with these grid `values`."""
        fft = transforms(self.grid, values.shape[: -self.grid.ndim])
        fft.source[...] = values
        return self.analysis * fft.forward()

    def decode(self, coefficients: Array) -> Array:
        """The grid values of the field with these `coefficients`."""
        fft = transforms(self.grid, coefficients.shape[:-1])
        np.multiply(self.synthesis, coefficients, out=fft.spectrum)
        return fft.inverse(is_lasting=True)

    def slope(self, coefficients: Array, axis: int) -> Array:
        """The grid values of the field's derivative along `axis`."""
        grid = self.grid
        if axis not in grid.periodic:
            matrix = lobatto(grid.n[axis]).slope / grid.length[axis]
            return applied(matrix, self.decode(coefficients), axis)
        turned = self._derivatives[axis] * self.spectrum(coefficients)
        return self.decode(turned.view(float).reshape(coefficients.shape))

    def resample(self, coefficients: Array, source: "Basis") -> Array:
        """Convert `coefficients` from the basis `source`, of another grid on the same box.

        The coarser grid's Nyquist mode and all higher ones are dropped.
        """
        spectrum, shared = source.spectrum(np.ascontiguousarray(coefficients)), []
        for axis, (n, other) in enumerate(zip(self.grid.n, source.grid.n, strict=True)):
            if n != other and axis in self.grid.periodic:
                highest, is_halved = (min(n, other) - 1) // 2, axis == self.grid.periodic[0]
                negative = [] if is_halved else [slice(-highest, None)]
                shared.append([slice(highest + 1), *negative])
                continue
            shared.append([slice(None)])
            if n != other:
                spectrum = applied(_between_walls(other, n), spectrum, axis)
        resampled = np.zeros((*coefficients.shape[:-1], self.size))
        for corner in itertools.product(*reversed(shared)):
            self.spectrum(resampled)[..., *corner] = spectrum[..., *corner]
        return resampled

    def decay(self, coefficients: Array) -> list[Array]:
        """For each axis, the norm of the modes that 2m points cannot hold, as a function of m."""
        spectrum, grid = self.spectrum(coefficients).copy(), self.grid
        spectrum.flat[0] = 0
        for axis in map(grid.axes.index, grid.walls):
            wall = lobatto(grid.n[axis])
            spectrum = applied(wall.to_legendre @ wall.modes, spectrum, axis)
        power, curves = (spectrum * spectrum.conj()).real, []
        for axis, orders in enumerate(self._orders):
            others = tuple(each for each in range(grid.ndim) if each != grid.ndim - 1 - axis)
            by_order = np.bincount(orders, np.add.reduce(power, others))
            curves.append(np.sqrt(by_order[::-1].cumsum()[::-1]))
        return curves

    @functools.cached_property
    def _derivatives(self) -> list[Array]:
        return [1j * slopes for slopes in self.modes.slopes]

    @functools.cached_property
    def _orders(self) -> list[Array]:
        """For each axis, the largest m such that 2m points cannot hold a mode, for every mode."""
        halvings = [1 if axis in self.grid.periodic else 2 for axis in range(self.grid.ndim)]
        return [abs(m).ravel() // h for m, h in zip(self.modes.numbers, halvings, strict=True)]

    @functools.cached_property
    def squared_wavenumbers(self) -> Array:
        return interleaved(self.modes.k2)

    @functools.cached_property
    def smoothing(self) -> Array:
        """A low-pass filter: a factor for each coefficient, small for all but the longest waves."""
        lowest = (2 * np.pi / max(self.grid.length)) ** 2
        return (1 + self.squared_wavenumbers / (4 * lowest)) ** -2.0


@functools.lru_cache(maxsize=16)
def basis_of(grid: Grid, has_nyquist: bool = True) -> Basis:
    return Basis(grid, has_nyquist)


@functools.lru_cache(maxsize=32)
def _between_walls(old: int, new: int) -> Array:
    """The matrix that takes wall modes on `old` points to `new` ones, by their Legendre series."""
    source, target, count = lobatto(old), lobatto(new), min(old, new)
    series = source.to_legendre[:count] @ source.modes
    # Gauss-Lobatto quadrature overestimates the norm of a grid's highest polynomial.
    series[-1] *= ((count - 1) / (2 * count - 1)) ** (0.5 if old < new else -0.5)
    matrix = (target.to_legendre[:count] @ target.modes).T @ series
    matrix[0], matrix[:, 0] = np.eye(old)[0], np.eye(new)[0]
    return matrix

"""The Fourier modes of a grid: wavenumbers, derivative symbols, and which ones are independent."""

import functools

import numpy as np

from phasegad.core.arrays import Array
from phasegad.spectral.grid import Grid, along


class Modes:
    """Arrays over the half spectrum of a real FFT. Lists run over the axes x, y, z."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.shape = (*grid.shape[:-1], grid.n[0] // 2 + 1)
        self.numbers = [along(axis, _numbers(n, axis), grid.ndim) for axis, n in enumerate(grid.n)]
        # The Nyquist mode of a real field has no odd derivative. Without it, ∂ is exactly skew.
        self.wavenumbers = [
            np.where(2 * abs(m) == n, 0.0, 2 * np.pi * m / length)
            for m, n, length in zip(self.numbers, grid.n, grid.length, strict=True)
        ]

    @functools.cached_property
    def first_derivatives(self) -> list[Array]:
        """The symbol of ∂ along each axis, in the grid's discretisation."""
        if self.grid.derivatives == "spectral":
            return [1j * k for k in self.wavenumbers]
        spacings = map(self._spacing, range(self.grid.ndim))
        return [1j * np.sin(k * h) / h for k, h in zip(self.wavenumbers, spacings, strict=True)]

    @functools.cached_property
    def k2(self) -> Array:
        """The symbol of −Δ, in the grid's discretisation."""
        total = np.zeros(self.shape)
        for axis, m in enumerate(self.numbers):
            k, h = 2 * np.pi * m / self.grid.length[axis], self._spacing(axis)
            total += (2 * np.sin(k * h / 2) / h if self.grid.derivatives == "fd2" else k) ** 2
        total.flags.writeable = False
        return total

    @functools.cached_property
    def multiplicity(self) -> Array:
        """For how many modes of the full spectrum each entry stands.

        2 for an entry and its conjugate, and 1 for a mode that is its own conjugate. The half
        spectrum lists some pairs twice; the second listing gets 0.
        """
        counts = np.ones(self.shape)
        for m, n in reversed(list(zip(self.numbers, self.grid.n, strict=True))):
            counts = np.where((m == 0) | (2 * abs(m) == n), counts, np.where(m > 0, 2.0, 0.0))
        return counts

    def _spacing(self, axis: int) -> float:
        return self.grid.length[axis] / self.grid._stencil_n[axis]


@functools.lru_cache(maxsize=16)
def modes_of(grid: Grid) -> Modes:
    return Modes(grid)


def interleaved(real: Array) -> Array:
    """A real factor for each mode, laid out to multiply a spectrum that is viewed as floats."""
    return np.repeat(real.ravel(), 2)


def _numbers(n: int, axis: int) -> Array:
    return np.arange(n // 2 + 1) if axis == 0 else np.fft.ifftshift(np.arange(n) - n // 2)

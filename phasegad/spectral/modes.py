"""The modes of a grid: wavenumbers, symbols of derivatives, and which modes are independent.

Along a periodic axis they are Fourier modes, with k = 2πm/L. The symbols of ∂ and −∂² are ik and
k², or i sin(kh)/h and (2 sin(kh/2)/h)² for central differences with the spacing h. Between walls
they are the eigenvectors of Δ that `Lobatto` finds.
"""

import functools
from collections.abc import Sequence

import numpy as np

from phasegad.core.arrays import Array
from phasegad.spectral.grid import Grid, along
from phasegad.spectral.lobatto import lobatto


class Waves:
    """The symbols of derivatives on some set of modes. Lists run over the axes x, y, z.

    The symbol of ∂ is i × `slopes`, that of −∂² is `squares`, and that of −Δ is `k2`.
    """

    def __init__(self, slopes: Sequence[Array], squares: Sequence[Array]) -> None:
        self.slopes, self.squares = slopes, squares
        self.k2: Array = sum(squares, np.zeros(()))
        self.k2.flags.writeable = False

    @classmethod
    def plane(cls, wavenumbers: Sequence[Array]) -> "Waves":
        """The exact symbols for plane waves with these `wavenumbers`."""
        return cls(wavenumbers, [k * k for k in wavenumbers])


class Modes(Waves):
    """The modes of a grid, over the half spectrum of a real FFT along the first periodic axis."""

    def __init__(self, grid: Grid) -> None:
        self.grid, self.shape = grid, half_shape(grid.shape, grid.periodic)
        self.numbers, self.wavenumbers = [], []
        slopes, squares = [], []
        for axis, (n, length) in enumerate(zip(grid.n, grid.length, strict=True)):
            is_halved = self.shape[-1 - axis] < n
            if axis in grid.periodic:
                m = np.arange(n // 2 + 1) if is_halved else np.fft.ifftshift(np.arange(n) - n // 2)
                k = 2 * np.pi * m / length
                # The Nyquist mode of a real field has no odd derivative. Without it, ∂ is skew.
                shift = slope = np.where(2 * abs(m) == n, 0.0, k)
                if grid.derivatives == "fd2":
                    h = length / grid._stencil_n[axis]
                    slope, k = np.sin(shift * h) / h, 2 * np.sin(k * h / 2) / h
            else:
                m, shift = np.arange(n), np.zeros(n)
                slope = k = lobatto(n).wavenumbers / length
            self.numbers.append(along(axis, m, grid.ndim))
            self.wavenumbers.append(along(axis, shift, grid.ndim))
            slopes.append(along(axis, slope, grid.ndim))
            squares.append(along(axis, k * k, grid.ndim))
        super().__init__(slopes, squares)

    @functools.cached_property
    def multiplicity(self) -> Array:
        """The number of modes of the full spectrum that each entry stands for.

        It is 2 for an entry and its conjugate, and 1 for a mode that is its own conjugate. The half
        spectrum lists some pairs twice, and the second listing gets 0.
        """
        counts = np.ones(self.shape)
        for axis in reversed(self.grid.periodic):
            m, n = self.numbers[axis], self.grid.n[axis]
            counts = np.where((m == 0) | (2 * abs(m) == n), counts, np.where(m > 0, 2.0, 0.0))
        return counts

    @functools.cached_property
    def is_nyquist(self) -> Array:
        found = np.zeros(self.shape, dtype=bool)
        for axis in self.grid.periodic:
            found |= 2 * abs(self.numbers[axis]) == self.grid.n[axis]
        return found


@functools.lru_cache(maxsize=16)
def modes_of(grid: Grid) -> Modes:
    return Modes(grid)


def half_shape(shape: tuple[int, ...], periodic: tuple[int, ...]) -> tuple[int, ...]:
    """The shape of the half spectrum of a real field of this `shape`."""
    half = list(shape)
    for axis in periodic[:1]:
        half[-1 - axis] = half[-1 - axis] // 2 + 1
    return tuple(half)


def interleaved(real: Array) -> Array:
    """Repeat each mode's real factor, to multiply a spectrum viewed as floats. A scalar stays."""
    return real.repeat(2) if real.ndim else real

"""Estimates of how many points a field needs, and spectral interpolation to another grid.

The estimates read a decay `curve` from `Basis.decay`, whose entry m is the norm of the modes that
2m points cannot hold.
"""

import math

import numpy as np

from phasegad.core.arrays import Array
from phasegad.spectral.grid import AXES
from phasegad.spectral.lobatto import applied, lobatto

# At this accuracy or finer, a grid gets room for a pattern's next harmonic. That would otherwise
# alias to lower modes, and the empty highest ones would make the state look resolved.
EXACTING = 2e-5


def resample(
    values: Array, shape: tuple[int, ...], walls: str = "", old_walls: str | None = None
) -> Array:
    """Interpolate `values` to a grid of another `shape`. Further leading dimensions are kept.

    The interpolant is trigonometric, or a polynomial along an axis that had walls.
    """
    old_walls = walls if old_walls is None else old_walls
    for axis, new in enumerate(reversed(shape)):
        old, had, has = values.shape[-1 - axis], AXES[axis] in old_walls, AXES[axis] in walls
        if (old, had) == (new, has):
            continue
        points = lobatto(new).points if has else np.arange(new) / new
        if had:
            values = applied(lobatto(old).interpolation(points), values, axis)
        elif has:
            waves = np.exp(2j * np.pi * np.outer(points, np.fft.fftfreq(old, 1 / old)))
            values = applied(np.fft.fft(waves, norm="forward").real, values, axis)
        else:
            spectrum = np.fft.rfft(values, axis=-1 - axis, norm="forward").swapaxes(0, -1 - axis)
            if min(old, new) % 2 == 0:  # the coarser grid's Nyquist mode stands for ±k at once
                spectrum[min(old, new) // 2] *= 0.5 if old < new else 2.0
            values = np.fft.irfft(spectrum, new, 0, "forward").swapaxes(0, -1 - axis)
    return np.ascontiguousarray(values)


def tail(curve: Array) -> float:
    """The norm of the highest fifth of the modes: a band, since symmetry can empty single ones."""
    return float(curve[_band_start(curve)])


def points_needed(curve: Array, accuracy: float) -> int:
    """The number of points for which the modes that are cut off have a norm under `accuracy`."""
    reached = max(accuracy, tail(curve))
    cut = int(np.argmax(curve <= reached))
    needed = 2 * (cut + _widest_gap(curve[:cut]) if reached <= EXACTING else cut)
    if reached == accuracy:
        return needed
    # Smooth fields decay exponentially. The guess is capped, as a rough one does not.
    growth = math.log(accuracy) / math.log(min(reached, 0.1))
    return max(needed, math.ceil(2 * _band_start(curve) * min(growth, 4.0)))


def fast_size(least: int) -> int:
    """The first of 8, 12, 16, 24, 32, 48, ... to reach `least`. Few sizes mean few FFT plans."""
    power = 8
    while 3 * power // 2 < least:
        power *= 2
    return power if power >= least else 3 * power // 2


def _widest_gap(curve: Array) -> int:
    """The number of extra modes that a grid needs in order to see a pattern's next harmonic.

    `curve` is flat between harmonics. A gap of two modes needs none, as any `tail` spans it.
    """
    if not len(curve):
        return 0
    widths = np.searchsorted(-curve, -curve / 2) - np.arange(len(curve))
    around_zero = 2 * (int(widths[0]) - 1)
    return max(around_zero, int(widths.max()), 2) - 2


def _band_start(curve: Array) -> int:
    """The position in `curve` at which the highest fifth of the modes begins."""
    return min(len(curve) - 2, math.ceil(0.8 * (len(curve) - 1)))

"""How many points a field needs, and moving it to a grid of that many."""

import math

import numpy as np

from phasegad.core.arrays import Array
from phasegad.spectral.modes import Modes


def resample(values: Array, shape: tuple[int, ...]) -> Array:
    """The trigonometric interpolant of periodic `values`, on a grid of another shape."""
    for axis, (old, new) in enumerate(zip(values.shape, shape, strict=True)):
        if old != new:
            spectrum = np.fft.rfft(np.moveaxis(values, axis, -1), norm="forward")
            if min(old, new) % 2 == 0:  # the coarser grid's Nyquist mode stands for ±k at once
                spectrum[..., min(old, new) // 2] *= 0.5 if old < new else 2.0
            values = np.moveaxis(np.fft.irfft(spectrum, new, norm="forward"), -1, axis)
    return np.ascontiguousarray(values)


def shared_modes(first: Modes, second: Modes) -> tuple[Array, ...]:
    """An index that picks the same modes from both half spectra: all below the lower Nyquist."""
    ranges = []
    for axis, (n, other) in enumerate(zip(first.grid.n, second.grid.n, strict=True)):
        highest = (min(n, other) - 1) // 2
        if n == other:
            ranges.append(np.arange(first.shape[-1 - axis]))
        else:
            ranges.append(np.arange(-highest if axis else 0, highest + 1))
    return np.ix_(*reversed(ranges))


def decay(power: Array, modes: Modes) -> list[Array]:
    """For each axis, the root of the power at mode number m or above, as a function of m."""
    curves = []
    for axis, numbers in enumerate(modes.numbers):
        others = tuple(each for each in range(power.ndim) if each != power.ndim - 1 - axis)
        by_number = np.bincount(abs(numbers).ravel().astype(int), power.sum(axis=others))
        curves.append(np.sqrt(np.cumsum(by_number[::-1])[::-1]))
    return curves


def tail(curve: Array) -> float:
    """The amplitude of the highest modes: a band of them, as symmetry can empty single ones."""
    return float(curve[_band_start(curve)])


def points_needed(curve: Array, accuracy: float) -> int:
    """Along how many points the modes that are cut off lie under `accuracy`."""
    if tail(curve) <= accuracy:
        return 2 * int(np.argmax(curve <= accuracy))
    # Smooth fields decay exponentially. The guess is capped, as a rough one does not.
    growth = math.log(accuracy) / math.log(min(tail(curve), 0.1))
    return math.ceil(2 * _band_start(curve) * min(growth, 4.0))


def fast_size(least: int) -> int:
    """The first of 8, 12, 16, 24, 32, 48, ... to reach `least`. Few sizes mean few plans."""
    power = 8
    while 3 * power // 2 < least:
        power *= 2
    return power if power >= least else 3 * power // 2


def _band_start(curve: Array) -> int:
    return min(len(curve) - 2, math.ceil(0.8 * (len(curve) - 1)))

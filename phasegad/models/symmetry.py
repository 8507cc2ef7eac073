"""Whether one field is a translated, reflected or rotated copy of another."""

import itertools
from collections.abc import Iterator

import numpy as np

from phasegad.core.arrays import Array, norm, rms
from phasegad.models.fourier_space import square_integrable
from phasegad.spectral.grid import Grid
from phasegad.spectral.resolution import resample

PEAKS_TRIED = 6


def congruent(field: Array, other: Array, grid: Grid, tolerance: float) -> bool:
    """Whether a motion of the box onto itself brings the two within `tolerance`, in rms."""
    amplitudes = abs(np.fft.fftn(other, norm="forward"))
    for image in _reflections(field, grid):
        # Translation changes only the phases, so most images fail this cheap test.
        mismatch = norm(abs(np.fft.fftn(image, norm="forward")) - amplitudes)
        if mismatch <= tolerance and _distance_after_shift(image, other, grid) <= tolerance:
            return True
    return False


def _reflections(field: Array, grid: Grid) -> Iterator[Array]:
    lengths = grid.length[::-1]
    for order in itertools.permutations(range(grid.ndim)):
        if tuple(lengths[axis] for axis in order) == lengths:
            turned = resample(field.transpose(order), grid.shape)
            for flips in itertools.product((1, -1), repeat=grid.ndim):
                yield turned[tuple(slice(None, None, step) for step in flips)]


def _distance_after_shift(field: Array, other: Array, grid: Grid) -> float:
    """Align the fields at the peaks of their correlation, then by fractions of a cell."""
    space, axes = square_integrable(grid), np.eye(grid.ndim)
    correlation = np.fft.ifftn(np.fft.fftn(other) * np.fft.fftn(field).conj()).real
    is_peak = np.ones(grid.shape, dtype=bool)
    for axis, step in itertools.product(range(grid.ndim), (1, -1)):
        is_peak &= correlation >= np.roll(correlation, step, axis)
    peaks = np.argwhere(is_peak)[np.argsort(-correlation[is_peak])[:PEAKS_TRIED]]
    target, distances = space.encode(other), []
    for peak in peaks:
        moved = space.encode(np.roll(field, tuple(peak), tuple(range(grid.ndim))))
        for _ in range(5):
            slopes = np.array([space.derivative(moved, axis) for axis in axes])
            moved = space.shifted(moved, np.linalg.lstsq(slopes.T, moved - target, rcond=1e-6)[0])
        distances.append(space.rms(moved - target))
    return min(rms(field - other), *distances)

"""Planned real FFTs on buffers that each thread keeps for itself."""

import functools
import threading

import pyfftw

from phasegad.core.arrays import Array
from phasegad.spectral.wisdom import load_wisdom, save_wisdom

# On smaller grids a measured plan takes longer to find than it ever saves.
MEASURED_SIZE = 64 * 64 + 1
PLANNING_SECONDS = 2.0

_planner_lock = threading.Lock()
_local = threading.local()


class Transforms:
    """Unnormalised transforms between buffers: `source` → `spectrum` → the values.

    `spectrum` is the half spectrum, flat and viewed as floats. The inverse destroys it, and each
    call overwrites what the last one returned. `source` is apart from the values so that several
    inverse transforms can be summed into it.
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.source, self._values = pyfftw.empty_aligned(shape), pyfftw.empty_aligned(shape)
        spectrum = pyfftw.empty_aligned((*shape[:-1], shape[-1] // 2 + 1), complex)
        self.spectrum = spectrum.view(float).ravel()
        self._forward = plan(self.source, spectrum, "FFTW_FORWARD")
        self._inverse = plan(spectrum, self._values, "FFTW_BACKWARD")

    def forward(self) -> Array:
        self._forward.execute()
        return self.spectrum

    def inverse(self) -> Array:
        self._inverse.execute()
        return self._values


def transforms(shape: tuple[int, ...]) -> Transforms:
    """The calling thread's transforms for fields of this shape."""
    try:
        return _local.transforms(shape)
    except AttributeError:
        _local.transforms = functools.lru_cache(maxsize=12)(Transforms)
        return _local.transforms(shape)


def plan(source: Array, target: Array, direction: str) -> pyfftw.FFTW:
    """A transform over all axes. Planning overwrites both arrays."""
    axes = tuple(range(source.ndim))
    planned = functools.partial(pyfftw.FFTW, source, target, axes, direction)
    measured = functools.partial(planned, planning_timelimit=PLANNING_SECONDS)
    with _planner_lock:
        if max(source.size, target.size) < MEASURED_SIZE:
            return planned(["FFTW_ESTIMATE"])
        load_wisdom()
        try:
            return measured(["FFTW_MEASURE", "FFTW_WISDOM_ONLY"])
        except RuntimeError:  # how pyFFTW says that it has no wisdom for this shape
            transform = measured(["FFTW_MEASURE"])
            save_wisdom()
            return transform

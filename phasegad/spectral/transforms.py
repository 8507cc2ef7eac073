"""Planned real FFTs on buffers that each thread keeps for itself."""

import functools
import math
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
    """Unnormalised transforms: `source` → `spectrum` → `values`.

    The inverse destroys `spectrum`, and each call overwrites what the last one returned.
    `source` is apart from `values` so that several inverse transforms can be summed into it.
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.source = pyfftw.empty_aligned(shape)
        self.values = pyfftw.empty_aligned(shape)
        self.spectrum = pyfftw.empty_aligned((*shape[:-1], shape[-1] // 2 + 1), complex)
        self.flat_spectrum = self.spectrum.view(float).ravel()
        with _planner_lock:
            self._forward = _plan(self.source, self.spectrum, "FFTW_FORWARD")
            self._inverse = _plan(self.spectrum, self.values, "FFTW_BACKWARD")

    def forward(self) -> None:
        self._forward.execute()

    def inverse(self) -> Array:
        self._inverse.execute()
        return self.values


def transforms(shape: tuple[int, ...]) -> Transforms:
    """The calling thread's transforms for fields of this shape."""
    try:
        return _local.transforms(shape)
    except AttributeError:
        _local.transforms = functools.lru_cache(maxsize=12)(Transforms)
        return _local.transforms(shape)


def _plan(source: Array, target: Array, direction: str) -> pyfftw.FFTW:
    plan = functools.partial(
        pyfftw.FFTW, source, target, axes=tuple(range(source.ndim)), direction=direction
    )
    if max(math.prod(source.shape), math.prod(target.shape)) < MEASURED_SIZE:
        return plan(flags=["FFTW_ESTIMATE"])
    load_wisdom()
    measure = functools.partial(plan, planning_timelimit=PLANNING_SECONDS)
    try:
        return measure(flags=["FFTW_MEASURE", "FFTW_WISDOM_ONLY"])
    except RuntimeError:  # how pyFFTW says that it has no wisdom for this shape
        measured = measure(flags=["FFTW_MEASURE"])
        save_wisdom()
        return measured

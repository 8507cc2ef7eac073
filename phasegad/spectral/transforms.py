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
    """Unnormalised transforms between flat buffers: `source` → `spectrum` → the values.

    `spectrum` is the half spectrum, viewed as floats. The inverse destroys it, and each call
    overwrites what the last one returned. `source` is apart from the values so that several
    inverse transforms can be summed into it.
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        source, values = pyfftw.empty_aligned(shape), pyfftw.empty_aligned(shape)
        spectrum = pyfftw.empty_aligned((*shape[:-1], shape[-1] // 2 + 1), complex)
        self.source, self._values = source.ravel(), values.ravel()
        self.spectrum = spectrum.view(float).ravel()
        with _planner_lock:
            self._forward = _plan(source, spectrum, "FFTW_FORWARD")
            self._inverse = _plan(spectrum, values, "FFTW_BACKWARD")

    def forward(self) -> Array:
        self._forward.execute()
        return self.spectrum

    def inverse(self) -> Array:
        self._inverse.execute()
        return self._values

    def inverse_to_keep(self) -> Array:
        """The inverse transform in an array of its own, of the field's shape."""
        plan = self._inverse
        shared = plan.output_array
        kept = pyfftw.empty_aligned(shared.shape)
        try:
            plan.update_arrays(plan.input_array, kept)
            plan.execute()
        finally:
            plan.update_arrays(plan.input_array, shared)
        return kept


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

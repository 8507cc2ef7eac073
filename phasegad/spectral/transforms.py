"""Transforms between a field's values and its modes, on buffers that belong to one thread.

Periodic axes use FFTW's real transforms, and axes between walls a dense matrix of `Lobatto`.
"""

import functools
import threading
from typing import Any

from phasegad.core.arrays import Array
from phasegad.spectral.fftw import pyfftw
from phasegad.spectral.grid import Grid
from phasegad.spectral.lobatto import applied, lobatto
from phasegad.spectral.modes import half_shape
from phasegad.spectral.wisdom import load_wisdom, save_wisdom

# On smaller grids a measured plan takes longer to find than it ever saves.
MEASURED_SIZE = 64 * 64 + 1
# From this size on, pointing a plan at a new array is quicker than copying its buffer.
UNCOPIED_SIZE = 2**16

_planner_lock = threading.Lock()
_local = threading.local()


class Transforms:
    """Unnormalised transforms between buffers: `source` → `spectrum` → the values.

    `spectrum` is the half spectrum, flat and viewed as floats. The inverse destroys it, and each
    call overwrites what the last one returned. `source` is apart from the values so that several
    inverse transforms can be summed into it. All three have the leading dimensions `batch`.
    """

    def __init__(
        self, shape: tuple[int, ...], periodic: tuple[int, ...], batch: tuple[int, ...]
    ) -> None:
        self.source, self._values = (pyfftw.empty_aligned(batch + shape) for _ in range(2))
        self._modes = pyfftw.empty_aligned(batch + half_shape(shape, periodic), complex)
        self.spectrum = self._modes.view(float).reshape(*batch, -1)
        self._walls = [(a, lobatto(n)) for a, n in enumerate(shape[::-1]) if a not in periodic]
        self._forward = self._inverse = None
        if axes := tuple(self.source.ndim - 1 - axis for axis in reversed(periodic)):
            is_quick = bool(batch) or self.source.size < MEASURED_SIZE
            self._forward = _plan(self.source, self._modes, axes, "FFTW_FORWARD", is_quick)
            self._inverse = _plan(self._modes, self._values, axes, "FFTW_BACKWARD", is_quick)

    def forward(self) -> Array:
        """Transform `source` into `spectrum`, and return that. Walls make it destroy `source`."""
        for axis, wall in self._walls:
            self.source[...] = applied(len(wall.points) * wall.to_modes, self.source, axis)
        if self._forward is None:
            self._modes[...] = self.source
        else:
            self._forward.execute()
        return self.spectrum

    def inverse(self, is_lasting: bool = False) -> Array:
        """Transform `spectrum` to values. With `is_lasting`, no later call overwrites them."""
        values = self._values
        if self._inverse is None:
            values[...] = self._modes.real
        elif is_lasting and values.size >= UNCOPIED_SIZE and not self._walls:
            values = pyfftw.empty_aligned(values.shape)
            self._inverse.update_arrays(self._modes, values)
            try:
                self._inverse.execute()
            finally:
                self._inverse.update_arrays(self._modes, self._values)
        else:
            self._inverse.execute()
        for axis, wall in self._walls:
            values = applied(wall.modes, values, axis)
        return values.copy() if is_lasting and values is self._values else values


def transforms(grid: Grid, batch: tuple[int, ...] = ()) -> Transforms:
    """The calling thread's transforms for fields on `grid`."""
    try:
        return (_local.batched if batch else _local.single)(grid.shape, grid.periodic, batch)
    except AttributeError:
        _local.single = functools.lru_cache(maxsize=12)(Transforms)
        _local.batched = functools.lru_cache(maxsize=64)(Transforms)  # batches are small
        return (_local.batched if batch else _local.single)(grid.shape, grid.periodic, batch)


def _plan(
    source: Array, target: Array, axes: tuple[int, ...], direction: str, is_quick: bool
) -> Any:
    """An FFTW plan, estimated if `is_quick` and else measured. Planning overwrites both arrays."""
    planned = functools.partial(pyfftw.FFTW, source, target, axes, direction)
    measured = functools.partial(planned, planning_timelimit=2.0)
    with _planner_lock:
        if is_quick:
            return planned(["FFTW_ESTIMATE"])
        load_wisdom()
        try:
            return measured(["FFTW_MEASURE", "FFTW_WISDOM_ONLY"])
        except RuntimeError:  # how pyFFTW says that it has no wisdom for this shape
            transform = measured(["FFTW_MEASURE"])
            save_wisdom()
            return transform

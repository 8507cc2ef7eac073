"""The grid: periodic, or between walls."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from phasegad.core.arrays import Array
from phasegad.core.errors import InputError, choose, positive, whole
from phasegad.core.memory import BYTES_PER_VALUE, SURE_TO_FIT, process_limit
from phasegad.core.values import Immutable
from phasegad.spectral.lobatto import MATRICES_AT_PEAK, lobatto

AXES = ("x", "y", "z")
FEWEST_POINTS = 4
# A search holds about this many fields of the grid's size at its peak.
FIELDS_IN_SEARCH = 64
# A model and one result, loaded to be looked at, hold about this many.
FIELDS_IN_RESULT = 4


class Grid(Immutable):
    """A box with `n` points along x[, y[, z]]. Along a periodic axis, point j lies at j L / n.

    Arrays on it are indexed [z, y, x]. `length` is one number, or one for each axis.
    `derivatives` is "spectral", or "fd2" for second-order central differences.
    `walls` names the axes that end in walls, like "y". Those have Gauss-Lobatto points from 0 to L.
    """

    n: tuple[int, ...]
    length: tuple[float, ...]
    derivatives: str
    walls: str
    periodic: tuple[int, ...]
    """The positions of the axes without walls."""
    ndim: int
    shape: tuple[int, ...]
    """The shape of a field: (nz, ny, nx)."""
    size: int
    axes: tuple[str, ...]
    volume: float
    _stencil_n: tuple[int, ...]

    def __init__(
        self,
        *n: int,
        length: float | Sequence[float] = 1.0,
        derivatives: str = "spectral",
        walls: str | Sequence[str] | None = None,
    ) -> None:
        if len(n) == 1 and isinstance(n[0], list | tuple):
            n = tuple(n[0])
        if not 1 <= len(n) <= 3:
            raise InputError(f"A grid has 1, 2 or 3 axes, not {len(n)}: write Grid(128, 128).")
        points = tuple(whole("The grid size n", count, FEWEST_POINTS) for count in n)
        _check_memory(points, FIELDS_IN_RESULT, "a result")
        lengths = np.ravel(np.array(length, dtype=object)).tolist()
        if len(lengths) not in (1, len(n)):
            raise InputError(f"length needs 1 or {len(n)} numbers, like n, not {len(lengths)}.")
        walls = _checked_walls(walls, AXES[: len(n)])
        for axis in walls:
            _check_memory_across_walls(axis, points[AXES.index(axis)])
        self._set(
            walls=walls,
            periodic=tuple(axis for axis in range(len(n)) if AXES[axis] not in walls),
            ndim=len(n),
            axes=AXES[: len(n)],
            length=tuple(positive("length", each) for each in lengths * (len(n) // len(lengths))),
            derivatives=choose("derivatives", derivatives, ("spectral", "fd2")),
            _stencil_n=points,
        )
        self._set(volume=math.prod(self.length), **_counts(points))
        if walls and self.derivatives == "fd2":
            raise InputError('Walls need spectral derivatives. Leave out derivatives="fd2".')

    @property
    def coordinates(self) -> dict[str, Array]:
        """The points along each axis, by its name, shaped to broadcast against a field."""
        return {
            name: along(
                axis,
                lobatto(count).points * length
                if name in self.walls
                else np.arange(count) * length / count,
                self.ndim,
            )
            for axis, (name, count, length) in enumerate(
                zip(self.axes, self.n, self.length, strict=True)
            )
        }

    def integral(self, values: Array | float) -> float:
        """Over the box."""
        weighted = np.asarray(values)
        for axis in map(AXES.index, self.walls):
            weighted = weighted * along(
                axis, self.n[axis] * lobatto(self.n[axis]).weights, self.ndim
            )
        return self.volume * float(weighted.mean())

    @property
    def surface(self) -> Array:
        """The area of wall per volume at each point, so that its integral is the walls' area."""
        density = np.zeros((1,) * self.ndim)
        for axis in map(AXES.index, self.walls):
            ends = np.zeros(self.n[axis])
            ends[[0, -1]] = 1 / (lobatto(self.n[axis]).weights[0] * self.length[axis])
            density = density + along(axis, ends, self.ndim)
        return density

    def check_room_for_search(self) -> None:
        """A machine that is too small for a search may still load and draw its result."""
        _check_memory(self.n, FIELDS_IN_SEARCH, "a search")

    def _truncated(self, n: tuple[int, ...]) -> "Grid":
        """This grid's lowest modes alone.

        Differences keep their spacing, so the coarse problem is a truncation of the fine one, and
        is as close to it with fd2 as with spectral derivatives.
        """
        coarse, stencil = object.__new__(Grid), self._stencil_n if self.derivatives == "fd2" else n
        coarse._set(**vars(self) | _counts(n) | {"_stencil_n": stencil})
        return coarse

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Grid) and vars(self) == vars(other)

    def __hash__(self) -> int:
        return hash((self.n, self.length, self.derivatives))

    def __repr__(self) -> str:
        points = ", ".join(map(str, self.n))
        walls = f", walls={self.walls!r}" if self.walls else ""
        return f"Grid({points}, length={self.length}, derivatives={self.derivatives!r}{walls})"


def along(axis: int, values: Array, ndim: int) -> Array:
    """`values`, shaped to run along `axis` (0 is x, the last index) of a field."""
    return values.reshape([-1 if each == axis else 1 for each in reversed(range(ndim))])


def _counts(n: tuple[int, ...]) -> dict[str, Any]:
    return {"n": n, "shape": n[::-1], "size": math.prod(n)}


def _checked_walls(walls: object, axes: tuple[str, ...]) -> str:
    names = [] if walls is None else walls
    if isinstance(names, str):
        names = list(names.lower().replace(",", "").replace(" ", ""))
    if not isinstance(names, Sequence) or not all(name in axes for name in names):
        raise InputError(
            f'walls must name axes of the grid ({", ".join(axes)}), like "{axes[-1]}", '
            f"not {walls!r:.40}."
        )
    return "".join(axis for axis in axes if axis in names)


def _check_memory(n: tuple[int, ...], fields: int, purpose: str) -> None:
    if BYTES_PER_VALUE * fields * math.prod(n) <= SURE_TO_FIT:
        return
    limit = process_limit()
    most = limit.size // (BYTES_PER_VALUE * fields)
    if math.prod(n) > most:
        raise InputError(
            f"The grid n = {' x '.join(map(str, n))} is too large for {limit}, which "
            f"holds {purpose} on at most {most:,} points. Choose a smaller n."
        )


def _check_memory_across_walls(axis: str, n: int) -> None:
    bytes_per_entry = BYTES_PER_VALUE * MATRICES_AT_PEAK
    if bytes_per_entry * n**2 <= SURE_TO_FIT:
        return
    limit = process_limit()
    if n > (most := math.isqrt(limit.size // bytes_per_entry)):
        raise InputError(
            f"{n:,} points between the {axis} walls are too many for {limit}: derivatives across "
            f"walls are dense n x n matrices. Choose at most {most:,} points along {axis}."
        )

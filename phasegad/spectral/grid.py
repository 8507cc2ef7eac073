"""The grid on a box, and its quadrature.

A periodic axis has equally spaced points and the trapezoidal rule. An axis between walls has the
Gauss-Lobatto-Legendre points and weights.
"""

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
# A model and one loaded result hold about this many.
FIELDS_IN_RESULT = 4


class Grid(Immutable):
    """A grid of points on a box in one, two or three dimensions, periodic or between walls.

    Arrays on the grid are indexed ``[z, y, x]``, the reverse of the order of `n`.

    Parameters
    ----------
    *n : int
        The number of points along x, y and z, at least 4 each.
    length : float or sequence of float, default 1.0
        The side L of the box: one number for all axes, or one for each.
    derivatives : {"spectral", "fd2"}, default "spectral"
        "fd2" stands for second-order central differences, and does not go with walls.
    walls : str or sequence of str, optional
        The axes that end in walls, such as "y". These have Gauss-Lobatto points from 0 to L. The
        other axes are periodic, and their point j lies at j L / n.

    Attributes
    ----------
    n, length : tuple
        The number of points and the side of the box along each axis, x first.
    shape : tuple of int
        The shape of a field, which is `n` reversed.
    ndim : int
        The number of axes.
    walls : str
        The names of the axes with walls, or "" if there are none.
    coordinates : dict of str to ndarray
        The points along each axis, shaped to broadcast against a field.

    Raises
    ------
    InputError
        If an argument is invalid, or the grid is too large for the memory.

    Examples
    --------
    >>> import phasegad as pg
    >>> channel = pg.Grid(32, 16, length=(2, 1), walls="y")
    >>> channel.shape
    (16, 32)
    >>> y = channel.coordinates["y"]
    >>> round(channel.integral(y**3), 12)
    0.5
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
        """Integrate a field over the box.

        Parameters
        ----------
        values : ndarray or float
            The field at the grid's points, or anything that broadcasts to `shape`.

        Returns
        -------
        float
            The integral, by the trapezoidal rule, or by Gauss-Lobatto quadrature between walls.
        """
        weighted = np.asarray(values)
        for axis in map(AXES.index, self.walls):
            weighted = weighted * along(
                axis, self.n[axis] * lobatto(self.n[axis]).weights, self.ndim
            )
        return self.volume * float(weighted.mean())

    @property
    def surface(self) -> Array:
        """The walls' delta function: a field whose integral against f is ∫ f over the walls."""
        density = np.zeros((1,) * self.ndim)
        for axis in map(AXES.index, self.walls):
            ends = np.zeros(self.n[axis])
            ends[[0, -1]] = 1 / (lobatto(self.n[axis]).weights[0] * self.length[axis])
            density = density + along(axis, ends, self.ndim)
        return density

    def check_room_for_search(self) -> None:
        """Raise `InputError` if a search would not fit in memory, though its result may."""
        _check_memory(self.n, FIELDS_IN_SEARCH, "a search")

    def truncated(self, n: tuple[int, ...]) -> "Grid":
        """A coarser grid with `n` points, which holds the lowest modes of this one.

        Finite differences keep their spacing, so the coarse problem truncates the fine one,
        and is as close to it with fd2 as with spectral derivatives.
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
    """Reshape 1-D `values` to run along `axis` of a field, where 0 is x, the last index."""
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

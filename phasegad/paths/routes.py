"""Trial routes from one stable state to another. Saddles are sought where these peak.

A route is a sequence of states, as rows. In a field, the new state spreads from a ball or a slab,
or takes over everywhere at once. For any other system, the straight line is bent to all sides.
"""

from collections.abc import Iterator

import numpy as np

from phasegad.core.arrays import Array, norm, orthonormal, remove
from phasegad.core.run import check_time
from phasegad.fields.base import FieldSystem
from phasegad.paths.descent import evenly
from phasegad.spectral.grid import Grid
from phasegad.systems.base import Discretisation
from phasegad.systems.space import Space

SHARES = np.linspace(0, 1, 41)[:, None]
# The straight line is bent by these shares of its length, along at most this many directions.
BENDS, MOST_DIRECTIONS = (0.25, -0.25, 0.6, -0.6), 3
# The edge of a spreading region has a width of this share of its radius.
EDGE = 0.5
# It then takes its natural shape in this many implicit steps.
SMOOTHING_STEPS = 4
# The string method spaces its states evenly this many times, with those steps after each.
STRING_ROUNDS = 10


def routes(
    discretisation: Discretisation, first: Array, last: Array, rng: np.random.Generator
) -> Iterator[Array]:
    """Routes that begin at `first`, and mostly end at `last`."""
    line = first + SHARES * (last - first)
    if isinstance(discretisation.system, FieldSystem):
        for route in _spreading(discretisation.space, discretisation.system.grid, first, last):
            yield np.array([_smoothed(discretisation, x) for x in route])
        yield line
        return
    yield line
    fixed, length = discretisation.symmetry.conserved, norm(last - first)
    along = (last - first)[None] / length
    count = min(MOST_DIRECTIONS, first.size - len(fixed) - 1)
    random = remove(remove(rng.standard_normal((count, first.size)), fixed), along)
    asides = length * orthonormal(random) if count > 0 else random
    for aside in asides:
        for bend in BENDS:
            yield line + 4 * SHARES * (1 - SHARES) * bend * aside
    # The cheapest way may also set out sideways or backwards.
    for heading in (*asides, *-asides, first - last):
        yield first + SHARES * heading


def _spreading(space: Space, grid: Grid, first: Array, last: Array) -> Iterator[Array]:
    """Routes on which `last` replaces `first` within a growing distance of a point or a plane."""
    change = space.decode(last - first)
    for distances in _distances(grid, change):
        radii = SHARES[1:-1, 0] ** 2 * distances.max() / EDGE
        masks = ((1 - np.tanh((distances / radius - 1) / EDGE)) / 2 for radius in radii)
        steps = [space.encode(mask * change) for mask in masks]
        yield np.vstack([first, first + space.free * np.array(steps), last])


def _smoothed(discretisation: Discretisation, x: Array) -> Array:
    """`x` after a short descent, without which the energy of a sharp edge would hide any peak."""
    for _ in range(SMOOTHING_STEPS):
        check_time()
        point = discretisation.linearize(x)
        x = x + point.solve(point.drift, point.rate)
    return x


def relaxed(discretisation: Discretisation, route: Array) -> Array:
    """`route` in the bottom of its valley, by the string method."""
    for _ in range(STRING_ROUNDS):
        route = np.array([_smoothed(discretisation, x) for x in evenly(route, len(route) - 1)])
    return route


def _distances(grid: Grid, change: Array) -> Iterator[Array]:
    """The distance from each likely nucleus: where the `change` is largest, or on the walls."""
    largest = abs(change).reshape(-1, grid.size).max(axis=0).argmax()
    for height in (0, 0.5, 1) if grid.walls else (0,):
        squares = []
        for (axis, points), length in zip(grid.coordinates.items(), grid.length, strict=True):
            if axis in grid.walls:
                squares.append((points - height * length) ** 2)
            else:
                centre = np.broadcast_to(points, grid.shape).flat[largest]
                squares.append((length / np.pi * np.sin(np.pi * (points - centre) / length)) ** 2)
        yield np.sqrt(sum(squares))
        for axis, square in zip(grid.axes, squares, strict=True):
            if grid.ndim > 1 and (axis in grid.walls or height == 0):
                yield np.sqrt(square)

"""Interpolates the points of a curve by monotone cubic Hermite arcs (Fritsch and Carlson).

Each coordinate is a cubic in arclength between two points, and never overshoots them.
"""

from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from phasegad.core.arrays import Array
from phasegad.plots.points import Point


class Arc(NamedTuple):
    first: Point
    last: Point
    xy: Array


def smooth_arcs(curve: list[Point]) -> list[Arc]:
    """The arcs from each point of a curve to the next, with a gap wherever y is NaN."""
    stretches = groupby(curve, lambda point: bool(np.isfinite(point.y)))
    return [arc for is_visible, points in stretches if is_visible for arc in _arcs(list(points))]


def _arcs(points: list[Point]) -> list[Arc]:
    steps = _steps(points)
    is_step = steps > 1e-7 * steps.sum()  # a shorter one joins two rows of the same point
    pairs = [pair for pair, counts in zip(pairwise(points), is_step, strict=True) if counts]
    if not pairs:
        return []
    steps = steps[is_step]
    nodes = np.array([(point.x, point.y) for point in [points[0], *(last for _, last in pairs)]])
    slopes = _slopes(nodes, steps)
    t = np.linspace(0, 1, 13)[:, None]
    arcs = []
    for i, (first, last) in enumerate(pairs):
        chord = nodes[i + 1] - nodes[i]
        bend = (1 - t) * (steps[i] * slopes[i] - chord) - t * (steps[i] * slopes[i + 1] - chord)
        arcs.append(Arc(first, last, nodes[i] + t * chord + t * (1 - t) * bend))
    return arcs


def _steps(points: list[Point]) -> Array:
    """The arclength of each step, in the parameter and the state.

    Arclength in the picture would not do, since a fold may look like a cusp there.
    """
    squares = np.zeros(len(points) - 1)
    for rows in ([np.array([point.x]) for point in points], [point.state for point in points]):
        moves = np.array([np.linalg.norm(b - a) for a, b in pairwise(rows)])
        squares += (moves / (moves.sum() or 1.0)) ** 2
    if not squares.any():  # only the height changes
        return abs(np.diff([point.y for point in points]))
    return np.sqrt(squares)


def _slopes(nodes: Array, steps: Array) -> Array:
    """The slopes of parabolas through three nodes, limited so that no arc passes beyond a fold."""
    arclength = np.concatenate([[0], np.cumsum(steps)])
    slopes = np.gradient(nodes, arclength, axis=0, edge_order=2 if len(steps) > 1 else 1)
    chords = np.diff(nodes, axis=0) / steps[:, None]
    before, after = np.vstack([chords[:1], chords]), np.vstack([chords, chords[-1:]])
    is_monotone = (np.sign(before) == np.sign(after)) & (np.sign(slopes) == np.sign(after))
    # A cubic is monotone if its slopes are at most three times its chord's.
    limit = 3 * np.minimum(abs(before), abs(after))
    return np.where(is_monotone, np.clip(slopes, -limit, limit), 0.0)

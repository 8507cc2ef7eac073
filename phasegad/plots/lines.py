"""Draws the curves of a bifurcation diagram, in a style for each index."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from phasegad.plots.colours import COLOURS
from phasegad.plots.points import COINCIDENT, Diagram
from phasegad.plots.smoothing import Arc, smooth_arcs

# A style for each index. The last serves for all higher ones. Only a stable branch is solid.
_STYLES: tuple[dict[str, Any], ...] = (
    {"color": "0.1", "linestyle": "-", "linewidth": 2.0},
    {"color": COLOURS[0], "linestyle": "--", "linewidth": 1.7},
    {"color": COLOURS[1], "linestyle": "-.", "linewidth": 1.5},
    {"color": COLOURS[2], "linestyle": ":", "linewidth": 1.8},
    {"color": "0.5", "linestyle": (0, (5, 1.5, 1, 1.5, 1, 1.5)), "linewidth": 1.2},
)


def draw_lines(axes: Axes, diagram: Diagram) -> list[Line2D]:
    """Draw every curve, and return the entries for a legend."""
    drawn: list[list[Arc]] = []
    for curve in diagram.curves:
        for segment in _segments(smooth_arcs(curve)):
            # A mirror image retraces a line, and would fill in its dashes.
            if not any(_retraces(segment, earlier, diagram) for earlier in drawn):
                drawn.append(segment)
                _draw_segment(axes, segment)
    if not drawn:
        axes.plot([p.x for p in diagram.visible], [p.y for p in diagram.visible], "k.")
    kinds = sorted({(segment[0].last.is_orbit, _index(segment[0])) for segment in drawn})
    return [Line2D([], [], label=_label(*kind), **_style(*kind)) for kind in kinds]


def _draw_segment(axes: Axes, segment: list[Arc]) -> None:
    xy = np.vstack([arc.xy for arc in segment])
    computed = [*range(0, len(xy), len(segment[0].xy)), len(xy) - 1]
    axes.plot(*xy.T, markevery=computed, **_style(segment[0].last.is_orbit, _index(segment[0])))


def _style(is_orbit: bool, index: int) -> dict[str, Any]:
    """The line style of an index. Orbits are circles on a thin line, filled if they are stable."""
    if not is_orbit:
        return _STYLES[index]
    circles = {"linestyle": "-", "linewidth": 0.8, "marker": "o", "markersize": 4}
    return _STYLES[index] | circles | {"markerfacecolor": "white" if index else "auto"}


def _label(is_orbit: bool, index: int) -> str:
    return f"{'orbit, ' * is_orbit}index {'≥ ' * (index == len(_STYLES) - 1)}{index}"


def _index(arc: Arc) -> int:
    # A bifurcation has the lower of its neighbours' indices, so an arc takes its higher end's.
    return min(max(arc.first.index, arc.last.index, 0), len(_STYLES) - 1)


def _segments(arcs: list[Arc]) -> list[list[Arc]]:
    """Group consecutive arcs that join and have the same index."""
    segments: list[list[Arc]] = []
    for arc in arcs:
        previous = segments[-1][-1] if segments else None
        if previous and _index(previous) == _index(arc) and _joins(previous, arc):
            segments[-1].append(arc)
        else:
            segments.append([arc])
    return segments


def _joins(previous: Arc, arc: Arc) -> bool:
    return (previous.last.x, previous.last.y) == tuple(arc.xy[0])


def _retraces(segment: list[Arc], earlier: list[Arc], diagram: Diagram) -> bool:
    """Whether a segment runs back along an `earlier` one, with the same index and mean height."""
    ends = ((segment[0].first, earlier[-1].last), (segment[-1].last, earlier[0].first))
    return (
        _index(segment[0]) == _index(earlier[0])
        and segment[0].last.is_orbit == earlier[0].last.is_orbit
        and all(diagram.distance(*pair) < COINCIDENT for pair in ends)
        and abs(_mean_height(segment) - _mean_height(earlier)) < 1e-3 * diagram.height
    )


def _mean_height(segment: list[Arc]) -> float:
    x, y = np.vstack([arc.xy for arc in segment]).T
    widths = abs(np.diff(x))
    return float(np.average((y[1:] + y[:-1]) / 2, weights=widths if widths.any() else None))

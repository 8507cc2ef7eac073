"""The curves of a bifurcation diagram, in a style for each index."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from phasegad.plots.colours import COLOURS
from phasegad.plots.points import COINCIDENT, Diagram
from phasegad.plots.smoothing import Arc, smooth_arcs

# By index; the last serves for all higher ones. Only a stable branch is solid.
_STYLES: tuple[dict[str, Any], ...] = (
    {"color": "0.1", "linestyle": "-", "linewidth": 2.0},
    {"color": COLOURS[0], "linestyle": "--", "linewidth": 1.7},
    {"color": COLOURS[1], "linestyle": "-.", "linewidth": 1.5},
    {"color": COLOURS[2], "linestyle": ":", "linewidth": 1.8},
    {"color": "0.5", "linestyle": (0, (5, 1.5, 1, 1.5, 1, 1.5)), "linewidth": 1.2},
)
# Orbits are beads, on a thin line in the colour of their index.
_BEADS = {"linestyle": "-", "linewidth": 0.8, "marker": "o", "markersize": 4}
_TOP = len(_STYLES) - 1
# Lines between the same ends are one if their mean heights differ by this share of the diagram.
SAME_HEIGHT = 1e-3


def draw_lines(axes: Axes, diagram: Diagram) -> list[Line2D]:
    """Draw every curve, and return the entries for a legend."""
    drawn: list[list[Arc]] = []
    for curve in diagram.curves:
        for run in _runs(smooth_arcs(curve)):
            # A mirror image retraces a line, and would fill in its dashes.
            if not any(_retraces(run, earlier, diagram) for earlier in drawn):
                drawn.append(run)
                _draw_run(axes, run)
    if not drawn:
        axes.plot([p.x for p in diagram.visible], [p.y for p in diagram.visible], "k.")
    kinds = sorted({(run[0].last.is_orbit, _index(run[0])) for run in drawn})
    return [Line2D([], [], label=_label(*kind), **_style(*kind)) for kind in kinds]


def _draw_run(axes: Axes, run: list[Arc]) -> None:
    xy = np.vstack([arc.xy for arc in run])
    computed = [*range(0, len(xy), len(run[0].xy)), len(xy) - 1]
    axes.plot(*xy.T, markevery=computed, **_style(run[0].last.is_orbit, _index(run[0])))


def _style(is_orbit: bool, index: int) -> dict[str, Any]:
    if not is_orbit:
        return _STYLES[index]
    return _STYLES[index] | _BEADS | {"markerfacecolor": "white" if index else "auto"}


def _label(is_orbit: bool, index: int) -> str:
    return f"{'orbit, ' * is_orbit}index {'≥ ' * (index == _TOP)}{index}"


def _index(arc: Arc) -> int:
    # A bifurcation has the lower of its neighbours' indices, so the higher end names an arc.
    return min(max(arc.first.index, arc.last.index, 0), _TOP)


def _runs(arcs: list[Arc]) -> list[list[Arc]]:
    """Arcs that join, and have one index."""
    runs: list[list[Arc]] = []
    for arc in arcs:
        previous = runs[-1][-1] if runs else None
        if previous and _index(previous) == _index(arc) and _joins(previous, arc):
            runs[-1].append(arc)
        else:
            runs.append([arc])
    return runs


def _joins(previous: Arc, arc: Arc) -> bool:
    return (previous.last.x, previous.last.y) == tuple(arc.xy[0])


def _retraces(run: list[Arc], earlier: list[Arc], diagram: Diagram) -> bool:
    ends = ((run[0].first, earlier[-1].last), (run[-1].last, earlier[0].first))
    return (
        _index(run[0]) == _index(earlier[0])
        and run[0].last.is_orbit == earlier[0].last.is_orbit
        and all(diagram.distance(*pair) < COINCIDENT for pair in ends)
        and abs(_mean_height(run) - _mean_height(earlier)) < SAME_HEIGHT * diagram.height
    )


def _mean_height(run: list[Arc]) -> float:
    x, y = np.vstack([arc.xy for arc in run]).T
    widths = abs(np.diff(x))
    return float(np.average((y[1:] + y[:-1]) / 2, weights=widths if widths.any() else None))

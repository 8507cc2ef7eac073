"""Draws a marker for each kind of bifurcation, and the legend above a panel."""

from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from phasegad.plots.colours import COLOURS

# Shape, size and fill. A branch point is small, so that it shows inside a fold at the same place.
_MARKERS = {
    "fold": ("s", 7.5, "white"),
    "hopf": ("D", 6.5, COLOURS[4]),
    "branch": ("o", 4.5, COLOURS[3]),
    "symmetry": ("h", 8.5, COLOURS[5]),
    "unexplained": ("X", 8.0, COLOURS[1]),
    "period-doubling": (">", 8.0, COLOURS[5]),
    "torus": ("8", 8.0, COLOURS[2]),
    "cusp": ("^", 8.0, "white"),
    "bogdanov-takens": ("*", 12.0, COLOURS[4]),
    "zero-hopf": ("v", 8.0, COLOURS[2]),
    "double-hopf": ("P", 8.0, COLOURS[4]),
    "double-zero": ("p", 8.0, COLOURS[3]),
}


def mark_events(axes: Axes, events: list[tuple[float, float, str]]) -> list[Line2D]:
    """Mark each (x, y, kind), and return the entries for a legend."""
    kinds = dict.fromkeys(kind for _, _, kind in events)
    entries = []
    for kind in sorted(kinds, key=lambda kind: -_style(kind)["markersize"]):
        x, y = zip(*((x, y) for x, y, each in events if each == kind), strict=True)
        entries += axes.plot(x, y, label=kind, **_style(kind))
    return entries


def add_legend(axes: Axes, entries: Sequence[Line2D]) -> None:
    if entries:
        axes.legend(
            handles=entries,
            ncols=min(len(entries), 5),
            frameon=False,
            fontsize="small",
            loc="lower left",
            bbox_to_anchor=(0, 1),
            handlelength=2.6,
            columnspacing=1.2,
        )


def _style(kind: str) -> dict[str, Any]:
    shape, size, fill = _MARKERS.get(kind, ("o", 7.0, "0.7"))
    return {
        "linestyle": "none",
        "marker": shape,
        "markersize": size,
        "markerfacecolor": fill,
        "markeredgecolor": "black",
        "markeredgewidth": 0.8,
        "zorder": 3,
    }

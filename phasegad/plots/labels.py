"""Places the labels of points where they cover no curve and no other label."""

import itertools
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from phasegad.core.arrays import Array
from phasegad.plots.titles import text_width

FONT_SIZE = "small"
# In inches: the margin that a label keeps clear, and the distances from its point that are tried.
CLEARANCE = 0.04
GAPS = (0.09, 0.2, 0.35, 0.55)


class Label(NamedTuple):
    """The `letter` of a point's picture, and `words` about the point. Either may be empty."""

    x: float
    y: float
    letter: str
    words: str


def label_points(axes: Axes, labels: list[Label]) -> None:
    """Annotate `axes`, whose layout is final. Words that find no room are left out."""
    placer = _LabelPlacer(axes)
    for label in sorted(labels, key=lambda label: not label.letter):
        text = ": ".join(filter(None, [label.letter, label.words]))
        if not placer.write(label, text) and label.letter:
            placer.write(label, label.letter, over_curves=True)


class _LabelPlacer:
    """Keeps track of the curves and labels on a panel, in inches from its lower left corner."""

    def __init__(self, axes: Axes) -> None:
        self.axes = axes
        self.size = np.array(axes.bbox.size) / axes.figure.dpi
        self.limits = np.array([axes.get_xlim(), axes.get_ylim()])
        drawn = [np.empty((0, 2))]
        for line in axes.lines:
            points = self._in_inches(np.array(line.get_xydata()))
            drawn.append(points if line.get_linestyle() == "None" else _points_along(points))
        self.drawn = np.vstack(drawn)
        self.boxes: list[tuple[Array, Array]] = []

    def write(self, label: Label, text: str, over_curves: bool = False) -> bool:
        """Put the text at the best free place, and return whether there was one."""
        point = self._in_inches(np.array([label.x, label.y]))
        width, height = text_width(text, FONT_SIZE), 0.15
        half = np.array([width, height]) / 2 + CLEARANCE
        directions = [each for each in itertools.product((1, -1, 0), repeat=2) if any(each)]
        centres = [point + np.multiply(way, half + gap) for gap in GAPS for way in directions]
        free = [centre for centre in centres if self._is_free(point, centre, half)]
        near = self.drawn[np.all(abs(self.drawn - point) < 2 * half + max(GAPS), axis=1)]
        covered = [np.sum(np.all(abs(near - centre) < half, axis=1)) for centre in free]
        if not free or (min(covered) and not over_curves):
            return False
        centre = free[np.argmin(covered)]
        self.boxes.append((centre, half))
        self.drawn = np.vstack([self.drawn, _points_along(np.array([point, centre]))])
        self.axes.annotate(
            text,
            (label.x, label.y),
            tuple(centre / self.size),
            textcoords="axes fraction",
            ha="center",
            va="center",
            fontsize=FONT_SIZE,
            in_layout=False,
            arrowprops={"arrowstyle": "-", "color": "0.3", "linewidth": 0.6, "shrinkB": 4},
        )
        return True

    def _is_free(self, point: Array, centre: Array, half: Array) -> bool:
        """Whether a box is inside the panel, and it and its leader line miss all other labels."""
        leader = _points_along(np.array([point, centre]))
        return bool(np.all(centre > half) and np.all(centre + half < self.size)) and not any(
            np.all(abs(centre - other) < half + other_half)
            or np.all(abs(leader - other) < other_half - CLEARANCE, axis=1).any()
            for other, other_half in self.boxes
        )

    def _in_inches(self, points: Array) -> Array:
        return (points - self.limits[:, 0]) / np.ptp(self.limits, axis=1) * self.size


def _points_along(curve: Array) -> Array:
    """The vertices of a polyline, and evenly spaced points on each of its segments."""
    shares = np.linspace(0, 1, 12)[:, None, None]
    return np.vstack([curve, *(curve[:-1] + shares * np.diff(curve, axis=0))])

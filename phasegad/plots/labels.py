"""Labels for points, placed where they cover no curve and no other label."""

import itertools
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from phasegad.core.arrays import Array
from phasegad.plots.titles import text_width

FONT_SIZE = "small"
# In inches: a label's height, the space that it keeps clear, and its distances from its point.
HEIGHT = 0.15
CLEARANCE = 0.04
GAPS = (0.09, 0.2, 0.35, 0.55)
# Samples along each piece of a line.
SAMPLES = 12
# From its point, a label lies in one of these directions.
_DIRECTIONS = [each for each in itertools.product((1, -1, 0), repeat=2) if any(each)]


class Label(NamedTuple):
    """The `letter` of a point's picture, and `words` about it. Either may be empty."""

    x: float
    y: float
    letter: str
    words: str


def label_points(axes: Axes, labels: list[Label]) -> None:
    """Annotate `axes`, whose layout is final. Words that find no room are left out."""
    sheet = _Sheet(axes)
    for label in sorted(labels, key=lambda label: not label.letter):
        text = ": ".join(filter(None, [label.letter, label.words]))
        if not sheet.write(label, text) and label.letter:
            sheet.write(label, label.letter, over_curves=True)


class _Sheet:
    """The axes in inches, with the ink that is on them."""

    def __init__(self, axes: Axes) -> None:
        self.axes = axes
        self.size = np.array(axes.bbox.size) / axes.figure.dpi
        self.limits = np.array([axes.get_xlim(), axes.get_ylim()])
        ink = [np.empty((0, 2))]
        for line in axes.lines:
            points = self._on_paper(np.array(line.get_xydata()))
            ink.append(points if line.get_linestyle() == "None" else _densified(points))
        self.ink = np.vstack(ink)
        self.boxes: list[tuple[Array, Array]] = []

    def write(self, label: Label, text: str, over_curves: bool = False) -> bool:
        """Put the text at the best free place, if there is one."""
        point = self._on_paper(np.array([label.x, label.y]))
        half = np.array([text_width(text, FONT_SIZE), HEIGHT]) / 2 + CLEARANCE
        centres = [point + np.multiply(way, half + gap) for gap in GAPS for way in _DIRECTIONS]
        free = [centre for centre in centres if self._is_free(point, centre, half)]
        near = self.ink[np.all(abs(self.ink - point) < 2 * half + max(GAPS), axis=1)]
        covered = [np.sum(np.all(abs(near - centre) < half, axis=1)) for centre in free]
        if not free or (min(covered) and not over_curves):
            return False
        centre = free[np.argmin(covered)]
        self.boxes.append((centre, half))
        self.ink = np.vstack([self.ink, _densified(np.array([point, centre]))])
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
        """The box is on the sheet, and neither it nor its leader meets another label."""
        leader = _densified(np.array([point, centre]))
        return bool(np.all(centre > half) and np.all(centre + half < self.size)) and not any(
            np.all(abs(centre - other) < half + reach)
            or np.all(abs(leader - other) < reach - CLEARANCE, axis=1).any()
            for other, reach in self.boxes
        )

    def _on_paper(self, points: Array) -> Array:
        return (points - self.limits[:, 0]) / np.ptp(self.limits, axis=1) * self.size


def _densified(curve: Array) -> Array:
    """Points all along a polyline."""
    shares = np.linspace(0, 1, SAMPLES)[:, None, None]
    return np.vstack([curve, *(curve[:-1] + shares * np.diff(curve, axis=0))])

"""Labels for points, placed where they cover no curve and no other label."""

import itertools

import numpy as np
from matplotlib.axes import Axes

from phasegad.core.arrays import Array

# The size of a character of small text, in inches.
CHARACTER = np.array([0.075, 0.2])


def label_points(
    axes: Axes, labels: list[tuple[float, float, str]], inches: tuple[float, float]
) -> None:
    """Annotate each (x, y, text) on finished `axes`, whose size is about `inches`."""
    limits = np.array([axes.get_xlim(), axes.get_ylim()])

    def on_paper(points: Array) -> Array:
        return (points - limits[:, 0]) / np.ptp(limits, axis=1) * inches

    ink = np.vstack([_densified(on_paper(np.array(line.get_xydata()))) for line in axes.lines])
    for x, y, text in labels:
        point, half = on_paper(np.array([x, y])), CHARACTER * (len(text), 1) / 2
        best, lowest = point, np.inf
        for gap, dx, dy in itertools.product((0.07, 0.2, 0.4, 0.6), (1, -1, 0), (1, -1, 0)):
            centre = point + np.array([dx, dy]) * (half + gap)
            if (dx or dy) and np.all(centre > half) and np.all(centre + half < inches):
                cost = np.sum(np.all(abs(ink - centre) < half + 0.03, axis=1)) + gap
                best, lowest = (centre, cost) if cost < lowest else (best, lowest)
        box = np.stack(np.meshgrid(*np.linspace(best - half, best + half, 12).T), axis=-1)
        ink = np.vstack([ink, box.reshape(-1, 2)])
        axes.annotate(
            text,
            (x, y),
            tuple(best / inches),
            textcoords="axes fraction",
            ha="center",
            va="center",
            fontsize="small",
            arrowprops={"arrowstyle": "-", "color": "0.3", "linewidth": 0.6, "shrinkB": 3},
        )


def _densified(curve: Array) -> Array:
    """Points all along a polyline."""
    shares = np.linspace(0, 1, 12)[:, None, None]
    return np.vstack([curve, *(curve[:-1] + shares * np.diff(curve, axis=0))])

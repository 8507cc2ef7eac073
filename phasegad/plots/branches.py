"""The bifurcation diagram."""

from dataclasses import dataclass
from itertools import pairwise
from string import ascii_uppercase
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from phasegad.core.arrays import Array
from phasegad.plots.labels import label_points
from phasegad.plots.states import (
    COLOURS,
    add_colour_bar,
    colour_scale,
    draw_state,
    model_label,
    new_figure,
    settings_of,
    states_of,
    symbol,
)

MOST_PICTURES = 8
_MARKERS = {"fold": "s", "hopf": "D", "branch": "o"}
# By index; the last serves for all higher ones.
_STYLES: tuple[dict[str, Any], ...] = (
    {"color": "0.1", "linestyle": (0, (6, 1)), "linewidth": 1.6},
    {"color": COLOURS[0], "linestyle": "-", "linewidth": 2.2},
    {"color": COLOURS[1], "linestyle": "--", "linewidth": 1.5},
    {"color": COLOURS[2], "linestyle": "-.", "linewidth": 1.5},
    {"color": "0.5", "linestyle": ":", "linewidth": 1.3},
)
_ABOVE: dict[str, Any] = {
    "frameon": False,
    "fontsize": "small",
    "loc": "lower left",
    "bbox_to_anchor": (0, 1),
}


@dataclass(frozen=True)
class _Point:
    x: float
    y: float
    index: int
    kind: str
    curve: tuple[int, int]
    state: xr.DataArray
    eigenvalues: Array


def branch_figure(*datasets: xr.Dataset) -> Figure:
    """Energy against the parameter, a close-up, the leading eigenvalues, and some of the states."""
    parameter = settings_of(datasets[0])["parameter"]
    has_energy = bool(np.isfinite(datasets[0]["energy"]).any())
    points = [
        point
        for i, each in enumerate(datasets)
        for point in _points(each, i, parameter, has_energy)
    ]
    special = _distinct([point for point in points if point.kind], points)
    window, pictured = _crowded_window(special, points), _pictured(special, points)

    figure = new_figure(11, 7.4)
    upper, lower = figure.subfigures(2, 1, squeeze=False, height_ratios=(5.5, 1.9))[:, 0]
    panels = upper.subplot_mosaic("DZ;DE" if window else "DE", width_ratios=(1.45, 1))
    diagram, spectrum = panels["D"], panels["E"]
    for axes in (diagram, panels["Z"]) if window else (diagram,):
        _draw_curves(axes, points, special)
        axes.margins(0.06, 0.1)
        axes.set(xlabel=symbol(parameter), ylabel="energy" if has_energy else "first component")
    if window:
        panels["Z"].set(xlim=window[0], ylim=window[1])
        panels["Z"].ticklabel_format(useOffset=False)
        panels["Z"].locator_params(nbins=4)
        diagram.indicate_inset(
            (window[0][0], window[1][0], np.ptp(window[0]), np.ptp(window[1])), edgecolor="0.2"
        )
    letters = {id(point): letter for point, letter in zip(pictured, ascii_uppercase, strict=False)}
    labels: dict[str, list[tuple[float, float, str]]] = {"D": [], "Z": []}
    for point in [*special, *(each for each in pictured if not each.kind)]:
        words = filter(None, [letters.get(id(point)), point.kind and f"{point.kind} {point.x:.6g}"])
        panel = "Z" if window and _inside(point, window) else "D"
        labels[panel].append((point.x, point.y, ": ".join(words)))
    label_points(diagram, labels["D"], (5.6, 4.5))
    if window:
        label_points(panels["Z"], labels["Z"], (3.8, 2.0))
    _add_legend(diagram, points)
    _draw_eigenvalues(spectrum, [point for point in points if point.curve == (0, 0)], special)
    spectrum.set_xlabel(symbol(parameter))

    pictures = lower.subplots(1, max(len(pictured), 5), squeeze=False)[0]
    states = xr.concat([point.state for point in pictured], "picture")
    for axes, point in zip(pictures, pictured, strict=False):
        draw_state(axes, point.state, colour_scale(states), bare=True)
        what = point.kind or f"index {point.index}"
        axes.set_title(
            f"{letters[id(point)]}: {what}\n{symbol(parameter)} = {point.x:.4g}", fontsize="small"
        )
    for axes in pictures[len(pictured) :]:
        axes.set_axis_off()
    add_colour_bar(figure, list(pictures), states, shrink=0.6)
    figure.suptitle(model_label(datasets[0], (parameter,)))
    return figure


def _points(dataset: xr.Dataset, number: int, parameter: str, has_energy: bool) -> list[_Point]:
    states = states_of(dataset)
    heights = dataset["energy"].values if has_energy else states.values[:, 0]
    eigenvalues = dataset["eigenvalue_real"].values + 1j * dataset["eigenvalue_imag"].values
    columns = (
        dataset[name].values.tolist()
        for name in (parameter, "saddle_index", "point_kind", "branch")
    )
    return [
        _Point(x, heights[i], index, kind, (number, branch), states[i], eigenvalues[i])
        for i, (x, index, kind, branch) in enumerate(zip(*columns, strict=True))
    ]


def _distance(first: _Point, second: _Point, points: list[_Point]) -> float:
    """As a fraction of the diagram."""
    width, height = (np.ptp([getattr(point, axis) for point in points]) or 1.0 for axis in "xy")
    return float(np.hypot((first.x - second.x) / width, (first.y - second.y) / height))


def _distinct(chosen: list[_Point], points: list[_Point], apart: float = 1e-5) -> list[_Point]:
    """Without the points that would be drawn on top of an earlier one."""
    kept: list[_Point] = []
    for point in chosen:
        if all(_distance(point, other, points) > apart for other in kept):
            kept.append(point)
    return kept


def _crowded_window(
    special: list[_Point], points: list[_Point]
) -> tuple[tuple[float, float], ...] | None:
    groups = [
        [other for other in special if _distance(point, other, points) < 0.12] for point in special
    ]
    crowd = max(groups, key=len, default=[])
    if len(crowd) < 2:
        return None
    limits = []
    for axis in "xy":
        inner, outer = ([getattr(point, axis) for point in each] for each in (crowd, points))
        margin = max(0.6 * np.ptp(inner), 0.0005 * np.ptp(outer)) or 0.1
        limits.append((min(inner) - margin, max(inner) + margin))
    return tuple(limits)


def _inside(point: _Point, window: tuple[tuple[float, float], ...]) -> bool:
    return window[0][0] < point.x < window[0][1] and window[1][0] < point.y < window[1][1]


def _pictured(special: list[_Point], points: list[_Point]) -> list[_Point]:
    """The first point, the first few special ones, and one well along each further curve."""
    curves = [
        [point for point in points if point.curve == curve]
        for curve in dict.fromkeys(p.curve for p in points)
    ]
    along = [curve[2 * len(curve) // 3] for curve in curves[1:]] + [
        curves[0][-1],
        curves[0][len(curves[0]) // 2],
    ]
    along.sort(key=lambda point: point.index)
    chosen = _distinct([points[0], *special[:3]], points)
    for point in along:
        if not point.kind and all(_distance(point, other, points) > 0.1 for other in chosen):
            chosen.append(point)
    return [point for point in points if any(point is each for each in chosen[:MOST_PICTURES])]


def _draw_curves(axes: Axes, points: list[_Point], special: list[_Point]) -> None:
    # A bifurcation has the lower of its neighbours' indices, so the higher end names a segment.
    runs: list[tuple[int, list[_Point]]] = []
    for first, second in pairwise(points):
        if first.curve == second.curve:
            index = min(max(first.index, second.index, 0), len(_STYLES) - 1)
            if runs and runs[-1][0] == index and runs[-1][1][-1] is first:
                runs[-1][1].append(second)
            else:
                runs.append((index, [first, second]))
    drawn: list[list[_Point]] = []
    for index, run in runs:
        # A mirror image retraces a curve, and would fill in its dashes.
        if not any(_is_retraced(run, earlier, points) for earlier in drawn):
            drawn.append(run)
            axes.plot([p.x for p in run], [p.y for p in run], **_STYLES[index])
    for point in special:
        _mark(axes, point, point.y)


def _mark(axes: Axes, point: _Point, height: float) -> None:
    marker = _MARKERS[point.kind]
    axes.plot(point.x, height, marker, color="white", markeredgecolor="black", markersize=6)


def _is_retraced(run: list[_Point], earlier: list[_Point], points: list[_Point]) -> bool:
    ends = ((run[0], earlier[-1]), (run[-1], earlier[0]))
    height, other, whole = (np.ptp([p.y for p in each]) for each in (run, earlier, points))
    return (
        abs(height - other) < 1e-3 * whole
        and run[1].index == earlier[-2].index
        and all(_distance(*pair, points) < 1e-5 for pair in ends)
    )


def _add_legend(axes: Axes, points: list[_Point]) -> None:
    top = len(_STYLES) - 1
    indices = sorted({min(max(point.index, 0), top) for point in points if not point.kind})
    handles = [Line2D([], [], label=f"index {'≥ ' * (i == top)}{i}", **_STYLES[i]) for i in indices]
    axes.legend(handles=handles, ncols=len(handles), **_ABOVE)


def _draw_eigenvalues(axes: Axes, points: list[_Point], special: list[_Point]) -> None:
    """Along the first curve, the real parts that ever become positive, and a few more."""
    count = max(4, 2 + max(point.index for point in points))
    values = np.array([point.eigenvalues[:count] for point in points])
    axes.locator_params(axis="x", nbins=5)
    x = np.broadcast_to([[point.x] for point in points], values.shape)
    axes.axhline(0, color="0.6", linewidth=0.8)
    axes.plot(x, values.real, color="0.8", linewidth=0.8)
    for label, colour, chosen in (
        ("real", COLOURS[0], values.imag == 0),
        ("complex", COLOURS[1], abs(values.imag) > 0),
    ):
        if chosen.any():
            axes.plot(x[chosen], values.real[chosen], ".", color=colour, markersize=4, label=label)
    for point in special:
        if point.curve == (0, 0):
            _mark(axes, point, 0)
    axes.set_ylabel("Re λ along the first branch")
    axes.legend(ncols=2, **_ABOVE)

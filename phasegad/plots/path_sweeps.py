"""Draws the action against a parameter beside twice the barrier, above some of the saddles."""

from string import ascii_uppercase
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from phasegad.core.arrays import Array
from phasegad.core.record import free_name
from phasegad.io.results.layout import users_names
from phasegad.plots.centring import centred
from phasegad.plots.colours import COLOURS
from phasegad.plots.fields import each_field, model_of, settings_of, side_by_side, states_of
from phasegad.plots.gallery import ROW_HEIGHT
from phasegad.plots.states import (
    add_colour_bars,
    add_value_axes,
    draw_state,
    evenly_chosen,
    new_figure,
    scales_of,
)
from phasegad.plots.titles import add_title, model_label, symbol

MOST_SADDLES = 5


def path_sweep_figure(dataset: xr.Dataset) -> Figure:
    """Draw the actions of a sweep of paths, and the ends of a few of them."""
    [parameter], [dim] = settings_of(dataset)["values"], dataset["action"].dims
    dataset = dataset.isel({dim: np.argsort(dataset[parameter].values, kind="stable")})
    found = np.flatnonzero(np.isfinite(dataset["action"].values))
    shown = found[evenly_chosen(len(found), MOST_SADDLES)]
    pictures = (0.5 + ROW_HEIGHT * len(each_field(states_of(dataset)))) * bool(len(shown))
    figure = new_figure(7.5, 4 + pictures)
    if len(shown):
        upper, lower = figure.subfigures(2, 1, squeeze=False, height_ratios=(4, pictures))[:, 0]
        _draw_saddles(lower, [dataset.isel({dim: i}) for i in shown], parameter)
    _draw_actions((upper if len(shown) else figure).subplots(), dataset, parameter, shown)
    add_title(figure, model_label(dataset, (parameter,)))
    return figure


def _draw_actions(axes: Axes, dataset: xr.Dataset, parameter: str, shown: Array) -> None:
    names = (parameter, "action", "action_error", "barrier", "converged")
    values, actions, errors, barriers, converged = (dataset[name].values for name in names)
    axes.errorbar(
        values, actions, errors, color=COLOURS[1], marker="o", markersize=4, label="action"
    )
    if np.isfinite(barriers).any():
        axes.plot(values, 2 * barriers, "--", color=COLOURS[0], label="twice the barrier")
    if not converged.all():
        style: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "label": "not converged"}
        axes.vlines(values[~converged], 0, 1, "black", ":", **style)
    is_broken = dataset[free_name("breaks_symmetry", users_names(model_of(dataset)))].values
    good = values[converged]
    for number, i in enumerate(np.flatnonzero(np.diff(is_broken[converged]))):
        label = None if number else "a cheaper path splits off"
        axes.axvspan(good[i], good[i + 1], fc="0.92", ec="0.75", zorder=0, label=label)
    for i, letter in zip(shown, ascii_uppercase, strict=False):
        axes.annotate(
            letter, (values[i], actions[i]), (-3, 5), textcoords="offset points", ha="right"
        )
    axes.set(xlabel=symbol(parameter), ylabel="action")
    axes.margins(0.05, 0.12)
    axes.legend(frameon=False)


def _draw_saddles(figure: SubFigure, paths: list[xr.Dataset], parameter: str) -> None:
    ends = [states_of(path)[int(path["end_image"])] for path in paths]
    states = side_by_side(ends)
    scales = scales_of(states)
    slots = figure.subplots(len(scales), len(paths), squeeze=False)
    for panels, end, path, letter in zip(slots.T, ends, paths, ascii_uppercase, strict=False):
        draw_state(panels, centred(end, path), scales, bare=True)
        title = f"{letter}: {symbol(parameter)} = {float(path[parameter]):.4g}"
        panels[0].set_title(title, fontsize="small")
    add_value_axes(slots[:, 0].tolist(), states)
    add_colour_bars(figure, slots.tolist(), states, shrink=0.65)

"""Draws a minimum action path, and actions against the shear rate."""

from string import ascii_uppercase

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from phasegad.core.arrays import Array
from phasegad.core.errors import InputError
from phasegad.plots.centring import centred_together
from phasegad.plots.colours import COLOURS
from phasegad.plots.fields import component_names, each_field, grid_of, model_of, states_of
from phasegad.plots.gallery import ROW_HEIGHT
from phasegad.plots.measures import evaluate_measure
from phasegad.plots.states import (
    add_colour_bars,
    add_value_axes,
    draw_state,
    new_figure,
    scales_of,
)
from phasegad.plots.titles import add_title, model_label, symbol

ARCLENGTH = "arclength, as a fraction of that to the end"


def path_figure(dataset: xr.Dataset) -> Figure:
    """Draw frames of the path, above its energy and its action against the arclength."""
    states, end = states_of(dataset), int(dataset["end_image"])
    if len(states) < 2:
        raise InputError(f"There is nothing to draw. {dataset['status'].item()}")
    states = centred_together(states, end, dataset)
    lengths, last = _arclengths(states, end, dataset), len(states) - 1
    frames = (
        np.linspace(0, end, 5 if end < last else 8).tolist()
        + np.linspace(end, last, 4)[1:].tolist()
    )
    shown = np.unique(np.round(frames).astype(int))
    scaled = _states_for_scale(states, end)
    scales = scales_of(scaled)
    extra = ROW_HEIGHT * (len(scales) - 1)
    figure = new_figure(11, 5.2 + extra)
    upper, lower = figure.subfigures(2, 1, squeeze=False, height_ratios=(1.7 + extra, 3.2))[:, 0]
    strip = upper.subplots(len(scales), len(shown), squeeze=False)
    for panels, image, letter in zip(strip.T, shown, ascii_uppercase, strict=False):
        draw_state(panels, states[image], scales, bare=True)
        panels[0].set_title(letter + ": saddle" * bool(image == end < last), fontsize="medium")
    add_value_axes(strip[:, 0].tolist(), scaled)
    add_colour_bars(upper, strip.tolist(), scaled, shrink=0.65)
    left, right = lower.subplots(1, 2)
    has_energy = bool(np.isfinite(dataset["energy"]).any())
    curve = _overview(left, dataset, states, lengths, has_energy)
    right.set(xlabel=ARCLENGTH, ylabel="action spent")
    for axes, (x, y) in ((left, curve), (right, (lengths, dataset["cumulative_action"].values))):
        axes.plot(x[: end + 1], y[: end + 1], color=COLOURS[1], label="driven by noise")
        if end < last:
            axes.plot(x[end:], y[end:], "--", color=COLOURS[0], label="along the flow")
        axes.plot(x[shown], y[shown], "o", color="black", markersize=3.5)
        axes.margins(0.05, 0.12)
        for image, letter in zip(shown, ascii_uppercase, strict=False):
            axes.annotate(
                letter, (x[image], y[image]), (-3, 5), textcoords="offset points", ha="right"
            )
    barrier = np.ptp(curve[1][: end + 1])
    if has_energy and np.ptp(curve[1]) > 6 * barrier > 0:  # the barrier would be too small to see
        left.set_ylim(curve[1][0] - 2 * barrier, curve[1][0] + 1.5 * barrier)
    right.legend(frameon=False, loc="lower right")
    action = f"action {float(dataset['action']):.6g} ± {float(dataset['action_error']):.1g}"
    is_known = np.isfinite(dataset["action"])
    add_title(figure, f"{model_label(dataset)}: {action if is_known else 'an unfinished path'}")
    return figure


def _arclengths(states: xr.DataArray, end: int, dataset: xr.Dataset) -> Array:
    """The length of the path up to each image in the L² norm, over that up to the `end`."""
    squares, model = np.diff(states.values, axis=0) ** 2, model_of(dataset)
    if "grid" in model:
        grid = grid_of(model)
        squares = squares.reshape(len(squares), -1, *grid.shape).sum(axis=1)
        steps = np.sqrt([grid.integral(each) for each in squares])
    else:
        steps = np.sqrt(squares.sum(axis=1))
    lengths = np.append(0, np.cumsum(steps))
    return lengths / (lengths[end] or 1)


def _states_for_scale(states: xr.DataArray, end: int) -> xr.DataArray:
    """The images that set the colour scale: all, unless those after the saddle would dwarf it."""
    is_descent_larger = any(
        np.ptp(field.values) > 3 * np.ptp(field.values[: end + 1]) for field in each_field(states)
    )
    return states[: end + 1] if is_descent_larger else states


def _overview(
    axes: Axes, dataset: xr.Dataset, states: xr.DataArray, lengths: Array, has_energy: bool
) -> tuple[Array, Array]:
    """Label `axes` for the path's energy, norm or first components, and return that curve."""
    if has_energy or "x" in states.dims or states.shape[1] == 1:
        heights, label = evaluate_measure(dataset, None)
        axes.set(xlabel=ARCLENGTH, ylabel=label)
        return lengths, heights
    names = [*map(symbol, component_names(states))] or ["first component", "second component"]
    axes.set(xlabel=names[0], ylabel=names[1])
    axes.set_aspect("equal", "datalim")
    return states.values[:, 0], states.values[:, 1]


def actions_figure(dataset: xr.Dataset) -> Figure:
    """Draw the action to each family of saddles against γ."""
    has_path = "cheapest_path" in dataset  # older files lack it
    figure = new_figure(6.4, 5.6 if has_path else 4)
    layout = figure.add_gridspec(1 + has_path, 1, height_ratios=[2.6, 1][: 1 + has_path])
    axes = figure.add_subplot(layout[0])
    if has_path:
        axes.set_xscale("symlog", linthresh=0.05)
        axes.axvspan(*dataset["window"].values, color="0.92", label="the path varies along x")
        states = dataset["cheapest_path"]
        row = layout[1].subgridspec(1, len(states))
        panels = [figure.add_subplot(row[i]) for i in range(len(states))]
        for panel, state in zip(panels, states, strict=True):
            draw_state([panel], state, scales_of(states))
            panel.set(xticks=[], yticks=[], xlabel="", ylabel="")
        where = f"The path at γ = {dataset['cheapest_gamma'].item():g}"
        panels[len(panels) // 2].set_title(where, fontsize="medium")
    for family, colour, marker in zip(dataset["family"].values, COLOURS, "os", strict=False):
        each = dataset.sel(family=family)
        axes.errorbar(
            each["gamma"],
            each["action"],
            each["action_error"],
            color=colour,
            marker=marker,
            markersize=4,
            capsize=2,
            label=f"to the {family} saddle",
        )
    axes.set(xlabel="γ", ylabel="action from φ = −1")
    axes.set_title(model_label(dataset, ("gamma",)), fontsize="medium")
    axes.legend(frameon=False)
    return figure

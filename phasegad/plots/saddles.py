"""Draws one saddle, a sweep, or a trajectory."""

import math
from string import ascii_lowercase
from textwrap import fill

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from phasegad.plots.centring import centred
from phasegad.plots.colours import COLOURS
from phasegad.plots.eigenvalues import draw_spectrum
from phasegad.plots.fields import component_names, labelled, settings_of, states_of
from phasegad.plots.states import (
    add_colour_bars,
    draw_components,
    draw_state,
    evenly_chosen,
    new_figure,
    scales_of,
    slices,
    without_solver_error,
)
from phasegad.plots.streamlines import peak_speed
from phasegad.plots.titles import add_title, index_label, model_label, symbol

# The height in inches that each field after the first adds to a figure.
PANEL_HEIGHT = 2.6


def saddle_figure(dataset: xr.Dataset) -> Figure:
    """Draw the state, or three slices of it in 3-D, beside its rightmost eigenvalues."""
    state = centred(without_solver_error(states_of(dataset), dataset), dataset)
    views, scales = slices(state) if "z" in state.dims else [state], scales_of(state)
    figure = new_figure(3.3 * len(views) + 4.2, 3.7 + PANEL_HEIGHT * (len(scales) - 1))
    panels, spectrum = _panels_and_side(figure, len(scales), len(views))
    for column, view in zip(zip(*panels, strict=True), views, strict=True):
        draw_state(column, view, scales)
        for dim in set(state.dims) - set(view.dims):
            column[0].set_title(f"${dim}$ = {float(view[dim]):.3g}", fontsize="medium")
    add_colour_bars(figure, panels, state)
    draw_spectrum(spectrum, dataset, "rightmost eigenvalues")
    energy = f", energy {float(dataset['energy']):.6g}" if np.isfinite(dataset["energy"]) else ""
    barrier = float(dataset.get("barrier", np.nan))
    if np.isfinite(barrier) and dataset["saddle_index"] != 0:
        energy += f", barrier {barrier:.6g}"
    flow = f", induced flow up to {speed:.3g}" if (speed := peak_speed(state)) > 0 else ""
    add_title(figure, model_label(dataset), index_label(dataset) + energy + flow)
    return figure


def _panels_and_side(figure: Figure, rows: int, columns: int) -> tuple[list[list[Axes]], Axes]:
    """Make rows of panels, and one more to their right that is as tall as all of them."""
    cells = figure.add_gridspec(rows, columns + 1)
    panels = [[figure.add_subplot(cells[i, j]) for j in range(columns)] for i in range(rows)]
    return panels, figure.add_subplot(cells[:, -1])


def sweep_figure(dataset: xr.Dataset) -> Figure:
    """Draw each saddle of a sweep, or an even selection, with one colour scale for each field."""
    dims = dataset["energy"].dims
    names = [*settings_of(dataset)["values"], *(["start"] if "start" in dataset.variables else [])]
    shape = dataset["energy"].shape
    states = without_solver_error(states_of(dataset), dataset)
    scales = scales_of(states)
    positions = evenly_chosen(math.prod(shape), most=12 if len(scales) == 1 else 8)
    columns = min(len(positions), 3 if len(positions) in (5, 6, 9) else 4)
    rows = math.ceil(len(positions) / columns)
    figure = new_figure(2.4 * columns + 1.2, (2.35 * len(scales) + 0.2 * len(names)) * rows + 0.5)
    grid = figure.subplots(rows * len(scales), columns, squeeze=False, gridspec_kw={"wspace": 0.08})
    blocks = grid.reshape(rows, len(scales), columns)
    slots = [panels for block in blocks for panels in block.T]
    for i, (panels, position) in enumerate(zip(slots, positions, strict=False)):
        place = dict(zip(dims, np.unravel_index(position, shape), strict=True))
        saddle = dataset.isel(place)
        draw_state(panels, centred(states.isel(place), saddle), scales)
        labels = [
            f"{saddle[k].item():.16}" if k == "start" else f"{symbol(k)} = {saddle[k].item():.4g}"
            for k in names
        ]
        labels.append(index_label(saddle))
        text = fill(", ".join(each.replace(" ", "\N{NO-BREAK SPACE}") for each in labels), 25)
        panels[0].set_title(f"({ascii_lowercase[i]}) {text}", fontsize="medium")
        for axes in panels:
            axes.label_outer()
    for axes in np.ravel(slots[len(positions) :]):
        axes.set_axis_off()
    if len(scales) == 1:
        add_colour_bars(figure, [list(grid.flat)], states, shrink=0.9 if rows == 1 else 0.6)
    else:
        for block in blocks:
            add_colour_bars(figure, block.tolist(), states)
    share = f": {len(positions)} of {math.prod(shape)} points" * (len(positions) < math.prod(shape))
    add_title(figure, model_label(dataset, tuple(names)) + share)
    return figure


def trajectory_figure(dataset: xr.Dataset) -> Figure:
    """Draw the energy or residual against time, beside an ODE's components or the last fields."""
    states = labelled(dataset["trajectory"], dataset)
    scales = scales_of(states)
    figure = new_figure(8, 3.4 + PANEL_HEIGHT * (len(scales) - 1))
    panels, right = _panels_and_side(figure, len(scales), 1)
    left = [row[0] for row in panels]
    if "component" in states.dims:
        draw_components(left[0], dataset["time"].values, states.values, component_names(states))
    else:
        draw_state(left, centred(states[-1], dataset), scales)
        add_colour_bars(figure, panels, states)
    _draw_history(right, dataset)
    add_title(figure, model_label(dataset))
    return figure


def _draw_history(axes: Axes, dataset: xr.Dataset) -> None:
    energy, residual = dataset.get("trajectory_energy"), dataset["trajectory_residual"]
    if energy is not None and np.isfinite(energy).any():
        axes.plot(dataset["time"], energy, color=COLOURS[0])
        axes.set(xlabel="time", ylabel="energy")
    else:
        axes.semilogy(dataset["time"], np.maximum(residual, 1e-20), color=COLOURS[0])
        axes.set(xlabel="time", ylabel="residual")

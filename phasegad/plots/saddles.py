"""Figures of one saddle, of a sweep, and of a trajectory."""

import math
from string import ascii_lowercase
from textwrap import fill

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from phasegad.plots.centring import centred
from phasegad.plots.colours import COLOURS, colour_scale
from phasegad.plots.states import (
    add_colour_bar,
    draw_state,
    new_figure,
    settings_of,
    slices,
    states_of,
    without_noise,
)
from phasegad.plots.titles import add_title, index_label, model_label, symbol

MOST_PANELS = 12


def saddle_figure(dataset: xr.Dataset) -> Figure:
    """The state (three slices of it in 3-D) beside its rightmost eigenvalues."""
    state = centred(without_noise(states_of(dataset), dataset), dataset)
    views = slices(state) if state.ndim == 3 else [state]
    figure = new_figure(3.3 * len(views) + 4.2, 3.7)
    *panels, spectrum = figure.subplots(1, len(views) + 1)
    for axes, view in zip(panels, views, strict=True):
        draw_state(axes, view, colour_scale(state))
        for dim in set(state.dims) - set(view.dims):
            axes.set_title(f"${dim}$ = {float(view[dim]):.3g}", fontsize="medium")
    add_colour_bar(figure, panels, state)
    # From the left, so that an unstable eigenvalue is drawn over a zero beside it.
    real, imag = dataset["eigenvalue_real"].values[::-1], dataset["eigenvalue_imag"].values[::-1]
    spectrum.axvline(0, color="0.6", linewidth=0.8)
    spectrum.scatter(real, imag, c=np.where(real > 0, COLOURS[1], COLOURS[0]), zorder=2)
    spectrum.set(xlabel="Re λ", ylabel="Im λ")
    spectrum.set_title("rightmost eigenvalues", fontsize="medium")
    energy = f", energy {float(dataset['energy']):.6g}" if np.isfinite(dataset["energy"]) else ""
    if np.isfinite(barrier := float(dataset.get("barrier", np.nan))):
        energy += f", barrier {barrier:.6g}"
    add_title(figure, model_label(dataset), index_label(dataset) + energy)
    return figure


def sweep_figure(dataset: xr.Dataset) -> Figure:
    """A panel for each saddle, or for an even selection of a long sweep, on one colour scale."""
    dims = dataset["energy"].dims
    names = [*settings_of(dataset)["values"], *(["start"] if "start" in dataset.variables else [])]
    shape = dataset["energy"].shape
    positions = np.unique(np.linspace(0, math.prod(shape) - 1, MOST_PANELS).round().astype(int))
    columns = min(len(positions), 3 if len(positions) in (5, 6, 9) else 4)
    rows = math.ceil(len(positions) / columns)
    figure = new_figure(2.4 * columns + 1.2, (2.35 + 0.2 * len(names)) * rows + 0.5)
    grid = figure.subplots(rows, columns, squeeze=False, gridspec_kw={"wspace": 0.08}).ravel()
    states = without_noise(states_of(dataset), dataset)
    scale = colour_scale(states)
    for i, (axes, position) in enumerate(zip(grid, positions, strict=False)):
        place = dict(zip(dims, np.unravel_index(position, shape), strict=True))
        saddle = dataset.isel(place)
        draw_state(axes, centred(states.isel(place), saddle), scale)
        labels = [
            f"{saddle[k].item():.16}" if k == "start" else f"{symbol(k)} = {saddle[k].item():.4g}"
            for k in names
        ]
        labels.append(index_label(saddle))
        text = fill(", ".join(each.replace(" ", "\N{NO-BREAK SPACE}") for each in labels), 25)
        axes.set_title(f"({ascii_lowercase[i]}) {text}", fontsize="medium")
        axes.label_outer()
    for axes in grid[len(positions) :]:
        axes.set_axis_off()
    add_colour_bar(figure, list(grid), states, shrink=0.9 if rows == 1 else 0.6)
    share = f": {len(positions)} of {math.prod(shape)} points" * (len(positions) < math.prod(shape))
    add_title(figure, model_label(dataset, tuple(names)) + share)
    return figure


def trajectory_figure(dataset: xr.Dataset) -> Figure:
    """The residual against time, beside the components of an ODE or the last field."""
    figure = new_figure(8, 3.4)
    left, right = figure.subplots(1, 2)
    states = dataset["trajectory"]
    if "component" in states.dims:
        left.plot(dataset["time"], states[:, :10])
        left.set(xlabel="time", ylabel="components")
    else:
        draw_state(left, centred(states[-1], dataset), colour_scale(states))
        add_colour_bar(figure, [left], states)
    right.semilogy(
        dataset["time"], np.maximum(dataset["trajectory_residual"], 1e-20), color=COLOURS[0]
    )
    right.set(xlabel="time", ylabel="residual")
    add_title(figure, model_label(dataset))
    return figure

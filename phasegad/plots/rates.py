"""The figure of a rate: some of the transitions that it counts."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from phasegad.plots.colours import COLOURS
from phasegad.plots.fields import component_names, labelled
from phasegad.plots.states import add_colour_bars, draw_state, new_figure, scales_of
from phasegad.plots.titles import add_title, model_label

FRAMES, FRAME_SIZE = 6, 1.6


def rate_figure(dataset: xr.Dataset) -> Figure:
    if "reactive_state" not in dataset:
        figure = new_figure(7, 1.2)
    else:
        states = labelled(dataset["reactive_state"], dataset)
        figure = (_curves if "component" in states.dims else _strip)(dataset, states)
    add_title(figure, model_label(dataset), str(dataset["status"].item()))
    return figure


def _curves(dataset: xr.Dataset, states: xr.DataArray) -> Figure:
    """The first two components against each other, or the only one against time."""
    figure, names = new_figure(6, 4.4), ["time", *component_names(states)]
    axes, first = figure.subplots(), int(len(names) > 2)
    columns = np.column_stack([dataset["reactive_time"], states])[:, first : first + 2]
    for number in np.unique(dataset["reactive_number"]):
        chosen = dataset["reactive_number"].values == number
        axes.plot(*columns[chosen].T, ".-", color=COLOURS[number % len(COLOURS)])
    axes.set(xlabel=names[first], ylabel=names[first + 1])
    return figure


def _strip(dataset: xr.Dataset, states: xr.DataArray) -> Figure:
    """Of the first transition."""
    moments = np.flatnonzero(
        dataset["reactive_number"].values == dataset["reactive_number"].values[0]
    )
    moments = moments[np.unique(np.linspace(0, len(moments) - 1, FRAMES).round().astype(int))]
    scales = scales_of(states)
    figure = new_figure(max(7, FRAME_SIZE * len(moments)), 1.3 + FRAME_SIZE * len(scales))
    panels = figure.subplots(len(scales), len(moments), squeeze=False)
    for column, moment in zip(panels.T, moments, strict=True):
        draw_state(list(column), states[moment], scales)
        column[0].set_title(f"t = {dataset['reactive_time'].values[moment]:.3g}", fontsize="small")
    add_colour_bars(figure, panels.tolist(), states)
    return figure

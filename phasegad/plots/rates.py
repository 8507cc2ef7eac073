"""Draws a transition rate: some of the reactive trajectories that it counts."""

import textwrap

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from phasegad.plots.colours import COLOURS
from phasegad.plots.fields import component_names, labelled, settings_of
from phasegad.plots.states import add_colour_bars, draw_state, evenly_chosen, new_figure, scales_of
from phasegad.plots.titles import add_title, model_label

# The size in inches of a figure that has only its title.
WIDTH, TITLE_HEIGHT = 7, 1.2
CHARACTERS_PER_INCH = 11


def rate_figure(dataset: xr.Dataset) -> Figure:
    if "reactive_state" not in dataset:
        figure = new_figure(WIDTH, TITLE_HEIGHT)
    else:
        states = labelled(dataset["reactive_state"], dataset)
        figure = (_curves if "component" in states.dims else _strips)(dataset, states)
    temperature = settings_of(dataset)["temperature"]
    width = int(CHARACTERS_PER_INCH * figure.get_figwidth())
    lines = textwrap.wrap(str(dataset["status"].item()), width)
    add_title(figure, f"{model_label(dataset)}, T = {temperature:g}", *lines)
    return figure


def _curves(dataset: xr.Dataset, states: xr.DataArray) -> Figure:
    """Draw an ODE's first two components against each other, or its only one against time."""
    numbered = [f"component {number}" for number in range(states.sizes["component"])]
    figure, names = new_figure(6, 4.4), ["time", *(component_names(states) or numbered)]
    axes, first = figure.subplots(), int(len(names) > 2)
    columns = np.column_stack([dataset["reactive_time"], states])[:, first : first + 2]
    for number in np.unique(dataset["reactive_number"]):
        chosen = dataset["reactive_number"].values == number
        axes.plot(*columns[chosen].T, ".-", color=COLOURS[number % len(COLOURS)])
    axes.set(xlabel=names[first], ylabel=names[first + 1])
    return figure


def _strips(dataset: xr.Dataset, states: xr.DataArray) -> Figure:
    """Draw a row of frames for each field of each of the first few transitions."""
    numbers, scales = dataset["reactive_number"].values, scales_of(states)
    shown = np.unique(numbers)[: max(1, 3 // len(scales))]
    transitions = [np.flatnonzero(numbers == number) for number in shown]
    strips = [moments[evenly_chosen(len(moments), most=6)] for moments in transitions]
    rows, columns = len(strips) * len(scales), max(map(len, strips))
    figure = new_figure(max(WIDTH, 1.6 * columns), TITLE_HEIGHT + 1.6 * rows)
    panels = figure.subplots(rows, columns, squeeze=False)
    for block, moments in zip(np.split(panels, len(strips)), strips, strict=True):
        for column, moment in zip(block.T, moments, strict=False):
            draw_state(list(column), states[moment], scales, bare=True)
            time = dataset["reactive_time"].values[moment]
            column[0].set_title(f"t = {time:.3g}", fontsize="small")
        add_colour_bars(figure, block.tolist(), states)
        for unused in block[:, len(moments) :].flat:
            unused.set_axis_off()
    return figure

"""Draws the solution landscape as a graph of small pictures."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch

from phasegad.plots.centring import centred
from phasegad.plots.fields import each_field, states_of
from phasegad.plots.states import (
    add_colour_bars,
    draw_state,
    field_label,
    new_figure,
    scales_of,
    without_solver_error,
)
from phasegad.plots.titles import add_title, model_label

# Half the side of a picture, where rows and columns are 1 apart.
HALF_SIDE = 0.27


def landscape_figure(dataset: xr.Dataset) -> Figure:
    """Draw a column for each index, the highest on the left, and an arrow for each connection.

    An arrow that a chain of shorter ones implies is left out.
    """
    states = without_solver_error(states_of(dataset), dataset)
    indices = dataset["saddle_index"].values
    columns = sorted(set(indices.tolist()), reverse=True)
    tallest = max(np.sum(indices == index) for index in columns)
    scales = scales_of(states)
    pitch = 2 * HALF_SIDE * len(scales) + 0.26  # from one state to the next below it
    centres = np.zeros((len(indices), 2))
    for column, index in enumerate(columns):
        members = np.flatnonzero(indices == index)
        centres[members, 0] = column
        centres[members, 1] = pitch * ((len(members) - 1) / 2 - np.arange(len(members)))
    inch, half_height = min(1.7, 11.2 / (pitch * tallest)), pitch / 2 * tallest + 0.15
    figure = new_figure(
        max(5, inch * len(columns) + 0.9 * len(scales)), inch * 2 * half_height + 0.9
    )
    axes = figure.subplots()
    axes.set(
        xlim=(-0.5, len(columns) - 0.5), ylim=(-half_height, half_height), aspect="equal", yticks=[]
    )
    axes.set_xticks(range(len(columns)), [f"index {index}" for index in columns])
    axes.spines[:].set_visible(False)
    axes.tick_params(length=0)
    edges = set(
        zip(dataset["edge_from"].values.tolist(), dataset["edge_to"].values.tolist(), strict=True)
    )
    for upper, lower in _transitive_reduction(edges, len(indices)):
        start, end = centres[upper] + (HALF_SIDE, 0), centres[lower] - (HALF_SIDE, 0)
        span = centres[lower, 0] - centres[upper, 0]
        # An arrow that skips a column goes round the pictures in it.
        bend = 0.0 if span == 1 else (-1 if start[1] + end[1] >= 0 else 1) * 1.0 / span
        axes.add_patch(
            FancyArrowPatch(
                tuple(start),
                tuple(end),
                arrowstyle="-|>",
                mutation_scale=9,
                color="0.35",
                linewidth=0.8,
                connectionstyle=f"arc3,rad={bend}",
            )
        )
    for number, (x, y) in enumerate(centres):
        bottoms = y + HALF_SIDE * (len(scales) - 2) - 2 * HALF_SIDE * np.arange(len(scales))
        panels = [
            axes.inset_axes(
                (x - HALF_SIDE, bottom, 2 * HALF_SIDE, 2 * HALF_SIDE), transform=axes.transData
            )
            for bottom in bottoms
        ]
        draw_state(panels, centred(states[number], dataset), scales, bare=True)
        if len(panels) > 1:
            for panel, field in zip(panels, each_field(states), strict=True):
                panel.set_ylabel(field_label(field), fontsize="small", labelpad=1, loc="top")
        energy = dataset["energy"].values[number]
        panels[-1].set_xlabel(
            f"{number}: E = {energy:.4f}" if np.isfinite(energy) else str(number),
            fontsize="small",
            labelpad=2,
        )
    add_colour_bars(figure, [[axes]] * len(scales), states, shrink=0.6)
    add_title(figure, model_label(dataset))
    return figure


def _transitive_reduction(edges: set[tuple[int, int]], count: int) -> list[tuple[int, int]]:
    """The edges that no chain of other edges implies."""
    below: list[set[int]] = [set() for _ in range(count)]
    for upper, lower in sorted(edges, reverse=True):  # states are ordered by falling index
        below[upper] |= {lower} | below[lower]
    return [(u, v) for u, v in sorted(edges) if not any(v in below[w] for t, w in edges if t == u)]

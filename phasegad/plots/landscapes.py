"""The solution landscape as a graph of small pictures."""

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
    without_noise,
)
from phasegad.plots.titles import add_title, model_label

# Half the side of a picture, where rows and columns are 1 apart.
HALF = 0.27
# Between the pictures of one state and those of the next below it.
GAP = 0.26


def landscape_figure(dataset: xr.Dataset) -> Figure:
    """A column for each index, with the highest on the left, and an arrow for each connection.

    An arrow that a chain of shorter ones implies is left out.
    """
    states = without_noise(states_of(dataset), dataset)
    indices = dataset["saddle_index"].values
    levels = sorted(set(indices.tolist()), reverse=True)
    tallest = max(np.sum(indices == level) for level in levels)
    scales = scales_of(states)
    pitch = 2 * HALF * len(scales) + GAP
    centres = np.zeros((len(indices), 2))
    for column, level in enumerate(levels):
        members = np.flatnonzero(indices == level)
        centres[members, 0] = column
        centres[members, 1] = pitch * ((len(members) - 1) / 2 - np.arange(len(members)))
    inch, reach = min(1.7, 11.2 / (pitch * tallest)), pitch / 2 * tallest + 0.15
    figure = new_figure(max(5, inch * len(levels) + 0.9 * len(scales)), inch * 2 * reach + 0.9)
    axes = figure.subplots()
    axes.set(xlim=(-0.5, len(levels) - 0.5), ylim=(-reach, reach), aspect="equal", yticks=[])
    axes.set_xticks(range(len(levels)), [f"index {level}" for level in levels])
    axes.spines[:].set_visible(False)
    axes.tick_params(length=0)
    edges = set(
        zip(dataset["edge_from"].values.tolist(), dataset["edge_to"].values.tolist(), strict=True)
    )
    for upper, lower in _essential(edges, len(indices)):
        start, end = centres[upper] + (HALF, 0), centres[lower] - (HALF, 0)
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
        bottoms = y + HALF * (len(scales) - 2) - 2 * HALF * np.arange(len(scales))
        panels = [
            axes.inset_axes((x - HALF, bottom, 2 * HALF, 2 * HALF), transform=axes.transData)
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


def _essential(edges: set[tuple[int, int]], count: int) -> list[tuple[int, int]]:
    below: list[set[int]] = [set() for _ in range(count)]
    for upper, lower in sorted(edges, reverse=True):  # states are ordered by falling index
        below[upper] |= {lower} | below[lower]
    return [(u, v) for u, v in sorted(edges) if not any(v in below[w] for t, w in edges if t == u)]

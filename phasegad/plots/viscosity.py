"""Draws where the twisted saddle ends against the inverse viscosity, above some such saddles."""

import xarray as xr
from matplotlib.figure import Figure

from phasegad.plots.colours import COLOURS
from phasegad.plots.fields import model_of, states_of
from phasegad.plots.states import add_colour_bars, draw_state, new_figure, scales_of


def viscosity_figure(dataset: xr.Dataset) -> Figure:
    """Draw the branch point and the fold, and apart from them the narrow gap between the two."""
    states, gamma = states_of(dataset), model_of(dataset)["parameters"]["gamma"]
    figure = new_figure(8.5, 6.4)
    upper, lower = figure.subfigures(2, 1, squeeze=False, height_ratios=(3.5, 2.9))[:, 0]
    plane, gap = upper.subplots(1, 2, width_ratios=(3, 2))
    fluidity, branch, fold = (dataset[k].values for k in ("fluidity", "branch_gamma", "fold_gamma"))
    plane.fill_between(fluidity, gamma, branch, color=COLOURS[0], alpha=0.15, label="index 1")
    plane.plot(fluidity, fold, "s-", color=COLOURS[1], markerfacecolor="white", label="fold")
    plane.plot(fluidity, branch, "o--", color=COLOURS[0], markersize=3, label="branch point")
    plane.axhline(fold[0], color="0.3", linestyle=":", label="fold without Stokes flow")
    plane.set(xlabel="1/η", ylabel="γ", ylim=(gamma, None))
    plane.legend(frameon=False, fontsize="small", loc="upper left")
    gap.plot(fluidity, fold - branch, "o-", color="0.2", markersize=3)
    gap.set(xlabel="1/η", ylabel="γ of the fold − γ of the branch point", ylim=(0, None))

    panels, scales = lower.subplots(1, len(states), squeeze=False)[0], scales_of(states)
    for axes, state, viscosity in zip(panels, states, dataset["viscosity"].values, strict=True):
        draw_state([axes], state, scales)
        axes.set_title(f"η = {viscosity:g}, γ = {gamma:g}", fontsize="medium")
        axes.label_outer()
    add_colour_bars(lower, [panels.tolist()], states, shrink=0.8)
    return figure

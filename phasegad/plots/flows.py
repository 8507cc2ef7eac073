"""Draws vector fields: the flows, and phase portraits with GAD trajectories."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from phasegad.core.arrays import Array
from phasegad.plots.colours import COLOURS
from phasegad.plots.states import new_figure


def flows_figure(dataset: xr.Dataset) -> Figure:
    """Draw the velocity u of each flow as arrows."""
    figure = new_figure(3.5 * dataset.sizes["flow"], 3.6)
    for axes, name in zip(
        figure.subplots(1, dataset.sizes["flow"]), dataset["flow"].values, strict=True
    ):
        flow = dataset.sel(flow=name)
        axes.quiver(
            flow["x"],
            flow["y"],
            flow["u_x"],
            flow["u_y"],
            color=COLOURS[0],
            pivot="middle",
            scale=22,
            width=0.005,
        )
        axes.set(xlabel="$x$", ylabel="$y$", aspect="equal", xticks=[0, 0.5, 1], yticks=[0, 0.5, 1])
        axes.set_title(f"{name}: {flow['formula'].item()}", fontsize="medium")
    return figure


def portrait_figure(dataset: xr.Dataset) -> Figure:
    """Draw a planar flow with its fixed points, the saddles' manifolds, and GAD trajectories."""
    x1, x2, drift = dataset["x1"].values, dataset["x2"].values, dataset["drift"].values
    figure = new_figure(5.6, 5 * np.ptp(x2) / np.ptp(x1) + 1.1)
    axes = figure.subplots()
    axes.streamplot(
        x1, x2, drift[..., 0], drift[..., 1], color="0.8", linewidth=0.6, density=1.1, arrowsize=0.8
    )
    for kind, colour in (("stable", "0.15"), ("unstable", COLOURS[4])):
        curves = dataset["manifold"].values[dataset["manifold_kind"].values == kind]
        lines = axes.plot(curves[..., 0].T, curves[..., 1].T, "-.", color=colour, linewidth=1.1)
        lines[0].set_label(f"{kind} manifold")
    for run, colour in zip(dataset["run"].values, COLOURS, strict=False):
        curve = dataset["trajectory"].sel(run=run).dropna("step").values
        axes.plot(*curve.T, color=colour, linewidth=1.8, label=f"GAD from {run}")
        _add_arrow(axes, curve, colour)
    for name, point, index in zip(
        *(dataset[k].values for k in ("fixed_point", "fixed_state", "fixed_index")), strict=True
    ):
        axes.plot(
            *point, "o", color="white" if index else "black", markeredgecolor="black", zorder=5
        )
        label = f"${name[0]}_{name[1:]}$" if name[1:] else f"${name}$"
        axes.annotate(
            label, tuple(point), (-7, 7), textcoords="offset points", ha="right", fontsize="large"
        )
    axes.set(xlim=x1[[0, -1]], ylim=x2[[0, -1]], xlabel="$x_1$", ylabel="$x_2$", aspect="equal")
    figure.legend(loc="outside lower center", ncols=3, frameon=False, fontsize="small")
    return figure


def _add_arrow(axes: Axes, curve: Array, colour: str) -> None:
    distance = np.linalg.norm(curve - curve[0], axis=1)
    tail, head = (curve[np.argmax(distance >= share * distance.max())] for share in (0.5, 0.6))
    style = {"arrowstyle": "-|>", "color": colour, "mutation_scale": 18, "linewidth": 0}
    axes.annotate("", tuple(head), tuple(tail), arrowprops=style)

"""Draws the plane of γ and κ, with its bifurcation curves and each region's transition state."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.offsetbox import AnnotationBbox, HPacker, OffsetImage, TextArea, VPacker

from phasegad.plots.colours import COLOURS, colour_scale
from phasegad.plots.markers import mark_events
from phasegad.plots.states import new_figure


def regimes_figure(dataset: xr.Dataset) -> Figure:
    """Draw the plane in a panel for each flow."""
    flows = dict.fromkeys(dataset["flow"].values)
    figure = new_figure(5.5 * len(flows), 5.4)
    for axes, flow in zip(figure.subplots(1, len(flows), squeeze=False)[0], flows, strict=True):
        _draw_curves(axes, dataset.isel(curve=dataset["curve_flow"].values == flow))
        samples = dataset.isel(sample=dataset["flow"].values == flow)
        places = np.transpose([samples["gamma"], samples["kappa"]])
        for place in np.unique(places, axis=0):
            _label_region(axes, samples.isel(sample=(places == place).all(axis=1)))
        axes.set(xlabel="γ", ylabel="κ", xlim=(0, 0.2), title=f"{flow} flow")
        axes.set_ylim(float(dataset["curve_kappa"].min()), float(dataset["curve_kappa"].max()))
        axes.locator_params(nbins=4)
    return figure


def _draw_curves(axes: Axes, curves: xr.Dataset) -> None:
    families, entries, ends = list(dict.fromkeys(curves["curve_family"].values)), {}, []
    columns = (curves[f"curve_{k}"].values for k in ("family", "kind", "end", "gamma", "kappa"))
    for family, kind, end, gamma, kappa in zip(*columns, strict=True):
        colour, label = COLOURS[families.index(family)], f"{family}: {kind}"
        style = {"hopf": "-", "branch": "--", "fold": ":"}[kind]
        [entries[label]] = axes.plot(gamma, kappa, style, color=colour, label=label)
        if end:
            last = np.isfinite(gamma).sum() - 1
            ends.append((gamma[last], kappa[last], str(end)))
    handles = [*entries.values(), *mark_events(axes, ends)]
    axes.legend(handles=handles, frameon=False, fontsize="small", loc="upper right")


def _label_region(axes: Axes, samples: xr.Dataset) -> None:
    """Draw the states that were found at one point (γ, κ), centred on that point."""
    scale = colour_scale(samples["phi"])
    pictures = [
        OffsetImage(
            state, zoom=32 / len(state), cmap=scale.colour_map, norm=scale.norm, origin="lower"
        )
        for state in samples["phi"].values
    ]
    columns = (samples[name].values for name in ("name", "period", "converged"))
    words = ",\n".join(_caption(*each) for each in zip(*columns, strict=True))
    parts = [
        HPacker(children=[*pictures], pad=0, sep=3),
        TextArea(words, textprops={"fontsize": "small", "multialignment": "center"}),
    ]
    label = VPacker(children=[*parts], pad=0, sep=3, align="center")
    place = (float(samples["gamma"][0]), float(samples["kappa"][0]))
    axes.add_artist(AnnotationBbox(label, place, frameon=False))


def _caption(name: str, period: float, converged: bool) -> str:
    if not converged:
        return "none found"
    return f"{name}, T = {period:.3g}" if np.isfinite(period) else f"{name} saddle"

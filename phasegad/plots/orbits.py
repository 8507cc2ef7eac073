"""Draws a periodic orbit."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from phasegad.core.arrays import Array
from phasegad.plots.centring import centred_together
from phasegad.plots.colours import COLOURS
from phasegad.plots.eigenvalues import draw_spectrum
from phasegad.plots.fields import component_names, each_field, labelled
from phasegad.plots.gallery import ROW_HEIGHT
from phasegad.plots.states import (
    add_colour_bars,
    add_value_axes,
    draw_components,
    draw_state,
    new_figure,
    scales_of,
)
from phasegad.plots.titles import add_title, model_label, symbol


def orbit_figure(dataset: xr.Dataset) -> Figure:
    """Draw frames of one period, or an ODE's closed curve, with the Floquet exponents."""
    states, period = labelled(dataset["orbit_states"], dataset), float(dataset["period"])
    if "component" in states.dims:
        figure = new_figure(11, 3.9)
        # A forced orbit may have a single component, and then no plane.
        *planes, history, spectrum = figure.subplots(1, 2 + (states.sizes["component"] > 1))
        closed, names = _closed_curve(states), component_names(states)
        draw_components(history, np.linspace(0, period, len(closed)), closed, names)
        for plane in planes:
            _draw_in_plane(plane, closed, names)
    else:
        extra = ROW_HEIGHT * (len(each_field(states)) - 1)
        figure = new_figure(11, 5 + extra)
        upper, lower = figure.subfigures(2, 1, squeeze=False, height_ratios=(1.7 + extra, 3))[:, 0]
        _draw_strip(upper, centred_together(states, 0, dataset), period)
        history, spectrum = lower.subplots(1, 2)
        _draw_distance_from_start(history, states, period)
    draw_spectrum(spectrum, dataset, "Floquet exponents")
    add_title(figure, model_label(dataset), _summary(dataset))
    return figure


def _summary(dataset: xr.Dataset) -> str:
    if (index := int(dataset["saddle_index"])) < 0:
        return "no orbit"
    words = f"orbit of index {index}" + " (failed)" * (not dataset["converged"])
    words += f", period {float(dataset['period']):.6g}"
    energy = float(dataset["energy"])
    return words + f", mean energy {energy:.6g}" * bool(np.isfinite(energy))


def _draw_strip(figure: SubFigure, states: xr.DataArray, period: float) -> None:
    frames = 8
    shown = np.unique(np.arange(frames) * len(states) // frames)
    scales = scales_of(states)
    strip = figure.subplots(len(scales), len(shown), squeeze=False)
    for panels, frame in zip(strip.T, shown, strict=True):
        draw_state(panels, states[frame], scales, bare=True)
        panels[0].set_title(f"t = {period * frame / len(states):.3g}", fontsize="medium")
    add_value_axes(strip[:, 0].tolist(), states)
    add_colour_bars(figure, strip.tolist(), states, shrink=0.65)


def _draw_distance_from_start(axes: Axes, states: xr.DataArray, period: float) -> None:
    values = states.values.reshape(len(states), -1)
    distances = np.sqrt(np.mean((values - values[0]) ** 2, axis=1))
    axes.plot(np.linspace(0, period, len(states) + 1), [*distances, 0], ".-", color=COLOURS[0])
    axes.set(xlabel="time", ylabel="rms distance from t = 0")


def _closed_curve(states: xr.DataArray) -> Array:
    """Enough states for a smooth line round the orbit, with the first one again at the end."""
    from scipy.signal import resample  # slow to import, and no other figure needs it

    smooth = resample(states.values, max(256, len(states)))
    return np.vstack([smooth, smooth[:1]])


def _draw_in_plane(plane: Axes, closed: Array, names: list[str]) -> None:
    """Draw the orbit in the plane of the two components that vary most."""
    pair = np.sort(np.argsort(np.ptp(closed, axis=0))[-2:])
    plane.plot(*closed[:, pair].T, color=COLOURS[0])
    plane.plot(*closed[0, pair], "o", color="black", markersize=4)
    across, up = (symbol(names[i]) if names else f"component {i}" for i in pair)
    plane.set(xlabel=across, ylabel=up)

"""Drawing one state, whatever its dimension, and the style that all figures share."""

import json

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure, SubFigure

from phasegad.plots.colours import COLOURS, Scale, colour_scale

# Above and below a curve, as a share of the scale.
MARGIN = 0.04
# States under this size are zero if their residual could have made them, within this factor.
TINY, RESIDUAL_FACTOR = 1e-6, 1e3


def new_figure(width: float, height: float) -> Figure:
    return Figure(figsize=(width, height), layout="constrained")


def states_of(dataset: xr.Dataset) -> xr.DataArray:
    """The variable that holds the states: a field, or the components of an ODE."""
    if "phi" in dataset:
        return dataset["phi"]
    return xr.DataArray(dataset["state"].values, dims=dataset["state"].dims)


def without_noise(states: xr.DataArray, dataset: xr.Dataset) -> xr.DataArray:
    """Zeros for steady states that are only the solver's error, which a scale would magnify."""
    peak = float(abs(states).max())
    drift = peak * float(abs(dataset["eigenvalue_real"]).max())
    residual = float(dataset["residual"].where(dataset["converged"]).fillna(0).max())
    is_noise = peak < TINY and drift < RESIDUAL_FACTOR * residual
    return 0 * states if is_noise else states


def draw_state(axes: Axes, state: xr.DataArray, scale: Scale, *, bare: bool = False) -> None:
    """A picture of a 2-D field or of a slice of a 3-D one, a curve for 1-D, and bars for an ODE."""
    if state.ndim == 3:
        state = max(slices(state), key=lambda plane: _detail(plane, scale.high - scale.low))
    if state.ndim == 2:
        vertical, horizontal = map(str, state.dims)
        closed = np.pad(state.values, (0, 1), mode="wrap")
        (nx, dx), (ny, dy) = ((state[d].size, float(state[d][1])) for d in (horizontal, vertical))
        extent = (-dx / 2, (nx + 0.5) * dx, -dy / 2, (ny + 0.5) * dy)
        axes.imshow(
            closed,
            scale.colour_map,
            scale.norm,
            origin="lower",
            extent=extent,
            interpolation="bilinear",
        )
        axes.set(
            xlim=(0, nx * dx), ylim=(0, ny * dy), xlabel=f"${horizontal}$", ylabel=f"${vertical}$"
        )
        axes.set(xticks=np.linspace(0, nx * dx, 3), yticks=np.linspace(0, ny * dy, 3))
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter("{x:.3g}")
    else:
        low, high = scale.low, scale.high
        if "x" in state.dims:
            axes.plot(state["x"], state, color=COLOURS[0])
            axes.set(xlabel="$x$", ylabel="φ")
            axes.margins(x=0)
        else:
            low, high = min(low, 0), max(high, 0)  # bars stand on zero
            axes.bar(np.arange(state.size), state, color=COLOURS[0])
            axes.axhline(0, color="0.3", linewidth=0.8)
            axes.set(xlabel="component", ylabel="state")
            axes.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
        axes.set_ylim(low - MARGIN * (high - low), high + MARGIN * (high - low))
    if bare:
        axes.set(xticks=[], yticks=[], xlabel="", ylabel="")


def _detail(plane: xr.DataArray, unit: float) -> tuple[float, float]:
    """A slice shows most if it varies along both of its axes."""
    spreads = [round(float(plane.std([dim]).mean()) / unit, 4) for dim in plane.dims]
    return min(spreads), max(spreads)


def slices(state: xr.DataArray) -> list[xr.DataArray]:
    """The three planes of a 3-D field through its most unusual point."""
    unusual = np.nan_to_num(abs(state.values - np.median(state.values)))
    centre = dict(zip(state.dims, np.unravel_index(unusual.argmax(), state.shape), strict=True))
    return [state.isel({dim: centre[dim]}) for dim in state.dims]


def add_colour_bar(
    figure: Figure | SubFigure, axes: list[Axes], states: xr.DataArray, shrink: float = 0.9
) -> None:
    if "y" in states.dims:
        scale = colour_scale(states)
        mappable = ScalarMappable(scale.norm, scale.colour_map)
        figure.colorbar(mappable, ax=axes, label="φ", shrink=shrink, aspect=25 * shrink, pad=0.02)


def settings_of(dataset: xr.Dataset) -> dict:
    return json.loads(dataset.attrs["settings"])

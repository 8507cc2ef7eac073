"""Drawing one state, whatever its dimension, and the style that all figures share."""

import json

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

COLOUR_MAP = "RdBu_r"
# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_SYMBOLS = {"gamma": "γ", "kappa": "κ", "rho": "ρ", "mu": "μ", "sigma": "σ", "beta": "β"}


def new_figure(width: float, height: float) -> Figure:
    return Figure(figsize=(width, height), layout="constrained")


def symbol(name: str) -> str:
    return _SYMBOLS.get(name, name)


def states_of(dataset: xr.Dataset) -> xr.DataArray:
    """The variable that holds the states: a field, or the components of an ODE."""
    if "phi" in dataset:
        return dataset["phi"]
    return xr.DataArray(dataset["state"].values, dims=dataset["state"].dims)


def colour_scale(states: xr.DataArray) -> Normalize:
    """One scale for all of a figure: symmetric about 0, and from −1 to 1 where that suits."""
    largest = float(np.nanmax(abs(states.values), initial=0.0))
    limit = 1.0 if 0.5 < largest < 1.05 or largest < 1e-6 else largest
    return Normalize(-limit, limit)


def draw_state(axes: Axes, state: xr.DataArray, scale: Normalize, *, bare: bool = False) -> None:
    """A picture of a 2-D field or of a slice of a 3-D one, a curve for 1-D, and bars for an ODE."""
    if state.ndim == 3:
        state = max(slices(state), key=_detail)
    if state.ndim == 2:
        vertical, horizontal = map(str, state.dims)
        closed = np.pad(state.values, (0, 1), mode="wrap")
        (nx, dx), (ny, dy) = ((state[d].size, float(state[d][1])) for d in (horizontal, vertical))
        extent = (-dx / 2, (nx + 0.5) * dx, -dy / 2, (ny + 0.5) * dy)
        axes.imshow(
            closed, COLOUR_MAP, scale, origin="lower", extent=extent, interpolation="bilinear"
        )
        axes.set(
            xlim=(0, nx * dx), ylim=(0, ny * dy), xlabel=f"${horizontal}$", ylabel=f"${vertical}$"
        )
        axes.set(xticks=np.linspace(0, nx * dx, 3), yticks=np.linspace(0, ny * dy, 3))
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter("{x:.3g}")
    else:
        if "x" in state.dims:
            axes.plot(state["x"], state, color=COLOURS[0])
            axes.set(xlabel="$x$", ylabel="φ")
            axes.margins(x=0)
        else:
            axes.bar(np.arange(state.size), state, color=COLOURS[0])
            axes.axhline(0, color="0.3", linewidth=0.8)
            axes.set(xlabel="component", ylabel="state")
            axes.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
        axes.set_ylim(1.08 * float(scale.vmin or 0), 1.08 * float(scale.vmax or 0))
    if bare:
        axes.set(xticks=[], yticks=[], xlabel="", ylabel="")


def _detail(plane: xr.DataArray) -> tuple[float, float]:
    """A slice shows most if it varies along both of its axes."""
    spreads = [round(float(plane.std([dim]).mean()), 4) for dim in plane.dims]
    return min(spreads), max(spreads)


def slices(state: xr.DataArray) -> list[xr.DataArray]:
    """The three planes of a 3-D field through its most unusual point."""
    unusual = np.nan_to_num(abs(state.values - np.median(state.values)))
    centre = dict(zip(state.dims, np.unravel_index(unusual.argmax(), state.shape), strict=True))
    return [state.isel({dim: centre[dim]}) for dim in state.dims]


def add_colour_bar(
    figure: Figure, axes: list[Axes], states: xr.DataArray, shrink: float = 0.9
) -> None:
    if "y" in states.dims:
        mappable = ScalarMappable(colour_scale(states), COLOUR_MAP)
        figure.colorbar(mappable, ax=axes, label="φ", shrink=shrink, aspect=25 * shrink, pad=0.02)


def index_label(saddle: xr.Dataset) -> str:
    index = int(saddle["saddle_index"])
    return ("no steady state" if index < 0 else f"index {index}") + (
        "" if saddle["converged"] or index < 0 else " (failed)"
    )


def settings_of(dataset: xr.Dataset) -> dict:
    return json.loads(dataset.attrs["settings"])


def model_label(dataset: xr.Dataset, varied: tuple[str, ...] = ()) -> str:
    """The model and its fixed parameters, for a title."""
    model = json.loads(dataset.attrs["model"])
    kind = model["kind"].removeprefix("python:")
    words = [kind.title() if kind.islower() else kind]
    is_at_rest = model.get("parameters", {}).get("gamma") == 0 and "gamma" not in varied
    if isinstance(flow := model.get("flow"), str) and flow != "none" and not is_at_rest:
        words.append(f"{flow} flow")
    values = model.get("parameters", {}).items()
    return ", ".join(words + [f"{symbol(k)} = {v:g}" for k, v in values if k not in varied])

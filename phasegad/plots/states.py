"""Drawing one state, whatever its dimension, and the style that all figures share."""

import json
from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import MaxNLocator

from phasegad.core.arrays import Array
from phasegad.core.record import FIELD
from phasegad.plots.colours import COLOURS, Scale, colour_scale
from phasegad.plots.fields import component_names, each_field, walls_of
from phasegad.plots.titles import symbol
from phasegad.plots.walls import draw_shear, draw_walls, evenly_spaced

# Above and below a curve, as a share of the scale.
MARGIN = 0.04
# States under this size are zero if their residual could have made them, within this factor.
TINY, RESIDUAL_FACTOR = 1e-6, 1e3
# Bars are named if there are no more than this.
MOST_NAMED_BARS = 12
MOST_COMPONENTS = 10


def new_figure(width: float, height: float) -> Figure:
    return Figure(figsize=(width, height), layout="constrained")


def without_noise(states: xr.DataArray, dataset: xr.Dataset) -> xr.DataArray:
    """Zeros for steady fields that are only the solver's error, which a scale would magnify."""
    peak = abs(states).max([dim for dim in states.dims if dim != FIELD])
    drift = peak * float(abs(dataset["eigenvalue_real"]).max())
    residual = float(dataset["residual"].where(dataset["converged"]).fillna(0).max())
    return states * ~((peak < TINY) & (drift < RESIDUAL_FACTOR * residual))


def scales_of(states: xr.DataArray) -> list[Scale]:
    """One for each field."""
    return [colour_scale(field) for field in each_field(states)]


def draw_state(
    panels: Sequence[Axes], state: xr.DataArray, scales: list[Scale], *, bare: bool = False
) -> None:
    """Each field in its panel: a picture in 2-D or of a slice in 3-D, a curve, or an ODE's bars."""
    if each_field(state)[0].ndim == 3:
        state = max(slices(state), key=lambda plane: _most_detail(plane, scales))
    for axes, field, scale in zip(panels, each_field(state), scales, strict=True):
        if field.ndim == 2:
            _draw_picture(axes, field, scale)
        elif "x" in field.dims:
            _draw_curve(axes, field, scale)
        else:
            _draw_bars(axes, field, scale)
        draw_walls(axes, field)
        draw_shear(axes, field)
        if bare:
            axes.set(yticks=[], xlabel="", ylabel="")
            if not _has_named_bars(field):
                axes.set_xticks([])


def draw_components(axes: Axes, times: Array, states: Array, names: list[str]) -> None:
    """The first few of an ODE, against time."""
    lines = axes.plot(times, states[:, :MOST_COMPONENTS])
    axes.set(xlabel="time", ylabel="components")
    if names:
        axes.legend(lines, map(symbol, names[:MOST_COMPONENTS]), frameon=False)


def _draw_picture(axes: Axes, field: xr.DataArray, scale: Scale) -> None:
    values, extent = field.values, []
    for position, name, axis in ((1, "x", axes.xaxis), (0, "y", axes.yaxis)):
        dim = str(field.dims[position])
        points = field[dim].values
        if dim in walls_of(field):
            values, spacing = evenly_spaced(values, points, position)
        else:
            values, spacing = values.take(range(len(points) + 1), position, mode="wrap"), points[1]
        length = (values.shape[position] - 1) * spacing
        extent += [-spacing / 2, length + spacing / 2]
        axes.set(**{f"{name}lim": (0, length), f"{name}label": f"${dim}$"})
        axis.set_ticks(np.linspace(0, length, 3))
        axis.set_major_formatter("{x:.3g}")
    left, right, bottom, top = extent
    axes.imshow(
        values,
        scale.colour_map,
        scale.norm,
        origin="lower",
        extent=(left, right, bottom, top),
        interpolation="bilinear",
    )


def _draw_curve(axes: Axes, field: xr.DataArray, scale: Scale) -> None:
    axes.plot(field["x"], field, color=COLOURS[0])
    # A well may lie a little beyond the end of a scale.
    limits = _padded(min(scale.low, float(field.min())), max(scale.high, float(field.max())))
    axes.set(xlabel="$x$", ylabel=field_label(field), ylim=limits)
    axes.margins(x=0)


def _draw_bars(axes: Axes, state: xr.DataArray, scale: Scale) -> None:
    axes.bar(np.arange(state.size), state, color=COLOURS[0])
    axes.axhline(0, color="0.3", linewidth=0.8)
    limits = _padded(min(scale.low, 0), max(scale.high, 0))  # bars stand on zero
    axes.set(xlabel="component", ylabel="state", ylim=limits)
    if _has_named_bars(state):
        axes.set_xticks(range(state.size), map(symbol, component_names(state)))
    else:
        axes.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]


def _has_named_bars(state: xr.DataArray) -> bool:
    return 0 < len(component_names(state)) <= MOST_NAMED_BARS


def _padded(low: float, high: float) -> tuple[float, float]:
    return low - MARGIN * (high - low), high + MARGIN * (high - low)


def field_label(field: xr.DataArray) -> str:
    return symbol(field[FIELD].item()) if FIELD in field.coords else ""


def _most_detail(plane: xr.DataArray, scales: list[Scale]) -> tuple[float, float]:
    pairs = zip(each_field(plane), scales, strict=True)
    return max(_detail(field, scale.high - scale.low) for field, scale in pairs)


def _detail(plane: xr.DataArray, unit: float) -> tuple[float, float]:
    """A slice shows most if it varies along both of its axes."""
    spreads = [round(float(plane.std([dim]).mean()) / unit, 4) for dim in plane.dims]
    return min(spreads), max(spreads)


def slices(state: xr.DataArray) -> list[xr.DataArray]:
    """The three planes of a 3-D state through the most unusual point of its first field."""
    field = each_field(state)[0]
    unusual = np.nan_to_num(abs(field.values - np.median(field.values)))
    centre = dict(zip(field.dims, np.unravel_index(unusual.argmax(), field.shape), strict=True))
    return [state.isel({dim: centre[dim]}) for dim in field.dims]


def add_colour_bars(
    figure: Figure | SubFigure,
    rows: Sequence[Sequence[Axes]],
    states: xr.DataArray,
    shrink: float = 0.9,
) -> None:
    """One for each field, beside its row of panels."""
    if "y" not in states.dims:
        return
    for axes, field in zip(rows, each_field(states), strict=True):
        scale = colour_scale(field)
        mappable = ScalarMappable(scale.norm, scale.colour_map)
        bar = figure.colorbar(mappable, ax=list(axes), shrink=shrink, aspect=25 * shrink, pad=0.02)
        bar.ax.set_xlabel(field_label(field))  # beside the bar, it would meet the next panel's


def add_ranges(first: Sequence[Axes], states: xr.DataArray) -> None:
    """Curves and bars have no colour bar, so the `first` panel of each row gives name and range."""
    if "y" not in states.dims:
        for axes, field in zip(first, each_field(states), strict=True):
            axes.yaxis.set_major_locator(MaxNLocator(nbins=3))
            axes.set_ylabel(field_label(field))


def settings_of(dataset: xr.Dataset) -> dict:
    return json.loads(dataset.attrs["settings"])

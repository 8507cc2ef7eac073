"""Draws one state, whatever its dimension, with the parts that all figures share."""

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
from phasegad.plots.fields import component_names, each_field
from phasegad.plots.streamlines import draw_streamlines
from phasegad.plots.titles import symbol
from phasegad.plots.walls import draw_shear, draw_walls, on_even_points


def new_figure(width: float, height: float) -> Figure:
    return Figure(figsize=(width, height), layout="constrained")


def evenly_chosen(count: int, most: int) -> Array:
    """The positions of at most `most` of `count` items, evenly spread from first to last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def without_solver_error(states: xr.DataArray, dataset: xr.Dataset) -> xr.DataArray:
    """Set to zero each field that is only the solver's error, which a colour scale would magnify.

    Such a field is tiny, and its drift is small enough for the residual to explain it.
    """
    peak = abs(states).max([dim for dim in states.dims if dim != FIELD])
    drift = peak * float(abs(dataset["eigenvalue_real"]).max())
    residual = float(dataset["residual"].where(dataset["converged"]).fillna(0).max())
    return states * ~((peak < 1e-6) & (drift < 1e3 * residual))


def scales_of(states: xr.DataArray) -> list[Scale]:
    """A colour scale for each field."""
    return [colour_scale(field) for field in each_field(states)]


def draw_state(
    panels: Sequence[Axes], state: xr.DataArray, scales: list[Scale], *, bare: bool = False
) -> None:
    """Draw each field in its panel: as a picture, a curve in 1-D, or bars for an ODE.

    In 3-D the picture is the most detailed slice. With `bare`, the axes get no numbers or labels.
    """
    if each_field(state)[0].ndim == 3:
        state = max(slices(state), key=lambda plane: _most_detail(plane, scales))
    for axes, field, scale in zip(panels, each_field(state), scales, strict=True):
        if field.ndim == 2:
            _draw_picture(axes, field, scale)
            draw_streamlines(axes, field, is_small=bare)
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
    """Draw the first ten components of an ODE against time."""
    lines = axes.plot(times, states[:, :10])
    axes.set(xlabel="time", ylabel="components")
    if names:
        axes.legend(lines, map(symbol, names[: len(lines)]), frameon=False)


def _draw_picture(axes: Axes, field: xr.DataArray, scale: Scale) -> None:
    (values, points), extent = on_even_points(field), []
    for position, name, axis in ((1, "x", axes.xaxis), (0, "y", axes.yaxis)):
        dim, (spacing, length) = field.dims[position], points[position][[1, -1]]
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
    return 0 < len(component_names(state)) <= 12


def _padded(low: float, high: float) -> tuple[float, float]:
    margin = 0.04 * (high - low)
    return low - margin, high + margin


def field_label(field: xr.DataArray) -> str:
    return symbol(field[FIELD].item()) if FIELD in field.coords else ""


def _most_detail(plane: xr.DataArray, scales: list[Scale]) -> tuple[float, float]:
    pairs = zip(each_field(plane), scales, strict=True)
    return max(_detail(field, scale.high - scale.low) for field, scale in pairs)


def _detail(plane: xr.DataArray, unit: float) -> tuple[float, float]:
    """The least and greatest variation of a slice along its axes. The least ranks it first."""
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
    """Add a colour bar for each field, beside its row of panels."""
    if "y" not in states.dims:
        return
    for axes, field in zip(rows, each_field(states), strict=True):
        scale = colour_scale(field)
        mappable = ScalarMappable(scale.norm, scale.colour_map)
        bar = figure.colorbar(mappable, ax=list(axes), shrink=shrink, aspect=25 * shrink, pad=0.02)
        bar.ax.set_xlabel(field_label(field))  # at the side it would touch the next panel


def add_value_axes(first: Sequence[Axes], states: xr.DataArray) -> None:
    """Show the field's name and range on the `first` panel of each row of curves or bars."""
    if "y" not in states.dims:
        for axes, field in zip(first, each_field(states), strict=True):
            axes.yaxis.set_major_locator(MaxNLocator(nbins=3))
            axes.set_ylabel(field_label(field))

"""`plot`: the figure that suits a result."""

import os
from collections.abc import Callable
from pathlib import Path

import xarray as xr
from matplotlib.figure import Figure

from phasegad.core.atomic import PathLike, replacing, writable
from phasegad.core.errors import InputError
from phasegad.core.record import Result
from phasegad.io.results import as_selected, load_dataset, undamaged
from phasegad.plots.branches import branch_figure
from phasegad.plots.flows import flows_figure, portrait_figure
from phasegad.plots.landscapes import landscape_figure
from phasegad.plots.paths import actions_figure, path_figure
from phasegad.plots.saddles import saddle_figure, sweep_figure, trajectory_figure

FORMATS = ("png", "pdf", "svg")
_FIGURES: dict[str, Callable[[xr.Dataset], Figure]] = {
    "saddle": saddle_figure,
    "trajectory": trajectory_figure,
    "sweep": sweep_figure,
    "branch": branch_figure,
    "path": path_figure,
    "landscape": landscape_figure,
    "flows": flows_figure,
    "portrait": portrait_figure,
    "actions": actions_figure,
}


def plot(source: Result | xr.Dataset | PathLike, out: PathLike | None = None) -> Figure:
    """Draw a result, its Dataset or its file. With `out`, save the figure as PNG, PDF or SVG."""
    if out is not None:
        _format_of(out)
        writable(out)
    if isinstance(source, str | os.PathLike):
        with undamaged(source):
            figure = _draw(load_dataset(source))
    else:
        with undamaged("The Dataset"):
            figure = _draw(source.to_dataset() if isinstance(source, Result) else source)
    if out is not None:
        save_figure(figure, out)
    return figure


def save_figure(figure: Figure, out: PathLike) -> None:
    with replacing(out) as draft:
        figure.savefig(draft, format=_format_of(out), dpi=200)


def _draw(dataset: xr.Dataset) -> Figure:
    kind = getattr(dataset, "attrs", {}).get("phasegad_result")
    if kind not in _FIGURES:
        raise InputError(
            f"plot takes a result, its Dataset or its file, not {type(dataset).__name__}."
        )
    dataset = dataset.copy()
    dataset.attrs = as_selected(dataset.attrs, dataset.variables)
    return _FIGURES[dataset.attrs["phasegad_result"]](dataset)


def _format_of(out: PathLike) -> str:
    if (suffix := Path(out).suffix.lower()[1:]) not in FORMATS:
        raise InputError(
            f"Cannot write a figure to {out}: its name must end in .png, .pdf or .svg."
        )
    return suffix

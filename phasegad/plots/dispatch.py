"""`plot` chooses the figure that suits a result, draws it and saves it."""

import os
from collections.abc import Callable
from pathlib import Path

import xarray as xr
from matplotlib.figure import Figure

from phasegad.core.atomic import PathLike, replacing, writable
from phasegad.core.errors import InputError
from phasegad.core.record import Result, Variable, as_dataset
from phasegad.io.results.edits import restored, undamaged
from phasegad.io.results.save_load import load, load_dataset
from phasegad.plots.branches import branch_figure
from phasegad.plots.curves import curve_figure
from phasegad.plots.films import FILM_FORMATS, ffmpeg, save_film
from phasegad.plots.flows import flows_figure, portrait_figure
from phasegad.plots.landscapes import landscape_figure
from phasegad.plots.measures import Measure
from phasegad.plots.orbits import orbit_figure
from phasegad.plots.path_sweeps import path_sweep_figure
from phasegad.plots.paths import actions_figure, path_figure
from phasegad.plots.rates import rate_figure
from phasegad.plots.regimes import regimes_figure
from phasegad.plots.saddles import saddle_figure, sweep_figure, trajectory_figure
from phasegad.plots.viscosity import viscosity_figure

_FIGURES: dict[str, Callable[[xr.Dataset], Figure]] = {
    "saddle": saddle_figure,
    "trajectory": trajectory_figure,
    "orbit": orbit_figure,
    "sweep": sweep_figure,
    "branch": branch_figure,
    "curve": curve_figure,
    "path": path_figure,
    "path_sweep": path_sweep_figure,
    "rate": rate_figure,
    "landscape": landscape_figure,
    "flows": flows_figure,
    "portrait": portrait_figure,
    "actions": actions_figure,
    "regimes": regimes_figure,
    "viscosity": viscosity_figure,
}


def plot(
    source: Result | xr.Dataset | PathLike,
    out: PathLike | None = None,
    *,
    measure: Measure | None = None,
) -> Figure:
    """Draw the figure that suits a result.

    Parameters
    ----------
    source : result, xarray.Dataset or path
        Any result, its Dataset or its file.
    out : path, optional
        Where to save the figure, as .png, .pdf or .svg. A name that ends in .gif or .mp4 gets a
        film of a trajectory, an orbit or a path.
    measure : str, int or callable, optional
        The vertical axis of a branch: "energy", "barrier", "norm", "mean", "max", "min", a field
        as "u" or "max(u)", the name or number of an ODE's component, or a function of the state.
        The default is the energy, or without one a field's norm or an ODE's first component.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, which can be changed and saved again.

    Examples
    --------
    >>> import phasegad as pg
    >>> saddle = pg.find_saddle(pg.ODE({"x": "x - x^3", "y": "-y"}), [0.1, 0.1])
    >>> figure = pg.plot(saddle, "saddle.png")
    >>> figure.axes[1].get_title()
    'rightmost eigenvalues'
    """
    if out is not None:
        if _format_of(out) == "mp4":
            ffmpeg()
        writable(out)
    is_file = isinstance(source, str | os.PathLike)
    with undamaged(str(source) if is_file else "The Dataset"):
        dataset = _dataset_of(source)
        kind = dataset.attrs["phasegad_result"]
        if measure is None:
            figure = _FIGURES[kind](dataset)
        elif kind == "branch":
            lacks_barrier = (
                isinstance(measure, str) and measure == "barrier" and measure not in dataset
            )
            if lacks_barrier and isinstance(source, str | os.PathLike):  # a file of format 1
                dataset = load(source).to_dataset()
            figure = branch_figure(dataset, measure=measure)
        else:
            raise InputError(
                f"measure is the vertical axis of a branch, and this is a {kind}. Leave it out."
            )
    if out is not None and _format_of(out) in FILM_FORMATS:
        save_film(dataset, out, _format_of(out))
    elif out is not None:
        save_figure(figure, out)
    return figure


def save_figure(figure: Figure, out: PathLike) -> None:
    with replacing(out) as draft:
        figure.savefig(draft, format=_format_of(out), dpi=200)


def _dataset_of(source: Result | xr.Dataset | PathLike) -> xr.Dataset:
    """The Dataset to draw, with a user's edits undone as they are when a file is loaded."""
    if isinstance(source, str | os.PathLike):
        return load_dataset(source)
    dataset = source.to_dataset() if isinstance(source, Result) else source
    if not isinstance(dataset, xr.Dataset) or "phasegad_result" not in dataset.attrs:
        raise InputError(
            f"plot takes a result, its Dataset or its file, not {type(dataset).__name__}."
        )
    variables = {
        str(name): Variable(tuple(map(str, each.dims)), each.values, "")
        for name, each in dataset.variables.items()
    }
    attributes, variables = restored(dataset.attrs, variables)
    return as_dataset(variables, attributes)


def _format_of(out: PathLike) -> str:
    if (suffix := Path(out).suffix.lower()[1:]) not in ("png", "pdf", "svg", *FILM_FORMATS):
        raise InputError(
            f"Cannot write a figure to {out}: its name must end in .png, .pdf or .svg, "
            "or in .gif or .mp4 for a film."
        )
    return suffix

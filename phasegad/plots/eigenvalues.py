"""Draws the leading eigenvalues of one state, or along a branch."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from phasegad.plots.colours import COLOURS
from phasegad.plots.markers import add_legend, mark_events
from phasegad.plots.points import Point


def draw_spectrum(axes: Axes, dataset: xr.Dataset, title: str) -> None:
    """Draw the eigenvalues of a state, or the exponents of an orbit, in the complex plane."""
    # The leftmost comes first, so that an unstable eigenvalue is drawn over a zero beside it.
    real, imag, errors = (
        dataset[f"eigenvalue_{part}"].values[::-1] for part in ("real", "imag", "error")
    )
    imag = np.where(abs(imag) <= errors, 0, imag)  # a double eigenvalue splits by rounding
    axes.axvline(0, color="0.6", linewidth=0.8)
    axes.scatter(real, imag, c=np.where(real > 0, COLOURS[1], COLOURS[0]), zorder=2)
    axes.set(xlabel="Re λ", ylabel="Im λ")
    axes.locator_params(axis="x", nbins=5)
    axes.set_title(title, fontsize="medium")


def draw_eigenvalues(axes: Axes, dataset: xr.Dataset, curve: list[Point]) -> None:
    """Draw the real parts along a curve: all that ever become positive, and a few more."""
    unstable = max(point.index for point in curve)
    count = max(4, unstable + 2)
    rows = [point.position for point in curve]
    real = dataset["eigenvalue_real"].values[rows, :count]
    imag = dataset["eigenvalue_imag"].values[rows, :count]
    x = np.broadcast_to([[point.x] for point in curve], real.shape)
    axes.locator_params(axis="x", nbins=5)
    axes.axhline(0, color="0.6", linewidth=0.8)
    axes.plot(x, real, color="0.8", linewidth=0.8)
    entries = []
    for label, colour, chosen in (
        ("real", COLOURS[0], imag == 0),
        ("complex", COLOURS[1], abs(imag) > 0),
    ):
        if chosen.any():
            entries += axes.plot(x[chosen], real[chosen], ".", color=colour, ms=4, label=label)
    mark_events(axes, [(point.x, 0.0, point.kind) for point in curve if point.kind])
    axes.set_ylabel("Re λ, first branch")
    add_legend(axes, entries)

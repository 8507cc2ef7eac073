"""Starting fields: by name, from a formula, or from an array."""

import re
from collections.abc import Mapping

import numpy as np

from phasegad.core.arrays import Array, real_array
from phasegad.core.errors import InputError, lookup, suggestion
from phasegad.formulas.formula import parse
from phasegad.models.flows import space_names
from phasegad.spectral.grid import Grid

# This start is no formula: the model works it out from its energy.
NUCLEUS = "nucleus"
NAMED_STARTS = {
    "stripe-x": "tanh(2*cos(2*pi*x/Lx))",
    "stripe-y": "tanh(2*cos(2*pi*y/Ly))",
    "cross": "tanh(1.2*(cos(2*pi*x/Lx) - cos(2*pi*y/Ly)))",
    "droplet": "tanh(({radius} - sqrt({distance})) / 0.1)",
    "minus": "-1",
    "zero": "0",
    "plus": "1",
}


def starting_field(start: object, grid: Grid, parameters: Mapping[str, float]) -> Array:
    """The field on `grid` that a user means by `start`."""
    if isinstance(start, str):
        return _from_text(start, grid, parameters)
    if set(dims := getattr(start, "dims", ())) == set(grid.axes):  # an xarray DataArray
        start = np.transpose(np.asarray(start), [dims.index(axis) for axis in grid.axes[::-1]])
    field = real_array("start", start)
    if field.shape != grid.shape:
        order = ", ".join(reversed(grid.axes))
        raise InputError(
            f"start has shape {field.shape}, but the grid needs shape {grid.shape}, as [{order}]."
        )
    return field


def _from_text(text: str, grid: Grid, parameters: Mapping[str, float]) -> Array:
    names = space_names(grid) | dict(parameters)
    if name := lookup(text, NAMED_STARTS):
        if grid.ndim == 1 and name in ("stripe-y", "cross"):
            raise InputError(f"start {name!r} needs a y axis. In 1-D, try 'stripe-x' or 'droplet'.")
        distance = " + ".join(f"({axis}/L{axis} - 0.5)^2" for axis in grid.axes)
        text = NAMED_STARTS[name].format(
            distance=distance, radius=0.12 if parameters.get("mean") else 0.25
        )
    try:
        formula = parse(text, names, "start")
    except InputError:
        if re.fullmatch(r"[A-Za-z][\w-]{0,40}", text):
            raise InputError(
                f"Unknown start {text!r}. {suggestion(text, [*NAMED_STARTS, NUCLEUS])}"
            ) from None
        if re.search(r"\w\.[A-Za-z]\w{0,5}$", text):
            raise InputError(
                f"start {text!r} looks like a file. Commands read .nc, .npy, .npz, .mat, .h5, "
                ".vti, .vtk, .txt, .csv, .tsv and .dat files; in Python, use load() or "
                "read_field() first."
            ) from None
        raise
    return real_array(f"start {text!r:.80}", formula(names) * np.ones(grid.shape))

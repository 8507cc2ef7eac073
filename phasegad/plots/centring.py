"""Moving a localised state to the middle of its picture, where translation is a symmetry."""

import json
import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from phasegad.core.arrays import Array
from phasegad.models.flows import Flow
from phasegad.plots.fields import each_field, grid_of, parameters_of
from phasegad.plots.walls import with_shear

# A localised state leaves this share of the box at its background,
LEAST_BACKGROUND = 0.25
# which is where it departs from its median by less than this share of its peak.
QUIET = 0.2
# The length of a circular mean: 1 for a point, and 0 for a pattern that repeats along the axis.
LEAST_CONCENTRATION = 0.25
# A flow does not depend on an axis that has less than this share of its squared gradient.
NEGLIGIBLE = 1e-14
# The entries of a model that may hold formulas of position.
_FORMULAS = ("equations", "potential", "energy", "wall_energy")


def centred(state: xr.DataArray, row: xr.Dataset) -> xr.DataArray:
    """`row` has the state's model and parameters. All fields move together."""
    return with_shear(state.roll(centring_shifts(state, row)), row)


def centred_together(states: xr.DataArray, anchor: int, row: xr.Dataset) -> xr.DataArray:
    """Frames, all moved as the one at `anchor` is."""
    return with_shear(states.roll(centring_shifts(states[anchor], row)), row)


def centring_shifts(state: xr.DataArray, row: xr.Dataset) -> dict[Hashable, int]:
    """By axis. There are none for an ODE, or for a state that fills the box."""
    if "x" not in state.dims:
        return {}
    fields = each_field(state)
    weight = np.sum([_weight(field.values) for field in fields], axis=0)
    if not weight.any():
        return {}
    return {axis: _shift(weight, fields[0].dims.index(axis)) for axis in _free_axes(row)}


def _weight(field: Array) -> Array:
    """Where a field departs from its background; zero if it has none."""
    departure = abs(field - np.median(field))
    is_localised = np.mean(departure < QUIET * departure.max()) >= LEAST_BACKGROUND
    return (departure / departure.max()) ** 2 if is_localised else np.zeros(field.shape)


def _shift(weight: Array, axis: int) -> int:
    """In whole grid points, so that no value changes."""
    count = weight.shape[axis]
    profile = np.moveaxis(weight, axis, 0).reshape(count, -1).sum(axis=1)
    mean = np.average(np.exp(2j * np.pi * np.arange(count) / count), weights=profile)
    if abs(mean) < LEAST_CONCENTRATION:
        return 0
    return round(count / 2 - count * float(np.angle(mean)) / (2 * np.pi))


def _free_axes(row: xr.Dataset) -> list[str]:
    """The axes along which a translation takes a solution to a solution."""
    model = json.loads(
        row.attrs["model"],
        object_hook=lambda each: row[each["variable"]].values if "variable" in each else each,
    )
    if "flow" not in model:
        return []
    parameters, grid = parameters_of(row), grid_of(model)
    fixed = {*grid.walls, *_names_in_formulas(model)}
    if not parameters["gamma"]:
        return [axis for axis in grid.axes if axis not in fixed]
    variation = np.diag(Flow(model["flow"], grid, parameters).on(grid, parameters).strain)
    is_free = variation <= NEGLIGIBLE * variation.sum()
    return [
        axis for axis, free in zip(grid.axes, is_free, strict=True) if free and axis not in fixed
    ]


def _names_in_formulas(model: dict[str, Any]) -> set[str]:
    entries = [model.get(key) for key in _FORMULAS]
    texts = [
        text for each in entries for text in (each.values() if isinstance(each, dict) else [each])
    ]
    return {
        name for text in texts if isinstance(text, str) for name in re.findall(r"[^\W\d]\w*", text)
    }

"""Shifts a localised state to the middle of its picture, along axes of translation symmetry.

The state's position along an axis is the circular mean of its squared departure from the median.
"""

import json
import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from phasegad.core.arrays import Array
from phasegad.models.flows import Flow
from phasegad.plots.fields import each_field, flow_names, grid_of, parameters_of
from phasegad.plots.walls import with_shear


def centred(state: xr.DataArray, row: xr.Dataset) -> xr.DataArray:
    """Shift all fields of a state together. `row` holds its model and parameters."""
    return with_shear(_rolled(state, centring_shifts(state, row)), row)


def centred_together(states: xr.DataArray, reference: int, row: xr.Dataset) -> xr.DataArray:
    """Shift all frames by the amount that centres the one at position `reference`."""
    return with_shear(_rolled(states, centring_shifts(states[reference], row)), row)


def centring_shifts(state: xr.DataArray, row: xr.Dataset) -> dict[Hashable, int]:
    """The shift along each axis. An ODE, or a state that fills the box, has none."""
    if "x" not in state.dims:
        return {}
    fields = each_field(state)
    weight = np.sum([_weight(field.values) for field in fields], axis=0)
    if not weight.any():
        return {}
    return {axis: _shift(weight, fields[0].dims.index(axis)) for axis in _translation_axes(row)}


def _rolled(states: xr.DataArray, shifts: dict[Hashable, int]) -> xr.DataArray:
    flow = {name: states[name].variable.roll(shifts) for name in flow_names(states)}
    return states.roll(shifts).assign_coords(flow)


def _weight(field: Array) -> Array:
    """The squared departure of a field from its background, or zeros if it is not localised."""
    departure = abs(field - np.median(field))
    is_background = departure < 0.2 * departure.max()
    is_localised = np.mean(is_background) >= 0.25
    return (departure / departure.max()) ** 2 if is_localised else np.zeros(field.shape)


def _shift(weight: Array, axis: int) -> int:
    """The shift that centres `weight`, in whole grid points so that no value changes."""
    count = weight.shape[axis]
    profile = np.moveaxis(weight, axis, 0).reshape(count, -1).sum(axis=1)
    mean = np.average(np.exp(2j * np.pi * np.arange(count) / count), weights=profile)
    if abs(mean) < 0.25:  # it is 1 for a point, and 0 for a pattern that repeats along the axis
        return 0
    return round(count / 2 - count * float(np.angle(mean)) / (2 * np.pi))


def _translation_axes(row: xr.Dataset) -> list[str]:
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
    is_free = variation <= 1e-14 * variation.sum()  # the flow is uniform along it, up to rounding
    return [
        axis for axis, free in zip(grid.axes, is_free, strict=True) if free and axis not in fixed
    ]


def _names_in_formulas(model: dict[str, Any]) -> set[str]:
    """The names that a model's formulas use. An axis among them breaks translation symmetry."""
    keys = ("equations", "definitions", "potential", "energy", "wall_energy", "wall_value")
    return set(_names_in([model.get(key) for key in keys]))


def _names_in(entry: object) -> list[str]:
    """The names in a formula, or in any mappings and lists of formulas."""
    if isinstance(entry, dict | list):
        parts = entry.values() if isinstance(entry, dict) else entry
        return [name for each in parts for name in _names_in(each)]
    return re.findall(r"[^\W\d]\w*", entry) if isinstance(entry, str) else []

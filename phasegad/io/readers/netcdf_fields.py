"""Reads fields from netCDF files, whose dimensions have names."""

from typing import Any

import netCDF4
import numpy as np

from phasegad.io.readers.choosing import Key, choose_part, choose_variable
from phasegad.io.readers.stored_field import (
    NUMBER_KINDS,
    Axis,
    Request,
    StoredField,
    Unusable,
    axis_name,
)
from phasegad.io.results.handles import opened
from phasegad.spectral.grid import AXES


def read_netcdf(request: Request) -> StoredField:
    with opened(request.path) as file:
        variables = _variables(file)
        name, index = choose_variable(request, variables)
        variable = variables[name]

        def read(key: Key) -> Any:
            return np.ma.filled(variable[key or ...] * 1.0, np.nan)

        axes = [_axis(dimension) for dimension in variable.get_dims()]
        return choose_part(request, name, index, variable.shape, axes, read)


def _variables(group: Any, prefix: str = "") -> dict[str, Any]:
    """The variables of all groups, without the coordinates."""
    found = {
        prefix + name: _numbers(variable)
        for name, variable in group.variables.items()
        if variable.dimensions != (name,) and name.lower() not in AXES
    }
    for name, child in group.groups.items():
        found |= _variables(child, f"{prefix}{name}/")
    return found


def _numbers(variable: Any) -> Any:
    """The variable if it is an array of numbers, and else an `Unusable` that says what it is."""
    dtype = np.dtype(variable.dtype)
    if dtype.names:
        return Unusable("complex, or of another compound type", variable.shape)
    if dtype.kind not in NUMBER_KINDS:
        return Unusable("text")
    if isinstance(variable.datatype, netCDF4.VLType):
        return Unusable("a ragged array", variable.shape)
    return variable


def _axis(dimension: Any) -> Axis:
    variables = dimension.group().variables
    coordinate = variables.get(dimension.name, variables.get(axis_name(dimension.name)))
    if coordinate is None or coordinate.dimensions != (dimension.name,):
        return Axis(axis_name(dimension.name))
    return Axis(axis_name(str(getattr(coordinate, "axis", dimension.name))), coordinate[...])

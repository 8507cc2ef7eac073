"""Fields from netCDF files, whose dimensions have names."""

from typing import Any

import numpy as np

from phasegad.io.choosing import Key, choose_part, choose_variable
from phasegad.io.handles import opened
from phasegad.io.stored_field import NUMBER_KINDS, Axis, Request, StoredField, axis_name
from phasegad.spectral.grid import AXES


def read_netcdf(request: Request) -> StoredField:
    with opened(request.path) as file:
        variables = _variables(file)
        name, index = choose_variable(request, {k: v.shape for k, v in variables.items()})
        variable = variables[name]

        def read(key: Key) -> Any:
            return np.ma.filled(variable[key or ...] * 1.0, np.nan)

        axes = [_axis(dimension) for dimension in variable.get_dims()]
        return choose_part(request, name, index, variable.shape, axes, read)


def _variables(group: Any, prefix: str = "") -> dict[str, Any]:
    """The numeric variables of all groups, without the coordinates."""
    found = {
        prefix + name: variable
        for name, variable in group.variables.items()
        if variable.dimensions != (name,)
        and name.lower() not in AXES
        and np.dtype(variable.dtype).kind in NUMBER_KINDS
    }
    for name, child in group.groups.items():
        found |= _variables(child, f"{prefix}{name}/")
    return found


def _axis(dimension: Any) -> Axis:
    variables = dimension.group().variables
    coordinate = variables.get(dimension.name, variables.get(axis_name(dimension.name)))
    if coordinate is None or coordinate.dimensions != (dimension.name,):
        return Axis(axis_name(dimension.name))
    return Axis(axis_name(str(getattr(coordinate, "axis", dimension.name))), coordinate[...])

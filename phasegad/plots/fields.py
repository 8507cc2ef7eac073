"""Takes the model and the states out of a Dataset, with their names, walls and induced flow."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from phasegad.core.record import FIELD, STATE, flow_name, free_name
from phasegad.io.results.layout import users_names
from phasegad.spectral.grid import AXES, Grid

# Names of extra coordinates of a state. The space keeps them apart from a file's variables.
WALLS, SHEAR = "wall axes", "couette rate"
FLOW = {axis: f"flow along {axis}" for axis in AXES}
COMPONENT_NAME = "component_name"
# An induced flow is the solver's error if it is below this share of the capillary speed.
STILL = 1e-8


def model_of(dataset: xr.Dataset) -> dict[str, Any]:
    return json.loads(dataset.attrs["model"])


def settings_of(dataset: xr.Dataset) -> dict[str, Any]:
    return json.loads(dataset.attrs["settings"])


def grid_of(model: dict[str, Any]) -> Grid:
    grid = model["grid"]
    return Grid(*grid["n"], length=grid["length"], walls=grid.get("walls"))


def states_of(dataset: xr.Dataset) -> xr.DataArray:
    """The states of a Dataset. Several fields lie along `field`, just before the space axes."""
    # A landscape has a dimension `state` too, so xarray lists this variable as a coordinate.
    if STATE in dataset.variables and {"component", FIELD} & set(dataset[STATE].dims):
        return labelled(dataset[STATE], dataset)
    first, *others = (dataset[name].variable for name in _field_names(model_of(dataset)))
    if others:
        first = xr.Variable.concat([first, *others], FIELD)
    return labelled(first, dataset)


def labelled(states: xr.DataArray | xr.Variable, dataset: xr.Dataset) -> xr.DataArray:
    """Give `states` the coordinates that a picture needs, and no others."""
    plain = xr.DataArray(states.values, dims=states.dims)
    space = [axis for axis in reversed(AXES) if axis in plain.dims]
    if not space:
        if COMPONENT_NAME not in dataset.variables:
            return plain
        return plain.assign_coords({COMPONENT_NAME: ("component", dataset[COMPONENT_NAME].values)})
    model = model_of(dataset)
    names, has_several = _field_names(model), FIELD in plain.dims
    return plain.transpose(..., *[FIELD] * has_several, *space).assign_coords(
        {axis: dataset[axis].values for axis in space}
        | _induced_flow(dataset, str(getattr(states, "name", STATE)), space)
        | {FIELD: names if has_several else names[0], WALLS: model.get("grid", {}).get("walls", "")}
    )


def _induced_flow(dataset: xr.Dataset, states: str, space: list[str]) -> dict[str, xr.Variable]:
    """The components of the flow that the variable `states` induces, if the Dataset has them."""
    model = model_of(dataset)
    names = {FLOW[axis]: free_name(flow_name(states, axis), users_names(model)) for axis in space}
    if not all(name in dataset for name in names.values()):
        return {}
    flow = {key: dataset[name].variable for key, name in names.items()}
    peak = xr.Variable.concat([abs(each).max(space) for each in flow.values()], "axis").max("axis")
    energies = dataset.get("trajectory_energy", dataset.get("energy", 0.0))
    energy = np.nan_to_num(np.abs(energies)).max()
    viscosity = dataset.variables.get("viscosity", model["parameters"]["viscosity"])
    capillary_speed = energy / (viscosity * max(model["grid"]["length"]) ** (len(space) - 1))
    return {key: each * (peak > STILL * capillary_speed) for key, each in flow.items()}


def flow_names(states: xr.DataArray) -> list[str]:
    """The coordinates of `states` that hold their induced flow."""
    return [name for name in FLOW.values() if name in states.coords]


def side_by_side(states: Sequence[xr.DataArray]) -> xr.DataArray:
    """Stack single states along a new dimension, each with its own induced flow."""
    return xr.concat(states, "picture", coords=[*flow_names(states[0])], compat="override")


def each_field(states: xr.DataArray) -> list[xr.DataArray]:
    """Split states into their fields. An ODE's components count as one field."""
    if FIELD not in states.dims:
        return [states]
    return [states.isel({FIELD: number}) for number in range(states.sizes[FIELD])]


def walls_of(state: xr.DataArray) -> str:
    return state[WALLS].item() if WALLS in state.coords else ""


def component_names(states: xr.DataArray) -> list[str]:
    """The names of an ODE's components. The list is empty unless it was given as formulas."""
    return states[COMPONENT_NAME].values.tolist() if COMPONENT_NAME in states.coords else []


def parameters_of(row: xr.Dataset) -> dict[str, float]:
    """The model's parameters, with the values that they have in this row of a series."""
    return {
        name: float(row[name]) if name in row.variables and row[name].ndim == 0 else value
        for name, value in model_of(row).get("parameters", {}).items()
    }


def _field_names(model: dict[str, Any]) -> list[str]:
    return list(model.get("equations", ["phi"]))

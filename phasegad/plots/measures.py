"""Computes the measure: the number that stands for a state in a bifurcation diagram."""

import re
from collections.abc import Callable
from numbers import Integral

import numpy as np
import xarray as xr

from phasegad.core.arrays import Array
from phasegad.core.errors import InputError
from phasegad.core.record import FIELD
from phasegad.plots.fields import (
    component_names,
    each_field,
    grid_of,
    labelled,
    model_of,
    states_of,
    walls_of,
)
from phasegad.plots.titles import symbol

Measure = str | int | Callable[[Array], float]

_STORED = ("energy", "barrier")
Reduction = Callable[[Array], float]
# Each takes a state and the function that averages over it.
_COMPUTED: dict[str, Callable[[Array, Reduction], float]] = {
    "norm": lambda state, mean: np.sqrt(mean(state**2)),
    "mean": lambda state, mean: mean(state),
    "max": lambda state, _: np.max(state),
    "min": lambda state, _: np.min(state),
}


def evaluate_measure(dataset: xr.Dataset, measure: Measure | None) -> tuple[Array, str]:
    """The measure at each point of a branch, and the label of its axis.

    An orbit has its mean energy, and the greatest value of any measure of the state.
    """
    if measure is None:
        measure = _default(dataset)
    values, label = _of_states(dataset, states_of(dataset), measure)
    if "orbit_states" in dataset and measure not in _STORED:
        values = values.copy()
        orbits = labelled(dataset["orbit_states"], dataset)
        for point, states in zip(dataset["orbit_point"].values, orbits, strict=True):
            values[point] = _of_states(dataset, states, measure)[0].max()
    if not np.isfinite(values).any():
        raise InputError(
            f"This branch has no {label}: it is not finite at any point. "
            'Choose another measure, like "norm".'
        )
    return np.where(np.isfinite(values), values, np.nan), label


def _of_states(dataset: xr.Dataset, states: xr.DataArray, measure: Measure) -> tuple[Array, str]:
    if isinstance(measure, str) and measure.isdecimal():
        measure = int(measure)
    if callable(measure):
        name = getattr(measure, "__name__", "")
        label = name if name.isidentifier() else "measure"
        values = np.array([_called(measure, state) for state in states.values])
    elif isinstance(measure, Integral) and not isinstance(measure, bool):
        values, label = _component(states, int(measure))
    elif isinstance(measure, str) and measure in _STORED:
        values, label = _stored(dataset, measure), measure
    elif isinstance(measure, str) and measure in _COMPUTED:
        values, label = _computed(measure, states, dataset), measure
    else:
        values, label = _named(measure, states, dataset)
    return values, label


def _default(dataset: xr.Dataset) -> Measure:
    if np.isfinite(dataset["energy"]).any():
        return "energy"
    return "norm" if "x" in dataset.dims else 0


def _stored(dataset: xr.Dataset, name: str) -> Array:
    if name not in dataset:
        raise InputError(f"This Dataset has no {name}. Plot its file, or choose another measure.")
    return dataset[name].values


def _computed(name: str, states: xr.DataArray, dataset: xr.Dataset) -> Array:
    mean: Reduction = np.mean
    if walls_of(states):  # the points cluster near walls, so a plain mean would be biased
        grid = grid_of(model_of(dataset))
        mean = lambda values: grid.integral(values) / grid.volume  # noqa: E731
    return np.array([_COMPUTED[name](state, mean) for state in states.values])


def _named(measure: object, states: xr.DataArray, dataset: xr.Dataset) -> tuple[Array, str]:
    """Measure a component or a field that is given by name. "u" is short for "norm(u)"."""
    components = component_names(states)
    fields = {each[FIELD].item(): each for each in each_field(states) if FIELD in each.coords}
    if isinstance(measure, str):
        if measure in components:
            return _component(states, components.index(measure))
        match = re.fullmatch(rf"({'|'.join(_COMPUTED)})\(\s*(\w+)\s*\)", measure)
        kind, name = match.groups() if match else ("norm", measure)
        if name in fields:
            return _computed(kind, fields[name], dataset), f"{kind} of {symbol(name)}"
    choices = ", ".join([*_STORED, *_COMPUTED, *components, *fields])
    other = f"max({next(iter(fields))}) and the like" if fields else "the number of a component"
    raise InputError(
        f"Unknown measure {measure!r:.60}. Use {choices}, {other}, "
        "or (in Python) a function of the state."
    )


def _component(states: xr.DataArray, number: int) -> tuple[Array, str]:
    if "component" not in states.dims:
        raise InputError(f'measure {number}: a field has no components. Use "norm" or "max".')
    count = states.sizes["component"]
    if not 0 <= number < count:
        raise InputError(f"measure {number}: this system's components are 0 to {count - 1}.")
    names = component_names(states)
    return states.values[:, number], symbol(names[number]) if names else f"component {number}"


def _called(function: Callable[[Array], float], state: Array) -> float:
    """Call a user's measure, and check that it returns one real number."""
    try:
        value = np.asarray(function(state.copy()))
    except Exception as error:  # it would otherwise be reported as damage to the file
        raise InputError(f"measure failed on a state of shape {state.shape}: {error!r}") from error
    if value.size != 1 or value.dtype.kind not in "biuf":
        raise InputError(f"measure must return one real number for a state, not {value!r:.60}.")
    return float(value.item())

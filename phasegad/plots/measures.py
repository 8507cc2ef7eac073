"""The number that stands for a state on the vertical axis of a bifurcation diagram."""

from collections.abc import Callable
from numbers import Integral

import numpy as np
import xarray as xr

from phasegad.core.arrays import Array
from phasegad.core.errors import InputError
from phasegad.plots.states import states_of

Measure = str | int | Callable[[Array], float]

_STORED = ("energy", "barrier")
_COMPUTED: dict[str, Callable[[Array], float]] = {
    "norm": lambda state: np.sqrt(np.mean(state**2)),
    "mean": np.mean,
    "max": np.max,
    "min": np.min,
}


def measured(dataset: xr.Dataset, measure: Measure | None) -> tuple[Array, str]:
    """The measure at each point of a branch, and the label of its axis."""
    states = states_of(dataset)
    if measure is None:
        measure = _default(dataset)
    if isinstance(measure, str) and measure.isdecimal():
        measure = int(measure)
    if callable(measure):
        name = getattr(measure, "__name__", "")
        label = name if name.isidentifier() else "measure"
        values = np.array([_called(measure, state) for state in states.values])
    elif isinstance(measure, Integral) and not isinstance(measure, bool):
        values, label = _component(states, int(measure)), f"component {measure}"
    elif isinstance(measure, str) and measure in _STORED:
        values, label = _stored(dataset, measure), measure
    elif isinstance(measure, str) and measure in _COMPUTED:
        values, label = np.array([_COMPUTED[measure](state) for state in states.values]), measure
    else:
        raise InputError(
            f"Unknown measure {measure!r:.60}. Use {', '.join([*_STORED, *_COMPUTED])}, the number "
            "of an ODE's component, or (in Python) a function of the state."
        )
    if not np.isfinite(values).any():
        raise InputError(
            f"This branch has no {label}: it is not finite at any point. "
            'Choose another measure, like "norm".'
        )
    return np.where(np.isfinite(values), values, np.nan), label


def _default(dataset: xr.Dataset) -> Measure:
    if np.isfinite(dataset["energy"]).any():
        return "energy"
    return "norm" if "phi" in dataset else 0


def _stored(dataset: xr.Dataset, name: str) -> Array:
    if name not in dataset:
        raise InputError(f"This Dataset has no {name}. Plot its file, or choose another measure.")
    return dataset[name].values


def _component(states: xr.DataArray, number: int) -> Array:
    if "component" not in states.dims:
        raise InputError(f'measure {number}: a field has no components. Use "norm" or "max".')
    count = states.sizes["component"]
    if not 0 <= number < count:
        raise InputError(f"measure {number}: this system's components are 0 to {count - 1}.")
    return states.values[:, number]


def _called(function: Callable[[Array], float], state: Array) -> float:
    try:
        value = np.asarray(function(state.copy()))
    except Exception as error:  # or it would be reported as damage to the file
        raise InputError(f"measure failed on a state of shape {state.shape}: {error!r}") from error
    if value.size != 1 or value.dtype.kind not in "biuf":
        raise InputError(f"measure must return one real number for a state, not {value!r:.60}.")
    return float(value.item())

"""A user's noise σ(x) in dx = b dt + √(2T) σ(x) dW (Itô), as a matrix for each state."""

import inspect
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from phasegad.core.arrays import Array, Operator, real_array
from phasegad.core.errors import InputError
from phasegad.ode.scales import Scales
from phasegad.ode.vectorised import on_rows


def checked_noise(noise: Any) -> Any:
    if noise is None or callable(noise):
        return noise
    if (matrix := real_array("noise", noise)).ndim > 2:
        raise InputError(f"noise must be a matrix or a function, not of shape {matrix.shape}.")
    return matrix.copy()


def sigma_on_rows(noise: Any, parameters: Mapping[str, float], scales: Scales) -> Operator:
    """The function from rows of states to σ, as [state, component, source].

    If `noise` is a function, it gets those of the `parameters` that it names.
    """
    size = scales.sizes.size
    if not callable(noise):
        matrix = _as_matrices(noise[None], size)
        return lambda states: np.broadcast_to(matrix, (len(states), *matrix.shape[1:]))
    try:
        wanted = dict(inspect.signature(noise).parameters)
    except ValueError:  # a built-in function, which takes none
        wanted = {}
    takes_all = any(each.kind is each.VAR_KEYWORD for each in wanted.values())
    function: Callable[[Array], Any] = partial(
        noise, **{k: v for k, v in parameters.items() if takes_all or k in list(wanted)[1:]}
    )

    def one(state: Array) -> Array:
        return real_array("What noise returned", function(state.copy()), finite=False)

    values = on_rows(function, one, scales)
    return lambda states: _as_matrices(values(states), size)


def _as_matrices(values: Array, size: int) -> Array:
    """A matrix for each state. A number or a list stands for a diagonal one."""
    if values.ndim > 3 or values.shape[1:2] not in ((), (size,)):
        raise InputError(
            f"noise has shape {values.shape[1:]}, but needs {size} rows, one for each component."
        )
    return values if values.ndim == 3 else values.reshape(len(values), -1, 1) * np.eye(size)

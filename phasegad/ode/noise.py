"""The noise of an ODE: dx = b dt + √(2T) σ(x) dW, in Itô's sense."""

import inspect
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np

from phasegad.core.arrays import Array, Operator, real_array
from phasegad.core.errors import InputError
from phasegad.ode.scales import Scales
from phasegad.ode.vectorised import jacobians, on_rows

# σσᵀ is singular if, scaled to a unit diagonal, it has an eigenvalue under this.
SINGULAR = 1e-12


def checked_noise(noise: Any) -> Any:
    if noise is None or callable(noise):
        return noise
    if (matrix := real_array("noise", noise)).ndim > 2:
        raise InputError(f"noise must be a matrix or a function, not of shape {matrix.shape}.")
    return matrix.copy()


def on_states(noise: Any, parameters: Mapping[str, float], scales: Scales) -> Operator:
    """σ for rows of states, as [state, component, source]. A function may take any parameters."""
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
    """For each state, a number or a list stands for a diagonal matrix."""
    if values.ndim > 3 or values.shape[1:2] not in ((), (size,)):
        raise InputError(
            f"noise has shape {values.shape[1:]}, but needs {size} rows, one for each component."
        )
    return values if values.ndim == 3 else values.reshape(len(values), -1, 1) * np.eye(size)


class Whitening:
    """At each of `rows`, a matrix W with |Wv|² = vᵀ(σσᵀ)⁻¹v.

    `sigma` acts on rows of such vectors.
    """

    def __init__(self, sigma: Operator, rows: Array, sizes: Array) -> None:
        self._sigma, self._rows, self._sizes = sigma, rows, sizes
        self._matrices = self._at(rows)

    @property
    def sizes(self) -> Array:
        """Of the noise in each component."""
        return np.linalg.norm(self._sigma(self._rows), axis=2)

    def apply(self, vectors: Array) -> Array:
        return (self._matrices @ vectors[:, :, None])[:, :, 0]

    def transposed(self, vectors: Array) -> Array:
        return (vectors[:, None] @ self._matrices)[:, 0]

    def gradient(self, left: Array, right: Array) -> Array:
        """Of ⟨left, W right⟩, as the point moves."""
        return np.einsum("pi,pijk,pj->pk", left, self._slopes, right)

    @cached_property
    def _slopes(self) -> Array:
        return jacobians(self._at, self._rows, self._sizes)

    def _at(self, rows: Array) -> Array:
        """NaN where the noise is singular."""
        sigma = self._sigma(rows)
        sizes = np.linalg.norm(sigma, axis=2, keepdims=True)
        unit = np.nan_to_num(sigma / sizes, posinf=0, neginf=0)
        values, vectors = np.linalg.eigh(unit @ unit.swapaxes(1, 2))
        roots = np.sqrt(np.where(values > SINGULAR, values, np.nan))
        return (vectors / roots[:, None]) @ vectors.swapaxes(1, 2) / sizes.swapaxes(1, 2)

"""Calls of a user's drift b(x) and Jacobian Db(x), with checks of what they return.

A solver may leave the domain of b. Python then raises an error where NumPy gives NaN, so both
become NaN here, and the solver shortens its step.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from phasegad.core.arrays import Array, Operator, real_array
from phasegad.core.errors import InputError
from phasegad.ode.formula_drift import FormulaDrift
from phasegad.systems.base import System


class ODESystem(System):
    """The part of an `ODE` that its discretisation reads. States are in the user's units."""

    b: Callable[..., ArrayLike]
    jacobian: Any
    noise: Any

    @property
    def jacobian_varies(self) -> bool:
        """Whether the given Jacobian is a function of the state, and not a constant."""
        return callable(self.jacobian) and not isinstance(self.jacobian, LinearOperator)

    def evaluate(self, state: Array) -> Array:
        """b(state), or NaN outside the domain of b."""
        values = _or_none(self.b, state, self.formula_values)
        return np.full_like(state, np.nan) if values is None else checked_drift(values, state)

    def evaluate_rows(self, states: Array) -> Array:
        """`evaluate` at one state or at each row."""
        if states.ndim > 1 and not isinstance(self.b, FormulaDrift):
            return np.array([self.evaluate(state) for state in states])
        return self.evaluate(states.T).T

    def evaluate_jacobian(self, state: Array) -> Any:
        """The given Jacobian at `state`, or None outside its domain."""
        matrix, size, values = self.jacobian, state.size, self.formula_values
        if self.jacobian_varies and (matrix := _or_none(matrix, state, values)) is None:
            return None
        if not (sparse.issparse(matrix) or isinstance(matrix, LinearOperator)):
            matrix = np.array(real_array("The jacobian", matrix, finite=False), ndmin=2)
        if matrix.shape != (size, size):
            raise InputError(f"The jacobian has the wrong shape: {matrix.shape}, not {size, size}.")
        return matrix

    def probe(self, states: Array) -> Array:
        """b at one state or at each row, and NaN wherever it raises any error."""
        if states.ndim > 1 and not isinstance(self.b, FormulaDrift):
            return np.array([self.probe(state) for state in states])
        try:
            return self.evaluate(states.T).T
        except Exception:  # a probe may go far beyond anything that b was written for
            return np.full_like(states, np.nan)

    def probe_over_time(self, states: Array) -> Array:
        """For each row, a random mean of b over time. It conserves only what b always does."""
        if not self.depends_on_time:
            return self.probe(states)
        drifts = np.array([self.at_time(time).probe(states) for time in self.typical_times])
        weights = np.random.default_rng(0).random((*drifts.shape[:-1], 1))
        return (weights * drifts).mean(axis=0)

    def probe_for_scales(self, x: Array) -> Operator:
        """`probe`, at the time of the strongest drift if `x` has a zero, which shows no size."""
        if not self.depends_on_time or x.all():
            return self.probe
        probes = [self.at_time(time).probe for time in self.typical_times]
        return max(probes, key=lambda b: np.nan_to_num(abs(b(x)[x == 0]).max(), posinf=0))


def checked_drift(values: Any, state: Array) -> Array:
    """What b returned at `state`, as an array of the same shape."""
    values = np.array(real_array("What b returned", values, finite=False), ndmin=1)
    if values.shape != state.shape:
        raise InputError(
            f"b returned the wrong shape: {values.shape} for a state of {state.shape}."
        )
    return values


def _or_none(function: Callable[..., Any], x: Array, parameters: Mapping[str, float]) -> Any:
    """The function's value, or None if it raises an arithmetic error or turns complex."""
    try:
        values = function(x.copy(), **parameters)
    except (ValueError, ArithmeticError):
        return None
    is_array = isinstance(values, list | tuple | np.ndarray | complex)
    return None if is_array and np.iscomplexobj(values) else values

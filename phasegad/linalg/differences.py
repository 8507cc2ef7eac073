"""Derivatives by finite differences, for functions that have no exact derivative.

    central     f′(0) = (f(h) − f(−h)) / 2h + O(h²)
    forward     f′(0) = (f(h) − f(0)) / h + O(h)
    one-sided   f′(0) = (4 f(h) − 3 f(0) − f(2h)) / 2h + O(h²)

A function gives NaN outside its domain. At the domain's edge, only the side within it is used.
"""

from collections.abc import Callable
from typing import Literal

import numpy as np

from phasegad.core.arrays import EPSILON, Array, Operator


def derivative(
    function: Callable[[float], Array],
    step: float,
    *,
    forward_from: Array | None = None,
    edge_order: Literal[1, 2] = 2,
) -> Array:
    """The derivative of `function` at 0, by a central difference over ±`step`.

    If only one side is finite, the difference is one-sided and of `edge_order`. If neither is, the
    entries that cannot be computed are not finite.

    `forward_from=function(0)` asks for a forward difference, which costs one evaluation. It goes
    towards `step`, which may be negative, or the other way if `step` leaves the domain.
    """
    ahead = function(step)
    if forward_from is not None:
        if np.isfinite(ahead).all():
            return (ahead - forward_from) / step
        return (forward_from - function(-step)) / step
    behind = function(-step)
    central = (ahead - behind) / (2 * step)
    if np.isfinite(central).all():
        return central
    for near, side in ((ahead, step), (behind, -step)):
        if np.isfinite(near).all():
            if edge_order == 1:
                return (near - function(0.0)) / side
            return (4 * near - 3 * function(0.0) - function(2 * side)) / (2 * side)
    return central


def directional(function: Operator, x: Array, v: Array, scales: Array) -> Array:
    """The product of the Jacobian of `function` at `x` with `v`.

    `function` bends over a distance `scales` in each component. The step balances the truncation
    error on that distance against the rounding error of `x`.
    """
    steps_in_v = np.max(abs(v) / _longest_steps(x, scales))
    if steps_in_v == 0:
        return np.zeros_like(v)
    step = v / steps_in_v
    return derivative(lambda t: function(x + t * step), 1.0) * steps_in_v


def differenced(function: Operator, x: Array, rows: Array, scales: Array) -> Array:
    """`directional` for each of the nonzero `rows`, of a `function` that takes rows too."""
    steps_in_rows = np.max(abs(rows) / _longest_steps(x, scales), axis=1, keepdims=True)
    steps = rows / steps_in_rows
    products = (function(x + steps) - function(x - steps)) * (steps_in_rows / 2)
    for i in np.flatnonzero(~np.isfinite(products).all(axis=1)):
        products[i] = directional(function, x, rows[i], scales)
    return products


def _longest_steps(x: Array, scales: Array) -> Array:
    return scales * np.cbrt(EPSILON * np.maximum(abs(x) / scales, 1))

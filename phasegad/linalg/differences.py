"""Derivatives of a user's function by central differences, with steps that suit its scale."""

import numpy as np

from phasegad.core.arrays import EPSILON, Array, Operator


def directional(function: Operator, x: Array, v: Array, scales: Array) -> Array:
    """D function(x) v. The step balances truncation, on `scales`, against the rounding of `x`."""
    steps = scales * np.cbrt(EPSILON * np.maximum(abs(x) / scales, 1))
    reach = np.max(abs(v) / steps)
    if reach == 0:
        return np.zeros_like(v)
    ahead, behind = function(x + v / reach), function(x - v / reach)
    slope = (ahead - behind) * (reach / 2)
    if np.isfinite(slope).all():
        return slope
    # At the edge of the function's domain, look to one side only.
    near, side = (ahead, reach) if np.isfinite(ahead).all() else (behind, -reach)
    return (4 * near - 3 * function(x) - function(x + 2 * v / side)) * (side / 2)

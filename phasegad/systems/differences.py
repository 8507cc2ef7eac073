"""Derivatives of a user's function by central differences, with steps that suit its scale."""

import numpy as np

from phasegad.core.arrays import Array, Operator, norm

EPSILON = float(np.finfo(float).eps)
# Larger systems share one scale among all components.
SEPARATELY_SCALED = 50


def length_scales(function: Operator, x: Array) -> Array:
    """For each component, the distance from `x` over which `function` is roughly linear."""
    largest = np.maximum(abs(x), 1.0)
    if x.size <= SEPARATELY_SCALED:
        return largest * [_linear_fraction(function, x, reach) for reach in np.diag(largest)]
    signs = np.random.default_rng(0).choice((-1.0, 1.0), x.size)
    return largest * _linear_fraction(function, x, signs * largest)


def directional(function: Operator, x: Array, v: Array, scales: Array) -> Array:
    """D function(x) v. The step balances truncation, on `scales`, against the rounding of `x`."""
    steps = np.cbrt(EPSILON * np.maximum(abs(x), scales) * scales * scales)
    reach = np.max(abs(v) / steps)
    if reach == 0:
        return np.zeros_like(v)
    return (function(x + v / reach) - function(x - v / reach)) * (reach / 2)


def _linear_fraction(function: Operator, x: Array, reach: Array) -> float:
    centre = function(x)
    for fraction in 4.0 ** -np.arange(24):
        # The inner points are not halfway, where a periodic function could look linear.
        far, back, near, near_back = (
            function(x + share * fraction * reach) for share in (1, -1, 0.38, -0.38)
        )
        slope = (near - near_back) / 0.38
        if norm(far + back - 2 * centre) + norm(far - back - slope) <= 2 * norm(slope):
            return float(fraction) if norm(slope) else 1.0
    return 1.0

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
    ahead, behind = function(x + v / reach), function(x - v / reach)
    slope = (ahead - behind) * (reach / 2)
    if np.isfinite(slope).all():
        return slope
    # At the edge of the function's domain, look to one side only.
    near, side = (ahead, reach) if np.isfinite(ahead).all() else (behind, -reach)
    return (4 * near - 3 * function(x) - function(x + 2 * v / side)) * (side / 2)


def _linear_fraction(function: Operator, x: Array, reach: Array) -> float:
    """Go outward until the slope departs from the value on which it had settled."""
    centre, settled, previous, longest = function(x), None, None, 1.0
    for fraction in 4.0 ** np.arange(-22, 1):
        slopes = np.array([(function(x + f * reach) - centre) / f for f in (fraction, -fraction)])
        if settled is not None:
            departure = norm(slopes - settled) / norm(settled)
            if fraction >= longest or not departure <= 0.5:
                return float(fraction)
            # A term that saturates beside a linear one never changes the slope by much.
            longest = min(longest, 16 * fraction) if departure > 0.02 else longest
        elif previous is not None and norm(slopes - previous) < 1e-4 * norm(slopes):
            settled = slopes  # on smaller scales the slope is rounding noise
        previous = slopes
    return 1.0

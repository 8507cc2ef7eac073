"""The linear quantities c·x that an ODE conserves.

Each has c·b(x) = 0 for all x. So the vectors c are the null space of a matrix of sampled drifts,
which a singular value decomposition finds.
"""

import numpy as np

from phasegad.core.arrays import Array, Operator, orthonormal
from phasegad.ode.scales import Scales

# Of a larger system only the plain sum is tried.
LARGEST_SEARCHED = 500
# c·b is zero if it is under this share of the terms in it.
ROUNDING = 1e-13
# A sum is tested again within the size of the state, but no less than this share of the sizes.
NEAREST = 1e-3


def conserved_quantities(b: Operator, scales: Scales, known: Array | None = None) -> Array:
    """The vectors c as rows. `known` ones, from other parameters, are kept if they still hold."""
    if known is not None and (not len(known) or _hold(known, b, scales)):
        return known
    found = _searched(b, scales)
    # Far beyond the state, the fast terms of a stiff system can drown a bounded slow one.
    share = np.clip(abs(scales.anchor / scales.sizes).max(), NEAREST, 1)
    near = scales._replace(sizes=share * scales.sizes)
    return found if not len(found) or _hold(found, b, near) else _searched(b, near)


def _searched(b: Operator, scales: Scales) -> Array:
    size = scales.anchor.size
    if size > LARGEST_SEARCHED:
        total = np.ones((1, size))
        return total if _hold(total, b, scales) else total[:0]
    drifts = _samples(b, scales, size + 4)  # a few more than the unknowns
    if not np.isfinite(drifts).all():
        return np.empty((0, size))
    terms = _terms(drifts, scales)
    _, values, rows = np.linalg.svd(drifts / terms, full_matrices=False)
    null = rows[values <= ROUNDING * np.sqrt(len(drifts))]
    return np.where(abs(null) > ROUNDING, null, 0) / terms


def normals(quantities: Array) -> Array:
    """Orthonormal normals of the planes c·x = constant."""
    return orthonormal(orthonormal(quantities)) if len(quantities) else quantities


def _hold(quantities: Array, b: Operator, scales: Scales) -> bool:
    drifts = _samples(b, scales, 2)
    slack = 10 * ROUNDING * abs(quantities) @ _terms(drifts, scales)
    return bool(np.all(abs(drifts @ quantities.T) <= slack))


def _samples(b: Operator, scales: Scales, count: int) -> Array:
    """The drift at nearby states. They lie towards larger values, as concentrations must."""
    steps = np.random.default_rng(0).uniform(0, 0.3, (count, scales.anchor.size))
    with np.errstate(all="ignore"):
        return b(scales.anchor + steps * scales.sizes)


def _terms(drifts: Array, scales: Scales) -> Array:
    """The size of the terms in each equation."""
    terms = np.maximum(abs(drifts).max(axis=0), scales.rates * scales.sizes)
    return np.where(terms > 0, terms, scales.sizes)

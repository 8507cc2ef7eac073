"""The linear quantities c·x that an ODE conserves, found from samples of its drift."""

import numpy as np

from phasegad.core.arrays import Array, Operator, orthonormal
from phasegad.ode.scales import Scales

# Of a larger system only the plain sum is tried.
LARGEST_SEARCHED = 500
# The samples lie within this share of the sizes, and there are this many more than unknowns.
SPREAD, SPARE_SAMPLES = 0.3, 4
# c·b is zero if it is under this share of the terms in it.
ROUNDING = 1e-13


def conserved_quantities(b: Operator, scales: Scales, known: Array | None = None) -> Array:
    """The vectors c as rows. `known` ones, from other parameters, are kept if they still hold."""
    size = scales.anchor.size
    if known is not None and (not len(known) or _hold(known, b, scales)):
        return known
    if size > LARGEST_SEARCHED:
        total = np.ones((1, size))
        return total if _hold(total, b, scales) else total[:0]
    drifts = _samples(b, scales, size + SPARE_SAMPLES)
    if not np.isfinite(drifts).all():
        return np.empty((0, size))
    terms = _terms(drifts, scales)
    _, values, rows = np.linalg.svd(drifts / terms, full_matrices=False)
    null = rows[values <= ROUNDING * np.sqrt(len(drifts))]
    return np.where(abs(null) > ROUNDING, null, 0) / terms


def normals(quantities: Array, units: Array) -> Array:
    """Orthonormal rows across the level sets, in coordinates with these `units`."""
    return orthonormal(orthonormal(quantities * units)) if len(quantities) else quantities


def _hold(quantities: Array, b: Operator, scales: Scales) -> bool:
    drifts = _samples(b, scales, 2)
    slack = 10 * ROUNDING * abs(quantities) @ _terms(drifts, scales)
    return bool(np.all(abs(drifts @ quantities.T) <= slack))


def _samples(b: Operator, scales: Scales, count: int) -> Array:
    """To the side of larger values, where a drift in concentrations is defined."""
    steps = np.random.default_rng(0).uniform(0, SPREAD, (count, scales.anchor.size))
    with np.errstate(all="ignore"):
        return b(scales.anchor + steps * scales.sizes)


def _terms(drifts: Array, scales: Scales) -> Array:
    terms = np.maximum(abs(drifts).max(axis=0), scales.rates * scales.sizes)
    return np.where(terms > 0, terms, scales.sizes)

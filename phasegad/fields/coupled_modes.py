"""Waves that grow only because fields drive each other, as in a Turing instability.

With its coefficients frozen at one grid point, Db is a small matrix for each wave. A wave may grow
if the leading eigenvalue of that matrix lies well to the right of its diagonal.
"""

import numpy as np

from phasegad.core.arrays import Array, row_norms
from phasegad.fields.linearization import FieldLinearization
from phasegad.fields.operator.symbols import Symbols
from phasegad.fields.preconditioners.stiffness import coefficient

# A wave may grow if the coupling leaves it under this share of the fields' least damping.
DAMPING_LEFT = 1 / 3


def may_grow(symbols: Symbols, point: FieldLinearization) -> Array:
    """Whether each wave may grow, with the coefficients frozen at their extremes."""
    matrices = _frozen(symbols, point) * (point.amplitudes / point.amplitudes[:, None])
    own = np.diagonal(matrices, axis1=-2, axis2=-1)
    alone = own.real.max(axis=-1)
    limits = np.maximum(alone, DAMPING_LEFT * alone)
    # Gershgorin's discs clear most waves at little cost.
    reach = own.real + abs(matrices).sum(axis=-1) - abs(own)
    grows = np.isfinite(reach).all(axis=-1) & (reach.max(axis=-1) > limits)
    doubtful = matrices[grows]
    rounding = 1e-7 * row_norms(abs(doubtful).sum(axis=-1))  # that of a double eigenvalue
    grows[grows] = np.linalg.eigvals(doubtful).real.max(axis=-1) > limits[grows] + rounding
    return grows.any(axis=0)


def _frozen(symbols: Symbols, point: FieldLinearization) -> Array:
    """Db at the grid points where a coefficient is extreme, as [place, wave, to, from field]."""
    shape, count, index = point.space.grid.shape, point.space.count, point.tables.inside
    inside = {key: np.broadcast_to(v, shape)[index].ravel() for key, v in point.partials.items()}
    extremes = {int(where(v)) for v in inside.values() for where in (np.argmin, np.argmax)}
    places = sorted(extremes) or [0]
    partials = {key: values[places, None] for key, values in inside.items()}
    matrices = np.zeros((len(places), symbols.waves.k2.size, count, count), complex)
    for i, j in np.ndindex(count, count):
        for chain, symbol in symbols.routes[i][j]:
            matrices[..., i, j] += coefficient(chain, partials) * symbol
    return matrices

"""Waves that grow only because fields drive each other, as in a Turing instability."""

import numpy as np

from phasegad.core.arrays import Array, row_norms
from phasegad.fields.linearization import FieldLinearization
from phasegad.fields.operator.symbols import Symbols
from phasegad.fields.preconditioners.stiffness import coefficient

# A wave may grow if the coupling leaves it under this share of the fields' least damping.
DAMPING_LEFT = 1 / 3
# A growth rate under this share of the matrix may be the rounding of a double eigenvalue.
ROUNDING = 1e-7


def may_grow(symbols: Symbols, linearization: FieldLinearization) -> Array:
    """Whether each wave may grow, with the coefficients frozen at their extremes."""
    matrices = _frozen(symbols, linearization) * (
        linearization.amplitudes / linearization.amplitudes[:, None]
    )
    own = np.diagonal(matrices, axis1=-2, axis2=-1)
    alone = own.real.max(axis=-1)
    limits = np.maximum(alone, DAMPING_LEFT * alone)
    # Gershgorin's discs clear most waves at little cost.
    reach = own.real + abs(matrices).sum(axis=-1) - abs(own)
    grows = np.isfinite(reach).all(axis=-1) & (reach.max(axis=-1) > limits)
    doubtful = matrices[grows]
    rounding = ROUNDING * row_norms(abs(doubtful).sum(axis=-1))
    grows[grows] = np.linalg.eigvals(doubtful).real.max(axis=-1) > limits[grows] + rounding
    return grows.any(axis=0)


def _frozen(symbols: Symbols, linearization: FieldLinearization) -> Array:
    """Db, as [point, wave, to field, from field]."""
    shape, count = linearization.space.grid.shape, linearization.space.count
    inside = {
        k: np.broadcast_to(v, shape)[linearization.discretisation.inside].ravel()
        for k, v in linearization.partials.items()
    }
    extremes = {int(where(v)) for v in inside.values() for where in (np.argmin, np.argmax)}
    points = sorted(extremes) or [0]
    partials = {key: values[points, None] for key, values in inside.items()}
    matrices = np.zeros((len(points), symbols.waves.k2.size, count, count), complex)
    for i, j in np.ndindex(count, count):
        for chain, symbol in symbols.routes[i][j]:
            matrices[..., i, j] += coefficient(chain, partials) * symbol
    return matrices

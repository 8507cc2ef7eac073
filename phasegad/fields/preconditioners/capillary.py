"""The rate at which the induced flow relaxes a change of the fields.

With its coefficients frozen, the Stokes term of Db damps a wave k of the field f at the rate

    |∇f|² sin²θ H(k) / (η k²)

where θ is the angle between k and ∇f, and H is the symbol of the energy's Hessian. For short waves
this tends to κ|∇f|²/η, the capillary stress over the viscosity. A wave longer than an interface is
wide feels only that interface, so k² stops at the inverse square of the width.
"""

import numpy as np

from phasegad.core.arrays import Array
from phasegad.fields.preconditioners.stiffness import Reaction
from phasegad.spectral.basis import Basis
from phasegad.spectral.modes import interleaved


def capillary_rates(basis: Basis, field: Array, descent: Reaction, viscosity: float) -> Array:
    """An estimate from above of the rate, for each coordinate of the `field` with these modes.

    `descent` is the reaction of that field in ∂f/∂t = −M δE/δf, with the M of its inner product.
    """
    squares = [basis.slope(field, axis) ** 2 for axis in range(basis.grid.ndim)]
    steepest, amplitude = np.max(sum(squares)), np.ptp(basis.decode(field)) / 2
    if not 0 < steepest * amplitude < np.inf:
        return np.zeros(basis.size)
    modes, symbol = basis.modes, descent.symbol
    across = sum(s.max() * (modes.k2 - k2) for s, k2 in zip(squares, modes.squares, strict=True))
    across = np.minimum(across / np.where(modes.k2 > 0, modes.k2, np.inf), steepest)
    stokes = (across / (modes.k2 + steepest / amplitude**2)).ravel() / viscosity
    mobility = np.where(symbol.mobility > 0, symbol.mobility, np.inf)
    hessian = descent.bulk_stiffness(descent.bulk) + descent.bulk * symbol.slowest / 2
    return interleaved(stokes / mobility) * hessian

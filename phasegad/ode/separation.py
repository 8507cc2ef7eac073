"""Coordinates in which the slow variables of a stiff ODE have equations of their own.

Where fast and slow modes are spread over the same components, every equation has huge terms, and
the slow dynamics is what is left when they cancel. The singular value decomposition Db = U Σ Vᵀ
separates them: in z = Uᵀx, equation i has the single rate σᵢ. The solvers then see a system that is
stiff row by row, which they can handle.
"""

import numpy as np

from phasegad.core.arrays import EPSILON, Array, Operator, norm, row_norms
from phasegad.core.run import check_time
from phasegad.linalg.differences import differenced
from phasegad.ode.conservation import normals
from phasegad.ode.ray import BENT, FEW_EQUATIONS
from phasegad.ode.scales import MOST_GROWTH, Scales, Separation, balance

# A system of more components than this is never separated.
LARGEST_SEPARATED = 500
# A system is separated if the terms of some slow equation cancel to one part in this many.
MIXED = 1e3
# So is one of many components whose fastest rate is this many times the median.
SPREAD = 10.0
# A Jacobian of many components with a smaller share of entries than this is left as it is.
SPARSE = 0.1
# A length is no less than this share of the state, or of the length that was known.
LEAST_SHARE = 0.1
SLOW_MODES_PROBED, MOST_PASSES = 3, 5


def separated(b: Operator, scales: Scales, conserved: Array) -> Scales:
    """The `scales` with a separation into slow and fast, if the system needs one."""
    x, sizes = scales.anchor, scales.sizes
    if not len(conserved) + 1 < x.size <= LARGEST_SEPARATED:
        return scales
    with np.errstate(all="ignore"):
        jacobian = _jacobian(b, x, sizes)
        if x.size > FEW_EQUATIONS and np.mean(jacobian != 0) < SPARSE:
            return scales
        units = sizes * balance(abs(jacobian), most=np.inf)
        jacobian *= (units / sizes) / (units / sizes)[:, None]
        found = _separate(b, x, units, jacobian, conserved, (EPSILON**2, 1.0))
        for _ in range(MOST_PASSES):  # differences over too long a step give wrong axes
            if found is None or np.all(found.sizes > units / MOST_GROWTH):
                break
            units = found.sizes
            found = _separate(b, x, units, _jacobian_on(b, x, found), conserved, (EPSILON**2, 1.0))
    return found or scales


def separated_again(b: Operator, x: Array, known: Scales, conserved: Array) -> Scales | None:
    """The scales at `x`, given `known` separated ones nearby. None if no separation is needed."""
    with np.errstate(all="ignore"):
        jacobian = _jacobian_on(b, x, known)
        return _separate(b, x, known.sizes, jacobian, conserved, (LEAST_SHARE, MOST_GROWTH))


def _separate(
    b: Operator,
    x: Array,
    units: Array,
    jacobian: Array,
    conserved: Array,
    limits: tuple[float, float],
) -> Scales | None:
    """Separate by the `jacobian` in these `units`, which change by a factor within the `limits`."""
    check_time()
    if not np.isfinite(jacobian).all():
        return None
    held = normals(conserved * units)
    free = np.linalg.svd(held)[2][len(held) :] if len(held) else np.eye(x.size)
    left, rates, right = np.linalg.svd(free @ jacobian @ free.T)
    axes, modes = left.T @ free, right[-SLOW_MODES_PROBED:] @ free
    terms = np.sqrt(axes**2 @ row_norms(jacobian) ** 2)
    is_spread = x.size > FEW_EQUATIONS and rates[0] > SPREAD * np.median(rates)
    if not (is_spread or np.any(terms > MIXED * rates)):
        return None

    def turned(moves: Array) -> Array:
        return b(x + moves * units) / units @ axes.T

    low, high = np.sqrt(x.size) * np.array(limits)
    low = min(high, max(low, LEAST_SHARE * norm(x / units)))
    length, bends = _bend(turned, modes, axes @ jacobian, rates, low, high)
    if np.isinf(length):
        length = min(high, max(np.sqrt(x.size), norm(x / units)))
    rates = np.fmax(rates, bends)
    cancellation = float(np.max(terms / rates))
    if not (np.isfinite(cancellation) and (is_spread or cancellation > MIXED)):
        return None
    sizes = units * length / np.sqrt(x.size)
    axes, rates = np.vstack([axes, *held]), np.append(rates, np.full(len(held), rates.min()))
    separation = Separation(axes, rates, max(cancellation, 1.0))
    return Scales(x, sizes, abs(jacobian).sum(axis=1), sizes, separation)


def _bend(
    b: Operator, modes: Array, jacobian: Array, rates: Array, low: float, high: float
) -> tuple[float, Array]:
    """The least step along the `modes` that bends an equation, and each one's nonlinear rate there.

    The steps double from `low` to `high`. If none bends an equation, the result is infinite.
    """
    directions, drift = np.vstack([modes, -modes]), b(0 * modes[0])
    slopes, bends, step = directions @ jacobian.T, np.zeros_like(rates), low
    while step <= high:
        departures = abs(b(step * directions) - drift - step * slopes).max(axis=0)
        if not np.isfinite(departures).all():  # the edge of the drift's domain
            return step, bends
        bends = departures / step
        if np.any(departures > BENT * (abs(drift) + step * rates)):
            return step, bends
        step *= 2
    return np.inf, bends


def _jacobian_on(b: Operator, x: Array, known: Scales) -> Array:
    return _jacobian(b, x, known.sizes, known.coarseness)


def _jacobian(b: Operator, x: Array, units: Array, coarseness: float = 1.0) -> Array:
    """Db by differences, in these `units`."""
    return differenced(b, x, np.diag(units), coarseness * units).T / units[:, None]

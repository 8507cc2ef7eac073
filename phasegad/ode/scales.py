"""The size of each component of an ODE, read from its drift, in whatever units it has.

A component's size is the change in it that makes some equation nonlinear, as a `Ray` measures it.
One that enters only linearly takes its size from its value and its couplings. Each equation is
judged by its own terms, and no length is assumed. So a change of units changes the scales in step,
and a solver that divides by them sees the same system.
"""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from phasegad.core.arrays import Array, Operator
from phasegad.linalg.davidson import real_eigensystem
from phasegad.ode.ray import FEW_EQUATIONS, RATIO, Ray

# The powers of `RATIO` by which probes multiply a first guess: for a component that is zero, for
# one that has a value, and for one whose size is known from nearby.
AROUND_ZERO, AROUND_VALUE, AROUND_SCALE = range(-40, 40), range(-18, 40), range(-16, 8)
# At most this many powers are added for a tiny value, so that none overflows.
MOST_POWERS = 460
# Components that do not bend their own equations shrink if a product bends within this share.
CROSS_BEND = 0.1
# From one measurement to the next, a size grows by this factor at most.
MOST_GROWTH = 30.0


class Separation(NamedTuple):
    """Orthonormal `axes` that part slow equations from fast ones, and the `rates` along them.

    `cancellation` is the largest factor by which the terms of such an equation exceed their sum.
    """

    axes: Array
    rates: Array
    cancellation: float


class Scales(NamedTuple):
    """The `sizes` of the components near the state `anchor`, and the `rates` of their equations.

    `units` are like the sizes, but make the Jacobian as symmetric as can be. So a gradient system
    keeps its own metric, in which the GAD does best.
    """

    anchor: Array
    sizes: Array
    rates: Array
    units: Array
    separation: Separation | None = None

    @property
    def coarseness(self) -> float:
        """The factor by which differences take longer steps, since cancelling terms are noisy."""
        return float(np.cbrt(self.separation.cancellation)) if self.separation else 1.0


def measure_scales(b: Operator, x: Array, known: Array | None = None) -> Scales:
    """The scales at `x`. `known` sizes from nearby hold where the drift shows no others.

    `b` takes one state, or rows of them.
    """
    with np.errstate(all="ignore"):
        measure = _separately if x.size <= FEW_EQUATIONS else _together
        return measure(b, x, np.nan_to_num(b(x)), known)


def _separately(b: Operator, x: Array, drift: Array, known: Array | None) -> Scales:
    """A size for each component: the step at which it bends an equation.

    That depends on the other terms in the equation, and so on the other sizes. A few passes find
    them together, from the smallest up.
    """
    least = abs(x) if known is None else np.maximum(abs(x), known)
    guesses = _in_step_with(x, np.where(least > 0, least, 1.0))
    spans = [_span(each, guess, known) for each, guess in zip(x, guesses, strict=True)]
    rays = [Ray(b, x, drift, *each) for each in zip(np.diag(guesses), spans, strict=True)]
    changes = np.zeros((x.size, x.size))  # [equation, component]
    for _ in range(3):
        others = changes @ (1 - np.eye(x.size))
        bends = guesses * [ray.bend(abs(drift) + others[:, i]) for i, ray in enumerate(rays)]
        is_linear = np.isinf(bends)
        least = np.maximum(least, is_linear * guesses * [ray.least for ray in rays])
        jacobian = np.transpose([ray.slope for ray in rays]) / guesses
        slopes = abs(jacobian)
        sizes = np.where(is_linear, _linear_sizes(least, slopes, others, drift), bends)
        if known is not None:  # a coupling that happens to vanish here must not set a size
            sizes = np.minimum(sizes, MOST_GROWTH * least)
        changes = np.transpose(
            [ray.change(h) for ray, h in zip(rays, sizes / guesses, strict=True)]
        )
    sizes = np.where(sizes > 0, sizes, 1.0)  # nothing at all speaks of this component's units
    is_soft = np.array([not ray.bends(i, sizes[i] / guesses[i]) for i, ray in enumerate(rays)])
    if is_soft.any() and x.size > 1:

        def bend_with(trial: Array) -> float:
            terms = slopes @ trial + changes.diagonal() * trial / sizes
            return _bend_across(b, x, drift, trial, terms)

        sizes = _with_soft_ones_shrunk(sizes, bend_with, is_soft, bool(is_linear.all()), x, known)
    # Beside a bifurcation a mode bends at once, so none takes a size under the component's value.
    if np.any(abs(x) < CROSS_BEND * sizes):
        span = _span_across(x, sizes) if known is None else AROUND_SCALE
        limits = np.maximum(_slow_limits(b, x, drift, sizes, jacobian, span), abs(x))
        sizes = np.where(limits < CROSS_BEND * sizes, limits, sizes)
    terms = np.sum([ray.change(h) for ray, h in zip(rays, sizes / guesses, strict=True)], axis=0)
    # An equation may consist of products alone, as that of a species about to invade does.
    products = abs(b(x + CROSS_BEND * _signs(x.size) * sizes) - drift)
    terms = np.maximum(terms, np.nan_to_num(products, posinf=0))
    return Scales(x, sizes, terms / sizes, sizes * balance(slopes * sizes / sizes[:, None]))


def _with_soft_ones_shrunk(
    sizes: Array,
    bend_with: Callable[[Array], float],
    is_soft: Array,
    is_linear: bool,
    x: Array,
    known: Array | None,
) -> Array:
    """Shrink the sizes of components that do not bend their own equations, until products do."""
    bend = bend_with(sizes)
    is_sharp = bend < CROSS_BEND
    if known is not None:
        # At a bifurcation any product bends the drift. So shrink slowly, and all or none.
        smallest = np.maximum(abs(x), known * (CROSS_BEND if is_soft.all() else 1))
        bend = max(bend, np.minimum(smallest / sizes, 1)[is_soft].max())
    elif is_sharp and not is_soft.all():  # unless the bend stays, however small those become
        is_sharp = bend_with(np.where(is_soft, bend * sizes, sizes)) > max(2 * bend, CROSS_BEND)
    if not (is_sharp or (is_linear and np.isfinite(bend))):
        return sizes
    return np.where(is_soft, np.maximum(bend * sizes, np.minimum(abs(x), sizes)), sizes)


def _bend_across(b: Operator, x: Array, drift: Array, sizes: Array, terms: Array) -> float:
    """The share of the `sizes` at which products of components bend the drift."""
    return Ray(b, x, drift, _signs(x.size) * sizes, _span_across(x, sizes)).bend(abs(drift), terms)


def _span_across(x: Array, sizes: Array) -> range:
    """The span for a probe of all components, without steps that any of them would round away."""
    finest = np.log(max(abs(x / sizes).max(), 1e-30)) / np.log(RATIO) + AROUND_VALUE.start
    return range(max(int(finest), AROUND_ZERO.start), _last_power(sizes.min()))


def _slow_limits(
    b: Operator, x: Array, drift: Array, sizes: Array, jacobian: Array, span: range
) -> Array:
    """The step of each component that takes a slow mode to where its own equation bends.

    A fast exchange between components hides that bend along every axis.
    """
    limits, scaled = np.full(x.size, np.inf), jacobian * sizes / sizes[:, None]
    try:
        values, modes = real_eigensystem(scaled, by_modulus=True)
        duals = np.linalg.inv(modes).T
    except np.linalg.LinAlgError:
        return limits
    terms = np.minimum(np.vecdot(abs(duals) @ abs(scaled), abs(modes)), abs(values[0]))
    is_slow = abs(values) < 0.1 * terms  # against its own terms, and against the fastest mode
    for i in np.flatnonzero(is_slow)[-3:]:
        direction, weights = modes[i] * sizes, duals[i] / sizes
        main = abs(direction * weights).argmax()
        length = _in_step_with(x, abs(direction))[main] / abs(direction[main])
        direction, weights = direction * length, weights / length
        curvature = b(x + 2 * direction) - 2 * b(x + direction) + drift
        if not abs(weights @ curvature) > 0.01 * abs(weights) @ abs(curvature):
            continue  # the mode is conserved, and only the error of its weights would bend
        force = drift @ weights[:, None]
        ray = Ray(partial(_weighted, b, weights), x, force, direction, span)
        limits = np.fmin(limits, ray.bend(abs(force), abs(values[i].imag)) / abs(weights))
    return limits


def _in_step_with(x: Array, steps: Array) -> Array:
    """Round `steps` so that one probe lands on zero, where many drifts have their features.

    The probes then also depend on `x` alone, and not on the way that led to it.
    """
    powers = np.round(np.log(steps / abs(x)) / np.log(RATIO))
    return np.where(x != 0, abs(x) * RATIO**powers, steps)


def _weighted(b: Operator, weights: Array, states: Array) -> Array:
    return b(states) @ weights[:, None]


def balance(slopes: Array, most: float = 5.0) -> Array:
    """Factors on the units that make |Db| as symmetric as can be, by least squares on logarithms.

    Pairs that are coupled far more weakly than the strongest hardly count. No factor passes `most`.
    """
    loops = np.sqrt(slopes * slopes.T)
    weights = np.nan_to_num(loops / loops.max()) * (1 - np.eye(len(slopes)))
    lopsidedness = np.where(weights > 0, np.log(slopes / slopes.T) / 2, 0)
    matrix = np.diag(weights.sum(axis=1) + 0.015 / min(most, 1e6)) - weights
    factors = np.exp(np.linalg.solve(matrix, np.sum(weights * lopsidedness, axis=1)))
    return np.clip(factors, 1 / most, most)


def _linear_sizes(least: Array, slopes: Array, others: Array, drift: Array) -> Array:
    """The sizes of components that bend nothing: their values, within limits.

    None swamps an equation that it enters, or is under a quarter of what the others drive it to.
    """
    coupling = slopes * (1 - np.eye(len(least)))
    is_shared = (coupling > 0) & (others > 0)
    swamping = np.where(is_shared, (others + abs(drift)[:, None]) / coupling, np.inf).min(axis=0)
    # The rate of a loop through two components is free of their units.
    rates = np.sqrt(slopes * slopes.T).max(axis=1)
    rates = np.where(rates > 0, rates, rates.max() or np.inf)
    driven = 0.25 * (others.diagonal() + abs(drift)) / rates
    sizes = np.maximum(np.minimum(least, swamping), driven)
    return np.where(sizes > 0, sizes, np.where(np.isinf(swamping), 0, swamping))


def _together(b: Operator, x: Array, drift: Array, known: Array | None) -> Scales:
    """One size for all components. A smooth probe sees past the stiff terms of a lattice."""
    least = max(abs(x).max(), 0 if known is None else known[0])
    guess, span = least or 1.0, _span(least, least or 1.0, known)
    smooth, rough = (Ray(b, x, drift, guess * v, span) for v in (np.ones(x.size), _signs(x.size)))
    step = min(smooth.bend(abs(drift)), rough.bend(abs(drift)))
    if np.isinf(step):
        driven = abs(drift).max() / (abs(rough.slope).max() or np.inf)
        step = max(least / guess, driven, smooth.least) or 1.0
    sizes = np.full(x.size, step * guess)
    return Scales(x, sizes, rough.change(step).mean() / sizes, sizes)


def _span(value: float, guess: float, known: Array | None) -> range:
    if known is not None:
        return AROUND_SCALE
    return range((AROUND_VALUE if value else AROUND_ZERO).start, _last_power(guess))


def _last_power(guess: float) -> int:
    """Probes from a tiny value go as far as those from zero, since it may be left from a zero."""
    return AROUND_ZERO.stop + int(np.clip(-np.log(guess) / np.log(RATIO), 0, MOST_POWERS))


@lru_cache(maxsize=4)
def _signs(count: int) -> Array:
    """Random signs of slightly different sizes, so that no symmetry of the drift cancels them."""
    rng = np.random.default_rng(0)
    return rng.choice((-1.0, 1.0), count) * rng.uniform(0.5, 1, count)

"""The size of each component of an ODE, read from its drift, in whatever units it has.

Each equation is judged by its own terms, and no length is assumed. So a change of units changes
the scales in step, and a solver that divides by them sees the same system.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from phasegad.core.arrays import Array, Operator

# Larger systems share one scale among all components.
SEPARATELY_SCALED = 50
# Each probe goes this many times as far as the last. These ranges count probes from a first guess.
RATIO = 4.0
AROUND_ZERO, AROUND_VALUE, AROUND_SCALE = range(-40, 40), range(-18, 40), range(-16, 8)
PROBES_AT_ONCE = 6
# A drift is bent where its departure from a line is this share of its terms. One that saturates
# beside a linear term never gets there, so a faint departure counts too, from further inside.
BENT, FAINTLY_BENT, FAINT_REACH = 0.5, 0.03, 8.0
# Changes that grow from probe to probe by the same factor, to this accuracy, are not rounding.
STEADY_GROWTH = 0.01
# A departure that grows this much from one probe to the next may be a stair that rounding makes.
# That is tested at these multiples of the probe, over this share of it, and to this accuracy.
SUDDEN, STAIRS, TREAD, SAME_SLOPE = 100.0, np.array([3e3, 1.7e4, 9e4]) * np.e, 1e-3, 0.05
# A component is at least this share of the size to which the others drive it.
DRIVEN_SHARE = 0.25
# Components that do not bend their own equations shrink if a product bends within this share.
CROSS_BEND = 0.1
# From one measurement to the next, a size grows by this factor at most.
MOST_GROWTH = 30.0
PASSES = 3
# Units differ from sizes by this factor at most, and not for a loop of this share of the fastest.
MOST_BALANCE, WEAK_LOOP = 5.0, 0.003


class Scales(NamedTuple):
    """At `anchor`: the components' `sizes`, and the `rates` at which their equations act on those.

    `units` are like the sizes, but make the Jacobian as symmetric as can be. So a gradient system
    keeps its own metric, in which the GAD does best.
    """

    anchor: Array
    sizes: Array
    rates: Array
    units: Array


def measure_scales(b: Operator, x: Array, known: Array | None = None) -> Scales:
    """The scales at `x`. `known` sizes from nearby hold where the drift shows no others.

    `b` takes one state, or rows of them.
    """
    with np.errstate(all="ignore"):
        measure = _separately if x.size <= SEPARATELY_SCALED else _together
        return measure(b, x, np.nan_to_num(b(x)), known)


class _Ray:
    """How each equation changes on both sides of `x` along `direction`, probed as far as needed."""

    def __init__(self, b: Operator, x: Array, drift: Array, direction: Array, span: range) -> None:
        self._b, self._x, self._drift, self._direction = b, x, drift, direction
        self._begin(RATIO ** np.array(span))

    def bend(self, other_terms: Array, growing_terms: Array | float = 0.0) -> float:
        """The step at which an equation bends, or infinity. `growing_terms` are per unit step."""
        while True:
            terms = other_terms + self.steps[:, None] * (abs(self.slope) + growing_terms)
            shares = np.where(terms > 0, self._departures / terms, 0)
            worst = self._worst(shares)
            faint = _crossing(self.steps, worst, FAINTLY_BENT)
            step = min(FAINT_REACH * faint, _crossing(self.steps, worst, BENT))
            if step <= self.steps[-1] or len(self.steps) == len(self._all_steps):
                # Where the departure falls again, the feature has been passed.
                has_peaked = (self.steps[:-1] >= faint) & (worst[1:] < worst[:-1])
                return min(step, self.steps[:-1][has_peaked].min(initial=np.inf))
            self._probe_further()

    def change(self, step: float) -> Array:
        """The size of each equation's change over `step`."""
        nearest = abs(np.log(self.steps / step)).argmin() if step else 0
        return step * (abs(self.slope) + self._departures[nearest] / self.steps[nearest])

    def bends(self, equation: int, step: float) -> bool:
        change = self.change(step)[equation]
        return bool(change > (1 + FAINTLY_BENT) * step * abs(self.slope[equation]))

    def _worst(self, shares: Array) -> Array:
        """In a large system a few equations always have terms that happen to vanish."""
        if shares.shape[1] <= SEPARATELY_SCALED:
            return shares.max(axis=1)
        return np.quantile(shares, 0.75, axis=1)

    def _begin(self, steps: Array) -> None:
        self._all_steps = steps
        self._slopes = np.empty((0, 2, self._x.size))  # [probe, side, equation]
        self._probe_further()

    def _changes(self, steps: Array) -> Array:
        """Of each equation, along a last axis."""
        values = self._b(self._x + np.outer(steps, self._direction))
        return values.reshape(*steps.shape, -1) - self._drift

    def _probe_further(self) -> None:
        self.steps = self._all_steps[: len(self._slopes) + PROBES_AT_ONCE]
        sides = self.steps[len(self._slopes) :, None] * [1, -1]
        self._slopes = np.concatenate([self._slopes, self._changes(sides) / sides[..., None]])
        # At the edge of the drift's domain, one side stands for both.
        slopes = np.where(np.isfinite(self._slopes), self._slopes, self._slopes[:, ::-1])
        growth = slopes[1:] / slopes[:-1]
        is_steady = np.all(abs(growth[1:] / growth[:-1] - 1) < STEADY_GROWTH, axis=1)
        is_steady &= np.all(growth[1:] > 1 - STEADY_GROWTH, axis=1)
        first, equations = is_steady.argmax(axis=0), np.arange(self._x.size)
        is_line = np.all(growth[first, :, equations] < 1 + STEADY_GROWTH, axis=1)
        has_slope = is_line & is_steady.any(axis=0)
        self.slope = np.where(has_slope, slopes[first, :, equations].mean(axis=1), 0)
        departures = self.steps[:, None] * abs(slopes - self.slope).max(axis=1)
        is_trusted = is_steady.any(axis=0) & (np.arange(len(slopes))[:, None] > first)
        self._departures = np.where(is_trusted, np.nan_to_num(departures, nan=1e300), 0)
        for step in self._sudden_turns():
            beyond = self._all_steps[self._all_steps > step * STAIRS[-1]]
            if len(beyond) >= PROBES_AT_ONCE and self._is_rounding(step):
                self._begin(beyond)
                return

    def _sudden_turns(self) -> Array:
        """The steps at which an equation leaves its line with no warning."""
        shares = self._departures / (self.steps[:, None] * abs(self.slope))
        has_left = shares > STEADY_GROWTH
        is_sudden = has_left[1:] & ~has_left[:-1] & (shares[1:] > SUDDEN * shares[:-1])
        return self.steps[1:][is_sudden[:, self.slope != 0].any(axis=1)]

    def _is_rounding(self, step: float) -> bool:
        """Whether an equation is a staircase from this `step` on, as 2 (exp(x) − 1) − x is near 0.

        Its treads all have the first, false slope. Beyond a true kink, the slope is another.
        """
        far, short = step * STAIRS, step * TREAD
        changes, further = self._changes(np.array([far, far + short]))
        overall, local = (
            changes / far[:, None] - self.slope,
            (further - changes) / short - self.slope,
        )
        doubt = np.maximum(np.ptp(overall, axis=0), np.median(abs(local), axis=0))
        is_other = abs(overall[-1]) > STEADY_GROWTH * abs(self.slope)
        return bool(np.any(is_other & (doubt < SAME_SLOPE * abs(overall[-1]))))


def _separately(b: Operator, x: Array, drift: Array, known: Array | None) -> Scales:
    """A component's size is the step at which it bends an equation.

    Whether it does so depends on the other terms there, and so on the other sizes. They are found
    together, from the smallest up.
    """
    least = abs(x) if known is None else np.maximum(abs(x), known)
    guesses = np.where(least > 0, least, 1.0)
    # One probe lands on zero, since that is where so many drifts have their features.
    guesses = np.where(
        x != 0, abs(x) * RATIO ** np.round(np.log(guesses / abs(x)) / np.log(RATIO)), guesses
    )
    spans = [_span(each, known) for each in x]
    rays = [_Ray(b, x, drift, *each) for each in zip(np.diag(guesses), spans, strict=True)]
    changes = np.zeros((x.size, x.size))  # [equation, component]
    for _ in range(PASSES):
        others = changes @ (1 - np.eye(x.size))
        bends = guesses * [ray.bend(abs(drift) + others[:, i]) for i, ray in enumerate(rays)]
        is_linear = np.isinf(bends)
        slopes = abs(np.transpose([ray.slope for ray in rays])) / guesses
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
    terms = np.sum([ray.change(h) for ray, h in zip(rays, sizes / guesses, strict=True)], axis=0)
    # An equation may consist of products alone, as that of a species about to invade does.
    products = abs(b(x + CROSS_BEND * _signs(x.size) * sizes) - drift)
    terms = np.maximum(terms, np.nan_to_num(products, posinf=0))
    return Scales(x, sizes, terms / sizes, sizes * _balance(slopes * sizes / sizes[:, None]))


def _with_soft_ones_shrunk(
    sizes: Array,
    bend_with: Callable[[Array], float],
    is_soft: Array,
    is_linear: bool,
    x: Array,
    known: Array | None,
) -> Array:
    """Those that do not bend their own equations shrink to where their products do."""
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
    # A probe that is lost in the rounding of one component would seem to bend it.
    finest = np.log(max(abs(x / sizes).max(), 1e-30)) / np.log(RATIO) + AROUND_VALUE.start
    span = range(max(int(finest), AROUND_ZERO.start), AROUND_ZERO.stop)
    return _Ray(b, x, drift, _signs(x.size) * sizes, span).bend(abs(drift), terms)


def _balance(slopes: Array) -> Array:
    """Factors that make each pair of components act on each other equally, in least squares."""
    loops = np.sqrt(slopes * slopes.T)
    weights = np.nan_to_num(loops / loops.max()) * (1 - np.eye(len(slopes)))
    lopsidedness = np.where(weights > 0, np.log(slopes / slopes.T) / 2, 0)
    matrix = np.diag(weights.sum(axis=1) + WEAK_LOOP) - weights
    factors = np.exp(np.linalg.solve(matrix, np.sum(weights * lopsidedness, axis=1)))
    return np.clip(factors, 1 / MOST_BALANCE, MOST_BALANCE)


def _linear_sizes(least: Array, slopes: Array, others: Array, drift: Array) -> Array:
    """For a component that bends nothing: its value, within the range that its couplings allow."""
    coupling = slopes * (1 - np.eye(len(least)))
    is_shared = (coupling > 0) & (others > 0)
    swamping = np.where(is_shared, (others + abs(drift)[:, None]) / coupling, np.inf).min(axis=0)
    # The rate of a loop through two components is free of their units.
    rates = np.sqrt(slopes * slopes.T).max(axis=1)
    rates = np.where(rates > 0, rates, rates.max() or np.inf)
    driven = DRIVEN_SHARE * (others.diagonal() + abs(drift)) / rates
    sizes = np.maximum(np.minimum(least, swamping), driven)
    return np.where(sizes > 0, sizes, np.where(np.isinf(swamping), 0, swamping))


def _together(b: Operator, x: Array, drift: Array, known: Array | None) -> Scales:
    """One size for all. A smooth probe sees past the stiff terms of a discretised field."""
    least = max(abs(x).max(), 0 if known is None else known[0])
    guess, span = least or 1.0, _span(least, known)
    smooth, rough = (_Ray(b, x, drift, guess * v, span) for v in (np.ones(x.size), _signs(x.size)))
    step = min(smooth.bend(abs(drift)), rough.bend(abs(drift)))
    if np.isinf(step):
        driven = abs(drift).max() / (abs(rough.slope).max() or np.inf)
        step = max(least / guess, driven) or 1.0
    sizes = np.full(x.size, step * guess)
    return Scales(x, sizes, rough.change(step).mean() / sizes, sizes)


def _span(value: float, known: Array | None) -> range:
    return AROUND_SCALE if known is not None else AROUND_VALUE if value else AROUND_ZERO


@lru_cache(maxsize=4)
def _signs(count: int) -> Array:
    """Signs, with sizes that differ a little, so that no symmetry of the drift cancels them."""
    rng = np.random.default_rng(0)
    return rng.choice((-1.0, 1.0), count) * rng.uniform(0.5, 1, count)


def _crossing(steps: Array, shares: Array, level: float) -> float:
    """The step at which `shares` first reach `level`, as if they grew like a power between two."""
    if not np.any(shares >= level):
        return np.inf
    after = int(np.argmax(shares >= level))
    high = min(shares[after], 1e3)
    low = max(shares[after - 1], 1e-3 * level)
    return float(steps[after] / RATIO ** (np.log(high / level) / np.log(high / low)))

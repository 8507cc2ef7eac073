"""Probe a drift along one direction, at steps of every size, to see where it bends."""

import numpy as np

from phasegad.core.arrays import Array, Operator

# Each probe goes this many times as far as the last.
RATIO = 4.0
# Larger systems share one scale among all components, and a few of their equations always have
# terms that happen to vanish.
FEW_EQUATIONS = 50
PROBES_AT_ONCE = 6
# A drift is bent where its departure from a line is this share of its terms. One that saturates
# beside a linear term never gets there, so a faint departure counts too, from further inside.
BENT, FAINTLY_BENT, FAINT_REACH = 0.5, 0.03, 8.0
# A change of slope has stopped if the next probe finds less than this many times as much.
LEVELLING = 1.5
# Changes that grow from probe to probe by the same factor, to this accuracy, are not rounding.
STEADY_GROWTH = 0.01
# They are those of a line, and not of a higher power, if the slope grows by less than this.
LINE_GROWTH = 1.2
# A departure that grows this much from one probe to the next may be a stair that rounding makes.
SUDDEN = 100.0
# That is tested at these multiples of the probe, which are not round, so as to miss the edges of
# stairs; over this share of the probe; and to this accuracy.
STAIRS, TREAD, SAME_SLOPE = np.e * np.array([3e3, 1.7e4, 9e4]), 1e-3, 0.05


class Ray:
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
            step = min(FAINT_REACH * faint, _crossing(self.steps, worst, BENT), self._saturation)
            if step <= self.steps[-1] or len(self.steps) == len(self._all_steps):
                return step
            self._probe_further()

    def change(self, step: float) -> Array:
        """The size of each equation's change over `step`."""
        nearest = abs(np.log(self.steps / step)).argmin() if step else 0
        return step * (abs(self.slope) + self._departures[nearest] / self.steps[nearest])

    def bends(self, equation: int, step: float) -> bool:
        change = self.change(step)[equation]
        return bool(change > (1 + FAINTLY_BENT) * step * abs(self.slope[equation]))

    def _worst(self, shares: Array) -> Array:
        if shares.shape[1] <= FEW_EQUATIONS:
            return shares.max(axis=1)
        return np.quantile(shares, 0.75, axis=1)

    def _begin(self, steps: Array) -> None:
        self._all_steps = steps
        self._slopes = np.empty((0, 2, self._drift.size))  # [probe, side, equation]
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
        first, equations = is_steady.argmax(axis=0), np.arange(self._drift.size)
        is_line = np.all(growth[first, :, equations] < LINE_GROWTH, axis=1)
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
        self._saturation = self._where_saturated()

    def _where_saturated(self) -> float:
        """The step at which a slope has changed, and stops changing. Other terms may drown that."""
        turns = self._departures / self.steps[:, None]
        rises = (turns[1:] > LEVELLING * turns[:-1]) & (turns[:-1] > 0)
        # Rounding, or a kink right here, changes a slope at once. A feature does so probe by probe.
        has_risen = np.logical_or.accumulate(rises[:-1] & rises[1:])
        has_stopped, turns = has_risen & ~rises[1:], turns[1:-1]
        shares = np.where(has_stopped, turns / (turns + abs(self.slope)), 0)
        return float(self.steps[1:-1][self._worst(shares) > FAINTLY_BENT].min(initial=np.inf))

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
        overall = changes / far[:, None] - self.slope
        local = (further - changes) / short - self.slope
        doubt = np.maximum(np.ptp(overall, axis=0), np.median(abs(local), axis=0))
        is_other = abs(overall[-1]) > STEADY_GROWTH * abs(self.slope)
        return bool(np.any(is_other & (doubt < SAME_SLOPE * abs(overall[-1]))))


def _crossing(steps: Array, shares: Array, level: float) -> float:
    """The step at which `shares` first reach `level`, as if they grew like a power between two."""
    if not np.any(shares >= level):
        return np.inf
    after = int(np.argmax(shares >= level))
    high = min(shares[after], 1e3)
    low = max(shares[after - 1], 1e-3 * level)
    return float(steps[after] / RATIO ** (np.log(high / level) / np.log(high / low)))

"""The distance along one direction at which a drift stops being linear.

The drift is probed at x ± h d, for steps h that grow geometrically. Each equation's derivative is
read where the difference quotients have settled, clear of rounding. The equation *bends* at the
step where its departure from that line is comparable to its other terms.
"""

import math

import numpy as np

from phasegad.core.arrays import Array, Operator

# Each probe goes this many times as far as the last.
RATIO = 4.0
# Larger systems share one scale among all components, and a few of their equations always have
# terms that happen to vanish.
FEW_EQUATIONS = 50
# Up to this size a dense Jacobian is factorised, or formed by differences for its transpose.
LARGEST_DENSE = 500
PROBES_AT_ONCE = 6
# A drift is bent where its departure from a line is this share of its terms. One that saturates
# beside a linear term never gets there, so a faint departure counts too, from further inside.
BENT, FAINTLY_BENT, FAINT_REACH = 0.5, 0.03, 8.0
# Difference quotients that agree from probe to probe to this accuracy are not rounding.
STEADY_GROWTH = 0.01
# A slope that jumps by less than this share is not examined.
LEAST_JUMP = 1e-4
# A size is at least this many times a stair that rounding makes, so that differences span many.
STAIRS = 1e13
# A jump is tested for rounding at these multiples of its step. They are not round numbers, so that
# they miss the further jumps that rounding would make.
FAR_MULTIPLES = math.e * np.array([3e3, 1.7e4, 9e4])


class Ray:
    """The probes of `b` on both sides of `x` along `direction`, made as far as they are needed.

    The steps are `RATIO` to the powers in `span`. `slope` is each equation's derivative.
    """

    def __init__(self, b: Operator, x: Array, drift: Array, direction: Array, span: range) -> None:
        self._b, self._x, self._drift, self._direction = b, x, drift, direction
        self.least = 0.0
        """The least size that rounding allows, as a step."""
        self._begin(RATIO ** np.array(span))

    def bend(self, other_terms: Array, growing_terms: Array | float = 0.0) -> float:
        """The first step at which some equation bends, or infinity.

        Each equation's departure is compared with its `other_terms` + step × `growing_terms`.
        """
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
        """Whether this `equation` is noticeably nonlinear over `step`."""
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
        """The change of the drift over each of `steps`, with the equations along a last axis."""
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
        is_line = np.all(growth[first, :, equations] < 1.2, axis=1)  # and not a higher power
        has_slope = is_line & is_steady.any(axis=0)
        self.slope = np.where(has_slope, slopes[first, :, equations].mean(axis=1), 0)
        departures = self.steps[:, None] * abs(slopes - self.slope).max(axis=1)
        is_trusted = is_steady.any(axis=0) & (np.arange(len(slopes))[:, None] > first)
        self._departures = np.where(is_trusted, np.nan_to_num(departures, nan=1e300), 0)
        for step in self._jumps():
            beyond = self._all_steps[self._all_steps > step * FAR_MULTIPLES[-1]]
            if len(beyond) >= PROBES_AT_ONCE and self._is_rounding(step):
                self.least = STAIRS * step
                self._begin(beyond)
                return
        self._saturation = self._where_saturated()

    def _where_saturated(self) -> float:
        """The step at which a slope has changed and levels off, which other terms may hide."""
        turns = self._departures / self.steps[:, None]
        rises = (turns[1:] > 1.5 * turns[:-1]) & (turns[:-1] > 0)
        # Rounding, or a kink right here, changes a slope at once. A feature does so probe by probe.
        has_risen = np.logical_or.accumulate(rises[:-1] & rises[1:])
        has_stopped, turns = has_risen & ~rises[1:], turns[1:-1]
        shares = np.where(has_stopped, turns / (turns + abs(self.slope)), 0)
        return float(self.steps[1:-1][self._worst(shares) > FAINTLY_BENT].min(initial=np.inf))

    def _jumps(self) -> Array:
        """The steps at which a departure grows over a hundredfold from one probe to the next."""
        shares = self._departures / (self.steps[:, None] * abs(self.slope))
        has_left = shares > LEAST_JUMP
        is_sudden = has_left[1:] & ~has_left[:-1] & (shares[1:] > 100 * shares[:-1])
        return self.steps[1:][is_sudden[:, self.slope != 0].any(axis=1)]

    def _is_rounding(self, step: float) -> bool:
        """Whether the jump at `step` comes from cancellation, as in 2 (exp(x) − 1) − x near 0.

        Rounding makes the cancelling term piecewise constant. So even far out, a short difference
        gives the first, false derivative again. Beyond a true kink, it gives another one.
        """
        far, short = step * FAR_MULTIPLES, step * 1e-3
        changes, further = self._changes(np.array([far, far + short]))
        overall = changes / far[:, None] - self.slope
        local = (further - changes) / short - self.slope
        scatter = np.maximum(np.ptp(overall, axis=0), np.median(abs(local), axis=0))
        is_other = abs(overall[-1]) > LEAST_JUMP * abs(self.slope)
        return bool(np.any(is_other & (scatter < 0.05 * abs(overall[-1]))))


def _crossing(steps: Array, shares: Array, threshold: float) -> float:
    """The step at which `shares` first reach `threshold`, interpolated as a power law."""
    if not np.any(shares >= threshold):
        return np.inf
    after = int(np.argmax(shares >= threshold))
    high = min(shares[after], 1e3)
    low = max(shares[after - 1], 1e-3 * threshold)
    return float(steps[after] / RATIO ** (np.log(high / threshold) / np.log(high / low)))

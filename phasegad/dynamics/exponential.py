"""Exponential time differencing for ẋ = −decay · x + N(x), on rows of states.

The steps are Krogstad's, of order 4 (J. Comput. Phys. 203, 2005). With no decay they are the
classical Runge-Kutta steps. Noisy steps are Heun's, with the exact variance for each decay.
"""

import math
from functools import cached_property

import numpy as np

from phasegad.core.arrays import Array, Operator

# Below this |z| the recurrence for the φ functions cancels, and this many terms of a series serve.
SERIES_RANGE, SERIES_TERMS = 0.3, 12


def phi_functions(z: Array) -> tuple[Array, Array, Array]:
    """(eᶻ − 1)/z, and the next two of its family."""
    is_small = abs(z) < SERIES_RANGE
    large, small = np.where(is_small, 1.0, z), z[is_small]
    first = np.expm1(large) / large
    second = (first - 1) / large
    third = (second - 1 / 2) / large
    third[is_small] = np.polyval(
        [1 / math.factorial(n + 3) for n in range(SERIES_TERMS)][::-1], small
    )
    second[is_small] = 1 / 2 + small * third[is_small]
    first[is_small] = 1 + small * second[is_small]
    return first, second, third


class Exponential:
    """Steps of length `dt`. `decay` is the rate of each coordinate in the stiff part, or None."""

    def __init__(self, decay: Array | None, dt: float) -> None:
        self.dt, self._decay = dt, np.zeros(1) if decay is None else decay

    def step(self, drift: Operator, x: Array, slope: Array | None = None) -> Array:
        """`slope` is the drift at `x`, if that is known."""
        return self._stages(drift, x, drift(x) if slope is None else slope)[0]

    def checked_step(self, drift: Operator, x: Array, slope: Array) -> tuple[Array, Array, Array]:
        """The next state, its drift, and its difference from a state of order 3."""
        after, last = self._stages(drift, x, slope)
        new_slope = drift(after)
        error = self._change(new_slope, after - x, slope)
        error -= last
        error *= self._weights[-1]
        return after, new_slope, error

    def noisy_step(self, drift: Operator, x: Array, kicks: Array) -> Array:
        """`kicks` are the noise of a unit of time."""
        first, second, spread = self._noisy_weights
        slope = drift(x)
        move = first * slope + spread * kicks
        return x + move + second * self._change(drift(x + move), move, slope)

    def _stages(self, drift: Operator, x: Array, slope: Array) -> tuple[Array, Array]:
        """Written in changes from `x`, so that a steady state stays exactly where it is."""
        half, half_second, whole, second, middle, last = self._weights

        def change_at(move: Array) -> Array:
            return self._change(drift(x + move), move, slope)

        halfway, across = half * slope, whole * slope
        one = change_at(halfway)
        halfway += half_second * one
        two = change_at(halfway)
        three = change_at(across + second * two)
        one += two
        one *= middle
        one += across
        one += last * three
        one += x
        return one, three

    def _change(self, new_slope: Array, move: Array, slope: Array) -> Array:
        """Of N."""
        change = self._decay * move
        change += new_slope
        change -= slope
        return change

    @cached_property
    def _weights(self) -> tuple[Array, ...]:
        dt = self.dt
        (a, c), (b, d), (_, e) = phi_functions(np.outer([-dt / 2, -dt], self._decay))
        return dt * a / 2, dt * b, dt * c, 2 * dt * d, dt * (2 * d - 4 * e), dt * (4 * e - d)

    @cached_property
    def _noisy_weights(self) -> tuple[Array, Array, Array]:
        first, second, _ = phi_functions(-self.dt * self._decay)
        variance = self.dt * phi_functions(-2 * self.dt * self._decay)[0]
        return self.dt * first, self.dt * second, np.sqrt(variance)

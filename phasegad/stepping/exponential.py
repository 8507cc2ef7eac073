"""Exponential time differencing for ẋ = −decay · x + N(x), on rows of states.

The steps are Krogstad's, of order 4 (J. Comput. Phys. 203, 2005). With no decay they are the
classical Runge-Kutta steps. Noisy steps are Heun's, with the exact variance for each decay.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from phasegad.core.arrays import Array, Operator
from phasegad.core.sharing import ByValue, shared

# Below this |z| the recurrence for the φ functions cancels, and a series serves.
SERIES_RANGE = 0.3
SERIES = [1 / math.factorial(n + 3) for n in reversed(range(11))]
ORDER = 4


def phi_functions(z: Array) -> tuple[Array, Array, Array]:
    """(eᶻ − 1)/z, and the next two of its family."""
    is_small = abs(z) < SERIES_RANGE
    large, small = np.where(is_small, 1.0, z), z[is_small]
    first = np.expm1(large) / large
    second = (first - 1) / large
    third = (second - 1 / 2) / large
    third[is_small] = series = np.polyval(SERIES, small)
    second[is_small] = series = 1 / 2 + small * series
    first[is_small] = 1 + small * series
    return first, second, third


def false_damping(frequency: float, dt: float) -> float:
    """The rate at which these steps damp an oscillation that lies outside the stiff part."""
    return frequency * (frequency * dt) ** 5 / 144


class Start(NamedTuple):
    """A state, with N and the drift there."""

    x: Array
    force: Array
    slope: Array


class Exponential:
    """Steps of length `dt`. `decay` is the rate of each coordinate in the stiff part, or None.

    Each takes N as the function `nonlinear`, and may overwrite what that returns.
    """

    def __init__(self, decay: Array | None, dt: float) -> None:
        self.dt, self.decay = dt, np.zeros(1) if decay is None else decay
        # Weights are slow to compute, and many coordinates share theirs.
        self._distinct, self._places = shared(self.decay.size, _distinct, ByValue(self.decay))

    def with_step(self, dt: float) -> "Exponential":
        other = object.__new__(Exponential)
        other.dt, other.decay = dt, self.decay
        other._distinct, other._places = self._distinct, self._places
        return other

    def start(self, nonlinear: Operator, x: Array) -> Start:
        force = nonlinear(x)
        slope = self.decay * x
        return Start(x, force, np.subtract(force, slope, slope))

    def step(self, nonlinear: Operator, x: Array) -> Array:
        return _step(nonlinear, self.start(nonlinear, x), self._weights)

    def checked_steps(self, nonlinear: Operator, start: Start) -> tuple[Array, Array, Array]:
        """The states after one step and after two, and the error of those two steps.

        One step of twice the length reveals the error, and the last state is corrected by it.
        """
        weights, doubled = self._paired_weights
        middle = _step(nonlinear, start, weights)
        after = _step(nonlinear, self.start(nonlinear, middle), weights)
        error = _step(nonlinear, start, doubled)
        error -= after
        error *= 1 / (2**ORDER - 1)
        after -= error
        return middle, after, error

    def noisy_step(self, nonlinear: Operator, x: Array, noise_increments: Array) -> Array:
        """`noise_increments` are the noise of a unit of time."""
        first, second, spread = self._noisy_weights
        _, force, slope = self.start(nonlinear, x)
        guess = x + first * slope + spread * noise_increments
        return guess + second * (nonlinear(guess) - force)

    @cached_property
    def _weights(self) -> list[Array]:
        return self._weights_for(self.dt / 2, self.dt)[0]

    @cached_property
    def _paired_weights(self) -> list[list[Array]]:
        return self._weights_for(self.dt / 2, self.dt, 2 * self.dt)

    def _weights_for(self, *times: float) -> list[list[Array]]:
        """For steps of each of the `times` but the first. Each is twice the one before it."""
        lengths = np.array(times)[:, None]
        one, two, three = phi_functions(-lengths * self._distinct)
        one, two, three = lengths * one, 2 * lengths * two, 4 * lengths[1:] * three[1:]
        weights = np.array(
            [one[:-1], two[:-1], one[1:], two[1:], two[1:] - three, three - two[1:] / 2]
        )
        return [[*each] for each in weights.take(self._places, axis=2).swapaxes(0, 1)]

    @cached_property
    def _noisy_weights(self) -> Array:
        z = np.outer([-self.dt, -2 * self.dt], self._distinct)
        (first, variance), (second, _), _ = self.dt * np.array(phi_functions(z))
        return np.take([first, second, np.sqrt(variance)], self._places, axis=1)


def _distinct(decay: ByValue) -> tuple[Array, Array]:
    return np.unique(decay.values, return_inverse=True)


def _step(nonlinear: Operator, start: Start, weights: list[Array]) -> Array:
    """Written in changes from the start, so that a steady state stays exactly where it is."""
    (x, force, slope), (half, half_second, whole, second, middle, last) = start, weights
    halfway, after = half * slope, whole * slope
    halfway += x
    after += x
    one = nonlinear(halfway)
    one -= force
    stage = half_second * one
    stage += halfway
    two = nonlinear(stage)
    two -= force
    stage = second * two
    stage += after
    three = nonlinear(stage)
    three -= force
    one += two
    after += np.multiply(one, middle, one)
    after += np.multiply(three, last, three)
    return after

"""Exponential time differencing for ẋ = −decay · x + Ω x + N(t, x), on a state or on rows.

The diagonal stiff part is integrated exactly, and no other module applies it during a step. The
steps are Krogstad's, of order 4 (J. Comput. Phys. 203, 2005). With no decay they are the classical
Runge-Kutta steps. Noisy steps are Heun's, with the exact variance for each decay.

The dispersion Ω is exact too: each step is taken for exp(−Ωt) x, in which it vanishes (Lawson, SIAM
J. Numer. Anal. 4, 1967). Complex φ functions would instead average N over a fast wave's periods.
That wave would then miss its reaction, in steps of any length, and no error estimate would show it.
"""

import math
from collections.abc import Callable
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from phasegad.core.arrays import Array, Operator
from phasegad.core.sharing import ByValue, shared
from phasegad.systems.dispersion import Dispersion

Time = float | Array
"""One time, or a time for each row."""
Nonlinear = Callable[[Time, Array], Array]

# Below this |z| the recurrence for the φ functions cancels, and a series serves.
SERIES_RANGE = 0.3
SERIES = [1 / math.factorial(n + 3) for n in reversed(range(11))]
ORDER = 4


def phi_functions(z: Array) -> tuple[Array, Array, Array]:
    """φ₁ = (eᶻ − 1)/z, φ₂ = (φ₁ − 1)/z and φ₃ = (φ₂ − 1/2)/z, for real or complex z."""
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
    """A state and its time, with N and the drift less Ω x there: the first stage of a step."""

    time: Time
    x: Array
    force: Array
    drift: Array


class Exponential:
    """Steps of length `dt`. `decay` is the rate of each coordinate in the stiff part, or None.

    Each method takes N as the function `nonlinear`, and may overwrite what that returns.
    """

    def __init__(
        self, decay: Array | None, dt: float, dispersion: Dispersion | None = None
    ) -> None:
        self._dispersion = dispersion
        self.dt, self.decay = dt, np.zeros(1) if decay is None else decay
        # Weights are slow to compute, and many coordinates share theirs.
        self._distinct, self._places = shared(self.decay.size, _distinct, ByValue(self.decay))

    def with_step(self, dt: float) -> "Exponential":
        other = object.__new__(Exponential)
        other.dt, other.decay, other._dispersion = dt, self.decay, self._dispersion
        other._distinct, other._places = self._distinct, self._places
        return other

    def start(self, nonlinear: Nonlinear, x: Array, time: Time) -> Start:
        force = nonlinear(time, x)
        damping = self.decay * x
        return Start(time, x, force, np.subtract(force, damping, damping))

    def step(self, nonlinear: Nonlinear, x: Array, time: Time) -> Array:
        return self._step(nonlinear, self.start(nonlinear, x, time), self.dt, self._weights)

    def checked_steps(self, nonlinear: Nonlinear, start: Start) -> tuple[Array, Array, Array]:
        """The states after one step and after two, and the error of those two steps.

        One step of twice the length reveals the error, and the last state is corrected by it.
        """
        dt, (weights, doubled) = self.dt, self._paired_weights
        middle = self._step(nonlinear, start, dt, weights)
        after = self._step(nonlinear, self.start(nonlinear, middle, start.time + dt), dt, weights)
        error = self._step(nonlinear, start, 2 * dt, doubled)
        error -= after
        error *= 1 / (2**ORDER - 1)
        after -= error
        return middle, after, error

    def noisy_step(self, nonlinear: Nonlinear, x: Array, time: Time, noise: Array) -> Array:
        """One step with additive `noise`, which is the increment over a unit of time."""
        first, second, spread = self._noisy_weights
        _, _, force, drift = self.start(nonlinear, x, time)
        guess, noise = x + first * drift, spread * noise
        if self._dispersion:
            turn = self._propagator(self.dt)
            guess, force, noise = turn(guess), turn(force), self._propagator(self.dt / 2)(noise)
        guess += noise
        return guess + second * (nonlinear(time + self.dt, guess) - force)

    def _step(self, nonlinear: Nonlinear, start: Start, dt: float, weights: list[Array]) -> Array:
        if not self._dispersion:
            return _krogstad(nonlinear, start, dt, weights)
        turn = self._propagator

        def turned(elapsed: Time, x: Array) -> Array:
            return turn(-elapsed)(nonlinear(start.time + elapsed, turn(elapsed)(x)))

        return turn(dt)(_krogstad(turned, start._replace(time=0.0), dt, weights))

    @cached_property
    def _propagator(self) -> Callable[..., Operator]:
        """The dispersion's propagator, which remembers the few times that these steps need."""
        assert self._dispersion
        return cache(self._dispersion.propagator)

    @cached_property
    def _weights(self) -> list[Array]:
        return self._weights_for(self.dt / 2, self.dt)[0]

    @cached_property
    def _paired_weights(self) -> list[list[Array]]:
        return self._weights_for(self.dt / 2, self.dt, 2 * self.dt)

    def _weights_for(self, *steps: float) -> list[list[Array]]:
        """The weights for a step of each length but the first. Each is twice the one before."""
        lengths = np.array(steps)[:, None]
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


def _krogstad(nonlinear: Nonlinear, start: Start, dt: float, weights: list[Array]) -> Array:
    """One step, written in changes from the start so that a steady state stays exactly steady."""
    time, x, force, drift = start
    half, half_second, whole, second, middle, last = weights
    halfway, after, midtime = half * drift, whole * drift, time + dt / 2
    halfway += x
    after += x
    one = nonlinear(midtime, halfway)
    one -= force
    stage = half_second * one
    stage += halfway
    two = nonlinear(midtime, stage)
    two -= force
    stage = second * two
    stage += after
    three = nonlinear(time + dt, stage)
    three -= force
    one += two
    after += np.multiply(one, middle, one)
    after += np.multiply(three, last, three)
    return after

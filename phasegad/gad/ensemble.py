"""The micro solver of the heterogeneous multiscale method: many copies of the fast process.

At a fixed x, each copy follows dy = fast(x, y) dt + σ dW. Averages over the copies and over time
estimate the averaged drift F(x) = ⟨slow(x, y)⟩ and its Jacobian DF.
"""

import math
from functools import partial

import numpy as np

from phasegad.core.arrays import Array, row_norms
from phasegad.core.errors import InputError
from phasegad.core.run import check_time
from phasegad.linalg.differences import derivative
from phasegad.ode.slow_fast import SlowFast

# The micro step, as a fraction of the fast process's shortest time scale.
STEP_FRACTION = 0.15
LONGEST_RELAXATION = 20_000


class GaveUp(Exception):
    """The multiscale method cannot go on, although all of its numbers are finite."""


class Ensemble:
    """Independent `replicas` of the fast process, which follow x as it moves.

    Without a score, DF comes from *shadows*: further copies at x + h v that feel the same noise,
    which then cancels in their difference from the first.
    """

    def __init__(self, system: SlowFast, x: Array, replicas: int, rng: np.random.Generator) -> None:
        self.system, self.rng = system, rng
        # Stored by columns, since NumPy is slow along rows of two or three components.
        self.y = np.asfortranarray(np.tile(system.fast_start, (replicas, 1)))
        self.shadows: list[Array] = []
        self.fraction = STEP_FRACTION
        self.dt = self.memory = math.nan
        for _ in range(2):  # the first round spreads the copies out
            self.calibrate(x)

    def calibrate(self, x: Array) -> None:
        """Find the micro step at `x`, and the time `memory` in which correlations fall by e."""
        self.adapt_step(x)
        for _ in range(8):
            self.y = self.step(x, self.y, self.dt, self._increments())
            self.adapt_step(x)
        before = _standardised(self.y)
        # Chance alone gives a correlation of about this size.
        threshold = math.exp(-2) + 2 * math.sqrt(self.y.shape[1] / len(self.y))
        for steps in range(1, LONGEST_RELAXATION):
            self.y = self.step(x, self.y, self.dt, self._increments())
            if steps % 4 == 0:
                if not np.isfinite(self.y).all():
                    raise FloatingPointError("the fast process became NaN or infinite")
                if np.linalg.norm(before.T @ _standardised(self.y), 2) < threshold * len(self.y):
                    self.memory = steps * self.dt / -math.log(threshold)
                    self.shadows = []
                    return
        raise GaveUp("the fast process does not forget its start, so has no average")

    def adapt_step(self, x: Array) -> None:
        """Set the micro step by the largest rate of the fast drift, from a power iteration."""

        def displaced(direction: Array, distance: float) -> Array:
            return np.asarray(self.system.fast(x, self.y + distance * direction))

        v, h = self.rng.standard_normal(self.y.shape), 1e-6 * (1 + abs(self.y).max())
        drift = np.asarray(self.system.fast(x, self.y))
        for _ in range(4):
            unit = v / (row_norms(v)[:, None] + 1e-300)
            v = derivative(partial(displaced, unit), h, forward_from=drift)
        rate = float(np.quantile(row_norms(v), 0.9))
        if not math.isfinite(rate):
            raise FloatingPointError("the fast process became NaN or infinite")
        if rate == 0:
            raise InputError("fast does not depend on y, so the fast process has no equilibrium.")
        self.dt = self.fraction / rate

    def step(self, x: Array, y: Array, dt: float, increments: Array) -> Array:
        """Heun's rule for the drift and Euler's for the noise: weak order 2 if σ is constant."""
        fast, noise = self.system.fast, self.system.noise
        drift = np.asarray(fast(x, y))
        trial = y + dt * drift + (noise(x, y) if callable(noise) else noise) * increments
        return trial + dt / 2 * (fast(x, trial) - drift)

    def average(self, x: Array, steps: int, directions: Array) -> tuple[Array, Array]:
        """Run for `steps`. Returns, for each replica, its estimate of F and of DF·directions.

        With a score g, DF = ⟨Dₓf⟩ + C, where C is the covariance of f and g.
        """
        system, h = self.system, 1e-5 * (1 + abs(x).max())
        nearby = x + h * directions
        if system.score is None and len(self.shadows) != len(directions):
            self.shadows = [self.y] * len(directions)
            self.average(x, self.steps_in(3), directions)  # until they feel the change of x
        force = np.zeros((x.size, len(self.y))).T
        derivatives = np.zeros((len(directions), x.size, len(self.y))).swapaxes(1, 2)
        sampled = range((steps - 1) % 4, steps, 4)  # successive steps hardly differ
        for count in range(steps):
            increments = self._increments()
            self.y = self.step(x, self.y, self.dt, increments)
            self.shadows = [
                self.step(point, y, self.dt, increments)
                for point, y in zip(nearby, self.shadows, strict=False)
            ]
            if count in sampled:
                force += (f := np.asarray(system.slow(x, self.y)))
                for i, point in enumerate(nearby):
                    derivatives[i] += (
                        system.slow(point, self.shadows[i] if self.shadows else self.y) - f
                    ) / h
                if system.score is not None:
                    g = directions @ np.asarray(system.score(x, self.y)).T
                    derivatives += (g - g.mean(axis=1, keepdims=True))[:, :, None] * (
                        f - f.mean(axis=0)
                    )
        if not np.isfinite(force.sum() + derivatives.sum()):
            raise FloatingPointError("the fast process or the slow drift became NaN or infinite")
        return force / len(sampled), derivatives.transpose(1, 0, 2) / len(sampled)

    def unbiased_force(self, x: Array, steps: int) -> tuple[Array, Array]:
        """For each replica, F extrapolated to a micro step of 0; and the size of that correction.

        A second run on the same noise with twice the step reveals the bias.
        """
        coarse, settling = self.y, self.steps_in(2) // 2
        totals = np.zeros((2, x.size, len(self.y))).swapaxes(1, 2)
        for count in range(-settling, pairs := max(1, steps // 2)):
            first, second = self._increments(), self._increments()
            self.y = self.step(x, self.step(x, self.y, self.dt, first), self.dt, second)
            coarse = self.step(x, coarse, 2 * self.dt, first + second)
            if count >= 0:
                totals[0] += self.system.slow(x, self.y)
                totals[1] += self.system.slow(x, coarse)
        self.shadows = []
        if not np.isfinite(totals).all():
            raise FloatingPointError("the fast process or the slow drift became NaN or infinite")
        order = 1 if callable(self.system.noise) else 2
        correction = (totals[0] - totals[1]) / (2**order - 1) / pairs
        return totals[0] / pairs + correction, correction.mean(axis=0)

    def steps_in(self, memories: float) -> int:
        """The number of micro steps in so many correlation times."""
        return max(2, math.ceil(memories * self.memory / self.dt))

    def _increments(self) -> Array:
        """The noise of one micro step. Every loop draws it, so the time is checked here."""
        check_time()
        return math.sqrt(self.dt) * self.rng.standard_normal(self.y.shape[::-1]).T


def _standardised(y: Array) -> Array:
    return (y - y.mean(axis=0)) / (y.std(axis=0) + 1e-300)

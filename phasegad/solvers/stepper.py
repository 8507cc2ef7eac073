"""Semi-implicit time steps for the GAD, with control of their size.

A step is x += dt (I − dt L)⁻¹ ẋ, where L is the stiff part of Db, and the same for the frames.
It vanishes exactly where ẋ does, so the size of the step moves no fixed point.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from phasegad.core.arrays import Array, nearest_orthonormal, norm
from phasegad.core.threads import in_parallel
from phasegad.solvers.gad import operators, reflect, turn
from phasegad.systems.base import Linearization

# A step may grow by less than 2, since the velocities were damped for the step before it.
MOST_GROWTH = 1.5
# Turns of the frame by less than this angle in one step do not limit the step.
NEGLIGIBLE_TURN = 0.02


class _Point(NamedTuple):
    at: Linearization
    frames: list[Array]
    velocities: list[Array]  # of the position, then of each frame
    growth: Array


class Stepper:
    """Advances the GAD from the point `at`, where `tau` is the frames' relaxation time.

    Without a fixed `dt`, the step is such that the velocity changes by the fraction `tolerance`
    from one step to the next. That fraction is dt |λ| for the modes that carry the motion, so it
    needs no knowledge of the system's scales, and it also finds the limit of stability.
    """

    def __init__(
        self,
        linearize: Callable[[Array], Linearization],
        at: Linearization,
        frame: Array,
        method: str,
        tau: float = 1.0,
        dt: float | None = None,
        tolerance: float = 0.4,
    ) -> None:
        self.linearize, self.method, self.tau, self.tolerance = linearize, method, tau, tolerance
        self.is_adaptive, self.dt = dt is None, dt or tolerance * min(tau, 1) / at.rate
        self.time, self._first_dt = 0.0, self.dt
        self._point = self._evaluate(at, [frame for _ in operators(method, at)])

    @property
    def at(self) -> Linearization:
        return self._point.at

    @property
    def frame(self) -> Array:
        return self._point.frames[0]

    @property
    def is_ascending(self) -> bool:
        """Whether the frame has found as many unstable directions as it has rows."""
        growth = self._point.growth
        return bool(np.isfinite(growth).all() and np.all(np.linalg.eigvals(growth).real > 0))

    def step(self) -> bool:
        """Take one step. False if there is none that keeps the drift finite and smooth."""
        old = self._point
        for _ in range(30):
            x = old.at.x + self.dt * old.velocities[0]
            turned = zip(old.frames, old.velocities[1:], strict=True)
            new = self._evaluate(self.linearize(x), [v + self.dt / self.tau * r for v, r in turned])
            if not self.is_adaptive:
                self._point, self.time = new, self.time + self.dt
                return math.isfinite(new.at.residual)
            change = self._change(old, new)
            if change <= 3 * self.tolerance:
                self._point, self.time = new, self.time + self.dt
                growth = min(MOST_GROWTH, math.sqrt(self.tolerance / max(change, 1e-9)))
                self.dt = min(self.dt * growth, 1e30 * self._first_dt)
                return self.dt > 1e-12 * self.time
            self.dt *= 0.3
            old = self._evaluate(old.at, old.frames)
        return False

    def _evaluate(self, at: Linearization, frames: list[Array]) -> _Point:
        frames = [nearest_orthonormal(at.project(frame)) for frame in frames]
        turning = operators(self.method, at)

        def velocity(part: int) -> tuple[Array, Array | None]:
            if part == 0:
                return at.implicit(reflect(at.drift, frames), self.dt), None
            rates, growth = turn(turning[part - 1], frames[part - 1])
            return at.implicit(rates, self.dt / self.tau), growth

        velocities, growths = zip(
            *in_parallel(velocity, range(1 + len(frames)), at.x.size), strict=True
        )
        return _Point(at, frames, list(velocities), growths[1])

    def _change(self, old: _Point, new: _Point) -> float:
        """The largest relative change of a velocity. NaN if one is NaN."""
        floors = [1e-300] + [NEGLIGIBLE_TURN * self.tau / self.dt] * len(old.frames)
        parts = zip(old.velocities, new.velocities, floors, strict=True)
        changes = [norm(after - before) / (norm(before) + floor) for before, after, floor in parts]
        return max(changes) if math.isfinite(sum(changes)) else math.nan

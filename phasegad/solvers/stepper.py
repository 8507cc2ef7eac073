"""Semi-implicit time steps for the GAD, with control of their size.

A step is x += dt (I − dt L)⁻¹ ẋ, where L is the stiff part of Db, and the same for the frames.
It vanishes exactly where ẋ does, so the size of the step moves no fixed point.
"""

import math
from collections.abc import Callable, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from phasegad.core.arrays import Array, norm, orthonormalised
from phasegad.core.kernels import add_scaled
from phasegad.core.threads import in_parallel
from phasegad.solvers.gad import METHODS, reflect, turn
from phasegad.systems.base import Linearization

# A step may grow by less than 2, since the velocities were damped for the step before it.
MOST_GROWTH = 1.5
# Turns of the frame by less than this angle in one step do not limit the step.
NEGLIGIBLE_TURN = 0.02


class _Point(NamedTuple):
    at: Linearization
    frames: list[Array]
    velocities: Sequence[Array]  # of the position, then of each row of each frame
    speeds: Sequence[float]
    change: float  # the largest relative change of a velocity in the last step
    growth: Sequence[Array]  # the rows of ⟨vⱼ, Db vᵢ⟩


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
        self._rounding = 1e-14 * at.space.extent(at.x)  # a move this short is noise
        self._point = self._evaluate(at, [frame.copy() for _ in METHODS[method]])

    @property
    def at(self) -> Linearization:
        return self._point.at

    @property
    def frame(self) -> Array:
        return self._point.frames[0]

    @property
    def is_ascending(self) -> bool:
        """Whether the frame has found as many unstable directions as it has rows."""
        return bool(np.all(self._rates().real > 0))

    def step(self) -> bool:
        """Take one step. False if there is none that keeps the drift finite and smooth."""
        old = self._point
        for _ in range(30):
            new = self._evaluate(*self._moved(old), old)
            if new.change <= 3 * self.tolerance:
                self._point, self.time = new, self.time + self.dt
                if self.is_adaptive:
                    growth = min(MOST_GROWTH, math.sqrt(self.tolerance / max(new.change, 1e-9)))
                    self.dt = min(self.dt * growth, self._longest_step())
                return self.dt > 1e-12 * self.time
            if not self.is_adaptive:
                break
            self.dt *= 0.3
            old = self._evaluate(old.at, old.frames)
        return False

    def _rates(self) -> Array:
        """The eigenvalues of Db within the frame."""
        k = len(self.frame)
        return np.linalg.eigvals(np.nan_to_num(np.reshape(self._point.growth, (k, k))))

    def _longest_step(self) -> float:
        """A longer step would turn the inward spiral of a reversed complex pair outward."""
        pairs = [z for z in self._rates() if z.imag and z.real > 0] if len(self.frame) > 1 else []
        limits = [max(0.4 * z.real / abs(z), 0.03) / abs(z) for z in pairs]
        return min([1e30 * self._first_dt, *limits])

    def _moved(self, point: _Point) -> tuple[Linearization, list[Array]]:
        x, frames = np.empty_like(point.at.x), [np.empty_like(frame) for frame in point.frames]
        new, old = [x, *chain(*frames)], [point.at.x, *chain(*point.frames)]

        def move(i: int) -> None:
            add_scaled(new[i], old[i], self.dt / (self.tau if i else 1), point.velocities[i])

        in_parallel(move, range(len(new)), x.size)
        return self.linearize(x), frames

    def _evaluate(
        self, at: Linearization, frames: list[Array], old: _Point | None = None
    ) -> _Point:
        """The velocities at a point, and how much they differ from those at the `old` one."""
        frames = [orthonormalised(at.project(frame)) for frame in frames]
        turning = zip(METHODS[self.method], frames, strict=True)
        rows = [(is_adjoint, v, frame) for is_adjoint, frame in turning for v in frame]

        def evaluate(i: int) -> tuple[Array, float, float, Array]:
            if i == 0:
                dt, floor, parts = self.dt, self._rounding, reflect(at.drift, frames)
                velocity = at.implicit(dt, *parts)
            else:
                is_adjoint, v, frame = rows[i - 1]
                dt, floor = self.dt / self.tau, NEGLIGIBLE_TURN
                parts = turn(at.vjp(v) if is_adjoint else at.jvp(v), frame)
                velocity = (at.implicit_adjoint if is_adjoint else at.implicit)(dt, *parts)
            speed, change = norm(velocity), 0.0
            if old is not None and self.is_adaptive:
                # |a − b| from dot products, which is accurate enough and makes no array.
                before, overlap = old.speeds[i], old.velocities[i] @ velocity
                square = abs(speed * speed + before * before - 2 * overlap)
                change = math.sqrt(square) / (before + floor / dt)
            return velocity, speed, change, parts.weights

        outcomes = in_parallel(evaluate, range(1 + len(rows)), at.x.size)
        velocities, speeds, changes, weights = zip(*outcomes, strict=True)
        change = max(changes) if math.isfinite(sum(speeds) + sum(changes)) else math.nan
        return _Point(at, frames, velocities, speeds, change, weights[1 : 1 + len(frames[0])])

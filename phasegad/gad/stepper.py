"""Semi-implicit time steps for the GAD, with control of their size.

A step goes along s = (I − dt L)⁻¹ b, reflected as the GAD reflects b, where L is the stiff part of
Db. The frames turn likewise. A step vanishes where b does, so its size moves no fixed point.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from phasegad.core.arrays import Array, norm, orthonormalised
from phasegad.core.run import check_time
from phasegad.gad.equations import reflect, turn
from phasegad.steady.moving_frame import MovingFrame
from phasegad.steady.settings import METHODS
from phasegad.stepping.control import StepControl, is_too_short

CONTROL = StepControl(power=2, safety=1.0)
# A step may grow by less than 2, since the velocities were damped for the step before it.
MOST_GROWTH = 1.5
# A move or a turn smaller than these does not limit the step. The first is rounding.
NEGLIGIBLE_MOVE, NEGLIGIBLE_TURN = 1e-14, 0.02


class _Move(NamedTuple):
    """The `change` that a step of `dt` makes, and its speed. Scaling a large array is costly."""

    change: Array
    dt: float
    speed: float

    def applied(self, start: Array, dt: float) -> Array:
        return start + dt / self.dt * self.change

    def gap(self, other: "_Move") -> float:
        """The norm of the difference between two velocities, by the law of cosines."""
        overlap = np.vdot(self.change, other.change) / self.dt / other.dt
        return math.sqrt(abs(self.speed * self.speed + other.speed * other.speed - 2 * overlap))


class _Point(NamedTuple):
    linearization: MovingFrame
    frames: list[Array]
    moves: list[_Move]  # of the position, then of each frame
    growth: Array


class Motion:
    """The position and the frames of the GAD, which take steps of a given size."""

    def __init__(
        self,
        linearize: Callable[[Array], MovingFrame],
        linearization: MovingFrame,
        frame: Array,
        method: str,
        tau: float,
        dt: float,
    ) -> None:
        self.linearize, self.adjoints, self.tau = linearize, METHODS[method], tau
        self._point = self._last = self._evaluate(linearization, [frame for _ in self.adjoints], dt)

    @property
    def linearization(self) -> MovingFrame:
        return self._point.linearization

    @property
    def frame(self) -> Array:
        return self._point.frames[0]

    @property
    def growth(self) -> Array:
        """The matrix of Db within the frame."""
        return self._point.growth

    def advance(self, dt: float) -> list[tuple[float, float]]:
        """Take a step. Return the old speed and the change of velocity of x and of each frame."""
        self._last = last = self._point
        move, *turns = last.moves
        frames = [each.applied(v, dt) for v, each in zip(last.frames, turns, strict=True)]
        self._point = self._evaluate(
            self.linearize(move.applied(last.linearization.x, dt)), frames, dt
        )
        pairs = zip(last.moves, self._point.moves, strict=True)
        return [(before.speed, before.gap(after)) for before, after in pairs]

    def retreat(self, dt: float) -> None:
        """Take the last step back, and prepare for one of `dt`."""
        self._point = self._evaluate(self._last.linearization, self._last.frames, dt)

    def _evaluate(self, linearization: MovingFrame, frames: list[Array], dt: float) -> _Point:
        frames = [orthonormalised(linearization.project(frame)) for frame in frames]
        solve_move = linearization.solver(1 / dt)
        solve_turn = solve_move if self.tau == 1 else linearization.solver(self.tau / dt)

        def move(part: int) -> tuple[_Move, Array | None]:
            if part == 0:
                change, growth = reflect(solve_move(linearization.drift, False), frames), None
            elif not len(frames[0]):  # a plain descent has no frame to turn
                change, growth = frames[0], np.empty((0, 0))
            else:
                frame, is_adjoint = frames[part - 1], self.adjoints[part - 1]
                images = linearization.jvps(frame, is_adjoint)
                growth = images @ frame.T
                change = solve_turn(turn(images, frame), is_adjoint)
                if linearization.space.needs_dense:
                    change = _across(change, frame)
            return _Move(change, dt, norm(change) / dt), growth

        moves, growths = zip(*linearization.base.map(move, range(1 + len(frames))), strict=True)
        return _Point(linearization, frames, list(moves), growths[1])


def _across(change: Array, frame: Array) -> Array:
    """The change at right angles to `frame` that leads to the same subspace as `change` does.

    A frame that lags behind a curved slow manifold has a huge Rayleigh quotient. An implicit step
    then stretches it along itself, which turns nothing and must not limit the step.
    """
    moved = frame + change
    return np.linalg.pinv(np.nan_to_num(moved @ frame.T)) @ moved - frame


class Stepper:
    """Advances the GAD from the point `linearization`, where `tau` is the frames' relaxation time.

    Without a fixed `dt`, the step is such that the velocity changes by the fraction `tolerance`
    from one step to the next. That fraction is dt |λ| for the modes that carry the motion, so it
    needs no knowledge of the system's scales, and it also finds the limit of stability.
    """

    def __init__(
        self,
        linearize: Callable[[Array], MovingFrame],
        linearization: MovingFrame,
        frame: Array,
        method: str = "simplified",
        tau: float = 1.0,
        dt: float | None = None,
        tolerance: float = 0.4,
    ) -> None:
        self.tau, self.tolerance, self.is_adaptive = tau, tolerance, dt is None
        self.time, self.dt = 0.0, dt or tolerance * min(tau, 1) / linearization.rate
        self.motion = Motion(linearize, linearization, frame, method, tau, self.dt)
        self._first_dt, self._state_scale = self.dt, linearization.state_scale

    @property
    def linearization(self) -> MovingFrame:
        return self.motion.linearization

    @property
    def frame(self) -> Array:
        return self.motion.frame

    @property
    def is_ascending(self) -> bool:
        """Whether the frame has found as many unstable directions as it has rows."""
        return bool(np.all(self._rates().real > 0))

    def step(self) -> bool:
        """Take one step. False if there is none that keeps the drift finite and smooth."""
        for _ in range(30 if self.is_adaptive else 1):
            check_time()
            change = self._relative_change(self.motion.advance(self.dt))
            if change <= 3 * self.tolerance or (math.isfinite(change) and not self.is_adaptive):
                self.time += self.dt
                if self.is_adaptive:
                    factor = min(MOST_GROWTH, CONTROL.factor(change / self.tolerance))
                    shortest = min(self.dt, self._safe_step())
                    self.dt = min(max(self.dt * factor, shortest), self._longest_step())
                return not is_too_short(self.dt, self.time)
            self.dt *= 0.3
            self.motion.retreat(self.dt)
        return False

    def _relative_change(self, parts: list[tuple[float, float]]) -> float:
        """The largest relative change of velocity among the `parts`, or NaN if one is NaN."""
        floors = [NEGLIGIBLE_MOVE * self._state_scale] + [NEGLIGIBLE_TURN] * (len(parts) - 1)
        changes = [
            change / (speed + floor / self.dt)
            for (speed, change), floor in zip(parts, floors, strict=True)
        ]
        return max(changes) if math.isfinite(sum(changes)) else math.nan

    def _safe_step(self) -> float:
        """A step that is always short enough, since the implicit part damps all faster modes."""
        return self.tolerance * min(self.tau, 1) / self.linearization.rate

    def _rates(self) -> Array:
        return np.linalg.eigvals(np.nan_to_num(self.motion.growth))

    def _longest_step(self) -> float:
        """The stability limit: a longer step would make a reflected complex pair spiral out."""
        rates = self._rates() if len(self.motion.growth) > 1 else ()
        limits = [max(0.4 * z.real / abs(z), 0.03) / abs(z) for z in rates if z.imag and z.real > 0]
        return min([1e30 * self._first_dt, self.linearization.stable_step, *limits])

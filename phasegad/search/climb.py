"""One run of the GAD within a search, on a coarse grid that is adapted to the state.

The run pauses after each stride of a few steps, so that the search can try Newton's method. It
ends when it runs away, meets a drift that is not finite, or stops making progress.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from phasegad.core.arrays import Array, norm
from phasegad.gad.stepper import Stepper
from phasegad.search.creep import Creep
from phasegad.search.effort import LONGEST_STRIDE, Effort
from phasegad.steady.moving_frame import MovingFrame, moving_frame
from phasegad.steady.settings import METHODS, Settings
from phasegad.steady.slow_modes import heading_of
from phasegad.steady.spectrum.eigenvalues import leading_directions
from phasegad.systems.base import Discretisation, State
from phasegad.systems.coarsening import is_much_coarser

# A rough start sheds its fine detail within this many steps. Later, a grid only grows.
SMOOTHING_STEPS = 20
# A coarse grid pins interfaces with forces that can outweigh those that make a state creep.
CREEP_ACCURACY = 1e-5
# A climb makes progress when it gets this many state scales further from its launch than ever.
NEW_GROUND = 0.2


class Pause(NamedTuple):
    """Where a climb is after `steps`. It `is_drifting` if it creeps by translation alone."""

    point: State
    steps: int
    relative_residual: float
    is_ascending: bool
    is_drifting: bool


@dataclass
class _Progress:
    relative_residual: float = math.inf
    distance: float = 0.0
    step: int = 0

    def idle_steps(
        self, step: int, relative_residual: float, distance: float, leap: Array | None
    ) -> int:
        """The steps since the climb last leapt, halved its residual or got further away."""
        if leap is not None or relative_residual < self.relative_residual / 2:
            self.relative_residual, self.step = relative_residual, step
        if distance > self.distance + NEW_GROUND:
            self.distance, self.step = distance, step
        return step - self.step


class Climb:
    """A run of the GAD, as an iterator of pauses. If they run out, `failure` says why."""

    def __init__(
        self,
        full: Discretisation,
        launch: State,
        settings: Settings,
        effort: Effort,
        accuracy: float,
    ) -> None:
        self.full, self.launch, self.settings = full, launch, settings
        self.effort, self.accuracy = effort, accuracy
        self.steps, self.failure = 0, "wandered without settling"
        self.idle_steps = 0
        """The steps since it last made progress."""
        self.has_run_away = False
        self._launch_linearization = launch.linearize()

    def __iter__(self) -> Iterator[Pause]:
        discretisation, stepper, creep = (
            self.launch.discretisation,
            self._stepper(self.launch),
            Creep(),
        )
        progress = _Progress()
        for stride in self.effort.strides():
            before = stepper.linearization.x
            if not self._advance(stepper, stride):
                return
            here = State(discretisation, stepper.linearization.x, stepper.frame)
            leap = self._leap(creep, stepper, before)
            is_drifting = leap is not None and heading_of(discretisation, here.x, leap) is not None
            point = self._on_next_discretisation(here)
            relative_residual = stepper.linearization.relative_residual
            distance = self._distance(stepper.linearization)
            self.idle_steps = progress.idle_steps(self.steps, relative_residual, distance, leap)
            yield Pause(point, self.steps, relative_residual, stepper.is_ascending, is_drifting)
            if self.idle_steps > self.effort.patience:
                return
            if leap is not None:
                self.accuracy = min(self.accuracy, CREEP_ACCURACY)
                stepper = self._stepper(here._replace(x=here.x + leap))
            elif point.discretisation is not discretisation:
                discretisation, stepper, creep = point.discretisation, self._stepper(point), Creep()

    def _stepper(self, point: State) -> Stepper:
        directions, settings = point.discretisation.symmetry.neutral(point.x), self.settings
        linearize = partial(moving_frame, point.discretisation, directions=directions)
        linearization, frame = linearize(point.x), point.frame
        if frame is None:
            frame = leading_directions(
                linearization, settings.index, adjoint=METHODS[settings.method][0]
            )
        tolerance = self.effort.step_tolerance
        return Stepper(
            linearize, linearization, frame, settings.method, settings.tau, tolerance=tolerance
        )

    def _advance(self, stepper: Stepper, steps: int) -> bool:
        for _ in range(steps):
            has_stepped = stepper.step()
            self.steps += 1
            if not has_stepped:
                self.failure = "met a drift that is NaN, infinite or discontinuous"
                return False
        if self._has_run_away(stepper):
            self.has_run_away, self.failure = True, "ran away to infinity"
            return False
        return True

    def _distance(self, linearization: MovingFrame) -> float:
        """The distance from the launch, in the state scales of the launch."""
        first = self._launch_linearization
        return (
            norm(first.space.resample(linearization.x, linearization.space) - first.x)
            / first.state_scale
        )

    def _has_run_away(self, stepper: Stepper) -> bool:
        first, now = self._launch_linearization, stepper.linearization
        x, drift = (first.space.resample(each, now.space) for each in (now.x, now.drift))
        is_far = norm(x) > norm(first.x) + self.full.horizon * first.state_scale
        force = max(norm(first.drift), first.rate * first.state_scale)
        return is_far or min(now.rate / first.rate, norm(drift) / force) > self.effort.ceiling

    def _leap(self, creep: Creep, stepper: Stepper, before: Array) -> Array | None:
        if self.steps <= LONGEST_STRIDE:
            return None
        return creep.leap(stepper.linearization.x - before, stepper.linearization.state_scale)

    def _on_next_discretisation(self, here: State) -> State:
        discretisation = self.full.coarsened_for(here, self.accuracy)
        if discretisation.space.dimension >= here.discretisation.space.dimension:
            return here.on(discretisation)
        is_worth_it = self.steps <= SMOOTHING_STEPS and is_much_coarser(
            discretisation, here.discretisation
        )
        return here.on(discretisation) if is_worth_it or here.linearize().is_outdated else here

"""One run of the GAD, on a level that follows the state."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from phasegad.core.arrays import Array, norm
from phasegad.gad.stepper import Stepper
from phasegad.search.creep import Creep
from phasegad.search.effort import LONGEST_STRIDE, Effort
from phasegad.steady.moving_frame import Comoving, comoving
from phasegad.steady.settings import METHODS, Settings
from phasegad.steady.slow_modes import heading_of
from phasegad.steady.spectrum.eigenvalues import leading_directions
from phasegad.systems.base import System
from phasegad.systems.state import Point, is_much_coarser

# A rough start sheds its fine detail within this many steps. Later, a grid only grows.
SMOOTHING_STEPS = 20
# A coarse grid pins interfaces with forces that can outweigh those that make a state creep.
CREEP_ACCURACY = 1e-5
# A climb breaks new ground when it is this many extents further from its launch than ever.
NEW_GROUND = 0.2


class Pause(NamedTuple):
    """Where a climb is after `steps`. It `is_drifting` if it creeps by translation alone."""

    point: Point
    steps: int
    misfit: float
    is_ascending: bool
    is_drifting: bool


@dataclass
class _Progress:
    misfit: float = math.inf
    distance: float = 0.0
    step: int = 0

    def idle_steps(self, step: int, misfit: float, distance: float, leap: Array | None) -> int:
        """For how many steps the climb has not leapt, halved its misfit or broken new ground."""
        if leap is not None or misfit < self.misfit / 2:
            self.misfit, self.step = misfit, step
        if distance > self.distance + NEW_GROUND:
            self.distance, self.step = distance, step
        return step - self.step


class Climb:
    """Iterate over it for its pauses. If they run out, `ending` says why."""

    def __init__(
        self, system: System, launch: Point, settings: Settings, effort: Effort, accuracy: float
    ) -> None:
        self.system, self.launch, self.settings = system, launch, settings
        self.effort, self.accuracy = effort, accuracy
        self.steps, self.ending = 0, "wandered without settling"
        self._at_launch = launch.system.linearize(launch.x)

    def __iter__(self) -> Iterator[Pause]:
        level, stepper, creep = self.launch.system, self._stepper(self.launch), Creep()
        progress = _Progress()
        for stride in self.effort.strides():
            before = stepper.at.x
            if not self._advance(stepper, stride):
                return
            here = Point(level, stepper.at.x, stepper.frame)
            leap = self._leap(creep, stepper, before)
            is_drifting = leap is not None and heading_of(level, here.x, leap) is not None
            point = self._on_next_level(here)
            misfit = stepper.at.misfit
            yield Pause(point, self.steps, misfit, stepper.is_ascending, is_drifting)
            distance = self._distance(stepper.at)
            if progress.idle_steps(self.steps, misfit, distance, leap) > self.effort.patience:
                return
            if leap is not None:
                self.accuracy = min(self.accuracy, CREEP_ACCURACY)
                stepper = self._stepper(here._replace(x=here.x + leap))
            elif point.system is not level:
                level, stepper, creep = point.system, self._stepper(point), Creep()

    def _stepper(self, point: Point) -> Stepper:
        directions, settings = point.system.symmetry.neutral(point.x), self.settings
        linearize = partial(comoving, point.system, directions=directions)
        at, frame = linearize(point.x), point.frame
        if frame is None:
            frame = leading_directions(at, settings.index, adjoint=METHODS[settings.method][0])
        tolerance = self.effort.step_tolerance
        return Stepper(linearize, at, frame, settings.method, settings.tau, tolerance=tolerance)

    def _advance(self, stepper: Stepper, steps: int) -> bool:
        for _ in range(steps):
            self.steps += 1
            if not stepper.step():
                self.ending = "met a drift that is NaN, infinite or discontinuous"
                return False
        if self._has_run_away(stepper):
            self.ending = "ran away to infinity"
            return False
        return True

    def _distance(self, at: Comoving) -> float:
        """From the launch, in its extents."""
        first = self._at_launch
        return norm(first.space.adopt(at.x, at.space) - first.x) / first.extent

    def _has_run_away(self, stepper: Stepper) -> bool:
        first, now = self._at_launch, stepper.at
        x, drift = (first.space.adopt(each, now.space) for each in (now.x, now.drift))
        is_far = norm(x) > norm(first.x) + self.system.horizon * first.extent
        force = max(norm(first.drift), first.rate * first.extent)
        return is_far or min(now.rate / first.rate, norm(drift) / force) > self.effort.ceiling

    def _leap(self, creep: Creep, stepper: Stepper, before: Array) -> Array | None:
        if self.steps <= LONGEST_STRIDE:
            return None
        return creep.leap(stepper.at.x - before, stepper.at.extent)

    def _on_next_level(self, here: Point) -> Point:
        level = self.system.adapted(here.x, here.system, self.accuracy)
        if level.space.dimension >= here.system.space.dimension:
            return here.on(level)
        is_worth_it = self.steps <= SMOOTHING_STEPS and is_much_coarser(level, here.system)
        return here.on(level) if is_worth_it else here

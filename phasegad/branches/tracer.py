"""Step control for continuation: how to get from one point of a branch to the next."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from phasegad.branches.chart import Bordered, Chart, Point
from phasegad.branches.ledger import (
    StepTooLong,
    bifurcation_between,
    steps_to_axis,
    unresolved_between,
)
from phasegad.core.arrays import Array, norm, orthonormal, remove
from phasegad.steady import levels
from phasegad.steady.certificate import certified
from phasegad.steady.comoving import at_steady_state
from phasegad.steady.refinement import Steady, solved, with_state_error
from phasegad.steady.saddle import Saddle
from phasegad.steady.spectrum import Spectrum, rightmost
from phasegad.steady.verdict import steady_saddle, unsteady_saddle
from phasegad.systems.base import System

# Steps, in the units of a `Chart`, in which the parameter's whole interval has length 1.
FIRST_STEP, LONGEST_STEP, SHORTEST_STEP = 0.02, 0.05, 1e-7
# An eigenvalue that nears the axis shortens the step, but not below this.
SHORTEST_APPROACH = 0.004
TURN_PER_STEP = 0.12


class Advance(NamedTuple):
    point: Point
    next_step: float
    bifurcation: tuple[str, Point] | None = None


@dataclass(frozen=True)
class Tracer:
    """Follows curves of `system` in `parameter`, between two `bounds`, on a grid that suffices."""

    system: System
    parameter: str
    bounds: tuple[float, float]
    tolerance: float | None

    def start(self, x: Array, value: float, heading: Array) -> Point | None:
        """The point for a steady state on the full grid, facing along `heading`, a (dx, dp)."""
        chart, guess, heading = self._chart_along(x, value, heading)
        normal = heading if self.bounds[0] < value < self.bounds[1] else _along_parameter(heading)
        at = chart.correct(guess, normal, 0.1)
        return None if at is None else self._examined(chart, at, None, heading)

    def advance(self, point: Point, step: float) -> Advance | None:
        """The next point, about `step` ahead or nearer. None if no step succeeds."""
        chart, evasions = self._chart(point.system, point.x, point.value), 0
        here, heading = chart.locate(point), chart.direction(point)
        while step >= SHORTEST_STEP:
            try:
                new = self._step(chart, here, heading, step, point)
                turn = math.acos(min(1.0, float(heading @ chart.direction(new))))
                if not (turn <= 3 * TURN_PER_STEP and new.spectrum.converged):
                    raise StepTooLong
                is_on_bifurcation = new.spectrum.marginal > point.spectrum.marginal
                if is_on_bifurcation and evasions < 2 and new.value not in self.bounds:
                    step, evasions = 0.8 * step, evasions + 1
                    continue
                event = _event(chart, point, new, step)
                if event and not self.bounds[0] <= event[1].value <= self.bounds[1]:
                    raise StepTooLong
            except StepTooLong:
                step /= 2
                continue
            taken = norm(chart.locate(new) - here)
            approach = max(
                SHORTEST_APPROACH, 2.5 * taken * steps_to_axis(point.spectrum, new.spectrum)
            )
            by_turn = step * min(1.5, TURN_PER_STEP / max(turn, 1e-9))
            return Advance(new, min(LONGEST_STEP, by_turn, approach), event)
        return None

    def departures(self, x: Array, value: float, trunk: Array, nullity: int) -> Iterator[Point]:
        """A first point on each branch that leaves the branch point `x`, other than the one through
        it along `trunk`, a (dx, dp). `nullity` eigenvalues vanish there. Branches that are images
        of each other count as one.
        """
        chart, here, along = self._chart_along(x, value, trunk)
        origin = here[:-1] * chart.extent
        spectrum = rightmost(at_steady_state(chart.system, origin))
        null = orthonormal(
            spectrum.vectors[np.argsort(abs(spectrum.values))[:nullity]] / chart.extent
        )
        seen: list[Bordered] = []
        for i, direction in enumerate([along, -along, *_directions_off(null, along)]):
            at = self._first_step(chart, here, direction)
            if at is not None and not any(_are_images(at, other) for other in seen):
                seen.append(at)
                if i >= 2:
                    yield self._examined(chart, at, spectrum, direction)

    def saddle(self, point: Point) -> Saddle:
        """The point on the full grid, where its residual and its eigenvalues are checked again."""
        system, settings = self._system_at(point.value), {"tolerance": self.tolerance}
        level, x, _ = levels.Point(point.system, point.x).adapted(system, 0)
        if (at := solved(level, x, self.tolerance)) is None:
            x = levels.Point(level, x).on(system).x
            return unsteady_saddle(system, x, settings, "The point did not hold on the full grid.")
        known = point.spectrum
        spectrum = rightmost(at, known, least=len(known.values)).no_surer_than(known)
        return steady_saddle(system.with_parameters(), Steady(level, at.x, spectrum), settings)

    def _first_step(self, chart: Chart, here: Array, direction: Array) -> Bordered | None:
        for step in FIRST_STEP * 0.25 ** np.arange(3):
            at = chart.correct(here + step * direction, direction, 5 * step)
            if at is not None and self.bounds[0] < chart.value(at.x) < self.bounds[1]:
                return at
        return None

    def _step(self, chart: Chart, here: Array, heading: Array, step: float, old: Point) -> Point:
        guess, normal = here + step * heading, heading
        bound = self.bounds[int(heading[-1] > 0)] / chart.span
        if (guess[-1] + 0.1 * step * heading[-1] - bound) * heading[-1] > 0:  # land on the bound
            guess = here + (bound - here[-1]) / heading[-1] * heading
            normal = _along_parameter(heading)
        at = chart.correct(guess, normal, 0.5 * step)
        if at is not None and normal is not heading:
            at = Bordered(chart, np.append(at.x[:-1], bound), normal, at.directions)
        if at is None or not self.bounds[0] <= chart.value(at.x) <= self.bounds[1]:
            raise StepTooLong
        return self._examined(chart, at, old.spectrum, heading)

    def _examined(
        self, chart: Chart, at: Bordered, guess: Spectrum | None, heading: Array
    ) -> Point:
        point = chart.point(at, guess, heading)
        steady = Steady(point.system, point.x, certified(at.steady, point.spectrum))
        return replace(point, spectrum=with_state_error(steady, at.steady).spectrum)

    def _chart(self, source: System, x: Array, value: float) -> Chart:
        # At a bifurcation the drift may show no scale at all, so measure a little to one side.
        aside = value + math.copysign(0.01 * np.ptp(self.bounds), np.mean(self.bounds) - value)
        level = self._system_at(aside).adapted(x, source, levels.STATE_ACCURACY)
        level = level.with_parameters(**{self.parameter: value})
        return Chart(level, level.space.adopt(x, source.space), self.parameter, self.bounds)

    def _chart_along(self, x: Array, value: float, heading: Array) -> tuple[Chart, Array, Array]:
        """A chart for a state on the full grid, with that state and a (dx, dp) in its terms."""
        system = self._system_at(value)
        chart = self._chart(system, x, value)
        here, along = (chart.adopt(each, system) for each in (np.append(x, value), heading))
        return chart, here, along / norm(along)

    def _system_at(self, value: float) -> System:
        return self.system.with_parameters(**{self.parameter: value})


def _event(chart: Chart, old: Point, new: Point, step: float) -> tuple[str, Point] | None:
    try:
        return bifurcation_between(chart, old, new)
    except StepTooLong:
        if step >= 4 * SHORTEST_STEP:
            raise
        return unresolved_between(old, new)


def _along_parameter(heading: Array) -> Array:
    return np.append(0 * heading[:-1], np.sign(heading[-1]))


def _directions_off(null: Array, trunk: Array) -> Iterator[Array]:
    """Unit vectors across `trunk` towards the other branches, from the null vectors of Db."""
    null = np.pad(null, ((0, 0), (0, 1)))
    candidates = list(null)
    if len(null) > 1:  # which combinations lead to branches is not known, so try many
        candidates += list(np.random.default_rng(0).normal(size=(6 * len(null), len(null))) @ null)
    if abs(trunk[-1]) < 0.2:  # the trunk is a pitchfork's side branch, so the other one varies p
        candidates.append(np.append(0 * trunk[:-1], 1.0))
    for candidate in candidates:
        across = remove(candidate, trunk[None])
        if norm(across) > 0.2:
            yield across / norm(across)
            yield -across / norm(across)


def _are_images(first: Bordered, second: Bordered) -> bool:
    """Whether two first steps are alike up to a symmetry, and up to their exact length."""
    one, other = (levels.Point(each.system, each.steady.x) for each in (first, second))
    is_level = abs(first.x[-1] - second.x[-1]) < 0.2 * FIRST_STEP
    return is_level and one.is_image_of(other, 0.2 * FIRST_STEP)

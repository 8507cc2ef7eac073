"""One predictor-corrector step along a curve, and the control of its length.

A step is accepted only if it stays on the same sheet of solutions, and bifurcations account for all
its changes of index and of direction. Otherwise it is halved. The next step is chosen so that the
curve turns by a fixed angle, and no eigenvalue moves far past the imaginary axis.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from phasegad.continuation.arc import Arc, StepTooLong
from phasegad.continuation.chart import Chart, CurveEquations, Event, Node
from phasegad.continuation.events import steps_to_axis, unresolved_events
from phasegad.continuation.family import Family
from phasegad.continuation.predictor import Predictor
from phasegad.core.arrays import Array, norm
from phasegad.results.saddle import Solution
from phasegad.steady.low_modes import LowModes
from phasegad.steady.spectrum.eigenvalues import Spectrum, is_dense, joined

# Steps, in the units of a `Chart`, in which the parameter's whole interval has length 1.
FIRST_STEP, SHORTEST_STEP = 0.02, 1e-7
MOST_GROWTH = 1.5
# The largest angle by which the curve may turn in one step.
SHARPEST_TURN = 0.36
# Newton may move a guess by this share of the step. Further off lies another sheet.
REACH = 0.5
# It may move the start of a curve this far.
START_REACH = 5 * FIRST_STEP
# A step goes this far past where an eigenvalue is expected on the axis, but is never shorter than
# the second number on that account. So one that darts across the axis and back is still seen.
OVERSHOOT, SHORTEST_APPROACH = 1.4, 0.002
# An eigenvalue that ends within this many steps of the axis may have been across it and back.
ABRUPT = 0.1
# A step that lands on a bifurcation, within an eigenvalue's error, is changed by these factors in
# turn: first to stop short of it, and then to clear it.
EVASIONS = (0.8, 0.8, 2.5, 2.0, 2.0)
# A step that would end this share of itself short of a bound goes all the way.
STRETCH = 0.1
STEPS_PER_PRECONDITIONER = 10


class Advance(NamedTuple):
    """An accepted step: its end, the length to try next, and the bifurcations on the way."""

    node: Node
    next_step: float
    events: list[Event]


class ContinuationStepper:
    """Follows the curves of a `family`, each step on the coarsest grid that resolves it."""

    def __init__(self, family: Family) -> None:
        self.family = family
        self.chart: Chart | None = None  # in which the latest step was tried
        self.node: Node | None = None  # the origin of `chart`, once that is a node
        self._low_modes: LowModes | None = None
        self._uses, self._predictor = 0, Predictor()

    def start(self, chart: Chart, heading: Array, reach: float = START_REACH) -> Node | None:
        """The node at the origin of `chart`, facing along `heading`."""
        self.chart, self.node = chart, None
        low, high = self.family.bounds
        is_inside = low < chart.unpack(chart.origin)[1][-1] < high
        normal = heading if is_inside else chart.along_parameter(heading[-1])
        linearization = chart.correct(chart.origin, normal, reach)
        return None if linearization is None else self.examined(linearization, None, heading)

    def advance(self, node: Node, step: float) -> Advance | None:
        """The next node, about `step` ahead or nearer. None if no step succeeds."""
        chart, evasions = self._chart_at(node), list(EVASIONS)
        limit = self.family.step_limit(node)
        step = min(step, limit)
        self._precondition(chart, node)
        self._predictor.begin_at(node)
        while step >= SHORTEST_STEP:
            try:
                arc = self._arc(chart, node, step)
                is_on_bifurcation = arc.new.spectrum.marginal > node.spectrum.marginal
                if is_on_bifurcation and evasions and arc.new.value not in self.family.bounds:
                    step = min(evasions.pop(0) * step, limit, self.family.longest_step)
                    continue
                events = self._events(arc, step)
                self._predictor.add(arc.new)
                return Advance(arc.new, _next_step(self.family, arc, step), events)
            except StepTooLong:
                step /= 2
        return None

    def examined(
        self, linearization: CurveEquations, guess: Spectrum | None, heading: Array
    ) -> Node:
        """The node at a corrected point, with its tangent and its verified spectrum."""
        if self.family.is_steady:
            # A tangent would keep any translation in its heading, and a wave that shrinks would
            # then circle the uniform state instead of reaching it.
            size = linearization.chart.shape[1]
            heading = np.append(linearization.steady.project(heading[:size]), heading[size:])
        return linearization.chart.node(
            linearization, linearization.spectrum(guess, verify=True), heading
        )

    def solution(self, node: Node) -> Solution:
        """The result for a node from which the next step will be taken."""
        return self.family.solution(node, self._chart_at(node))

    def _chart_at(self, node: Node) -> Chart:
        if self.chart is None or node is not self.node:
            self.chart, self.node = self.family.chart_at(node, self.chart), node
        return self.chart

    def _precondition(self, chart: Chart, node: Node) -> None:
        """Give `chart` the low modes that speed up its linear solves. They serve several steps."""
        space, modes = chart.discretisation.space, self._low_modes
        # The preconditioner of a semilinear system knows only its stiff diagonal part.
        needs_help = chart.discretisation.is_semilinear or not is_dense(space)
        if not (self.family.is_steady and needs_help):
            return
        if self._uses % STEPS_PER_PRECONDITIONER == 0 or not (modes is None or modes.fits(space)):
            linearization = chart.discretisation.linearize(chart.state)
            self._low_modes, self._uses = LowModes.of(linearization, node.spectrum.values), 0
        chart.low_modes, self._uses = self._low_modes, self._uses + 1

    def _arc(self, chart: Chart, old: Node, step: float) -> Arc:
        """Predict and correct one step. Raises `StepTooLong` if the result cannot be trusted."""
        here, heading = chart.origin, chart.direction(old)
        low, high = self.family.bounds
        bound = (high if heading[-1] > 0 else low) / chart.scales[-1]
        guess, normal = self._predictor.ahead(chart, step), heading
        if abs(bound - here[-1]) < (1 + STRETCH) * step * abs(heading[-1]):
            guess = here + (bound - here[-1]) / heading[-1] * heading
            normal = chart.along_parameter(heading[-1])
        linearization = chart.correct(guess, normal, REACH * step)
        if linearization is not None and normal is not heading:  # exactly on the bound
            linearization = self.family.equations(
                chart, np.append(linearization.x[:-1], bound), normal, linearization.directions
            )
        if (
            linearization is None
            or not low <= linearization.scalars[-1] <= high
            or not norm(linearization.x - here)
        ):
            raise StepTooLong
        spectrum = self._guess(chart, heading) if self.family.is_steady else old.spectrum
        arc = Arc(chart, old, self.examined(linearization, spectrum, heading))
        directions = [*arc.tangents, arc.normal]
        is_smooth = all(_angle(directions[i - 1], directions[i]) <= SHARPEST_TURN for i in range(3))
        if not (is_smooth and arc.new.spectrum.converged):
            raise StepTooLong
        scale = max(old.spectrum.scale, arc.new.spectrum.scale)
        has_scale = len(old.spectrum.values) > 1 and not old.spectrum.marginal
        if has_scale and arc.new.spectrum.is_too_inexact(scale):
            raise StepTooLong  # an eigenvalue could have crossed anywhere
        is_abrupt = steps_to_axis(arc) < ABRUPT
        if is_abrupt and step > 2 * SHORTEST_APPROACH and normal is heading:
            raise StepTooLong
        return arc

    def _guess(self, chart: Chart, heading: Array) -> Spectrum:
        """A guess of the next eigenvectors, with the direction in which the state moves.

        In an ODE, the eigenvector of a coming fold may be uncoupled from all the known ones.
        """
        known, moving = self._predictor.spectrum(), heading[: chart.shape[1]]
        if not (chart.discretisation.may_be_uncoupled and norm(moving)):
            return known
        space = chart.discretisation.space
        return joined(
            [known, replace(known, vectors=moving[None] / norm(moving), space=space)], space
        )

    def _events(self, arc: Arc, step: float) -> list[Event]:
        low, high = self.family.bounds
        try:
            events = self.family.events(arc)
        except StepTooLong:
            if step >= 4 * SHORTEST_STEP:
                raise
            return unresolved_events(arc)
        if not all(low <= node.value <= high for _, node in events):
            raise StepTooLong  # the curve has left the interval and come back
        return events


def _next_step(family: Family, arc: Arc, step: float) -> float:
    by_turn = step * min(MOST_GROWTH, family.turn_per_step / max(_angle(*arc.tangents), 1e-9))
    to_axis = arc.length * steps_to_axis(arc)
    return min(family.longest_step, by_turn, max(SHORTEST_APPROACH, OVERSHOOT * to_axis))


def _angle(first: Array, second: Array) -> float:
    return math.acos(np.clip(first @ second, -1.0, 1.0))  # NaN stays NaN, and fails every test

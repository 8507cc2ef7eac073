"""The interface between the continuation driver and the kinds of curve that it follows.

There are three families: steady states, their bifurcations in two parameters, and periodic orbits.
Each states its equations (see `Problem`), names the events on a step, turns a node into a result,
and knows the natural ends of its curves.
"""

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import ClassVar, NamedTuple

import numpy as np

from phasegad.continuation.arc import Arc
from phasegad.continuation.branch import Entry
from phasegad.continuation.chart import Chart, Event, Node, Problem
from phasegad.core.arrays import Array, norm
from phasegad.core.tolerances import SAME_STATE
from phasegad.results.ending import Ending
from phasegad.results.saddle import Solution
from phasegad.systems.base import State

# Two points have the same parameters if these differ by less than this share of their spans.
SAME_VALUE = 1e-6


class End(NamedTuple):
    """Why a curve ends: as a word for code, and as the predicate of a sentence for people."""

    ending: Ending
    reason: str


EndTest = Callable[[Node, Sequence[Entry]], End | None]
"""Given a new node and all the entries before it, tells whether the curve ends there."""


class Family(Problem):
    """A kind of curve, with all that the stepper and the driver need to know of it."""

    longest_step: ClassVar[float] = 0.05
    turn_per_step: ClassVar[float] = 0.12
    """The angle by which the curve should turn in one step."""
    final_kinds: ClassVar[tuple[str, ...]] = ()
    """The kinds of event at which a curve ends."""

    @abstractmethod
    def events(self, arc: Arc) -> list[Event]:
        """The bifurcations on `arc`, in order. Raises `StepTooLong` if they cannot be told."""

    @abstractmethod
    def solution(self, node: Node, chart: Chart | None = None) -> Solution:
        """The node as a result on the full grid. The `chart` at the node may save some work."""

    @abstractmethod
    def end_test(self, node: Node, entries: Sequence[Entry]) -> EndTest:
        """A new test for the natural end of the curve that goes on from `node`, the last entry."""

    def step_limit(self, node: Node) -> float:
        """A further bound on the length of the step from `node`."""
        return math.inf

    def dead_end(self, chart: Chart | None) -> str:
        """The reason to give when no step in `chart` succeeds."""
        return "no step from there converged"

    def where(self, value: float) -> str:
        return f"{self.names[-1]} = {value:.8g}"

    def values(self, solution: Solution) -> Array:
        """The values that the varying parameters have at `solution`."""
        return np.array([solution.system.parameters[name] for name in self.names])

    def state_of(self, solution: Solution) -> State:
        full = self.at(self.full, self.values(solution))
        return State(full, full.vector_of(solution.state))

    def state_chart(self, solution: Solution) -> Chart:
        """A chart of the state and the parameters of `solution`, with no further unknowns."""
        full, x, _ = self.state_of(solution)
        return self.chart(full, x[None], self.values(solution))

    def chord(self, chart: Chart, first: Solution, last: Solution) -> Array:
        """The unit vector from `first` to `last`, in their states and parameters alone."""
        one, other = self.state_of(first), self.state_of(last)
        chord = np.zeros_like(chart.origin)
        chord[: chart.shape[1]] = chart.discretisation.resample(other.x - one.x, one.discretisation)
        chord[-len(self.names) :] = self.values(last) - self.values(first)
        return chord / chart.scales / norm(chord / chart.scales)

    def heading(self, chart: Chart, entries: Sequence[Entry], stop: float) -> Array:
        """The way on from the last entry: away from the one before it, or else towards `stop`."""
        last = entries[-1].saddle
        if len(entries) == 1:
            return chart.along_parameter(stop - self.values(last)[-1])
        return self.chord(chart, entries[-2].saddle, last)

    def is_same(self, first: Solution, second: Solution, by_symmetry: bool) -> bool:
        """Whether two solutions are one point of a curve, or `by_symmetry` images of one."""
        if np.max(abs(self.values(first) - self.values(second)) / self.spans) > SAME_VALUE:
            return False
        state, other = self.state_of(first), self.state_of(second)
        state = state.coarsened(state.discretisation, 0)
        if by_symmetry:
            return state.is_image_of(other, SAME_STATE)
        return state.distance(other) < SAME_STATE

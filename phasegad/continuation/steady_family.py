"""Curves of steady states, b(x, p) = 0, in the frame that moves with a travelling pattern.

The corrector solves with the bordered Jacobian [Db, ∂b/∂p; nᵀ], where n is the normal of its plane.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from phasegad.continuation.arc import Arc
from phasegad.continuation.branch import Entry
from phasegad.continuation.chart import Chart, CurveEquations, Event, Node
from phasegad.continuation.events import steady_events
from phasegad.continuation.family import EndTest, Family
from phasegad.continuation.poles import PoleTest
from phasegad.core.arrays import Array, norm
from phasegad.core.tolerances import STATE_ACCURACY
from phasegad.results.saddle import Saddle
from phasegad.steady.moving_frame import at_steady_state
from phasegad.steady.refinement import Steady, is_solved, solved, with_state_error
from phasegad.steady.spectrum.certificate import certified
from phasegad.steady.spectrum.eigenvalues import Spectrum, carried, rightmost
from phasegad.steady.verdict import steady_saddle, unsteady_saddle
from phasegad.systems.base import Discretisation
from phasegad.systems.coarsening import discretisation_for

# While one point is corrected, ∂b/∂p serves within this distance of where it was found.
SAME_SENSITIVITY = 2e-3


class SteadyFamily(Family):
    """Branches of steady states in one parameter."""

    def equations(self, chart: Chart, y: Array, normal: Array, directions: Array) -> CurveEquations:
        return Bordered(chart, y, normal, directions)

    def events(self, arc: Arc) -> list[Event]:
        return steady_events(arc)

    def end_test(self, node: Node, entries: Sequence[Entry]) -> EndTest:
        return PoleTest(self, entries[0].saddle)

    def solution(self, node: Node, chart: Chart | None = None) -> Saddle:
        """The node on the full grid, where its residual and its eigenvalues are checked again."""
        full, tolerance = self.at(self.full, node.scalars), self.tolerance
        settings = {"tolerance": tolerance}
        steady = Steady(node.discretisation, node.vectors[0], self.full_spectrum(node))
        for accuracy in (STATE_ACCURACY, 0):
            is_whole = steady.discretisation.space.dimension == full.space.dimension
            discretisation = (
                steady.discretisation
                if is_whole
                else discretisation_for(full, steady.point, accuracy)
            )
            if (checked := _checked_on(discretisation, steady, tolerance)) is None:
                status = "The point did not hold on the full grid."
                return unsteady_saddle(full, node.point.on(full).x, settings, status)
            steady = checked
            if discretisation.space.dimension == full.space.dimension:
                break
        return steady_saddle(
            full, steady, settings, spans=dict(zip(self.names, self.spans, strict=True))
        )

    def full_spectrum(self, node: Node) -> Spectrum:
        """The spectrum of the state, with any eigenvalues that the node's own leaves out."""
        return node.spectrum


class Bordered(CurveEquations):
    """The drift and the arclength condition at one point."""

    @property
    def drift(self) -> Array:
        return np.append(self.steady.drift / self._terms, 0.0)

    @property
    def relative_residual(self) -> float:
        return self.steady.relative_residual

    def jvp(self, step: Array) -> Array:
        change = self.steady.jvp(step[:-1] * self.chart.state_scale) + self._sensitivity * step[-1]
        return np.concatenate([change / self._terms, [-self.normal.dot(step)]])

    def precondition(self, residual: Array) -> Array:
        step = self.steady.precondition(residual[:-1] * self._terms) / self.chart.state_scale
        return np.concatenate([step, residual[-1:]])

    def spectrum(self, guess: Spectrum | None, verify: bool) -> Spectrum:
        spectrum = rightmost(self.steady, guess)
        if not verify:
            return spectrum
        steady = Steady(self.discretisation, self.steady.x, certified(self.steady, spectrum))
        return with_state_error(steady, self.steady).spectrum

    @cached_property
    def _terms(self) -> Array | float:
        return self.chart.state_scale * self.steady.rates

    @cached_property
    def _sensitivity(self) -> Array:
        chart = self.chart
        if chart.sensitivity is None or norm(self.x - chart.sensitivity[0]) > SAME_SENSITIVITY:
            chart.sensitivity = self.x, self.sensitivity(-1)
        return chart.sensitivity[1]


def _checked_on(
    discretisation: Discretisation, steady: Steady, tolerance: float | None
) -> Steady | None:
    """The steady state on a finer grid, solved again only if it does not hold there as it is."""
    x, known = steady.point.on(discretisation).x, steady.spectrum
    linearization = at_steady_state(discretisation, x)
    if not is_solved(linearization, tolerance):
        if (better := solved(discretisation, x, tolerance, to_rounding=False)) is None:
            return None
        linearization = better
    return Steady(
        discretisation, linearization.x, carried(linearization, known).no_surer_than(known)
    )

"""Curves of steady states b(x, p) = 0."""

from functools import cached_property

import numpy as np

from phasegad.continuation.arc import Arc
from phasegad.continuation.chart import Chart, CurveEquations, Event, Family
from phasegad.continuation.events import steady_events
from phasegad.core.arrays import Array, norm
from phasegad.steady.refinement import Steady, with_state_error
from phasegad.steady.spectrum.certificate import certified
from phasegad.steady.spectrum.eigenvalues import Spectrum, rightmost

# While one point is corrected, ∂b/∂p serves within this distance of where it was found.
SAME_SLOPE = 2e-3


class SteadyFamily(Family):
    def equations(self, chart: Chart, y: Array, normal: Array, directions: Array) -> "Bordered":
        return Bordered(chart, y, normal, directions)

    def events(self, arc: Arc) -> list[Event]:
        return steady_events(arc)


class Bordered(CurveEquations):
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
        if chart.sensitivity is None or norm(self.x - chart.sensitivity[0]) > SAME_SLOPE:
            chart.sensitivity = self.x, self.sensitivity(-1)
        return chart.sensitivity[1]

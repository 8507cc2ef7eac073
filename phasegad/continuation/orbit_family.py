"""Curves of periodic orbits, by multiple shooting.

The unknowns are the starts of the shooting segments, the logarithm of the period, the distances
that the pattern travels, and the parameter. Floquet exponents take the place of eigenvalues, so
events are detected as on a steady branch. A curve ends where its orbits shrink to a Hopf point, or
where their period grows without bound as they near a steady state.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from phasegad.continuation.arc import Arc
from phasegad.continuation.branch import Entry
from phasegad.continuation.chart import Chart, CurveEquations, Event, Node
from phasegad.continuation.events import steady_events
from phasegad.continuation.family import End, EndTest, Family
from phasegad.core.arrays import Array, norm, row_norms
from phasegad.core.errors import InputError
from phasegad.core.tolerances import NEGLIGIBLE_MOTION, SAME_STATE
from phasegad.linalg.differences import derivative
from phasegad.orbits.closing import orbit_of
from phasegad.orbits.floquet import floquet
from phasegad.orbits.recurrence import orbit_guess_of
from phasegad.orbits.shooting import TOO_STIFF, OrbitGuess, Scheme, Shooting, quality_for
from phasegad.results.ending import Ending
from phasegad.results.orbit import Orbit
from phasegad.results.saddle import Solution
from phasegad.steady.moving_frame import moving_frame
from phasegad.steady.spectrum.eigenvalues import Spectrum
from phasegad.systems.base import Discretisation, State

# The parameter is differenced by this share of its span.
PARAMETER_STEP = 1e-6
# The gaps count as closed at this share of the accuracy; Newton sees that as this residual.
GAP_SHARE, CLOSED = 0.03, 1e-12
# Two bifurcations may be one if their periods, and their parameters in spans, agree this well.
SAME_PLACE = 1e-4
# A multiplier whose angle is this near to π is real.
REAL_ANGLE = 1e-3
# An orbit of a smaller amplitude, in state scales, has shrunk to a Hopf point.
LAST_AMPLITUDE = 0.01
# A step is at most this share of the amplitude, so that none passes through a Hopf point.
AMPLITUDE_SHARE = 0.75
# A period grows without bound once it is this many times the least, and it moves the parameter by
# under this share of its span as it grows by a factor e.
LONG_PERIOD, STALLED = 2.0, 2e-3
# Over the last growth by this factor, the slowest speed must also have fallen with this power of
# the period, as it does near a steady state and not in a canard.
LAST_GROWTH, SLOWING = 1.2, 1.5


@dataclass(frozen=True)
class OrbitFamily(Family):
    """Branches of orbits, which may travel along the translations `directions`."""

    directions: Array
    is_side_branch: bool = False
    """Whether the curve begins at a bifurcation, where the drift may show no scale at all."""

    is_steady = False
    longest_step, turn_per_step = 0.15, 0.22

    def equations(
        self, chart: Chart, y: Array, normal: Array, directions: Array
    ) -> "BorderedShooting":
        if _is_too_stiff(chart):
            raise InputError(TOO_STIFF)
        return BorderedShooting(chart, y, normal, directions)

    def chart(self, source: Discretisation, vectors: Array, scalars: Array) -> "OrbitChart":
        guess = OrbitGuess(source, vectors, scalars[:-1])
        full = self.aside(scalars) if self.is_side_branch else self.at(self.full, scalars)
        guess = guess.coarsened(full, self.accuracy)
        guess = guess._replace(discretisation=self.at(guess.discretisation, scalars))
        return OrbitChart(self, guess, Scheme.of(guess, self.directions, self.accuracy), scalars)

    def chart_at(self, node: Node, previous: Chart | None = None) -> "OrbitChart":
        chart = self.chart(node.discretisation, node.vectors, node.scalars)
        if isinstance(previous, OrbitChart) and (carried := previous.scheme.carried) is not None:
            chart.scheme.carried = chart.discretisation.resample(carried, previous.discretisation)
        return chart

    @property
    def accuracy(self) -> float:
        return quality_for(self.full).accuracy

    def events(self, arc: Arc) -> list[Event]:
        return [(_name_of(kind, node, arc), node) for kind, node in steady_events(arc)]

    def solution(self, node: Node, chart: Chart | None = None) -> Orbit:
        guess = OrbitGuess(node.discretisation, node.vectors, node.scalars[:-1])
        if isinstance(chart, OrbitChart) and chart.starts is node.vectors:
            scheme = chart.scheme
        else:
            scheme = Scheme.of(guess, self.directions, self.accuracy)
        return orbit_of(self.at(self.full, node.scalars), Shooting(guess, scheme), node.spectrum)

    def end_test(self, node: Node, entries: Sequence[Entry]) -> EndTest:
        def end_at(node: Node, entries: Sequence[Entry]) -> End | None:
            orbits = [each.saddle for each in entries if each.branch == entries[-1].branch]
            where = self.where(node.value)
            if _amplitude(node) < LAST_AMPLITUDE:
                return End(Ending.COMPLETE, f"shrank to a Hopf point near {where}")
            if self._period_diverges(node, orbits):
                reason = f"ended near {where}, where its period grows without bound"
                return End(Ending.COMPLETE, reason)
            return None

        return end_at

    def step_limit(self, node: Node) -> float:
        return AMPLITUDE_SHARE * max(_amplitude(node), LAST_AMPLITUDE)

    def dead_end(self, chart: Chart | None) -> str:
        return TOO_STIFF if _is_too_stiff(chart) else "no orbit was found beyond it"

    def is_same(self, first: Solution, second: Solution, by_symmetry: bool) -> bool:
        """Whether two orbits are one in any phase. The first may go round the second twice."""
        if not (isinstance(first, Orbit) and isinstance(second, Orbit)):
            return False
        is_apart = abs(self.values(first) - self.values(second))[-1] > SAME_PLACE * self.spans[-1]
        turns = first.period / second.period
        if is_apart or min(abs(turns - 1), abs(turns / 2 - 1)) > SAME_PLACE:
            return False
        state = self.state_of(first)
        rows = np.array([state.discretisation.vector_of(each) for each in second.states])
        spacing = row_norms(np.diff(rows, axis=0)).max()
        scale = state.linearize().state_scale
        if by_symmetry:
            return passes_near(second, state, SAME_STATE + spacing / scale)
        return bool(row_norms(rows - state.x).min() < SAME_STATE * scale + spacing)

    def _period_diverges(self, node: Node, orbits: list[Orbit]) -> bool:
        """Whether the parameter has stalled, while the orbits slow down at a steady state."""
        periods = np.array([each.period for each in orbits])
        discretisation, period = node.discretisation, math.exp(node.scalars[0])
        period_growth = node.tangent[node.vectors.size]
        is_stalled = abs(node.tangent[-1] / self.spans[-1]) < STALLED * period_growth
        if not (is_stalled and period > LONG_PERIOD * periods.min()):
            return False
        position = np.flatnonzero(LAST_GROWTH * periods < period)[-1]
        earlier = orbits[position]
        rows = discretisation.resample(orbit_guess_of(self.full, earlier).starts, self.full)
        before = _slowest_speed(self.at(discretisation, self.values(earlier)), rows)
        now = _slowest_speed(discretisation, node.vectors)
        is_at_rest = now * period < NEGLIGIBLE_MOTION * node.point.linearize().state_scale
        return bool(is_at_rest or now < before * (periods[position] / period) ** SLOWING)


class OrbitChart(Chart):
    """A chart with the time steps and the units in which its orbits are shot."""

    problem: OrbitFamily

    def __init__(
        self, family: OrbitFamily, orbit_guess: OrbitGuess, scheme: Scheme, scalars: Array
    ) -> None:
        super().__init__(family, orbit_guess.discretisation, orbit_guess.starts, scalars)
        self.starts, self.scheme = orbit_guess.starts, scheme
        self.scales = np.append(scheme.scales(orbit_guess), family.spans)
        self.origin = np.append(orbit_guess.starts, scalars) / self.scales


class BorderedShooting(CurveEquations):
    """The gaps between the segments, and the phase and arclength conditions."""

    chart: OrbitChart

    @property
    def drift(self) -> Array:
        return np.append(self._shooting.drift, 0.0)

    @property
    def relative_residual(self) -> float:
        allowed = max(GAP_SHARE * self.chart.problem.accuracy, CLOSED)
        return self._shooting.relative_residual * CLOSED / allowed

    def jvp(self, step: Array) -> Array:
        change = self._shooting.jvp(step[:-1]) + self._sensitivity * step[-1]
        return np.append(change, -self.normal @ step)

    def precondition(self, residual: Array) -> Array:
        self._shooting.further_conditions = (-self.normal,)
        return self._shooting.two_level(self.jvp, residual)

    def spectrum(self, guess: Spectrum | None, verify: bool) -> Spectrum:
        return floquet(
            self._shooting.segments,
            self.chart.scheme.directions,
            self.chart.problem.accuracy,
            guess,
        )

    @cached_property
    def _shooting(self) -> Shooting:
        return self._shooting_on(self.discretisation)

    @cached_property
    def _sensitivity(self) -> Array:
        """The derivative of the gaps by the parameter, times its span."""
        family, value = self.chart.problem, self.scalars[-1:]

        def gaps(change: float) -> Array:
            moved = family.at(self.discretisation, value + change * family.spans[-1])
            return self._shooting_on(moved).drift

        inwards = math.copysign(PARAMETER_STEP, np.mean(family.bounds) - value[0])
        return derivative(gaps, inwards, forward_from=self._shooting.drift)

    def _shooting_on(self, discretisation: Discretisation) -> Shooting:
        guess = OrbitGuess(discretisation, self.vectors, self.scalars[:-1])
        return Shooting(guess, self.chart.scheme)


def passes_near(orbit: Orbit, state: State, distance: float) -> bool:
    """Whether a stored state of `orbit` is an image of `state`, within `distance` state scales."""
    full = state.discretisation
    return any(
        state.is_image_of(State(full, full.vector_of(each)), distance) for each in orbit.states
    )


def _amplitude(node: Node) -> float:
    return OrbitGuess(node.discretisation, node.vectors, node.scalars).amplitude


def _slowest_speed(discretisation: Discretisation, rows: Array) -> float:
    return min(norm(moving_frame(discretisation, x).drift) for x in rows)


def _is_too_stiff(chart: Chart | None) -> bool:
    return isinstance(chart, OrbitChart) and chart.scheme.is_too_stiff


def _name_of(kind: str, node: Node, arc: Arc) -> str:
    """The name, for orbits, of the event that would be of this `kind` on a steady branch."""
    if kind == "branch" and arc.is_vertical:  # in a canard, the turn is lost in rounding
        return "fold"
    if kind != "hopf":
        return kind
    values = node.spectrum.values
    angle = abs(values[abs(values.real).argmin()].imag) * math.exp(node.scalars[0])
    return "period-doubling" if abs(angle - np.pi) < REAL_ANGLE else "torus"

"""Curves of periodic orbits. Their Floquet exponents go through the same ledger as eigenvalues."""

import math
from collections import deque
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from phasegad.continuation.arc import Arc
from phasegad.continuation.chart import Chart, CurveEquations, Event, Family, Node
from phasegad.continuation.events import steady_events
from phasegad.core.arrays import Array
from phasegad.core.errors import InputError
from phasegad.orbits.closing import orbit_of
from phasegad.orbits.floquet import floquet
from phasegad.orbits.shooting import TOO_STIFF, OrbitGuess, Scheme, Shooting, quality_for
from phasegad.results.orbit import Orbit
from phasegad.steady.spectrum.eigenvalues import Spectrum
from phasegad.systems.base import Discretisation

# The parameter is differenced by this share of its span.
PARAMETER_STEP = 1e-6
# The gaps count as closed at this share of the accuracy; Newton takes that for this misfit.
GAP_SHARE, CLOSED = 0.03, 1e-12
# A multiplier whose angle is this near to π is real.
REAL_ANGLE = 1e-3


@dataclass(frozen=True)
class OrbitFamily(Family):
    """A node's vectors are the starts of the legs. Translations are along `directions`."""

    directions: Array
    charts: "deque[OrbitChart]" = field(default_factory=lambda: deque(maxlen=1))
    """The latest, from which the next takes its guesses."""

    is_steady = False
    longest_step, turn_per_step = 0.15, 0.22

    def equations(
        self, chart: Chart, y: Array, normal: Array, directions: Array
    ) -> "BorderedShooting":
        if self._is_too_stiff:
            raise InputError(TOO_STIFF)
        return BorderedShooting(chart, y, normal, directions)

    def chart(self, source: Discretisation, vectors: Array, scalars: Array) -> "OrbitChart":
        orbit_guess = OrbitGuess(source, vectors, scalars[:-1])
        orbit_guess = orbit_guess.coarsened(self.at(self.full, scalars), self.accuracy)
        scheme = Scheme.of(orbit_guess, self.directions, self.accuracy)
        for last in self.charts:
            if last.scheme.carried is not None:
                scheme.carried = orbit_guess.discretisation.resample(
                    last.scheme.carried, last.discretisation
                )
        self.charts.append(OrbitChart(self, orbit_guess, scheme, scalars))
        return self.charts[0]

    @property
    def accuracy(self) -> float:
        return quality_for(self.full).accuracy

    @property
    def dead_end(self) -> str:
        return TOO_STIFF if self._is_too_stiff else "no orbit was found beyond it"

    @property
    def _is_too_stiff(self) -> bool:
        return self.charts[0].scheme.is_too_stiff

    def events(self, arc: Arc) -> list[Event]:
        return [(_name_of(kind, node, arc), node) for kind, node in steady_events(arc)]

    def orbit(self, node: Node) -> Orbit:
        orbit_guess, last = (
            OrbitGuess(node.discretisation, node.vectors, node.scalars[:-1]),
            self.charts[0],
        )
        is_charted = last.starts is node.vectors
        scheme = (
            last.scheme if is_charted else Scheme.of(orbit_guess, self.directions, self.accuracy)
        )
        return orbit_of(
            self.at(self.full, node.scalars), Shooting(orbit_guess, scheme), node.spectrum
        )


class OrbitChart(Chart):
    family: OrbitFamily

    def __init__(
        self, family: OrbitFamily, orbit_guess: OrbitGuess, scheme: Scheme, scalars: Array
    ) -> None:
        super().__init__(family, orbit_guess.discretisation, orbit_guess.starts, scalars)
        self.starts, self.scheme = orbit_guess.starts, scheme
        self.scales = np.append(scheme.scales(orbit_guess), family.spans)
        self.origin = np.append(orbit_guess.starts, scalars) / self.scales


class BorderedShooting(CurveEquations):
    chart: OrbitChart

    @property
    def drift(self) -> Array:
        return np.append(self._shooting.drift, 0.0)

    @property
    def relative_residual(self) -> float:
        return (
            self._shooting.relative_residual
            * CLOSED
            / max(GAP_SHARE * self.chart.family.accuracy, CLOSED)
        )

    def jvp(self, step: Array) -> Array:
        change = self._shooting.jvp(step[:-1]) + self._sensitivity * step[-1]
        return np.append(change, -self.normal @ step)

    def precondition(self, residual: Array) -> Array:
        self._shooting.further_conditions = (-self.normal,)
        return self._shooting.two_level(self.jvp, residual)

    def spectrum(self, guess: Spectrum | None, verify: bool) -> Spectrum:
        return floquet(
            self._shooting.segments, self.chart.scheme.directions, self.chart.family.accuracy, guess
        )

    @cached_property
    def _shooting(self) -> Shooting:
        return Shooting(
            OrbitGuess(self.discretisation, self.vectors, self.scalars[:-1]), self.chart.scheme
        )

    @cached_property
    def _sensitivity(self) -> Array:
        family = self.chart.family
        step = math.copysign(PARAMETER_STEP, np.mean(family.bounds) - self.scalars[-1])
        moved = family.at(self.discretisation, self.scalars[-1:] + step * family.spans[-1])
        other = Shooting(
            self._shooting.orbit_guess._replace(discretisation=moved), self.chart.scheme
        )
        return (other.drift - self._shooting.drift) / step


def _name_of(kind: str, node: Node, arc: Arc) -> str:
    if kind == "branch" and arc.is_level:  # in a canard, the turn is lost in rounding
        return "fold"
    if kind != "hopf":
        return kind
    values = node.spectrum.values
    angle = abs(values[abs(values.real).argmin()].imag) * math.exp(node.scalars[0])
    return "period-doubling" if abs(angle - np.pi) < REAL_ANGLE else "torus"

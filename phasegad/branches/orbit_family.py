"""Curves of periodic orbits. Their Floquet exponents go through the same ledger as eigenvalues."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from phasegad.branches.arc import Arc
from phasegad.branches.chart import Chart, Equations, Event, Family, Node
from phasegad.branches.ledger import steady_events
from phasegad.core.arrays import Array
from phasegad.dynamics.floquet import floquet
from phasegad.dynamics.shooting import Loop, Scheme, Shooting, quality_for
from phasegad.search.closing import orbit_of
from phasegad.steady.orbit import Orbit
from phasegad.steady.spectrum import Spectrum
from phasegad.systems.base import System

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

    is_steady = False
    longest_step, turn_per_step = 0.15, 0.22

    def equations(
        self, chart: Chart, y: Array, normal: Array, directions: Array
    ) -> "BorderedShooting":
        return BorderedShooting(chart, y, normal, directions)

    def chart(self, source: System, vectors: Array, scalars: Array) -> "OrbitChart":
        system = self.at(self.system, scalars)
        accuracy = quality_for(self.system).accuracy
        loop = Loop(source, vectors, scalars[:-1]).adapted(system, accuracy)
        return OrbitChart(self, loop, Scheme.of(loop, self.directions, accuracy), scalars)

    def events(self, arc: Arc) -> list[Event]:
        return [(_name_of(kind, node), node) for kind, node in steady_events(arc)]

    def orbit(self, node: Node) -> Orbit:
        loop, accuracy = (
            Loop(node.system, node.vectors, node.scalars[:-1]),
            quality_for(self.system).accuracy,
        )
        at = Shooting(loop, Scheme.of(loop, self.directions, accuracy))
        return orbit_of(self.at(self.system, node.scalars), at, node.spectrum)


class OrbitChart(Chart):
    def __init__(self, family: Family, loop: Loop, scheme: Scheme, scalars: Array) -> None:
        super().__init__(family, loop.system, loop.starts, scalars)
        self.scheme, self.scales = scheme, np.append(scheme.scales(loop), family.spans)
        self.origin = np.append(loop.starts, scalars) / self.scales


class BorderedShooting(Equations):
    chart: OrbitChart

    @property
    def drift(self) -> Array:
        return np.append(self._shooting.drift, 0.0)

    @property
    def misfit(self) -> float:
        return self._shooting.misfit * CLOSED / max(GAP_SHARE * self._accuracy, CLOSED)

    def jvp(self, step: Array) -> Array:
        change = self._shooting.jvp(step[:-1]) + self._sensitivity * step[-1]
        return np.append(change, -self.normal @ step)

    def precondition(self, residual: Array) -> Array:
        self._shooting.further_conditions = (-self.normal,)
        return self._shooting.two_level(self.jvp, residual)

    def spectrum(self, guess: Spectrum | None, verify: bool) -> Spectrum:
        return floquet(self._shooting.legs, self.chart.scheme.directions, self._accuracy, guess)

    @property
    def _accuracy(self) -> float:
        return quality_for(self.chart.family.system).accuracy

    @cached_property
    def _shooting(self) -> Shooting:
        return Shooting(Loop(self.system, self.vectors, self.scalars[:-1]), self.chart.scheme)

    @cached_property
    def _sensitivity(self) -> Array:
        family = self.chart.family
        step = math.copysign(PARAMETER_STEP, np.mean(family.bounds) - self.scalars[-1])
        moved = family.at(self.system, self.scalars[-1:] + step * family.spans[-1])
        other = Shooting(self._shooting.loop._replace(system=moved), self.chart.scheme)
        return (other.drift - self._shooting.drift) / step


def _name_of(kind: str, node: Node) -> str:
    if kind != "hopf":
        return kind
    values = node.spectrum.values
    angle = abs(values[abs(values.real).argmin()].imag) * math.exp(node.scalars[0])
    return "period-doubling" if abs(angle - np.pi) < REAL_ANGLE else "torus"

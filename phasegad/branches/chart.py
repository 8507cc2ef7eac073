"""Pseudo-arclength steps along a curve of steady states b(x, p) = 0."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from phasegad.core.arrays import Array, norm
from phasegad.core.errors import InputError
from phasegad.linalg.gmres import gmres
from phasegad.linalg.newton import newton
from phasegad.steady.comoving import comoving
from phasegad.steady.spectrum import Spectrum, rightmost
from phasegad.systems.base import System


@dataclass(frozen=True)
class Point:
    """A steady state `x` of `system` on the curve, with the curve's direction (dx, dp) there."""

    system: System
    x: Array
    value: float
    spectrum: Spectrum
    tangent: Array


class Chart:
    """Coordinates y = (x / extent, p / span) near one point, in which a unit step is a long one.

    `system` fixes the grid. The parameter may take values between the two `bounds`.
    """

    def __init__(
        self,
        system: System,
        x: Array,
        parameter: str,
        bounds: tuple[float, float],
    ) -> None:
        self.system, self.parameter, self.bounds = system, parameter, bounds
        self.extent = system.linearize(x).extent
        self.span = bounds[1] - bounds[0]
        self.scales = np.append(np.broadcast_to(self.extent, x.shape), self.span)

    def adopt(self, both: Array, source: System) -> Array:
        """The coordinates of an (x, p) or a (dx, dp) of `source`."""
        return np.append(self.system.space.adopt(both[:-1], source.space), both[-1]) / self.scales

    def locate(self, point: Point) -> Array:
        return self.adopt(np.append(point.x, point.value), point.system)

    def direction(self, point: Point) -> Array:
        """The unit tangent at `point`."""
        tangent = self.adopt(point.tangent, point.system)
        return tangent / norm(tangent)

    def value(self, y: Array) -> float:
        """The parameter at `y`, with a bound given exactly."""
        value = float(y[-1] * self.span)
        nearest = min(self.bounds, key=lambda bound: abs(bound - value))
        return nearest if abs(nearest - value) <= 1e-14 * max(self.span, abs(value)) else value

    def system_at(self, value: float) -> System:
        return self.system.with_parameters(**{self.parameter: value})

    def correct(self, guess: Array, normal: Array, reach: float) -> "Bordered | None":
        """The point of the curve in the plane through `guess` across `normal`, within `reach`."""
        try:
            directions = self.system_at(self.value(guess)).symmetry.neutral(
                guess[:-1] * self.extent
            )

            def linearize(y: Array) -> Bordered:
                return Bordered(self, y, normal, directions)

            return newton(linearize, linearize(guess), 1e-13, 1e-11, reach)
        except InputError:  # the parameter has left the range in which the system exists
            return None

    def point(self, at: "Bordered", guess: Spectrum | None, heading: Array | None = None) -> Point:
        """The full description of a corrected point. Its tangent is found if `heading` is given."""
        spectrum = rightmost(at.steady, guess)
        tangent = np.zeros_like(at.x) if heading is None else at.tangent(heading) * self.scales
        return Point(at.system, at.steady.x, self.value(at.x), spectrum, tangent)


class Bordered:
    """The equations b = 0 at the point `x` of a chart, and that steps stay across `normal`."""

    extent = 1.0

    def __init__(self, chart: Chart, y: Array, normal: Array, directions: Array) -> None:
        self.chart, self.x, self.normal, self.directions = chart, y, normal, directions
        self.system = chart.system_at(chart.value(y))
        self.steady = comoving(self.system, y[:-1] * chart.extent, directions)
        # Dividing b by this makes both parts of the equations of order one.
        self.unit = chart.extent * self.steady.rate

    @property
    def drift(self) -> Array:
        return np.append(self.steady.drift / self.unit, 0.0)

    @property
    def misfit(self) -> float:
        return self.steady.misfit

    @cached_property
    def sensitivity(self) -> Array:
        """∂b/∂p, by a difference towards the middle of the interval, where the system exists."""
        chart, value = self.chart, self.chart.value(self.x)
        h = np.copysign(1e-7 * max(chart.span, abs(value)), sum(chart.bounds) / 2 - value)
        change = chart.system_at(value + h).linearize(self.steady.x).drift - self.steady.base.drift
        return self.steady.project(change) * (chart.span / h)

    def jvp(self, step: Array) -> Array:
        change = self.steady.jvp(step[:-1] * self.chart.extent) + self.sensitivity * step[-1]
        return np.append(change / self.unit, -self.normal @ step)

    def precondition(self, residual: Array) -> Array:
        step = self.steady.precondition(residual[:-1] * self.unit) / self.chart.extent
        return np.append(step, residual[-1])

    def tangent(self, heading: Array) -> Array:
        """The unit tangent of the curve on the side of `heading`."""
        self.normal = heading
        tangent = gmres(self.jvp, self.precondition, np.append(0 * heading[:-1], -1.0), 1e-8)
        return tangent / norm(tangent)

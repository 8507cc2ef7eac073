"""Pseudo-arclength coordinates near one point of a curve, and the corrector in them.

A curve is the set of roots of F(y) = 0, where y has one component more than F: a parameter. From a
guess y₀, Newton's method solves

    F(y) = 0,    ⟨n, y − y₀⟩ = 0,

with n near the tangent. This bordered system stays regular at a fold. See Keller, "Numerical
solution of bifurcation and nonlinear eigenvalue problems" (1977). A `Problem` says what F is.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from phasegad.core.arrays import Array, norm
from phasegad.core.errors import InputError
from phasegad.core.run import check_time
from phasegad.core.tolerances import CURVE_ACCURACY, STEADY
from phasegad.linalg.differences import derivative
from phasegad.linalg.gmres import gmres
from phasegad.linalg.newton import newton
from phasegad.steady.low_modes import LowModes
from phasegad.steady.moving_frame import moving_frame
from phasegad.steady.refinement import target_residual
from phasegad.steady.spectrum.eigenvalues import Spectrum
from phasegad.systems.base import Discretisation, State
from phasegad.systems.linearization import rounding_residual
from phasegad.systems.space import Space

# At a bifurcation the drift may show no scale at all, so it is measured this share of a span aside.
ASIDE = 0.01
# Unknowns other than the state and the parameters count this little towards the arclength.
AUXILIARY_WEIGHT = 0.03
TANGENT_ACCURACY = 1e-7
# A parameter is differenced by this share of its value: at most of its span, and at least of a
# small share of that; but never by so little that its own rounding shows.
PARAMETER_STEP, SMALLEST_SHARE, ROUNDING_STEP = 1e-5, 0.1, 1e-9


@dataclass(frozen=True)
class Node:
    """A solution on a `discretisation`. The state is `vectors[0]`; the parameters end `scalars`.

    `tangent` holds the rates of change of both, flat.
    """

    discretisation: Discretisation
    vectors: Array
    scalars: Array
    spectrum: Spectrum
    tangent: Array

    @property
    def point(self) -> State:
        return State(self.discretisation, self.vectors[0])

    @property
    def value(self) -> float:
        """The parameter that is being stepped."""
        return float(self.scalars[-1])


Event = tuple[str, Node]


@dataclass(frozen=True)
class Problem(ABC):
    """The equations of a curve in the parameters `names`, the last of which stays within `bounds`.

    `full` is the system on the user's grid.
    `spans` are the changes of the parameters that count as a long step.
    """

    full: Discretisation
    names: tuple[str, ...]
    spans: tuple[float, ...]
    bounds: tuple[float, float]
    tolerance: float | None

    is_steady: ClassVar[bool] = True

    @abstractmethod
    def equations(
        self, chart: "Chart", y: Array, normal: Array, directions: Array
    ) -> "CurveEquations":
        """The equations at `y`, in the frame that moves along `directions`."""

    def resample(self, vectors: Array, space: Space, source: Space) -> Array:
        """The unknown vectors of `source` in another `space`."""
        return space.resample(vectors, source)

    def at(self, discretisation: Discretisation, scalars: Array) -> Discretisation:
        """The same discretisation, at the parameters with which `scalars` end."""
        values = scalars[-len(self.names) :].tolist()
        return discretisation.with_parameters(**dict(zip(self.names, values, strict=True)))

    def spans_at(self, scalars: Array) -> tuple[float, ...]:
        return self.spans

    def discretisation_at(self, source: Discretisation, x: Array, scalars: Array) -> Discretisation:
        """The grid and the scales for the state `x` of `source`."""
        return self.aside(scalars).coarsened_for(State(source, x), CURVE_ACCURACY)

    def aside(self, scalars: Array) -> Discretisation:
        """The full discretisation with the parameter moved a little, for measuring scales."""
        moved = scalars.copy()
        moved[-1] += math.copysign(ASIDE * self.spans[-1], np.mean(self.bounds) - scalars[-1])
        return self.at(self.full, moved)

    def chart(self, source: Discretisation, vectors: Array, scalars: Array) -> "Chart":
        """The chart whose origin is at these unknowns of `source`."""
        aside = self.discretisation_at(source, vectors[0], scalars)
        discretisation = self.at(aside, scalars).refitted_to(State(source, vectors[0]))
        return Chart(
            self,
            discretisation,
            self.resample(vectors, discretisation.space, source.space),
            scalars,
        )

    def chart_at(self, node: Node, previous: "Chart | None" = None) -> "Chart":
        """The chart whose origin is `node`. It may take guesses from the `previous` chart."""
        chart = self.chart(node.discretisation, node.vectors, node.scalars)
        chart.spectrum = node.spectrum
        return chart


class Chart:
    """Flat coordinates y on a `discretisation`, in which a unit step is a long one."""

    def __init__(
        self, problem: Problem, discretisation: Discretisation, vectors: Array, scalars: Array
    ) -> None:
        self.problem, self.discretisation, self.shape = problem, discretisation, vectors.shape
        self.state_scale = discretisation.linearize(vectors[0]).state_scale
        self.spectrum: Spectrum | None = None  # at the origin, if it is known
        self.low_modes: LowModes | None = None
        self.sensitivity: tuple[Array, Array] | None = None  # a point, and ∂b/∂p there
        rows = np.full(vectors.shape, 1 / AUXILIARY_WEIGHT)
        rows[0] = self.state_scale
        others = np.full(len(scalars) - len(problem.spans), 1 / AUXILIARY_WEIGHT)
        self.scales = np.concatenate([rows.ravel(), others, problem.spans_at(scalars)])
        self.origin = np.append(vectors, scalars) / self.scales

    @property
    def state(self) -> Array:
        """The vector of the state at the origin."""
        return self.unpack(self.origin)[0][0]

    def unpack(self, y: Array) -> tuple[Array, Array]:
        """The vectors and the scalars at `y`, with a bound given exactly."""
        flat, size = y * self.scales, math.prod(self.shape)
        for bound in self.problem.bounds:
            if abs(flat[-1] - bound) <= 1e-14 * max(self.scales[-1], abs(bound)):
                flat[-1] = bound
        return flat[:size].reshape(self.shape), flat[size:]

    def resample(self, flat: Array, source: Discretisation) -> Array:
        """The coordinates of vectors and scalars of `source`, or of their changes."""
        size = self.shape[0] * source.space.free.size
        rows = flat[:size].reshape(self.shape[0], -1)
        vectors = self.problem.resample(rows, self.discretisation.space, source.space)
        return np.append(vectors, flat[size:]) / self.scales

    def locate(self, node: Node) -> Array:
        return self.resample(np.append(node.vectors, node.scalars), node.discretisation)

    def direction(self, node: Node) -> Array:
        """The unit tangent at `node`."""
        tangent = self.resample(node.tangent, node.discretisation)
        return tangent / norm(tangent)

    def correct(self, guess: Array, normal: Array, reach: float) -> "CurveEquations | None":
        """The point of the curve in the plane through `guess` across `normal`, within `reach`."""
        check_time()
        self.sensitivity = None
        try:
            vectors, scalars = self.unpack(guess)
            directions = self.problem.at(self.discretisation, scalars).symmetry.neutral(vectors[0])

            def linearize(y: Array) -> CurveEquations:
                return self.problem.equations(self, y, normal, directions)

            linearization = linearize(guess)
            rounding = rounding_residual(linearization.steady)
            is_whole = self.discretisation.space.dimension == self.problem.full.space.dimension
            target = target_residual(self.discretisation, is_whole) / 3
            point = newton(linearize, linearization, target, max(STEADY / 10, rounding), reach)
            is_extended = self.problem.is_steady and len(vectors) > 1
            if point and is_extended and point.relative_residual > max(target, rounding):
                # A step that mends the null vector may spoil the drift once, which is no rounding.
                return newton(linearize, point, target, rounding, reach) or point
            return point
        except InputError:  # a parameter has left the range in which the system exists
            return None

    def node(
        self, point: "CurveEquations", spectrum: Spectrum, heading: Array | None = None
    ) -> Node:
        """The node at a corrected `point`. Its tangent is found only if a `heading` is given."""
        tangent = (
            np.zeros_like(point.x) if heading is None else point.tangent(heading) * self.scales
        )
        return Node(point.discretisation, point.vectors, point.scalars, spectrum, tangent)

    def along_parameter(self, sign: float) -> Array:
        """The unit vector that moves only the stepped parameter, towards this `sign`."""
        direction = np.zeros_like(self.origin)
        direction[-1] = np.sign(sign)
        return direction


class CurveEquations(ABC):
    """A problem's equations at the point `x` of a chart. The last keeps steps across `normal`."""

    state_scale = 1.0

    def __init__(self, chart: Chart, y: Array, normal: Array, directions: Array) -> None:
        self.chart, self.x, self.normal, self.directions = chart, y, normal, directions
        self.vectors, self.scalars = chart.unpack(y)
        self.discretisation = chart.problem.at(chart.discretisation, self.scalars)
        self.steady = moving_frame(self.discretisation, self.vectors[0], directions)
        self.steady.low_modes = chart.low_modes

    @property
    @abstractmethod
    def drift(self) -> Array:
        """The left sides of the equations, each divided by the size of its terms."""

    @property
    @abstractmethod
    def relative_residual(self) -> float: ...

    @abstractmethod
    def jvp(self, step: Array) -> Array: ...

    @abstractmethod
    def precondition(self, residual: Array) -> Array: ...

    @abstractmethod
    def spectrum(self, guess: Spectrum | None, verify: bool) -> Spectrum:
        """The eigenvalues whose crossings are events."""

    def tangent(self, heading: Array) -> Array:
        """The unit tangent of the curve on the side of `heading`."""
        self.normal, self.chart.sensitivity = heading, None
        # The heading is nearly the answer, so solve for the difference.
        residual = self.jvp(heading)
        residual[-1] = 0
        reduction = min(0.1, TANGENT_ACCURACY / (norm(residual) or 1.0))
        tangent = heading - gmres(self.jvp, self.precondition, residual, reduction)
        return tangent / norm(tangent)

    def sensitivity(self, position: int) -> Array:
        """∂b/∂p times the span, for the parameter at this (negative) `position` of the scalars."""
        problem, value = self.chart.problem, self.scalars[position]
        span = problem.spans[position]
        step = PARAMETER_STEP * min(span, max(abs(value), SMALLEST_SHARE * span))
        step = max(step, ROUNDING_STEP * abs(value))

        def drift(change: float) -> Array:
            scalars = self.scalars.copy()
            scalars[position] += change
            try:
                return problem.at(self.discretisation, scalars).linearize(self.steady.x).drift
            except InputError:  # beyond the end of the parameter's range
                return np.full_like(self.steady.x, np.nan)

        slope = derivative(drift, step, edge_order=1)
        return (
            span * self.steady.project(slope) if np.isfinite(slope).all() else np.zeros_like(slope)
        )

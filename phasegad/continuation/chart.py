"""Pseudo-arclength coordinates near one point of a curve, and Newton's method in them.

What the curve consists of is up to its `Family`: steady states, or bifurcations of them.
"""

import math
from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from phasegad.core.arrays import Array, norm
from phasegad.core.errors import InputError
from phasegad.core.tolerances import CURVE_ACCURACY
from phasegad.linalg.gmres import gmres
from phasegad.linalg.newton import newton
from phasegad.steady.low_modes import LowModes
from phasegad.steady.moving_frame import moving_frame
from phasegad.steady.refinement import STEADY, target_residual
from phasegad.steady.spectrum.eigenvalues import Spectrum
from phasegad.systems.base import Discretisation, State
from phasegad.systems.linearization import rounding_residual
from phasegad.systems.space import Space

if TYPE_CHECKING:
    from phasegad.continuation.arc import Arc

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
class Family(ABC):
    """Curves of `full` in the parameters `names`, the last of which stays within `bounds`.

    `spans` are the changes of the parameters that count as a long step.
    """

    full: Discretisation
    names: tuple[str, ...]
    spans: tuple[float, ...]
    bounds: tuple[float, float]
    tolerance: float | None

    is_steady: ClassVar[bool] = True
    longest_step: ClassVar[float] = 0.05
    turn_per_step: ClassVar[float] = 0.12
    """The angle by which the curve should turn in one step."""
    final_kinds: ClassVar[tuple[str, ...]] = ()
    """The kinds of event at which a curve ends."""

    @property
    def dead_end(self) -> str:
        """Why the curve cannot be followed, when it cannot."""
        return "no step from there converged"

    @abstractmethod
    def equations(
        self, chart: "Chart", y: Array, normal: Array, directions: Array
    ) -> "CurveEquations":
        """The equations at `y`, in the frame that moves along `directions`."""

    @abstractmethod
    def events(self, arc: "Arc") -> list[Event]:
        """All that happens on `arc`, in order. `StepTooLong` if that cannot be told."""

    def full_spectrum(self, node: Node) -> Spectrum:
        """With any eigenvalues that the node's own spectrum leaves out."""
        return node.spectrum

    def resample(self, vectors: Array, space: Space, source: Space) -> Array:
        return space.resample(vectors, source)

    def at(self, discretisation: Discretisation, scalars: Array) -> Discretisation:
        values = scalars[-len(self.names) :].tolist()
        return discretisation.with_parameters(**dict(zip(self.names, values, strict=True)))

    def spans_at(self, scalars: Array) -> tuple[float, ...]:
        return self.spans

    def discretisation_at(self, source: Discretisation, x: Array, scalars: Array) -> Discretisation:
        """The grid and the scales for the state `x` of `source`."""
        moved = scalars.copy()
        moved[-1] += math.copysign(ASIDE * self.spans[-1], np.mean(self.bounds) - scalars[-1])
        return self.at(self.full, moved).coarsened_for(State(source, x), CURVE_ACCURACY)

    def chart(self, source: Discretisation, vectors: Array, scalars: Array) -> "Chart":
        discretisation = self.discretisation_at(source, vectors[0], scalars)
        return Chart(
            self,
            self.at(discretisation, scalars),
            self.resample(vectors, discretisation.space, source.space),
            scalars,
        )


class Chart:
    """Flat coordinates y on a `discretisation`, in which a unit step is a long one."""

    def __init__(
        self, family: Family, discretisation: Discretisation, vectors: Array, scalars: Array
    ) -> None:
        self.family, self.discretisation, self.shape = family, discretisation, vectors.shape
        self.state_scale = discretisation.linearize(vectors[0]).state_scale
        self.low_modes: LowModes | None = None
        self.sensitivity: tuple[Array, Array] | None = None  # the latest ∂b/∂p, after its place
        rows = np.full(vectors.shape, 1 / AUXILIARY_WEIGHT)
        rows[0] = self.state_scale
        others = np.full(len(scalars) - len(family.spans), 1 / AUXILIARY_WEIGHT)
        self.scales = np.concatenate([rows.ravel(), others, family.spans_at(scalars)])
        self.origin = np.append(vectors, scalars) / self.scales

    def unpack(self, y: Array) -> tuple[Array, Array]:
        """The vectors and the scalars at `y`, with a bound given exactly."""
        flat, size = y * self.scales, math.prod(self.shape)
        for bound in self.family.bounds:
            if abs(flat[-1] - bound) <= 1e-14 * max(self.scales[-1], abs(bound)):
                flat[-1] = bound
        return flat[:size].reshape(self.shape), flat[size:]

    def resample(self, flat: Array, source: Discretisation) -> Array:
        """The coordinates of vectors and scalars of `source`, or of their changes."""
        size = self.shape[0] * source.space.free.size
        rows = flat[:size].reshape(self.shape[0], -1)
        vectors = self.family.resample(rows, self.discretisation.space, source.space)
        return np.append(vectors, flat[size:]) / self.scales

    def locate(self, node: Node) -> Array:
        return self.resample(np.append(node.vectors, node.scalars), node.discretisation)

    def direction(self, node: Node) -> Array:
        """The unit tangent at `node`."""
        tangent = self.resample(node.tangent, node.discretisation)
        return tangent / norm(tangent)

    def correct(self, guess: Array, normal: Array, reach: float) -> "CurveEquations | None":
        """The point of the curve in the plane through `guess` across `normal`, within `reach`."""
        self.sensitivity = None
        try:
            vectors, scalars = self.unpack(guess)
            directions = self.family.at(self.discretisation, scalars).symmetry.neutral(vectors[0])

            def linearize(y: Array) -> CurveEquations:
                return self.family.equations(self, y, normal, directions)

            linearization = linearize(guess)
            floor = max(STEADY / 10, rounding_residual(linearization.steady))
            is_whole = self.discretisation.space.dimension == self.family.full.space.dimension
            return newton(
                linearize,
                linearization,
                target_residual(self.discretisation, is_whole) / 3,
                floor,
                reach,
            )
        except InputError:  # a parameter has left the range in which the system exists
            return None

    def node(
        self, linearization: "CurveEquations", spectrum: Spectrum, heading: Array | None = None
    ) -> Node:
        """A corrected point. Its tangent is found if a `heading` is given."""
        tangent = (
            np.zeros_like(linearization.x)
            if heading is None
            else linearization.tangent(heading) * self.scales
        )
        return Node(
            linearization.discretisation,
            linearization.vectors,
            linearization.scalars,
            spectrum,
            tangent,
        )

    def along_parameter(self, sign: float) -> Array:
        direction = np.zeros_like(self.origin)
        direction[-1] = np.sign(sign)
        return direction


class CurveEquations(ABC):
    """A family's equations at the point `x` of a chart. The last keeps steps across `normal`."""

    state_scale = 1.0

    def __init__(self, chart: Chart, y: Array, normal: Array, directions: Array) -> None:
        self.chart, self.x, self.normal, self.directions = chart, y, normal, directions
        self.vectors, self.scalars = chart.unpack(y)
        self.discretisation = chart.family.at(chart.discretisation, self.scalars)
        self.steady = moving_frame(self.discretisation, self.vectors[0], directions)
        self.steady.low_modes = chart.low_modes

    @property
    @abstractmethod
    def drift(self) -> Array:
        """The left sides, each against the size of its terms."""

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
        family, value = self.chart.family, self.scalars[position]
        span = family.spans[position]
        step = PARAMETER_STEP * min(span, max(abs(value), SMALLEST_SHARE * span))
        step = max(step, ROUNDING_STEP * abs(value))
        drifts = {}
        for sign in (1, -1):
            scalars = self.scalars.copy()
            scalars[position] += sign * step
            with suppress(InputError):  # at the end of its range, one side will do
                drift = family.at(self.discretisation, scalars).linearize(self.steady.x).drift
                if np.isfinite(drift).all():
                    drifts[sign] = drift
        ahead, behind = (drifts.get(sign, self.steady.base.drift) for sign in (1, -1))
        return self.steady.project(ahead - behind) * (span / step / max(1, len(drifts)))

"""Curves of bifurcations in two parameters (p, q), as roots of larger systems.

| kind   | further unknowns | further equations                                   |
| fold   | v                | Db v = 0                                            |
| hopf   | v, w, k          | Db v = r w and Db w = −k r v, so that ω² = k r²     |
| branch | ψ, μ             | Dbᵀψ = 0 and ⟨ψ, ∂b/∂p⟩ = 0, with b + μψ in place of b |

The first stays regular at a cusp, and the second where k passes zero, at a Bogdanov-Takens point.
The third is Moore's system. μ stays zero for as long as the branch point survives.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from phasegad.continuation.arc import Arc, StepTooLong
from phasegad.continuation.chart import Chart, CurveEquations, Event, Node
from phasegad.continuation.events import Crossing, crossings
from phasegad.continuation.steady_family import Bordered, SteadyFamily
from phasegad.core.arrays import Array, norm, orthonormal, remove
from phasegad.core.errors import InputError
from phasegad.core.tolerances import CURVE_ACCURACY, UNIFORM
from phasegad.linalg.differences import derivative
from phasegad.linalg.gmres import gmres
from phasegad.results.ending import Ending
from phasegad.results.saddle import Saddle
from phasegad.steady.low_modes import LowModes
from phasegad.steady.moving_frame import MovingFrame, at_steady_state, moving_frame
from phasegad.steady.spectrum.certificate import certified
from phasegad.steady.spectrum.eigenvalues import Spectrum, critical_pair, rightmost
from phasegad.systems.base import Discretisation
from phasegad.systems.coarsening import finest
from phasegad.systems.space import Space

KINDS = ("fold", "hopf", "branch")
# The Jacobian of the larger system is a difference over this distance in a chart.
DIFFERENCE = 1e-5
# The further equations may hold differences, so they count as solved at a larger residual.
LOOSENESS = 1e-5
# Two null vectors form a Jordan block if Db couples them by this share of its rate.
JORDAN = 1e-4
# A critical eigenvalue is marginal within this share of the rate.
CRITICAL = 1e-5
# Db is singular here, so the preconditioner inverts it this share of the rate to the right.
SHIFT = 0.13
# Every point of the curve is degenerate, so scales are measured this share of p's span aside.
ASIDE = 0.1
# A unit vector is clear of others if it overlaps them by less than this.
CLEAR = 1e-3
# A cusp is first interpolated from points this far apart in a chart.
CUSP_SPACING = 0.06


@dataclass(frozen=True)
class BifurcationFamily(SteadyFamily):
    """Curves of one `kind` of bifurcation.

    `rate` is the r of the table, and `middle` a value of p at which the system exists.
    At the start, a symmetry may have put further `copies` of the critical eigenvalue on the axis.
    """

    kind: str
    rate: float
    middle: float
    copies: int

    final_kinds = ("cusp", "bogdanov-takens")

    def dead_end(self, chart: Chart | None) -> str:
        doubt = f". A branch point may not survive a change of {self.names[-1]}"
        return super().dead_end(chart) + (doubt if self.kind == "branch" else "")

    def equations(self, chart: Chart, y: Array, normal: Array, directions: Array) -> "Extended":
        # A difference must not take a uniform state for a pattern that could travel.
        vectors = chart.unpack(chart.origin)[0]
        linearization = moving_frame(chart.discretisation, vectors[0], directions)
        return Extended(
            chart,
            y,
            normal,
            linearization.unit_directions,
            self.symmetry_null_vectors(chart.discretisation, vectors),
        )

    def events(self, arc: Arc) -> list[Event]:
        if arc.old.spectrum.neutral != arc.new.spectrum.neutral:
            raise StepTooLong
        if self.kind == "hopf" and arc.new.scalars[0] <= 0:
            end = arc.node(arc.root(lambda node: node.scalars[0]))
            return self._final(arc, "bogdanov-takens", end)
        before, after = (tangent[-2:] for tangent in arc.tangents)
        if self.kind == "fold" and before @ after < 0:  # it comes to a halt in the plane
            return self._final(arc, "cusp", _halt(arc, before))
        return [(self._name_of(each), each.node) for each in crossings(arc)]

    def spans_at(self, scalars: Array) -> tuple[float, ...]:
        """p has no bounds, so its steps grow with the way that it has come."""
        return max(self.spans[0], abs(scalars[-2] - self.middle)), self.spans[1]

    def discretisation_at(self, source: Discretisation, x: Array, scalars: Array) -> Discretisation:
        """The grid and the scales, from a point beside the curve where Db is regular.

        The state takes an implicit step towards the steady state there. At a transcritical point
        p may move the critical eigenvalue through the state alone.
        """
        moved = scalars.copy()
        moved[-2] += np.copysign(ASIDE * self.spans[0], self.middle - scalars[-2])
        linearization = self.at(source, moved).linearize(x)
        beside = x + np.nan_to_num(linearization.solve(linearization.drift, self.rate))
        return finest(self.at(self.full, moved), source, [beside, x], CURVE_ACCURACY)

    def resample(self, vectors: Array, space: Space, source: Space) -> Array:
        if self.kind != "branch" or len(vectors) == 1:
            return space.resample(vectors, source)
        return np.array(
            [space.resample(vectors[0], source), space.resample_left(vectors[1], source)]
        )

    def solution(self, node: Node, chart: Chart | None = None) -> Saddle:
        """The node as a result, which has converged only if it is still a bifurcation.

        A state that is solved again, at fixed parameters, may leave it. Its critical eigenvalue
        then stays marginal only by an error as large as its real part.
        """
        saddle = super().solution(node, chart)
        if not saddle.converged or np.any(abs(saddle.eigenvalues.real) < saddle.eigenvalue_errors):
            return saddle
        status = f"The steady state here misses the {self.kind} point: no eigenvalue is critical."
        return replace(saddle, converged=False, ending=Ending.INACCURATE, status=status)

    def full_spectrum(self, node: Node) -> Spectrum:
        copies = self.symmetry_null_vectors(node.discretisation, node.vectors)
        critical = orthonormal(np.vstack([node.vectors[1:], copies]))
        frequency = self.frequency(node.scalars)
        values = np.resize([1j * frequency, -1j * frequency], len(critical))
        others = node.spectrum
        all_values = np.append(others.values, values)
        order = np.argsort(-all_values.real, kind="stable")
        return replace(
            others,
            values=all_values[order],
            errors=np.append(others.errors, [CRITICAL * self.rate] * len(values))[order],
            vectors=np.vstack([others.vectors, critical])[order],
            neutral=others.neutral - len(critical),
        )

    def frequency(self, scalars: Array) -> float:
        """The imaginary part of the critical eigenvalue."""
        return self.rate * math.sqrt(max(scalars[0], 0)) if self.kind == "hopf" else 0.0

    def symmetry_null_vectors(self, discretisation: Discretisation, vectors: Array) -> Array:
        """The translated copies of a wave that grows out of a uniform state, if there is one."""
        symmetry, (x, wave, *_) = discretisation.symmetry, vectors
        if self.kind != "branch" or not len(symmetry.directions):
            return vectors[:0]
        least = UNIFORM / max(symmetry.box)
        state_scale = discretisation.linearize(x).state_scale
        rows = [
            symmetry.derivative(wave, direction)
            for direction in symmetry.directions
            if norm(symmetry.derivative(x, direction)) < least * state_scale
        ]
        return orthonormal(np.reshape([row for row in rows if norm(row) > least], (-1, x.size)))

    def extended_chart(self, saddle: Saddle) -> Chart:
        """The chart at a bifurcation. A result holds no null vectors, so they are found again."""
        plain = self.state_chart(saddle)
        discretisation, state = plain.discretisation, plain.state
        point = Bordered(plain, plain.origin, plain.origin, discretisation.symmetry.neutral(state))
        spectrum = rightmost(point.steady)
        vectors, scalars = self._unknowns(point.steady, spectrum, point.sensitivity(-2))
        vectors = np.vstack([state, vectors])
        if 0 < len(self.symmetry_null_vectors(discretisation, vectors)) < saddle.marginal - 1:
            raise InputError(
                "Waves in several directions grow at this point, so it cannot be followed. "
                "Take one of them alone: in 1-D, or in a box with unequal sides."
            )
        chart = Chart(self, discretisation, vectors, np.append(scalars, self.values(saddle)))
        chart.spectrum = spectrum.widened(2 * abs(spectrum.values) * _is_null(spectrum))
        return chart

    def _unknowns(
        self, linearization: MovingFrame, spectrum: Spectrum, sensitivity: Array
    ) -> tuple[Array, Array]:
        """The further vectors and scalars at a bifurcation, where ∂b/∂p is `sensitivity`."""
        values, vectors = spectrum.values, spectrum.vectors
        if self.kind == "hopf":
            plane = orthonormal(vectors[critical_pair(values) :][:2])
            matrix = plane @ np.array([linearization.jvp(row) for row in plane]).T
            # The direction that Db stretches most stays clear of the last eigenvector.
            v = np.linalg.svd(matrix)[2][0] @ plane
            k = np.linalg.det(matrix) / self.rate**2
            return np.array([v, linearization.jvp(v) / self.rate]), np.array([k])
        # A fold and a branch point may coincide. The fold's null vector is the one that p drives.
        null = np.flatnonzero(_is_null(spectrum))
        drive = abs(vectors[null] @ sensitivity)
        v = vectors[null[drive.argmax() if self.kind == "fold" else drive.argmin()]]
        if self.kind == "fold":
            return v[None] / norm(v), np.empty(0)
        return _left_null_vector(linearization, v / norm(v))[None], np.zeros(1)

    def _final(self, arc: Arc, kind: str, end: Node) -> list[Event]:
        if end.spectrum.index != arc.old.spectrum.index:
            raise StepTooLong  # something else happens first
        return [(kind, end)]

    def _name_of(self, crossing: Crossing) -> str:
        if self.kind == "hopf":
            return "double-hopf" if crossing.is_hopf else "zero-hopf"
        if crossing.is_hopf:
            return "zero-hopf"
        node = crossing.node
        linearization = at_steady_state(node.discretisation, node.vectors[0])
        other = node.spectrum.vectors[abs(node.spectrum.values).argmin()]
        own = node.vectors[1] / norm(node.vectors[1])
        left, right = (own, other) if self.kind == "fold" else (other, own)
        is_jordan = abs(left @ linearization.jvp(right)) > JORDAN * linearization.rate * norm(other)
        return "bogdanov-takens" if is_jordan else "double-zero"


class Extended(CurveEquations):
    """The extended system, with all unknowns kept orthogonal to the symmetry's null vectors."""

    def __init__(
        self, chart: Chart, y: Array, normal: Array, directions: Array, symmetry_null_vectors: Array
    ) -> None:
        super().__init__(chart, y, normal, directions)
        self._symmetry_null_vectors = symmetry_null_vectors

    @cached_property
    def drift(self) -> Array:
        return self._sides(self.steady.rates)

    @property
    def relative_residual(self) -> float:
        size = self.chart.shape[1]
        return max(self.steady.relative_residual, LOOSENESS * norm(self.drift[size:]))

    def jvp(self, step: Array) -> Array:
        relative = step * self.chart.scales / self._units
        if not (length := DIFFERENCE / (norm(relative) or np.inf)):
            return np.zeros_like(step)

        def sides(distance: float) -> Array:
            try:
                return self._at(self.x + distance * step)._sides(self.steady.rates)
            except InputError:  # beyond the end of a parameter's range
                return np.full_like(step, np.nan)

        change = derivative(sides, length, forward_from=self.drift)
        if len(copies := self._loose_copies):
            rows = (step * self.chart.scales)[: self.vectors.size].reshape(self.vectors.shape)
            change[: rows.size] -= (self._pull(rows, copies) / self.steady.rates).ravel()
        change[-1] = -self.normal @ step
        return change

    def precondition(self, residual: Array) -> Array:
        size, linearization, shift = self.vectors.size, self.steady, SHIFT * self._family.rate
        rows = residual[:size].reshape(self.vectors.shape) * linearization.rates
        inside = linearization.project(rows)
        steps = (
            self._by_low_modes(linearization.low_modes, inside)
            if linearization.low_modes
            else linearization.solve(inside, shift)
        )
        steps[1:] += (rows - inside)[1:] / linearization.rate
        return np.append(steps, residual[size:]) * self._units / self.chart.scales

    def spectrum(self, guess: Spectrum | None, verify: bool) -> Spectrum:
        copies = self._family.symmetry_null_vectors(self.discretisation, self.vectors)
        critical = np.vstack([self.vectors[1:], copies])
        others = self.steady.without(orthonormal(self.steady.project(critical)))
        spectrum = rightmost(others, guess)
        spectrum = certified(others, spectrum) if verify else spectrum
        return self._with_marginal_copies(spectrum)

    @property
    def _family(self) -> BifurcationFamily:
        assert isinstance(self.chart.problem, BifurcationFamily)
        return self.chart.problem

    @cached_property
    def _units(self) -> Array:
        """A change of each unknown, such that all of them matter equally to the equations."""
        units, size = self.chart.scales.copy(), self.chart.shape[1]
        units[size:-2] = 1.0
        return units

    @cached_property
    def _loose_copies(self) -> Array:
        """Further null vectors, such as mirror images of the wave, which the state is clear of.

        They would make the Jacobian singular. They are inexact, so they change only that.
        """
        family, (x, *critical) = self._family, self.vectors
        if family.kind != "branch" or family.copies <= len(self._symmetry_null_vectors):
            return self.vectors[:0]
        known = self.chart.spectrum
        assert known is not None
        null = orthonormal(
            self.discretisation.space.resample(known.vectors[known.is_marginal], known.space)
        )
        taken = np.vstack([critical, self._symmetry_null_vectors, x / self.chart.state_scale])
        _, overlaps, rotation = np.linalg.svd(taken @ null.T)
        return rotation[np.sum(overlaps > CLEAR) :] @ null

    def _pull(self, rows: Array, directions: Array) -> Array:
        """A term that pulls the state and ψ back, if their `rows` stray along `directions`."""
        strays = rows @ directions.T @ directions
        return SHIFT * self._family.rate * strays / [[self.chart.state_scale], [1]]

    def _with_marginal_copies(self, spectrum: Spectrum) -> Spectrum:
        """Mark the critical eigenvalue's copies, which are off the axis only by the error."""
        family, values = self._family, spectrum.values
        gaps = np.hypot(values.real, abs(values.imag) - family.frequency(self.scalars))
        nearest = gaps.argsort().argsort() < family.copies - len(self._symmetry_null_vectors)
        return spectrum.widened(2 * gaps * (nearest & (gaps < CRITICAL * family.rate)))

    def _by_low_modes(self, modes: LowModes, rows: Array) -> Array:
        """Precondition each row with the operator of its own equation."""
        family, steps = self._family, self.steady.precondition(rows)
        if family.kind == "branch":
            modes.improve_adjoint(steps[1], rows[1])
        if family.kind == "hopf":
            coupling = family.rate * np.array([[0, -1], [self.scalars[0], 0]])
            modes.improve_coupled(steps[1:], rows[1:], coupling)
        return self.steady.project(steps)

    def _at(self, y: Array) -> "Extended":
        return Extended(self.chart, y, self.normal, self.directions, self._symmetry_null_vectors)

    def _sides(self, rates: Array | float) -> Array:
        family, linearization, state_scale = self._family, self.steady, self.chart.state_scale
        rows = linearization.project(self.vectors[1:])
        reference = self.chart.unpack(self.chart.origin)[0][1:]
        first = reference[0] / norm(reference[0])
        drift, conditions = linearization.drift / state_scale, [first @ (reference[0] - rows[0])]
        if family.kind == "fold":
            images = [linearization.jvp(rows[0])]
        elif family.kind == "hopf":
            (v, w), r, k = rows, family.rate, self.scalars[0]
            images = [linearization.jvp(v) - r * w, linearization.jvp(w) + k * r * v]
            across = remove(reference[1], first[None])
            conditions.append(across @ v / norm(across))
        else:
            images = [linearization.vjp(rows[0])]
            drift = drift + self.scalars[0] * family.rate * rows[0]
            conditions.append(rows[0] @ self.sensitivity(-2) / (family.rate * state_scale))
        # The parts along the translations, which the Jacobian leaves out, must vanish too.
        sides = np.vstack([drift, images - family.rate * (self.vectors[1:] - rows)])
        if len(self._symmetry_null_vectors):
            sides -= self._pull(self.vectors, self._symmetry_null_vectors)
        return np.append(sides / rates, [*conditions, 0.0])


def _is_null(spectrum: Spectrum) -> Array:
    """Which eigenvalues are as near to zero as the nearest."""
    sizes = abs(spectrum.values)
    return sizes <= sizes.min() + CRITICAL * spectrum.scale


def _halt(arc: Arc, heading: Array) -> Node:
    """The cusp, where both parameters stop. A symmetry may make the equations singular there."""
    if len(arc.turning_places) == 1:
        return arc.singular_turn(CUSP_SPACING)
    s = arc.root(lambda node: float(arc.chart.direction(node)[-2:] @ heading), with_tangents=True)
    return arc.node(s)


def _left_null_vector(linearization: MovingFrame, v: Array) -> Array:
    """The left null vector, by a solve on the complement of the right one, `v`."""
    rest = linearization.without(v[None])
    left = v - gmres(rest.vjp, rest.precondition, rest.vjp(v), 1e-6)
    return left / norm(left)

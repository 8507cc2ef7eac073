"""The geometric Freidlin-Wentzell action of a curve.

Minimising ½ ∫ |ẋ − b|² dt over the speed along a curve leaves S = ∫ |b| |dx| − ⟨b, dx⟩, which is
finite though the ends are reached only in infinite time (Heymann and Vanden-Eijnden, Comm. Pure
Appl. Math. 61, 2008). Lengths are measured against the noise. All points form one batch.
"""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from phasegad.core.arrays import Array, row_norms
from phasegad.core.tolerances import UNIFORM
from phasegad.paths.curve import Curve, Mesh
from phasegad.systems.base import Discretisation


@dataclass(frozen=True)
class Action:
    """The action on a `discretisation`.

    Translations along `directions` are free, so that a path can end on a travelling state.
    """

    discretisation: Discretisation
    directions: Array

    def of(self, curve: Curve, is_fine: bool = False) -> "Segments":
        """The terms of the action at the Gauss points of a curve, or at over twice as many."""
        rule = curve.mesh.fine_quadrature if is_fine else curve.mesh.quadrature
        return Segments(self, rule.values @ curve.nodes, rule.steps @ curve.nodes)

    def of_polygon(self, images: Array) -> "Segments":
        """The terms of the action from each image to the next, by the midpoint rule."""
        return Segments(self, (images[:-1] + images[1:]) / 2, np.diff(images, axis=0))

    def along(self, images: Array) -> Array:
        """The action from each image to the next."""
        return self.of_polygon(images).costs

    def with_gradient(self, curve: Curve, springs: Array) -> tuple[float, Array]:
        """The action of a curve plus that of `springs`, and its gradient by the inner nodes.

        The action is the same for any speed |dx/ds|. A spring at each Gauss point keeps that even.
        """
        rule, segments = curve.mesh.quadrature, self.of(curve)
        steps, drifts = segments.steps, segments.drifts
        lengths, speeds = segments.lengths, segments.speeds
        stiff = springs * rule.weights
        stretch = lengths - rule.weights * (stiff @ lengths) / (stiff @ rule.weights)
        tension = springs * stretch
        by_step = ((speeds + tension) / lengths)[:, None] * steps - drifts
        by_drift = (lengths / speeds)[:, None] * drifts - steps
        by_step, by_point = segments.pulled_back(by_step, by_drift)
        gradient = rule.steps.T[1:-1] @ by_step + rule.values.T[1:-1] @ by_point
        return segments.total + tension @ stretch / 2, gradient

    def spline(self, images: Array) -> CubicSpline:
        """The spline through `images`, over its share of their length in units of the noise."""
        steps = np.diff(images, axis=0)
        if whitening := self.discretisation.whitening(images[:-1] + steps / 2):
            whitened = whitening.apply(steps)
            steps = whitened if np.isfinite(whitened).all() else steps
        shares = shares_of_length(steps)
        distinct = np.append(True, np.diff(shares) > 1e-12)
        return CubicSpline(shares[distinct], images[distinct])

    def fit_error(self, images: Array, degree: int) -> float:
        """How far a polynomial of this `degree` strays from `images`, over their length."""
        spline = self.spline(images)
        fitted = self.curve_through(images, Mesh(degree)).at(spline.x)
        return float(row_norms(fitted - spline(spline.x)).max()) / length_of(images)

    def curve_through(self, images: Array, mesh: Mesh) -> Curve:
        nodes = np.ascontiguousarray(self.spline(images)(mesh.places))
        nodes[[0, -1]] = images[[0, -1]]
        return Curve(mesh, nodes)


class Segments:
    """Short `steps` along a path and the `drifts` at their `points`, in units of the noise."""

    def __init__(self, action: Action, points: Array, steps: Array) -> None:
        self._discretisation, self._directions = action.discretisation, action.directions
        self.points, self._batch = points, self._discretisation.linearize_all(points)
        self._plain_steps, self._plain_drifts = steps, self._batch.drift
        if len(self._directions):
            self._slopes = self._derivatives(points)
            state_scale = self._discretisation.linearize(points[-1]).state_scale / max(
                self._discretisation.symmetry.box
            )
            gram = self._slopes @ self._slopes.swapaxes(1, 2)
            self._inverse = np.linalg.inv(
                gram + (UNIFORM * state_scale) ** 2 * np.eye(gram.shape[1])
            )
            self._along, self._plain_drifts = self._split(self._plain_drifts)
        self.steps, self.drifts = self._plain_steps, self._plain_drifts
        self._whitening = self._discretisation.whitening(points)
        if self._whitening is not None:
            self.steps, self.drifts = map(self._whitening.apply, (self.steps, self.drifts))
        self.lengths, self.speeds = row_norms(self.steps) + 1e-300, row_norms(self.drifts) + 1e-300

    @property
    def costs(self) -> Array:
        return self.lengths * self.speeds - np.vecdot(self.steps, self.drifts)

    @property
    def total(self) -> float:
        return float(self.costs.sum())

    @property
    def scale(self) -> float:
        """Half the action of going against the drift all the way: the scale of the problem."""
        return float(self.lengths @ self.speeds) + 1e-300

    def pulled_back(self, by_step: Array, by_drift: Array) -> tuple[Array, Array]:
        """Turn derivatives by the steps and the drifts into those by plain steps and points."""
        total: Array | float = 0.0
        if (whitening := self._whitening) is not None:
            total = whitening.gradient(by_step, self._plain_steps)
            total = total + whitening.gradient(by_drift, self._plain_drifts)
            by_step, by_drift = whitening.transposed(by_step), whitening.transposed(by_drift)
        if len(self._directions):
            # The translations that are taken out of the drift turn with the point.
            along, by_drift = self._split(by_drift)
            total = total + (self._along @ self._derivatives(by_drift))[:, 0]
            total = total + (along @ self._derivatives(self._plain_drifts))[:, 0]
        return by_step, total + self._batch.vjp(by_drift)

    def _derivatives(self, rows: Array) -> Array:
        return np.stack(
            [self._discretisation.symmetry.derivative(rows, d) for d in self._directions], 1
        )

    def _split(self, rows: Array) -> tuple[Array, Array]:
        """The weights of the translations in each row, and the rest of it."""
        weights = rows[:, None] @ self._slopes.swapaxes(1, 2) @ self._inverse
        return weights, rows - (weights @ self._slopes)[:, 0]


def shares_of_length(steps: Array) -> Array:
    """How far along a polygon with these `steps` each of its corners lies, from 0 to 1."""
    distances = np.append(0, np.cumsum(row_norms(steps)))
    return distances / distances[-1]


def length_of(images: Array) -> float:
    return float(row_norms(np.diff(images, axis=0)).sum())

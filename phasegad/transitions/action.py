"""The geometric Freidlin-Wentzell action of a chain of images, and its minimisation.

Minimising ½ ∫ |ẋ − b|² dt over the speed along a curve leaves S = ∫ |b| |dx| − ⟨b, dx⟩, which is
finite though the ends are reached only in infinite time. Lengths are those of the system's inner
product, which for a conserved model is the metric of its noise.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import eigh
from scipy.optimize import minimize

from phasegad.core.arrays import Array, combine, row_norms
from phasegad.steady.comoving import Comoving
from phasegad.systems.base import System
from phasegad.systems.linearization import Linearization

ITERATIONS_PER_ROUND = 40


@dataclass(frozen=True)
class Action:
    """The action of `system`, by the midpoint rule.

    Translations along `directions` are free, so that a path can end on a travelling state.
    """

    system: System
    directions: Array

    def along(self, images: Array) -> Array:
        """The action of each segment."""
        steps = np.diff(images, axis=0)
        drifts = np.array([at.drift for at in self._midpoints(images)])
        return row_norms(steps) * row_norms(drifts) - np.vecdot(steps, drifts)

    def with_gradient(self, images: Array, spring: float) -> tuple[float, Array]:
        """The action plus that of springs which keep the images evenly spaced, and its gradient."""
        points, steps = list(self._midpoints(images)), np.diff(images, axis=0)
        drifts = np.array([at.drift for at in points])
        lengths, speeds = row_norms(steps) + 1e-300, row_norms(drifts) + 1e-300
        stretch = lengths - lengths.mean()
        value = lengths @ speeds - np.vdot(steps, drifts) + spring / 2 * stretch @ stretch
        by_step = ((speeds + spring * stretch) / lengths)[:, None] * steps - drifts
        by_drift = (lengths / speeds)[:, None] * drifts - steps
        by_midpoint = np.array([_pulled_back(*pair) for pair in zip(points, by_drift, strict=True)])
        return value, by_step[:-1] - by_step[1:] + (by_midpoint[:-1] + by_midpoint[1:]) / 2

    def minimised(self, images: Array, accuracy: float, rounds: int = 30) -> tuple[Array, bool]:
        """The nearest local minimum with the same ends, and whether it was reached."""
        for _ in range(rounds):
            images, before, after = self._round(images, accuracy)
            if not before - after > accuracy * (abs(after) + 1e-3 * self.scale(images)):
                return images, bool(np.isfinite(after))
        return images, False

    def _round(self, images: Array, accuracy: float) -> tuple[Array, float, float]:
        """L-BFGS in variables in which the stiff part of the Hessian is the identity.

        That part is λ |δx′|² + |L δx|²/λ, with λ = |b|/|x′|. L is diagonal in space, and one small
        eigenproblem diagonalises the rest along the path.
        """
        points, count = list(self._midpoints(images)), len(images) - 1
        pace = np.array([np.linalg.norm(at.drift) for at in points]) / (
            row_norms(np.diff(images, axis=0)) + 1e-300
        )
        if not np.isfinite(pace).all():
            return images, np.inf, np.inf
        pace = np.maximum(pace, 1e-3 * pace.mean() + 1e-300)
        difference = np.diff(np.eye(count + 1), axis=0)[:, 1:-1]
        average = abs(difference) / 2
        bending, shapes = eigh(difference.T * pace @ difference, average.T / pace @ average)
        middle = points[count // 2]
        stiffness = middle.rates - np.min(middle.rates)
        damping = (stiffness + 0.3 * np.median([at.rate for at in points[:: count // 4]])) ** 2
        size = np.sqrt(self.scale(images))
        weights = size * self.system.space.free / np.sqrt(np.maximum(bending, 0)[:, None] + damping)

        def moved(z: Array) -> Array:
            return images + np.pad(shapes @ (weights * z.reshape(weights.shape)), ((1, 1), (0, 0)))

        values = []

        def objective(z: Array) -> tuple[float, Array]:
            # L-BFGS-B's first trial has length 1, so the variables make that a modest step.
            value, gradient = self.with_gradient(moved(0.02 * z), 2 * pace.mean())
            if not np.isfinite(value + gradient.sum()):
                return 1e10, np.zeros_like(z)
            values.append(value)
            return value / size**2, 0.02 * (weights * (shapes.T @ gradient)).ravel() / size**2

        options = {"maxiter": ITERATIONS_PER_ROUND, "ftol": 1e-4 * accuracy, "gtol": 0}
        best = minimize(
            objective, np.zeros(weights.size), jac=True, method="L-BFGS-B", options=options
        )
        if not values:
            return images, np.inf, np.inf
        return moved(0.02 * best.x), values[0], min(values)

    def scale(self, images: Array) -> float:
        """Half the action of going against the drift all the way: the scale of the problem."""
        sparse = images[:: max(1, len(images) // 8)]
        speeds = [np.linalg.norm(at.drift) for at in self._midpoints(sparse)]
        return float(row_norms(np.diff(sparse, axis=0)) @ speeds) + 1e-300

    def _midpoints(self, images: Array) -> Iterator[Linearization]:
        for x in (images[:-1] + images[1:]) / 2:
            at = self.system.linearize(x)
            yield (
                Comoving(at, self.system.symmetry, self.directions) if len(self.directions) else at
            )


def respaced(images: Array, segments: int) -> Array:
    """The same curve as `segments` + 1 evenly spaced images."""
    distances = np.append(0, np.cumsum(row_norms(np.diff(images, axis=0))))
    distinct = np.append(True, np.diff(distances) > 1e-12 * distances[-1])
    spaced = CubicSpline(distances[distinct], images[distinct])(
        np.linspace(0, distances[-1], segments + 1)
    )
    spaced[0], spaced[-1] = images[0], images[-1]
    return np.ascontiguousarray(spaced)


def _pulled_back(at: Linearization, covector: Array) -> Array:
    """The gradient of ⟨covector, drift⟩ with respect to the point."""
    if not (isinstance(at, Comoving) and len(at.neutral)):
        return at.vjp(covector)
    # The translations that are taken out of the drift turn with the point, which adds two terms.
    along = at.neutral @ covector
    across = covector - combine(along, at.neutral)
    turning = at.symmetry.derivative(at.drift, along @ at.directions)
    return at.base.vjp(across) - at.symmetry.derivative(across, at.velocity) + turning

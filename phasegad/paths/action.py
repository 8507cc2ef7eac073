"""The geometric Freidlin-Wentzell action of a chain of images.

Minimising ½ ∫ |ẋ − b|² dt over the speed along a curve leaves S = ∫ |b| |dx| − ⟨b, dx⟩, which is
finite though the ends are reached only in infinite time. Lengths are measured against the noise.
All images are evaluated in one batch.
"""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from phasegad.core.arrays import Array, row_norms
from phasegad.core.tolerances import UNIFORM
from phasegad.systems.base import Discretisation

# The scale of a path is read from about this many segments.
SCALE_SEGMENTS = 8


@dataclass(frozen=True)
class Action:
    """The action on a `discretisation`, by the midpoint rule.

    Translations along `directions` are free, so that a path can end on a travelling state.
    """

    discretisation: Discretisation
    directions: Array

    def along(self, images: Array) -> Array:
        """The action of each segment."""
        segments = Segments(self, images)
        return segments.lengths * segments.speeds - np.vecdot(segments.steps, segments.drifts)

    def with_gradient(self, images: Array, spring: float) -> tuple[float, Array]:
        """The action plus that of springs which keep the images evenly spaced, and its gradient."""
        segments = Segments(self, images)
        steps, drifts = segments.steps, segments.drifts
        lengths, speeds = segments.lengths, segments.speeds
        stretch = lengths - lengths.mean()
        value = lengths @ speeds - np.vdot(steps, drifts) + spring / 2 * stretch @ stretch
        by_step = ((speeds + spring * stretch) / lengths)[:, None] * steps - drifts
        by_drift = (lengths / speeds)[:, None] * drifts - steps
        by_step, by_midpoint = segments.pulled_back(by_step, by_drift)
        return value, by_step[:-1] - by_step[1:] + (by_midpoint[:-1] + by_midpoint[1:]) / 2

    def respaced(self, images: Array, segments: int) -> Array:
        """The same curve as `segments` + 1 images, evenly spaced in units of the noise."""
        steps = np.diff(images, axis=0)
        if whitening := self.discretisation.whitening(images[:-1] + steps / 2):
            whitened = whitening.apply(steps)
            steps = whitened if np.isfinite(whitened).all() else steps
        distances = np.append(0, np.cumsum(row_norms(steps)))
        distinct = np.append(True, np.diff(distances) > 1e-12 * distances[-1])
        places = np.linspace(0, distances[-1], segments + 1)
        spaced = CubicSpline(distances[distinct], images[distinct])(places)
        spaced[0], spaced[-1] = images[0], images[-1]
        return np.ascontiguousarray(spaced)

    def scale(self, images: Array) -> float:
        """Half the action of going against the drift all the way: the scale of the problem."""
        segments = Segments(self, images[:: max(1, len(images) // SCALE_SEGMENTS)])
        return float(segments.lengths @ segments.speeds) + 1e-300


class Segments:
    """The `steps` between images and the `drifts` at their `midpoints`, in units of the noise."""

    def __init__(self, action: Action, images: Array) -> None:
        self._discretisation, self._directions = action.discretisation, action.directions
        self.midpoints = (images[:-1] + images[1:]) / 2
        self._batch = self._discretisation.linearize_all(self.midpoints)
        self._plain_steps, self._plain_drifts = np.diff(images, axis=0), self._batch.drift
        if len(self._directions):
            self._slopes = self._derivatives(self.midpoints)
            state_scale = self._discretisation.linearize(images[-1]).state_scale / max(
                self._discretisation.symmetry.box
            )
            gram = self._slopes @ self._slopes.swapaxes(1, 2)
            self._inverse = np.linalg.inv(
                gram + (UNIFORM * state_scale) ** 2 * np.eye(gram.shape[1])
            )
            self._along, self._plain_drifts = self._split(self._plain_drifts)
        self.steps, self.drifts = self._plain_steps, self._plain_drifts
        self._whitening = self._discretisation.whitening(self.midpoints)
        if self._whitening is not None:
            self.steps, self.drifts = map(self._whitening.apply, (self.steps, self.drifts))
        self.lengths, self.speeds = row_norms(self.steps) + 1e-300, row_norms(self.drifts) + 1e-300

    def pulled_back(self, by_step: Array, by_drift: Array) -> tuple[Array, Array]:
        """Turn derivatives by the steps and the drifts into those by plain steps and midpoints."""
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


def length_of(images: Array) -> float:
    return float(row_norms(np.diff(images, axis=0)).sum())

"""A closed curve cut into legs of equal duration, which are all followed at once.

A saddle orbit is far too unstable to be followed round in one go.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from phasegad.core.arrays import Array, Operator, norm, orthonormal, row_norms
from phasegad.stepping.exponential import ORDER, Exponential
from phasegad.systems.base import Discretisation
from phasegad.systems.batch import Batch, plus_decay
from phasegad.systems.linearization import Linearization

# A curve that would need more steps than this for one leg is too stiff.
MOST_STEPS = 2048
# Up to this size, the matrix of a leg is the faster way.
MATRIX_SIZE = 40
# The error of a leg falls with this power of its steps, which are chosen with this much to spare.
SPARE = 1.15


def fastest_of(discretisation: Discretisation, starts: Array) -> Linearization:
    """Of four states round a curve, the one that needs the shortest steps."""
    points = (discretisation.linearize(x) for x in starts[:: len(starts) // 4])
    return max(points, key=lambda linearization: linearization.explicit_rate)


class Segments:
    """From the rows of `starts`, each for `duration` in `steps` steps, and then back by `shift`.

    The shift follows a pattern that travels. `decay` is the stiff part for the steps.
    """

    def __init__(
        self,
        discretisation: Discretisation,
        starts: Array,
        duration: float,
        shift: Array,
        steps: int,
        decay: Array | None,
    ) -> None:
        self.discretisation, self.starts, self.duration, self.shift = (
            discretisation,
            starts,
            duration,
            shift,
        )
        self.steps, self.decay = steps, decay
        self._stepper = Exponential(decay, duration / steps)

    @property
    def ends(self) -> Array:
        return self._followed[0]

    @property
    def gaps(self) -> Array:
        """From each start to the end of the leg before it."""
        return np.roll(self.ends, 1, axis=0) - self.starts

    def propagate(self, changes: Array) -> Array:
        """How the ends move with the starts. A single leg carries any number of rows."""
        stages: Iterator[Batch] = iter(self._followed[1])
        nonlinear = plus_decay(lambda v: next(stages).jvp(v), self.decay)
        for _ in range(self.steps):
            changes = self._stepper.step(nonlinear, changes)
        return self._shifted(changes)

    def propagators(self) -> list[Operator]:
        """For each leg, what carries rows along it alone."""
        count, size = self.starts.shape
        if size > MATRIX_SIZE:
            return [self.one(k).propagate for k in range(count)]
        images = [self.propagate(np.tile(unit, (count, 1))) for unit in np.eye(size)]
        return [matrix.__rmatmul__ for matrix in np.stack(images, axis=1)]

    def one(self, position: int) -> "Segments":
        return self.with_(starts=self.starts[position : position + 1])

    def with_(self, **changes: Any) -> "Segments":
        own = {
            key: getattr(self, key)
            for key in ("discretisation", "starts", "duration", "shift", "steps", "decay")
        }
        return Segments(**own | changes)

    def split(self, count: int) -> Array:
        """`count` states round the whole curve, evenly spaced in time."""
        parts = math.ceil(count / len(self.starts))
        steps = math.ceil(self.steps / parts)
        states = [self.starts]
        for _ in range(parts - 1):
            part = self.with_(
                starts=states[-1],
                duration=self.duration / parts,
                shift=self.shift / parts,
                steps=steps,
            )
            states.append(part.ends)
        return np.stack(states, axis=1).reshape(-1, self.starts.shape[1])

    def halved(self) -> "Segments":
        """The same curve in twice as many legs."""
        return self.with_(
            starts=self.split(2 * len(self.starts)),
            duration=self.duration / 2,
            shift=self.shift / 2,
            steps=math.ceil(self.steps / 2),
        )

    def accurate(self, allowed: float) -> "Segments":
        """With just enough steps for each end to be right to the distance `allowed`."""
        segments = self
        while segments.steps < MOST_STEPS:
            error = row_norms(segments.ends - segments.with_(steps=2 * segments.steps).ends).max()
            factor = SPARE * (error / allowed) ** (1 / ORDER) if math.isfinite(error) else 2.0
            if error <= allowed:
                break
            segments = segments.with_(
                steps=min(MOST_STEPS, math.ceil(segments.steps * min(factor, 8)))
            )
        return segments

    def neutral(self, directions: Array) -> list[Array]:
        """At each start, orthonormal rows for the flow, the translations and what is conserved."""
        symmetry = self.discretisation.symmetry
        slopes = [symmetry.derivative(self.starts, each) for each in directions]
        frames = np.stack([self.discretisation.drifts(self.starts), *slopes], axis=1)
        return [orthonormal(np.array([*frame, *symmetry.conserved])) for frame in frames]

    @cached_property
    def _followed(self) -> tuple[Array, list[Batch]]:
        stages, rows = list[Batch](), self.starts

        def drift(x: Array) -> Array:
            stages.append(self.discretisation.linearize_all(x))
            return stages[-1].drift

        for _ in range(self.steps):
            rows = self._stepper.step(plus_decay(drift, self.decay), rows)
        return self._shifted(rows), stages

    def _shifted(self, rows: Array) -> Array:
        return self.discretisation.symmetry.shifted(rows, -self.shift) if norm(self.shift) else rows

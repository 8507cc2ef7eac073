"""The equations of multiple shooting for a periodic orbit of period P, in n segments:

    S Φ(xₖ) − xₖ₊₁ = 0   for k = 0, …, n − 1, with xₙ = x₀

Φ is the flow map over the time P/n, and S shifts a travelling pattern back. The unknowns are the
starts xₖ, log P, and for each translation the distance that the pattern travels in a period. Phase
conditions keep each correction orthogonal to the flow and to the translations. GMRES solves for it,
with a preconditioner that is exact in the few directions that outlast a segment.

Under a periodic forcing, x₀ is the state at t = 0 and P is the period of the forcing. That equation
takes the place of the phase condition in time.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from phasegad.core.arrays import Array, Operator, norm, remove, row_norms
from phasegad.orbits.segments import Segments, fastest_of, flow_map_for, forcing_step, most_steps
from phasegad.steady.moving_frame import moving_frame
from phasegad.systems.base import Discretisation, State
from phasegad.systems.coarsening import finest
from phasegad.systems.dispersion import Decay

# Up to this dimension an orbit is cheap, and has more segments, more stored phases and more digits.
SMALL = 100
# In the coordinates, the period's logarithm and the distances in boxes are divided by this.
SCALAR_SCALE = 4.0
# A pattern that changes by under this many state scales across the box may be mere error.
FAINT = 3e-3
# The preconditioner is exact in this many slow directions of a segment, found in so many sweeps.
SLOW_DIRECTIONS, SWEEPS = 8, 3


class Quality(NamedTuple):
    """The numbers of segments and of stored phases of an orbit, and its relative accuracy."""

    segments: int
    phases: int
    accuracy: float


def quality_for(discretisation: Discretisation) -> Quality:
    is_small = discretisation.space.dimension <= SMALL and not discretisation.is_truncated
    return Quality(32, 256, 3e-10) if is_small else Quality(16, 32, 1e-6)


TOO_STIFF = "the system is too stiff along the loop for explicit steps"


class OrbitGuess(NamedTuple):
    """The `starts` of the segments, and as `scalars` log P and the distances travelled."""

    discretisation: Discretisation
    starts: Array
    scalars: Array

    @property
    def is_forced(self) -> bool:
        return self.discretisation.system.depends_on_time

    @property
    def period(self) -> float:
        forcing = self.discretisation.system.period_of_forcing if self.is_forced else None
        return forcing or math.exp(min(self.scalars[0], 700))

    def coarsened(self, full: Discretisation, accuracy: float) -> "OrbitGuess":
        discretisation = finest(
            full, self.discretisation, self.starts[:: len(self.starts) // 4], accuracy
        )
        return OrbitGuess(
            discretisation,
            discretisation.resample(self.starts, self.discretisation),
            self.scalars,
        )

    @property
    def amplitude(self) -> float:
        """The rms variation in state scales: zero for a steady state, even one that travels."""
        shapes = self.discretisation.symmetry.invariants(self.starts)
        spread = norm(shapes - shapes.mean(axis=0)) / math.sqrt(len(shapes))
        return spread / self.discretisation.linearize(self.starts[0]).state_scale


@dataclass
class Scheme:
    """What stays fixed while a guess is corrected: the steps, the units, and the translations.

    `steps` reach the accuracy on one segment. The gaps take twice as many, since a weakly
    attracting orbit adds up their errors. Newton's Jacobian takes only `rough_steps`.
    """

    directions: Array
    steps: int
    rough_steps: int
    decay: Decay
    scale: float
    most_steps: int
    coarse: tuple[Array, Array] | None = None
    """The slow directions of each segment, and the inverse of Newton's matrix within them."""
    carried: Array | None = None
    """The slow directions, propagated to the next segment. An orbit nearby may give a guess."""

    @classmethod
    def of(cls, orbit_guess: OrbitGuess, directions: Array, accuracy: float) -> "Scheme":
        discretisation, starts, _ = orbit_guess
        fastest, count = fastest_of(discretisation, starts), len(starts)
        state_scale = discretisation.linearize(starts[0]).state_scale
        reach = flow_map_for(starts, fastest.decay).reach
        rate = max(fastest.explicit_rate / reach, 1 / forcing_step(discretisation.system))
        steps = math.ceil(orbit_guess.period / count * rate)
        scale, most = state_scale * math.sqrt(count), most_steps(starts, fastest.decay)
        scheme = cls(directions, steps, steps, fastest.decay, scale, most)
        scheme.steps = scheme.segments(orbit_guess).accurate(accuracy * state_scale).steps
        scheme.rough_steps = max(steps, scheme.steps // 2)
        return scheme

    @property
    def is_too_stiff(self) -> bool:
        """Whether the steps ran out before they were shown to be accurate."""
        return self.steps >= self.most_steps

    def segments(self, orbit_guess: OrbitGuess) -> Segments:
        discretisation, starts, scalars = orbit_guess
        duration = orbit_guess.period / len(starts)
        times = duration * np.arange(len(starts))
        shift = scalars[1:] @ self.directions * _box(discretisation) / len(starts)
        return Segments(discretisation, starts, times, duration, shift, self.steps, self.decay)

    def scales(self, orbit_guess: OrbitGuess) -> Array:
        return np.repeat(
            [self.scale, SCALAR_SCALE], [orbit_guess.starts.size, len(orbit_guess.scalars)]
        )


def translations_of(point: State) -> Array:
    """The symmetries of the system along which this state varies, as unit rows."""
    frame = moving_frame(point.discretisation, point.x)
    # Each of the frame's `directions` has the length that moves the state by 1.
    distances = FAINT * frame.state_scale * row_norms(frame.directions)
    return frame.unit_directions[distances < _box(point.discretisation)]


class Shooting:
    """The gaps of an orbit guess, and the phase conditions in time and in space."""

    state_scale = 1.0

    def __init__(self, orbit_guess: OrbitGuess, scheme: Scheme) -> None:
        self.orbit_guess, self.scheme = orbit_guess, scheme
        self.segments = scheme.segments(orbit_guess)
        self.exact = self.segments.with_steps(2 * scheme.steps)
        self._rough = self.segments.with_steps(scheme.rough_steps)
        self.x = np.append(orbit_guess.starts, orbit_guess.scalars) / scheme.scales(orbit_guess)

    def at(self, x: Array) -> "Shooting":
        flat, size = x * self.scheme.scales(self.orbit_guess), self.orbit_guess.starts.size
        starts = flat[:size].reshape(self.orbit_guess.starts.shape)
        return Shooting(
            OrbitGuess(self.orbit_guess.discretisation, starts, flat[size:]), self.scheme
        )

    @cached_property
    def drift(self) -> Array:
        gaps = remove(self.exact.gaps, self.orbit_guess.discretisation.symmetry.conserved)
        conditions = np.zeros(len(scalars := self.orbit_guess.scalars))
        if self.orbit_guess.is_forced:
            conditions[0] = (scalars[0] - math.log(self.orbit_guess.period)) / SCALAR_SCALE
        return np.append(gaps / self.scheme.scale, conditions)

    @property
    def relative_residual(self) -> float:
        return norm(self.drift)

    def jvp(self, step: Array) -> Array:
        changes = step[: self.orbit_guess.starts.size].reshape(self.orbit_guess.starts.shape)
        moved = np.roll(self._rough.propagate(changes), 1, axis=0) - changes
        conditions = self._conditions @ changes.ravel()
        if self.orbit_guess.is_forced:
            conditions[0] = step[changes.size]
        return np.append(moved.ravel() + step[changes.size :] @ self._columns, conditions)

    def precondition(self, residual: Array) -> Array:
        return self.two_level(self.jvp, residual)

    def two_level(self, jvp: Operator, residual: Array) -> Array:
        """Invert `jvp` in the slow directions and the scalars. The rest decays in one segment."""
        scheme, (count, size) = self.scheme, self.orbit_guess.starts.shape
        if scheme.coarse is None:
            scheme.coarse = self._coarse_system(jvp, len(residual) - count * size)
        (frames, inverse), rows = scheme.coarse, residual[: count * size].reshape(count, size)
        inside = (frames @ rows[:, :, None]).ravel()
        solution = inverse @ np.append(inside, residual[count * size :])
        weights = (solution[: inside.size] + inside).reshape(count, 1, -1)
        step = remove(
            (weights @ frames)[:, 0] - rows, self.orbit_guess.discretisation.symmetry.conserved
        )
        return np.append(step, solution[inside.size :])

    def _coarse_system(self, jvp: Operator, scalars: int) -> tuple[Array, Array]:
        frames, images = self._slow_frames()
        self.scheme.carried = images
        count, rank, size = frames.shape
        matrix = np.zeros((count * rank + scalars,) * 2)
        blocks = matrix[: count * rank, : count * rank].reshape(count, rank, count, rank)
        blocks[range(count), :, np.roll(range(count), 1)] = frames @ images.swapaxes(1, 2)
        matrix[: count * rank, : count * rank] = blocks.reshape(count * rank, -1) - np.eye(
            count * rank
        )

        def restricted(vector: Array) -> Array:
            return np.append(
                frames @ vector[: count * size].reshape(count, size, 1), vector[count * size :]
            )

        for i, unit in enumerate(np.eye(scalars, count * size + scalars, count * size)):
            matrix[:, count * rank + i] = restricted(jvp(unit))
        for i, row in enumerate([*self._conditions, *self.further_conditions]):
            matrix[count * rank + i, : count * rank] = restricted(row)[: count * rank]
        return frames, np.linalg.pinv(np.nan_to_num(matrix))

    further_conditions: tuple[Array, ...] = ()
    """The rows of any equations that a caller adds."""

    def _slow_frames(self) -> tuple[Array, Array]:
        """Each segment's slow directions, and those that arrive from the segment before it.

        Both are indexed by [segment, direction, coordinate].
        """
        discretisation, rng = self.orbit_guess.discretisation, np.random.default_rng(0)
        conserved, free = (
            discretisation.symmetry.conserved,
            np.flatnonzero(discretisation.space.free),
        )
        room = discretisation.space.dimension - len(conserved)
        rank = room if room <= SWEEPS * SLOW_DIRECTIONS else SLOW_DIRECTIONS
        images, segments = self.scheme.carried, len(self.orbit_guess.starts)
        sweeps = 1
        if images is None or images.shape[:2] != (segments, rank) or rank == room:
            images = np.array([[discretisation.space.noise(rng) for _ in range(rank)]] * segments)
            sweeps = 1 if rank == room else SWEEPS
        for _ in range(sweeps):
            if not self.orbit_guess.is_forced:
                images[:, 0] = self._conditions[0].reshape(len(images), -1)
            images = remove(images.reshape(-1, images.shape[-1]), conserved).reshape(images.shape)
            frames = np.zeros_like(images)
            columns = np.nan_to_num(images[..., free]).swapaxes(1, 2)
            frames[..., free] = np.linalg.qr(columns)[0].swapaxes(1, 2)
            carried = [
                self._rough.propagate(np.ascontiguousarray(frames[:, i])) for i in range(rank)
            ]
            images = np.roll(np.stack(carried, axis=1), 1, axis=0)
        return frames, images

    @cached_property
    def _columns(self) -> Array:
        """The derivatives of the gaps by the scalars."""
        discretisation, ends = self.orbit_guess.discretisation, np.roll(self.exact.ends, 1, axis=0)
        length = _box(discretisation) / len(ends)
        slides = [
            length * discretisation.symmetry.derivative(ends, d) for d in self.scheme.directions
        ]
        columns = np.array([self.segments.duration * self._time_shifts(ends), *slides])
        return columns.reshape(len(columns), -1) * SCALAR_SCALE / self.scheme.scale

    @cached_property
    def _conditions(self) -> Array:
        discretisation, starts = self.orbit_guess.discretisation, self.orbit_guess.starts
        slides = [discretisation.symmetry.derivative(starts, d) for d in self.scheme.directions]
        rows = np.reshape([self._time_shifts(starts), *slides], (-1, starts.size))
        return rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)

    def _time_shifts(self, rows: Array) -> Array:
        """The directions in which `rows` may slide along the orbit. A forcing leaves none."""
        guess = self.orbit_guess
        return np.zeros_like(rows) if guess.is_forced else guess.discretisation.drifts(rows)


def _box(discretisation: Discretisation) -> float:
    return max(discretisation.symmetry.box, default=0.0)

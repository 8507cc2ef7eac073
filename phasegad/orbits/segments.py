"""The segments of multiple shooting: a closed curve, cut into pieces of equal duration.

A saddle orbit is far too unstable to be followed round in one go. The segments are short enough,
and the flow map takes them all at once, as rows.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from phasegad.core.arrays import Array, Operator, norm, orthonormal, row_norms
from phasegad.stepping.control import StepControl
from phasegad.stepping.flow_map import FlowMap
from phasegad.stepping.high_order import HighOrderFlowMap
from phasegad.systems.base import Discretisation, System
from phasegad.systems.dispersion import Decay
from phasegad.systems.linearization import Linearization

# A curve that would need more steps of order 4 than this for one segment is too stiff.
MOST_STEPS = 2048
# Up to this size, it is faster to form the matrix of a segment than to propagate each tangent.
MATRIX_SIZE = 40


def fastest_of(discretisation: Discretisation, starts: Array) -> Linearization:
    """The linearisation that needs the shortest steps, among four states round a curve.

    Under a forcing, each of them is taken at several times.
    """
    moments = map(discretisation.at_time, discretisation.system.typical_times)
    points = (each.linearize(x) for each in moments for x in starts[:: len(starts) // 4])
    return max(points, key=lambda linearization: linearization.explicit_rate)


def forcing_step(system: System) -> float:
    """The longest fixed step that passes over no pulse of a periodic forcing."""
    time, shortest, period = 0.0, math.inf, system.period_of_forcing or 0.0
    while time < period:
        step = system.forcing_terms.longest_step(time, period)
        if (time := time + step) < period:  # the last step is only what is left
            shortest = min(shortest, step)
    return shortest


def flow_map_for(starts: Array, decay: Decay) -> type[FlowMap]:
    """The kind of steps that takes these segments to their accuracy at the least cost."""
    return HighOrderFlowMap if decay is None and starts.shape[1] <= MATRIX_SIZE else FlowMap


def most_steps(starts: Array, decay: Decay) -> int:
    return round(MOST_STEPS / flow_map_for(starts, decay).reach)


@dataclass(frozen=True, eq=False)
class Segments:
    """The motions from the rows of `starts` at their `times`, each for `duration` in `steps` steps.

    Each end is then moved back by `shift`, to follow a pattern that travels. `decay` is the stiff
    part for the steps.
    """

    discretisation: Discretisation
    starts: Array
    times: Array
    duration: float
    shift: Array
    steps: int
    decay: Decay

    @cached_property
    def ends(self) -> Array:
        ends = self._flow.advance(self.starts, self.times, self.times + self.duration)
        return self._shifted(ends)

    @property
    def gaps(self) -> Array:
        """The vector from each start to the end of the segment before it."""
        return np.roll(self.ends, 1, axis=0) - self.starts

    def propagate(self, tangents: Array) -> Array:
        """The changes of the ends for changes of the starts. A single segment takes many rows."""
        return self._shifted(self._tangent_map(tangents))

    def propagators(self) -> list[Operator]:
        """One function for each segment, which propagates rows of tangents along it."""
        count, size = self.starts.shape
        if size > MATRIX_SIZE:
            return [self.one(k).propagate for k in range(count)]
        images = [self.propagate(np.tile(unit, (count, 1))) for unit in np.eye(size)]
        return [matrix.__rmatmul__ for matrix in np.stack(images, axis=1)]

    def one(self, position: int) -> "Segments":
        return replace(self, starts=self.starts[[position]], times=self.times[[position]])

    def with_steps(self, steps: int) -> "Segments":
        return replace(self, steps=steps)

    def shortened(self, fraction: float, steps: int) -> "Segments":
        """The first `fraction` of each segment."""
        duration, shift = fraction * self.duration, fraction * self.shift
        return replace(self, duration=duration, shift=shift, steps=steps)

    def split(self, count: int) -> Array:
        """At least `count` states round the whole curve, evenly spaced in time."""
        parts = math.ceil(count / len(self.starts))
        part, states = self.shortened(1 / parts, math.ceil(self.steps / parts)), [self.starts]
        for _ in range(parts - 1):
            states.append(part.ends)
            part = replace(part, starts=part.ends, times=part.times + part.duration)
        return np.stack(states, axis=1).reshape(-1, self.starts.shape[1])

    def halved(self) -> "Segments":
        """The same curve in twice as many segments."""
        half = self.shortened(1 / 2, math.ceil(self.steps / 2))
        times = np.add.outer(self.times, [0, half.duration]).ravel()
        return replace(half, starts=self.split(len(times)), times=times)

    def accurate(self, allowed: float) -> "Segments":
        """These segments in just enough steps for each end to err by at most `allowed`."""
        # The error at the end of a segment has the order of the method, one less than a step's.
        control = StepControl(power=self._flow.order, most_change=8, safety=1 / 1.15)
        segments = self
        most = most_steps(self.starts, self.decay)
        while segments.steps < most:
            error = row_norms(segments.ends - segments.with_steps(2 * segments.steps).ends).max()
            if error <= allowed:
                break
            steps = math.ceil(segments.steps / control.factor(error / allowed))
            segments = segments.with_steps(min(steps, most))
        return segments

    def neutral(self, directions: Array) -> list[Array]:
        """Orthonormal rows at each start for the flow, the translations and what is conserved.

        A forced orbit cannot be shifted in time, so its flow is not among them.
        """
        symmetry = self.discretisation.symmetry
        derivatives = [symmetry.derivative(self.starts, each) for each in directions]
        if not self.discretisation.system.depends_on_time:
            derivatives.insert(0, self.discretisation.drifts(self.starts))
        if not (derivatives or len(symmetry.conserved)):
            return [self.starts[:0]] * len(self.starts)
        frames = np.reshape(derivatives, (-1, *self.starts.shape)).swapaxes(0, 1)
        return [orthonormal(np.array([*frame, *symmetry.conserved])) for frame in frames]

    @cached_property
    def _flow(self) -> FlowMap:
        flow_map = flow_map_for(self.starts, self.decay)
        return flow_map(self.discretisation, self.decay, self.duration / self.steps)

    @cached_property
    def _tangent_map(self) -> Operator:
        return self._flow.linearize(self.starts, self.times, self.times + self.duration)[1]

    def _shifted(self, rows: Array) -> Array:
        return self.discretisation.symmetry.shifted(rows, -self.shift) if norm(self.shift) else rows

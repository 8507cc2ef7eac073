"""The flow map x(t₀) → x(t₁) of ẋ = b(x, t), and its derivative, in exponential time steps.

`evolve`, shooting, edge tracking and splitting all step through a `FlowMap`. Those that choose
their own steps do so with `control.StepControl`. The derivative is that of the discrete map: a
tangent goes through the same stages as the state, each with its own Jacobian.

Every stage takes the equations at its own time. The stiff part stays the one that was given: what
the equations add to it at other times is explicit, and so bounds the step.
"""

import copy
import math
from functools import cached_property

import numpy as np

from phasegad.core.arrays import Array, Operator
from phasegad.core.run import check_time
from phasegad.stepping.exponential import ORDER, Exponential, Nonlinear, Start, Time
from phasegad.systems.base import Discretisation
from phasegad.systems.batch import Batch
from phasegad.systems.dispersion import Decay, Dispersion

# A solution has blown up if it is this many state scales from the origin.
FARTHEST = 1e100


class BlowUp(Exception):
    """The solution cannot be followed past the time in `args`."""


class FlowMap:
    """Steps of length `dt` on a `discretisation`, for one vector or for rows of them.

    `decay` is the stiff part, as a `Linearization` near the motion gives it. A time may be an array
    with one entry for each row. Each step checks the time limit of the run.
    """

    order, reach = ORDER, 1.0
    """The order of `advance`, and the longest step that is safely stable, in inverse rates."""

    def __init__(self, discretisation: Discretisation, decay: Decay, dt: float) -> None:
        self.discretisation = discretisation
        self.dispersion = decay if isinstance(decay, Dispersion) else None
        self._damping = decay.damping if isinstance(decay, Dispersion) else decay
        self._stepper = Exponential(self._damping, dt, self.dispersion)

    @property
    def dt(self) -> float:
        return self._stepper.dt

    def with_step(self, dt: float) -> "FlowMap":
        """The same flow in steps of another length."""
        other = copy.copy(self)
        other._stepper = self._stepper.with_step(dt)
        return other

    def advance(self, x: Array, t0: Time, t1: Time) -> Array:
        """The state at `t1` of the motion through `x` at `t0`, in equal steps of at most `dt`."""
        return self._integrate(self._nonlinear, x, t0, t1)

    def linearize(self, rows: Array, t0: Time, t1: Time) -> tuple[Array, Operator]:
        """The result of `advance`, and the function that propagates tangents from `t0` to `t1`.

        That takes one tangent for each row, or any number of tangents if there is a single row.
        """
        stages: list[Batch] = []

        def drift(time: Time, x: Array) -> Array:
            stages.append(self.discretisation.linearize_at(x, time))
            return self._velocity(stages[-1], time)

        def propagate(tangents: Array) -> Array:
            remaining = iter(stages)
            linear = self._undamped(lambda _, v: next(remaining).jvp(v))
            return self._integrate(self._explicit(linear), tangents, t0, t1)

        return self._integrate(self._explicit(self._undamped(drift)), rows, t0, t1), propagate

    def step(self, x: Array, time: Time) -> Array:
        """The state one step after `time`."""
        check_time()
        return self._stepper.step(self._nonlinear, x, time)

    def noisy_step(
        self, rows: Array, time: Time, temperature: float, rng: np.random.Generator
    ) -> Array:
        """The rows one step after `time`, under dx = b dt + √(2T) σ dW."""
        check_time()
        noise = math.sqrt(2 * temperature) * self.discretisation.noise_increments(rows, rng)
        return self._stepper.noisy_step(self._nonlinear, rows, time, noise)

    def start(self, x: Array, time: Time) -> Start:
        """The first stage at `x`, which steps of all lengths share."""
        return self._stepper.start(self._nonlinear, x, time)

    def checked_steps(self, start: Start) -> tuple[Array, Array, Array]:
        """The states after one step and after two, and the error of those two steps."""
        check_time()
        return self._stepper.checked_steps(self._nonlinear, start)

    @cached_property
    def _nonlinear(self) -> Nonlinear:
        discretisation = self.discretisation
        if not discretisation.system.depends_on_time:
            steady = discretisation.nonlinear(self._damping)
            return self._explicit(lambda _, x: steady(x))

        def drift(time: Time, x: Array) -> Array:
            batch = discretisation.linearize_at(np.atleast_2d(x), time)
            return self._velocity(batch, time).reshape(x.shape)

        return self._explicit(self._undamped(drift))

    def _velocity(self, batch: Batch, time: Time) -> Array:
        """The rate of change of the coordinates: the drift, less the motion of their origin."""
        if not self.discretisation.system.depends_on_time:
            return batch.drift
        origin, times = self.discretisation.origin_velocity, np.ravel(time).tolist()
        if origin(times[0]) is None:
            return batch.drift
        return batch.drift - np.array([origin(each) for each in times])

    def _undamped(self, drift: Nonlinear) -> Nonlinear:
        """The function drift + damping × x, which returns a new array."""
        damping = 0.0 if self._damping is None else self._damping
        return lambda time, x: damping * x + drift(time, x)

    def _explicit(self, undamped: Nonlinear) -> Nonlinear:
        """The terms that the steps take explicitly: the `undamped` ones, less the dispersion."""
        if dispersion := self.dispersion:
            return lambda time, x: undamped(time, x) - dispersion.drift(x)
        return undamped

    def _integrate(self, nonlinear: Nonlinear, x: Array, t0: Time, t1: Time) -> Array:
        duration = float(np.ravel(t1 - t0)[0])
        count, stepper = step_count(duration, self.dt), self._stepper
        if not math.isclose(duration / count, self.dt, rel_tol=1e-12):  # weights are slow to make
            stepper = stepper.with_step(duration / count)
        for taken in range(count):
            check_time()
            x = stepper.step(nonlinear, x, t0 + taken * stepper.dt)
        return x


def step_count(duration: float, longest: float) -> int:
    """The fewest equal steps that cover `duration` and, but for rounding, are at most `longest`."""
    return math.ceil(duration / longest - 1e-9) if duration > longest else 1

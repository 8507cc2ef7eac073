"""`run_gad`: the gentlest ascent dynamics as the paper states them (Gu and Zhou, section II).

    ẋ = b − 2 ⟨b, v⟩ v,    τ v̇ = Db v − ⟨v, Db v⟩ v

They run on the full grid, with no Newton steps and no restarts. `equations.py` has the other forms.
"""

import math
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from phasegad.core.arrays import Array, orthonormal, orthonormalised, real_array
from phasegad.core.errors import InputError, positive, whole
from phasegad.core.memory import BYTES_PER_VALUE, process_limit
from phasegad.core.progress import Callback
from phasegad.core.run import OutOfTime, no_time_limit, report, running
from phasegad.core.tolerances import STEADY
from phasegad.gad.stepper import Stepper
from phasegad.results.ending import Ending
from phasegad.results.saddle import Saddle
from phasegad.results.series import ROW_OVERHEAD
from phasegad.results.trajectory import Trajectory
from phasegad.steady.moving_frame import at_rest, at_steady_state, moving_frame
from phasegad.steady.refinement import Steady, accepted, with_state_error
from phasegad.steady.settings import METHODS, Settings, begin
from phasegad.steady.spectrum.certificate import certified
from phasegad.steady.spectrum.eigenvalues import leading_directions, rightmost
from phasegad.steady.verdict import steady_saddle, unsteady_saddle, warn_if_unresolved
from phasegad.systems.base import Discretisation, State, System
from phasegad.systems.linearization import rounding_residual
from phasegad.systems.space import Space

# After this many steps without progress, the steps become more careful: see `_Integration`.
PATIENCE = 200
# The state is judged in its own scales each time that the residual has fallen by this factor.
LARGEST_CUT = 1e-4
# Whatever the user's units, a state is not steady at a relative residual of so many tolerances.
LOOSEST_RESIDUAL = 100
# The change of velocity that a step of a stiff ODE allows. More can throw it off the slow manifold.
STIFF_TOLERANCE = 0.1


class Snapshot(NamedTuple):
    """One moment of a trajectory. In Hamilton's flow, the `direction` is the momentum."""

    time: float
    x: Array
    direction: Array
    residual: float


def run_gad(
    system: System,
    start: Any,
    index: int = 1,
    *,
    method: str = "simplified",
    direction: ArrayLike | None = None,
    tau: float = 1.0,
    dt: float | None = None,
    tolerance: float | None = None,
    max_steps: int = 100_000,
    record: int = 0,
    progress: Callback | bool | None = None,
    time_limit: float | None = None,
) -> Saddle:
    """Integrate the GAD from exactly `start` until the drift vanishes, and verify the end point.

    Parameters
    ----------
    system, start, index, method, tau, tolerance
        As for `find_saddle`.
    direction : array_like, optional
        The first direction, or `index` of them. By default they are the least stable ones.
    dt : float, optional
        A fixed time step. By default the step is controlled, and a stiff ODE is reflected in the
        inner product of its own scales, which gives the same saddles in any units.
    max_steps : int
        A bound on the number of steps.
    record : int
        With n > 0, the result's `trajectory` holds every nth step and the last.
    progress : callable or bool, optional
        A function that is given each `Progress` report, or True for a progress bar.
    time_limit : float, optional
        Seconds after which the result so far is returned, with the `ending` "time-limit".

    Returns
    -------
    Saddle
        The end point. A run that fails still returns: see `converged`, `ending` and `status`.

    Examples
    --------
    >>> import phasegad as pg
    >>> system = pg.ODE({"x": "x - x^3", "y": "-y"})
    >>> saddle = pg.run_gad(system, [0.4, 0.3], record=5)
    >>> saddle.ending, saddle.trajectory.states[0].tolist()
    ('converged', [0.4, 0.3])
    """
    settings = Settings(index, method, tolerance, tau, max_steps=max_steps)
    dt, record = dt if dt is None else positive("dt", dt), whole("record", int(record))
    with running(time_limit, progress):
        full, x, _ = begin(system, start, settings).refitted()
        frame = None if direction is None else frame_of(full, direction, settings.index)
        integration = _Integration(full, x, settings, dt, record)
        try:
            saddle = integration.run(frame)
        except OutOfTime:
            saddle = integration.stopped(
                Ending.TIME_LIMIT,
                f"The time limit passed after {integration.steps} steps, before a saddle was "
                "verified. Raise time_limit, or start again from this result.",
            )
        if record:
            saddle = replace(saddle, trajectory=integration.trajectory(saddle))
    warn_if_unresolved([saddle])
    return saddle


def frame_of(full: Discretisation, direction: ArrayLike, count: int) -> Array:
    """A user's `count` directions as an orthonormal frame."""
    rows, shape = real_array("direction", direction), full.space.shape
    if rows.shape not in ((count, *shape), shape if count == 1 else None):
        raise InputError(f"direction must be {count} array(s) of shape {shape}, not {rows.shape}.")
    vectors = [full.space.encode(row) * full.space.free for row in rows.reshape(count, *shape)]
    frame = orthonormal(np.array(vectors))
    if len(frame) < count:
        raise InputError("direction must not be zero, and several must be independent.")
    return frame * np.sign(frame @ vectors[0] + 1e-300)[:, None]


def bytes_per_snapshot(full: Discretisation) -> int:
    """The memory that `trajectory_of` needs for each moment."""
    # A state and a direction, each as a vector, decoded, and stacked.
    return ROW_OVERHEAD + 6 * BYTES_PER_VALUE * math.prod(full.space.shape)


def trajectory_of(full: Discretisation, snapshots: list[Snapshot]) -> Trajectory:
    """Decode the `snapshots` into a trajectory of the user's states."""
    times, points, directions, residuals = zip(*snapshots, strict=True)
    return Trajectory(
        full.system,
        np.array(times),
        np.array([full.decode(x) for x in points]),
        np.array([full.space.decode(v) for v in directions]),
        np.array(residuals),
    )


class _Integration:
    """One run of the GAD from `x`, which can give its result so far whenever it is stopped."""

    def __init__(
        self, full: Discretisation, x: Array, settings: Settings, dt: float | None, record: int
    ) -> None:
        self.full, self.settings, self.dt, self.record = full, settings, dt, record
        self.steps, self.snapshots = 0, list[Snapshot]()
        self.stepped = full
        """The discretisation in which the steps are taken. Snapshots are always on `full`."""
        with no_time_limit():
            self.latest = Snapshot(0.0, x, np.zeros_like(x), full.linearize(x).residual)

    def run(self, frame: Array | None) -> Saddle:
        """Step until the drift vanishes, from this `frame` or else the least stable one."""
        full, settings, start = self.full, self.settings, self.latest.x
        stepper = self._stepper(State(full, start), frame)
        farthest = full.horizon * full.linearize(start).state_scale
        # How many steps a run takes is not known beforehand, so a long record is not refused.
        limit = process_limit()
        last_recorded = self.record * max(1, limit.size // (2 * bytes_per_snapshot(full)) - 1)
        tolerance, earlier, recent = settings.tolerance or math.inf, math.inf, math.inf
        self._note(stepper)
        while True:
            _, x, _, residual = self.latest
            if residual <= tolerance and (excess := _excess(full, x, settings)) > 1:
                tolerance = residual * max(1 / excess, LARGEST_CUT) / 2
            if residual <= tolerance:
                steady = _examined(full, x, settings)
                return steady_saddle(full, steady, self._stored(), settings.index)
            if self.steps == settings.max_steps:
                status = f"The residual is still {residual:.1e} after {self.steps} steps."
                return self.stopped(Ending.STEP_LIMIT, status)
            if self.record and self.steps == last_recorded:
                status = (
                    f"After {self.steps} steps, record = {self.record} has used half of {limit}. "
                    "Choose a larger record."
                )
                return self.stopped(Ending.STEP_LIMIT, status)

            has_stepped = stepper.step()
            self.steps, recent = self.steps + 1, min(recent, residual)
            self._note(stepper)
            if not has_stepped:
                status = f"The drift became NaN, infinite or discontinuous at step {self.steps}."
                advice = "" if stepper.is_adaptive else " Shorten dt, or leave it out."
                return self.stopped(Ending.BLEW_UP, status + advice)
            if self.steps % PATIENCE == 0:
                report("GAD steps", self.steps)
                # Rounding in a stiff term can hold the residual up, so judge the state afresh.
                tolerance = settings.tolerance or math.inf
                if np.linalg.norm(self.latest.x - start) > farthest:
                    status = "The GAD ran away to infinity. Try another start or direction."
                    return self.stopped(Ending.NOT_FOUND, status)
                # A long step undoes the damping of a slow oscillation, and then circles the saddle.
                if recent > 0.5 * earlier:
                    stepper.tolerance = max(0.02, 0.7 * stepper.tolerance)
                earlier, recent = recent, math.inf
                stepper = self._refreshed(stepper)

    def stopped(self, ending: Ending, status: str) -> Saddle:
        """The result for the latest point, which is not a verified steady state."""
        return unsteady_saddle(self.full, self.latest.x, self._stored(), status, ending)

    def trajectory(self, result: Saddle) -> Trajectory:
        """The recorded steps and the last one, which led to `result`."""
        has_last = self.snapshots and self.snapshots[-1] is self.latest
        snapshots = self.snapshots if has_last else [*self.snapshots, self.latest]
        trajectory = trajectory_of(self.full, snapshots)
        if result.ending is Ending.TIME_LIMIT:
            return replace(trajectory, status=result.status, complete=False, ending=result.ending)
        return trajectory

    def _discretisation_for(self, here: State) -> Discretisation:
        """The scales that part slow modes from fast ones, if there are such and `dt` is free.

        In mixed units the modes are nearly parallel. The reflection then throws fast motion into
        the slow modes, which holds the step down to the fastest time scale.
        """
        if self.dt is None and (scaled := self.full.coarsened_for(here, 0)).space.needs_dense:
            return scaled
        return here.discretisation

    def _refreshed(self, stepper: Stepper) -> Stepper:
        """The same stepper, or one that goes on from it if the scales have changed."""
        here = State(self.stepped, stepper.linearization.x)
        if (scaled := self._discretisation_for(here)) is self.stepped:
            return stepper
        fresh = self._stepper(here.on(scaled), None)
        fresh.time, fresh.tolerance = stepper.time, stepper.tolerance
        return fresh

    def _resampled(self, frame: Array, space: Space, source: Space) -> Array:
        """The `frame` of `source` as an orthonormal one of `space`."""
        if space is source or not len(frame):
            return frame
        is_adjoint = METHODS[self.settings.method][0]
        resample = space.resample_left if is_adjoint else space.resample
        return orthonormalised(resample(frame, source))

    def _stepper(self, here: State, frame: Array | None) -> Stepper:
        self.stepped = stepped = self._discretisation_for(here)
        x, settings = here.on(stepped).x, self.settings
        if frame is None:
            is_adjoint = METHODS[settings.method][0]
            frame = leading_directions(moving_frame(stepped, x), settings.index, is_adjoint)
        else:
            frame = self._resampled(frame, stepped.space, here.discretisation.space)
        linearize = partial(at_rest, stepped)
        care = {} if stepped is self.full else {"tolerance": STIFF_TOLERANCE}
        method, tau = settings.method, settings.tau
        return Stepper(linearize, linearize(x), frame, method, tau, self.dt, **care)

    def _note(self, stepper: Stepper) -> None:
        point, space = stepper.linearization, self.full.space
        x = point.x if self.stepped is self.full else space.resample(point.x, point.space)
        frame = self._resampled(stepper.frame[:1], space, point.space)
        direction = frame[0] if len(frame) else self.latest.direction
        self.latest = Snapshot(stepper.time, x, direction, point.residual)
        if self.record and self.steps % self.record == 0:
            self.snapshots.append(self.latest)

    def _stored(self) -> dict[str, Any]:
        return self.settings.as_dict() | {"dynamics": "plain", "dt": self.dt, "steps": self.steps}


def _excess(full: Discretisation, x: Array, settings: Settings) -> float:
    """The factor by which `x` is too far from steady on the system's own scales."""
    discretisation, x, _ = State(full, x).coarsened(full, 0)
    linearization = at_rest(discretisation, x)
    if settings.tolerance is not None:
        return linearization.relative_residual / max(LOOSEST_RESIDUAL * settings.tolerance, STEADY)
    return linearization.relative_residual / max(STEADY / 10, rounding_residual(linearization))


def _examined(full: Discretisation, x: Array, settings: Settings) -> Steady:
    """The end point with its certified spectrum.

    A user's tolerance may stop it short of the root. It then stands for a root of its own index.
    """
    discretisation, x, _ = State(full, x).coarsened(full, 0)
    linearization = at_steady_state(discretisation, x)
    steady = Steady(discretisation, x, certified(linearization, rightmost(linearization)))
    steady = Steady(discretisation, x, with_state_error(steady, linearization).spectrum)
    if settings.tolerance is None or (root := accepted(steady)) is None:
        return steady
    return (
        replace(steady, is_accepted=True) if root.spectrum.index == steady.spectrum.index else root
    )

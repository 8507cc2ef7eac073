"""The paper's dynamics as they stand: on the full grid, with no Newton and no restarts."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from phasegad.core.arrays import Array, orthonormal, real_array
from phasegad.core.errors import InputError, positive, whole
from phasegad.core.memory import BYTES_PER_VALUE, process_limit
from phasegad.core.progress import Callback, Progress, callback
from phasegad.core.threads import numerics
from phasegad.gad.stepper import Stepper
from phasegad.results.saddle import Saddle
from phasegad.results.series import ROW_OVERHEAD
from phasegad.results.trajectory import Trajectory
from phasegad.steady.moving_frame import at_rest, at_steady_state, moving_frame
from phasegad.steady.refinement import STEADY, Steady, with_state_error
from phasegad.steady.settings import METHODS, Settings, begin
from phasegad.steady.spectrum.certificate import certified
from phasegad.steady.spectrum.eigenvalues import leading_directions, rightmost
from phasegad.steady.verdict import steady_saddle, unsteady_saddle, warn_if_unresolved
from phasegad.systems.base import Discretisation, State, System
from phasegad.systems.linearization import rounding_residual

# After this many steps without progress, the steps become more careful: see `_advance`.
PATIENCE = 200
# The state is judged in its own scales each time that the residual has fallen by this factor.
LARGEST_CUT = 1e-4
# Whatever the user's units, a state is not steady if its misfit is this many times the tolerance.
LOOSEST_RESIDUAL = 100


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
) -> Saddle:
    """Integrate the GAD from exactly `start` until the drift vanishes, and verify the end point.

    `direction` is the first direction, or `index` of them; by default the least stable ones. `dt`
    fixes the time step, which is otherwise controlled. With `record` = n, the result's
    `trajectory` holds every nth step and the last. The other options are `find_saddle`'s.
    """
    settings = Settings(index, method, tolerance, tau, max_steps=max_steps)
    dt, record = dt if dt is None else positive("dt", dt), whole("record", int(record))
    with numerics():
        full, x, _ = begin(system, start, settings)
        if direction is None:
            frame = leading_directions(
                moving_frame(full, x), settings.index, METHODS[settings.method][0]
            )
        else:
            frame = frame_of(full, direction, settings.index)
        stepper = Stepper(partial(at_rest, full), at_rest(full, x), frame, settings.method, tau, dt)
        snapshots, steps, problem = _advance(full, stepper, settings, record, callback(progress))
        stored = settings.as_dict() | {"dynamics": "plain", "dt": dt, "steps": steps}
        if problem:
            saddle = unsteady_saddle(full, stepper.linearization.x, stored, problem)
        else:
            saddle = steady_saddle(
                full, _examined(full, stepper.linearization.x), stored, settings.index
            )
        if record:
            saddle = replace(saddle, trajectory=trajectory_of(full, snapshots))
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


def trajectory_of(
    full: Discretisation, snapshots: list[tuple[float, Array, Array, float]]
) -> Trajectory:
    """A trajectory from a (time, x, direction, residual) for each moment."""
    times, points, directions, residuals = zip(*snapshots, strict=True)
    return Trajectory(
        full.system,
        np.array(times),
        np.array([full.decode(x) for x in points]),
        np.array([full.space.decode(v) for v in directions]),
        np.array(residuals),
    )


def _advance(
    full: Discretisation, stepper: Stepper, settings: Settings, record: int, progress: Callback
) -> tuple[list[tuple[float, Array, Array, float]], int, str | None]:
    """Step to the end. Returns the recorded moments, the number of steps, and any problem."""
    snapshots, problem, steps = [], None, 0
    earlier = recent = math.inf
    start, state_scale = stepper.linearization.x, stepper.linearization.state_scale
    tolerance = settings.tolerance or math.inf
    # How many steps a run takes is not known beforehand, so a long record is not refused.
    limit = process_limit()
    last_recorded = record * max(1, limit.size // (2 * bytes_per_snapshot(full)) - 1)
    while True:
        residual = stepper.linearization.residual
        if (
            residual <= tolerance
            and (excess := _excess(full, stepper.linearization.x, settings)) > 1
        ):
            tolerance = residual * max(1 / excess, LARGEST_CUT) / 2
        if steps == settings.max_steps and residual > tolerance:
            problem = problem or f"The residual is still {residual:.1e} after {steps} steps."
        if record and steps == last_recorded and residual > tolerance:
            problem = problem or (
                f"After {steps} steps, record = {record} has used half of {limit}. "
                "Choose a larger record."
            )
        is_last = problem is not None or residual <= tolerance
        if record and (is_last or steps % record == 0):
            v = stepper.frame[0] if len(stepper.frame) else np.zeros_like(start)
            snapshots.append((stepper.time, stepper.linearization.x, v, residual))
        if is_last:
            return snapshots, steps, problem
        steps, recent = steps + 1, min(recent, residual)
        if not stepper.step():
            advice = "" if stepper.is_adaptive else " Shorten dt, or leave it out."
            problem = f"The drift became NaN, infinite or discontinuous at step {steps}.{advice}"
        elif steps % PATIENCE == 0:
            progress(Progress("GAD steps", steps))
            if np.linalg.norm(stepper.linearization.x - start) > full.horizon * state_scale:
                problem = "The GAD ran away to infinity. Try another start or direction."
            # A long step undoes the damping of a slow oscillation, and then circles the saddle.
            if recent > 0.5 * earlier:
                stepper.tolerance = max(0.02, 0.7 * stepper.tolerance)
            earlier, recent = recent, math.inf


def _excess(full: Discretisation, x: Array, settings: Settings) -> float:
    """By what factor `x` is too far from steady. A drift can be small in the user's units alone."""
    discretisation, x, _ = State(full, x).coarsened(full, 0)
    linearization = at_rest(discretisation, x)
    if settings.tolerance is not None:
        return linearization.relative_residual / max(LOOSEST_RESIDUAL * settings.tolerance, STEADY)
    return linearization.relative_residual / max(STEADY / 10, rounding_residual(linearization))


def _examined(full: Discretisation, x: Array) -> Steady:
    discretisation, x, _ = State(full, x).coarsened(full, 0)
    linearization = at_steady_state(discretisation, x)
    steady = Steady(discretisation, x, certified(linearization, rightmost(linearization)))
    return Steady(discretisation, x, with_state_error(steady, linearization).spectrum)

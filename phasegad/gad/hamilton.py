"""Hamilton's equations of the most likely exit path (Gu and Zhou, section II C).

    ẋ = b + p,    ṗ = −Dbᵀ p,    for H = ⟨b, p⟩ + |p|²/2

On H = 0 they differ from the GAD by one sign. SciPy's Runge-Kutta method DOP853 solves them.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from phasegad.core.arrays import Array, norm
from phasegad.core.errors import InputError, positive, whole
from phasegad.core.memory import check_room
from phasegad.core.progress import Callback
from phasegad.core.run import OutOfTime, check_time, no_time_limit, report, running
from phasegad.gad.equations import reflect, turn
from phasegad.gad.run import Snapshot, bytes_per_snapshot, frame_of, trajectory_of
from phasegad.results.ending import Ending
from phasegad.results.trajectory import Trajectory
from phasegad.steady.settings import begin
from phasegad.stepping.integrators import sample_times
from phasegad.systems.base import Discretisation, System
from phasegad.systems.linearization import Linearization


def hamilton(linearization: Linearization, p: Array) -> tuple[Array, Array]:
    """ẋ = b + p and ṗ = −Dbᵀ p, for H = ⟨b, p⟩ + |p|²/2."""
    return linearization.drift + p, -linearization.vjp(p)


def normalised_hamilton(linearization: Linearization, u: Array) -> tuple[Array, Array]:
    """The flow on H = 0 for u = p/|p|: the w form of the GAD, with the sign of ẇ reversed."""
    return reflect(linearization.drift, [u[None] / norm(u)]), -turn(linearization.vjp(u), u[None])


def run_hamilton(
    system: System,
    start: Any,
    momentum: ArrayLike,
    duration: float,
    *,
    normalised: bool = False,
    samples: int = 201,
    progress: Callback | bool | None = None,
    time_limit: float | None = None,
) -> Trajectory:
    """Integrate Hamilton's equations from `start`, and return evenly spaced samples.

    The flow has no stable state, and for a PDE its momentum diffuses backward, so keep `duration`
    short.

    Parameters
    ----------
    system, start
        As for `find_saddle`.
    momentum : array_like
        The first momentum p, in the shape of a state.
    duration : float
        The time for which to integrate.
    normalised : bool
        Whether to follow the flow on H = 0 for p/|p|. Only the direction of `momentum` then counts.
    samples : int
        The number of moments to return, with the first and the last.
    progress : callable or bool, optional
        A function that is given each `Progress` report, or True for a progress bar.
    time_limit : float, optional
        Seconds after which the result so far is returned, with the `ending` "time-limit".

    Returns
    -------
    Trajectory
        Its `directions` are the momenta. If the solution blows up or leaves the drift's domain,
        the trajectory ends there, and is not `complete`.

    Examples
    --------
    >>> import phasegad as pg
    >>> flow = pg.run_hamilton(pg.ODE({"x": "-x"}), [0.0], [1.0], duration=1, samples=3)
    >>> flow.states[:, 0].round(4).tolist()  # sinh(t)
    [0.0, 0.5211, 1.1752]
    """
    duration, samples = positive("duration", duration), whole("samples", samples, 2)
    with running(time_limit, progress):
        full, x, _ = begin(system, start)
        if full.is_semilinear and full.whitening(x[None]) is not None:
            raise InputError(
                "run_hamilton solves the equations of white noise, and so cannot serve the thermal "
                "noise of a viscosity or a mobility. Use minimum_action_path."
            )
        check_room("samples", samples, bytes_per_snapshot(full))
        times = sample_times(duration, samples)
        if normalised:
            p = frame_of(full, momentum, 1)[0]
        elif np.shape(momentum) == full.space.shape and np.isfinite(momentum).all():
            p = full.space.encode(np.asarray(momentum, dtype=float)) * full.space.free
        else:
            raise InputError(f"momentum must be a finite array of shape {full.space.shape}.")
        with no_time_limit():
            snapshots = [Snapshot(0.0, x, p, full.linearize(x).residual)]
        try:
            for snapshot in _later_snapshots(full, x, p, times, normalised):
                snapshots.append(snapshot)
                report("samples", len(snapshots), len(times))
            ending = Ending.COMPLETE if len(snapshots) == len(times) else Ending.BLEW_UP
        except OutOfTime:
            ending = Ending.TIME_LIMIT
        trajectory = trajectory_of(full, snapshots)
    if ending is Ending.COMPLETE:
        return trajectory
    if ending is Ending.TIME_LIMIT:
        status = f"The time limit passed after t = {snapshots[-1].time:.6g}. Raise time_limit."
    else:
        status = f"The solution blew up, or became NaN, after t = {snapshots[-1].time:.6g}."
    return replace(trajectory, status=status, complete=False, ending=ending)


def _later_snapshots(
    full: Discretisation, start: Array, momentum: Array, times: Array, normalised: bool
) -> Iterator[Snapshot]:
    """Yield the solution at each of the `times` after the first, until it blows up."""
    from scipy.integrate import DOP853  # slow to import

    def velocity(time: float, both: Array) -> Array:
        check_time()
        x, p = both.reshape(2, -1)
        point = full.linearize(x)
        flow = normalised_hamilton(point, p / norm(p)) if normalised else hamilton(point, p)
        return np.concatenate(flow)

    def has_escaped(both: Array) -> bool:
        return not norm(both[: start.size] - start) < full.horizon * state_scale

    state_scale, first = full.linearize(start).state_scale, np.concatenate([start, momentum])
    solver = DOP853(velocity, times[0], first, times[-1], rtol=1e-10, atol=1e-12 * state_scale)
    interpolant = None
    for time in times[1:]:
        check_time()
        while solver.t < time:
            if has_escaped(solver.y):
                return
            solver.step()
            if solver.status == "failed":
                return
            interpolant = None
        interpolant = interpolant or solver.dense_output()
        if has_escaped(both := interpolant(time)):
            return
        x, p = both.reshape(2, -1)
        yield Snapshot(time, x, p, full.linearize(x).residual)

"""Hamilton's equations of the most likely exit path, to set beside the GAD (section II C)."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from phasegad.core.arrays import Array, norm
from phasegad.core.errors import InputError, positive, whole
from phasegad.core.memory import check_room
from phasegad.core.threads import numerics
from phasegad.gad.equations import reflect, turn
from phasegad.gad.run import bytes_per_snapshot, frame_of, trajectory_of
from phasegad.results.trajectory import BLEW_UP, Trajectory
from phasegad.steady.settings import begin
from phasegad.stepping.integrators import sample_times
from phasegad.systems.base import System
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
) -> Trajectory:
    """Integrate Hamilton's equations from `start`, and return `samples` evenly spaced moments.

    With `normalised`, only the direction of `momentum` counts. The flow has no stable state, and
    for a PDE its momentum diffuses backward, so keep `duration` short. If the solution blows up
    or leaves the drift's domain, the trajectory ends there, and is not `complete`.
    """
    from scipy.integrate import solve_ivp  # slow to import

    duration, samples = positive("duration", duration), whole("samples", samples, 2)
    with numerics():
        full, x, _ = begin(system, start)
        check_room("samples", samples, bytes_per_snapshot(full))
        times = sample_times(duration, samples)
        if normalised:
            p = frame_of(full, momentum, 1)[0]
        elif np.shape(momentum) == full.space.shape and np.isfinite(momentum).all():
            p = full.space.encode(np.asarray(momentum, dtype=float)) * full.space.free
        else:
            raise InputError(f"momentum must be a finite array of shape {full.space.shape}.")
        flow, state_scale = (
            normalised_hamilton if normalised else hamilton,
            full.linearize(x).state_scale,
        )

        def velocity(time: float, both: Array) -> Array:
            x, p = both.reshape(2, -1)
            dx, dp = flow(full.linearize(x), p / norm(p) if normalised else p)
            return np.concatenate([dx, dp])

        def escape(time: float, both: Array) -> float:
            return full.horizon * state_scale - norm(both[: x.size] - x)

        escape.terminal = True  # type: ignore[attr-defined]
        solution = solve_ivp(
            velocity,
            times[[0, -1]],
            np.concatenate([x, p]),
            "DOP853",
            times,
            events=escape,
            rtol=1e-10,
            atol=1e-12 * state_scale,
        )
        points = np.ascontiguousarray(solution.y.T).reshape(-1, 2, x.size)
        moments = zip(solution.t, points, strict=True)
        snapshots = [(t, x, p, full.linearize(x).residual) for t, (x, p) in moments]
        trajectory = trajectory_of(full, snapshots)
    if len(snapshots) == len(times):
        return trajectory
    return replace(trajectory, status=f"{BLEW_UP}, after t = {solution.t[-1]:.6g}.", complete=False)

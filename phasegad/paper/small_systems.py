"""The paper's two planar examples (sections III A and III B), as data for phase portraits."""

from collections.abc import Callable

import numpy as np
from scipy.integrate import solve_ivp

from phasegad.core.arrays import Array
from phasegad.core.record import Record, Row, Variable, file_attributes, padded
from phasegad.gad.multiscale import run_multiscale_gad
from phasegad.gad.run import run_gad
from phasegad.ode.slow_fast import SlowFast
from phasegad.ode.system import ODE
from phasegad.results.saddle import Saddle
from phasegad.search.find import find_saddle

SIGMA_SQUARED = 10.0
PLANAR_COUPLING = np.array([[0.8, -0.3], [-0.2, 0.5]])
SLOW_COUPLING = np.array([[0.8, -0.2], [-0.2, 0.5]])
# How far from the origin a manifold is followed.
FARTHEST = 15.0


def bump(x: Array) -> Array:
    """The paper's Γ."""
    return 1 / (1 + (x - 5) ** 2)


def averaged_drift(coupling: Array) -> Callable[[Array], Array]:
    return lambda x: -x @ coupling.T + SIGMA_SQUARED / 2 * bump(x)


def slow_fast_system() -> SlowFast:
    """Each yᵢ is an Ornstein-Uhlenbeck process, whose density is Gaussian with variance σ²Γᵢ/2."""
    return SlowFast(
        slow=lambda x, y: y * y - SLOW_COUPLING @ x,
        fast=lambda x, y: y * (-1 / bump(x)),
        noise=np.sqrt(SIGMA_SQUARED),
        fast_start=[0.0, 0.0],
        score=lambda x, y: y * y * (-2 * (x - 5) / SIGMA_SQUARED),
    )


def planar() -> Record:
    system = ODE(averaged_drift(PLANAR_COUPLING))
    points = _fixed_points(system, {"m1": (0.5, 0.5), "m2": (6, 6), "s": (2, 3)})
    runs = {
        name: run_gad(system, points[name].state + nudge, direction=v, dt=0.02, record=2)
        for name, nudge, v in (("m1", (0.05, 0.05), (1, 0)), ("m2", (-0.05, -0.05), (0, 1)))
    }
    return _portrait(system, points, runs)


def slow_fast() -> Record:
    """The closed form of the average serves for the picture and to place the starts, no more."""
    system = ODE(averaged_drift(SLOW_COUPLING))
    guesses = {"m1": (0.5, 0.5), "m2": (2, 6), "m3": (6, 6), "s1": (1.3, 3.5), "s2": (3.5, 6)}
    points = _fixed_points(system, guesses)
    starts = (
        ("m1", (0.05, 0.2), (0, 1)),
        ("m2 (down)", (-0.05, -0.15), (0, 1)),
        ("m2 (right)", (0.25, 0.0), (1, 0)),
        ("m3", (-0.2, 0.0), (1, 0)),
    )
    runs = {
        name: run_multiscale_gad(
            slow_fast_system(),
            points[name[:2]].state + nudge,
            direction=v,
            standard_error=0.003,
            seed=seed,
        )
        for seed, (name, nudge, v) in enumerate(starts)
    }
    return _portrait(system, points, runs)


def _fixed_points(system: ODE, guesses: dict[str, tuple[float, float]]) -> dict[str, Saddle]:
    """Those called m are stable, and those called s are saddles."""
    return {name: find_saddle(system, x, index=int(name[0] == "s")) for name, x in guesses.items()}


def _portrait(system: ODE, points: dict[str, Saddle], runs: dict[str, Saddle]) -> Record:
    curves = [
        np.vstack([run.trajectory.states, run.state]) for run in runs.values() if run.trajectory
    ]
    lowest, highest = np.vstack(curves).min(axis=0) - 0.7, np.vstack(curves).max(axis=0) + 1.1
    x1, x2 = np.linspace(lowest, highest, 61).T
    longest, by_run = max(map(len, curves)), ("run", "component")
    variables = {
        "run": Variable(("run",), list(runs), "stable state beside which the run starts"),
        "state": Variable(by_run, [run.state for run in runs.values()], "end point of the GAD"),
        "converged": Variable(
            ("run",), [run.converged for run in runs.values()], "an index-1 saddle"
        ),
        "trajectory": Variable(
            ("run", "step", "component"),
            [padded(each.T, longest).T for each in curves],
            "GAD trajectory, padded with NaN",
        ),
        "x1": Variable(("x1",), x1, "first component"),
        "x2": Variable(("x2",), x2, "second component"),
        "drift": Variable(
            ("x2", "x1", "component"),
            system.b(np.stack(np.meshgrid(x1, x2), axis=-1)),
            "vector field",
        ),
        "fixed_point": Variable(("fixed_point",), list(points), "name of the fixed point"),
        "fixed_state": Variable(
            ("fixed_point", "component"), [p.state for p in points.values()], "fixed point"
        ),
        "fixed_index": Variable(("fixed_point",), [p.index for p in points.values()], "its index"),
    } | _manifolds(system, [point.state for point in points.values() if point.index == 1])
    errors = [run.standard_error for run in runs.values() if run.standard_error is not None]
    if errors:
        variables["standard_error"] = Variable(by_run, errors, "standard error of the end point")
    return Record(file_attributes("portrait"), variables)


def _manifolds(system: ODE, saddles: list[Array]) -> Row:
    """Follow the flow from beside each saddle: forward if unstable, backward if stable."""
    times, kinds, curves = np.linspace(0, 40, 1200), [], []
    for saddle in saddles:
        rates, vectors = np.linalg.eig(np.array([system.jvp(saddle, e) for e in np.eye(2)]).T)
        for sign, vector in zip(np.sign(rates.real), vectors.T.real, strict=True):
            for side in (1e-3, -1e-3):
                solution = solve_ivp(
                    lambda t, x, sign=sign: sign * system.b(x),
                    times[[0, -1]],
                    saddle + side * vector,
                    t_eval=times,
                    rtol=1e-8,
                )
                kinds.append("unstable" if sign > 0 else "stable")
                curves.append(
                    np.where(abs(solution.y).max(axis=0) < FARTHEST, solution.y, np.nan).T
                )
    return {
        "manifold": Variable(
            ("curve", "sample", "component"), curves, "half of a saddle's manifold"
        ),
        "manifold_kind": Variable(("curve",), kinds, "stable or unstable"),
    }

"""`transition_rate`: how often noise carries a system from one stable state to another.

This module finds the two stable states and the transition state between them. `sampling` then
measures the rate by forward flux sampling, or `kramers` gives it by the weak-noise formula.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from phasegad.core.arrays import Array
from phasegad.core.errors import InputError, choose, lookup, positive, whole
from phasegad.core.progress import Callback
from phasegad.core.run import OutOfTime, no_time_limit, running
from phasegad.core.tolerances import PATH_ACCURACY
from phasegad.orbits.edge import track_edge
from phasegad.paths.descent import descents
from phasegad.paths.gradient import is_gradient, is_gradient_along, rise, way_along, way_back
from phasegad.rates.kramers import kramers
from phasegad.rates.result import Rate
from phasegad.rates.sampling import sampled_rate, spelled
from phasegad.results.ending import Ending
from phasegad.results.saddle import Saddle, Solution
from phasegad.search.find import find_saddle, stable_state
from phasegad.steady.moving_frame import at_steady_state
from phasegad.steady.refinement import is_steady
from phasegad.steady.settings import begin
from phasegad.steady.spectrum.eigenvalues import rightmost
from phasegad.sweeps.workers import Workers
from phasegad.systems.base import Discretisation, State, System
from phasegad.systems.coarsening import finest

METHODS = ("splitting", "kramers")
# An `end` with one of these names stands for the saddle that it leads to.
PATTERNS = ("stripe-x", "stripe-y", "cross", "droplet", "nucleus")
# An error of the barrier under this share of the temperature is not worth reporting.
EXACT = 1e-4
NO_GRADIENT = (
    'method "kramers" does not apply: this is no gradient system with plain noise. '
    'Use method "splitting".'
)
TOO_FAST = "which is faster than the saddle can be crossed"
TOO_SOFT = "but the noise moves a soft mode beyond where the energy is quadratic"
NOT_JOINED = (
    "Another stable state lies between start and end, so one saddle does not give their rate. "
    'Use method "splitting". For that saddle alone:'
)


def transition_rate(
    system: System,
    start: Any,
    end: Any,
    temperature: float,
    method: str = "splitting",
    relative_error: float = 0.1,
    seed: int = 0,
    *,
    budget: float = 1e9,
    dt: float | None = None,
    workers: int = 1,
    client: Any = None,
    progress: Callback | bool | None = None,
    time_limit: float | None = None,
) -> Rate:
    """Estimate the rate of transitions from one stable state to another, under noise.

    The dynamics is dx = b dt + √(2T) σ dW, with the system's `noise` σ.

    Parameters
    ----------
    system : System
        A model or an `ODE`.
    start : state
        The stable state that is left.
    end : state, Saddle or Orbit
        The other stable state, or the transition state on the way to it.
    temperature : float
        The strength T of the noise.
    method : {"splitting", "kramers"}
        Forward flux sampling, or the weak-noise formula for a gradient system.
    relative_error : float
        The standard error to aim for, as a fraction of the rate.
    seed : int
        The seed of the noise.
    budget : float
        The most time steps of single replicas that splitting may take.
    dt : float, optional
        The time step of splitting. By default its bias is well within `relative_error`.
    workers : int
        The number of processes that share the runs of splitting. The result does not depend on it.
    client : distributed.Client or str, optional
        A Dask client, or the address of a scheduler, to use in place of `workers`.
    progress : callable or bool, optional
        A function that takes each `Progress`, or True for a progress bar.
    time_limit : float, optional
        The seconds after which the estimate stops, with the ending "time-limit". Splitting then
        gives the rate from the rounds of runs that it has finished.

    Returns
    -------
    Rate
        The rate and its error. Trust it if it is `converged`.

    Examples
    --------
    >>> import phasegad as pg
    >>> well = pg.ODE({"x": "x - x^3"})
    >>> rate = pg.transition_rate(well, [-1], [0], temperature=0.025, method="kramers")
    >>> print(f"{rate.rate:.3e}")
    1.022e-05
    """
    settings = {
        "method": choose("method", method, METHODS),
        "temperature": positive("temperature", temperature),
        "relative_error": positive("relative_error", relative_error),
        "seed": whole("seed", seed),
        "budget": positive("budget", budget),
        "dt": None if dt is None else positive("dt", dt),
    }
    pool = Workers(workers, client)
    with running(time_limit, progress):
        with no_time_limit():
            full, x, _ = begin(system, start)
            full.check_noise(x[None], is_sampled=settings["method"] == "splitting")
            remarks = [full.system.subspace_note(), full.noise_caveat(), full.noise_mismatch(x)]
        try:
            rate = _estimated(full, start, end, settings, pool)
        except OutOfTime:
            status = "No rate found. The time limit passed first: give a larger time_limit."
            nan, ending = math.nan, Ending.TIME_LIMIT
            rate = Rate(full.system, nan, nan, nan, False, status, settings, ending=ending)
    return replace(rate, status=" ".join(filter(None, [rate.status, *remarks])))


def _estimated(
    full: Discretisation, start: Any, end: Any, settings: dict[str, Any], pool: Workers
) -> Rate:
    first, end = stable_state(full.system, "start", start), _as_saddle(full, end) or end
    if settings["method"] == "kramers":
        if not is_gradient(full, first, begin(full.system, end).x):
            raise InputError(" ".join(filter(None, [NO_GRADIENT, full.noise_mismatch(first)])))
        top, far = _top_and_far(full, first, end, settings["seed"], needs_saddle=True)
        return _by_formula(full, first, top, far, settings)
    top, far = _top_and_far(full, first, end, settings["seed"])
    ends = np.array([first, top, _beyond(full, first, top, end) if far is None else far])
    with pool.connected():
        fitted = full.refitted_to(State(full, first))
        return sampled_rate(fitted, fitted.resample(ends, full), settings, pool)


def _as_saddle(full: Discretisation, end: Any) -> Saddle | None:
    """The saddle that `end` stands for, if it names a pattern or is an unstable steady state."""
    if isinstance(end, Solution):
        return None
    discretisation, x, _ = begin(full.system, end).coarsened(full, 0)
    linearization = at_steady_state(discretisation, x)
    if lookup(end, PATTERNS) or (is_steady(linearization) and rightmost(linearization).index):
        saddle = find_saddle(full.system, end)
        return saddle if saddle.converged else None
    return None


def _top_and_far(
    full: Discretisation, first: Array, end: Any, seed: int, needs_saddle: bool = False
) -> tuple[Array, Array | None]:
    """The transition state, and the stable state beyond it if that is what `end` gave."""
    if isinstance(end, Solution) and end.index > 0:
        return begin(full.system, end).x, None
    far = stable_state(full.system, "end", end)
    edge = track_edge(full.system, full.decode(first), full.decode(far), seed=seed)
    if needs_saddle and not edge.converged:  # splitting can do with any state on the edge
        edge = find_saddle(full.system, edge.state, seed=seed)
        if not edge.converged:
            raise InputError("No saddle was found between start and end. Give the saddle as end.")
    return begin(full.system, edge).x, far


def _beyond(full: Discretisation, first: Array, top: Array, end: Solution) -> Array:
    """The stable state on the other side of the transition state `end`."""
    discretisation = finest(full, full, [first, top], PATH_ACCURACY)
    first, top = discretisation.resample(np.array([first, top]), full)
    source = end.system.discretise(end.state)
    push = discretisation.resample(source.space.encode(end.direction), source)
    for side in descents(discretisation, top, push):
        if side.has_settled and not side.leads_to(discretisation, first):
            return full.resample(side.states[-1], discretisation)
    raise InputError("end leads to no stable state other than start. Give that state as end.")


def _by_formula(
    full: Discretisation, first: Array, top: Array, far: Array | None, settings: dict[str, Any]
) -> Rate:
    states = np.array([first, top] if far is None else [first, top, far])
    full.check_noise(states)
    discretisation = finest(full, full, states, PATH_ACCURACY, rescale=False)
    start, saddle, *others = discretisation.resample(states, full)
    sides = descents(discretisation, saddle)
    back = way_back(discretisation, sides, start)
    way = np.array([start, saddle]) if back is None else back.states[::-1]
    if not is_gradient_along(discretisation, way):
        raise InputError(NO_GRADIENT)
    barrier = rise(full, way_along(full, discretisation, way, first, top))
    wanted, temperature = settings["relative_error"], settings["temperature"]
    fitted = full.refitted_to(State(full, first))
    first, top = fitted.resample(np.array([first, top]), full)
    log_rate, error, is_rare, is_harmonic = kramers(
        fitted, first, top, barrier.value, temperature, wanted / 2, settings["seed"]
    )
    if not barrier.error < EXACT * temperature:
        error += barrier.error / temperature
    status = (
        f"Rate {spelled(log_rate, error)} by the weak-noise formula, over one saddle and its "
        "translations. It holds where the barrier is many times the temperature."
    )
    if not (is_rare and is_harmonic):
        status = (
            "The weak-noise formula does not hold at this temperature: it gives "
            f"{spelled(log_rate, error)}, {TOO_SOFT if is_rare else TOO_FAST}. "
            'Lower the temperature, or use method "splitting".'
        )
    is_joined = not all(side.has_settled for side in sides) or all(
        any(side.leads_to(discretisation, x) for side in sides) for x in (start, *others)
    )
    converged = bool(is_joined and is_rare and is_harmonic and error <= wanted)
    status = status if is_joined else f"{NOT_JOINED} {status}"
    ending = Ending.CONVERGED if converged else Ending.INACCURATE
    return Rate(full.system, log_rate, error, 0.0, converged, status, settings, ending=ending)

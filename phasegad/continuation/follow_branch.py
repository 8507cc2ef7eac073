"""`follow_branch`: the whole curve of a steady state or an orbit in one parameter.

The method is pseudo-arclength continuation (`chart.py`), which goes round folds.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from phasegad.continuation.branch import Branch, Entry
from phasegad.continuation.driver import Departure, Driver
from phasegad.continuation.steady_departures import from_branch_points, from_saddle
from phasegad.continuation.steady_family import SteadyFamily
from phasegad.continuation.stepper import ContinuationStepper
from phasegad.core.errors import InputError, finite, whole
from phasegad.core.progress import Callback
from phasegad.core.run import no_time_limit, running
from phasegad.results.orbit import Orbit
from phasegad.results.saddle import Saddle
from phasegad.results.series import Store, parameter_name
from phasegad.steady.settings import begin
from phasegad.steady.verdict import warn_if_unresolved
from phasegad.systems.base import System


def follow_branch(
    saddle: Saddle | Orbit,
    parameter: str,
    stop: float,
    *,
    bounds: Sequence[float] | None = None,
    max_folds: int | None = None,
    switch: bool = False,
    orbits: bool = False,
    max_points: int = 2000,
    checkpoint: Store | None = None,
    progress: Callback | bool | None = None,
    time_limit: float | None = None,
) -> Branch:
    """Follow a steady state or an orbit as `parameter` moves towards `stop`, round any folds.

    The branch ends on `stop`, or when it has turned back as far as its first value. It also ends if
    it closes, runs off to infinity, or cannot be followed.

    Parameters
    ----------
    saddle : Saddle or Orbit
        The start, of any index.
    parameter : str
        The name of the parameter to vary.
    stop : float
        The value towards which it moves.
    bounds : pair of floats, optional
        An interval that lets the branch turn back further than its first value.
    max_folds : int, optional
        The number of folds after which a branch ends.
    switch : bool
        Whether to follow the branches that leave the first one's branch points too, and the
        orbits that leave the branch points and period doublings of a branch of orbits.
    orbits : bool
        Whether to follow the periodic orbits that are born at Hopf points too.
    max_points : int
        The number of points at which the run stops, as incomplete.
    checkpoint : Checkpoint, optional
        A file that gets the points as they are found, and from which a run can resume.
    progress : callable or bool, optional
        A function that is told the number of points so far, or True for a progress bar.
    time_limit : float, optional
        The seconds after which the run returns what it has, with the ending "time-limit".

    Returns
    -------
    Branch
        The points in their order, with the `bifurcations` located among them.

    Examples
    --------
    >>> import phasegad as pg
    >>> system = pg.ODE({"x": "p - 0.25 - x^2"}, parameters={"p": 1.25})
    >>> branch = pg.follow_branch(pg.find_saddle(system, [1], index=0), "p", 0, max_folds=1)
    >>> [(each.kind, round(each.value, 6)) for each in branch.bifurcations]
    [('fold', 0.25)]
    """
    if not isinstance(saddle, Saddle | Orbit):
        raise InputError(f"follow_branch starts from a Saddle or an Orbit, not {saddle!r:.60}.")
    if saddle.index < 0:
        raise InputError(
            f"follow_branch needs a steady state or an orbit, and this is none. {saddle.status}"
        )
    parameter, (low, high) = checked_interval(saddle.system, parameter, stop, bounds)
    tolerance = saddle.settings.get("tolerance")
    settings: dict[str, Any] = {
        "parameter": parameter,
        "stop": float(stop),
        "switch": bool(switch),
        "tolerance": tolerance,
    }
    if bounds is not None:
        settings["bounds"] = [low, high]
    if max_folds is not None:
        settings["max_folds"] = whole("max_folds", max_folds, 1)
    if orbits or isinstance(saddle, Orbit):
        settings["orbits"] = True
        if parameter in ("orbit", "period", "phase"):
            raise InputError(f"A file of orbits has its own {parameter!r}: rename the parameter.")
    with running(time_limit, progress):
        with no_time_limit():
            full = begin(saddle.system, saddle, allow_time=isinstance(saddle, Orbit)).discretisation
        start = replace(saddle, system=full.system)
        family = SteadyFamily(full, (parameter,), (high - low,), (low, high), tolerance)
        departures = partial(_departures, family, start, settings)
        branch = Driver(family, start, settings, max_points, checkpoint).run(Branch, departures)
    warn_if_unresolved(branch)
    return branch


def checked_interval(
    system: System,
    parameter: str,
    stop: float,
    bounds: Sequence[float] | None = None,
    label: str = "stop",
) -> tuple[str, tuple[float, float]]:
    """The parameter's name, and its interval, if the system exists on all of it."""
    name = parameter_name(system, parameter)
    first, stop = system.parameters[name], finite(label, stop)
    if stop == first:
        raise InputError(f"{label} must differ from the first value of {name}, {first:g}.")
    if bounds is None:
        bounds = (first, stop)
    if np.shape(bounds) != (2,):
        raise InputError(f"bounds must be two numbers, the least and the greatest {name}.")
    low, high = sorted(finite("bounds", each) for each in bounds)
    low, high = (low, min(high, stop)) if stop > first else (max(low, stop), high)
    if not low <= first <= high or first == (high if stop > first else low):
        raise InputError(
            f"bounds must hold the first value of {name}, {first:g}, with room towards {label}."
        )
    for value in (low, high):
        system.with_parameters(**{name: value})
    return name, (low, high)


def _departures(
    family: SteadyFamily, start: Saddle | Orbit, settings: dict[str, Any], entries: Sequence[Entry]
) -> Iterator[Departure]:
    """The curves that are still missing: the first branch, its side branches, then the orbits."""
    has_reached_orbits = any(isinstance(each.saddle, Orbit) for each in entries)
    if isinstance(start, Saddle) and not has_reached_orbits:
        stepper = ContinuationStepper(family)
        yield from from_saddle(stepper, entries, start, settings["stop"])
        if settings["switch"]:
            yield from from_branch_points(stepper, entries)
    if "orbits" in settings:
        from phasegad.continuation import orbit_departures, orbit_switching  # slow to import

        if has_reached_orbits and not entries[-1].ending:
            yield orbit_departures.from_last_orbit(family, entries, settings["switch"])
        trunks = [0]
        if isinstance(start, Saddle):
            trunks = yield from orbit_departures.from_hopf_points(family, entries)
        elif not entries:
            yield orbit_departures.from_orbit(family, start, settings["stop"])
        if settings["switch"]:
            for trunk in trunks:
                yield from orbit_switching.from_bifurcations(family, entries, trunk)

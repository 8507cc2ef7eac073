"""`follow_branch`: a steady state's whole curve in one parameter."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from phasegad.continuation.branch import Branch, Entry
from phasegad.continuation.chart import Chart, CurveEquations
from phasegad.continuation.run import Run
from phasegad.continuation.steady_family import SteadyFamily
from phasegad.continuation.stepper import FIRST_STEP, ContinuationStepper
from phasegad.continuation.switching import departures, first_step, past_broken_symmetry
from phasegad.core.arrays import Array, norm
from phasegad.core.errors import InputError, finite, whole
from phasegad.core.progress import Callback, callback
from phasegad.core.threads import numerics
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
) -> Branch:
    """Follow a steady state or an orbit as `parameter` moves towards `stop`, round any folds.

    It ends on `stop`, or when it has turned back as far as its first value; `bounds` let it go
    further back than that. It also ends after `max_folds` folds, or if it closes or cannot be
    followed. With `switch`, the branches that leave its branch points are followed too, and with
    `orbits`, the periodic orbits that are born at its Hopf points. With a `checkpoint`, the points
    go to its file as they are found.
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
    with numerics():
        full = begin(saddle.system, saddle).discretisation
        saddle = replace(saddle, system=full.system)
        family = SteadyFamily(full, (parameter,), (high - low,), (low, high), tolerance)
        run = Run(ContinuationStepper(family), whole("max_points", max_points, 2), max_folds)
        batches = partial(_batches, run, saddle, float(stop), switch, orbits)
        branch = run.result(Branch, saddle, settings, batches, checkpoint, callback(progress))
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


def _batches(
    run: Run, saddle: Saddle | Orbit, stop: float, switch: bool, orbits: bool
) -> Iterator[list[Entry]]:
    """The entries that are still missing."""
    if isinstance(saddle, Saddle):
        yield from _steady_batches(run, saddle, stop, switch)
    if isinstance(saddle, Orbit) or orbits:
        from phasegad.continuation.orbit_run import orbit_batches  # slow to import

        yield from orbit_batches(run, saddle, stop)


def _steady_batches(run: Run, saddle: Saddle, stop: float, switch: bool) -> Iterator[list[Entry]]:
    if not run.entries:
        yield _first_entries(run, saddle, stop)
    if not run.entries[-1].ending:
        chart = run.last_chart()
        yield from run.follow(run.stepper.start(chart, run.heading(chart, stop)))
    if switch:
        yield from _side_branches(run)


def _first_entries(run: Run, saddle: Saddle, stop: float) -> list[Entry]:
    stepper, point, [value] = run.stepper, run.point(saddle), run.values(saddle)
    if (broken := past_broken_symmetry(stepper, point, value, stop - value)) is None:
        return [Entry(saddle, 0, FIRST_STEP)]
    start, node = broken
    if start is not point:
        chart = stepper.family.chart(start.discretisation, start.x[None], np.array([value]))
        if (moved := stepper.start(chart, chart.along_parameter(stop - value))) is not None:
            saddle = stepper.saddle(moved)
            saddle = replace(
                saddle, status=f"{saddle.status} It was moved to where a branch begins."
            )
    return [Entry(saddle, 0, FIRST_STEP, "symmetry"), Entry(stepper.saddle(node), 0, FIRST_STEP)]


def _side_branches(run: Run) -> Iterator[list[Entry]]:
    first = [entry for entry in run.entries if entry.branch == 0]
    visited: list[Saddle] = []
    for i, entry in enumerate(first):
        saddle = entry.saddle
        if entry.kind != "branch" or any(
            run.is_same(saddle, each, by_symmetry=True) for each in visited
        ):
            continue
        visited.append(saddle)
        before = next((each for each in first[i::-1] if not each.kind), first[0])
        after = next(each for each in first[i:] if not each.kind)
        span = _span_for_switching(run, before.saddle, saddle, after.saddle)
        chart = _chart_with(run, saddle, span)
        trunk = run.chord(chart, before.saddle, after.saddle)
        landmarks = _landmarks(run, chart, first[i::-1], first[i:])
        nullity = max(1, saddle.marginal - len(chart.discretisation.symmetry.conserved))
        seen = _ways_taken(run, saddle, span, range(1, run.entries[-1].branch + 1))
        for node in departures(run.stepper, chart, trunk, landmarks, nullity, seen):
            number = run.entries[-1].branch + 1
            yield [Entry(each, number, FIRST_STEP) for each in (saddle, run.stepper.saddle(node))]
            yield from run.follow(node)
            seen += _ways_taken(run, saddle, span, [number])


def _landmarks(run: Run, chart: Chart, *sides: list[Entry]) -> list[Array]:
    """On each side of the origin: the first plain point that is a step away, or the last."""
    found = []
    for side in sides:
        places: list[Array] = []
        for saddle in (each.saddle for each in side if not each.kind):
            point = run.point(saddle)
            places.append(
                chart.resample(np.append(point.x, run.values(saddle)), point.discretisation)
            )
            if norm(places[-1] - chart.origin) >= FIRST_STEP:
                break
        found += places[-1:]
    return found


def _span_for_switching(run: Run, before: Saddle, saddle: Saddle, after: Saddle) -> float:
    """One in which the trunk is not steep, unless it turns: steep branches all look alike."""
    [span] = run.stepper.family.spans
    first, value, last = (run.values(each)[-1] for each in (before, saddle, after))
    if (value - first) * (last - value) <= 0:
        return span
    trunk = run.chord(run.chart_at(saddle), before, after)
    return span * abs(trunk[-1]) / max(norm(trunk[:-1]), abs(trunk[-1]))


def _chart_with(run: Run, saddle: Saddle, span: float) -> Chart:
    chart = run.chart_at(saddle)
    return Chart(
        replace(chart.family, spans=(span,)), chart.discretisation, *chart.unpack(chart.origin)
    )


def _ways_taken(
    run: Run, saddle: Saddle, span: float, numbers: Iterable[int]
) -> list[CurveEquations]:
    """First steps along these side branches, from each end that is an image of `saddle`."""
    steps = []
    for number in numbers:
        points = [each.saddle for each in run.entries if each.branch == number and not each.kind]
        for end, neighbour in (points[:2], points[:-3:-1]):
            if run.is_same(end, saddle, by_symmetry=True):
                chart = _chart_with(run, end, span)
                steps.append(first_step(chart, run.chord(chart, end, neighbour)))
    return [each for each in steps if each is not None]

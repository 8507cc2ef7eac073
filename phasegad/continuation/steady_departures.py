"""Where the curves of a run of steady states begin: the first branch, and its side branches."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from phasegad.continuation.branch import Entry
from phasegad.continuation.chart import Chart, CurveEquations
from phasegad.continuation.driver import Departure
from phasegad.continuation.family import Family
from phasegad.continuation.stepper import FIRST_STEP, ContinuationStepper
from phasegad.continuation.switching import first_nodes, first_step, past_broken_symmetry
from phasegad.core.arrays import Array, norm
from phasegad.results.saddle import Saddle


def from_saddle(
    stepper: ContinuationStepper, entries: Sequence[Entry], saddle: Saddle, stop: float
) -> Iterator[Departure]:
    """The branch through `saddle` or, if a run is resumed, the branch that it left unfinished."""
    family = stepper.family
    new = [] if entries else _first_entries(stepper, saddle, stop)
    known = [*entries, *new]
    if not known[-1].ending:
        chart = _last_chart(family, known)
        yield Departure(stepper, stepper.start(chart, family.heading(chart, known, stop)), new)


def from_branch_points(
    stepper: ContinuationStepper, entries: Sequence[Entry]
) -> Iterator[Departure]:
    """The side branches that leave the first branch, and that `entries` do not hold yet."""
    family, first = stepper.family, [entry for entry in entries if entry.branch == 0]
    visited: list[Saddle] = []
    for i in [i for i, entry in enumerate(first) if entry.kind == "branch"]:
        saddle = first[i].saddle
        if any(family.is_same(saddle, each, by_symmetry=True) for each in visited):
            continue
        visited.append(saddle)
        before = next((each for each in first[i::-1] if not each.kind), first[0]).saddle
        after = next(each for each in first[i:] if not each.kind).saddle
        span = _span_for_switching(family, before, saddle, after)
        chart = _chart_with_span(family, saddle, span)
        trunk = family.chord(chart, before, after)
        neighbours = _neighbours(family, chart, first[i::-1], first[i:])
        nullity = max(1, saddle.marginal - len(chart.discretisation.symmetry.conserved))
        seen = _steps_taken(family, entries, saddle, span, range(1, entries[-1].branch + 1))
        for node in first_nodes(stepper, chart, trunk, neighbours, nullity, seen):
            number = entries[-1].branch + 1
            new = [Entry(each, number, FIRST_STEP) for each in (saddle, stepper.solution(node))]
            yield Departure(stepper, node, new)
            seen += _steps_taken(family, entries, saddle, span, [number])


def _first_entries(stepper: ContinuationStepper, saddle: Saddle, stop: float) -> list[Entry]:
    """The start. If the parameter breaks a symmetry there, a point beyond it follows."""
    family = stepper.family
    state, [value] = family.state_of(saddle), family.values(saddle)
    if (broken := past_broken_symmetry(stepper, state, value, stop - value)) is None:
        return [Entry(saddle, 0, FIRST_STEP)]
    start, node = broken
    first = saddle
    if start is not state:
        chart = family.chart(start.discretisation, start.x[None], np.array([value]))
        if (moved := stepper.start(chart, chart.along_parameter(stop - value))) is not None:
            found = family.solution(moved)
            assert isinstance(found, Saddle)
            first = replace(found, status=f"{found.status} It was moved to where a branch begins.")
    return [Entry(first, 0, FIRST_STEP, "symmetry"), Entry(family.solution(node), 0, FIRST_STEP)]


def _last_chart(family: Family, entries: Sequence[Entry]) -> Chart:
    """The chart at the last entry. Scales depend on their past, so they are carried along to it."""
    first, *others = (each for each in entries if each.branch == entries[-1].branch)
    chart = family.state_chart(first.saddle)
    for saddle in (each.saddle for each in others if not each.kind):
        x = family.state_of(saddle).on(chart.discretisation).x
        chart = family.chart(chart.discretisation, x[None], family.values(saddle))
    return chart


def _neighbours(family: Family, chart: Chart, *sides: list[Entry]) -> list[Array]:
    """The first regular point on each side that is a step from the origin, or else the last."""
    found = []
    for side in sides:
        places: list[Array] = []
        for saddle in (each.saddle for each in side if not each.kind):
            full, x, _ = family.state_of(saddle)
            places.append(chart.resample(np.append(x, family.values(saddle)), full))
            if norm(places[-1] - chart.origin) >= FIRST_STEP:
                break
        found += places[-1:]
    return found


def _span_for_switching(family: Family, before: Saddle, saddle: Saddle, after: Saddle) -> float:
    """A span in which the trunk is not steep, unless it turns. Steep branches all look alike."""
    [span] = family.spans
    first, value, last = (family.values(each)[-1] for each in (before, saddle, after))
    if (value - first) * (last - value) <= 0:
        return span
    trunk = family.chord(family.state_chart(saddle), before, after)
    return span * abs(trunk[-1]) / max(norm(trunk[:-1]), abs(trunk[-1]))


def _chart_with_span(family: Family, saddle: Saddle, span: float) -> Chart:
    chart = family.state_chart(saddle)
    return Chart(replace(family, spans=(span,)), chart.discretisation, *chart.unpack(chart.origin))


def _steps_taken(
    family: Family, entries: Sequence[Entry], saddle: Saddle, span: float, numbers: Iterable[int]
) -> list[CurveEquations]:
    """The first steps along these side branches, from each end that is an image of `saddle`."""
    steps = []
    for number in numbers:
        points = [each.saddle for each in entries if each.branch == number and not each.kind]
        for end, neighbour in (points[:2], points[:-3:-1]):
            if family.is_same(end, saddle, by_symmetry=True):
                chart = _chart_with_span(family, end, span)
                steps.append(first_step(chart, family.chord(chart, end, neighbour)))
    return [each for each in steps if each is not None]

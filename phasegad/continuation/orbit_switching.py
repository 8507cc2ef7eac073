"""Branch switching for orbits: the first step off a branch point or a period doubling.

At a branch point, the shooting equations have a null vector across the known branch, the *trunk*.
Inverse iteration finds it. A short step along it is corrected in the plane normal to that step. A
period doubling is a branch point of the same orbit gone round twice, so one method serves both.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from phasegad.continuation.branch import Entry
from phasegad.continuation.chart import CurveEquations, Node
from phasegad.continuation.driver import SWITCHING_KINDS, Departure
from phasegad.continuation.family import Family
from phasegad.continuation.orbit_departures import curves_of, is_same_start, stepper_at, towards
from phasegad.continuation.orbit_family import OrbitChart
from phasegad.continuation.stepper import FIRST_STEP, ContinuationStepper
from phasegad.continuation.switching import FIRST_REACH
from phasegad.core.arrays import Array, norm, remove
from phasegad.linalg.gmres import gmres
from phasegad.orbits.recurrence import orbit_guess_of
from phasegad.results.ending import Ending
from phasegad.results.orbit import Orbit

# The number of inverse iterations, and the relative residual to which each is solved.
ITERATIONS, REDUCTION = 2, 1e-3
# Newton may move a first step this far in a chart, since a branch may leave at a small angle.
REACH = FIRST_REACH * FIRST_STEP
# The lengths at which it is tried. The smaller that angle, the shorter it must be.
FIRST_STEPS = FIRST_STEP * 0.25 ** np.arange(6)
# Two first steps are one, or images of one, if they agree to this share of their length.
LIKENESS = 0.1


def from_bifurcations(steady: Family, entries: Sequence[Entry], trunk: int) -> Iterator[Departure]:
    """The side branches that leave the branch `trunk`, and that `entries` do not hold yet."""
    curve = curves_of(entries)[trunk]
    for i, entry in enumerate(curve):
        if entry.kind in SWITCHING_KINDS:
            neighbour = next(each for each in curve[i::-1] if not each.kind)
            yield from _from_bifurcation(steady, entries, entry, neighbour.saddle)


def _from_bifurcation(
    steady: Family, entries: Sequence[Entry], event: Entry, neighbour: Orbit
) -> Iterator[Departure]:
    orbit, is_doubling = event.saddle, event.kind == "period-doubling"
    if is_doubling:
        orbit, neighbour = _twice(orbit), _twice(neighbour)
    stepper, chart = stepper_at(steady, orbit, is_side_branch=True)
    family, [value] = stepper.family, steady.values(orbit)
    if not math.isclose(orbit_guess_of(chart.discretisation, orbit).period, orbit.period):
        yield _dead_end(stepper, entries, event, "its period is twice that of the forcing")
        return
    # The sides of the parameter on which other branches have ended here.
    taken = {
        np.sign(steady.values(curve[-2].saddle)[-1] - value)
        for curve in curves_of(entries).values()
        if curve[-1].ending is Ending.COMPLETE
        and family.is_same(curve[-1].saddle, event.saddle, by_symmetry=True)
    }
    trunk = _tangent(chart, towards(chart, neighbour))
    null, is_found = _null_vector(chart, trunk), False
    # The two ways from a doubling lead to one orbit, half a period apart.
    for way in (null,) if is_doubling else (null, -null):
        if (node := _first_node(stepper, chart, way, trunk, event.saddle)) is None:
            continue
        is_found, number = True, entries[-1].branch + 1
        first = Entry(stepper.solution(node), number, FIRST_STEP)
        near = LIKENESS * (chart.locate(node) - chart.origin) @ way
        starts = (each for curve in curves_of(entries).values() for each in curve[:2])
        is_known = any(is_same_start(steady, each, first, near) for each in starts)
        if not (is_known or np.sign(node.value - value) in taken):
            origin = [] if is_doubling else [Entry(orbit, number, FIRST_STEP)]
            yield Departure(stepper, node, [*origin, first])
    if not (is_found or taken):
        yield _dead_end(stepper, entries, event, "no orbit was found beside it")


def _twice(orbit: Orbit) -> Orbit:
    states = np.concatenate([orbit.states, orbit.states])[::2]
    return replace(orbit, period=2 * orbit.period, states=states)


def _dead_end(
    stepper: ContinuationStepper, entries: Sequence[Entry], event: Entry, cause: str
) -> Departure:
    where = stepper.family.where(stepper.family.values(event.saddle)[-1])
    entry = Entry(event.saddle, entries[-1].branch + 1, FIRST_STEP)
    reason = f"could not leave the {event.kind} point at {where}: {cause}"
    return Departure(stepper, None, [entry.ended(Ending.NO_STEP, reason)])


def _tangent(chart: OrbitChart, chord: Array) -> Array:
    """The trunk's tangent, from a point on each side, since the origin itself is singular."""
    step = FIRST_STEPS[1]
    ahead, behind = (_corrected(chart, each * chord, chord, step) for each in (step, -step))
    if ahead is None or behind is None:
        return chord
    return (ahead.x - behind.x) / norm(ahead.x - behind.x)


def _null_vector(chart: OrbitChart, trunk: Array) -> Array:
    chart.scheme.coarse = None
    directions = chart.discretisation.symmetry.neutral(chart.state)
    equations = chart.problem.equations(chart, chart.origin, trunk, directions)
    rng, (count, size) = np.random.default_rng(0), chart.shape
    noise = np.array([chart.discretisation.space.noise(rng) for _ in range(count)])
    vector = np.zeros_like(trunk)
    vector[: count * size] = remove(noise, chart.discretisation.symmetry.conserved).ravel()
    for _ in range(ITERATIONS):
        vector[count * size :] = 0  # it keeps the phase, and stays across the trunk
        vector = gmres(equations.jvp, equations.precondition, vector / norm(vector), REDUCTION)
    vector = remove(vector, trunk[None])
    return vector / norm(vector)


def _first_node(
    stepper: ContinuationStepper, chart: OrbitChart, way: Array, trunk: Array, origin: Orbit
) -> Node | None:
    """A node off the trunk, so near to `origin` that no other bifurcation lies between them."""
    low, high = chart.problem.bounds
    # The gaps grow as the square of the step, so any shorter one would pass for an orbit.
    for step in FIRST_STEPS[chart.problem.accuracy < FIRST_STEPS**2]:
        point = _corrected(chart, step * way, way, REACH)
        if point is None or not low < point.scalars[-1] < high:
            continue
        chord = point.x - chart.origin
        if abs(along := chord @ trunk) > step:  # the trunk may have bent into this plane
            on_trunk = _corrected(chart, along * trunk, trunk, REACH)
            if on_trunk is not None and norm(on_trunk.x - point.x) < step / 2:
                continue
        chart.scheme.coarse = None
        node = stepper.examined(point, None, chord / norm(chord))
        if node.spectrum.converged and 0 <= node.spectrum.index - origin.index <= origin.marginal:
            return node
    return None


def _corrected(
    chart: OrbitChart, step: Array, normal: Array, reach: float
) -> CurveEquations | None:
    chart.scheme.coarse = None  # beside a singular point, no preconditioner fits two steps
    return chart.correct(chart.origin + step, normal, reach)

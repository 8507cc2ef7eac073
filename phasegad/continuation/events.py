"""Detect and locate the bifurcations on one step, from the eigenvalues at its ends.

Every change of index, and every turn of the parameter p, must be matched by an event:

| on the arc                                | kind                                          |
| a complex pair crosses the axis           | hopf                                          |
| a real eigenvalue crosses where p turns   | fold                                          |
| ... or where p is fixed, along the curve  | fold                                          |
| any other real eigenvalue crosses         | branch                                        |
| p turns, and an eigenvalue touches zero   | branch: a pitchfork, met from its side branch |
| ... as a travelling wave dies out         | hopf, of the uniform state                    |
| a translation becomes an eigenvector      | symmetry                                      |

The spectra are those of the moving frame, so the zeros of translations play no part.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from phasegad.continuation.arc import Arc, StepTooLong
from phasegad.continuation.branch import UNEXPLAINED
from phasegad.continuation.chart import Event, Node
from phasegad.steady.spectrum.eigenvalues import Spectrum

# An eigenvalue is critical, or its root has been found, if its real part is under these shares of
# its change over the arc.
CRITICAL, NEGLIGIBLE = 1e-5, 1e-8
# Without damping, eigenvalues leave the axis like a square root, which is harder to locate.
CRITICAL_WHEN_UNDAMPED = 1e-2
# A crossing within this distance of an end of the arc, in a chart, lies at that end.
AT_THE_END = 1e-6
# A crossing makes a fold if it is within this share of the arc from where the parameter turns.
BESIDE_THE_TURN = 0.2
# At a pitchfork, an eigenvalue falls to this share of its size at the ends of the arc.
TOUCHING = 0.1
# Others vanish with it if they are within this factor of it.
TOGETHER = 3.0


class Crossing(NamedTuple):
    """Eigenvalues that cross the imaginary axis together, at the fraction `s` of an arc."""

    s: float
    node: Node
    multiplicity: int
    is_hopf: bool


def steady_events(arc: Arc) -> list[Event]:
    """The bifurcations of a branch of steady states."""
    if arc.old.spectrum.neutral != arc.new.spectrum.neutral:
        return _symmetry_events(arc)
    if len(arc.turning_places) != arc.turns:
        raise StepTooLong  # the parameter may turn twice
    if arc.chart.problem.is_steady and arc.may_hide_folds:
        raise StepTooLong
    found = crossings(arc)
    if not arc.turns and any(arc.overshoots(each.node) for each in found):
        raise StepTooLong  # it has turned so near the end that the tangent does not show it
    if arc.turns and not found:
        return [_pitchfork(arc)]
    fold = _fold_among(found, arc) if arc.turns else _vertical_fold(found, arc)
    events = []
    for crossing in found:
        if crossing is fold:
            events.append(("fold", crossing.node))
        if crossing is not fold or crossing.multiplicity > 1:
            events.append(("hopf" if crossing.is_hopf else "branch", crossing.node))
    return events


def crossings(arc: Arc) -> list[Crossing]:
    """Where the index changes, in order. Each eigenvalue has its own root, however close."""
    low, high = sorted((arc.old.spectrum, arc.new.spectrum), key=lambda spectrum: spectrum.index)
    before, after = arc.real_parts
    if np.sum(before * after < 0) > high.index - low.index:
        raise StepTooLong  # crossings in both directions cancel
    found, position = [], low.index
    while position < high.index:
        together = _crossings_at(arc, low, high, position)
        found += together
        position += sum(each.multiplicity for each in together)
    return sorted(found, key=lambda crossing: crossing.s)


def unresolved_events(arc: Arc) -> list[Event]:
    """An unexplained event, if anything changes on an arc that cannot be made shorter."""
    old, new = arc.old.spectrum, arc.new.spectrum
    before, after = arc.real_parts
    if np.any(before * after < 0) or old.index != new.index or arc.turns:
        return [(UNEXPLAINED, arc.new)]
    return []


def steps_to_axis(arc: Arc) -> float:
    """The number of further such steps in which an eigenvalue would reach the imaginary axis."""
    before, after = arc.real_parts
    nearing = (before * after > 0) & (abs(after) < abs(before))
    return float(np.min(after[nearing] / (before - after)[nearing], initial=np.inf))


def marked(node: Node, small: float) -> Node:
    """The node, with its critical eigenvalues marginal, as they truly are."""
    real = abs(node.spectrum.values.real)
    is_critical = real <= max(small, real.min())
    return replace(node, spectrum=node.spectrum.widened(2 * real * is_critical))


def _crossings_at(arc: Arc, low: Spectrum, high: Spectrum, position: int) -> list[Crossing]:
    """Locate the crossing of the eigenvalue at `position` from the right, and any with it."""
    # Eigenvalues that are marginal all along lie between the stable and the unstable ones.
    idle = min(low.marginal, high.marginal)
    chosen = slice(position, position + 1 + idle)
    change = abs(high.values[chosen].real).sum() + abs(low.values[chosen].real).sum()

    def real_part(node: Node) -> float:
        total = node.spectrum.values[chosen].real.sum()
        return total if abs(total) > NEGLIGIBLE * change else 0.0

    small = CRITICAL * change
    if position >= low.index + low.marginal - idle:
        s = arc.root(real_part)
    elif low.values[position].imag and not high.values[position].imag:
        s = arc.root(lambda node: 1.0 if node.spectrum.index > position else -1.0)
        small = CRITICAL_WHEN_UNDAMPED * change
    else:  # one end is on the axis, as far as its errors can tell
        s = 0.0 if low is arc.old.spectrum else 1.0
        # An error is only a bound, which may be far too wide to locate the crossing.
        if abs(real_part(arc.node(s))) * arc.length > AT_THE_END * change:
            s = arc.root(real_part)
    spectrum = arc.node(s).spectrum
    rest = slice(position, high.index + idle)
    values, errors = spectrum.values[rest], spectrum.errors[rest]
    is_critical = abs(values.real) <= small + errors
    count = int(np.sum(is_critical)) - idle
    oscillates = abs(values.imag[is_critical]) > 10 * (small + errors[is_critical])
    if count < 1:
        raise StepTooLong
    node, real = marked(arc.node(s), small), int(np.sum(~oscillates)) - idle
    if oscillates.sum() <= idle:
        return [Crossing(s, node, count, False)]
    if real <= 0 and count % 2 and arc.chart.problem.is_steady:
        raise StepTooLong  # a real eigenvalue has crossed the other way
    if real <= 0:
        return [Crossing(s, node, count, True)]
    return [Crossing(s, node, count - real, True), Crossing(s, node, real, False)]


def _fold_among(found: list[Crossing], arc: Arc) -> Crossing:
    """The real crossing at which the parameter goes furthest. A branch point may be very near."""
    [turn] = arc.turning_places
    real = [each for each in found if not each.is_hopf and abs(each.s - turn) < BESIDE_THE_TURN]
    if not real:
        raise StepTooLong
    return max(real, key=lambda each: arc.tangents[0][-1] * each.node.value)


def _vertical_fold(found: list[Crossing], arc: Arc) -> Crossing | None:
    """The fold on an arc where the parameter hardly moves: the curve runs along its eigenvector."""
    if not arc.is_vertical:
        return None
    return next((each for each in found if not each.is_hopf and arc.runs_along(each.node)), None)


def _pitchfork(arc: Arc) -> Event:
    """The event at a turn of the parameter where no eigenvalue crosses the axis."""
    ends = (arc.old.spectrum.values, arc.new.spectrum.values)
    before, after = (values[abs(values).argmin()] for values in ends)
    if before.real * after.real < 0 and arc.old.spectrum.marginal and arc.new.spectrum.marginal:
        # It may be a fold, whose eigenvalue crosses within its error. No shorter step could tell.
        return UNEXPLAINED, arc.new
    node, least = arc.singular_turn(), max(abs(before), abs(after))
    values = node.spectrum.values
    # A wave that dies out leaves its frame behind, and with that its eigenvalue gains a frequency.
    is_uniform = node.spectrum.neutral < arc.old.spectrum.neutral
    sizes = abs(values.real if is_uniform else values)
    if (nearest := sizes.min()) > TOUCHING * least:
        raise StepTooLong  # no eigenvalue vanishes, so the turn is not understood
    kind = "hopf" if abs(values[sizes.argmin()].imag) > least else "branch"
    return kind, marked(node, max(CRITICAL * least, TOGETHER * nearest))


def _symmetry_events(arc: Arc) -> list[Event]:
    """The event at which a translation takes the place of an unstable eigenvalue, if any."""
    plain, symmetric = sorted((arc.old, arc.new), key=lambda node: node.spectrum.neutral)
    lost = plain.spectrum.index - symmetric.spectrum.index
    if not 0 <= lost <= symmetric.spectrum.neutral - plain.spectrum.neutral or arc.turns:
        raise StepTooLong
    return [("symmetry", symmetric)] if lost else []

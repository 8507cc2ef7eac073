"""Detect that a curve of steady states runs off to infinity as its parameter nears a finite value.

Size alone is no evidence, since a bounded branch may span any number of decades. So a pole is first
suspected, when the parameter's moves shrink geometrically as the state doubles. It is then
confirmed by long steps ahead, until the parameter stops moving.
"""

from collections.abc import Sequence

import numpy as np

from phasegad.continuation.branch import Entry
from phasegad.continuation.chart import Node
from phasegad.continuation.family import End, Family
from phasegad.continuation.stepper import REACH
from phasegad.core.arrays import Array, norm
from phasegad.core.tolerances import STOPPED_PARAMETER
from phasegad.results.ending import Ending
from phasegad.results.saddle import Solution
from phasegad.systems.base import State

# A parameter without bounds is far out when it has moved by this many spans.
FAR = 20
# On the way to infinity, the parameter moves by under this share of its span as the state doubles.
STALLED = 1e-4
# The rest of its way is an estimate, so it may be this many times the room up to its bound.
LEEWAY = 1.1
# A look ahead for a pole is costly, so one that finds none is not repeated for this many points.
POINTS_PER_LOOK = 100
# The look ahead tries steps of these lengths, and takes at most so many.
LEAPS, MOST_LEAPS = (0.3, 0.1, 0.03), 300
# The parameter's moves have fallen, or risen again, if they have changed by this factor.
SETTLING = 2.0
# A parameter that fades under this share of its span, by less than this factor in a step, is lost.
LOST, GRADUAL = 1e-13, 2.0


class PoleTest:
    """The `EndTest` of a curve of steady states, or of their bifurcations.

    Sizes are measured against those at the `start` of the run.
    """

    def __init__(self, family: Family, start: Solution) -> None:
        self._family, self._start, self._next_look = family, start, 0
        self._first_chart = family.state_chart(start)
        self._places: list[list[float]] = []  # of the entries of this curve

    def __call__(self, node: Node, entries: Sequence[Entry]) -> End | None:
        family = self._family
        is_due = len(entries) >= self._next_look and node.value not in family.bounds
        if is_due and self._seems_to_diverge(node, entries):
            self._next_look = len(entries) + POINTS_PER_LOOK
            if (pole := _pole_beyond(family, node)) is not None:
                return End(Ending.COMPLETE, f"went to infinity near {family.where(pole)}")
        before, least = abs(family.values(entries[-1].saddle)[-1]), LOST * family.spans[-1]
        if before / GRADUAL < abs(node.value) < least <= before:
            advice = "it has faded into the rounding of its interval. Follow its logarithm instead"
            return End(Ending.NO_STEP, f"stopped at {family.where(node.value)}: {advice}")
        return None

    def _seems_to_diverge(self, node: Node, entries: Sequence[Entry]) -> bool:
        """Whether the state or a free parameter is far out, and grows as the parameter settles."""
        family = self._family
        if max(self._place(node.point, node.scalars[-len(family.names) :])[:-1]) <= 1:
            return False
        # Only now are the entries read, which takes a transform of each on the full grid.
        curve = [each.saddle for each in entries if each.branch == entries[-1].branch]
        for saddle in curve[len(self._places) :]:
            self._places.append(self._place(family.state_of(saddle), family.values(saddle)))
        state, *others, values = np.transpose(self._places)
        if _diverges(state, values, family.bounds, STALLED * family.spans[-1]):
            return True
        # Differences in the parameter fail beside a pole before a free parameter has stalled it.
        return any(_diverges(each, values, family.bounds, np.inf) for each in others)

    def _place(self, state: State, values: Array) -> list[float]:
        """The sizes of the state and of any free parameter, for which 1 is far, then the value."""
        family, first = self._family, self._first_chart
        size = norm(state.vector_on(first.discretisation)) / max(
            first.state_scale, norm(first.state)
        )
        moved = abs(values - family.values(self._start)) / family.spans
        return [size / first.discretisation.horizon, *moved[:-1] / FAR, values[-1]]


def _diverges(sizes: Array, values: Array, bounds: tuple[float, float], stalled: float) -> bool:
    """Whether the `values` near a limit within `bounds`, as `sizes` beyond 1 keep doubling."""
    if sizes[-1] <= 1 or sizes.min() > sizes[-1] / 4:
        return False
    earlier = []
    for size in sizes[-1] / np.array([4, 2]):
        i = np.flatnonzero(sizes <= size)[-1]
        earlier.append(np.interp(size, sizes[i : i + 2], values[i : i + 2]))
    before, last = np.diff([*earlier, values[-1]])
    room = abs(bounds[int(last > 0)] - values[-1])
    # The moves still to come, as a geometric series, add up to last² / (before − last).
    settles = before * last >= 0 and last**2 <= LEEWAY * room * (abs(before) - abs(last))
    return bool(settles and abs(last) < stalled)


def _pole_beyond(family: Family, node: Node) -> float | None:
    """The value at which the parameter comes to rest as the curve runs off from `node`, if it does.

    A sharp peak looks like a pole until its top, so the steps go on to the parameter's rounding.
    """
    moves: list[float] = []
    while not moves or abs(moves[-1]) > STOPPED_PARAMETER:
        chart = family.chart_at(node)
        heading = chart.direction(node)
        tries = (chart.correct(chart.origin + n * heading, heading, REACH * n) for n in LEAPS)
        if (point := next(filter(None, tries), None)) is None:
            # The equations of a curve in two parameters fail long before a pole.
            is_settling = len(moves) > 1 and moves[-1] / moves[0] < 1 / SETTLING
            if len(family.names) > 1 and is_settling and abs(moves[-1]) < abs(moves[-2]):
                break
            return None
        step = point.x - chart.origin
        moves.append(step[-1] / norm(step))
        is_moving_on = abs(moves[-1]) > SETTLING * min(map(abs, moves)) or len(moves) > MOST_LEAPS
        if is_moving_on or moves[-1] * np.sign(moves[0]) < -STOPPED_PARAMETER:
            return None
        node = chart.node(point, node.spectrum, heading)
    return float(np.clip(node.value, *family.bounds))

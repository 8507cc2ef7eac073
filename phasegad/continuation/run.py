"""Turn the steps of a tracer into the entries of a result, and decide where a curve ends."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from phasegad.continuation.branch import (
    UNEXPLAINED,
    Branch,
    Entry,
    bifurcation_table,
    bifurcations_of,
)
from phasegad.continuation.chart import Chart, Node
from phasegad.continuation.stepper import ContinuationStepper
from phasegad.core.arrays import Array, norm
from phasegad.core.errors import InputError
from phasegad.core.progress import Callback, Progress
from phasegad.results.saddle import Saddle, Solution
from phasegad.results.series import Store, recording
from phasegad.systems.base import State

Result = TypeVar("Result", bound=Branch)

# The endings with which a curve is not complete all begin with this word.
TROUBLE = "stopped"
OUT_OF_POINTS = "points that max_points allows"
# Two points are the same within this many extents, and this share of the parameter's span.
SAME_STATE, SAME_VALUE = 1e-3, 1e-6
# A parameter without bounds is far out when it has moved by this many spans.
FAR = 20
# On the way to infinity, the parameter moves by under this share of its span as the state doubles.
STALLED = 1e-4
# The rest of its way is an estimate, so it may be this many times the room up to its bound.
LEEWAY = 1.1
# A look ahead for a pole is costly, so one that finds none is not repeated for this many points.
POINTS_PER_LOOK = 100
# A parameter that fades under this share of its span, by less than this factor in a step, is lost.
LOST, GRADUAL = 1e-13, 2.0


@dataclass
class Run:
    """The state of a continuation is its `entries` alone, so it can go on from those of a file."""

    stepper: ContinuationStepper
    max_points: int
    max_folds: int | None = None
    entries: list[Entry] = field(default_factory=list)
    _places: list[list[float]] = field(default_factory=list, init=False)  # of those entries
    _next_look: int = field(default=0, init=False)

    def result(
        self,
        kind: type[Result],
        start: Solution,
        settings: Mapping[str, Any],
        batches: Callable[[], Iterator[list[Entry]]],
        checkpoint: Store | None,
        progress: Callback,
    ) -> Result:
        """Add the `batches` to what the checkpoint holds. Each is added before the next is made."""
        system, names = self.stepper.family.full.system, self.stepper.family.names
        with recording(checkpoint, kind.of(system, (), settings, False).to_record()) as earlier:
            # A file gets the states of its orbits only at the end, so those are found again.
            steady = [row for row in earlier if "orbits" not in settings or np.isnan(row["period"])]
            self.entries += [Entry.from_values(system, row, settings) for row in steady]
            has_reopened = self._reopen()
            if checkpoint and (has_reopened or len(steady) < len(earlier)):
                checkpoint.keep([entry.row(settings) for entry in self.entries], is_changed=True)
            if steady and not self.point(start).is_image_of(
                self.point(self.entries[0].saddle), SAME_STATE
            ):
                raise InputError("Cannot resume: the file follows another state than this start.")
            for entries in batches():
                self.entries += entries
                if checkpoint and isinstance(entries[0].saddle, Saddle):
                    table = bifurcation_table(bifurcations_of(self.entries, names[-1]))
                    checkpoint.extend([entry.row(settings) for entry in entries], table)
                progress(Progress("points", len(self.entries)))
            result = kind.of(system, self.entries, settings, all(map(_is_sound, self.entries)))
            if checkpoint:
                checkpoint.finish(result.to_record(), is_reordered="orbits" in settings)
        return result

    def _reopen(self) -> bool:
        """Take back an ending for lack of points, and all after it, if there are now more."""
        for count, entry in enumerate(self.entries, start=1):
            if entry.ending.endswith(OUT_OF_POINTS) and count < self.max_points:
                self.entries[count - 1 :] = [entry._replace(ending="")]
                return True
        return False

    def point(self, saddle: Solution) -> State:
        full = self.stepper.family.at(self.stepper.family.full, self.values(saddle))
        return State(full, full.vector_of(saddle.state))

    def values(self, saddle: Solution) -> Array:
        return np.array([saddle.system.parameters[name] for name in self.stepper.family.names])

    def chart_at(self, saddle: Saddle) -> Chart:
        """For its state and parameters alone."""
        full, x, _ = self.point(saddle)
        return self.stepper.family.chart(full, x[None], self.values(saddle))

    def last_chart(self) -> Chart:
        """At the last entry. Scales remember their past, so they are measured along the curve."""
        number, family = self.entries[-1].branch, self.stepper.family
        first, *others = (each for each in self.entries if each.branch == number)
        chart = self.chart_at(first.saddle)
        for saddle in (each.saddle for each in others if not each.kind):
            chart = family.chart(
                chart.discretisation,
                self.point(saddle).on(chart.discretisation).x[None],
                self.values(saddle),
            )
        return chart

    def chord(self, chart: Chart, first: Saddle, last: Saddle) -> Array:
        """The unit vector from one saddle to another. Their eigenvectors play no part in it."""
        one, other = self.point(first), self.point(last)
        chord = np.zeros_like(chart.origin)
        chord[: chart.shape[1]] = chart.discretisation.resample(other.x - one.x, one.discretisation)
        chord[-len(self.stepper.family.names) :] = self.values(last) - self.values(first)
        return chord / chart.scales / norm(chord / chart.scales)

    def heading(self, chart: Chart, stop: float) -> Array:
        """At the last entry: away from the one before it, or else towards `stop`."""
        last = self.entries[-1].saddle
        if len(self.entries) == 1:
            return chart.along_parameter(stop - self.values(last)[-1])
        return self.chord(chart, self.entries[-2].saddle, last)

    def follow(self, node: Node | None) -> Iterator[list[Entry]]:
        """From `node`, which is the last entry, to the end of its curve."""
        stepper = self.stepper
        while not (last := self.entries[-1]).ending:
            if node is None or (advance := stepper.advance(node, last.step)) is None:
                where = self.where(self.values(last.saddle)[-1])
                yield [
                    last._replace(
                        kind="", ending=f"{TROUBLE} at {where}: {stepper.family.dead_end}"
                    )
                ]
                return
            node = advance.node
            batch: list[Entry] = []
            for kind, special in advance.events:
                entry = Entry(stepper.saddle(special), last.branch, advance.next_step, kind)
                if self._closes(entry):
                    yield [
                        *batch,
                        entry._replace(kind="", ending="closed, or met the first branch again"),
                    ]
                    return
                if kind in stepper.family.final_kinds:
                    yield [
                        *batch,
                        entry._replace(
                            ending=f"ended at a {kind} point, at {self.where(special.value)}"
                        ),
                    ]
                    return
                batch.append(entry)
            ending = self._ending(node, batch)
            yield [
                *batch,
                Entry(stepper.saddle(node), last.branch, advance.next_step, ending=ending),
            ]

    def _ending(self, node: Node, batch: list[Entry]) -> str:
        number, entries = self.entries[-1].branch, [*self.entries, *batch]
        folds = sum(each.kind == "fold" and each.branch == number for each in entries)
        if (pole := self._pole_beyond(node)) is not None:
            return f"went to infinity near {self.where(pole)}"
        if self._has_faded(self.values(entries[-1].saddle)[-1], node.value):
            advice = "it has faded into the rounding of its interval. Follow its logarithm instead"
            return f"{TROUBLE} at {self.where(node.value)}: {advice}"
        return self.limit_reached(node.value, folds, len(entries) + 1)

    def limit_reached(self, value: float, folds: int, points: int) -> str:
        """The ending of a curve that has come to one of the user's limits, if it has."""
        where = self.where(value)
        if value in self.stepper.family.bounds:
            return f"left the interval at {where}"
        if self.max_folds is not None and folds >= self.max_folds:
            return f"passed the {folds} fold{'s' * (folds != 1)} that max_folds allows, at {where}"
        if points >= self.max_points:
            return f"{TROUBLE} at {where}, with the {self.max_points} {OUT_OF_POINTS}"
        return ""

    @cached_property
    def _first(self) -> Chart:
        return self.chart_at(self.entries[0].saddle)

    def _has_faded(self, before: float, value: float) -> bool:
        least = LOST * self.stepper.family.spans[-1]
        return abs(before) / GRADUAL < abs(value) < least <= abs(before)

    def _pole_beyond(self, node: Node) -> float | None:
        is_due = (
            len(self.entries) >= self._next_look and node.value not in self.stepper.family.bounds
        )
        if not (is_due and self._seems_to_diverge(node)):
            return None
        self._next_look = len(self.entries) + POINTS_PER_LOOK
        return self.stepper.pole_beyond(node)

    def _seems_to_diverge(self, node: Node) -> bool:
        """Whether the state or a free parameter is far out, and grows as the parameter settles."""
        family, number = self.stepper.family, self.entries[-1].branch
        if max(self._place(node.point, node.scalars[-len(family.names) :])[:-1]) <= 1:
            return False
        # Only now are the entries read, which takes a transform of each on the full grid.
        saddles = [each.saddle for each in self.entries[len(self._places) :]]
        self._places += [self._place(self.point(each), self.values(each)) for each in saddles]
        count = sum(each.branch == number for each in self.entries)
        state, *others, values = np.transpose(self._places[-count:])
        if _diverges(state, values, family.bounds, STALLED * family.spans[-1]):
            return True
        # Differences in the parameter fail beside a pole before these have stalled it.
        return any(_diverges(each, values, family.bounds, np.inf) for each in others)

    def _place(self, point: State, values: Array) -> list[float]:
        """The sizes of the state and of any free parameter, for which 1 is far, then the value."""
        discretisation, origin = (
            self._first.discretisation,
            self._first.unpack(self._first.origin)[0][0],
        )
        x = point.vector_on(discretisation)
        size = norm(x) / max(self._first.state_scale, norm(origin))
        moved = abs(values - self.values(self.entries[0].saddle)) / self.stepper.family.spans
        return [size / discretisation.horizon, *moved[:-1] / FAR, values[-1]]

    def _closes(self, entry: Entry) -> bool:
        """Whether a switched branch has come to a branch point of the first one, or any curve to
        its first fold.
        """
        if entry.kind == "fold":
            known = [e for e in self.entries if e.kind == "fold" and e.branch == entry.branch]
            is_round = len(known) >= 2 and len(known) % 2 == 0
            return is_round and self.is_same(entry.saddle, known[0].saddle, by_symmetry=False)
        known = [each for each in self.entries if each.kind == "branch" and each.branch == 0]
        is_switched = entry.kind == "branch" and entry.branch > 0
        return is_switched and any(
            self.is_same(entry.saddle, each.saddle, by_symmetry=True) for each in known
        )

    def is_same(self, saddle: Saddle, other: Saddle, by_symmetry: bool) -> bool:
        apart = abs(self.values(saddle) - self.values(other)) / self.stepper.family.spans
        if apart.max() > SAME_VALUE:
            return False
        point = self.point(saddle).coarsened(self.point(saddle).discretisation, 0)
        if by_symmetry:
            return point.is_image_of(self.point(other), SAME_STATE)
        return point.distance(self.point(other)) < SAME_STATE

    def where(self, value: float) -> str:
        return f"{self.stepper.family.names[-1]} = {value:.8g}"


def _diverges(sizes: Array, values: Array, bounds: tuple[float, float], stalled: float) -> bool:
    """Whether the `values` near a limit within their `bounds`, as `sizes` beyond 1 keep doubling.

    Size alone is no evidence: a bounded branch may span any number of decades.
    """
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


def _is_sound(entry: Entry) -> bool:
    has_stopped = entry.ending.startswith(TROUBLE)
    return entry.saddle.converged and entry.kind != UNEXPLAINED and not has_stopped

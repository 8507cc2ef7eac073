"""The one loop of continuation: steps, limits, endings, checkpoints and side branches.

A verb supplies `Departure`s, each the start of a curve of some `Family`, and the driver follows
them in turn. It asks for the next only when the last curve has ended, so a side branch can leave
from any entry found so far. The entries are the whole state of a run, so a file's can be resumed.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from phasegad.continuation.branch import (
    Branch,
    Entry,
    bifurcation_table,
    bifurcations_of,
    orbit_table,
)
from phasegad.continuation.chart import Node
from phasegad.continuation.family import End, Family
from phasegad.continuation.stepper import FIRST_STEP, ContinuationStepper
from phasegad.core.errors import InputError, whole
from phasegad.core.run import OutOfTime, no_time_limit, report
from phasegad.core.tolerances import SAME_STATE
from phasegad.results.ending import Ending
from phasegad.results.orbit import Orbit
from phasegad.results.saddle import Solution
from phasegad.results.series import Store, Values, recording

Result = TypeVar("Result", bound=Branch)

# The events at which other orbits leave a branch of orbits.
SWITCHING_KINDS = ("branch", "period-doubling")


class Departure(NamedTuple):
    """The start of a curve, or the place at which an unfinished one goes on."""

    stepper: ContinuationStepper
    node: Node | None
    """The node of the last entry, or None if Newton's method failed there."""
    entries: Sequence[Entry]
    """The entries up to that node which the run does not have yet."""


Departures = Callable[[Sequence[Entry]], Iterable[Departure]]
"""Yields the curves that a run lacks. The entries that it is given grow as each is followed."""


class Driver:
    """One run of a continuation from `start`, which is a solution in the parameters of `family`."""

    def __init__(
        self,
        family: Family,
        start: Solution,
        settings: Mapping[str, Any],
        max_points: int,
        checkpoint: Store | None,
    ) -> None:
        self._family, self._start, self._settings = family, start, settings
        self._max_points, self._checkpoint = whole("max_points", max_points, 2), checkpoint
        self._entries: list[Entry] = []

    def run(self, result_type: type[Result], departures: Departures) -> Result:
        """Follow every curve that the checkpoint lacks, for as long as the time limit allows."""
        system, settings, entries = self._family.full.system, self._settings, self._entries
        header = result_type.of(system, (), settings, False).to_record()
        with recording(self._checkpoint, header) as earlier:
            with no_time_limit():
                self._resume(earlier)
            ending = None
            try:
                for departure in departures(entries):
                    self._add(departure.entries)
                    for batch in self._steps(departure.stepper, departure.node):
                        self._add(batch)
            except OutOfTime:
                ending = Ending.TIME_LIMIT
            with no_time_limit():
                if not entries:
                    self._add([Entry(self._start, 0, FIRST_STEP)])
                is_complete = ending is None and not any(each.failure for each in entries)
                result = result_type.of(system, entries, settings, is_complete, ending)
                if self._checkpoint:
                    self._checkpoint.finish(result.to_record(), is_reordered="orbits" in settings)
        return result

    def _resume(self, rows: Sequence[Values]) -> None:
        """Take over those rows of an earlier run that still stand."""
        family, settings = self._family, self._settings
        stored = [Entry.from_values(family.full.system, row, settings) for row in rows]
        if stored:
            first = family.state_of(stored[0].saddle)
            if not family.state_of(self._start).is_image_of(first, SAME_STATE):
                raise InputError("Cannot resume: the file follows another state than this start.")
        self._entries += _still_standing(stored, self._max_points)
        is_reopened = _endings(self._entries) != _endings(stored)
        if self._checkpoint and (is_reopened or len(self._entries) < len(stored)):
            self._checkpoint.keep([each.row(settings) for each in self._entries], is_changed=True)

    def _add(self, batch: Sequence[Entry]) -> None:
        if not batch:
            return
        self._entries += batch
        if self._checkpoint:
            with no_time_limit():
                table = bifurcation_table(bifurcations_of(self._entries, self._family.names[-1]))
                solutions = [each.saddle for each in self._entries]
                table |= orbit_table(self._family.full.system, solutions)
                self._checkpoint.extend([each.row(self._settings) for each in batch], table)
        report("points", len(self._entries))

    def _steps(self, stepper: ContinuationStepper, node: Node | None) -> Iterator[list[Entry]]:
        """The entries of each step from `node` on. Each batch must be added before the next."""
        family = stepper.family
        end_test = node and family.end_test(node, self._entries)
        while not (last := self._entries[-1]).ending:
            if not (node and end_test and (advance := stepper.advance(node, last.step))):
                yield [at_dead_end(stepper, last)]
                return
            node, batch = advance.node, []
            for kind, event in advance.events:
                entry = Entry(family.solution(event), last.branch, advance.next_step, kind)
                batch.append(self._ended_if_final(family, entry))
                if batch[-1].ending:
                    break
            else:
                before = [*self._entries, *batch]
                end = end_test(node, before) or self._limit_reached(node.value, before)
                entry = Entry(stepper.solution(node), last.branch, advance.next_step)
                batch.append(entry.ended(*end) if end else entry)
            yield batch

    def _ended_if_final(self, family: Family, event: Entry) -> Entry:
        """The entry of a bifurcation, with an ending if the curve goes no further."""
        if self._closes(family, event):
            reason = "closed, or met the first branch again"
            return event._replace(kind="").ended(Ending.COMPLETE, reason)
        if event.kind in family.final_kinds:
            where = family.where(family.values(event.saddle)[-1])
            return event.ended(Ending.COMPLETE, f"ended at a {event.kind} point, at {where}")
        return event

    def _closes(self, family: Family, event: Entry) -> bool:
        """Whether a curve is back at its first fold, or a side branch is back on an earlier one."""
        if event.kind == "fold":
            folds = _of_kind(self._entries, "fold", event.branch)
            is_round = len(folds) >= 2 and len(folds) % 2 == 0
            return is_round and family.is_same(event.saddle, folds[0].saddle, by_symmetry=False)
        if event.kind != "branch" or event.branch == 0:
            return False
        known = _of_kind(self._entries, "branch", 0)
        if isinstance(event.saddle, Orbit) and self._settings["switch"]:
            earlier = (each for each in self._entries if each.branch < event.branch)
            known = [each for each in earlier if each.kind in SWITCHING_KINDS]
        return any(family.is_same(event.saddle, each.saddle, by_symmetry=True) for each in known)

    def _limit_reached(self, value: float, before: Sequence[Entry]) -> End | None:
        """The end of a curve whose new point, at `value`, has come to one of the user's limits."""
        where, folds = self._family.where(value), len(_of_kind(before, "fold", before[-1].branch))
        if value in self._family.bounds:
            return End(Ending.COMPLETE, f"left the interval at {where}")
        if folds >= self._settings.get("max_folds", np.inf):
            passed = f"{folds} fold{'s' * (folds != 1)}"
            return End(Ending.COMPLETE, f"passed the {passed} that max_folds allows, at {where}")
        if len(before) + 1 >= self._max_points:
            allowed = f"the {self._max_points} points that max_points allows"
            return End(Ending.STEP_LIMIT, f"stopped at {where}, with {allowed}")
        return None


def at_dead_end(stepper: ContinuationStepper, entry: Entry) -> Entry:
    """A copy of `entry` that ends its curve, because `stepper` cannot go on from it."""
    family = stepper.family
    where = family.where(family.values(entry.saddle)[-1])
    reason = f"stopped at {where}: {family.dead_end(stepper.chart)}"
    return entry._replace(kind="").ended(Ending.NO_STEP, reason)


def _still_standing(stored: list[Entry], max_points: int) -> list[Entry]:
    """The stored entries, up to the first that ran out of points where there are now more."""
    # A curve of one point has not begun: it may have been stopped before its start was examined.
    lengths = Counter(each.branch for each in stored)
    stored = [each for each in stored if lengths[each.branch] > 1]
    for count, entry in enumerate(stored, start=1):
        if entry.ending is Ending.STEP_LIMIT and count < max_points:
            return [*stored[: count - 1], entry._replace(ending=None, reason="")]
    return stored


def _endings(entries: Sequence[Entry]) -> list[Ending | None]:
    return [each.ending for each in entries]


def _of_kind(entries: Sequence[Entry], kind: str, branch: int) -> list[Entry]:
    return [each for each in entries if each.kind == kind and each.branch == branch]

"""`follow_branch`: a steady state's whole curve in one parameter."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from phasegad.branches.chart import Point
from phasegad.branches.branch import Bifurcation, Branch, Entry, bifurcation_table
from phasegad.branches.tracer import FIRST_STEP, Tracer
from phasegad.core.arrays import Array, norm
from phasegad.core.errors import InputError, finite, whole
from phasegad.core.progress import Callback, Progress, callback
from phasegad.core.threads import numerics
from phasegad.steady import levels
from phasegad.steady.saddle import Saddle
from phasegad.steady.series import Store, parameter_name, recording
from phasegad.steady.settings import begin
from phasegad.steady.verdict import warn_if_unresolved
from phasegad.systems.base import System

# The endings with which a branch is not complete all begin with this word.
_TROUBLE = "stopped"


def follow_branch(
    saddle: Saddle,
    parameter: str,
    stop: float,
    *,
    switch: bool = False,
    max_points: int = 2000,
    checkpoint: Store | None = None,
    progress: Callback | None = None,
) -> Branch:
    """Follow a steady state of any index as `parameter` moves towards `stop`, round any folds.

    It ends when the parameter leaves the interval between its first value and `stop`, or the
    branch closes or cannot be followed. With `switch`, the branches that leave its branch points
    are followed too. With a `checkpoint`, the points go to its file as they are found.
    """
    if not isinstance(saddle, Saddle):
        raise InputError(f"follow_branch starts from a result of find_saddle, not {saddle!r:.60}.")
    if saddle.index < 0:
        raise InputError(f"follow_branch needs a steady state, and this is none. {saddle.status}")
    parameter, first, stop = checked_interval(saddle.system, parameter, stop)
    settings: dict[str, Any] = {
        "parameter": parameter,
        "stop": stop,
        "switch": bool(switch),
        "tolerance": saddle.settings.get("tolerance"),
    }
    most = whole("max_points", max_points, 2)
    with numerics():
        system, x = begin(saddle.system, saddle)
        saddle = replace(saddle, system=system)
        bounds = (min(first, stop), max(first, stop))
        run = _Run(Tracer(system, parameter, bounds, settings["tolerance"]), most)
        header = Branch.of(system, (), settings, complete=False).to_record()
        with recording(checkpoint, header) as earlier:
            run.entries += [Entry.from_values(system, row, settings) for row in earlier]
            if earlier and not _is_image(system, x, run.position(0)[:-1], 1e-4):
                raise InputError("Cannot resume: the file follows another state than this start.")
            for entries in run.batches(saddle, stop, switch):
                run.entries += entries
                if checkpoint:
                    table = bifurcation_table(run.bifurcations())
                    checkpoint.extend([entry.row(parameter) for entry in entries], table)
                callback(progress)(Progress("points", len(run.entries)))
            complete = all(
                each.saddle.converged and not each.ending.startswith(_TROUBLE)
                for each in run.entries
            )
            branch = Branch.of(system, run.entries, settings, complete)
            if checkpoint:
                checkpoint.finish(branch.to_record())
    warn_if_unresolved(branch)
    return branch


def checked_interval(
    system: System, parameter: str, stop: float, label: str = "stop"
) -> tuple[str, float, float]:
    """The parameter's name, its first value and its last, if the system exists at both."""
    name = parameter_name(system, parameter)
    first, stop = system.parameters[name], finite(label, stop)
    if stop == first:
        raise InputError(f"{label} must differ from the first value of {name}, {first:g}.")
    system.with_parameters(**{name: stop})
    return name, first, stop


@dataclass
class _Run:
    """The state of a continuation is its `entries` alone, so it can go on from those of a file."""

    tracer: Tracer
    max_points: int
    entries: list[Entry] = field(default_factory=list)

    def batches(self, saddle: Saddle, stop: float, switch: bool) -> Iterator[list[Entry]]:
        """The entries that are still missing. The caller adds each batch before it asks again."""
        if not self.entries:
            yield [Entry(saddle, 0, FIRST_STEP)]
        if not self.entries[-1].ending:
            yield from self._follow(self._last_point(stop))
        if switch:
            for number, (origin, point) in enumerate(self._departures(), start=1):
                if number > self.entries[-1].branch:
                    first_step = Entry(self.tracer.saddle(point), number, FIRST_STEP)
                    yield [Entry(origin, number, FIRST_STEP), first_step]
                    yield from self._follow(point)

    def bifurcations(self) -> list[Bifurcation]:
        name = self.tracer.parameter
        return [
            Bifurcation(entry.kind, entry.saddle.system.parameters[name], i)
            for i, entry in enumerate(self.entries)
            if entry.kind
        ]

    def position(self, i: int) -> Array:
        """The (x, p) of an entry."""
        saddle = self.entries[i].saddle
        x = saddle.system.vector_of(saddle.state)
        return np.append(x, saddle.system.parameters[self.tracer.parameter])

    def _follow(self, point: Point | None) -> Iterator[list[Entry]]:
        tracer = self.tracer
        while not (last := self.entries[-1]).ending:
            where = f"{tracer.parameter} = {self.position(-1)[-1]:.8g}"
            if point is None or (advance := tracer.advance(point, last.step)) is None:
                yield [last._replace(ending=f"{_TROUBLE} at {where}: no step from there converged")]
                return
            point, batch = advance.point, []
            if advance.bifurcation:
                kind, special = advance.bifurcation
                entry = Entry(tracer.saddle(special), last.branch, advance.next_step, kind)
                if self._is_known(entry):
                    yield [entry._replace(kind="", ending="closed, or met the first branch again")]
                    return
                batch.append(entry)
            saddle, ending = tracer.saddle(point), self._ending(point)
            yield [*batch, Entry(saddle, last.branch, advance.next_step, ending=ending)]

    def _ending(self, point: Point) -> str:
        where = f"{self.tracer.parameter} = {point.value:.8g}"
        system, start = self.tracer.system, self.position(0)[:-1]
        x = system.space.adopt(point.x, point.system.space)
        if point.value in self.tracer.bounds:
            return f"left the interval at {where}"
        if norm(x) > system.horizon * max(system.linearize(start).extent, norm(start)):
            return f"went to infinity near {where}"
        if len(self.entries) + 1 >= self.max_points:
            return (
                f"{_TROUBLE} at {where}, with the {self.max_points} points that max_points allows"
            )
        return ""

    def _is_known(self, entry: Entry) -> bool:
        """Whether a switched branch has come to a branch point of the first one."""
        system, name = entry.saddle.system, self.tracer.parameter
        span = self.tracer.bounds[1] - self.tracer.bounds[0]
        return (
            entry.branch > 0
            and entry.kind == "branch"
            and any(
                self.entries[known.point].branch == 0
                and abs(known.value - system.parameters[name]) < 1e-6 * span
                and _is_image(
                    system, system.encode(entry.saddle.state), self.position(known.point)[:-1], 1e-3
                )
                for known in self.bifurcations()
            )
        )

    def _last_point(self, stop: float) -> Point | None:
        """The last entry, facing away from the one before it, or else towards `stop`."""
        here = self.position(-1)
        if len(self.entries) > 1:
            heading = here - self.position(-2)
        else:
            heading = np.append(0 * here[:-1], stop - here[-1])
        return self.tracer.start(here[:-1], here[-1], heading)

    def _departures(self) -> Iterator[tuple[Saddle, Point]]:
        for kind, value, i in self.bifurcations():
            if kind == "branch" and self.entries[i].branch == 0:
                trunk = self.position(i + 1) - self.position(i - 1)
                saddle, x = self.entries[i].saddle, self.position(i)[:-1]
                for point in self.tracer.departures(x, value, trunk, max(1, saddle.marginal)):
                    yield saddle, point


def _is_image(system: System, x: Array, other: Array, distance: float) -> bool:
    return levels.Point(system, x).is_image_of(levels.Point(system, other), distance)

"""`sweep_paths`: a saddle, and the minimum action path to it, for each value of a parameter.

The saddles form one chain, as in `sweep`. The n values are cut into stretches of √n. Each path
starts from the last one, and the first of a stretch from the first of the stretch before. So
several workers can share the stretches, and the results do not depend on how many there are.

A path that is followed stays in its valley for a while after another has become cheaper. So where
two neighbours differ in symmetry, each is minimised again from the other, until neither gains.
"""

import math
from collections.abc import Generator, Mapping
from contextlib import closing, suppress
from typing import Any

from numpy.typing import ArrayLike

from phasegad.core.errors import InputError, lookup
from phasegad.core.memory import BYTES_PER_VALUE
from phasegad.core.progress import Callback
from phasegad.core.run import OutOfTime, no_time_limit, report, running
from phasegad.paths.action_path import ActionPath
from phasegad.paths.find import COPIES_PER_IMAGE, checked_images
from phasegad.paths.path_sweep import PathSweep, Point, splits_among
from phasegad.paths.warm_start import Minimise
from phasegad.results.ending import Ending
from phasegad.results.orbit import Orbit
from phasegad.results.saddle import Saddle
from phasegad.results.series import Store, check_room_for_rows, recording
from phasegad.steady.settings import Settings, begin
from phasegad.steady.verdict import warn_if_unresolved
from phasegad.sweeps.chain import Finish, Scout
from phasegad.sweeps.plan import Plan, checked_values, fingerprint
from phasegad.sweeps.resuming import finished_points
from phasegad.sweeps.sweep import advising_resume, first_scouts
from phasegad.sweeps.workers import Task, Workers
from phasegad.systems.base import System

# The memory that a sweep needs is judged by this many images a path, unless the user sets them.
USUAL_IMAGES = 41
# A file of paths has variables or dimensions of these names, beside those of any sweep.
TAKEN_NAMES = (
    "action", "action_error", "barrier", "cumulative_action", "end_image", "image", "path_position",
)  # fmt: skip


def sweep_paths(
    system: System,
    parameter: str,
    values: ArrayLike,
    start: Any,
    end: Any,
    *,
    images: int | None = None,
    workers: int = 1,
    client: Any = None,
    checkpoint: Store | None = None,
    time_limit: float | None = None,
    progress: Callback | bool | None = None,
    **options: Any,
) -> PathSweep:
    """Find the saddle and the minimum action path at each of the `values` of `parameter`.

    Each starts from those at an earlier value. A value that fails is marked, and the sweep goes on.

    Parameters
    ----------
    system : System
        A model, a `PDE` or an `ODE`.
    parameter : str
        What to vary.
    values : array
        Its values.
    start, end
        Where the searches for the stable state and for the saddle begin, at the first value. Both
        states then move with the parameter.
    images : int, optional
        As for `minimum_action_path`.
    workers : int
        The number of processes on this machine.
    client : distributed.Client or str, optional
        A Dask client, or the address of a scheduler, in place of `workers`.
    checkpoint : Checkpoint, optional
        Each path goes to its file as it finishes.
    time_limit : float, optional
        Seconds for the whole sweep. The result then holds the paths that were finished.
    progress : callable or bool, optional
        Called with ``(stage, done, total)`` after each path. True draws a bar.
    **options
        Those of `find_saddle`, for the end. Its `index` is 1, or 0 if `end` is a uniform well or a
        result of that index. The `seed` serves the paths too.

    Returns
    -------
    PathSweep
        A sequence of paths, with their `values`, `actions` and `barriers` as arrays.

    Examples
    --------
    The path of Maier and Stein leaves the axis at β = 4.

    >>> import phasegad as pg
    >>> equations = {"x": "x - x^3 - beta*x*y^2", "y": "-(1 + x^2)*y"}
    >>> system = pg.ODE(equations, parameters={"beta": 1})
    >>> paths = pg.sweep_paths(system, "beta", [3, 10], [-1, 0], [0, 0])
    >>> paths.actions.round(2).tolist(), paths.splits
    ([0.5, 0.34], [(3.0, 10.0)])
    """
    settings, pool = Settings.of({"index": _index_of(end)} | options), Workers(workers, client)
    stored: dict[str, Any] = {
        "values": _checked_values(system, parameter, values),
        "search": settings.as_dict(),
        "path": {"images": checked_images(images), "seed": settings.seed},
    }
    with running(time_limit, progress):
        with no_time_limit():
            [scout] = first_scouts(system, Plan(stored | {"starts": [""]}), [end], settings, False)
            _check_start(scout, start)
        stored |= {"start": fingerprint(start), "starts": [fingerprint(end)]}
        run = _Run(scout, start, stored, pool)
        result = run.swept(checkpoint)
    warn_if_unresolved(run.saddles.values())
    return result


def _index_of(end: Any) -> int:
    if isinstance(end, Orbit):
        raise InputError("end must lead to a steady state. For an orbit, use minimum_action_path.")
    is_well = lookup(end, ("minus", "plus")) or (isinstance(end, Saddle) and end.index == 0)
    return 0 if is_well else 1


def _checked_values(system: System, parameter: Any, values: Any) -> dict[str, list[float]]:
    if not isinstance(parameter, str):
        raise InputError(f"parameter must be the name of one parameter, not {parameter!r:.60}.")
    [name] = checked = checked_values(system, parameter, values)
    if name in TAKEN_NAMES:
        raise InputError(f"The parameter {name!r} has the name of a variable in files: rename it.")
    return checked


def _check_start(scout: Scout, start: Any) -> None:
    first, last = begin(scout.full.system, start), scout.start
    if first.x.shape != last.x.shape:
        raise InputError(f"start has {first.x.size} components, but end has {last.x.size}.")
    first.linearize().vjp(first.x)  # which says so if there is no adjoint


class _Run:
    """The saddles and the points of a sweep so far, each by its position among the values."""

    def __init__(self, scout: Scout, start: Any, stored: Mapping[str, Any], pool: Workers) -> None:
        self.scout, self.start, self.stored, self.pool = scout, start, stored, pool
        self.plan, self.system = Plan(stored), scout.start.discretisation.system
        self.saddles: dict[int, Saddle] = {}
        self.points: dict[int, Point] = {}
        self.unverified: dict[int, Finish] = {}

    def swept(self, checkpoint: Store | None) -> PathSweep:
        """Find the paths that the checkpoint lacks."""
        plan, pool, ending = self.plan, self.pool, Ending.TIME_LIMIT
        size = (self.stored["path"]["images"] or USUAL_IMAGES) * self.scout.full.space.dimension
        check_room_for_rows(None, "paths in the sweep", plan.size, size)
        check_room_for_rows(checkpoint, "paths in the sweep", plan.size, size)
        header = self._result(Ending.INTERRUPTED).header()
        with pool.connected(), recording(checkpoint, header) as earlier:
            for position, row in finished_points(earlier, plan, self.system).items():
                self.points[position] = Point.from_row(self.system, row, self.stored)
            known = len(self.points)
            if checkpoint:
                checkpoint.keep(self._result(ending).header().rows)
            pool.limit_to(plan.size - len(self.points), size * BYTES_PER_VALUE * COPIES_PER_IMAGE)
            with suppress(OutOfTime), advising_resume(checkpoint):
                report("paths", len(self.points), plan.size)
                with closing(self._missing_points()) as points:
                    for point in points:
                        if checkpoint:
                            checkpoint.extend([point.row(plan.parameter)])
                        report("paths", len(self.points), plan.size)
                self.points = self._cheapest_at_splits()
                has_failures = not all(point.path.converged for point in self.points.values())
                ending = Ending.FAILED_POINTS if has_failures else Ending.COMPLETE
            result = self._result(ending)
            if checkpoint and (result.complete or len(result) > known):
                checkpoint.finish(result.to_record(), is_reordered=True)
        return result

    def _result(self, ending: Ending) -> PathSweep:
        points = tuple(self.points[position] for position in sorted(self.points))
        return PathSweep(self.system, points, self.stored, ending)

    def _missing_points(self) -> Generator[Point, None, None]:
        """Yield each point that is missing as soon as it is finished.

        The scout, which is cheap, passes the finished values too. Thus a resumed sweep has the
        very saddles of an unbroken one.
        """
        stack: list[Task] = [self.scout]
        waiting: set[int] = set()  # the positions that have a saddle, but no path to start from
        with closing(self.pool.run(stack)) as outcomes:
            task: Any
            for task, outcome in outcomes:
                if isinstance(outcome, BaseException):
                    outcome = task.failed(outcome)
                if isinstance(task, Scout):
                    finish, scout = outcome
                    stack += [scout] if scout.done < self.plan.size else []
                    stack += [] if finish.first in self.points else [finish]
                    self.unverified[finish.first] = finish
                elif isinstance(task, Finish):
                    [self.saddles[task.first]] = outcome
                    waiting.add(task.first)
                else:
                    self.points[outcome.position] = outcome
                    yield outcome
                for position in sorted(waiting):
                    if (source := self._source(position)) < 0 or source in self.points:
                        waiting.remove(position)
                        stack.append(self._task(position, self.points.get(source)))

    def _source(self, position: int) -> int:
        """The position of the path to start from, passing over failures. It is negative if none."""
        stretch = math.isqrt(self.plan.size)
        while True:
            position -= 1 if position % stretch else stretch
            if position not in self.points or self.points[position].path.converged:
                return position

    def _task(self, position: int, nearby: Point | None) -> Minimise:
        if position not in self.saddles:  # an earlier run found its path
            [self.saddles[position]] = self.unverified[position]()
        path = None if nearby is None else nearby.path
        return Minimise(position, self.saddles[position], self.start, path, self.stored["path"])

    def _cheapest_at_splits(self) -> dict[int, Point]:
        """The points, after the paths on both sides of each split have been tried on the other."""
        points, tried = dict(self.points), set[tuple[int, int]]()
        while True:
            splits = splits_among([points[i] for i in sorted(points)], self.plan.parameter)
            pairs = [pair for a, b in splits for pair in ((a, b), (b, a))]
            pairs = [(a, b) for a, b in pairs if (a.position, b.position) not in tried]
            if not pairs:
                return points
            report("splits", len(tried), len(tried) + len(pairs))
            point, nearby = pairs[0]
            tried.add((point.position, nearby.position))
            [(_, other)] = self.pool.run([self._task(point.position, nearby)])
            if isinstance(other, Point) and _is_cheaper(other.path, point.path):
                points[point.position] = other


def _is_cheaper(path: ActionPath, other: ActionPath) -> bool:
    return path.converged and path.action < other.action - other.action_error

"""`sweep`: a saddle for each value of one or several parameters.

Each search starts from the saddle at the previous value, which is natural parameter continuation.
Unlike `follow_branch` it cannot pass a fold, but it climbs on to another saddle when one is lost.
"""

from collections.abc import Generator, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from phasegad.core.arrays import Array
from phasegad.core.errors import InputError
from phasegad.core.memory import BYTES_PER_VALUE
from phasegad.core.progress import Callback
from phasegad.core.record import KNOWN_DIMS, Record, Variable, mapped
from phasegad.core.run import OutOfTime, no_time_limit, report, running
from phasegad.results.ending import Ending
from phasegad.results.records import record_of
from phasegad.results.saddle import Saddle
from phasegad.results.series import (
    Series,
    Store,
    Values,
    check_room_for_rows,
    recording,
)
from phasegad.spectral.grid import FIELDS_IN_SEARCH
from phasegad.steady.settings import Settings, begin
from phasegad.steady.verdict import warn_if_unresolved
from phasegad.sweeps.chain import Scout
from phasegad.sweeps.plan import Plan, checked_values, fingerprint
from phasegad.sweeps.resuming import as_rows, finished_points, remaining_scouts
from phasegad.sweeps.workers import SchedulerLost, Task, Workers
from phasegad.systems.base import State, System

# A task for a worker holds several points, within these bounds, to spread the cost of sending it.
MOST_POINTS_IN_TASK = 8
MOST_VALUES_IN_TASK = 2**18


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Series):
    """The saddles of a sweep, in the order of the values; the last parameter varies fastest.

    A sweep that is not `complete`, such as one that ran out of time, holds its finished points.

    Attributes
    ----------
    values, energies, barriers, indices : ndarray
        The first parameter, and what was found, at each point.
    converged : bool
        Whether every point is finished and has converged.
    ending, status : str
        How the sweep ended, as a fixed word and as a sentence.

    Examples
    --------
    >>> import phasegad as pg
    >>> system = pg.ODE({"x": "x - a"}, parameters={"a": 0})
    >>> result = pg.sweep(system, "a", [1, 2], [0])
    >>> result.values.tolist(), result.indices.tolist()
    ([1.0, 2.0], [1, 1])
    """

    positions: Array
    ending: Ending = field(default=Ending.INTERRUPTED, kw_only=True)

    @property
    def values(self) -> Array:
        """The value of the first parameter for each saddle."""
        plan = Plan(self.settings)
        return plan.values[plan.parameter][self.positions // plan.chains]

    @property
    def converged(self) -> bool:
        """Whether every point is finished and has converged."""
        return self.complete and all(each.converged for each in self)

    @property
    def complete(self) -> bool:
        """Whether every point is finished, be it converged or not."""
        return len(self) == Plan(self.settings).size

    @property
    def status(self) -> str:
        count = f"Finished {len(self)} of {Plan(self.settings).size} points."
        remarks = {
            Ending.TIME_LIMIT: " The time limit passed: allow more, or resume from a checkpoint.",
            Ending.FAILED_POINTS: " Not all have converged: see the status of each.",
        }
        return f"{count}{remarks.get(self.ending, '')} {self.system.subspace_note()}".strip()

    def __repr__(self) -> str:
        return f"Sweep({len(self)} saddles in {' and '.join(self.settings['values'])})"

    def to_record(self) -> Record:
        if not len(self):
            raise InputError(f"This sweep has no point to save or draw. {self.status}")
        return self._record()

    def _record(self) -> Record:
        plan = Plan(self.settings)
        is_complete = len(self) == plan.size
        can_name_dims = KNOWN_DIMS.isdisjoint(plan.dims)
        # A parameter "barrier" takes the place of each saddle's own, so it needs a value for each.
        is_array = len(plan.dims) > 1 and can_name_dims and "barrier" not in plan.dims
        is_flat = not (is_array and is_complete)
        rows = mapped(lambda i: plan.row(self.positions[i], self[i], is_flat), range(len(self)))
        coordinates = {}
        if is_flat:
            dims = {plan.parameter if len(plan.dims) == 1 and can_name_dims else "point": len(self)}
        else:
            dims = plan.dims
            for name in dims:
                labels = plan.values.get(name, np.array(plan.starts))
                coordinates[name] = Variable((name,), labels, f"parameter {name}")
        record = record_of("sweep", self.system, self.settings, coordinates, rows, dims)
        record.attributes.update(complete=int(is_complete), ending=self.ending.value)
        return record

    @classmethod
    def from_values(
        cls,
        system: System,
        rows: Sequence[Values],
        positions: Array,
        settings: Mapping[str, Any],
        ending: Ending,
    ) -> Self:
        """The sweep that a file's `rows` hold."""
        plan, order = Plan(settings), np.argsort(positions)

        def saddle(i: int) -> Saddle:
            varied = system.with_parameters(**plan.parameters_at(positions[i]))
            return Saddle.from_values(varied, rows[i], settings["search"])

        saddles = mapped(saddle, order.tolist())
        return cls(system, saddles, settings, np.asarray(positions)[order], ending=ending)


def sweep(
    system: System,
    parameter: str | Sequence[str],
    values: ArrayLike | Sequence[ArrayLike],
    start: Any = None,
    *,
    starts: Sequence[Any] | None = None,
    workers: int = 1,
    client: Any = None,
    checkpoint: Store | None = None,
    time_limit: float | None = None,
    progress: Callback | bool | None = None,
    **options: Any,
) -> Sweep:
    """Find a saddle at each of the `values` of `parameter`, each starting from the last one found.

    A point that fails is marked as such, and the sweep goes on.

    Parameters
    ----------
    system : System
        A model, a `PDE` or an `ODE`.
    parameter : str or list of str
        What to vary. With a list, every combination is searched, along the first parameter.
    values : array, or list of arrays
        The values of the parameter, or a list of values for each.
    start
        Where the first search begins, as for `find_saddle`.
    starts : list, optional
        Several starts in place of `start`. The sweep is repeated for each.
    workers : int
        The number of processes on this machine.
    client : distributed.Client or str, optional
        A Dask client, or the address of a scheduler, in place of `workers`.
    checkpoint : Checkpoint, optional
        Points go to its file as they finish and not into memory. The result reads them from there.
    time_limit : float, optional
        Seconds for the whole sweep. The result then holds the points that were finished.
    progress : callable or bool, optional
        Called with ``(stage, done, total)`` after each point. True draws a bar.
    **options
        Those of `find_saddle`.

    Returns
    -------
    Sweep
        A sequence of saddles, with their `values`, `energies` and `indices` as arrays.

    Examples
    --------
    >>> import phasegad as pg
    >>> system = pg.ODE(lambda x, a: [x[0] - a, -x[1]], parameters={"a": 0})
    >>> result = pg.sweep(system, "a", [1, 2, 3], [0, 1])
    >>> result.ending, [f"{saddle.state[0]:.1f}" for saddle in result]
    ('complete', ['1.0', '2.0', '3.0'])
    """
    settings, pool = Settings.of(options), Workers(workers, client)
    if (start is None) == (starts is None) or (starts is not None and not len(starts)):
        raise InputError("sweep needs either a start, or a list of starts.")
    starts = [start] if starts is None else list(starts)
    stored = {
        "values": checked_values(system, parameter, values),
        "starts": [fingerprint(each) for each in starts],
        "search": settings.as_dict(),
    }
    with running(time_limit, progress):
        with no_time_limit():
            scouts = first_scouts(system, Plan(stored), starts, settings, pool.is_parallel)
        result, unresolved = _swept(scouts, stored, pool, checkpoint)
    warn_if_unresolved(unresolved)
    return result


def first_scouts(
    system: System, plan: Plan, starts: list[Any], settings: Settings, is_parallel: bool
) -> list[Scout]:
    """Check the starts, and make a scout for each chain."""
    full = begin(
        system.with_parameters(**plan.parameters_at(0)), starts[0], settings
    ).discretisation
    last = full.system.with_parameters(**plan.parameters_at(plan.size - 1))
    begin(last, starts[0], settings)  # the method must suit that end too
    beginnings = [State(full, begin(full.system, each, settings).x) for each in starts]
    batch = min(MOST_POINTS_IN_TASK, MOST_VALUES_IN_TASK // full.space.dimension)
    return [
        Scout(
            chain=chain,
            full=full.with_parameters(**plan.parameters_at(chain)),
            parameter=plan.parameter,
            values=plan.values[plan.parameter],
            settings=settings,
            done=0,
            batch=max(1, batch) if is_parallel else 1,
            start=beginnings[chain % len(starts)],
            is_warm=isinstance(starts[chain % len(starts)], Saddle),
        )
        for chain in range(plan.chains)
    ]


def _swept(
    scouts: list[Scout], stored: Mapping[str, Any], pool: Workers, checkpoint: Store | None
) -> tuple[Sweep, list[Saddle]]:
    """Search the points that the checkpoint lacks. Also returns a saddle to warn about, if any."""
    plan, full, settings = Plan(stored), scouts[0].start.discretisation, scouts[0].settings
    system, size = full.system, full.space.dimension
    check_room_for_rows(checkpoint, "points in the sweep", plan.size, 2 * size)  # with a direction
    header = Sweep(system, (), stored, np.empty(0, int))._record()
    with pool.connected(), recording(checkpoint, header) as earlier:
        finished = finished_points(earlier, plan, system)
        positions, scouts = list(finished), remaining_scouts(scouts, finished, plan)
        has_failures = not all(row["converged"] for row in finished.values())
        pool.limit_to(plan.size - len(finished), size * BYTES_PER_VALUE * FIELDS_IN_SEARCH)
        if checkpoint and scouts:
            checkpoint.keep(as_rows(finished, system, plan, settings))
        kept, unresolved = dict[int, Saddle](), list[Saddle]()
        points = _run(scouts, pool, plan)
        with suppress(OutOfTime), advising_resume(checkpoint), closing(points):
            for position, saddle in points:
                positions.append(position)
                if checkpoint:
                    checkpoint.extend([plan.row(position, saddle)])
                else:
                    kept[position] = saddle
                if saddle.warning and not unresolved:
                    unresolved.append(saddle)
                has_failures |= not saddle.converged
                report("points", len(positions), plan.size)
        ending = Ending.FAILED_POINTS if has_failures else Ending.COMPLETE
        if len(positions) < plan.size:
            ending = Ending.TIME_LIMIT
        in_order = np.array(sorted(positions), int)
        if not checkpoint:
            saddles = tuple(kept[position] for position in in_order)
            return Sweep(system, saddles, stored, in_order, ending=ending), unresolved

        def in_file(order: ArrayLike) -> Sweep:
            rows = checkpoint.finished_rows()
            return Sweep.from_values(system, rows, np.array(order, int), stored, ending)

        if scouts and len(positions) == len(finished):  # out of time, with nothing new to write
            return in_file(positions), unresolved
        checkpoint.finish(
            in_file(positions).to_record(), is_reordered=positions != sorted(positions)
        )
        return in_file(in_order), unresolved


def _run(
    scouts: list[Scout], pool: Workers, plan: Plan
) -> Generator[tuple[int, Saddle], None, None]:
    """Yield each point as soon as it and those before it in its scout's stretch are finished."""
    stack: list[Task] = [*reversed(scouts)]
    due = {(scout.chain, scout.done) for scout in scouts}
    waiting: dict[tuple[int, int], list[Saddle]] = {}
    task: Any
    for task, outcome in pool.run(stack):
        if isinstance(outcome, BaseException):
            if pieces := task.pieces():
                stack += reversed(pieces)
                continue
            outcome = task.failed(outcome)
        if isinstance(task, Scout):
            finish, scout = outcome
            stack += [scout, finish] if scout.done < len(scout.values) else [finish]
            continue
        chain, step = task.chain, task.first
        waiting[chain, step] = outcome
        while (chain, step) in due and (chain, step) in waiting:
            due.remove((chain, step))
            for saddle in waiting.pop((chain, step)):
                yield step * plan.chains + chain, saddle
                step += 1
            due.add((chain, step))


@contextmanager
def advising_resume(checkpoint: Store | None) -> Iterator[None]:
    """If the scheduler is lost in this block, say that the finished points are saved."""
    try:
        yield
    except SchedulerLost as error:
        if not checkpoint:
            raise
        raise SchedulerLost(f"{error} Finished points are saved: resume to go on.") from error

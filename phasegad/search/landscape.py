"""`explore_landscape`: the steady states that can be reached from one, and how they connect.

A state of index k is pushed along each unstable eigenvector, and the GAD of a lower index runs from
there. Each new state is treated alike. This is the downward and upward search of Yin, Wang, Chen,
Zhang and Zhang, Phys. Rev. Lett. 124 (2020) 090601.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from phasegad.core.arrays import orthonormal
from phasegad.core.errors import whole
from phasegad.core.progress import Callback
from phasegad.core.record import Record, Variable, mapped
from phasegad.core.run import OutOfTime, report, running
from phasegad.core.tolerances import SAME_REFINED_STATE, SAME_STATE
from phasegad.results.ending import Ending
from phasegad.results.records import record_of
from phasegad.results.saddle import Saddle
from phasegad.results.series import Series
from phasegad.search.launches import PUSH, pushed
from phasegad.search.search import Search
from phasegad.steady.refinement import Steady, refine
from phasegad.steady.settings import Settings, begin
from phasegad.steady.verdict import steady_saddle, warn_if_unresolved
from phasegad.systems.base import Discretisation, State, System

STEPS_PER_SEARCH = 400
# Upward searches try this many of a state's least stable directions.
UPWARD_DIRECTIONS = 3


@dataclass(frozen=True, eq=False, repr=False)
class Landscape(Series):
    """Distinct steady states, from the highest index down, as `explore_landscape` returns them.

    Attributes
    ----------
    saddles : tuple of Saddle
        The states. The landscape itself can be indexed and iterated over too.
    edges : tuple of (int, int)
        The positions of two states between which a search led, the higher index first.
    complete : bool
        Whether every search was made before the budget or the time ran out.
    ending, status : str
        How the exploration ended, as a fixed word and as a sentence.

    Examples
    --------
    >>> import phasegad as pg
    >>> landscape = pg.explore_landscape(pg.ODE({"x": "x - x^3"}), [0.0])
    >>> landscape.indices.tolist(), landscape.complete
    ([1, 0, 0], True)
    """

    edges: tuple[tuple[int, int], ...]
    complete: bool
    status: str
    ending: Ending = field(default=Ending.COMPLETE, kw_only=True)

    def __repr__(self) -> str:
        return f"Landscape({self.status})"

    def to_record(self) -> Record:
        ends = np.array(self.edges, dtype=np.int32).reshape(-1, 2)
        variables = {
            "edge_from": Variable(("edge",), ends[:, 0], "state of higher index on the edge"),
            "edge_to": Variable(("edge",), ends[:, 1], "state of lower index on the edge"),
            "landscape_position": Variable(
                ("state",), np.arange(len(self), dtype=np.int32), "number of the state in the edges"
            ),
        }
        rows, dims = mapped(Saddle.row, self.saddles), {"state": len(self)}
        record = record_of("landscape", self.system, self.settings, variables, rows, dims)
        record.attributes.update(
            complete=int(self.complete), outcome=self.status, ending=self.ending.value
        )
        return record


def explore_landscape(
    system: System,
    start: Any,
    index: int | None = None,
    *,
    up_to: int = 0,
    budget: int = 1000,
    progress: Callback | bool | None = None,
    time_limit: float | None = None,
    **options: Any,
) -> Landscape:
    """Search downward through the indices from the steady state at `start`, and from all it finds.

    States that a symmetry of the system takes to each other count as one.

    Parameters
    ----------
    system : System
        A model, a `PDE` or an `ODE`.
    start : str, array_like or Saddle
        A named start, a formula, a state or an earlier result.
    index : int, optional
        The index of the first state. By default that state is the one nearest to `start`.
    up_to : int
        States of a lower index than this are searched upward too.
    budget : int
        A bound on the number of searches.
    progress : callable or bool, optional
        A function that is given each `Progress` report, or True for a progress bar.
    time_limit : float, optional
        Seconds after which the result so far is returned, with the `ending` "time-limit".
    **options
        The other options of `find_saddle`.

    Returns
    -------
    Landscape
        The states and their connections. If no first state is found, it holds the failed search.

    Examples
    --------
    >>> import phasegad as pg
    >>> landscape = pg.explore_landscape(pg.ODE({"x": "x - x^3"}), [0.0])
    >>> [saddle.index for saddle in landscape], landscape.edges
    ([1, 0, 0], ((0, 1), (0, 2)))
    """
    settings = Settings.of(options | {"index": 1 if index is None else index})
    stored = {
        "up_to": whole("up_to", up_to),
        "budget": whole("budget", budget, 1),
        "search": settings.as_dict(),
    }
    with running(time_limit, progress):
        first = begin(system, start, settings)
        full = first.discretisation
        search, explorer = Search(full, settings), _Explorer(full, settings, up_to)
        try:
            with running():  # the reports count whole searches, and not the steps of one
                root = _nearest_steady_state(search, first) if index is None else None
                root = root or search.run(first, is_warm=isinstance(start, Saddle))
            if root is None or explorer.add(root) is None:
                return _failed(search.result(root), stored)
            ending = explorer.explore(budget)
        except OutOfTime:
            if not explorer.saddles:
                return _failed(search.out_of_time(first), stored)
            ending = Ending.TIME_LIMIT
    landscape = explorer.result(stored, ending)
    warn_if_unresolved(landscape.saddles)
    return landscape


def _nearest_steady_state(search: Search, start: State) -> Steady | None:
    """The state, of any index, that Newton's method finds from `start`."""
    nearest = search.examiner.examine(search.coarse(start))
    return refine(search.full, nearest.steady, search.settings.tolerance) if nearest else None


def _failed(point: Saddle, settings: dict[str, Any]) -> Landscape:
    """The landscape that holds only the `point` at which the search for its first state ended."""
    ending = Ending.NOT_FOUND if point.converged else point.ending
    return Landscape(point.system, (point,), settings, (), False, point.status, ending=ending)


class _Attempt(NamedTuple):
    """Push state `parent` along its eigenvector `push`, and climb along those in `frame`."""

    parent: int
    push: int
    sign: int
    frame: list[int]


@dataclass
class _Explorer:
    """The `states` found so far, their results in `saddles`, and the searches still to make."""

    full: Discretisation
    settings: Settings
    up_to: int
    states: list[Steady] = field(default_factory=list)
    saddles: list[Saddle] = field(default_factory=list)
    edges: set[tuple[int, int]] = field(default_factory=set)
    queue: deque[_Attempt] = field(default_factory=deque)
    searches: int = 0

    def explore(self, budget: int) -> Ending:
        """Make the searches in the queue, and those that they add, up to `budget` in all."""
        while self.queue and self.searches < budget:
            with running():
                self.search(self.queue.popleft())
            self.searches += 1
            report("searches", self.searches, self.searches + len(self.queue))
        return Ending.STEP_LIMIT if self.queue else Ending.COMPLETE

    def result(self, settings: dict[str, Any], ending: Ending) -> Landscape:
        found, searches = self.saddles, self.searches
        order = sorted(
            range(len(found)), key=lambda i: (-found[i].index, -np.nan_to_num(found[i].energy))
        )
        saddles = tuple(found[i] for i in order)
        edges = sorted((order.index(upper), order.index(lower)) for upper, lower in self.edges)
        indices = ", ".join(map(str, sorted({each.index for each in found}, reverse=True)))
        states = f"{len(found)} state{'s' * (len(found) > 1)}"
        status = f"{states}, of index {indices}, from {searches} search{'es' * (searches != 1)}."
        if ending is Ending.STEP_LIMIT:
            status += f" The budget ran out with {len(self.queue)} searches left: raise it."
        elif ending is Ending.TIME_LIMIT:
            status += " The time limit passed before all searches were made: raise time_limit."
        status = f"{status} {self.full.system.subspace_note()}".strip()
        complete = ending is Ending.COMPLETE
        return Landscape(
            self.full.system, saddles, settings, tuple(edges), complete, status, ending=ending
        )

    def add(self, steady: Steady) -> int | None:
        """The number of this state, which is verified and queued for searches if it is new."""
        if (known := self._find(steady, SAME_STATE)) is not None:
            return known
        fine = refine(self.full, steady, self.settings.tolerance)
        if fine is None or not fine.spectrum.converged:
            return None
        if (known := self._find(fine, SAME_REFINED_STATE)) is not None:
            return known
        self.saddles.append(steady_saddle(self.full, fine, self.settings.as_dict()))
        self.states.append(fine)
        self.queue.extend(self._attempts(len(self.states) - 1))
        return len(self.states) - 1

    def search(self, attempt: _Attempt) -> None:
        parent, index = self.states[attempt.parent], len(attempt.frame)
        steps = STEPS_PER_SEARCH * (1 if index > 1 else 4)
        seed = self.settings.seed + len(self.queue)
        settings = replace(self.settings, index=index, max_steps=steps, seed=seed)
        search = Search(self.full, settings, verify=False)
        discretisation, x, vectors = search.coarse(
            State(parent.discretisation, parent.x, parent.spectrum.vectors)
        )
        assert vectors is not None
        x = pushed(discretisation, x, vectors[attempt.push], attempt.sign * PUSH)
        x = pushed(discretisation, x, discretisation.space.noise(search.rng), 0.02 * PUSH)
        frame = orthonormal(vectors[attempt.frame]) if attempt.frame else vectors[:0]
        end = search.climb(State(discretisation, x, frame))
        highest = max(parent.spectrum.index - 1, self.up_to)
        # States that the search only passed are worth keeping too, though no edge leads to them.
        for candidate in [*search.examiner.rejected, *filter(None, [end])]:
            if candidate.steady.spectrum.index <= highest:
                number = self.add(candidate.steady)
                if candidate is end and number is not None:
                    self._connect(attempt.parent, number)

    def _connect(self, first: int, second: int) -> None:
        lower, upper = sorted((first, second), key=lambda i: self.states[i].spectrum.index)
        if self.states[lower].spectrum.index < self.states[upper].spectrum.index:
            self.edges.add((upper, lower))

    def _find(self, steady: Steady, accuracy: float) -> int | None:
        for number, known in enumerate(self.states):
            if known.spectrum.index == steady.spectrum.index and steady.point.is_image_of(
                known.point, accuracy
            ):
                return number
        return None

    def _attempts(self, number: int) -> Iterator[_Attempt]:
        """One index down along each unstable direction, further down along one each, and up."""
        state = self.states[number]
        k, vectors = state.spectrum.index, state.spectrum.vectors
        moves = [(j, [i for i in range(k) if i != j]) for j in reversed(range(k))]
        moves += [(m, list(range(m))) for m in reversed(range(k - 1))]
        if k < self.up_to:
            moves += [
                (j, [*range(k), j]) for j in range(k, min(len(vectors), k + UPWARD_DIRECTIONS))
            ]
        for push, frame in moves:
            one, other = (
                State(state.discretisation, pushed(state.discretisation, state.x, vectors[push], d))
                for d in (PUSH, -PUSH)
            )
            is_symmetric = one.is_image_of(other, 0.01 * PUSH)
            for sign in (1,) if is_symmetric else (1, -1):
                yield _Attempt(number, push, sign, frame)

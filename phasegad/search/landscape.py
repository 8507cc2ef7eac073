"""`explore_landscape`: the steady states that can be reached from one, and how they connect."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from phasegad.core.arrays import orthonormal
from phasegad.core.errors import whole
from phasegad.core.progress import Callback, Progress, callback
from phasegad.core.record import Record, Variable, mapped
from phasegad.core.threads import numerics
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
# Two states are the same within this many extents: as a search leaves them, and once refined.
SAME_ROUGH_STATE, SAME_STATE = 1e-3, 1e-4


@dataclass(frozen=True, eq=False, repr=False)
class Landscape(Series):
    """Distinct steady states, from the highest index down.

    Each of the `edges` is a pair of positions, of the higher index first, between which a search
    led. It is `complete` if every search was made before the budget ran out.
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
        record.attributes.update(complete=int(self.complete), outcome=self.status)
        return record


def explore_landscape(
    system: System,
    start: Any,
    index: int | None = None,
    *,
    up_to: int = 0,
    budget: int = 1000,
    progress: Callback | bool | None = None,
    **options: Any,
) -> Landscape:
    """Search downward through the indices from the steady state at `start`, and from all it finds.

    That first state is the one nearest to `start`, or one of the given `index`. States of an index
    under `up_to` are searched upward too. States that a symmetry of the system takes to each other
    count as one. `budget` bounds the number of searches. `options` are those of `find_saddle`.
    """
    settings = Settings.of(options | {"index": 1 if index is None else index})
    stored = {
        "up_to": whole("up_to", up_to),
        "budget": whole("budget", budget, 1),
        "search": settings.as_dict(),
    }
    with numerics():
        first = begin(system, start, settings)
        full = first.discretisation
        search = Search(full, settings)
        nearest = search.examiner.examine(search.coarse(first)) if index is None else None
        root = nearest and refine(full, nearest.steady, settings.tolerance)
        root = root or search.run(first, isinstance(start, Saddle))
        explorer, report = _Explorer(full, settings, up_to), callback(progress)
        if root is None or explorer.add(root) is None:
            failure = search.result(root)
            return Landscape(full.system, (failure,), stored, (), False, failure.status)
        searches = 0
        while explorer.queue and searches < budget:
            explorer.search(explorer.queue.popleft())
            searches += 1
            report(Progress("searches", searches, searches + len(explorer.queue)))
        found = [steady_saddle(full, state, settings.as_dict()) for state in explorer.states]
    order = sorted(
        range(len(found)), key=lambda i: (-found[i].index, -np.nan_to_num(found[i].energy))
    )
    saddles = tuple(found[i] for i in order)
    edges = tuple(
        sorted((order.index(upper), order.index(lower)) for upper, lower in explorer.edges)
    )
    indices = ", ".join(map(str, sorted({each.index for each in found}, reverse=True)))
    states = f"{len(found)} state{'s' * (len(found) > 1)}"
    status = f"{states}, of index {indices}, from {searches} search{'es' * (searches != 1)}."
    if explorer.queue:
        status += f" The budget ran out with {len(explorer.queue)} searches left: raise it."
    warn_if_unresolved(saddles)
    return Landscape(full.system, saddles, stored, edges, not explorer.queue, status)


class _Attempt(NamedTuple):
    """Push state `parent` along its eigenvector `push`, and climb along those in `frame`."""

    parent: int
    push: int
    sign: int
    frame: list[int]


@dataclass
class _Explorer:
    full: Discretisation
    settings: Settings
    up_to: int
    states: list[Steady] = field(default_factory=list)
    edges: set[tuple[int, int]] = field(default_factory=set)
    queue: deque[_Attempt] = field(default_factory=deque)

    def add(self, steady: Steady) -> int | None:
        """The number of this state, which is verified and queued for searches if it is new."""
        if (known := self._find(steady, SAME_ROUGH_STATE)) is not None:
            return known
        fine = refine(self.full, steady, self.settings.tolerance)
        if fine is None or not fine.spectrum.converged:
            return None
        if (known := self._find(fine, SAME_STATE)) is not None:
            return known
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

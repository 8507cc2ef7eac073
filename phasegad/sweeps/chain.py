"""The work of a sweep, cut into tasks.

A *chain* runs through the values of one parameter, each starting from the last saddle. Only the
search on the coarse grid needs that order, and it is cheap. Refining each saddle on the full grid
and verifying it is most of the work, and is independent. So one chain keeps several workers busy,
and the results do not depend on how many there are.
"""

import time
from dataclasses import dataclass, replace

from phasegad.core.arrays import Array
from phasegad.results.ending import Ending
from phasegad.results.saddle import Saddle
from phasegad.search.search import Search
from phasegad.steady.refinement import Steady, refine
from phasegad.steady.settings import Settings
from phasegad.steady.spectrum.eigenvalues import Spectrum
from phasegad.steady.verdict import steady_saddle, unsteady_saddle
from phasegad.systems.base import Discretisation, State

# A scout hands in its finds after this long, so that they can be finished and saved.
SCOUTING_SECONDS = 0.1


@dataclass(frozen=True, eq=False)
class Scout:
    """Search on the coarse grid at the next `batch` values or fewer, from `start`."""

    chain: int
    full: Discretisation
    parameter: str
    values: Array
    settings: Settings
    done: int
    batch: int
    start: State
    is_warm: bool
    guess: Spectrum | None = None

    def __call__(self) -> tuple["Finish", "Scout"]:
        scout, finds, deadline = self, list[Steady | Saddle](), time.monotonic() + SCOUTING_SECONDS
        for full in self.discretisations():
            try:
                search = Search(full, self.settings, verify=False)
                found = search.run(scout.start, scout.is_warm, scout.guess)
                finds.append(found or search.result(None))
                if found:
                    scout = replace(scout, start=found.point, is_warm=True, guess=found.spectrum)
            except Exception as error:  # one failed point must not end the sweep
                finds.append(_failure(full, self.settings, error))
            if time.monotonic() > deadline:
                break
        return self._handed_in(finds), replace(scout, done=self.done + len(finds))

    def pieces(self) -> list["Scout"]:
        """Smaller tasks to try after a failure, so that one point does not take others with it."""
        return [replace(self, batch=1)] if len(self.discretisations()) > 1 else []

    def failed(self, error: BaseException) -> tuple["Finish", "Scout"]:
        failure = _failure(self.discretisations()[0], self.settings, error)
        return self._handed_in([failure]), replace(self, done=self.done + 1)

    def discretisations(self) -> list[Discretisation]:
        values = self.values[self.done : self.done + self.batch]
        return [self.full.with_parameters(**{self.parameter: value}) for value in values]

    def _handed_in(self, finds: list[Steady | Saddle]) -> "Finish":
        pairs = list(zip(self.discretisations(), finds, strict=False))
        return Finish(self.chain, self.done, self.settings, pairs)


@dataclass(frozen=True, eq=False)
class Finish:
    """Turn a scout's finds, from position `first` of their chain on, into verified saddles."""

    chain: int
    first: int
    settings: Settings
    finds: list[tuple[Discretisation, Steady | Saddle]]

    def __call__(self) -> list[Saddle]:
        return [self._verified(full, found) for full, found in self.finds]

    def pieces(self) -> list["Finish"]:
        """One task for each find, to try after a failure."""
        finds = enumerate(self.finds, self.first) if len(self.finds) > 1 else ()
        return [replace(self, first=first, finds=[find]) for first, find in finds]

    def failed(self, error: BaseException) -> list[Saddle]:
        return [_failure(full, self.settings, error) for full, _ in self.finds]

    def _verified(self, full: Discretisation, found: Steady | Saddle) -> Saddle:
        if isinstance(found, Saddle):
            return found
        settings = self.settings
        try:
            fine = refine(full, found, settings.tolerance)
            if fine and fine.spectrum.converged and fine.spectrum.index == settings.index:
                return steady_saddle(full, fine, settings.as_dict(), settings.index)
            search = Search(full, settings)
            return search.result(search.run(found.point))
        except Exception as error:
            return _failure(full, settings, error)


def _failure(full: Discretisation, settings: Settings, error: BaseException) -> Saddle:
    status = f"The search failed with {type(error).__name__}: {error}"
    return unsteady_saddle(full, None, settings.as_dict(), status, Ending.ERROR)

"""The strategy of a search: run the GAD on a coarse grid, finish by Newton, and check the index.

If the index is wrong, the GAD goes on, pushed off that state if it has got stuck on it. If it runs
away or wanders, it starts again from a little further off. Each such run is a *climb*. The
search gives up when its climbs keep leading to states that it has already rejected.
"""

import math
from collections import Counter
from dataclasses import replace

import numpy as np

from phasegad.core.run import check_time, no_time_limit, report
from phasegad.core.tolerances import SOLVED
from phasegad.results.ending import Ending
from phasegad.results.saddle import Saddle
from phasegad.search.candidates import Candidate, Examiner
from phasegad.search.climb import Climb
from phasegad.search.effort import (
    CIRCLING_STEPS,
    LONGEST_STRIDE,
    MOST_CLIMBS,
    STEPS_PER_CLIMB,
    Effort,
    Repetition,
)
from phasegad.search.launches import PUSH, Launches
from phasegad.steady.refinement import Steady, refine
from phasegad.steady.settings import Settings
from phasegad.steady.spectrum.eigenvalues import Spectrum, is_dense
from phasegad.steady.verdict import steady_saddle, unsteady_saddle
from phasegad.systems.base import Discretisation, State

# A climb that is within this many state scales of a rejected state has got stuck on it.
STUCK = 0.3 * PUSH
# A failed search reports one of this many candidates.
CANDIDATES_REPORTED = 3


class Search:
    """One search on the grid of `full`. Without `verify`, it stops on the coarse grid.

    It reports to the innermost run, and raises `OutOfTime` when that is over. A verb that wants
    only its own reports calls it inside a bare `running()`.
    """

    def __init__(self, full: Discretisation, settings: Settings, verify: bool = True) -> None:
        self.full, self.settings = full, settings
        self.examiner = Examiner(full, settings, verify)
        self.rng = np.random.default_rng(settings.seed)
        self.steps, self.failures = 0, Counter[str]()
        self._has_left_start, self._repetition = False, Repetition()
        self._nearest: tuple[float, State | None] = (math.inf, None)

    def run(
        self, start: State, is_warm: bool = False, guess: Spectrum | None = None
    ) -> Steady | None:
        """The wanted state, if it is found. A start that `is_warm` was a steady state."""
        check_time()
        start = self.coarse(start)
        self._nearest = (start.linearize().relative_residual, start)
        is_steady = is_warm or self._nearest[0] <= SOLVED
        candidate = self.examiner.examine(start, guess=guess) if is_steady else None
        launches = Launches(self.full, start, self.settings.index, self.rng)
        for number in range(1, MOST_CLIMBS + 1):
            if (candidate and candidate.is_wanted) or self.steps >= self.settings.max_steps:
                break
            candidate = self.climb(launches.after(candidate), number)
            self._has_left_start |= launches.is_own
            is_final = candidate is not None and candidate.is_final(self.settings.index)
            if is_final or self._repetition.is_hopeless:
                break
        return candidate.steady if candidate and candidate.is_wanted else None

    def climb(self, launch: State, number: int = 1) -> Candidate | None:
        """Follow the GAD. Returns the state that was wanted, or another on which it got stuck."""
        steps = self.settings.max_steps - self.steps
        if self.settings.index:  # a descent is worth its steps, however far a front must travel
            steps = min(steps, STEPS_PER_CLIMB)
        examiner, effort = self.examiner, Effort(number, steps)
        climb = Climb(self.full, launch, self.settings, effort, examiner.accuracy)
        first_pause = None
        try:
            for point, steps, relative_residual, is_ascending, is_drifting in climb:
                report("GAD steps", self.steps + steps)
                first_pause = first_pause or point
                self._nearest = min(
                    self._nearest, (relative_residual, point), key=lambda each: each[0]
                )
                if effort.newton_is_due(steps, relative_residual, is_ascending):
                    candidate = examiner.examine(point, effort.newton_reach(steps))
                    if candidate and self._ends_climb(candidate, point):
                        self._repetition.add_climb(steps, len(examiner.rejected))
                        return candidate
                    if candidate and self._is_circling(climb, candidate):
                        self._repetition.add_climb(steps, len(examiner.rejected))
                        break
                if steps > LONGEST_STRIDE and (candidate := examiner.if_carried(point)):
                    return candidate
                if is_drifting and (candidate := examiner.after_sliding(point, relative_residual)):
                    return candidate
                if is_drifting and examiner.has_failed_to_slide and number == 1:
                    break
                climb.accuracy = min(climb.accuracy, examiner.accuracy)
        finally:
            self.steps += climb.steps
        self.failures[climb.failure] += 1
        if climb.has_run_away and first_pause and is_dense(first_pause.discretisation.space):
            # It may have gone the right way along all directions but one. Newton's method, which
            # is cheap here, takes that one back to a state from which to push the other way.
            candidate = examiner.examine(first_pause, math.inf)
            if candidate and not candidate.visits:
                return candidate
        return examiner.examine(launch, math.inf) if effort.is_bold(0) else None

    def coarse(self, point: State) -> State:
        """Move a state to the cheapest grid that is good enough to search on."""
        return point.coarsened(self.full, self.examiner.accuracy)

    def result(self, found: Steady | None) -> Saddle:
        """The result for the state `found`, or else for the most telling state or point met."""
        full, settings, index = self.full, self.settings.as_dict(), self.settings.index
        if found is not None:
            saddle = steady_saddle(full, found, settings, index)
            note = " The start led to none, so the search went on from the model's nucleus."
            return replace(saddle, status=saddle.status + note) if self._has_left_start else saddle
        for candidate in sorted(self.examiner.rejected, key=self._rank)[:CANDIDATES_REPORTED]:
            fine: Steady | None = candidate.steady
            if not candidate.is_verified:
                fine = refine(full, candidate.steady, self.settings.tolerance)
            if fine:
                verb = "keeps coming back to" if candidate.visits > 1 else "met"
                return steady_saddle(full, fine, settings, index, verb)
        self.failures["came to a small drift with no steady state near it"] = (
            self.examiner.false_alarms
        )
        reasons = " or ".join(reason for reason, _ in (+self.failures).most_common(2))
        status = (
            f"No index-{index} saddle found, nor any steady state: in {self.steps} steps "
            f"the search {reasons or 'did not settle'}. There may be no saddle; try another start."
        )
        nearest = self._nearest[1]
        assert nearest is not None
        ending = Ending.STEP_LIMIT if self.steps >= self.settings.max_steps else Ending.NOT_FOUND
        return unsteady_saddle(full, nearest.on(full).x, settings, status, ending)

    def out_of_time(self, start: State) -> Saddle:
        """The result when the time limit has passed: the best point so far, or else `start`."""
        status = (
            f"The time limit passed after {self.steps} steps, before a saddle was verified. "
            "Raise time_limit, or start again from this result."
        )
        with no_time_limit():
            x = (self.examiner.promising or self._nearest[1] or start).on(self.full).x
        return unsteady_saddle(self.full, x, self.settings.as_dict(), status, Ending.TIME_LIMIT)

    def _ends_climb(self, candidate: Candidate, point: State) -> bool:
        is_final = candidate.is_final(self.settings.index)
        return is_final or point.distance(candidate.steady.point) < STUCK

    def _is_circling(self, climb: Climb, candidate: Candidate) -> bool:
        """Whether a climb lingers about a known state of too high an index. A descent may."""
        is_lingering = candidate.visits > 0 and climb.idle_steps >= CIRCLING_STEPS
        return is_lingering and candidate.steady.spectrum.index > self.settings.index > 0

    def _rank(self, candidate: Candidate) -> tuple[bool, bool, int]:
        """Sort first the candidates that tell the user most: undecided, then too high an index."""
        index = self.settings.index
        is_lower = candidate.steady.spectrum.index < index
        return not candidate.is_undecided(index), is_lower, -candidate.visits

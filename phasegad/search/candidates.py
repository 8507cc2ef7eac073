"""Judge the steady states that a search meets.

Newton's method converges to a root of any index. So each root gets a rough spectrum on the coarse
grid, and only one that may have the wanted index is refined and verified on the full grid.
"""

from dataclasses import dataclass, field

import numpy as np

from phasegad.core.arrays import Array, norm, row_norms
from phasegad.core.run import report
from phasegad.core.tolerances import SAME_STATE, SEARCH_ACCURACY, UNPINNED_ACCURACY
from phasegad.search.places import can_circle, resting_places
from phasegad.steady.moving_frame import MovingFrame, at_steady_state, moving_frame
from phasegad.steady.refinement import NEWTON_REACH, Steady, grid_doubt, newton_solve, refine
from phasegad.steady.settings import Settings
from phasegad.steady.slow_modes import heading_of, shape_in_place, slide
from phasegad.steady.spectrum.eigenvalues import Spectrum, rightmost
from phasegad.systems.base import Discretisation, State

# On the coarse grid: a candidate's relative residual, and the relative accuracy of its eigenvalues.
ROUGH_RESIDUAL, ROUGH_SPECTRUM = 1e-7, 2e-3
# After a candidate that vanished on the fine grid, the search goes on this much more accurately.
REFINEMENT, FINEST_ACCURACY = 1e-3, 1e-9
# A pattern starts to slide NUDGE boxes from its place, unless MOST_SLIDES candidates were rejected.
NUDGE, MOST_SLIDES = 1 / 64, 20
# A pattern that can circle is tried in this many resting places, after each of this many surveys.
MOST_PLACES, MOST_SURVEYS = 4, 3
# The grid for sliding has an accuracy of this share of the relative force that holds the pattern.
PINNING = 0.01
# A wave is faint if it varies by less than this many state scales across the box.
FAINT = 1e-3


@dataclass
class Candidate:
    """A steady state, and how often the search has come to it and pushed off it."""

    steady: Steady
    is_wanted: bool = False
    is_verified: bool = False
    visits: int = 0
    pushes: int = 0

    def is_undecided(self, index: int) -> bool:
        """Whether it would have `index` if all of its marginal eigenvalues were unstable."""
        spectrum = self.steady.spectrum
        return self.is_verified and spectrum.index < index == spectrum.index + spectrum.marginal

    def is_final(self, index: int) -> bool:
        """Whether the search should end here: at the wanted state, or at one that may well be it.

        The parts of a pattern can attract each other with a force below rounding, whose sign no
        climb can tell. Without a pattern, a marginal eigenvalue more likely comes from a continuous
        symmetry, such as the rotation of a molecule, and says nothing of the index.
        """
        if not self.is_undecided(index):
            return self.is_wanted
        discretisation, x, _ = self.steady.point
        axes = np.eye(len(discretisation.symmetry.box))
        return len(moving_frame(discretisation, x, axes).directions) > 0

    def is_copy_of(self, other: "Candidate", index: int) -> bool:
        """Whether a symmetry relates the two. An unknown, continuous one shows in their spectra."""
        ours, theirs = self.steady.spectrum, other.steady.spectrum
        if ours.index != theirs.index:
            return False
        if self.is_undecided(index) and other.is_undecided(index):
            gaps = abs(ours.values[:, None] - theirs.values) - theirs.errors
            if np.all(gaps.min(axis=1) <= ours.errors):
                return True
        return self.steady.point.is_image_of(other.steady.point, SAME_STATE)

    def wrong_direction(self, index: int) -> Array:
        """The first eigenvector that is clearly stable and should not be, or the reverse."""
        spectrum = self.steady.spectrum
        if not len(spectrum.vectors):
            return spectrum.space.noise(np.random.default_rng(0))
        wrong = index if self.is_undecided(index) else min(index, spectrum.index)
        vector = spectrum.vectors[min(wrong, len(spectrum.vectors) - 1)]
        return vector / norm(vector)


@dataclass
class Examiner:
    """Solves for candidates, checks their index, and remembers those that it has `rejected`.

    Without `verify`, it accepts a candidate on the coarse grid if the index is clear there.
    """

    full: Discretisation
    settings: Settings
    verify: bool
    rejected: list[Candidate] = field(default_factory=list)
    accuracy: float = SEARCH_ACCURACY
    false_alarms: int = 0
    surveys: int = 0
    has_failed_to_slide: bool = False
    promising: State | None = None
    """The candidate that is being verified, or has been accepted."""

    def examine(
        self, point: State, reach: float = NEWTON_REACH, guess: Spectrum | None = None
    ) -> Candidate | None:
        """The steady state that Newton finds from `point`, if any, with a verdict on its index."""
        while (
            linearization := newton_solve(point.discretisation, point.x, ROUGH_RESIDUAL, reach)
        ) is not None:
            found = State(point.discretisation, linearization.x)
            point = found.coarsened(self.full, self.accuracy)
            if point.discretisation.space.dimension <= found.discretisation.space.dimension:
                return self._known_or_new(found, linearization, guess)
        return None

    def _known_or_new(
        self, found: State, linearization: MovingFrame, guess: Spectrum | None
    ) -> Candidate:
        for known in self.rejected:
            if found.distance(known.steady.point) < SAME_STATE:
                known.visits += 1
                return known
        candidate = self._judge(
            Steady(
                found.discretisation,
                linearization.x,
                rightmost(linearization, guess, ROUGH_SPECTRUM),
            )
        )
        if candidate.is_wanted:
            return candidate
        for known in self.rejected:
            if candidate.is_copy_of(known, self.settings.index):
                known.steady, known.is_verified = candidate.steady, candidate.is_verified
                known.visits += 1
                return known
        self.rejected.append(candidate)
        moved = self._elsewhere(candidate)
        return moved if moved and moved.is_wanted else candidate

    def after_sliding(self, point: State, hold: float, uphill: bool = False) -> Candidate | None:
        """The candidate where a pattern comes to rest. `hold` is the relative force on it."""
        if self.has_failed_to_slide:
            return None
        # A coarse grid would pin the pattern more strongly than the flow does.
        discretisation, x, _ = point.coarsened(self.full, max(UNPINNED_ACCURACY, PINNING * hold))
        rested = slide(discretisation, x, uphill)
        self.has_failed_to_slide = rested is None  # which is slow, and would be again
        return None if rested is None else self.examine(State(discretisation, rested))

    def if_carried(self, point: State) -> Candidate | None:
        """If a flow is moving a pattern as a whole, look for the wanted state where it can rest."""
        discretisation, x, _ = point
        if not self._may_survey(point):
            return None
        heading = heading_of(discretisation, x, moving_frame(discretisation, x).drift)
        return None if heading is None else self._in_resting_place(point)

    def _may_survey(self, point: State) -> bool:
        return self.surveys < MOST_SURVEYS and can_circle(point.discretisation, point.x)

    def _in_resting_place(self, point: State, uphill: bool = False) -> Candidate | None:
        """The wanted state, if a pattern that can circle becomes it in one of its resting places.

        The most stable places are tried, or with `uphill` the least stable.
        """
        self.surveys += 1
        discretisation, x, _ = point.coarsened(self.full, self.accuracy)
        for shift in resting_places(discretisation, x)[:: -1 if uphill else 1][:MOST_PLACES]:
            shifted = discretisation.symmetry.shifted(x, shift)
            shape = shape_in_place(discretisation, shifted)
            candidate = self.examine(State(discretisation, shape.x if shape else shifted))
            if candidate and candidate.is_wanted:
                return candidate
        return None

    def _judge(self, steady: Steady) -> Candidate:
        index, spectrum = self.settings.index, steady.spectrum
        is_coarse = steady.discretisation.space.dimension < self.full.space.dimension
        doubt = spectrum.widened(grid_doubt(steady, self.accuracy) * is_coarse)
        if spectrum.converged and not doubt.index <= index <= doubt.index + doubt.marginal:
            return Candidate(steady)
        if not self.verify and not doubt.marginal:
            return Candidate(steady, is_wanted=True)
        report("verifying", len(self.rejected))
        self.promising = steady.point
        if (fine := refine(self.full, steady, self.settings.tolerance)) is None:
            self.promising = None
            self.false_alarms += 1
            self.accuracy = max(REFINEMENT * self.accuracy, FINEST_ACCURACY)
            return Candidate(steady)
        is_wanted = fine.spectrum.converged and fine.spectrum.index == index
        is_wanted = is_wanted and not _is_on_the_brink(fine)
        self.promising = fine.point if is_wanted else None
        return Candidate(fine, is_wanted, is_verified=True)

    def _elsewhere(self, candidate: Candidate) -> Candidate | None:
        """If all that is wrong with a pattern is where it sits, let it slide somewhere else."""
        steady, index = candidate.steady, self.settings.index
        symmetry = steady.discretisation.symmetry
        heading = heading_of(steady.discretisation, steady.x, candidate.wrong_direction(index))
        if heading is None or len(self.rejected) > MOST_SLIDES:
            return None
        uphill = steady.spectrum.index < index
        may_survey = self._may_survey(steady.point)
        if may_survey and (placed := self._in_resting_place(steady.point, uphill)):
            return placed
        x = symmetry.shifted(steady.x, heading * NUDGE * min(symmetry.box))
        rate, values = steady.discretisation.linearize(x).rate, steady.spectrum.values
        hold = max(0.0, np.min(abs(values) - steady.spectrum.errors, initial=rate)) / rate
        return self.after_sliding(State(steady.discretisation, x), hold, uphill)


def _is_on_the_brink(steady: Steady) -> bool:
    """Whether a pattern that could sit anywhere sits just where a wave on it turns unstable.

    Newton is drawn to that place, since the states with a faint wave end there.
    """
    symmetry, spectrum = steady.discretisation.symmetry, steady.spectrum
    if len(symmetry.neutral(steady.x)) > len(symmetry.directions):
        return bool(np.any(spectrum.is_marginal & (abs(spectrum.values.imag) > spectrum.errors)))
    # What is left of the wave may also be just enough to count as a part of the pattern.
    linearization = at_steady_state(steady.discretisation, steady.x)
    is_faint = np.any(
        row_norms(linearization.directions) * FAINT * linearization.state_scale
        > max(symmetry.box, default=0)
    )
    return bool(is_faint and spectrum.marginal)

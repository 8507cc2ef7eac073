"""Judge the steady states that a search meets.

Newton's method converges to a root of any index. So each root gets a rough spectrum on the coarse
grid, and only one that may have the wanted index is refined and verified on the full grid.
"""

from dataclasses import dataclass, field

import numpy as np

from phasegad.core.arrays import Array, norm, row_norms
from phasegad.core.run import report
from phasegad.core.tolerances import SAME_STATE, SEARCH_ACCURACY, UNPINNED_ACCURACY
from phasegad.steady.moving_frame import MovingFrame, at_steady_state
from phasegad.steady.refinement import NEWTON_REACH, Steady, grid_doubt, newton_solve, refine
from phasegad.steady.settings import Settings
from phasegad.steady.slow_modes import heading_of, slide
from phasegad.steady.spectrum.eigenvalues import Spectrum, rightmost
from phasegad.systems.base import Discretisation, State

# On the coarse grid: a candidate's relative residual, and the relative accuracy of its eigenvalues.
ROUGH_RESIDUAL, ROUGH_SPECTRUM = 1e-7, 2e-3
# After a candidate that vanished on the fine grid, the search goes on this much more accurately.
REFINEMENT, FINEST_ACCURACY = 1e-3, 1e-9
# A pattern starts to slide NUDGE boxes from its place, unless MOST_SLIDES candidates were rejected.
NUDGE, MOST_SLIDES = 1 / 64, 20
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

    def wrong_direction(self, index: int) -> Array:
        """The first eigenvector that is stable and should not be, or the reverse."""
        spectrum = self.steady.spectrum
        if not len(spectrum.vectors):
            return spectrum.space.noise(np.random.default_rng(0))
        vector = spectrum.vectors[min(index, spectrum.index, len(spectrum.vectors) - 1)]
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
            has_same_index = known.steady.spectrum.index == candidate.steady.spectrum.index
            if has_same_index and found.is_image_of(known.steady.point, SAME_STATE):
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
        x = symmetry.shifted(steady.x, heading * NUDGE * min(symmetry.box))
        rate, values = steady.discretisation.linearize(x).rate, steady.spectrum.values
        hold = max(0.0, np.min(abs(values) - steady.spectrum.errors, initial=rate)) / rate
        return self.after_sliding(
            State(steady.discretisation, x), hold, steady.spectrum.index < index
        )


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

"""How a computation ended, as a short fixed word.

Code decides by the `ending` of a result. Its `status` is for people, and nothing reads it.
"""

from enum import StrEnum


class Ending(StrEnum):
    """Why a computation stopped. Each member equals its word, which files hold too."""

    CONVERGED = "converged"
    """The state, orbit, path or rate was found, and has passed its checks."""
    COMPLETE = "complete"
    """The trajectory, sweep, branch or landscape ran to its natural end."""
    TIME_LIMIT = "time-limit"
    """The `time_limit` passed. The result holds what was found until then."""
    STEP_LIMIT = "step-limit"
    """A limit on the work was reached: `max_steps`, `max_points`, `max_rounds` or `budget`."""
    NOT_FOUND = "not-found"
    """The method gave up without reaching a steady state, an orbit, a path or a transition."""
    WRONG_INDEX = "wrong-index"
    """A steady state or an orbit was found, but not of the index that was asked for."""
    UNCERTAIN_INDEX = "uncertain-index"
    """One was found, but its eigenvalues are too inexact to confirm its index."""
    INACCURATE = "inaccurate"
    """An answer was found, but not to the accuracy that was asked for."""
    BLEW_UP = "blew-up"
    """The solution became infinite or NaN."""
    NO_STEP = "no-step"
    """A branch or a curve came to a point from which no step converged."""
    UNEXPLAINED = "unexplained"
    """The index or the direction of a branch changes with no bifurcation to account for it."""
    FAILED_POINTS = "failed-points"
    """A sweep or a branch ran to its end, but not all of its points have converged."""
    ERROR = "error"
    """The search for one point of a sweep raised an exception, or its worker died."""
    INTERRUPTED = "interrupted"
    """The run was stopped from outside, or has not finished yet."""
    EDITED = "edited"
    """Another program has changed the file, so the result no longer stands as it was found."""

    def __repr__(self) -> str:
        return repr(self.value)

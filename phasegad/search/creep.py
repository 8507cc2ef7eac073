"""Extrapolate the GAD along modes that are too slow for time steps and too curved for Newton.

If two successive strides are short and parallel, the state leaps a fixed distance along them.
"""

from phasegad.core.arrays import Array, norm

# The length of a leap, in state scales. It is halved whenever a leap has gone too far.
FIRST_LEAP = 0.15
# Two strides creep if they are short beside a leap, nearly parallel, and hardly slowing down.
SHORT, PARALLEL, UNSLOWED = 0.3, 0.98, 0.7


class Creep:
    """Notices that the GAD creeps, and proposes to leap ahead."""

    def __init__(self) -> None:
        self.length = FIRST_LEAP
        self.last_motion: Array | None = None
        self.last_leap: Array | None = None

    def leap(self, motion: Array, state_scale: float) -> Array | None:
        """The leap to take if this stride's `motion` continues the last one, or else None."""
        before, self.last_motion = self.last_motion, motion
        if before is None or not 0 < norm(motion) < SHORT * self.length * state_scale:
            return None
        is_parallel = motion @ before >= PARALLEL * norm(motion) * norm(before)
        if not (is_parallel and norm(motion) >= UNSLOWED * norm(before)):
            return None
        if self.last_leap is not None and motion @ self.last_leap < 0:
            self.length /= 2
        self.last_motion, self.last_leap = None, motion * self.length * state_scale / norm(motion)
        return self.last_leap

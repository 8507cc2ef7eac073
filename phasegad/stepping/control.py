"""The length of a time step, from an estimate of its error.

If the error grows as dtᵖ, and was `excess` times what is allowed, the next step is

    dt × safety × excess^(−1/p)

within limits. This is the elementary controller of Hairer, Nørsett and Wanner, Solving Ordinary
Differential Equations I, section II.4.
"""

import math
from typing import NamedTuple

# A step of this fraction of the time is lost in the rounding of that time.
SHORTEST_STEP = 1e-13


class StepControl(NamedTuple):
    """A controller for an error that grows as dt to the `power`.

    It changes a step by at most the factor `most_change`, either way.
    """

    power: int
    most_change: float = 4.0
    safety: float = 0.85

    def factor(self, excess: float) -> float:
        """The next step divided by the last, whose error was `excess` times the allowed one."""
        if not math.isfinite(excess):
            ideal = 0.5  # a step that overflowed does not show by how much it was too long
        elif excess > 0:
            ideal = self.safety / excess ** (1 / self.power)
        else:
            ideal = math.inf
        return min(max(ideal, 1 / self.most_change), self.most_change)


def is_too_short(dt: float, time: float) -> bool:
    """Whether steps of `dt` no longer advance this `time`. A step that is NaN does not."""
    return not dt > SHORTEST_STEP * time

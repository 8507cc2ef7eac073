"""How hard a climb tries. Later climbs step more carefully, may go higher, and reach further."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from phasegad.core.tolerances import NEARLY_STEADY
from phasegad.steady.refinement import NEWTON_REACH

MOST_CLIMBS = 24
STEPS_PER_CLIMB = 2500
# A climb pauses to look around after each stride, which grows with the steps behind it.
SHORTEST_STRIDE, LONGEST_STRIDE = 6, 60
# The change of velocity that a step allows: in the first few climbs, and in the rest.
QUICK_CLIMBS, QUICK_TOLERANCE, CAREFUL_TOLERANCE = 4, 0.4, 0.2
# After this many climbs, or steps of one, Newton is tried wherever the GAD is, with any reach.
CLIMBS_BEFORE_BOLD, STEPS_BEFORE_BOLD = 6, 1000
# Newton is tried at every pause for this many steps, and later once in this many.
EAGER_STEPS, NEWTON_PERIOD = 300, 240
# A climb has stalled if it makes no progress for a multiple of this many steps.
PATIENCE = 300
# It is circling a known state if it still leads Newton there after this many steps of no progress.
CIRCLING_STEPS = 120
# A search is hopeless when this many climbs, with this many steps in all, ended at known states.
REPEATED_CLIMBS, REPEATED_STEPS = 5, 550


@dataclass(frozen=True)
class Effort:
    """The limits of a search's climb with this `number`, counted from 1."""

    number: int = 1
    most_steps: int = STEPS_PER_CLIMB

    @property
    def step_tolerance(self) -> float:
        return QUICK_TOLERANCE if self.number <= QUICK_CLIMBS else CAREFUL_TOLERANCE

    @property
    def ceiling(self) -> float:
        """By what factor the rates and the forces may grow before the climb has run away."""
        return 2.0 ** (1 + self.number)

    @property
    def patience(self) -> int:
        return PATIENCE * (1 + self.number)

    def strides(self) -> Iterator[int]:
        taken, budget = 0, self.most_steps
        while taken < budget:
            stride = min(max(SHORTEST_STRIDE, taken // 2), LONGEST_STRIDE, budget - taken)
            taken += stride
            yield stride

    def is_bold(self, steps: int) -> bool:
        return self.number > CLIMBS_BEFORE_BOLD or steps > STEPS_BEFORE_BOLD

    def newton_is_due(self, steps: int, relative_residual: float, is_ascending: bool) -> bool:
        """Whether to try Newton now. Near a root it need not wait for the frame to turn."""
        is_time = steps < EAGER_STEPS or steps % NEWTON_PERIOD < LONGEST_STRIDE
        return is_time and (
            is_ascending or relative_residual < NEARLY_STEADY or self.is_bold(steps)
        )

    def newton_reach(self, steps: int) -> float:
        return math.inf if self.is_bold(steps) else NEWTON_REACH


@dataclass
class Repetition:
    """Counts the climbs that ended at rejected states, since a search last met a new one."""

    states: int = 0
    climbs: int = 0
    steps: int = 0

    def add_climb(self, steps: int, states: int) -> None:
        """Count a climb of `steps`, after which the search has rejected this many `states`."""
        if states > self.states:
            self.states, self.climbs, self.steps = states, 1, 0
        else:
            self.climbs, self.steps = self.climbs + 1, self.steps + steps

    @property
    def is_hopeless(self) -> bool:
        return self.climbs >= REPEATED_CLIMBS and self.steps >= REPEATED_STEPS

import math

import numpy as np
import pytest

from phasegad.search.creep import FIRST_LEAP, Creep
from phasegad.search.effort import Effort


@pytest.mark.parametrize("most", [1, 17, 10**6])
def test_strides_use_the_budget_exactly(most):
    assert sum(Effort(1, most).strides()) == most


def test_later_climbs_are_more_careful_and_bolder():
    first, late = Effort(1), Effort(10)
    assert late.step_tolerance < first.step_tolerance and late.ceiling > first.ceiling
    assert not first.newton_is_due(6, 1.0, is_ascending=False)
    assert first.newton_is_due(6, 1.0, is_ascending=True)
    assert late.newton_is_due(6, 1.0, is_ascending=False) and late.newton_reach(6) == math.inf


def test_a_leap_follows_a_steady_creep_and_shortens_when_it_turns_back():
    creep, ahead = Creep(), np.array([1e-3, 0])
    assert creep.leap(ahead, 1) is None
    assert creep.leap(ahead, 1) == pytest.approx([FIRST_LEAP, 0])
    assert creep.leap(-ahead, 1) is None
    assert creep.leap(-ahead, 1) == pytest.approx([-FIRST_LEAP / 2, 0])
    assert creep.leap(ahead, 1) is None and creep.leap(ahead[::-1], 1) is None

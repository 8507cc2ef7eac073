import math

import pytest

from phasegad.stepping.control import StepControl, is_too_short


@pytest.mark.parametrize("power", [2, 4, 5])
@pytest.mark.parametrize("excess", [0.2, 1, 7])
def test_the_next_step_errs_by_just_under_what_is_allowed(power, excess):
    factor = StepControl(power).factor(excess)
    assert excess * factor**power == pytest.approx(0.85**power)


@pytest.mark.parametrize(
    ("excess", "factor"), [(0, 3), (1e-300, 3), (1e300, 1 / 3), (math.inf, 0.5), (math.nan, 0.5)]
)
def test_a_change_is_limited(excess, factor):
    assert StepControl(5, most_change=3).factor(excess) == factor


def test_a_step_is_too_short_in_any_units():
    for time in (1e-30, 1, 1e30):
        assert is_too_short(1e-14 * time, time) and not is_too_short(1e-12 * time, time)
    assert is_too_short(math.nan, 1)

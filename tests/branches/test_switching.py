import numpy as np
import pytest

import phasegad as pg
from tests.helpers import assert_finds


def ends(branch):
    """The last point of each side branch."""
    numbers = branch.branch_numbers
    return [branch[int(np.flatnonzero(numbers == n)[-1])] for n in range(1, numbers[-1] + 1)]


@pytest.mark.parametrize(
    ("shape", "kappa", "indices"),
    [((32,), 0.01, {1, 3}), ((48,), 0.02, {1, 3}), ((24, 24), 0.015, {1, 2, 5})],
)
def test_the_uniform_state_is_followed_through_a_periodic_stripes_pitchfork(shape, kappa, indices):
    model = pg.AllenCahn(pg.Grid(*shape), kappa, flow="none")
    branch = pg.follow_branch(pg.find_saddle(model, "stripe-x"), "kappa", 0.04, switch=True)
    assert_finds(branch, [("branch", 1 / (4 * np.pi**2))])
    uniform = [each for each in ends(branch) if abs(each.state).max() < 1e-9]
    assert sorted(each.system.kappa for each in uniform) == [kappa, 0.04]
    assert {each.index for each in ends(branch)} == indices  # 2 is that of the cross

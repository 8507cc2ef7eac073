import numpy as np
import pytest

import phasegad as pg

GRID = pg.Grid(32, length=4 * np.pi)
K = np.arange(17) / 2


def decays(equations, start=(0.0, 0.0)):
    """Of each field on each wave, and the typical rate."""
    linearization = (
        pg.PDE(GRID, equations).begin(dict(zip(equations, start, strict=True))).linearize()
    )
    return linearization.decay.reshape(len(equations), -1)[:, ::2], linearization.rate


def test_a_loop_without_derivatives_adds_to_the_rate_and_to_no_decay():
    (u, v), rate = decays({"u": "lap(u) - u - 2*v", "v": "3*lap(v) - 4*v + u"})
    assert u == pytest.approx(K**2 + 1) and v == pytest.approx(3 * K**2 + 4)
    # v's own strength is a tenth of its least damping, and the loop of 2 adds its root.
    assert rate == pytest.approx(0.1 * 4 + 2**0.5)


def test_a_loop_acts_most_where_the_other_field_is_least_damped():
    (u, _), _ = decays({"u": "lap(u) - u - v/4", "v": "-2*v - 2*lap(v) - lap(lap(v)) + u"})
    through_v = 0.25 / (1 + (1 - K**2) ** 2)
    assert u == pytest.approx(K**2 + 1 + np.maximum(through_v - through_v[0], 0))


def test_cross_diffusion_joins_the_decay():
    (u, _), _ = decays({"u": "lap(u) - u + lap(v)", "v": "lap(v) - v + u"})
    assert u == pytest.approx(K**2 + 1 + K**2 / (K**2 + 1))


@pytest.mark.parametrize("sign", [1, -1])
def test_the_rate_is_the_largest_restoring_or_growing_one(sign):
    _, rate = decays({"u": f"lap(u) + {sign}*(u - u^3)"}, ["2*cos(x)"])
    assert rate == pytest.approx(11)

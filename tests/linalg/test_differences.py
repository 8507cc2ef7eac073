import numpy as np
import pytest

from phasegad.linalg.differences import derivative, directional

H = 0.125


def cubic(low=-np.inf, high=np.inf):
    """1 + 2t + 3t² + 4t³ on an interval, for which each formula's error is known exactly."""
    return lambda t: np.array([np.polyval([4, 3, 2, 1], t) if low <= t <= high else np.nan])


@pytest.mark.parametrize(
    ("domain", "options", "error"),
    [
        ({}, {}, 4 * H**2),
        ({"low": 0}, {}, -8 * H**2),
        ({"high": 0}, {}, -8 * H**2),
        ({"low": 0}, {"edge_order": 1}, 3 * H + 4 * H**2),
        ({"high": 0}, {"edge_order": 1}, -3 * H + 4 * H**2),
        ({}, {"forward_from": np.ones(1)}, 3 * H + 4 * H**2),
        ({"high": 0}, {"forward_from": np.ones(1)}, -3 * H + 4 * H**2),
    ],
)
def test_each_formula_has_its_truncation_error(domain, options, error):
    assert derivative(cubic(**domain), H, **options) == pytest.approx(2 + error, rel=1e-14)


def test_a_forward_difference_evaluates_once_on_the_side_of_its_step():
    asked = []
    found = derivative(lambda t: asked.append(t) or np.array([5 * t]), -H, forward_from=np.zeros(1))
    assert asked == [-H] and found == 5


def test_an_entry_that_is_nowhere_defined_spares_the_others():
    found = derivative(lambda t: np.append(cubic()(t), np.nan), H)
    assert found == pytest.approx([2 + 4 * H**2, np.nan], nan_ok=True)


@pytest.mark.parametrize("seed", range(5))
def test_a_directional_derivative_is_accurate_in_any_units(seed):
    rng = np.random.default_rng(seed)
    scales, matrix = 10 ** rng.uniform(-9, 9, 4), rng.normal(size=(4, 4)) / 2
    x, v = scales * rng.normal(size=(2, 4))
    found = directional(lambda x: np.sin(matrix @ (x / scales)), x, 1e7 * v, scales) / 1e7
    assert found == pytest.approx(np.cos(matrix @ (x / scales)) * (matrix @ (v / scales)), abs=1e-8)
    assert not directional(np.sin, x, 0 * v, scales).any()


@pytest.mark.parametrize("v", [1.0, -1.0])
def test_a_directional_derivative_at_the_edge_of_the_domain(v):
    found = directional(lambda x: cubic(low=0)(x[0]), np.zeros(1), np.array([v]), np.ones(1))
    assert found == pytest.approx(2 * v, rel=1e-9)

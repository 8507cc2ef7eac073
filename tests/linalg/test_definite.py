import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from phasegad.linalg.definite import weakest_direction


@given(st.integers(0, 1000), st.floats(-6, 0), st.sampled_from([1, -1]))
def test_one_faint_eigenvalue_decides(seed, power, sign):
    rng = np.random.default_rng(seed)
    rotation = np.linalg.qr(rng.normal(size=(40, 40)))[0]
    values, weights = np.append(sign * 10**power, rng.uniform(1, 5, 39)), 2 ** rng.uniform(0, 4, 40)
    matrix = (rotation * values) @ rotation.T * np.outer(weights, weights)
    found = weakest_direction(matrix.dot, lambda r: r / weights**2, rng.normal(size=40))
    assert found is None if sign > 0 else found @ matrix @ found < 0


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("margin", [1e-5, -1e-5])
def test_a_string_buckles_at_its_first_eigenvalue(seed, margin):
    laplacian = 2 * np.eye(60) - np.eye(60, k=1) - np.eye(60, k=-1)
    matrix = laplacian - (1 - margin) * 4 * np.sin(np.pi / 122) ** 2 * np.eye(60)
    noise = np.random.default_rng(seed).normal(size=60)
    found = weakest_direction(matrix.dot, np.linalg.inv(laplacian).dot, noise)
    assert found is None if margin > 0 else found @ matrix @ found < 0


@pytest.mark.parametrize("lowest", [-1.0, 0.0])
def test_a_repeated_negative_or_zero_eigenvalue_is_not_definite(lowest):
    values = np.append([lowest] * 3, np.linspace(1, 5, 30))
    found = weakest_direction(
        lambda v: values * v, np.copy, np.random.default_rng(0).normal(size=33)
    )
    assert found @ (values * found) < 1e-12 * (found @ found)


def test_an_unfinished_test_gives_a_weak_direction_and_no_promise():
    values = np.geomspace(1e-8, 1, 500)
    found = weakest_direction(
        lambda v: values * v, np.copy, np.random.default_rng(0).normal(size=500)
    )
    assert 0 < found @ (values * found) < 1e-4 * (found @ found)


def test_an_operator_that_gives_nan_is_not_called_definite():
    assert weakest_direction(lambda v: v * np.nan, np.copy, np.ones(4)) is not None

import numpy as np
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

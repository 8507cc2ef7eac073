import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from phasegad.linalg.gmres import gmres


@given(st.integers(1, 60), st.integers(0, 1000))
def test_gmres_solves_a_random_system(n, seed):
    rng = np.random.default_rng(seed)
    matrix, rhs, scales = rng.normal(size=(n, n)), rng.normal(size=n), rng.uniform(1, 2, n)
    x = gmres(matrix.dot, lambda r: scales * r, rhs, 1e-12)
    assert x == pytest.approx(np.linalg.solve(matrix, rhs), rel=1e-6, abs=1e-8)

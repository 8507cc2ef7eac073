import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from phasegad.linalg.subspace import Subspace

SIZE = 40


@given(st.integers(0, 10_000), st.lists(st.integers(1, 5), min_size=2, max_size=5))
def test_a_subspace_stays_orthonormal_and_knows_its_matrix(seed, counts):
    rng = np.random.default_rng(seed)
    matrix, excluded = rng.normal(size=(SIZE, SIZE)), np.eye(SIZE)[:2]
    space = Subspace(lambda rows: rows @ matrix.T, excluded)
    for count in counts:
        nearly_parallel = rng.normal(size=SIZE) + 1e-4 * rng.normal(size=(count, SIZE))
        assert space.extend(nearly_parallel) == count
    assert space.extend(space.basis[:2] + excluded) == 0
    space.shrink(np.linalg.qr(rng.normal(size=(space.size, 2)))[0].T)
    space.extend(rng.normal(size=(3, SIZE)))
    rows = np.vstack([excluded, space.basis])
    assert rows @ rows.T == pytest.approx(np.eye(7), abs=1e-12)
    assert space.matrix == pytest.approx(space.basis @ matrix @ space.basis.T, abs=1e-11)

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import phasegad as pg
from phasegad.fields.preconditioners.advection import advection_matrix


@given(
    st.sampled_from([pg.AllenCahn, pg.CahnHilliard]),
    st.lists(st.integers(5, 9), min_size=2, max_size=3),
    st.sampled_from(["spectral", "fd2"]),
)
def test_the_sparse_matrix_is_the_advection_of_the_operator(kind, n, derivatives):
    grid = pg.Grid(*n, length=[1.0, 2.5, 0.7][: len(n)], derivatives=derivatives)
    flow = ["0.3 + sin(2*pi*y/Ly + 1)", "cos(4*pi*x/Lx)", "sin(2*pi*x/Lx)"][: len(n)]
    full = kind(grid, flow=flow, gamma=0.7).discretise()
    v = full.space.noise(np.random.default_rng(0))
    linearization, still = full.linearize(0 * v), full.with_parameters(gamma=0).linearize(0 * v)
    matrix = sum(advection_matrix(full.space, u, axis) for u, axis in full.tables.advection.flow)
    assert matrix @ v == pytest.approx(linearization.jvp(v) - still.jvp(v), abs=1e-9)

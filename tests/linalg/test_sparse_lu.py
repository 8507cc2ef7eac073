import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse.linalg

from phasegad.linalg.sparse_lu import SparseLU

MATRIX = scipy.sparse.csr_array([[4.0, 1, 0], [-2, 5, 3], [0, 1, 6]])


def test_the_factors_solve_with_the_matrix_and_its_transpose():
    factors, forces = SparseLU(MATRIX), np.arange(6.0).reshape(3, 2)
    assert MATRIX @ factors.solve(forces) == pytest.approx(forces)
    assert MATRIX.T @ factors.solve(forces, transpose=True) == pytest.approx(forces)


def test_factors_are_freed_by_their_maker_whichever_thread_drops_them(monkeypatch):
    freed_by = []

    class Watched:
        def __del__(self):
            freed_by.append(threading.get_ident())

    monkeypatch.setattr(scipy.sparse.linalg, "splu", lambda matrix: Watched())
    held = [SparseLU(MATRIX)]
    with ThreadPoolExecutor(1) as other:
        other.submit(held.clear).result()
    assert not freed_by
    SparseLU(MATRIX)
    assert freed_by == [threading.get_ident()] * 2

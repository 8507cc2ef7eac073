"""Sparse LU factors by SuperLU, which any thread may use and drop.

SciPy frees their memory only on the thread that allocated it, and leaks it on any other. So factors
that are dropped elsewhere go back to that thread, which frees them when it next factorises.
"""

import threading
from typing import Any

from phasegad.core.arrays import Array
from phasegad.core.threads import trim_heap_afterwards


class _Maker(threading.local):
    """The factors that this thread has made and other threads have dropped."""

    def __init__(self) -> None:
        self.returned: list[Any] = []


_maker = _Maker()


class SparseLU:
    """The factors of a sparse `matrix`. The `options` and the errors are those of `splu`."""

    _factors: Any = None

    def __init__(self, matrix: Any, **options: Any) -> None:
        from scipy.sparse.linalg import splu  # slow to import

        self._thread, self._returned = threading.get_ident(), _maker.returned
        self._returned.clear()
        self._factors = splu(matrix.tocsc(), **options)
        # SuperLU reserves far more than it fills, so each factorisation leaves more pages resident.
        trim_heap_afterwards()

    def solve(self, columns: Array, transpose: bool = False) -> Array:
        return self._factors.solve(columns, "T" if transpose else "N")

    def __del__(self) -> None:
        if self._factors is not None and threading.get_ident() != self._thread:
            self._returned.append(vars(self).pop("_factors"))

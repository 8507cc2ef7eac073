"""Pointwise kernels that are written once, and run by NumPy or as one compiled loop.

On a large grid NumPy's temporaries cost several times as much as the FFTs, and a fused loop
removes them. But compiling takes seconds, longer than most searches. So kernels start in NumPy,
and are compiled once a process has given them enough large arrays to repay that. Both ways do the
same operations in the same order, so no result depends on when the change comes.
"""

import functools
from collections.abc import Callable
from typing import Any

from phasegad.core.arrays import Array

LARGE = 10_000
# About two seconds' worth of NumPy.
ELEMENTS_BEFORE_COMPILING = 5e8

_elements_seen = 0.0


def kernel(body: Callable[..., None]) -> Callable[..., Array]:
    """Turn `body(i, out, ...)`, which sets `out[i]`, into a function of flat arrays and numbers.

    NumPy runs the body once with i = [:], and the compiled loop runs it for each i. The function
    returns `out`.
    """

    @functools.cache
    def compiled() -> Callable[..., None]:
        import numba

        element = numba.njit(body, error_model="numpy")

        @numba.njit(nogil=True, error_model="numpy")
        def loop(out: Array, *arguments: Any) -> None:
            for i in range(out.size):
                element(i, out, *arguments)

        return loop

    @functools.wraps(body)
    def run(out: Array, *arguments: Any) -> Array:
        global _elements_seen
        if out.nbytes >= 8 * LARGE:
            _elements_seen += out.size
            if _elements_seen > ELEMENTS_BEFORE_COMPILING:
                compiled()(out, *arguments)
                return out
        body(slice(None), out, *arguments)
        return out

    return run


def compile_now() -> None:
    """Skip the wait, as a benchmark or a test wants to."""
    global _elements_seen
    _elements_seen += ELEMENTS_BEFORE_COMPILING


@kernel
def add_scaled(i: Any, out: Array, x: Array, factor: float, y: Array) -> None:
    out[i] = x[i] + factor * y[i]

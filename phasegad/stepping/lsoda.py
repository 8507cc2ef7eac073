"""SciPy's LSODA, made safe to use many times, and beside other users of it.

LSODA keeps part of its state outside the solver object. Up to SciPy 1.16 that is Fortran's common
blocks, which any other LSODA overwrites. In 1.17 it is the callback, which an `odeint` within the
drift clears, so that the step goes on without calling the drift. SciPy 1.17 also never frees the
work arrays. No public attribute shows any of this, so this file alone reads private ones.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from scipy.integrate import LSODA, _ode

from phasegad.core.arrays import Array

# Where ODEPACK counts its calls of the drift: IWORK(12).
CALLS = 11
IS_FORTRAN = hasattr(_ode.lsoda, "active_global_handle")


class Disturbed(Exception):
    """Another use of LSODA has spoiled this solver's last step, and the solver with it."""


class GuardedLSODA(LSODA):
    """An LSODA whose `step` raises `Disturbed` rather than go wrong."""

    def __init__(self, fun: Callable[[float, Array], Array], *args: Any, **options: Any) -> None:
        def guarded(time: float, y: Array) -> Array:
            with _lock_released():
                drift = fun(time, y)
            self._odepack.check_handle()  # before Fortran goes on with another's array sizes
            return drift

        super().__init__(guarded if IS_FORTRAN else fun, *args, **options)
        self._odepack = self._lsoda_solver._integrator

    def step(self) -> None:
        try:
            super().step()
        except _ode.IntegratorConcurrencyError as error:
            raise Disturbed from error
        if self._odepack.iwork[CALLS] != self.nfev:
            raise Disturbed

    def release(self) -> None:
        """Free the work arrays, of which one holds a Jacobian. No step may follow."""
        for array in (self._odepack.rwork, self._odepack.iwork):
            array.resize(0, refcheck=False)


@contextmanager
def _lock_released() -> Iterator[None]:
    """Let go of the lock that SciPy 1.15 and 1.16 hold in a step, lest the drift wait for it."""
    lock = getattr(_ode, "LSODA_LOCK", None)
    if lock:
        lock.release()
    try:
        yield
    finally:
        if lock:
            lock.acquire()

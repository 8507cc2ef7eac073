"""The use of cores: our own threads work on large arrays, and BLAS is kept to one thread.

Threads share systems, linearizations and tables. Several may compute one cached property at once,
so it must leave intact all that it is computed from. Work arrays belong to one thread or one call.
"""

import ctypes
import functools
import importlib
import importlib.machinery
import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import Context, ContextVar, copy_context
from typing import TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

# Below this many numbers in a vector, handing work to a thread costs more than it saves.
THREADED_SIZE = 100_000

_is_alone = ContextVar("is_alone", default=False)
_limit_lock = threading.Lock()
_limit_users = 0
_restore_limits: list[Callable[[], None]] = []
_is_trim_due = threading.Event()


def thread_count() -> int:
    """The number of threads: PHASEGAD_THREADS, else OMP_NUM_THREADS, else the cores, up to 8."""
    for variable in ("PHASEGAD_THREADS", "OMP_NUM_THREADS"):
        if os.environ.get(variable, "").isdecimal():
            return max(1, int(os.environ[variable]))
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(8, cores or 1)


def threads_for(size: int) -> int:
    """How many threads to use for work on vectors of this size."""
    return 1 if size < THREADED_SIZE or _is_alone.get() else thread_count()


def in_parallel(task: Callable[[Item], Outcome], items: Sequence[Item], size: int) -> list[Outcome]:
    """Apply `task` to each item, on several threads if it works on vectors of a large `size`.

    Each task runs in a copy of the caller's context, and so sees the deadline of the run.
    """
    if len(items) < 2 or (threads := threads_for(size)) == 1:
        return [task(item) for item in items]

    def on_thread(context: Context, item: Item) -> Outcome:
        context.run(_prepare_context)
        return context.run(task, item)

    contexts = [copy_context() for _ in items]
    return list(_pool(threads, os.getpid()).map(on_thread, contexts, items))


@contextmanager
def single_threaded() -> Iterator[None]:
    """Use no further threads in this block, whose work already shares the cores with others."""
    token = _is_alone.set(True)
    try:
        yield
    finally:
        _is_alone.reset(token)


@contextmanager
def numerics() -> Iterator[None]:
    """Limit BLAS to one thread and silence floating-point warnings, for the length of a block.

    Our matrices are thin, and the idle threads of BLAS spin on the cores that our own threads and
    workers need. The solvers test for overflow themselves.
    """
    global _limit_users
    with _limit_lock:
        _limit_users += 1
        if _limit_users == 1:
            _keep_freed_memory()
            _restore_limits.append(_blas().limit(limits=1).restore_original_limits)
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        with _limit_lock:
            _limit_users -= 1
            if _limit_users == 0:
                _restore_limits.pop()()
                if _is_trim_due.is_set():
                    _trim_heap()


def trim_heap_afterwards() -> None:
    """Have freed memory go back to the system when the last solver returns."""
    _is_trim_due.set()


def _trim_heap() -> None:
    _is_trim_due.clear()
    if sys.platform == "linux" and hasattr(libc := ctypes.CDLL(None), "malloc_trim"):  # glibc's
        libc.malloc_trim(0)


@functools.cache
def _keep_freed_memory() -> None:
    """Free one large block, after which glibc keeps smaller ones for reuse.

    Until then it gives each work array back to the system, and the next pays for its pages again.
    """
    np.empty(31 * 2**20, np.uint8)


@functools.cache
def _blas() -> ThreadpoolController:
    _load_scipys_blas()
    return ThreadpoolController().select(user_api="blas")


def _load_scipys_blas() -> None:
    """Load SciPy's own BLAS, whose threads can be limited only once it is loaded.

    Solvers import `scipy.linalg` midway, if at all, since that takes longer than a whole search.
    Loading one of its compiled modules as a plain library brings in the BLAS alone.
    """
    import scipy

    module, folders = "scipy.linalg.cython_blas", [os.path.join(scipy.__path__[0], "linalg")]
    if (spec := importlib.machinery.PathFinder.find_spec(module, folders)) and spec.origin:
        with suppress(OSError):
            ctypes.CDLL(spec.origin)
            return
    importlib.import_module(module)


@functools.cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """The thread pool of this `process`. Each has its own, since threads do not survive a fork."""
    return ThreadPoolExecutor(threads, "phasegad")


def _prepare_context() -> None:
    _is_alone.set(True)
    np.seterr(all="ignore")

"""Run tasks that give rise to further tasks: here, in worker processes, or on a Dask cluster."""

import importlib
import signal
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import contextmanager
from typing import Any

from phasegad.core.errors import InputError, whole
from phasegad.core.threads import numerics, single_threaded

Task = Callable[[], Any]

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# Left alone, glibc gives each freed field back to the system, and the next one is paged in anew.
_KEEP_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**26)}


class Workers:
    """`count` local processes, or a dask.distributed `client`, or its scheduler's address."""

    def __init__(self, count: int = 1, client: Any = None) -> None:
        self.count, self.client = whole("workers", count, 1), client
        if client is not None and count != 1:
            raise InputError(
                "Give workers or a scheduler, not both: a cluster has its own workers."
            )
        if not (client is None or isinstance(client, str) or hasattr(client, "get_executor")):
            raise InputError(f"client must be a Dask Client or an address, not {client!r:.60}.")
        self.is_parallel = client is not None or count > 1

    @contextmanager
    def connected(self) -> Iterator[None]:
        """Connect to the scheduler for the time of the block, if only its address is known."""
        if not isinstance(address := self.client, str):
            yield
            return
        try:
            from distributed import Client
        except ImportError as error:
            raise InputError(
                "A scheduler needs Dask: install phasegad's `cluster` extra."
            ) from error
        try:
            self.client = Client(address, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"Cannot reach the scheduler at {address!r}: {error}") from error
        with self.client:
            yield

    def run(self, stack: list[Task]) -> Iterator[tuple[Task, Any]]:
        """Run the tasks on `stack`, to which the caller may add, and yield each with its outcome.

        The outcome of a task whose worker failed is the exception. Taking the newest task first
        keeps the work that waits, and so the memory, small.
        """
        if self.is_parallel:
            yield from self._run_in_parallel(stack)
        while stack:
            task = stack.pop()
            with numerics():
                outcome = task()
            yield task, outcome

    def _run_in_parallel(self, stack: list[Task]) -> Iterator[tuple[Task, Any]]:
        executor, running = self._executor(), dict[Future[Any], Task]()
        crashes: dict[Task, int] = {}
        try:
            while stack or running:
                capacity = 2 * (len(self.client.nthreads()) or 1 if self.client else self.count)
                try:
                    while stack and len(running) < capacity:
                        with _interrupts_held():
                            running[executor.submit(_on_worker, stack[-1])] = stack[-1]
                        stack.pop()
                except BrokenExecutor:  # one dead process takes the whole pool with it
                    executor = self._executor()
                    continue
                for future in wait(running, 5, FIRST_COMPLETED).done:
                    task, error = running.pop(future), future.exception()
                    if isinstance(error, BrokenExecutor) and crashes.get(task, 0) < 2:
                        crashes[task] = crashes.get(task, 0) + 1
                        stack.append(task)
                    else:
                        yield task, error or future.result()
        finally:
            options = {} if self.client else {"kill_workers": True}
            executor.shutdown(wait=not self.client, **options)

    def _executor(self) -> Executor:
        if self.client is not None:
            return self.client.get_executor(pure=False)
        import loky  # unlike multiprocessing, it takes lambdas and needs no __main__ guard

        # The timeout ends workers whose parent was killed.
        return loky.ProcessPoolExecutor(
            self.count, timeout=10, initializer=_prepare_worker, env=_ONE_THREAD | _KEEP_MEMORY
        )


def _prepare_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # All load SciPy and FFTW at once, and not one after another as their first tasks arrive.
    importlib.import_module("phasegad.systems.models")


def _on_worker(task: Task) -> Any:
    with single_threaded(), numerics():
        return task()


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Ctrl-C reaches the whole process group. A worker that starts in this block never sees it."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)

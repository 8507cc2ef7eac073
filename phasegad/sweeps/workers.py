"""Run tasks that give rise to further tasks: here, in worker processes, or on a Dask cluster.

The time limit of the enclosing run holds for the tasks and for the wait on them. When it passes,
`Workers.run` raises `OutOfTime`, and the tasks that have not finished are dropped.
"""

import importlib
import os
import signal
import threading
import time
from collections import Counter
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, wait
from contextlib import contextmanager, suppress
from typing import Any

import psutil

from phasegad.core.errors import InputError, whole
from phasegad.core.memory import shared_limit
from phasegad.core.notice import notify
from phasegad.core.run import OutOfTime, check_time, running, time_left
from phasegad.core.threads import single_threaded

Task = Callable[[], Any]
Outcomes = Generator[tuple[Task, Any], None, None]

# A count above both of these is a slip of the keyboard.
MOST_WORKERS = 64
MOST_WORKERS_PER_CORE = 4
# What a worker takes before its first task: Python, NumPy, SciPy and FFTW.
WORKER_BYTES = 2**26
# One task runs, and one waits so that the worker never does.
TASKS_PER_WORKER = 2
# One dead process takes the whole pool with it, and nothing says whose task was to blame. So a
# task that was in several crashes runs alone, and is given up only if the crashes go on.
CRASHES_BEFORE_ALONE = 2
CRASHES_BEFORE_LOST = 4
SECONDS_TO_CONNECT = 10
SECONDS_BETWEEN_CHECKS = 1.0
SECONDS_BEFORE_NOTICE = 5.0

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class SchedulerLost(ConnectionError):
    """The Dask scheduler went away in mid-run."""


class Workers:
    """`count` local processes, or a dask.distributed `client`, or its scheduler's address."""

    def __init__(self, count: int = 1, client: Any = None) -> None:
        self.count, self.client = whole("workers", count, 1), client
        cores = os.cpu_count() or 1
        if self.count > (most := max(MOST_WORKERS, MOST_WORKERS_PER_CORE * cores)):
            raise InputError(
                f"workers must be at most {most}, not {count}: this machine has {cores} cores. "
                "To use several machines, give a scheduler."
            )
        if client is not None and count != 1:
            raise InputError(
                "Give workers or a scheduler, not both: a cluster has its own workers."
            )
        if not (client is None or isinstance(client, str) or hasattr(client, "get_executor")):
            raise InputError(f"client must be a Dask Client or an address, not {client!r:.60}.")
        self.is_parallel = client is not None or count > 1

    def limit_to(self, tasks: int, task_bytes: int = 0) -> None:
        """Start no more processes than `tasks` can run at once, and check that they fit."""
        self.count = max(1, min(self.count, tasks))
        limit = shared_limit()
        most = max(1, limit.size // (WORKER_BYTES + task_bytes))
        if self.count > most:
            raise InputError(
                f"{self.count} workers are too many for {limit}, which they share. "
                f"Choose at most {most}."
            )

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
            self.client = Client(address, timeout=SECONDS_TO_CONNECT, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"Cannot reach the scheduler at {address!r}: {error}") from error
        try:
            yield
        finally:
            client, self.client = self.client, address
            with suppress(OSError):  # the scheduler may be gone
                client.close()

    def run(self, stack: list[Task]) -> Outcomes:
        """Run the tasks on `stack`, to which the caller may add, and yield each with its outcome.

        The outcome of a task whose worker failed is the exception. Taking the newest task first
        keeps the work that waits, and so the memory, small.
        """
        if self.client is not None:
            return _run_on_cluster(stack, self.client)
        return _run_in_processes(stack, self.count) if self.is_parallel else _run_here(stack)


def _run_here(stack: list[Task]) -> Outcomes:
    while stack:
        task = stack.pop()
        check_time()
        with running():  # a task's own reports are not the progress of the whole
            outcome = task()
        yield task, outcome


def _run_in_processes(stack: list[Task], count: int) -> Outcomes:
    executor, pending, crashes = _processes(count), dict[Future[Any], Task](), Counter[Task]()

    def has_room(task: Task) -> bool:
        if any(crashes[each] >= CRASHES_BEFORE_ALONE for each in (task, *pending.values())):
            return not pending
        return len(pending) < TASKS_PER_WORKER * count

    try:
        while stack or pending:
            try:
                while stack and has_room(stack[-1]):
                    with _interrupts_held():
                        pending[executor.submit(_on_worker, stack[-1], time_left())] = stack[-1]
                    stack.pop()
            except BrokenExecutor:
                executor = _processes(count)
                continue
            for future in _finished_soon(pending):
                task, error = pending.pop(future), future.exception()
                if isinstance(error, BrokenExecutor) and crashes[task] + 1 < CRASHES_BEFORE_LOST:
                    crashes[task] += 1
                    stack.append(task)
                else:
                    crashes.pop(task, None)
                    yield task, error or _result_of(future)
    finally:
        executor.shutdown(kill_workers=True)


def _processes(count: int) -> Any:
    import loky  # unlike multiprocessing, it takes lambdas and needs no __main__ guard

    return loky.ProcessPoolExecutor(
        count, initializer=_prepare_worker, initargs=(os.getpid(),), env=_ONE_THREAD
    )


def _run_on_cluster(stack: list[Task], client: Any) -> Outcomes:
    """Run tasks through a Dask client. Dask itself moves those of a dead worker to another."""
    executor = client.get_executor(pure=False)
    pending: dict[Future[Any], Task] = {}
    last_staffed, has_notified = time.monotonic(), False
    try:
        while stack or pending:
            with _asking_scheduler(client):
                workers = len(client.nthreads())
                while stack and len(pending) < TASKS_PER_WORKER * max(1, workers):
                    task = stack.pop()
                    pending[executor.submit(_on_worker, task, time_left())] = task
            if workers:
                last_staffed, has_notified = time.monotonic(), False
            elif not has_notified and time.monotonic() > last_staffed + SECONDS_BEFORE_NOTICE:
                # A batch queue may rightly take hours, so this is no reason to give up.
                notify("The Dask scheduler has no workers. Waiting for one to join.")
                has_notified = True
            for future in _finished_soon(pending):
                with _asking_scheduler(client):
                    error = future.exception()  # raises if the scheduler has dropped the task
                yield pending.pop(future), error or _result_of(future)
    finally:
        if client.status == "running":
            with suppress(OSError):
                executor.shutdown(wait=False)


@contextmanager
def _asking_scheduler(client: Any) -> Iterator[None]:
    """Turn each of Dask's many errors for a scheduler that has gone into `SchedulerLost`."""
    lost = SchedulerLost("The Dask scheduler has stopped, restarted, or gone out of reach.")
    if client.status != "running":
        raise lost
    try:
        yield
    except Exception as error:
        if isinstance(error, OSError | CancelledError) or client.status != "running":
            raise lost from error
        raise


def _prepare_worker(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()
    # All load SciPy and FFTW at once, and not one after another as their first tasks arrive.
    importlib.import_module("phasegad.models.named")


def _end_with(parent: int) -> None:
    """End this worker when its parent has gone, since a killed parent cannot stop it."""
    with suppress(psutil.NoSuchProcess):
        process = psutil.Process(parent)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(SECONDS_BETWEEN_CHECKS)
    os._exit(1)


def _on_worker(task: Task, seconds: float) -> Any:
    """Run a task under its own time limit, since nothing can stop it on a Dask worker."""
    try:
        with single_threaded(), running(seconds):
            return task()
    except OutOfTime as out_of_time:
        return out_of_time


def _finished_soon(pending: Iterable[Future[Any]]) -> set[Future[Any]]:
    """Wait a short while for futures to finish, with an eye on the time and the progress."""
    check_time()
    return wait(pending, min(SECONDS_BETWEEN_CHECKS, time_left()), FIRST_COMPLETED).done


def _result_of(future: Future[Any]) -> Any:
    if isinstance(result := future.result(), OutOfTime):
        raise result
    return result


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Hide Ctrl-C, which reaches the whole process group, from workers that start in the block."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)

"""The time limit and the progress callback of the computation that is running.

A verb, such as `find_saddle`, opens a run. Its inner loops call `check_time` and `report`, which
find the run in a context variable, so no solver takes a limit or a callback as an argument:

    with running(time_limit, progress):
        try:
            for point in points():  # which calls check_time()
                found.append(point)
                report("points", len(found))
        except OutOfTime:
            ending = "time-limit"
        with no_time_limit():
            return result(found, ending)

A verb may call another. The inner run ends at the earlier of the two deadlines, and its reports go
to its own callback only. Never hold a run open across a `yield`: the caller would be inside it.
"""

import math
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from phasegad.core.errors import InputError, positive
from phasegad.core.progress import Bar, Callback, Progress, callback, silent
from phasegad.core.threads import numerics

SECONDS_BETWEEN_REPEATS = 2.0

# Tests replace this: see the `fake_clock` fixture.
clock = time.monotonic


class OutOfTime(BaseException):
    """The time limit has passed. This is not an `Exception`, so that no solver swallows it."""


class _Listener:
    """A progress callback, the latest report, and the time at which to repeat that."""

    def __init__(self, function: Callback) -> None:
        self.function, self.thread = function, threading.get_ident()
        self.latest = Progress("starting", 0)
        self.due = clock() + SECONDS_BETWEEN_REPEATS

    def tell(self) -> None:
        if threading.get_ident() != self.thread:
            return
        # A verb that the callback calls is no part of this run, and must not call it back.
        with _within(_NO_RUN):
            self.function(self.latest)
        self.due = clock() + SECONDS_BETWEEN_REPEATS


class _Run(NamedTuple):
    deadline: float = math.inf
    listener: _Listener | None = None
    all_listeners: tuple[_Listener, ...] = ()  # with those of the enclosing runs


_NO_RUN = _Run()
_current = ContextVar("run", default=_NO_RUN)


@contextmanager
def running(
    time_limit: float | None = None, progress: Callback | bool | None = None
) -> Iterator[None]:
    """Open a run with a user's `time_limit` in seconds and `progress`, under `threads.numerics`.

    If the deadline of an enclosing run has passed when the block ends, `OutOfTime` is raised
    again, so that the outer verb cannot take the inner one's partial result for an answer.
    """
    seconds, function, outer = _seconds(time_limit), callback(progress), _current.get()
    deadline = outer.deadline if seconds == math.inf else min(outer.deadline, clock() + seconds)
    listener = None if function is silent else _Listener(function)
    listeners = (*outer.all_listeners, listener) if listener else outer.all_listeners
    try:
        with _within(_Run(deadline, listener, listeners)), numerics():
            yield
    finally:
        if progress is True and isinstance(function, Bar):
            function.close()
    check_time()


def check_time() -> None:
    """Raise `OutOfTime` after the deadline. Before it, repeat any report that is 2 s old."""
    deadline, _, listeners = _current.get()
    if deadline == math.inf and not listeners:
        return
    now = clock()
    if now >= deadline:
        raise OutOfTime
    for listener in listeners:
        if now >= listener.due:
            listener.tell()


def report(stage: str, done: int, total: int | None = None) -> None:
    """Pass a `Progress` to the innermost run's callback. This does not check the time."""
    if listener := _current.get().listener:
        listener.latest = Progress(stage, done, total)
        listener.tell()


def no_time_limit() -> AbstractContextManager[None]:
    """Suspend the deadline for a block, such as one that wraps up a partial result."""
    return _within(_current.get()._replace(deadline=math.inf))


def time_left() -> float:
    """The seconds until the deadline, or infinity: a valid `time_limit` for a worker process.

    If none are left, this raises `OutOfTime`.
    """
    deadline = _current.get().deadline
    if (seconds := deadline - clock()) <= 0:
        raise OutOfTime
    return seconds


@contextmanager
def _within(run: _Run) -> Iterator[None]:
    token = _current.set(run)
    try:
        yield
    finally:
        _current.reset(token)


def _seconds(time_limit: object) -> float:
    if time_limit is None or (isinstance(time_limit, float) and time_limit == math.inf):
        return math.inf
    try:
        return positive("time_limit", time_limit)
    except InputError:
        raise InputError(
            "time_limit must be a positive number of seconds, or None for no limit, "
            f"not {time_limit!r:.60}."
        ) from None

"""How a computation reports its progress, since the library prints nothing unasked."""

import sys
import time
import weakref
from collections.abc import Callable
from typing import NamedTuple

from phasegad.core.errors import InputError

BAR_WIDTH, LINE_WIDTH, SECONDS_BETWEEN_DRAWS = 24, 72, 0.1


class Progress(NamedTuple):
    """What is being done, how much of it is finished, and how much there is, if that is known."""

    stage: str
    done: int
    total: int | None = None


Callback = Callable[[Progress], object]


def silent(progress: Progress) -> None:
    """The callback that ignores all progress."""


class Bar:
    """A callback that redraws one line of stderr, in a terminal or a notebook.

    `close` wipes the line, as does the end of the computation that holds the bar.
    """

    def __init__(self) -> None:
        self._started = self._due = time.monotonic()
        self.close = weakref.finalize(self, _draw, "")

    def __call__(self, progress: Progress) -> None:
        if (now := time.monotonic()) < self._due and progress.done != progress.total:
            return
        self._due, (stage, done, total) = now + SECONDS_BETWEEN_DRAWS, progress
        count = (
            f"[{'#' * (BAR_WIDTH * done // total):<{BAR_WIDTH}}] {done}/{total}" if total else done
        )
        _draw(f"{stage} {count}, {now - self._started:.0f} s")


def _draw(line: str) -> None:
    print(f"\r{line:<{LINE_WIDTH}}", end="\r", file=sys.stderr, flush=True)


def callback(progress: Callback | bool | None) -> Callback:
    """A user's `progress` argument, as something to call."""
    if progress is True:
        return Bar()
    if progress is None or progress is False:
        return silent
    if not callable(progress):
        raise InputError(
            f"progress must be a function, such as print, or True, not {progress!r:.60}."
        )
    return progress

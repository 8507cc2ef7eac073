"""Progress reports, and a callback that draws them as a bar. `core.run` delivers them."""

import sys
import time
import weakref
from collections.abc import Callable
from typing import NamedTuple

from phasegad.core.errors import InputError


class Progress(NamedTuple):
    """A report: the current `stage`, how much of it is `done`, and its `total` if that is known."""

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
        self._due = now + 0.1  # seconds
        stage, done, total = progress
        count = f"[{'#' * (24 * done // total):<24}] {done}/{total}" if total else done
        _draw(f"{stage} {count}, {now - self._started:.0f} s")


def _draw(line: str) -> None:
    print(f"\r{line:<72}", end="\r", file=sys.stderr, flush=True)


def callback(progress: Callback | bool | None) -> Callback:
    """Turn a user's `progress` argument into a function: True is a `Bar`, and None is `silent`."""
    if progress is True:
        return Bar()
    if progress is None or progress is False:
        return silent
    if not callable(progress):
        raise InputError(
            f"progress must be a function, such as print, or True, not {progress!r:.60}."
        )
    return progress

"""How a computation reports its progress, since the library prints nothing."""

from collections.abc import Callable
from typing import NamedTuple

from phasegad.core.errors import InputError


class Progress(NamedTuple):
    """What is being done, how much of it is finished, and how much there is, if that is known."""

    stage: str
    done: int
    total: int | None = None


Callback = Callable[[Progress], object]


def silent(progress: Progress) -> None:
    """The callback that ignores all progress."""


def callback(progress: Callback | None) -> Callback:
    """A user's `progress` argument, as something to call."""
    if not (progress is None or callable(progress)):
        raise InputError(f"progress must be a function, such as print, not {progress!r:.60}.")
    return progress or silent

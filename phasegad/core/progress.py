"""How a computation reports its progress, since the library prints nothing."""

from collections.abc import Callable
from typing import NamedTuple


class Progress(NamedTuple):
    """What is being done, how much of it is finished, and how much there is, if that is known."""

    stage: str
    done: int
    total: int | None = None


Callback = Callable[[Progress], object]


def silent(progress: Progress) -> None:
    """The callback that ignores all progress."""

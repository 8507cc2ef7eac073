"""What surrounds every computation: its time limit, progress, warnings, file and exit status."""

import functools
import gc
import math
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NoReturn

import typer

import phasegad as pg
from phasegad.core.errors import ResolutionWarning, positive
from phasegad.core.notice import Notice
from phasegad.core.progress import Callback

# Garbage is collected after this many new objects. While a solver runs, it may hold large arrays.
OBJECTS_WHILE_IMPORTING, OBJECTS_WHILE_RUNNING = 100_000, 2000


RESUME = "To go on, repeat the command with --resume."
ALLOW_MORE = "Repeat the command with a larger --time-limit."


class Run:
    """The time limit and the progress bar that all the library calls of one command share."""

    def __init__(self, time_limit: float | None, progress: Callback) -> None:
        from phasegad.core.run import clock

        seconds = math.inf if time_limit is None else positive("--time-limit", time_limit)
        self._clock, self._deadline, self._progress = clock, clock() + seconds, progress

    def keywords(self) -> dict[str, Any]:
        """The keywords for the next call. One that comes too late stops at its first check."""
        seconds = max(self._deadline - self._clock(), sys.float_info.min)
        return {"time_limit": seconds, "progress": self._progress}


@contextmanager
def running(time_limit: float | None, resumable: Path | None = None) -> Iterator[Run]:
    """Show progress, print notices and warnings plainly, and end gently when cut short."""
    from phasegad.cli.report import progress_bar

    gc.set_threshold(OBJECTS_WHILE_RUNNING)
    started = time.time()
    with plain_warnings():
        try:
            with progress_bar() as progress:
                yield Run(time_limit, progress)
        except KeyboardInterrupt:
            is_saved = (
                resumable is not None and resumable.exists() and resumable.stat().st_mtime > started
            )
            advice = " Finished points are saved: repeat the command with --resume." * is_saved
            print(f"Interrupted.{advice}", file=sys.stderr)
            raise typer.Exit(1) from None
        except ConnectionError as error:
            print(f"Error: {error}", file=sys.stderr)
            raise typer.Exit(1) from None


@contextmanager
def plain_warnings() -> Iterator[None]:
    """Print each different notice at once, and each warning on resolution at the end."""
    told: set[str] = set()
    unresolved: list[str] = []

    def show(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        if category is Notice and (note := f"Note: {message}") not in told:
            told.add(note)
            print(note, file=sys.stderr)
        elif category is ResolutionWarning:
            unresolved.append(str(message))

    with warnings.catch_warnings():
        warnings.simplefilter("always", Notice)
        warnings.simplefilter("always", ResolutionWarning)
        warnings.showwarning = show
        yield
    for message in dict.fromkeys(unresolved):
        print(f"Warning: {message}", file=sys.stderr)


@contextmanager
def reserving(out: Path) -> Iterator[None]:
    """Keep other writers from `out`. A note that it cannot be locked is printed plainly."""
    from phasegad.core.locking import reserved

    with ExitStack() as stack:
        with plain_warnings():
            stack.enter_context(reserved(out))
        yield


def reserves_out(command: Callable[..., None]) -> Callable[..., None]:
    """Make `command` the only writer of its --out, from before it reads or computes anything."""

    @functools.wraps(command)
    def wrapper(*positional: Any, out: Path, **arguments: Any) -> None:
        with reserving(out):
            command(*positional, out=out, **arguments)

    return wrapper


def deliver(result: Any, out: Path, succeeded: bool, advice: str = ALLOW_MORE) -> NoReturn:
    """Save a result, show it, and exit. The `advice` is for a result that ran out of time."""
    from phasegad.core.atomic import FileInUse, unused_name, writable
    from phasegad.io.results.unfinished import sparing_unfinished

    with reserving(out), plain_warnings():
        try:
            with sparing_unfinished(out):
                pg.save(result, out)
        except FileInUse as error:
            pg.save(result, other := unused_name(writable(out), "new"))
            raise FileInUse(f"{error} The result is in {other}.") from error
    show_file(out)
    if is_out_of_time(result):
        exit_out_of_time(advice)
    exit_with(succeeded)


def conclude(result: Any, out: Path, succeeded: bool) -> NoReturn:
    """Show a result that its checkpoint has already saved in `out`, and exit."""
    if is_out_of_time(result) and not len(getattr(result, "times", result)):
        exit_out_of_time(f"No point was finished, so none was saved. {ALLOW_MORE}")
    show_file(out)
    if is_out_of_time(result):
        exit_out_of_time(f"Finished points are saved. {RESUME}")
    exit_with(succeeded)


def is_out_of_time(result: Any) -> bool:
    from phasegad.results.ending import Ending

    return result.ending is Ending.TIME_LIMIT


def exit_out_of_time(advice: str) -> NoReturn:
    print(f"Out of time. {advice}", file=sys.stderr)
    exit_with(False)


def show_file(file: Path) -> dict[str, Any]:
    from phasegad.cli.report import show

    return show(file)


def exit_with(succeeded: bool) -> NoReturn:
    raise typer.Exit(0 if succeeded else 1)

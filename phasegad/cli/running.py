"""What surrounds every computation: progress, warnings, the file and the exit status."""

import functools
import gc
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import typer

import phasegad as pg
from phasegad.core.errors import ResolutionWarning
from phasegad.core.notice import Notice
from phasegad.core.progress import Callback

# Garbage is collected after this many new objects. While a solver runs, it may hold large arrays.
OBJECTS_WHILE_IMPORTING, OBJECTS_WHILE_RUNNING = 100_000, 2000


@contextmanager
def running(resumable: Path | None = None) -> Iterator[Callback]:
    """Show progress, print notices and warnings plainly, and end gently when cut short."""
    from phasegad.cli.report import progress_bar

    gc.set_threshold(OBJECTS_WHILE_RUNNING)
    started = time.time()
    with plain_warnings():
        try:
            with progress_bar() as progress:
                yield progress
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
        if category is Notice and str(message) not in told:
            told.add(str(message))
            print(f"Note: {message}", file=sys.stderr)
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


def deliver(result: Any, out: Path, succeeded: bool) -> None:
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
    exit_with(succeeded)


def show_file(file: Path) -> dict[str, Any]:
    from phasegad.cli.report import show

    return show(file)


def exit_with(succeeded: bool) -> None:
    raise typer.Exit(0 if succeeded else 1)

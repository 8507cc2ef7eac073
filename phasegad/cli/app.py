"""The commands. Exit status: 0 done, 1 not what was asked (the file says why), 2 bad input."""

import atexit
import gc
import signal
import sys
from typing import Annotated

import typer
from typer import Option

import phasegad as pg
from phasegad.cli import paths, searches, series, viewing
from phasegad.cli.running import OBJECTS_WHILE_IMPORTING
from phasegad.core.errors import InputError

app = typer.Typer(
    help="Find the transition states of phase-field models under shear flow.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
COMMANDS = (
    searches.solve,
    series.sweep,
    series.continue_,
    series.curve,
    series.evolve,
    searches.edge,
    paths.path,
    searches.rate,
    searches.landscape,
    viewing.reproduce,
    viewing.plot,
    viewing.info,
)
for command in COMMANDS:
    app.command(command.__name__.rstrip("_"))(command)


@app.callback(invoke_without_command=True)
def _version(
    version: Annotated[bool, Option("--version", help="Show the version.")] = False,
) -> None:
    if version:
        print(f"phasegad {pg.__version__}")
        raise typer.Exit


def main() -> None:
    # Imports make many objects and no garbage, and an exit needs no tidying up.
    gc.set_threshold(OBJECTS_WHILE_IMPORTING)
    atexit.register(gc.freeze)
    # A batch system ends a job with SIGTERM, which should save as much as Ctrl-C does.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    for stream in (sys.stdout, sys.stderr):
        getattr(stream, "reconfigure", dict)(errors="replace")  # not every terminal knows ± or γ
    try:
        app(prog_name="phasegad")
    except (InputError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
    except MemoryError as error:
        advice = "Allow more, or choose a smaller grid or fewer samples, images or values."
        detail = f" ({error})" if str(error) else ""
        print(f"Error: the memory ran out{detail}. {advice}", file=sys.stderr)
        sys.exit(2)

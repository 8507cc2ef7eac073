"""The commands. Exit status: 0 done, 1 not what was asked (the file says why), 2 bad input."""

import json
import logging
import signal
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import phasegad as pg
from phasegad.cli.options import (
    MaxPoints,
    Out,
    Resume,
    StudyOptions,
    interval,
    read_start,
    value_list,
    with_study,
)
from phasegad.core.errors import InputError, ResolutionWarning
from phasegad.core.notice import Notice
from phasegad.core.progress import Callback

app = typer.Typer(
    help="Find the transition states of phase-field models under shear flow.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


@app.callback(invoke_without_command=True)
def _version(
    version: Annotated[bool, Option("--version", help="Show the version.")] = False,
) -> None:
    if version:
        print(f"phasegad {pg.__version__}")
        raise typer.Exit


@app.command()
@with_study
def solve(options: StudyOptions, out: Out) -> None:
    """Find one saddle, and verify its index."""
    options.check_output(out, may_update=True)
    study = options.read()
    with _running() as progress:
        saddle = pg.find_saddle(study.model, study.start, progress=progress, **study.options)
    _deliver(saddle, out, saddle.converged)


@app.command()
@with_study
def sweep(
    options: StudyOptions,
    out: Out,
    values: Annotated[
        list[str], Option(help="0.005,0.02,0.035 or START:STOP:COUNT, for each --parameter.")
    ],
    parameter: Annotated[
        list[str] | None, Option(help="What to vary; gamma by default. Repeatable.")
    ] = None,
    workers: Annotated[int, Option(help="Processes on this machine.")] = 1,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="A dask.distributed scheduler.")
    ] = None,
    resume: Resume = False,
) -> None:
    """Find a saddle at each value, starting from the last one."""
    options.check_output(out)
    lists, study = [value_list(each) for each in values], options.read(many_starts=True)
    for name in set(parameter or ["gamma"]) & {"gamma", "kappa"}:
        if getattr(options, name) is not None:
            print(f"Note: --values takes the place of --{name}.", file=sys.stderr)
    further = [read_start(each, study.model) for each in (options.start or [])[1:]]
    if scheduler:
        logging.disable(logging.ERROR)  # Dask logs tracebacks for what one message of ours says
    with _running(resumable=out) as progress:
        pg.sweep(
            study.model,
            parameter or ["gamma"],
            lists,
            starts=[study.start, *further],
            workers=workers,
            client=scheduler,
            checkpoint=pg.Checkpoint(out, resume),
            progress=progress,
            **study.options,
        )
    _exit(all(point["converged"] for point in _show(out)["points"]))


@app.command("continue")
@with_study
def continue_(
    options: StudyOptions,
    out: Out,
    to: Annotated[float, Option(help="The far end of the parameter's interval.")],
    parameter: Annotated[str, Option(help="What to vary.")] = "gamma",
    switch: Annotated[
        bool, Option("--switch", help="Also follow the branches that leave it.")
    ] = False,
    bounds: Annotated[
        str | None, Option(metavar="LOW:HIGH", help="Let it turn back past its first value.")
    ] = None,
    max_folds: Annotated[int | None, Option(help="End after this many folds.")] = None,
    max_points: MaxPoints = 2000,
    resume: Resume = False,
) -> None:
    """Follow a saddle's branch, and locate its bifurcations."""
    from phasegad.branches.continuation import checked_interval

    options.check_output(out)
    study = options.read()
    limits = None if bounds is None else interval(bounds)
    checked_interval(study.model, parameter, to, limits, "--to")
    with _running(resumable=out) as progress:
        saddle = pg.find_saddle(study.model, study.start, progress=progress, **study.options)
        if saddle.converged:
            checkpoint = pg.Checkpoint(out, resume)
            branch = pg.follow_branch(
                saddle,
                parameter,
                to,
                bounds=limits,
                max_folds=max_folds,
                max_points=max_points,
                switch=switch,
                checkpoint=checkpoint,
                progress=progress,
            )
        elif resume and out.exists():
            raise InputError(f"Cannot resume {out}: it is of another study. {saddle.status}")
    if not saddle.converged:
        _deliver(saddle, out, False)
    _show(out)
    _exit(branch.complete)


@app.command()
def curve(
    file: Annotated[Path, Argument(metavar="BRANCH.nc", help="A result of continue.")],
    out: Out,
    parameter: Annotated[str, Option(help="The second parameter.")],
    to: Annotated[float, Option(help="Its last value.")],
    bifurcation: Annotated[int, Option(help="Which one of the branch's, counted from 0.")] = 0,
    max_points: MaxPoints = 2000,
    resume: Resume = False,
) -> None:
    """Follow a bifurcation of a branch as a second parameter moves."""
    StudyOptions(file).check_output(out)
    branch = pg.load(file)
    with _running(resumable=out) as progress:
        result = pg.follow_bifurcation(
            branch,
            bifurcation,
            parameter,
            to,
            max_points=max_points,
            checkpoint=pg.Checkpoint(out, resume),
            progress=progress,
        )
    _show(out)
    _exit(result.complete)


@app.command()
@with_study
def path(
    options: StudyOptions,
    out: Out,
    origin: Annotated[str, Option("--from", help="The stable state at which it begins.")] = "minus",
    images: Annotated[
        int | None, Option(help="Images up to the saddle; by default, enough.")
    ] = None,
) -> None:
    """Find the minimum action path over the saddle to which --start leads."""
    from phasegad.steady.settings import begin as checked_start
    from phasegad.transitions.path import checked_images

    options.check_output(out, origin)
    study = options.read()
    begin = read_start(origin, study.model)
    checked_start(study.model, begin)
    checked_images(images)
    with _running() as progress:
        saddle = pg.find_saddle(study.model, study.start, progress=progress, **study.options)
        result: pg.Saddle | pg.ActionPath = saddle
        if saddle.converged:
            seed = study.options.get("seed", 0)
            result = pg.minimum_action_path(
                study.model, begin, saddle, images=images, seed=seed, progress=progress
            )
    _deliver(result, out, result.converged)


@app.command()
@with_study
def landscape(
    options: StudyOptions,
    out: Out,
    up_to: Annotated[int, Option(help="Also search upward, to this index.")] = 0,
    budget: Annotated[int, Option(help="The most searches to make.")] = 1000,
) -> None:
    """Map the steady states below the one at --start (zero by default)."""
    options.check_output(out)
    study = options.read(default_start="zero")
    with _running() as progress:
        result = pg.explore_landscape(
            study.model, study.start, up_to=up_to, budget=budget, progress=progress, **study.options
        )
    _deliver(result, out, result.complete)


@app.command()
def reproduce(
    out: Annotated[Path, Option(metavar="DIR", help="Where to put data/ and figures/.")] = Path(),
    only: Annotated[
        list[str] | None,
        Option(
            metavar="NAME",
            help="planar, slow-fast, flows, shear, cellular, bifurcations or actions.",
        ),
    ] = None,
) -> None:
    """Reproduce the figures of Gu and Zhou's paper, and the diagrams that go beyond it."""
    from phasegad.paper.reproduce import reproduce

    with _running() as progress:
        outcomes = reproduce(out, only or (), progress)
    for name, succeeded, seconds, files in outcomes:
        verdict = "done" if succeeded else "FAILED"
        print(f"{name:<13}{verdict:<7}{seconds:5.1f} s  {', '.join(map(str, files))}")
    _exit(all(outcome.succeeded for outcome in outcomes))


@app.command()
def plot(
    file: Annotated[Path, Argument(metavar="FILE.nc", help="A result of any kind.")],
    out: Annotated[
        Path | None, Option(help="A .png, .pdf or .svg file; by default FILE.png.")
    ] = None,
    measure: Annotated[
        str | None,
        Option(help="For a branch: energy, barrier, norm, mean, max, min, max(u), or a name."),
    ] = None,
) -> None:
    """Draw a result file."""
    out = out or file.with_suffix(".png")
    pg.plot(file, out, measure=measure)
    print(f"Wrote {out}")


@app.command()
def info(
    file: Annotated[Path, Argument(metavar="FILE.nc", help="A result of any kind.")],
    as_json: Annotated[bool, Option("--json", help="Print JSON in place of a table.")] = False,
) -> None:
    """Say what a result file holds."""
    from phasegad.io.summary import summarise

    if as_json:
        print(json.dumps(summarise(file), indent=2))
    else:
        _show(file)


def main() -> None:
    # A batch system ends a job with SIGTERM, which should save as much as Ctrl-C does.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    for stream in (sys.stdout, sys.stderr):
        getattr(stream, "reconfigure", dict)(errors="replace")  # not every terminal knows ± or γ
    try:
        app(prog_name="phasegad")
    except (InputError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
    except MemoryError:
        print("Error: the memory ran out. Choose a smaller --n, or allow more.", file=sys.stderr)
        sys.exit(2)


@contextmanager
def _running(resumable: Path | None = None) -> Iterator[Callback]:
    """Show progress, print notices and warnings plainly, and end gently when cut short."""
    from phasegad.cli.report import progress_bar

    started = time.time()
    with _plain_warnings():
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
def _plain_warnings() -> Iterator[None]:
    """Print notices at once, and each different warning on resolution at the end."""
    unresolved: list[str] = []

    def show(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        if category is Notice:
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


def _deliver(result: Any, out: Path, succeeded: bool) -> None:
    from phasegad.io.unfinished import sparing_unfinished

    with _plain_warnings(), sparing_unfinished(out):
        pg.save(result, out)
    _show(out)
    _exit(succeeded)


def _show(file: Path) -> dict[str, Any]:
    from phasegad.cli.report import show

    return show(file)


def _exit(succeeded: bool) -> None:
    raise typer.Exit(0 if succeeded else 1)

"""The commands that draw and describe."""

import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import phasegad as pg
from phasegad.cli.options import TimeLimit
from phasegad.cli.running import exit_out_of_time, exit_with, reserving, running, show_file


def reproduce(
    out: Annotated[Path, Option(metavar="DIR", help="Where to put data/ and figures/.")] = Path(),
    only: Annotated[
        list[str] | None,
        Option(
            metavar="NAME",
            help="planar, slow-fast, flows, shear, cellular, bifurcations, regimes, actions "
            "or viscosity.",
        ),
    ] = None,
    time_limit: TimeLimit = None,
) -> None:
    """Reproduce the figures of Gu and Zhou's paper, and the diagrams that go beyond it."""
    from phasegad.paper.reproduce import reproduce

    with running(time_limit) as run:
        outcomes = reproduce(out, only or (), **run.keywords())
    for name, succeeded, seconds, files in outcomes:
        if files:
            verdict = "done" if succeeded else "FAILED"
            print(f"{name:<13}{verdict:<7}{seconds:5.1f} s  {', '.join(map(str, files))}")
    if left := [f"--only {outcome.name}" for outcome in outcomes if not outcome.files]:
        exit_out_of_time(f"To go on, repeat the command with {' '.join(left)}.")
    exit_with(all(outcome.succeeded for outcome in outcomes))


def plot(
    file: Annotated[Path, Argument(metavar="FILE.nc", help="A result of any kind.")],
    out: Annotated[
        Path | None, Option(help="A .png, .pdf, .svg, .gif or .mp4 file; by default FILE.png.")
    ] = None,
    measure: Annotated[
        str | None,
        Option(help="For a branch: energy, barrier, norm, mean, max, min, max(u), or a name."),
    ] = None,
) -> None:
    """Draw a result file."""
    out = out or file.with_suffix(".png")
    with reserving(out):
        pg.plot(file, out, measure=measure)
    print(f"Wrote {out}")


def info(
    file: Annotated[Path, Argument(metavar="FILE.nc", help="A result of any kind.")],
    as_json: Annotated[bool, Option("--json", help="Print JSON in place of a table.")] = False,
) -> None:
    """Say what a result file holds."""
    from phasegad.io.results.summary import summarise

    if as_json:
        print(json.dumps(summarise(file), indent=2))
    else:
        show_file(file)

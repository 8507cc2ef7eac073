"""The commands that find states, and the rates between them."""

import sys
from dataclasses import replace
from typing import Annotated

from typer import Option

import phasegad as pg
from phasegad.cli.options import Out, StudyOptions, read_start, with_study
from phasegad.cli.running import deliver, reserves_out, running


@with_study
@reserves_out
def solve(options: StudyOptions, out: Out) -> None:
    """Find one saddle, and verify its index."""
    options.check_output(out, may_update=True)
    study = options.read()
    with running(study.time_limit) as run:
        saddle = pg.find_saddle(study.model, study.start, **study.options | run.keywords())
    if not saddle.converged and options.reads(out):
        print(f"Note: the search failed, so {out} stays as it is.", file=sys.stderr)
        out = out.with_stem(f"{out.stem}.failed")
    deliver(saddle, out, saddle.converged, f"To go on from there, give --start {out}.")


@with_study
@reserves_out
def edge(
    options: StudyOptions,
    out: Out,
    origin: Annotated[str, Option("--from", help="One stable state.")] = "minus",
    to: Annotated[str, Option(help="The other.")] = "plus",
    max_rounds: Annotated[int, Option(help="The most bisections to make.")] = 150,
) -> None:
    """Find the saddle or orbit on the boundary between two basins."""
    options.refuse("edge", "start", "index", "method", "tolerance", "max_steps")
    options.check_output(out, origin, to)
    study = options.read(default_start="zero")
    first, second = (read_start(each, study.model) for each in (origin, to))
    seed = study.options.get("seed", 0)
    with running(study.time_limit) as run:
        found = pg.track_edge(
            study.model, first, second, seed=seed, max_rounds=max_rounds, **run.keywords()
        )
    deliver(found, out, found.converged)


@with_study
@reserves_out
def rate(
    options: StudyOptions,
    out: Out,
    temperature: Annotated[float, Option(help="The T of the noise √(2T) dW.")],
    origin: Annotated[str, Option("--from", help="The stable state that is left.")] = "minus",
    to: Annotated[str, Option(help="The other, or the file of the saddle between.")] = "plus",
    relative_error: Annotated[float, Option(help="When to stop sampling.")] = 0.1,
    budget: Annotated[float, Option(help="The most steps of single replicas.")] = 1e9,
    dt: Annotated[float | None, Option(help="The time step; by default, short enough.")] = None,
    workers: Annotated[int, Option(help="Processes on this machine.")] = 1,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="A dask.distributed scheduler.")
    ] = None,
) -> None:
    """Find how often noise carries one stable state to another."""
    options.refuse("rate", "start", "index", "tolerance", "max_steps")
    options.check_output(out, origin, to)
    study = replace(options, method=None).read(default_start="zero")
    ends = [read_start(each, study.model) for each in (origin, to)]
    with running(study.time_limit) as run:
        result = pg.transition_rate(
            study.model,
            ends[0],
            ends[1],
            temperature,
            options.method or "splitting",
            relative_error,
            study.options.get("seed", 0),
            budget=budget,
            dt=dt,
            workers=workers,
            client=scheduler,
            **run.keywords(),
        )
    deliver(result, out, result.converged)


@with_study
@reserves_out
def landscape(
    options: StudyOptions,
    out: Out,
    up_to: Annotated[int, Option(help="Also search upward, to this index.")] = 0,
    budget: Annotated[int, Option(help="The most searches to make.")] = 1000,
) -> None:
    """Map the steady states below the one at --start (zero by default)."""
    options.check_output(out)
    study = options.read(default_start="zero")
    with running(study.time_limit) as run:
        result = pg.explore_landscape(
            study.model, study.start, up_to=up_to, budget=budget, **study.options | run.keywords()
        )
    deliver(result, out, result.complete)

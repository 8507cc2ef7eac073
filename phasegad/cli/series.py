"""The commands whose file grows as they run, and which can be resumed."""

import json
import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

import phasegad as pg
from phasegad.cli.options import (
    MaxPoints,
    Out,
    Resume,
    StudyOptions,
    TimeLimit,
    interval,
    read_start,
    value_list,
    with_study,
)
from phasegad.cli.running import (
    ALLOW_MORE,
    Run,
    conclude,
    deliver,
    exit_out_of_time,
    is_out_of_time,
    reserves_out,
    running,
)
from phasegad.core.errors import InputError

if TYPE_CHECKING:
    from phasegad.io.studies.study import Study


@with_study
@reserves_out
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
    options.note_replaced(*parameter or ["gamma"])
    further = [read_start(each, study.model) for each in (options.start or [])[1:]]
    if scheduler:
        logging.disable(logging.ERROR)  # Dask logs tracebacks for what one message of ours says
    with running(study.time_limit, resumable=out) as run:
        result = pg.sweep(
            study.model,
            parameter or ["gamma"],
            lists,
            starts=[study.start, *further],
            workers=workers,
            client=scheduler,
            checkpoint=pg.Checkpoint(out, resume),
            **study.options | run.keywords(),
        )
    conclude(result, out, result.ending == "complete")


@with_study
@reserves_out
def continue_(
    options: StudyOptions,
    out: Out,
    to: Annotated[float, Option(help="The far end of the parameter's interval.")],
    parameter: Annotated[str, Option(help="What to vary.")] = "gamma",
    switch: Annotated[
        bool, Option("--switch", help="Also follow the branches that leave it.")
    ] = False,
    orbits: Annotated[
        bool, Option("--orbits", help="Also follow the orbits born at its Hopf points.")
    ] = False,
    bounds: Annotated[
        str | None, Option(metavar="LOW:HIGH", help="Let it turn back past its first value.")
    ] = None,
    max_folds: Annotated[int | None, Option(help="End after this many folds.")] = None,
    max_points: MaxPoints = 2000,
    resume: Resume = False,
) -> None:
    """Follow the branch of a saddle or an orbit, and locate its bifurcations."""
    from phasegad.continuation.follow_branch import checked_interval

    options.check_output(out)
    study = options.read()
    limits = None if bounds is None else interval(bounds)
    checked_interval(study.model, parameter, to, limits, "--to")
    with running(study.time_limit, resumable=out) as run:
        saddle = _first_point(study, run)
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
                orbits=orbits,
                checkpoint=checkpoint,
                **run.keywords(),
            )
        elif resume and is_out_of_time(saddle):  # a saddle in the file would bar the next resume
            exit_out_of_time(f"The first point was not found, so nothing was saved. {ALLOW_MORE}")
        elif resume and out.exists():
            raise InputError(f"Cannot resume {out}: it is of another study. {saddle.status}")
    if not saddle.converged:
        deliver(saddle, out, False)
    conclude(branch, out, branch.complete)


def _first_point(study: "Study", run: Run) -> "pg.Saddle | pg.Orbit":
    """The saddle that the start leads to. An orbit stays one, found anew if the model differs."""
    start = study.start
    if not isinstance(start, pg.Orbit):
        return pg.find_saddle(study.model, start, **study.options | run.keywords())
    own, wanted = (
        json.dumps(each.describe(), default=list) for each in (start.system, study.model)
    )
    return (
        start
        if own == wanted
        else pg.find_orbit(study.model, start, start.period, **run.keywords())
    )


@reserves_out
def curve(
    file: Annotated[Path, Argument(metavar="BRANCH.nc", help="A result of continue.")],
    out: Out,
    parameter: Annotated[str, Option(help="The second parameter.")],
    to: Annotated[float, Option(help="Its last value.")],
    bifurcation: Annotated[int, Option(help="Which one of the branch's, counted from 0.")] = 0,
    max_points: MaxPoints = 2000,
    time_limit: TimeLimit = None,
    resume: Resume = False,
) -> None:
    """Follow a bifurcation of a branch as a second parameter moves."""
    StudyOptions(file).check_output(out)
    branch = pg.load(file)
    with running(time_limit, resumable=out) as run:
        result = pg.follow_bifurcation(
            branch,
            bifurcation,
            parameter,
            to,
            max_points=max_points,
            checkpoint=pg.Checkpoint(out, resume),
            **run.keywords(),
        )
    conclude(result, out, result.complete)


@with_study
@reserves_out
def evolve(
    options: StudyOptions,
    out: Out,
    duration: Annotated[float, Option(help="The time for which to run.")],
    temperature: Annotated[float, Option(help="The strength of the noise.")] = 0.0,
    samples: Annotated[int, Option(help="Frames to keep, the start included.")] = 201,
    accuracy: Annotated[float, Option(help="Without noise: relative to the state.")] = 1e-6,
    dt: Annotated[float | None, Option(help="With noise: the time step.")] = None,
    resume: Resume = False,
) -> None:
    """Run the model forward in time from --start, with or without noise."""
    options.refuse("evolve", "index", "method", "tolerance", "max_steps")
    options.check_output(out)
    study = options.read()
    with running(study.time_limit, resumable=out) as run:
        trajectory = pg.evolve(
            study.model,
            study.start,
            duration,
            temperature,
            samples,
            study.options.get("seed", 0),
            accuracy=accuracy,
            dt=dt,
            checkpoint=pg.Checkpoint(out, resume),
            **run.keywords(),
        )
    conclude(trajectory, out, trajectory.complete)

"""The command that finds a minimum action path, or one at each value of a parameter."""

import logging
import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NoReturn

from typer import Option

import phasegad as pg
from phasegad.cli.options import Out, StudyOptions, read_start, value_list, with_study
from phasegad.cli.running import (
    ALLOW_MORE,
    RESUME,
    conclude,
    deliver,
    exit_out_of_time,
    exit_with,
    is_out_of_time,
    reserves_out,
    running,
    show_file,
)
from phasegad.core.errors import InputError

if TYPE_CHECKING:
    from phasegad.io.studies.study import Study


@with_study
@reserves_out
def path(
    options: StudyOptions,
    out: Out,
    origin: Annotated[str, Option("--from", help="The stable state at which it begins.")] = "minus",
    images: Annotated[
        int | None, Option(help="Images up to the saddle; by default, enough.")
    ] = None,
    values: Annotated[
        str | None, Option(help="Find a path at each: 0,0.05,0.1 or START:STOP:COUNT.")
    ] = None,
    parameter: Annotated[str | None, Option(help="What --values varies; gamma by default.")] = None,
    workers: Annotated[int, Option(help="With --values: processes on this machine.")] = 1,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="With --values: a dask.distributed scheduler.")
    ] = None,
    resume: Annotated[
        bool, Option("--resume", help="Go on from the draft or the paths that --out holds.")
    ] = False,
) -> None:
    """Find the minimum action path over the saddle to which --start leads, or to an orbit."""
    if values is None and (parameter or scheduler or workers != 1):
        raise InputError("--parameter, --workers and --scheduler are for a sweep: give --values.")
    options.check_output(out, origin)
    study = options.read()
    start = read_start(origin, study.model)
    if values is None:
        _single_path(study, start, images, out, resume)
    options.note_replaced(parameter or "gamma")
    if scheduler:
        logging.disable(logging.ERROR)  # Dask logs tracebacks for what one message of ours says
    with running(study.time_limit, resumable=out) as run:
        paths = pg.sweep_paths(
            study.model,
            parameter or "gamma",
            value_list(values),
            start,
            study.start,
            images=images,
            workers=workers,
            client=scheduler,
            checkpoint=pg.Checkpoint(out, resume),
            **study.options | run.keywords(),
        )
    conclude(paths, out, paths.converged)


def _single_path(
    study: "Study", start: Any, images: int | None, out: Path, resume: bool
) -> NoReturn:
    from phasegad.paths.find import checked_images
    from phasegad.steady.settings import begin

    begin(study.model, start)
    checked_images(images)
    with running(study.time_limit, resumable=out) as run:
        end: pg.Saddle | pg.Orbit
        if isinstance(study.start, pg.Orbit):
            end = pg.find_orbit(study.model, study.start, **run.keywords())
        else:
            end = pg.find_saddle(study.model, study.start, **study.options | run.keywords())
        if end.converged:
            result = pg.minimum_action_path(
                study.model,
                start,
                end,
                images=images,
                seed=study.options.get("seed", 0),
                checkpoint=pg.Checkpoint(out, resume),
                **run.keywords(),
            )
        elif resume and is_out_of_time(end):  # a saddle in the file would bar the next resume
            exit_out_of_time(f"The end was not found, so nothing was saved. {ALLOW_MORE}")
        elif resume and out.exists():
            raise InputError(f"Cannot resume {out}: it is of another study. {end.status}")
    if not end.converged:
        deliver(end, out, False)
    show_file(out)
    if is_out_of_time(result):
        exit_out_of_time(ALLOW_MORE if math.isnan(result.action) else f"A draft is saved. {RESUME}")
    exit_with(result.converged)

"""Run the experiments: write their data on all cores, and draw each figure from its files."""

import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing, suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

from phasegad.core.atomic import writable
from phasegad.core.errors import InputError, choose
from phasegad.core.locking import sole_writer
from phasegad.core.progress import Callback
from phasegad.core.record import Record
from phasegad.core.run import OutOfTime, report, running
from phasegad.core.threads import thread_count
from phasegad.io.results import netcdf
from phasegad.io.results.save_load import load_dataset
from phasegad.paper import actions, regimes, sheared, small_systems, viscosity
from phasegad.plots.branches import branch_figure
from phasegad.plots.dispatch import plot, save_figure
from phasegad.sweeps.workers import Workers

# For each experiment its figures, and for each figure its data files and what computes them.
EXPERIMENTS: dict[str, dict[str, dict[str, Callable[[], Record]]]] = {
    "planar": {"planar": {"planar": small_systems.planar}},
    "slow-fast": {"slow_fast": {"slow_fast": small_systems.slow_fast}},
    "flows": {"flows": {"flows": sheared.flows}},
    "shear": {"shear_saddles": {"shear_saddles": lambda: sheared.panels("shear").to_record()}},
    "cellular": {
        "cellular_saddles": {"cellular_saddles": lambda: sheared.panels("cellular").to_record()}
    },
    "bifurcations": {
        "shear_bifurcations": {
            "shear_twisted": lambda: sheared.branch("shear", "stripe-x", 0.0, 0.08).to_record(),
            "shear_lamellar": lambda: sheared.branch("shear", "stripe-y", 0.0, 0.08).to_record(),
        },
        "cellular_bifurcations": {
            "cellular_branches": lambda: sheared.cellular_branches().to_record(),
            "cellular_orbits": lambda: sheared.cellular_orbits().to_record(),
        },
    },
    "regimes": {"regimes": {"regimes": regimes.regimes}},
    "actions": {"actions": {"actions": actions.actions}},
    "viscosity": {"viscosity": {"viscosity": viscosity.viscosity}},
}
# The data files that take longest, the very slowest last.
SLOWEST = ("shear_twisted", "viscosity", "slow_fast", "actions", "cellular_orbits", "regimes")


class Outcome(NamedTuple):
    """What became of one experiment. It has no `files` if the time ran out before its end."""

    name: str
    succeeded: bool
    seconds: float
    files: list[Path]


def reproduce(
    out: Path,
    only: Sequence[str] = (),
    progress: Callback | None = None,
    time_limit: float | None = None,
) -> list[Outcome]:
    """Write `out`/data and `out`/figures for the experiments in `only`, or for all."""
    names = list(
        dict.fromkeys(choose("experiment", each, EXPERIMENTS) for each in only or EXPERIMENTS)
    )
    for folder in (out / "data", out / "figures"):
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"Cannot make {folder}: {error.strerror}. Choose another --out."
            ) from error
        writable(folder / "probe")
    sources = [
        source for name in names for each in EXPERIMENTS[name].values() for source in each.items()
    ]
    # The stack is worked from its end, and the slowest should start first.
    sources.sort(key=lambda source: SLOWEST.index(source[0]) if source[0] in SLOWEST else -1)
    tasks: dict[Callable[[], float], str] = {
        partial(_written, out / "data" / f"{name}.nc", compute): name for name, compute in sources
    }
    with ExitStack() as stack:
        for name in tasks.values():
            stack.enter_context(sole_writer(out / "data" / f"{name}.nc"))
        with running(time_limit, progress):
            return _outcomes(names, tasks, out)


def _outcomes(names: list[str], tasks: dict[Callable[[], float], str], out: Path) -> list[Outcome]:
    """Run the tasks, and draw each experiment as soon as its data files are written."""
    workers, seconds = Workers(min(thread_count(), len(tasks))), dict[str, float]()
    drawn: dict[str, Outcome] = {}
    with suppress(OutOfTime), closing(workers.run(list(tasks))) as finished:
        for task, outcome in finished:
            if isinstance(outcome, BaseException):
                raise outcome
            seconds[tasks[task]] = outcome
            report("data files", len(seconds), len(tasks))
            for name in set(names) - drawn.keys():
                if all(each.keys() <= seconds.keys() for each in EXPERIMENTS[name].values()):
                    drawn[name] = _drawn(name, out, seconds)
    return [drawn.get(name, Outcome(name, False, 0.0, [])) for name in names]


def _written(path: Path, compute: Callable[[], Record]) -> float:
    """Compute and write one data file. Returns the seconds that this took."""
    started = time.perf_counter()
    netcdf.write(path, compute())
    return time.perf_counter() - started


def _drawn(name: str, out: Path, seconds: dict[str, float]) -> Outcome:
    spent, succeeded, files = 0.0, True, []
    for figure, sources in EXPERIMENTS[name].items():
        datasets = [load_dataset(out / "data" / f"{source}.nc") for source in sources]
        for dataset in datasets:
            succeeded &= "converged" not in dataset or bool(dataset["converged"].all())
            succeeded &= bool(dataset.attrs.get("complete", True))
        spent += sum(seconds[source] for source in sources)
        files.append(out / "figures" / f"{figure}.png")
        save_figure(
            plot(datasets[0]) if len(datasets) == 1 else branch_figure(*datasets), files[-1]
        )
    return Outcome(name, succeeded, spent, files)

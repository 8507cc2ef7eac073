"""Run the experiments: write their data, then draw each figure from the files."""

import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from phasegad.core.atomic import writable
from phasegad.core.errors import InputError, choose
from phasegad.core.progress import Callback, Progress, silent
from phasegad.core.record import Record
from phasegad.io import netcdf
from phasegad.io.results import load_dataset
from phasegad.paper import actions, regimes, sheared, small_systems
from phasegad.plots.branches import branch_figure
from phasegad.plots.dispatch import plot, save_figure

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
}


class Outcome(NamedTuple):
    name: str
    succeeded: bool
    seconds: float
    files: list[Path]


def reproduce(out: Path, only: Sequence[str] = (), progress: Callback = silent) -> list[Outcome]:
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
    outcomes = []
    for done, name in enumerate(names):
        progress(Progress(name, done, len(names)))
        outcomes.append(_run(name, out))
    return outcomes


def _run(name: str, out: Path) -> Outcome:
    started, succeeded, files = time.perf_counter(), True, []
    for figure, sources in EXPERIMENTS[name].items():
        datasets = []
        for source, compute in sources.items():
            netcdf.write(path := out / "data" / f"{source}.nc", compute())
            datasets.append(dataset := load_dataset(path))
            succeeded &= bool(dataset.get("converged", True) is True or dataset["converged"].all())
            succeeded &= bool(dataset.attrs.get("complete", True))
        files.append(out / "figures" / f"{figure}.png")
        save_figure(
            plot(datasets[0]) if len(datasets) == 1 else branch_figure(*datasets), files[-1]
        )
    return Outcome(name, succeeded, time.perf_counter() - started, files)

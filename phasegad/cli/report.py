"""What the commands print: a progress bar while they run, and a short table at the end."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

from phasegad.core.progress import Bar, Callback, silent
from phasegad.io.results.summary import summarise
from phasegad.results.ending import Ending
from phasegad.results.saddle import spoken
from phasegad.results.series import varied

MOST_ROWS = 30
_SADDLE_KEYS = (
    "index",
    "energy",
    "barrier",
    "residual",
    "converged",
    "ending",
    "status",
    "eigenvalues",
    "velocity",
)


@contextmanager
def progress_bar() -> Iterator[Callback]:
    """A callback that draws a bar, if there is a terminal to draw it on."""
    if not sys.stderr.isatty():
        yield silent
        return
    bar = Bar()
    try:
        yield bar
    finally:
        bar.close()


def show(path: Path) -> dict[str, Any]:
    """Print what the file holds, and return its summary."""
    summary = summarise(path)
    kind, points = summary["kind"], summary.get("points", [])
    print(f"{path}: {kind}{_model(summary)}")
    if kind in ("saddle", "orbit"):
        keys = ("period",) * (kind == "orbit") + _SADDLE_KEYS
        _print_table([{key: summary.get(key) for key in keys}])
    elif kind == "trajectory":
        known = [key for key in ("time", "energy", "residual") if summary.get(key) is not None]
        last = ", ".join(f"{key} = {_cell(summary[key])}" for key in known)
        print(f"Frames: {summary['frames']}. The last has {last}.")
    elif kind == "path_sweep":
        _print_paths(summary["paths"], *varied(summary["settings"]))
    elif points:
        _print_table(_landmarks(summary) if kind in ("branch", "curve") else points)
    if kind == "sweep":
        failed = [point for point in points if not point["converged"]]
        print(f"{len(points) - len(failed)} of {len(points)} points converged.")
        if failed:
            where = ", ".join(f"{name} = {_cell(failed[0][name])}" for name in _labels(failed[0]))
            print(f"At {where}: {_status_of(failed[0])}")
    if kind in ("sweep", "path_sweep") and not summary["complete"]:
        print("The sweep is unfinished.")
    if kind in ("branch", "curve"):
        print(f"Points: {len(points)}. Bifurcations: {len(summary['bifurcations'])}.")
    if "status" in summary:
        print(_status_of(summary))
    return summary


def _status_of(result: dict[str, Any]) -> str:
    """The status in a summary, and the flags that its advice refers to."""
    if result.get("ending") != Ending.WRONG_INDEX:
        return result["status"]
    return f"{result['status']} The flags for that are --start, or --index {result['index']}."


def _labels(point: dict[str, Any]) -> list[str]:
    return [key for key in point if key not in _SADDLE_KEYS]


def _model(summary: dict[str, Any]) -> str:
    model, settings = summary["model"], summary["settings"]
    if not model:
        return ""
    words = [model["kind"].removeprefix("python:")]
    if "grid" in model:
        flow = model["flow"] if isinstance(model["flow"], str) else "own"
        flow = "no flow (so gamma has no effect)" if flow == "none" else f"{flow} flow"
        words += ["x".join(map(str, model["grid"]["n"])), flow]
        if walls := model["grid"].get("walls"):
            words.insert(-1, f"walls in {' and '.join(walls)}")
    words += [
        f"{k} = {v:g}" for k, v in model.get("parameters", {}).items() if k not in varied(settings)
    ]
    return " of " + ", ".join(words)


def _landmarks(summary: dict[str, Any]) -> list[dict[str, Any]]:
    """The rows that show a branch: the ends of each of its curves, and the bifurcations."""
    points, kinds = (
        summary["points"],
        {each["point"]: each["kind"] for each in summary["bifurcations"]},
    )
    numbers = [None, *(point["branch"] for point in points), None]
    for i in range(len(points)):
        if numbers[i] != numbers[i + 1] or numbers[i + 1] != numbers[i + 2]:
            kinds.setdefault(i, "start" if numbers[i] != numbers[i + 1] else "end")
    hidden = () if numbers[-2] else ("branch",)
    return [
        {"point": kinds[i]} | {k: v for k, v in points[i].items() if k not in hidden}
        for i in sorted(kinds)
    ]


def _print_table(points: list[dict[str, Any]]) -> None:
    labels = _labels(points[0])
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    energies = [key for key in ("energy", "barrier") if any(p.get(key) is not None for p in points)]
    for heading in (*labels, "index", *energies, "residual"):
        table.add_column(heading, no_wrap=True)
    has_orbits = any(point.get("period") for point in points)
    table.add_column("leading exponents" if has_orbits else "leading eigenvalues")
    for i, point in enumerate(points):
        if min(i + 1, len(points) - i) <= MOST_ROWS // 2:
            index = "none" if point["index"] < 0 else str(point["index"])
            table.add_row(
                *(_cell(point[label]) for label in labels),
                index if point["converged"] else f"{index} (failed)",
                *(_cell(point[key], "#.10g") for key in energies),
                _cell(point["residual"], ".0e"),
                spoken([complex(*pair) for pair in point["eigenvalues"]], most=2),
            )
        elif i == MOST_ROWS // 2:
            table.add_row("...")
    _print(table)


def _print_paths(paths: list[dict[str, Any]], parameter: str) -> None:
    table = Table(parameter, "action", "error", "barrier", "", box=box.SIMPLE_HEAD, pad_edge=False)
    for i, path in enumerate(paths):
        if min(i + 1, len(paths) - i) <= MOST_ROWS // 2:
            table.add_row(
                _cell(path["value"]),
                _cell(path["action"], "#.7g"),
                _cell(path["action_error"], ".0e"),
                _cell(path["barrier"], "#.7g"),
                "breaks a symmetry" * path["breaks_symmetry"] if path["converged"] else "(failed)",
            )
        elif i == MOST_ROWS // 2:
            table.add_row("...")
    _print(table)
    if failed := next((path for path in paths if not path["converged"]), None):
        print(f"At {parameter} = {_cell(failed['value'])}: {failed['status']}")


def _print(table: Table) -> None:
    width = None if sys.stdout.isatty() else 200
    Console(markup=False, highlight=False, emoji=False, width=width).print(table)


def _cell(value: Any, form: str = ".8g") -> str:
    return "-" if value is None else format(value, form) if isinstance(value, float) else str(value)

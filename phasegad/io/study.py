"""A study: a model, a start and the options of a search, from a file and from overrides."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from phasegad.core.atomic import PathLike
from phasegad.core.errors import InputError, choose, lookup
from phasegad.formulas.formula import parse
from phasegad.io import netcdf
from phasegad.io.fields import NETCDF_SUFFIXES, READERS, field_and_account, file_and_variable
from phasegad.io.results import load
from phasegad.models.named import MODELS, build_model
from phasegad.models.phase_field import PhaseField
from phasegad.spectral.grid import Grid
from phasegad.steady.saddle import Saddle
from phasegad.steady.settings import Settings

DEFAULT_POINTS = 128
_GRID_KEYS = ("n", "length", "derivatives")
# A study may be saved as .txt or .dat, but as no other kind of file that holds fields.
_NO_STUDY_SUFFIXES = READERS.keys() - {".txt", ".dat"}

# Takes a line that says how a start was read.
Report = Callable[[str], None]


def _keep_quiet(line: str) -> None:
    """The library prints nothing."""


@dataclass(frozen=True)
class Study:
    """Run it with `find_saddle(study.model, study.start, **study.options)`."""

    model: PhaseField
    start: Any
    options: dict[str, Any]


def read_study(path: PathLike | None = None, **overrides: Any) -> Study:
    """The study in a TOML file, or the one that continues from a result's netCDF file.

    `overrides` replace its keys, whichever table they are in, and its named parameters. One whose
    name is also a key goes in `parameters={...}`.
    """
    return study_from(path, overrides)


def study_from(
    path: PathLike | None,
    overrides: Mapping[str, Any],
    default_start: str = "stripe-x",
    report: Report = _keep_quiet,
) -> Study:
    overrides, start = dict(overrides), overrides.get("start")
    kind = overrides.pop("kind", None)
    if path is None and kind is None and isinstance(start, str) and _is_result(Path(start)):
        path = overrides.pop("start")  # a result as the start brings its model along
    description, search, folder = _base(None if path is None else Path(path).expanduser(), kind)
    values = dict(overrides.pop("parameters", {}))
    for key, value in sorted(overrides.items(), key=lambda item: item[0] == "n"):
        if key == "n":
            _resize(description["grid"], value)
        elif key in _GRID_KEYS:
            description["grid"][key] = value
        elif key in ("flow", "potential"):
            description[key] = value
        elif key == "start" or key in Settings.__dataclass_fields__:
            search[key] = value
        else:
            values[key] = value
    for key, value in values.items():
        description["parameters"][choose("parameter", key, description["parameters"])] = value
    model = build_model(description | {"grid": _grid(description["grid"])})
    start = search.pop("start", default_start)
    Settings.of(search)
    if "start" in overrides:
        folder = Path()
    elif path is not None and isinstance(start, Saddle):
        report(_account_of_result(path, start, model.grid))
    return Study(model, resolve_start(start, model.grid, folder, report), search)


def resolve_start(start: Any, grid: Grid, folder: Path, report: Report = _keep_quiet) -> Any:
    """Read `start` if it names a file, as FILE or FILE:VARIABLE, relative to `folder`."""
    parts = file_and_variable(start, folder) if isinstance(start, str) else None
    if parts is None:
        return start
    path, variable = parts
    if variable is None and _is_result(path):
        saddle = _saddle_in(path)
        report(_account_of_result(path, saddle, grid))
        return saddle
    values, account = field_and_account(path, grid, variable)
    report(account)
    return values


def _account_of_result(path: PathLike, saddle: Saddle, grid: Grid) -> str:
    shape = np.shape(saddle.state)
    account = f"Read {path}: the state of a result, shape {shape}"
    if len(shape) == grid.ndim:
        account += f", axes [{', '.join(grid.axes[::-1])}]"
        if shape != grid.shape:
            account += f", resampled from {shape} to {grid.shape}"
    return f"{account}."


def _base(path: Path | None, kind: str | None) -> tuple[dict[str, Any], dict[str, Any], Path]:
    """The model's description, the search's entries, and the folder that file names start from."""
    if path is not None and path.suffix.lower() in NETCDF_SUFFIXES:
        saddle = _saddle_in(path)
        if not isinstance(saddle.system, PhaseField):
            raise InputError(
                f"{path}: its system is Python code, so only Python can go on from it."
            )
        if kind is not None and choose("model", kind, MODELS) != saddle.system.kind:
            raise InputError(
                f"{path} is a result of {saddle.system.kind}. To take its state to another model, "
                f"give it as --start {path}."
            )
        index = {"index": saddle.index} if saddle.index >= 0 else {}
        return saddle.system.describe(), {"start": saddle} | index, Path()
    if path is not None and path.suffix.lower() in _NO_STUDY_SUFFIXES:
        raise InputError(f"{path} is no study. To start from the field in it, use --start {path}.")
    tables: dict[str, dict[str, Any]] = {}
    if path is not None:
        from phasegad.io.study_file import read_tables  # pydantic is slow to import

        tables = read_tables(path)
    entries = tables.get("model", {})
    stated = entries.pop("kind", "allen-cahn")
    kind = choose("model", kind, MODELS) if kind else choose("model.kind", stated, MODELS)
    description = {key: entries.pop(key, None) for key in ("flow", "potential")}
    extra, own = entries.pop("parameters", {}), {**MODELS[kind].defaults, "gamma": 0.0}
    for key in entries.keys() - own.keys():
        raise InputError(f"model.{key} is no parameter of {kind}, whose own are: {', '.join(own)}.")
    for key in extra:
        if lookup(key, own):
            raise InputError(f"model.parameters: {key} is the model's own. Set it as model.{key}.")
    description |= {
        "kind": kind,
        "grid": tables.get("grid", {}),
        "parameters": own | entries | extra,
    }
    return description, tables.get("search", {}), path.parent if path else Path()


def _grid(entries: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of a `Grid`. One number for n means a square, unless the lengths say more."""
    n, length = entries.get("n", DEFAULT_POINTS), entries.get("length", 1.0)
    lengths = [
        parse(each, (), "grid.length")({}) if isinstance(each, str) else each
        for each in (length if np.ndim(length) else [length])
    ]
    n = n if np.ndim(n) else [n] * (len(lengths) if np.ndim(length) else 2)
    return {"n": n, "length": lengths, "derivatives": entries.get("derivatives", "spectral")}


def _resize(entries: dict[str, Any], n: Any) -> None:
    """One number keeps the grid's dimension. Several may change it, if the box is a cube."""
    old = _grid(entries)
    entries["n"] = n if np.ndim(n) else [n] * len(old["n"])
    if len(set(old["length"])) == 1:
        entries["length"] = old["length"][0]


def _is_result(path: Path) -> bool:
    if path.suffix.lower() not in NETCDF_SUFFIXES:
        return False
    with netcdf.opened(path) as file:
        is_whole = "status" in file.variables or "phi" not in file.variables
        return "phasegad_format" in file.ncattrs() and is_whole


def _saddle_in(path: Path) -> Saddle:
    """The saddle of a result: the last good one of several, or the end of a path."""
    result = load(path)
    if isinstance(result, Saddle):
        return result
    if hasattr(result, "end_image"):
        from phasegad.steady.verdict import unsteady_saddle

        return unsteady_saddle(
            result.system, result.system.encode(result.states[result.end_image]), {}, ""
        )
    if not hasattr(result, "saddles"):
        raise InputError(f"{path} holds no state to start from.")
    if hasattr(result, "edges"):
        return result[0]
    return next((each for each in reversed(result.saddles) if each.converged), result[-1])

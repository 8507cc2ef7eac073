"""A study: a model, a start and the options of a search, from a file and from overrides."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from phasegad.core.atomic import PathLike
from phasegad.core.errors import InputError, choose, lookup
from phasegad.formulas.formula import parse
from phasegad.io.readers.read_field import NETCDF_SUFFIXES, READERS
from phasegad.io.results.save_load import build_system
from phasegad.io.studies.starts import (
    Report,
    account_of_result,
    files_in,
    is_result,
    keep_quiet,
    resolve_start,
    saddle_in,
)
from phasegad.models.named import MODELS
from phasegad.results.saddle import Solution
from phasegad.results.stored import StoredSystem
from phasegad.steady.settings import Settings
from phasegad.systems.base import System

DEFAULT_POINTS = 128
_GRID_KEYS = ("n", "length", "derivatives", "walls")
# Beside their parameters, models are defined by these keys.
_NAMED_KEYS = ("flow", "potential", "wall_energy")
_TYPED_KEYS = {
    "pde": ("equations", "energy", "wall_energy", "mean", "flow"),
    "ode": ("equations", "noise"),
}
_DEFINING_KEYS = {*_NAMED_KEYS, "equations", "energy"}
_KINDS = (*MODELS, *_TYPED_KEYS)
# A study may be saved as .txt or .dat, but as no other kind of file that holds fields.
_NO_STUDY_SUFFIXES = READERS.keys() - {".txt", ".dat"}


@dataclass(frozen=True)
class Study:
    """Run it with `find_saddle(study.model, study.start, **study.options)`."""

    model: System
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
    report: Report = keep_quiet,
) -> Study:
    overrides, start = dict(overrides), overrides.get("start")
    kind = overrides.pop("kind", None)
    if path is None and kind is None and isinstance(start, str) and is_result(Path(start)):
        path = overrides.pop("start")  # a result as the start brings its model along
    description, search, folder = _base(None if path is None else Path(path).expanduser(), kind)
    values = dict(overrides.pop("parameters", {}))
    for key, value in sorted(overrides.items(), key=lambda item: item[0] == "n"):
        if key in _GRID_KEYS or key in _DEFINING_KEYS or _is_noise(description, key):
            _redefine(description, key, value)
        elif key == "start" or key in Settings.__dataclass_fields__:
            search[key] = value
        else:
            values[key] = value
    model = _built(description, values)
    start = search.pop("start", default_start)
    Settings.of(search)
    if "start" in overrides:
        folder = Path()
    elif path is not None and isinstance(start, Solution):
        report(account_of_result(path, start, model))
    return Study(model, resolve_start(start, model, folder, report), search)


def study_files(path: Path) -> list[Path]:
    """The study itself, and the files of its start."""
    from phasegad.io.studies.study_file import read_tables  # pydantic is slow to import

    if not (path := path.expanduser()).is_file():
        return []
    if path.suffix.lower() in {*NETCDF_SUFFIXES, *_NO_STUDY_SUFFIXES}:
        return [path]
    start = read_tables(path).get("search", {}).get("start")
    return [path, *files_in(start.values() if isinstance(start, Mapping) else [start], path.parent)]


def _is_noise(description: dict[str, Any], key: str) -> bool:
    """A parameter may have that name too, and then it comes first."""
    return key == "noise" and description["kind"] == "ode" and key not in description["parameters"]


def _redefine(description: dict[str, Any], key: str, value: Any) -> None:
    kind = description["kind"]
    if key not in (_GRID_KEYS if "grid" in description else ()) + _TYPED_KEYS.get(
        kind, _NAMED_KEYS
    ):
        raise InputError(f"A model of the kind {kind} has no {key}. Leave it out.")
    if key == "n":
        _resize(description["grid"], value)
    else:
        (description["grid"] if key in _GRID_KEYS else description)[key] = value


def _built(description: dict[str, Any], values: dict[str, Any]) -> System:
    """The described model, with other `values` for some parameters."""
    parameters, others = description["parameters"], {}
    for key, value in values.items():
        if name := lookup(key, parameters):
            parameters[name] = value
        elif key == "mean" and description["kind"] == "pde":
            description["mean"] = value
        else:  # a PDE names the means of its fields itself
            others[key] = value
    if "grid" in description:
        description = description | {"grid": _grid(description["grid"])}
    model = build_system(description)
    return model.with_parameters(**others) if others else model


def _base(path: Path | None, kind: str | None) -> tuple[dict[str, Any], dict[str, Any], Path]:
    """The model's description, the search's entries, and the folder that file names start from."""
    if path is not None and path.suffix.lower() in NETCDF_SUFFIXES:
        return *_going_on_from(path, kind), Path()
    if path is not None and path.suffix.lower() in _NO_STUDY_SUFFIXES:
        raise InputError(f"{path} is no study. To start from the field in it, use --start {path}.")
    tables: dict[str, dict[str, Any]] = {}
    if path is not None:
        from phasegad.io.studies.study_file import read_tables  # pydantic is slow to import

        tables = read_tables(path)
    entries = tables.get("model", {})
    stated = entries.pop("kind", "allen-cahn")
    kind = choose("model", kind, _KINDS) if kind else choose("model.kind", stated, _KINDS)
    description = (_typed if kind in _TYPED_KEYS else _named)(kind, entries) | {"kind": kind}
    if kind != "ode":
        description["grid"] = tables.get("grid", {})
    elif "grid" in tables:
        raise InputError('An ODE has no [grid]. Remove the table, or set kind = "pde".')
    return description, tables.get("search", {}), path.parent if path else Path()


def _going_on_from(path: Path, kind: str | None) -> tuple[dict[str, Any], dict[str, Any]]:
    saddle = saddle_in(path)
    if isinstance(saddle.system, StoredSystem):
        raise InputError(f"{path}: its system is Python code, so only Python can go on from it.")
    description = saddle.system.describe()
    if kind is not None and choose("model", kind, _KINDS) != description["kind"]:
        raise InputError(
            f"{path} is a result of {description['kind']}. To take its state to another model, "
            f"give it as --start {path}."
        )
    return description, {"start": saddle} | ({"index": saddle.index} if saddle.index >= 0 else {})


def _named(kind: str, entries: dict[str, Any]) -> dict[str, Any]:
    """The description in the table [model] of a built-in model."""
    if key := min(entries.keys() & {"equations", "energy"}, default=None):
        raise InputError(f'{kind} has its own {key}. For model.{key}, set kind = "pde" or "ode".')
    description = {key: entries.pop(key, None) for key in _NAMED_KEYS}
    extra, own = entries.pop("parameters", {}), {**MODELS[kind].defaults, "gamma": 0.0}
    if key := min(entries.keys() - own.keys(), default=None):
        raise InputError(f"model.{key} is no parameter of {kind}, whose own are: {', '.join(own)}.")
    for key in extra:
        if key in own:
            raise InputError(f"model.parameters: {key} is the model's own. Set it as model.{key}.")
    return description | {"parameters": own | entries | extra}


def _typed(kind: str, entries: dict[str, Any]) -> dict[str, Any]:
    """The same for a PDE or an ODE, whose parameters may stand in either table."""
    if "equations" not in entries:
        raise InputError(f"The kind {kind} needs a study with a table [model.equations].")
    description = {key: entries.pop(key, None) for key in _TYPED_KEYS[kind]}
    extra = entries.pop("parameters", {})
    for key, value in entries.items():
        if not isinstance(value, int | float):
            raise InputError(f"A model of the kind {kind} has no model.{key}. Leave it out.")
        if key in extra:
            raise InputError(f"{key} is given twice, in [model] and its parameters. Keep one.")
    return description | {"parameters": ({"gamma": 0.0} if kind == "pde" else {}) | entries | extra}


def _grid(entries: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of a `Grid`. One number for n means a square, unless the lengths say more."""
    n, length = entries.get("n", DEFAULT_POINTS), entries.get("length", 1.0)
    lengths = [
        parse(each, (), "grid.length")({}) if isinstance(each, str) else each
        for each in (length if np.ndim(length) else [length])
    ]
    n = n if np.ndim(n) else [n] * (len(lengths) if np.ndim(length) else 2)
    grid = {"n": n, "length": lengths, "derivatives": entries.get("derivatives", "spectral")}
    walls = entries.get("walls", "")
    return grid if walls in ("", "none") else grid | {"walls": walls}


def _resize(entries: dict[str, Any], n: Any) -> None:
    """One number keeps the grid's dimension. Several may change it, if the box is a cube."""
    old = _grid(entries)
    entries["n"] = n if np.ndim(n) else [n] * len(old["n"])
    if len(set(old["length"])) == 1:
        entries["length"] = old["length"][0]
    elif len(entries["n"]) != len(old["length"]):
        raise InputError(f"The box has {len(old['length'])} axes, unlike n. Give a length too.")

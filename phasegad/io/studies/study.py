"""`read_study` builds a model, a start and a search's options from a file and overrides."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from phasegad.core.atomic import PathLike
from phasegad.core.errors import InputError, choose, lookup, positive
from phasegad.formulas.formula import parse
from phasegad.io.readers.read_field import NETCDF_SUFFIXES, READERS
from phasegad.io.results.save_load import build_system
from phasegad.io.studies.starts import (
    Report,
    files_in,
    is_result,
    report_nothing,
    resolve_start,
    saddle_in,
    summary_of_result,
)
from phasegad.models.named import MODELS
from phasegad.results.saddle import Solution
from phasegad.results.stored import StoredSystem
from phasegad.steady.settings import Settings
from phasegad.systems.base import System

_GRID_KEYS = ("n", "length", "derivatives", "walls")
# The keys other than parameters that define a built-in model, and one given by its equations.
_FIELD_KEYS = (
    "flow",
    "wall_energy",
    "wall_value",
    "noise",
    "symmetry",
    "viscosity",
    "forcing_period",
)
_BUILT_IN_KEYS = ("potential", *_FIELD_KEYS)
_EQUATION_KEYS = {
    "pde": ("equations", "definitions", "energy", "mean", *_FIELD_KEYS),
    "ode": ("equations", "definitions", "noise", "forcing_period"),
}
_KINDS = (*MODELS, *_EQUATION_KEYS)
# A study may be saved as .txt or .dat, but as no other kind of file that holds fields.
_NO_STUDY_SUFFIXES = READERS.keys() - {".txt", ".dat"}


@dataclass(frozen=True)
class Study:
    """A model, a start, and the options of a search.

    Run it with `find_saddle(study.model, study.start, **study.options)`.
    """

    model: System
    start: Any
    options: dict[str, Any]

    @property
    def time_limit(self) -> float | None:
        """The time limit among the `options`, for a verb that takes none of the others."""
        return self.options.get("time_limit")


def read_study(path: PathLike | None = None, **overrides: Any) -> Study:
    r"""Read a study: a model, a start, and the options of a search.

    Parameters
    ----------
    path : path, optional
        A TOML study file, or the netCDF file of a result to go on from. Without one, the study
        is the default Allen-Cahn model with the `overrides`.
    **overrides
        Values that replace the study's keys, whichever table they are in, and its named
        parameters. A parameter whose name is also a key goes in `parameters={...}`.

    Returns
    -------
    Study
        Its attributes `model`, `start` and `options` are the arguments of `find_saddle`.

    Examples
    --------
    >>> from pathlib import Path
    >>> import phasegad as pg
    >>> _ = Path("study.toml").write_text("model.kappa = 0.01\ngrid.n = 32")
    >>> study = pg.read_study("study.toml", gamma=0.035)
    >>> saddle = pg.find_saddle(study.model, study.start, **study.options)
    >>> print(f"{saddle.energy:.4f}")
    0.2005
    """
    return study_from(path, overrides)


def study_from(
    path: PathLike | None,
    overrides: Mapping[str, Any],
    default_start: str = "stripe-x",
    report: Report = report_nothing,
) -> Study:
    """Read a study as `read_study` does, and `report` how its start was read."""
    overrides, start = dict(overrides), overrides.get("start")
    kind = overrides.pop("kind", None)
    if path is None and kind is None and isinstance(start, str) and is_result(Path(start)):
        path = overrides.pop("start")  # a result as the start brings its model along
    source = None if path is None else Path(path).expanduser()
    description, search, folder = _read_source(source, kind)
    values = dict(overrides.pop("parameters", {}))
    for key, value in sorted(overrides.items(), key=lambda item: item[0] == "n"):
        defines_model = key in (*_GRID_KEYS, *_BUILT_IN_KEYS, "equations", "energy")
        defines_model |= key == "definitions" and key not in description["parameters"]
        is_parameter = key in description["parameters"] and isinstance(value, Real)
        if key in ("symmetry", "wall_value", "forcing_period") and is_parameter:
            values[key] = value  # a parameter of that name
        elif key == "viscosity":  # it may be a parameter already
            values[key] = value
        elif defines_model or _is_noise(description, key):
            _redefine(description, key, value)
        elif (
            key == "start"
            or key in Settings.__dataclass_fields__
            or (key == "time_limit" and key not in description["parameters"])
        ):
            search[key] = value
        else:
            values[key] = value
    model = _build_model(description, values)
    start = search.pop("start", default_start)
    Settings.of({key: value for key, value in search.items() if key != "time_limit"})
    if search.get("time_limit") is not None:
        positive("time_limit", search["time_limit"])
    if "start" in overrides:
        folder = Path()
    elif path is not None and isinstance(start, Solution):
        report(summary_of_result(path, start, model))
    return Study(model, resolve_start(start, model, folder, report), search)


def study_files(path: Path) -> list[Path]:
    """The files that a study reads: itself, and those of its start."""
    from phasegad.io.studies.study_file import read_tables  # pydantic is slow to import

    if not (path := path.expanduser()).is_file():
        return []
    if path.suffix.lower() in {*NETCDF_SUFFIXES, *_NO_STUDY_SUFFIXES}:
        return [path]
    start = read_tables(path).get("search", {}).get("start")
    return [path, *files_in(start.values() if isinstance(start, Mapping) else [start], path.parent)]


def _is_noise(description: dict[str, Any], key: str) -> bool:
    """Whether `key` means the model's noise. A parameter that is called noise takes precedence."""
    return key == "noise" and key not in description["parameters"]


def _redefine(description: dict[str, Any], key: str, value: Any) -> None:
    kind = description["kind"]
    grid_keys = _GRID_KEYS if "grid" in description else ()
    if key not in grid_keys + _EQUATION_KEYS.get(kind, _BUILT_IN_KEYS):
        raise InputError(f"A model of the kind {kind} has no {key}. Leave it out.")
    if key == "n":
        _resize(description["grid"], value)
    else:
        (description["grid"] if key in _GRID_KEYS else description)[key] = value


def _build_model(description: dict[str, Any], values: dict[str, Any]) -> System:
    """Build the described model, with other `values` for some parameters."""
    parameters, others = description["parameters"], {}
    for key, value in values.items():
        if name := lookup(key, parameters):
            parameters[name] = value
        elif key == "viscosity" and "grid" in description:
            description[key] = value
        elif key == "mean" and description["kind"] == "pde":
            description["mean"] = value
        else:  # a PDE names the means of its fields itself
            others[key] = value
    if "grid" in description:
        description = description | {"grid": _grid(description["grid"])}
    model = build_system(description)
    return model.with_parameters(**others) if others else model


def _read_source(
    path: Path | None, kind: str | None
) -> tuple[dict[str, Any], dict[str, Any], Path]:
    """Read the model's description, the search's entries, and the folder of relative paths."""
    if path is not None and path.suffix.lower() in NETCDF_SUFFIXES:
        return *_read_result(path, kind), Path()
    if path is not None and path.suffix.lower() in _NO_STUDY_SUFFIXES:
        raise InputError(f"{path} is no study. To start from the field in it, use --start {path}.")
    tables: dict[str, dict[str, Any]] = {}
    if path is not None:
        from phasegad.io.studies.study_file import read_tables  # pydantic is slow to import

        tables = read_tables(path)
    entries = tables.get("model", {})
    stated = entries.pop("kind", "allen-cahn")
    kind = choose("model", kind, _KINDS) if kind else choose("model.kind", stated, _KINDS)
    describe = _describe_equations if kind in _EQUATION_KEYS else _describe_built_in
    description = describe(kind, entries) | {"kind": kind}
    if kind != "ode":
        description["grid"] = tables.get("grid", {})
    elif "grid" in tables:
        raise InputError('An ODE has no [grid]. Remove the table, or set kind = "pde".')
    return description, tables.get("search", {}), path.parent if path else Path()


def _read_result(path: Path, kind: str | None) -> tuple[dict[str, Any], dict[str, Any]]:
    """Read the description of a result's model, and a search that starts from its state."""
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


def _describe_built_in(kind: str, entries: dict[str, Any]) -> dict[str, Any]:
    """Describe a built-in model from the `entries` of the table [model]."""
    if key := min(entries.keys() & {"equations", "definitions", "energy"}, default=None):
        raise InputError(f'{kind} has its own {key}. For model.{key}, set kind = "pde" or "ode".')
    description = {key: entries.pop(key, None) for key in _BUILT_IN_KEYS}
    extra, own = entries.pop("parameters", {}), {**MODELS[kind].defaults, "gamma": 0.0}
    if key := min(entries.keys() - own.keys(), default=None):
        raise InputError(f"model.{key} is no parameter of {kind}, whose own are: {', '.join(own)}.")
    for key in extra:
        if key in own:
            raise InputError(f"model.parameters: {key} is the model's own. Set it as model.{key}.")
    return description | {"parameters": own | entries | extra}


def _describe_equations(kind: str, entries: dict[str, Any]) -> dict[str, Any]:
    """Describe a PDE or an ODE, whose parameters may be in [model] or [model.parameters]."""
    if "equations" not in entries:
        raise InputError(f"The kind {kind} needs a study with a table [model.equations].")
    description = {key: entries.pop(key, None) for key in _EQUATION_KEYS[kind]}
    extra = entries.pop("parameters", {})
    for key, value in entries.items():
        if not isinstance(value, int | float):
            raise InputError(f"A model of the kind {kind} has no model.{key}. Leave it out.")
        if key in extra:
            raise InputError(f"{key} is given twice, in [model] and its parameters. Keep one.")
    return description | {"parameters": ({"gamma": 0.0} if kind == "pde" else {}) | entries | extra}


def _grid(entries: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of a `Grid`. One number for n means a square, unless the lengths say more."""
    n, length = entries.get("n", 128), entries.get("length", 1.0)
    lengths = [
        parse(each, (), "grid.length")({}) if isinstance(each, str) else each
        for each in (length if np.ndim(length) else [length])
    ]
    n = n if np.ndim(n) else [n] * (len(lengths) if np.ndim(length) else 2)
    grid = {"n": n, "length": lengths, "derivatives": entries.get("derivatives", "spectral")}
    walls = entries.get("walls", "")
    return grid if walls in ("", "none") else grid | {"walls": walls}


def _resize(entries: dict[str, Any], n: Any) -> None:
    """Set the grid's n. One number keeps its dimension, and a list may change that of a cube."""
    old = _grid(entries)
    entries["n"] = n if np.ndim(n) else [n] * len(old["n"])
    if len(set(old["length"])) == 1:
        entries["length"] = old["length"][0]
    elif len(entries["n"]) != len(old["length"]):
        raise InputError(f"The box has {len(old['length'])} axes, unlike n. Give a length too.")

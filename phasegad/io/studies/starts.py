"""Turns a start as a study or a command gives it (text, a file, a table) into a model's start."""

import json
import os
import re
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from phasegad.core.atomic import PathLike
from phasegad.core.errors import InputError, choose
from phasegad.formulas.formula import parse
from phasegad.io.readers.netcdf_fields import read_netcdf
from phasegad.io.readers.read_field import file_and_variable, read_with_summary, reader_for
from phasegad.io.results.edits import undamaged
from phasegad.io.results.handles import opened
from phasegad.io.results.layout import stored_names
from phasegad.io.results.save_load import load
from phasegad.models.field_model import FieldModel
from phasegad.results.saddle import Solution
from phasegad.results.trajectory import Trajectory
from phasegad.systems.base import System

# A function that takes a line about how a start was read.
Report = Callable[[str], None]


def report_nothing(line: str) -> None:
    """The default `Report`, since the library prints nothing."""


def resolve_start(start: Any, model: System, folder: Path, report: Report = report_nothing) -> Any:
    """Convert `start` to what `model` takes. FILE or FILE:VARIABLE is relative to `folder`."""
    parts = file_and_variable(start, folder) if isinstance(start, str) else None
    if parts and isinstance(start, str) and "=" in start and not parts[0].is_file():
        parts = None  # a file for one of several fields
    if parts and parts[1] is None and is_result(parts[0]):
        saddle = saddle_in(parts[0])
        report(summary_of_result(parts[0], saddle, model))
        return saddle
    if not isinstance(model, FieldModel):
        return _components(start, model) if isinstance(start, str) else start
    if parts:
        fields = {}
        for name in model.fields:
            others = tuple(each for each in model.fields if each != name)
            fields[name], summary = read_with_summary(parts[0], model.grid, parts[1], name, others)
            report(summary)
        return fields if len(fields) > 1 else fields[model.fields[0]]
    if isinstance(start, str) and "=" in start:
        start = _assignments(start, ";" if ";" in start or "[" in start else ",")
    if not isinstance(start, Mapping):
        return start
    named = {choose("field", name, model.fields): each for name, each in start.items()}
    fields = {name: _field(each, name, model, folder, report) for name, each in named.items()}
    return fields[model.fields[0]] if len(fields) == len(model.fields) == 1 else fields


def files_in(starts: Iterable[Any], folder: Path) -> list[Path]:
    """The files that these `starts` name, as a whole or for single fields."""
    texts = [each for each in starts if isinstance(each, str)]
    texts += [part.strip() for each in texts for part in re.split("[=;,]", each)]
    named = [file_and_variable(each, folder) for each in texts]
    return [each[0] for each in named if each and os.path.isfile(each[0])]


def summary_of_result(path: PathLike, saddle: Solution, model: System) -> str:
    """A line that says how the state of a result was read as a start."""
    shape = np.shape(saddle.state)
    summary = f"Read {path}: the state of a result, shape {shape}"
    if isinstance(model, FieldModel) and len(shape) == len(dims := model.layout()[1]):
        summary += f", axes [{', '.join(dims)}]"
        if (points := shape[-model.grid.ndim :]) != model.grid.shape:
            summary += f", resampled from {points} to {model.grid.shape}"
    return f"{summary}."


def is_result(path: Path) -> bool:
    """Whether the file is a whole result of phasegad, not just fields taken out of one."""
    if reader_for(path) is not read_netcdf:
        return False
    with opened(path) as file, undamaged(path):
        if "phasegad_format" not in file.ncattrs():
            return False
        names = stored_names(json.loads(getattr(file, "model", "{}")))
        return "status" in file.variables or not {"phi", *names} & file.variables.keys()


def saddle_in(path: Path) -> Solution:
    """The state to go on from in a result: the last converged one, or a path's or run's end."""
    result = load(path)
    if isinstance(result, Solution):
        return result
    if hasattr(result, "paths"):
        result = next((each for each in reversed(result.paths) if each.converged), result[-1])
    if isinstance(result, Trajectory) or hasattr(result, "end_image"):
        from phasegad.steady.verdict import unsteady_saddle

        system, state = result.system, result.states[getattr(result, "end_image", -1)]
        full = system.discretise(state)
        return unsteady_saddle(full, full.encode(state), {}, "")
    if not hasattr(result, "saddles"):
        raise InputError(f"{path} holds no state to start from.")
    if hasattr(result, "edges"):
        return result[0]
    return next((each for each in reversed(result.saddles) if each.converged), result[-1])


def _field(start: Any, name: str, model: FieldModel, folder: Path, report: Report) -> Any:
    """Resolve the start of one field. Of a file's arrays, the one with its name is taken."""
    if isinstance(start, int | float):
        return str(start)
    parts = file_and_variable(start, folder) if isinstance(start, str) else None
    if parts is None:
        return start
    values, summary = read_with_summary(parts[0], model.grid, parts[1], name)
    report(summary)
    return values


def _components(text: str, model: System) -> list[float] | dict[str, float]:
    """Parse the state of an ODE from text like "1,0", "x=1,y=0" or "zero"."""
    names = list(model.describe()["equations"])
    if text.strip().lower() == "zero":
        return [0.0] * len(names)
    try:
        if "=" in text:
            return {name: _number(each) for name, each in _assignments(text, ",").items()}
        return [_number(each) for each in text.strip("[] ").split(",")]
    except InputError as error:
        raise InputError(
            f"A state of this ODE is a number for each of {', '.join(names)}, as in "
            f"{','.join('0' * len(names))}, or a result's file, not {text!r:.60}. Give one with "
            "--start or search.start, and for a path also with --from."
        ) from error


def _number(text: str) -> float:
    return float(parse(text, (), "start")({}))


def _assignments(text: str, separator: str) -> dict[str, str]:
    pairs = [each.partition("=") for each in text.split(separator) if each.strip()]
    values = {name.strip(): value.strip() for name, _, value in pairs}
    if len(values) < len(pairs) or not all(values.values()):
        raise InputError(f"start must give each name once, as in u=stripe-x;v=0, not {text!r:.60}.")
    return values

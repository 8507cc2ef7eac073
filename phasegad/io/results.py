"""`save` and `load`."""

import json
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from phasegad.core.atomic import PathLike
from phasegad.core.errors import InputError
from phasegad.core.record import Result, Row, as_dataset
from phasegad.io import netcdf
from phasegad.solvers.saddle import Saddle, Trajectory
from phasegad.systems.base import System
from phasegad.systems.models import build_model
from phasegad.systems.stored import StoredSystem

if TYPE_CHECKING:
    import xarray

# The files of the paper's experiments, which hold data for a figure and no result.
FIGURE_DATA = ("flows", "portrait", "actions")


def save(result: Result, path: PathLike) -> None:
    """Write any result to a netCDF-4 file. If that fails, an old file stays as it was."""
    if not isinstance(result, Result):
        raise InputError(f"save takes a result and then a path, not {result!r:.60}.")
    netcdf.write(path, result.to_record())


def load(path: PathLike, system: System | None = None) -> Any:
    """The result in a file, with its system rebuilt.

    A file cannot hold Python code: an ODE, a callable potential or a model of your own. The arrays
    of such a result still load; to compute with it, pass the `system`, whose parameters are then
    set to the stored values.
    """
    attributes, variables = netcdf.read_attributes(path), netcdf.read(path)
    if attributes.get("phasegad_result") in FIGURE_DATA:
        return as_dataset(variables, attributes)
    with undamaged(path):
        attributes = as_selected(attributes, variables)
        return _result(attributes, variables, _system(attributes, variables, system))


def load_dataset(path: PathLike) -> "xarray.Dataset":
    """One of our files as a Dataset in memory."""
    attributes = netcdf.read_attributes(path)
    return as_dataset(netcdf.read(path), attributes)


def as_selected(attributes: dict[str, Any], variables: Mapping[Any, Any]) -> dict[str, Any]:
    """The attributes that fit what is left of a series after a user has selected from it."""
    if "phasegad_rows" not in attributes or variables["converged"].dims:
        return attributes
    model = json.loads(attributes["model"])
    for name in set(model.get("parameters", ())) & set(variables):
        model["parameters"][name] = float(variables[name].data)
    settings = json.loads(attributes["settings"])
    changes = {"model": json.dumps(model), "settings": json.dumps(settings.get("search", settings))}
    kept = {
        k: v for k, v in attributes.items() if k not in ("phasegad_rows", "complete", "outcome")
    }
    return kept | changes | {"phasegad_result": "saddle"}


@contextmanager
def undamaged(path: PathLike) -> Iterator[None]:
    """Within this block, contents that are missing or malformed give a plain message."""
    try:
        yield
    except InputError:
        raise
    except (KeyError, IndexError, TypeError, ValueError, AttributeError) as error:
        what = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(
            f"{path} is damaged, or was changed by another program: {what}."
        ) from error


def _system(attributes: dict[str, Any], variables: Row, given: System | None) -> System:
    description = json.loads(
        attributes["model"],
        object_hook=lambda each: (
            variables[each["variable"]].data
            if set(each) == {"variable"} and isinstance(each["variable"], str)
            else each
        ),
    )
    if given is not None:
        if not isinstance(given, System) or set(given.parameters) != set(
            description.get("parameters", ())
        ):
            names = ", ".join(description.get("parameters", ())) or "none"
            raise InputError(
                f"system must be the one that was saved, whose parameters are: {names}."
            )
        if json.dumps(given.describe().get("grid")) != json.dumps(description.get("grid")):
            raise InputError(
                f"system must be on the grid that was saved: {description.get('grid')}."
            )
        return given.with_parameters(**description["parameters"])
    if not description["kind"].startswith("python:") and description["potential"] is not None:
        return build_model(description)
    if "grid" not in description:
        return StoredSystem(description)
    axes = "xyz"[: len(description["grid"]["n"])]
    return StoredSystem(description, ("phi", tuple(axes[::-1]), {a: variables[a] for a in axes}))


def _result(attributes: dict[str, Any], variables: Row, system: System) -> Result:
    kind, settings = attributes["phasegad_result"], json.loads(attributes["settings"])
    values = {name: variable.data for name, variable in variables.items()}
    if kind == "saddle":
        return Saddle.from_values(system, values, settings)
    if kind == "trajectory":
        return Trajectory.from_values(system, values)
    # The analyses are slow to import, and a plain search has no need of them.
    from phasegad.analysis.branch import Branch, Entry
    from phasegad.analysis.landscape import Landscape
    from phasegad.analysis.path import ActionPath
    from phasegad.analysis.sweep import Sweep

    if kind == "path":
        return ActionPath.from_values(system, values, settings)
    rows = _rows(variables, variables["converged"].dims)
    is_complete = bool(attributes["complete"])
    if kind == "sweep":
        sweep = Sweep.from_values(system, rows, values["sweep_position"].ravel(), settings)
        return replace(sweep, saddles=tuple(sweep.saddles))
    if kind == "branch":
        entries = [Entry.from_values(system, row, settings) for row in rows]
        return Branch.of(system, entries, settings, is_complete)
    if kind == "landscape":
        saddles = tuple(Saddle.from_values(system, row, settings["search"]) for row in rows)
        edges = tuple(zip(values["edge_from"].tolist(), values["edge_to"].tolist(), strict=True))
        return Landscape(system, saddles, settings, edges, is_complete, attributes["outcome"])
    raise ValueError(f"it holds a result of the unknown kind {kind!r}")


def _rows(variables: Row, dims: tuple[str, ...]) -> list[dict[str, Any]]:
    shape = variables["converged"].data.shape
    columns = {
        name: each.data for name, each in variables.items() if each.dims[: len(dims)] == dims
    }
    places = (np.unravel_index(position, shape) for position in range(math.prod(shape)))
    return [{name: data[place] for name, data in columns.items()} for place in places]

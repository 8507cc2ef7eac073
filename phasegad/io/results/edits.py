"""Make sense of a result that another program has selected from, sorted, masked or joined.

Such programs change the variables and copy the attributes. So the coordinates are the truth, and
here the attributes are made to fit them. Loading, describing and drawing all begin with this.
"""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from phasegad.core.atomic import PathLike
from phasegad.core.errors import InputError
from phasegad.core.record import TRAJECTORY_NAMES, Row, Variable, free_name
from phasegad.io.results import netcdf
from phasegad.io.results.arrangement import SINGLE_ROUNDING, Edited, Rows, in_order, sorted_along
from phasegad.io.results.edited_orbits import check_phases, restore_orbits
from phasegad.io.results.edited_paths import restore_path_sweep
from phasegad.io.results.edited_series import (
    mark_as_edited,
    restore_branch,
    restore_landscape,
    restore_sweep,
)
from phasegad.io.results.layout import state_layout, users_names, with_fields_joined
from phasegad.io.results.migration import migrated
from phasegad.results.ending import Ending
from phasegad.results.series import varied

# The files of the paper's experiments, which hold data for a figure and no result.
FIGURE_DATA = ("flows", "portrait", "actions", "regimes", "viscosity")
_SERIES = {
    "sweep": restore_sweep,
    "branch": restore_branch,
    "curve": restore_branch,
    "landscape": restore_landscape,
}

Contents = tuple[dict[str, Any], Row]


def read_result(path: PathLike, *, fields: bool = True) -> Contents:
    """The attributes and variables of one of our files, `restored`."""
    attributes, variables = netcdf.read_attributes(path), netcdf.read(path, fields=fields)
    with undamaged(path):
        return restored(attributes, variables)


def restored(attributes: Mapping[str, Any], variables: Row) -> Contents:
    """A result as we would have written it, but with the points of a series along one dimension."""
    attributes, variables = migrated(attributes, variables)
    kind = attributes["phasegad_result"]
    variables = {name: in_order(each) for name, each in variables.items()}
    if kind in FIGURE_DATA:
        return attributes, variables
    # In a sweep, time and phase can only be parameters, whose order is the user's.
    is_sweep = kind in ("sweep", "path_sweep")
    for dim in ("x", "y", "z") if is_sweep else ("x", "y", "z", "time", "phase"):
        variables = sorted_along(variables, dim)
    model, settings = json.loads(attributes["model"]), json.loads(attributes["settings"])
    variables = {k: in_order(v) for k, v in with_fields_joined(model, variables, kind).items()}
    if kind == "path_sweep":
        variables, settings = restore_path_sweep(attributes, variables, model, settings)
        kind = attributes["phasegad_result"]  # which is "path" if one was selected
    if kind == "trajectory":
        if "time" in variables and not variables["time"].dims:
            variables = {name: _as_one_frame(name, each) for name, each in variables.items()}
        if not _has_trajectory(variables):
            raise Edited("its moments no longer lie along the one dimension time")
        if attributes.get("complete") and len(variables["time"].data) != settings["samples"]:
            mark_as_edited(attributes, "These frames were selected from the run's own.")
    elif kind == "path":
        variables = _restore_path(attributes, variables, model)
    elif kind not in ("rate", "path_sweep"):
        if not _has_trajectory(variables):
            variables = {k: v for k, v in variables.items() if k not in TRAJECTORY_NAMES}
        rows = Rows(variables)
        if rows["velocity"].shape[1:] != (len(model.get("grid", {}).get("n", ())),):
            raise Edited("its velocity no longer has one entry for each axis")
        settings = _restore_solutions(attributes, rows, model, settings)
        variables = rows.variables()
    return attributes | {"model": json.dumps(model), "settings": json.dumps(settings)}, variables


@contextmanager
def undamaged(path: PathLike) -> Iterator[None]:
    """Turn an error from missing or malformed contents into a plain message."""
    try:
        yield
    except InputError:
        raise
    except Edited as error:
        raise InputError(f"{path} was changed by another program: {error}.") from error
    except (KeyError, IndexError, TypeError, ValueError, AttributeError) as error:
        what = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(
            f"{path} is damaged, or was changed by another program: {what}."
        ) from error


def _as_one_frame(name: str, variable: Variable) -> Variable:
    if name != "time" and name not in TRAJECTORY_NAMES:
        return variable
    return variable._replace(dims=("time", *variable.dims), data=np.expand_dims(variable.data, 0))


def _has_trajectory(variables: Row) -> bool:
    names = ("time", "trajectory_residual")
    return all(name in variables and variables[name].dims == ("time",) for name in names)


def _restore_solutions(
    attributes: dict[str, Any], rows: Rows, model: dict[str, Any], settings: dict[str, Any]
) -> dict[str, Any]:
    """Restore rows that may be orbits, and return the settings that fit them."""
    has_orbit = attributes["phasegad_result"] == "orbit"
    if has_orbit:
        if rows.dims:
            raise Edited("it joins several orbits. Keep each in its own file")
        check_phases(rows)
    elif settings.get("orbits"):
        has_orbit = restore_orbits(rows, state_layout(model)[0])
    settings = _restore_rows(attributes, rows, model.get("parameters", {}), settings)
    if has_orbit and not rows.dims:
        attributes["phasegad_result"] = "orbit"
    return settings


def _restore_rows(
    attributes: dict[str, Any], rows: Rows, parameters: dict[str, float], settings: dict[str, Any]
) -> dict[str, Any]:
    """Update `attributes`, `rows` and `parameters`, and return the settings that fit them."""
    for name in varied(settings):
        if name not in rows.columns:
            raise Edited(
                f"its coordinate {name} is gone, so the value of {name} is not known. "
                "Select without drop=True"
            )
    stated = [name for name in parameters if rows.is_label(name)]
    if attributes["phasegad_result"] == "orbit" or settings.get("orbits"):
        stated = [name for name in stated if name != "period"]  # that is the orbit's own
    for name in stated:
        rows.read_as_decimals(name)
        parameters[name] = float(rows[name][0])
    if not rows.dims:
        for name in ("phasegad_rows", "complete", "outcome", "ending", "state_count"):
            attributes.pop(name, None)
        attributes["phasegad_result"] = "saddle"
        return settings.get("search", settings)
    if attributes["phasegad_result"] == "saddle":  # several, joined
        attributes["phasegad_result"] = "sweep"
        settings = {"values": {}, "starts": [""], "search": settings}
    attributes["phasegad_rows"] = rows.dim
    return _SERIES[attributes["phasegad_result"]](attributes, rows, stated, settings)


def _restore_path(attributes: dict[str, Any], variables: Row, model: dict[str, Any]) -> Row:
    """A whole path, or one image of it as a state to start from."""
    spent = variables["cumulative_action"]
    if not spent.dims:
        attributes["phasegad_result"] = "saddle"
        variables = {name: each for name, each in variables.items() if name != "barrier"}
        return variables | _without_verdict(variables.get(state_layout(model)[0]), model)
    is_plain = spent.dims == ("image",) and not variables["end_image"].dims
    if is_plain and _has_whole_ascent(variables):
        return variables
    raise Edited(
        "its images were cut, reordered or joined, so they no longer have the stored action. "
        "Keep all of them, or a single one"
    )


def _has_whole_ascent(variables: Row) -> bool:
    spent, end = variables["cumulative_action"].data, int(variables["end_image"].data)
    if end >= len(spent):
        return False
    if "path_position" in variables:
        return np.array_equal(variables["path_position"].data, np.arange(len(spent)))
    # Format 1 does not number its images.
    action = float(variables["action"].data)
    slack = SINGLE_ROUNDING * action
    falls = np.any(np.diff(spent) < -slack)
    return not (falls or spent[0] > 0 or abs(spent[end] - action) > slack)


def _without_verdict(state: Variable | None, model: dict[str, Any]) -> Row:
    """What a saddle's file holds beside the state, for a state that no search has examined."""
    nothing = {
        "residual": np.nan,
        "saddle_index": -1,
        "marginal": 0,
        "converged": False,
        "status": "One image of a path, to start a search from.",
        "ending": Ending.EDITED.value,
        "warning": "",
    }
    taken = users_names(model)
    row = {free_name(k, taken): Variable((), np.array(value), "") for k, value in nothing.items()}
    for part in ("real", "imag", "error"):
        row[f"eigenvalue_{part}"] = Variable(("mode",), np.array([np.nan]), "")
    row["velocity"] = Variable(("axis",), np.empty(0), "")
    if state:
        row["direction"] = Variable(state.dims, np.full(state.data.shape, np.nan), "")
    return row

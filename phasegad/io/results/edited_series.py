"""What must be worked out again when points of a sweep, a branch or a landscape come or go.

Each function updates `attributes` and `rows`, and returns the settings that fit them. `stated` are
the parameters that have a column.
"""

import json
import math
from typing import Any

import numpy as np

from phasegad.core.arrays import Array
from phasegad.core.record import Variable, free_name
from phasegad.io.results.arrangement import Edited, Rows
from phasegad.io.results.layout import users_names
from phasegad.results.ending import Ending
from phasegad.results.series import varied

Table = dict[str, Any]
_SELECTION = "These points were selected or joined from the run's own."


def mark_as_edited(attributes: Table, outcome: str) -> None:
    """Record that the file no longer holds the whole of its run."""
    attributes.update(complete=0, outcome=outcome, ending=Ending.EDITED.value)


def restore_sweep(attributes: Table, rows: Rows, stated: list[str], settings: Table) -> Table:
    """Take the lists of values from the coordinates."""
    planned = _planned(rows, settings)
    if "start" in planned and "start" not in rows.columns:
        rows["start"] = planned["start"]
    names = dict.fromkeys([*settings["values"], *stated, *rows.columns.keys() & {"start"}])
    varying = [name for name in names if rows.along.get(name, rows.dims)]
    if _is_as_planned(rows, varying, planned, settings, attributes.get("complete", False)):
        return settings
    if not set(varying) - {"start"}:
        varying = [*settings["values"], *varying]  # only the start is left to vary
    if not varying:
        raise Edited(f"no coordinate gives the parameter that varies along {rows.dim}")
    axes = {name: _axis(rows, name, varying) for name in varying}
    sizes = [len(labels) for labels, _ in axes.values()]
    rows["sweep_position"] = np.ravel_multi_index([places for _, places in axes.values()], sizes)
    if len(set(rows["sweep_position"])) < len(rows):
        raise Edited(f"it holds several points with the same {' and '.join(varying)}")
    attributes["complete"] = int(len(rows) == math.prod(sizes))
    ending = Ending.COMPLETE if rows["converged"].all() else Ending.FAILED_POINTS
    attributes["ending"] = str(ending if attributes["complete"] else Ending.EDITED)
    values = {name: labels for name, (labels, _) in axes.items()}
    first_start = [str(rows["start"][0])] if "start" in rows.columns else settings["starts"][:1]
    starts = values.pop("start", first_start)
    return settings | {"values": values, "starts": starts}


def restore_branch(attributes: Table, rows: Rows, stated: list[str], settings: Table) -> Table:
    """Make the table of bifurcations anew from the points."""
    _check_one_model(rows, [name for name in stated if name not in varied(settings)], "branches")
    endings = rows[free_name("branch_ending", users_names(json.loads(attributes["model"])))]
    kinds, has_ended = rows["point_kind"].astype(str), endings.astype(str) != ""
    points = np.flatnonzero(kinds != "")
    listed = rows.shared.get("bifurcation_point")
    # A whole run has an ending on the last point of each curve, and nowhere else.
    is_last = np.append(np.diff(rows["branch"]) != 0, True)
    is_whole = listed is not None and np.array_equal(listed.data, points)
    if not (is_whole and np.array_equal(is_last, has_ended)):
        if attributes["complete"]:
            mark_as_edited(attributes, _SELECTION)
        rows["branch"] = np.append(0, np.cumsum(is_last | has_ended)[:-1])
    table = {"kind": kinds[points], "value": rows[settings["parameter"]][points], "point": points}
    for name, data in table.items():
        rows.shared[f"bifurcation_{name}"] = Variable(("bifurcation",), data, name)
    return settings


def restore_landscape(attributes: Table, rows: Rows, stated: list[str], settings: Table) -> Table:
    """Renumber the edges, and drop those to a state that is gone."""
    _check_one_model(rows, stated, "landscapes")
    has_all = attributes["state_count"] == len(rows)
    if "landscape_position" in rows.columns:
        numbers = rows["landscape_position"].tolist()
    else:  # format 1 has no numbers, but lists its states from the top down
        heights = list(zip(rows["saddle_index"], np.nan_to_num(rows["energy"]), strict=True))
        is_whole = has_all and heights == sorted(heights, reverse=True)
        numbers = list(range(len(rows))) if is_whole else []
    edges = []
    if len(set(numbers)) == len(rows) and {"edge_from", "edge_to"} <= rows.shared.keys():
        stored = zip(
            *(rows.shared[f"edge_{end}"].data.ravel() for end in ("from", "to")), strict=True
        )
        edges = [[*map(numbers.index, edge)] for edge in stored if set(edge) <= set(numbers)]
    for name, ends in zip(("from", "to"), np.array(edges, int).reshape(-1, 2).T, strict=True):
        rows.shared[f"edge_{name}"] = Variable(("edge",), ends, name)
    if not has_all or sorted(numbers) != list(range(len(rows))):
        mark_as_edited(attributes, f"{len(rows)} states. {_SELECTION}")
        attributes["state_count"] = len(rows)
    return settings


def _check_one_model(rows: Rows, fixed: list[str], kinds: str) -> None:
    for name in fixed:
        if np.ptp(rows[name]):
            raise Edited(f"it joins {kinds} of different {name}. Keep each in its own file")
    if len(rows.dims) > 1:
        raise Edited(f"it has several {kinds} side by side. Keep each in its own file")


def _planned_axes(settings: Table) -> dict[str, list[Any]]:
    starts = settings["starts"]
    return settings["values"] | ({"start": starts} if len(starts) > 1 else {})


def _planned(rows: Rows, settings: Table) -> dict[str, Array]:
    """The labels that the settings give to each point, going by its position."""
    axes = _planned_axes(settings)
    sizes = [len(labels) for labels in axes.values()]
    if not axes or rows["sweep_position"].max() >= math.prod(sizes):
        return {}
    places = np.unravel_index(rows["sweep_position"], sizes)
    return {name: np.array(axes[name])[place] for name, place in zip(axes, places, strict=True)}


def _is_as_planned(
    rows: Rows, varying: list[str], planned: dict[str, Array], settings: Table, is_complete: bool
) -> bool:
    if not planned or set(varying) != set(planned):
        return False
    positions = rows["sweep_position"]
    size = math.prod(len(labels) for labels in _planned_axes(settings).values())
    # An unfinished sweep holds its points in the order in which they finished.
    is_whole = np.array_equal(positions, np.arange(size))
    return (is_whole if is_complete else len(set(positions)) == len(rows)) and all(
        np.array_equal(rows[name], labels) for name, labels in planned.items()
    )


def _axis(rows: Rows, name: str, varying: list[str]) -> tuple[list[Any], Array]:
    """The list of values of `name`, and the place of each point in it."""
    dims = rows.along.get(name, rows.dims)
    others = {dim for other in varying if other != name for dim in rows.along.get(other, rows.dims)}
    # Along a dimension of its own, a value may come twice.
    keys = rows.places(dims[0]) if len(dims) == 1 and dims[0] not in others else rows[name]
    labels = dict(zip(keys.tolist(), rows[name].tolist(), strict=True))
    place_of = {key: place for place, key in enumerate(labels)}
    return list(labels.values()), np.array([place_of[key] for key in keys.tolist()])

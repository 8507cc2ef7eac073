"""The facts about a result file that fit in a table, read without its fields."""

import json
import math
from typing import Any

import numpy as np

from phasegad.core.atomic import PathLike
from phasegad.core.record import free_name
from phasegad.io.results.edits import read_result, undamaged
from phasegad.io.results.layout import users_names
from phasegad.results.series import varied

_COLUMNS = {
    "branch": "branch", "saddle_index": "index", "energy": "energy", "barrier": "barrier",
    "residual": "residual", "converged": "converged", "status": "status",
}  # fmt: skip
_OF_PATH = ("action", "action_error", "barrier", "converged", "status")


def summarise(path: PathLike) -> dict[str, Any]:
    """Plain data, fit for JSON: a number that is not finite becomes None."""
    attributes, variables = read_result(path, fields=False)
    values = {name: variable.data for name, variable in variables.items()}
    with undamaged(path):
        kind = attributes["phasegad_result"]
        summary = {
            "kind": kind,
            "format": attributes["phasegad_format"],
            "version": attributes["phasegad_version"],
            "model": json.loads(attributes.get("model", "null")),
            "settings": json.loads(attributes.get("settings", "{}")),
        }
        if "complete" in attributes:
            summary["complete"] = bool(attributes["complete"])
        if "outcome" in attributes:
            summary["status"] = attributes["outcome"]
        if "ending" in attributes:
            summary["ending"] = attributes["ending"]
        endings = values.get(free_name("ending", users_names(summary["model"] or {})))
        if kind in ("path", "rate"):
            summary["ending"] = np.asarray(endings).item()
        if kind in ("saddle", "orbit"):
            summary |= _points(
                values, endings, {"period": [values["period"].item()]} if kind == "orbit" else {}
            )[0]
        elif kind == "trajectory":
            summary |= _frames(values)
        elif kind == "rate":
            names = ("rate", "log_rate", "relative_error", "step_bias", "converged", "status")
            summary |= {name: values[name].item() for name in names}
        elif kind == "path":
            summary |= {name: values[name].item() for name in _OF_PATH if name in values}
            summary["images"] = len(values["energy"])
        elif kind == "path_sweep":
            summary["paths"] = _paths(summary, values, endings)
        elif "phasegad_rows" in attributes:
            summary["points"] = _points(values, endings, _labels(summary, values))
        if kind in ("branch", "curve"):
            columns = [
                values[f"bifurcation_{name}"].tolist() for name in ("kind", "value", "point")
            ]
            summary["bifurcations"] = [
                {"kind": kind, "value": value, "point": point}
                for kind, value, point in zip(*columns, strict=True)
            ]
        if kind == "landscape":
            summary["edges"] = np.transpose([values["edge_from"], values["edge_to"]]).tolist()
    return _without_nan(summary)


def _labels(summary: dict[str, Any], values: dict[str, Any]) -> dict[str, list[Any]]:
    """What tells the points of a result apart: a list of values for each name."""
    settings = summary["settings"]
    if summary["kind"] in ("branch", "curve"):
        names = varied(settings) + ["period"] * bool(settings.get("orbits"))
        return {name: values[name].tolist() for name in names}
    if summary["kind"] == "landscape":
        return {"state": list(range(len(values["energy"])))}
    axes = settings["values"] | (
        {"start": settings["starts"]} if len(settings["starts"]) > 1 else {}
    )
    places = np.unravel_index(
        values["sweep_position"].ravel(), [len(each) for each in axes.values()]
    )
    return {name: [axes[name][i] for i in place] for name, place in zip(axes, places, strict=True)}


def _paths(summary: dict[str, Any], values: dict[str, Any], endings: Any) -> list[dict[str, Any]]:
    [parameter] = summary["settings"]["values"]
    columns = {"value": values[parameter]} | {name: values[name] for name in _OF_PATH}
    columns |= {
        "ending": endings,
        "breaks_symmetry": values[free_name("breaks_symmetry", users_names(summary["model"]))],
        "images": np.isfinite(values["path_position"]).sum(axis=1),
    }
    return [{name: each[i].item() for name, each in columns.items()} for i in range(len(endings))]


def _frames(values: dict[str, Any]) -> dict[str, Any]:
    """The number of frames, and the facts about the last one."""
    names = {"time": "time", "energy": "trajectory_energy", "residual": "trajectory_residual"}
    last = {new: values[old][-1].item() for new, old in names.items() if old in values}
    return {"frames": len(values["time"])} | last


def _points(
    values: dict[str, Any], endings: Any, labels: dict[str, list[Any]]
) -> list[dict[str, Any]]:
    count = values["energy"].size
    own = ("index", "eigenvalues", "ending")  # a parameter may have one of these names
    columns = {f"parameter {k}" if k in own else k: each for k, each in labels.items()} | {
        new: values[old].ravel().tolist() for old, new in _COLUMNS.items() if old in values
    }
    columns["ending"] = endings.ravel().tolist()
    spectra = np.stack([values["eigenvalue_real"], values["eigenvalue_imag"]], axis=-1)
    columns["eigenvalues"] = [
        each[~np.isnan(each[:, 0])].tolist() for each in spectra.reshape(count, -1, 2)
    ]
    columns["velocity"] = values["velocity"].reshape(count, values["velocity"].shape[-1]).tolist()
    return [{name: column[i] for name, column in columns.items()} for i in range(count)]


def _without_nan(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_nan(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_without_nan(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value

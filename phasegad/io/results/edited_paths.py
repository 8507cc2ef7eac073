"""Makes sense of a sweep of paths that another program has selected from, sorted or joined."""

from typing import Any

import numpy as np

from phasegad.core.record import Row
from phasegad.io.results.arrangement import Edited, transposed
from phasegad.io.results.edited_series import mark_as_edited


def restore_path_sweep(
    attributes: dict[str, Any], variables: Row, model: dict[str, Any], settings: dict[str, Any]
) -> tuple[Row, dict[str, Any]]:
    """The variables and settings of the sweep, or of a single path if only one was selected."""
    [(parameter, planned)] = settings["values"].items()
    if parameter not in variables:
        raise Edited(f"its coordinate {parameter} is gone. Select without drop=True")
    dims, value = variables["converged"].dims, variables[parameter]
    variables = variables | {parameter: value._replace(data=value.data.astype(str).astype(float))}
    if not dims:
        for name in ("phasegad_rows", "complete", "outcome", "ending"):
            attributes.pop(name, None)
        attributes["phasegad_result"] = "path"
        model["parameters"][parameter] = float(variables[parameter].data)
        return _without_padding(variables), settings["path"]
    if len(dims) > 1 or set(variables["path_position"].dims) != {*dims, "image"}:
        raise Edited(f"its paths no longer lie along {parameter} and image. Select one path first")
    variables = {
        name: transposed(each, tuple(sorted(each.dims, key=lambda dim: dim not in dims)))
        for name, each in variables.items()
    }
    for positions, end in zip(
        variables["path_position"].data, variables["end_image"].data, strict=True
    ):
        count = np.isfinite(positions).sum()
        if not (end < count and np.array_equal(positions[:count], np.arange(count))):
            raise Edited("its images were cut, masked or reordered. Keep all of each path")
    if attributes["complete"] and sorted(variables[parameter].data) != sorted(planned):
        mark_as_edited(attributes, "These paths were selected or joined from the run's own.")
    return variables, settings


def _without_padding(variables: Row) -> Row:
    is_image = np.isfinite(variables["path_position"].data)
    return {
        name: each._replace(data=each.data[is_image]) if "image" in each.dims else each
        for name, each in variables.items()
    }

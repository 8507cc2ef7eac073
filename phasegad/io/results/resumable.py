"""Whether a run can go on from a file: it is of the same study, and means what it did."""

import json
from pathlib import Path

import numpy as np

from phasegad.core.arrays import EPSILON, Array
from phasegad.core.errors import InputError
from phasegad.core.record import FIELD, Record
from phasegad.io.results import netcdf
from phasegad.io.results.handles import opened
from phasegad.io.results.layout import stored_names
from phasegad.io.results.migration import settings_for_resuming
from phasegad.io.results.save_load import undamaged
from phasegad.results.series import edited
from phasegad.spectral.grid import AXES

_STATE_DIMS = ("image", FIELD, "z", "y", "x", "component")


def check_same_study(path: Path, header: Record) -> None:
    """Refuse the file at `path`, unless it has the model and the settings of `header`."""
    found, wanted = netcdf.read_attributes(path), header.attributes
    with undamaged(path):
        if found["phasegad_result"] != wanted["phasegad_result"]:
            raise _another_study(path, f"it holds a {found['phasegad_result']}")
        settings = settings_for_resuming(found, wanted["settings"])
        for part, stored in (("model", found["model"]), ("settings", settings)):
            if name := _difference(json.loads(stored), json.loads(wanted[part])):
                raise _another_study(path, f"its {name} is different")
        names = stored_names(json.loads(wanted["model"]))
        if len(names) > 1 and tuple(netcdf.read(path, fields=False)[FIELD].data) != names:
            raise edited("its fields are not those of the model, in their order")
        with opened(path) as file:
            for name, variable in header.variables.items():
                if name in AXES and not _are_same_points(file.variables[name][...], variable.data):
                    raise edited(f"its {name} is not that of the model")
                if name.startswith("model_array") and not np.array_equal(
                    file.variables[name][...], variable.data
                ):
                    raise _another_study(path, "its flow is different")


def check_resumable(path: Path, header: Record) -> None:
    """Refuse the file at `path`, unless the study that `header` describes can add rows to it."""
    check_same_study(path, header)
    found, kind = netcdf.read_attributes(path), header.attributes["phasegad_result"]
    names = stored_names(json.loads(header.attributes["model"]))
    fields = {"trajectory": ("trajectory",), "path_sweep": names}.get(kind, (*names, "direction"))
    with undamaged(path), opened(path) as file:
        marker = netcdf.row_marker(file.variables)
        row_dims = file.variables[marker].dimensions
        if not row_dims:
            raise edited("it was cut down to a single point")
        for name in fields:
            field = file.variables[name]
            inner = tuple(dim for dim in _STATE_DIMS if dim in field.dimensions)
            if field.dimensions != (*row_dims, *inner):
                raise edited(f"the dimensions of {name} are in another order")
            if field.dtype != np.float64:
                raise edited(f"{name} has lost its double precision")
        # xarray and NCO leave these marks. Only their order ties a branch's points together.
        energy = file.variables[marker if kind == "trajectory" else "energy"]
        is_rewritten = "_FillValue" in energy.ncattrs() or "NCO" in found
        if is_rewritten and kind == "trajectory":
            raise edited("its frames may have been cut or reordered")
        if is_rewritten and kind == "path_sweep":
            raise edited("the images of its paths may have been cut or reordered")
        if is_rewritten and kind in ("branch", "curve"):
            raise edited("the points of its branch may have been cut or reordered")


def _another_study(path: Path, reason: str) -> InputError:
    return InputError(
        f"Cannot resume {path.name}: it is of another study, as {reason}. "
        "Repeat the first run's input, or choose another output file."
    )


def _difference(found: object, wanted: object, name: str = "definition") -> str | None:
    """The name of the first entry in which two JSON values differ."""
    if isinstance(found, dict) and isinstance(wanted, dict) and list(found) == list(wanted):
        inner = "" if name != "values" else "list of values for "
        return next(
            filter(None, (_difference(found[k], wanted[k], inner + k) for k in found)), None
        )
    return None if found == wanted and not isinstance(found, dict) else name


def _are_same_points(stored: Array, own: Array) -> bool:
    """Whether two coordinates agree to rounding, by which those of SciPy's versions may differ."""
    return stored.shape == own.shape and abs(stored - own).max() <= 8 * EPSILON * own.max()

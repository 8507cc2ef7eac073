"""`save` and `load`."""

import json
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from phasegad.core.atomic import PathLike
from phasegad.core.errors import InputError
from phasegad.core.locking import sole_writer
from phasegad.core.record import Result, Row, as_dataset
from phasegad.formulas.names import as_stored
from phasegad.io.results import netcdf
from phasegad.io.results.arrangement import Edited
from phasegad.io.results.edits import FIGURE_DATA, read_result, undamaged
from phasegad.io.results.handles import note_stale_readers
from phasegad.io.results.layout import state_layout
from phasegad.io.results.verification import check_layout, verified
from phasegad.models.named import build_model
from phasegad.results.ending import Ending
from phasegad.results.orbit import Orbit
from phasegad.results.saddle import Saddle
from phasegad.results.stored import StoredSystem
from phasegad.results.trajectory import Trajectory
from phasegad.systems.base import System

if TYPE_CHECKING:
    import xarray


def save(result: Result, path: PathLike) -> None:
    """Write a result to a netCDF-4 file, which plain xarray can read.

    If the write fails, an old file stays as it was. A file that a run is writing is refused.

    Parameters
    ----------
    result
        What to save: the result of any computation, such as a `Saddle` or a `PathSweep`.
    path : str or path
        The file, which is replaced if it exists.

    Examples
    --------
    >>> import phasegad as pg
    >>> pg.save(pg.find_saddle(pg.ODE({"x": "x - x^3"}), [0.3]), "saddle.nc")
    >>> pg.load("saddle.nc").index
    1
    """
    if not isinstance(result, Result):
        raise InputError(f"save takes a result and then a path, not {result!r:.60}.")
    with sole_writer(path):
        note_stale_readers(path)
        netcdf.write(path, result.to_record())


def load(path: PathLike, system: System | None = None) -> Any:
    """Read a result that any release of phasegad has saved, and rebuild its system.

    A file that another program has selected from, sorted or joined loads as its coordinates say.

    Parameters
    ----------
    path : str or path
        The netCDF file.
    system : System, optional
        The system that was saved, if it holds Python code: a function as the drift or the
        potential, or a model of your own. A file cannot hold those. The arrays of such a result
        load without it, but nothing can be computed. Its parameters are set to the stored values.

    Returns
    -------
    Saddle, Orbit, Trajectory, Sweep, Branch, Curve, Landscape, ActionPath, PathSweep or Rate
        The result. For the data of one of the paper's figures, it is an `xarray.Dataset`.

    Examples
    --------
    >>> import phasegad as pg
    >>> system = pg.ODE(lambda x, a: x - a, parameters={"a": 2})
    >>> pg.save(pg.find_saddle(system, [1]), "saddle.nc")
    >>> pg.load("saddle.nc", system).system.drift([5]).tolist()
    [3.0]
    """
    attributes, variables = read_result(path)
    if attributes["phasegad_result"] in FIGURE_DATA:
        return as_dataset(variables, attributes)
    with undamaged(path):
        check_layout(attributes, variables)
        return _result(attributes, variables, _system(attributes, variables, system))


def load_dataset(path: PathLike) -> "xarray.Dataset":
    """One of our files as a Dataset in memory."""
    attributes, variables = read_result(path)
    return as_dataset(variables, attributes)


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
        if given.describe().get("symmetry") != (symmetry := description.get("symmetry")):
            raise InputError(f"system must have the symmetry that was saved: {symmetry!r}.")
        return given.with_parameters(**description["parameters"])
    is_code = description["kind"].startswith("python:") or description.get("potential", "") is None
    if not is_code:
        with as_stored():
            return build_system(description)
    name, dims = state_layout(description)
    coordinates = {
        key: variables[key] for key in (*dims[::-1], "component_name") if key in variables
    }
    return StoredSystem(description, (name, dims, coordinates))


def build_system(description: dict[str, Any]) -> System:
    """The model or the ODE whose `describe()` gives `description`."""
    if description["kind"] == "ode":
        from phasegad.ode.system import ODE  # slow to import

        return ODE(
            description["equations"],
            parameters=description["parameters"],
            noise=description.get("noise"),
            definitions=description.get("definitions"),
            forcing_period=description.get("forcing_period"),
        )
    return build_model(description)


def _result(attributes: dict[str, Any], variables: Row, system: System) -> Result:
    kind, settings = attributes["phasegad_result"], json.loads(attributes["settings"])
    values = {name: variable.data for name, variable in variables.items()}
    is_rounded = any(each.dtype == np.float32 for each in values.values())
    if kind == "saddle":
        return verified(Saddle.from_values(system, values, settings), is_rounded)
    if kind == "orbit":
        return Orbit.from_values(system, values, settings)
    if kind == "trajectory":
        status, is_complete = attributes.get("outcome", ""), bool(attributes.get("complete", True))
        ending, warning = Ending(attributes["ending"]), attributes.get("warning", "")
        known = {"status": status, "complete": is_complete, "ending": ending, "warning": warning}
        return Trajectory.from_values(system, values, settings, **known)
    # The analyses are slow to import, and a plain search has no need of them.
    from phasegad.continuation.branch import Branch, Curve, Entry
    from phasegad.paths.action_path import ActionPath
    from phasegad.paths.path_sweep import PathSweep
    from phasegad.rates.result import Rate
    from phasegad.search.landscape import Landscape
    from phasegad.sweeps.sweep import Sweep

    if kind == "rate":
        return Rate.from_values(system, values, settings)
    if kind == "path":
        return ActionPath.from_values(system, values, settings)
    rows, is_complete = _rows(variables), bool(attributes["complete"])
    ending = Ending(attributes["ending"])
    if kind == "path_sweep":
        return PathSweep.from_values(system, rows, settings, ending)
    if kind == "sweep":
        sweep = Sweep.from_values(system, rows, values["sweep_position"], settings, ending)
        return replace(sweep, saddles=tuple(verified(each, is_rounded) for each in sweep))
    if kind in ("branch", "curve"):
        entries = [Entry.from_values(system, row, settings) for row in rows]
        entries = [each._replace(saddle=verified(each.saddle, is_rounded)) for each in entries]
        series = Branch if kind == "branch" else Curve
        return series.of(system, entries, settings, is_complete, ending)
    if kind == "landscape":
        stored = (Saddle.from_values(system, row, settings["search"]) for row in rows)
        saddles = tuple(verified(each, is_rounded) for each in stored)
        edges = tuple(zip(values["edge_from"].tolist(), values["edge_to"].tolist(), strict=True))
        status = attributes["outcome"]
        return Landscape(system, saddles, settings, edges, is_complete, status, ending=ending)
    raise Edited(f"it holds a result of the unknown kind {kind!r}")


def _rows(variables: Row) -> list[dict[str, Any]]:
    dims, count = variables["converged"].dims, len(variables["converged"].data)
    columns = {name: each.data for name, each in variables.items() if each.dims[:1] == dims}
    rows = [{name: data[i] for name, data in columns.items()} for i in range(count)]
    if "orbit_point" in variables:
        orbits = zip(variables["orbit_point"].data, variables["orbit_states"].data, strict=True)
        for point, states in orbits:
            rows[point]["orbit_states"] = states
    return rows

"""Reads fields from NumPy, MATLAB and HDF5 files: named arrays, some of them coordinates."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from phasegad.core.arrays import Array, real_array
from phasegad.core.errors import InputError
from phasegad.io.readers.choosing import Shape, choose_part, choose_variable
from phasegad.io.readers.hdf5_arrays import Hdf5Array, hdf5_arrays
from phasegad.io.readers.stored_field import (
    DEFAULT_NAME,
    NUMBER_KINDS,
    Axis,
    Request,
    StoredField,
    Unusable,
    axis_name,
    from_points,
)
from phasegad.spectral.grid import AXES

_COORDINATE_NAMES = {
    form.format(axis): axis
    for axis in AXES
    for form in ("{0}", "{0}{0}", "{0}grid", "{0}_grid", "grid_{0}")
}


def read_numpy(request: Request) -> StoredField:
    with _explaining_errors(request.path, "NumPy"), request.path.open("rb") as file:
        loaded = np.load(file, allow_pickle=False)
        arrays = {DEFAULT_NAME: loaded} if isinstance(loaded, np.ndarray) else dict(loaded)
    return _field(request, _variables(arrays))


def read_matlab(request: Request) -> StoredField:
    import h5py
    from scipy.io import loadmat

    with _explaining_errors(request.path, "MATLAB"):
        if h5py.is_hdf5(request.path):  # version 7.3
            return read_hdf5(request, is_matlab=True)
        arrays = loadmat(request.path)
    return _field(request, _variables(arrays), is_matlab=True)


def read_hdf5(request: Request, is_matlab: bool = False) -> StoredField:
    import h5py

    with _explaining_errors(request.path, "HDF5"), h5py.File(request.path, "r") as file:
        arrays = {
            name: array
            for name, array in hdf5_arrays(file).items()
            if _coordinate_name(name) or not getattr(array, "is_scale", False)
        }
        return _field(request, arrays, is_matlab)


@contextmanager
def _explaining_errors(path: Path, kind: str) -> Iterator[None]:
    """Turn any error in reading a file into an `InputError` that names the cause."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except PermissionError as error:
        raise InputError(f"Cannot read {path}: permission denied.") from error
    except BlockingIOError as error:
        raise InputError(f"Cannot read {path}: another program is writing it.") from error
    except Exception as error:  # the libraries raise errors of many kinds on a damaged file
        raise InputError(
            f"Cannot read {path}: it is truncated, damaged or no {kind} file, or holds objects "
            "and not numbers. Save it again, with plain arrays."
        ) from error


def _variables(arrays: Mapping[str, Any], prefix: str = "") -> dict[str, Array | Unusable]:
    """The arrays of a file by name. A member of a MATLAB struct is named struct/member."""
    from scipy.sparse import issparse

    found: dict[str, Array | Unusable] = {}
    for name, array in arrays.items():
        if name.startswith("__"):
            continue
        if issparse(array):
            found[prefix + name] = Unusable("a sparse matrix", array.shape)
        elif not isinstance(array, np.ndarray) or array.dtype.kind in "SU":
            found[prefix + name] = Unusable("text")
        elif array.dtype.kind in NUMBER_KINDS:
            found[prefix + name] = array
        elif array.dtype.names and array.size == 1:
            members = dict(zip(array.dtype.names, array.item(), strict=True))
            found |= _variables(members, f"{prefix}{name}/")
        else:
            found[prefix + name] = Unusable("an array of cells, records or dates", array.shape)
    return found


def _coordinate_name(name: str) -> str | None:
    return _COORDINATE_NAMES.get(name.rpartition("/")[2].lower())


def _field(request: Request, arrays: Mapping[str, Any], is_matlab: bool = False) -> StoredField:
    variables = {
        name: array
        for name, array in arrays.items()
        if not _coordinate_name(name) or name == request.variable
    }
    name, index = choose_variable(request, variables)
    array = arrays[name]
    coordinates = _coordinates(request, arrays, name)
    axes = _labelled_axes(array)
    if not any(axis.name for axis in axes):
        axes = _axes_by_length(request, array.shape, coordinates)
    field = choose_part(request, name, index, array.shape, axes, array.__getitem__)
    return _with_coordinates(request, field, coordinates, is_matlab)


def _coordinates(request: Request, arrays: Mapping[str, Any], field: str) -> dict[str, Array]:
    """The coordinates along each axis: the array of its name in the group nearest the field."""

    def preference(name: str) -> tuple[int, int]:
        group = name[: name.rfind("/") + 1]
        nearness = len(group) if field.startswith(group) else -1
        # A mesh X is preferred to a vector x, since it also shows the order of the field's axes.
        return nearness, sum(size > 1 for size in arrays[name].shape)

    found = {}
    for axis in request.grid.axes[::-1]:
        names = [name for name in arrays if _coordinate_name(name) == axis and name != field]
        names = [name for name in names if max(arrays[name].shape, default=0) > 1]
        if names:
            name = max(names, key=preference)
            if isinstance(arrays[name], Unusable):
                raise InputError(
                    f"{request.path}: {name} is {arrays[name].what}. Save the coordinates as a "
                    "plain array of real numbers, or none."
                )
            found[axis] = real_array(f"{request.path}: {name}", arrays[name][()])
    return found


def _labelled_axes(array: Any) -> list[Axis]:
    """The axes of an array, as its HDF5 labels and dimension scales state them."""
    if not getattr(array, "dims", None):
        return [Axis()] * len(array.shape)
    axes = []
    for dim, size in zip(array.dims, array.shape, strict=True):
        scale = dim[0] if len(dim) else None
        if scale is None or scale.shape != (size,) or scale.external or scale.is_virtual:
            axes.append(Axis(axis_name(dim.label)))
            continue
        # netCDF-4 marks a dimension without coordinates by a scale that it never writes.
        points = Hdf5Array(scale)[()] if scale.id.get_storage_size() else None
        axes.append(Axis(axis_name(dim.label or scale.name.rpartition("/")[2]), points))
    return axes


def _axes_by_length(request: Request, shape: Shape, coordinates: Mapping[str, Array]) -> list[Axis]:
    """Name the axes whose length is that of exactly one vector of coordinates."""
    vectors = {name: each for name, each in coordinates.items() if each.squeeze().ndim == 1}
    lengths = [each.size for each in vectors.values()]
    axes = [Axis()] * len(shape)
    for name, points in vectors.items():
        if shape.count(points.size) == lengths.count(points.size) == 1:
            axes[shape.index(points.size)] = Axis(name, points.ravel())
    return axes


def _with_coordinates(
    request: Request, field: StoredField, coordinates: Mapping[str, Array], is_matlab: bool
) -> StoredField:
    """Give the axes of `field` their names and points, as far as `coordinates` show them."""
    path, grid, values = request.path, request.grid, field.values
    given = {name: each.squeeze() for name, each in coordinates.items()}
    is_complete = len(given) == grid.ndim
    if values.ndim == 1 and is_complete and all(a.size == values.size for a in given.values()):
        # The mesh is flattened as the field was: by columns in MATLAB, and by rows elsewhere.
        flat = {name: (each.T if is_matlab else each).ravel() for name, each in given.items()}
        return from_points(path, field.name, flat, values)
    if values.ndim != grid.ndim or not given:
        return field
    if any(each.shape == values.shape for each in given.values()):
        return _on_mesh(request, field, given)
    stated = [axis.name for axis in field.axes]
    if not any(stated) and is_complete and _has_ndgrid_shapes(coordinates):
        order = ",".join(grid.axes)
        raise InputError(
            f"{path}: the shapes of {order} suggest that {field.name} is indexed [{order}]. Say "
            f"which, as in {request.selector(f'{field.name}[{order}]')} or [{order[::-1]}]."
        )
    unused = [name for name in grid.axes[::-1] if name not in stated]
    axes = []
    for axis, size in zip(field.axes, values.shape, strict=True):
        name = axis.name or unused.pop(0)
        if name in given and axis.points is None:
            if given[name].shape == (size,):
                axis = Axis(name, given[name])
            elif is_complete:
                raise InputError(
                    f"{path}: {name} has shape {given[name].shape}, which does not fit the shape "
                    f"{values.shape} of {field.name}. Save the field's own coordinates, or none."
                )
        axes.append(axis)
    return replace(field, axes=tuple(axes))


def _has_ndgrid_shapes(coordinates: Mapping[str, Array]) -> bool:
    """Whether x is a column and y a row (and likewise in 3-D), as a sparse ndgrid gives them."""
    return all(
        each.ndim == len(coordinates) > 1 and each.shape[AXES.index(name)] == each.size
        for name, each in coordinates.items()
    )


def _on_mesh(request: Request, field: StoredField, given: Mapping[str, Array]) -> StoredField:
    """Name the field's axes from meshgrid or ndgrid arrays, each of which varies along one."""
    shape = field.values.shape
    axes = list(field.axes)
    for name, mesh in given.items():
        if mesh.shape != shape:
            continue
        varying = [dim for dim in range(mesh.ndim) if np.ptp(mesh, axis=dim).any()]
        if len(varying) != 1:
            raise InputError(
                f"{request.path}: {name} must vary along exactly one axis of {field.name}. "
                "Interpolate the field to a regular grid."
            )
        [dim] = varying
        axes[dim] = Axis(name, np.moveaxis(mesh, dim, 0).reshape(shape[dim], -1)[:, 0])
    return replace(field, axes=tuple(axes))

"""Lists the variables of an HDF5 file, as the program that wrote them shows them."""

import posixpath
from dataclasses import dataclass
from typing import Any

import numpy as np

from phasegad.core.arrays import Array
from phasegad.io.readers.choosing import Key, Shape
from phasegad.io.readers.stored_field import NUMBER_KINDS, Unusable


@dataclass(frozen=True)
class Hdf5Array:
    """An HDF5 dataset, unpacked by its scale, offset and fill value (the CF conventions)."""

    dataset: Any

    @property
    def shape(self) -> Shape:
        return self.dataset.shape

    @property
    def dims(self) -> Any:
        return self.dataset.dims

    @property
    def is_scale(self) -> bool:
        return self.dataset.is_scale

    def __getitem__(self, key: Key) -> Array:
        values, attributes = self.dataset[key], self.dataset.attrs
        names = ("scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned")
        packing = {name: np.squeeze(attributes[name])[()] for name in names if name in attributes}
        if not packing:
            return values
        import xarray as xr

        packed = xr.DataArray(values, attrs=packing).to_dataset(name="field")
        return xr.decode_cf(packed)["field"].to_numpy()


@dataclass(frozen=True)
class _MatlabArray:
    """A dataset as MATLAB shows it, which is with the axes of the file reversed."""

    dataset: Any

    @property
    def shape(self) -> Shape:
        return self.dataset.shape[::-1]

    def __getitem__(self, key: Key) -> Array:
        return np.transpose(self.dataset[key[::-1]])


def hdf5_arrays(file: Any) -> dict[str, Any]:
    """The variables of a file by their paths. No link is followed out of the file."""
    import h5py

    found: dict[str, Any] = {}
    targets = {}
    groups, seen = [("", file)], {file["/"].id}
    for prefix, group in groups:
        for name in group:
            path, link = prefix + name, group.get(name, getlink=True)
            if name in ("#refs#", "#subsystem#"):  # the contents of MATLAB's cells and objects
                continue
            if isinstance(link, h5py.SoftLink):
                targets[path] = posixpath.normpath(posixpath.join("/", prefix, link.path))[1:]
            if not isinstance(link, h5py.HardLink):
                found[path] = Unusable(f"a link to {getattr(link, 'filename', link.path)}")
            elif isinstance(item := group[name], h5py.Dataset):
                found[path] = _array(item)
            elif "MATLAB_sparse" in item.attrs:
                shape = int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1
                found[path] = Unusable("a sparse matrix", shape)
            elif isinstance(item, h5py.Group) and item.id not in seen:  # a group may hold itself
                seen.add(item.id)
                groups.append((f"{path}/", item))
    return found | {path: found[target] for path, target in targets.items() if target in found}


def _array(dataset: Any) -> Hdf5Array | _MatlabArray | Unusable:
    matlab_class = dataset.attrs.get("MATLAB_class")
    if dataset.dtype.kind == "S" or matlab_class in (b"char", "char"):
        return Unusable("text")
    if not dataset.shape or "MATLAB_empty" in dataset.attrs:
        return Unusable("empty, or a single value")
    array = Hdf5Array(dataset) if matlab_class is None else _MatlabArray(dataset)
    if dataset.is_virtual or dataset.external:
        return Unusable("stored in other files", array.shape)
    if dataset.dtype.names:
        return Unusable("complex, or of another compound type", array.shape)
    if dataset.dtype.kind not in NUMBER_KINDS or "MATLAB_object_decode" in dataset.attrs:
        return Unusable("an array of cells, objects or text", array.shape)
    return array

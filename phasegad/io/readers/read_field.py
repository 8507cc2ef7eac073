"""A user's field, from a file of any common kind, on the grid of a model.

A reader gives a `StoredField` with what the file states, and `fit` puts that on the grid. Where a
file can mean two things, they ask.
"""

import os
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from phasegad.core.arrays import Array
from phasegad.core.atomic import PathLike
from phasegad.core.errors import InputError
from phasegad.io.readers.array_fields import read_hdf5, read_matlab, read_numpy
from phasegad.io.readers.choosing import DEFAULT_NAME
from phasegad.io.readers.fitting import fit
from phasegad.io.readers.netcdf_fields import read_netcdf
from phasegad.io.readers.stored_field import Request, StoredField
from phasegad.io.readers.table_fields import read_table_field
from phasegad.io.readers.vtk_fields import read_vtk
from phasegad.spectral.grid import Grid

NETCDF_SUFFIXES = (".nc", ".nc4", ".cdf", ".netcdf")
READERS: dict[str, Callable[[Request], StoredField]] = {
    **dict.fromkeys(NETCDF_SUFFIXES, read_netcdf),
    **dict.fromkeys((".npy", ".npz"), read_numpy),
    ".mat": read_matlab,
    **dict.fromkeys((".h5", ".hdf5", ".hdf"), read_hdf5),
    **dict.fromkeys((".vti", ".vtk"), read_vtk),
    **dict.fromkeys((".txt", ".csv", ".tsv", ".dat"), read_table_field),
}
# How the files of each kind begin. A zip archive is NumPy's if its first member is.
_SIGNATURES = {
    rb"CDF[\x01\x02\x05]": read_netcdf,
    rb"\x93NUMPY|PK\x03\x04.{26}[^\0]*\.npy": read_numpy,
    rb"MATLAB \d\.\d MAT-file": read_matlab,
    rb"# vtk DataFile|(<\?xml[^>]*>)?\s*<VTKFile": read_vtk,
}
_HDF5_SIGNATURE = b"\x89HDF"
_SIGNATURE_BYTES = 512
_END_OF_FILE_NAME = re.compile(f"(?:{'|'.join(map(re.escape, READERS))})(?=:|$)", re.IGNORECASE)


def read_field(path: PathLike, grid: Grid, variable: str | None = None) -> Array:
    """The field in a netCDF, NumPy, MATLAB, HDF5, VTK or text file, resampled to `grid`.

    Axes that the file does not name are taken as [z, y, x]. `variable` picks one of several arrays
    or columns, as in "u"; one time of it, as in "u[-1]"; or states its axes, as in "u[x,y,-1]". A
    last point that repeats the first across the periodic box is dropped. Between walls the
    points may be uneven.
    """
    return field_and_account(path, grid, variable)[0]


def field_and_account(
    path: PathLike,
    grid: Grid,
    variable: str | None,
    field: str = DEFAULT_NAME,
    other_fields: tuple[str, ...] = (),
) -> tuple[Array, str]:
    """What `read_field` returns, and a line that says how it was read."""
    path = Path(path).expanduser()
    if variable is not None and not isinstance(variable, str):
        raise InputError(f'variable must be text like "u" or "u[-1]", not {variable!r:.60}.')
    if not os.path.isfile(path):
        raise InputError(f"Cannot read {path}: there is no such file.")
    request = Request(path, grid, variable, field, other_fields)
    values, account = fit(request, reader_for(path)(request))
    return values, f"Read {path}: {account}."


def reader_for(path: Path) -> Callable[[Request], StoredField]:
    """The reader for what the file holds, or for its suffix if its first bytes do not tell."""
    by_suffix = READERS.get(path.suffix.lower(), read_table_field)
    if not os.path.isfile(path):
        return by_suffix
    with suppress(OSError), path.open("rb") as file:  # the reader says what is wrong
        beginning = file.read(_SIGNATURE_BYTES)
        if beginning.startswith(_HDF5_SIGNATURE) and by_suffix is not read_netcdf:
            import h5py

            with h5py.File(file, "r") as contents:  # netCDF-4 is a kind of HDF5
                return read_netcdf if "_NCProperties" in contents.attrs else read_hdf5
        for signature, reader in _SIGNATURES.items():
            if re.match(signature, beginning, re.DOTALL):
                return reader
    return by_suffix


def file_and_variable(text: str, folder: Path) -> tuple[Path, str | None] | None:
    """The parts of FILE or FILE:VARIABLE, both of which may hold colons. None if it is no file."""
    splits = [
        (folder / os.path.expanduser(text[: end.end()]), text[end.end() + 1 :] or None)
        for end in _END_OF_FILE_NAME.finditer(text)
    ]
    existing = [(path, variable) for path, variable in splits if os.path.isfile(path)]
    return next(iter(existing or splits), None)

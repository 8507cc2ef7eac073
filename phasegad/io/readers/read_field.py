"""`read_field` reads a user's field from a file of any common kind onto the grid of a model.

A reader gives a `StoredField` with what the file states, and `fit_to_grid` puts that on the grid.
Where a file can mean two things, they raise an `InputError` that says how to choose.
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
from phasegad.io.readers.fitting import fit_to_grid
from phasegad.io.readers.netcdf_fields import read_netcdf
from phasegad.io.readers.stored_field import DEFAULT_NAME, Request, StoredField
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
# The first bytes of each kind of file. A zip archive is NumPy's if its first member is.
_SIGNATURES = {
    rb"CDF[\x01\x02\x05]": read_netcdf,
    rb"\x93NUMPY|PK\x03\x04.{26}[^\0]*\.npy": read_numpy,
    rb"MATLAB \d\.\d MAT-file": read_matlab,
    rb"# vtk DataFile|(<\?xml[^>]*>)?\s*<VTKFile": read_vtk,
}


def read_field(path: PathLike, grid: Grid, variable: str | None = None) -> Array:
    """Read a field from a netCDF, NumPy, MATLAB, HDF5, VTK or text file onto a grid.

    Axes that the file does not name are taken as [z, y, x]. A last point that repeats the first
    across the periodic box is dropped. Between walls the points may be uneven.

    Parameters
    ----------
    path : path
        The file. Its first bytes, or else its suffix, say what kind it is.
    grid : Grid
        The grid to which the field is resampled.
    variable : str, optional
        Picks one of several arrays or columns, as in "u", or one time of it, as in "u[-1]". It
        can also state the order of the axes, as in "u[x,y,-1]".

    Returns
    -------
    numpy.ndarray
        The field, of shape `grid.shape`.

    Examples
    --------
    >>> import numpy as np
    >>> import phasegad as pg
    >>> wave = np.cos(2 * np.pi * np.arange(8) / 8)
    >>> np.savez("run.npz", u=[0.5 * wave, wave])
    >>> field = pg.read_field("run.npz", pg.Grid(16), "u[-1,x]")
    >>> np.allclose(field, np.cos(2 * np.pi * np.arange(16) / 16))
    True
    """
    return read_with_summary(path, grid, variable)[0]


def read_with_summary(
    path: PathLike,
    grid: Grid,
    variable: str | None,
    field: str = DEFAULT_NAME,
    other_fields: tuple[str, ...] = (),
) -> tuple[Array, str]:
    """Read a field as `read_field` does, and also return a line that says how it was read."""
    path = Path(path).expanduser()
    if variable is not None and not isinstance(variable, str):
        raise InputError(f'variable must be text like "u" or "u[-1]", not {variable!r:.60}.')
    if not os.path.isfile(path):
        raise InputError(f"Cannot read {path}: there is no such file.")
    request = Request(path, grid, variable, field, other_fields)
    values, summary = fit_to_grid(request, reader_for(path)(request))
    return values, f"Read {path}: {summary}."


def reader_for(path: Path) -> Callable[[Request], StoredField]:
    """The reader for what the file holds, or for its suffix if its first bytes do not tell."""
    by_suffix = READERS.get(path.suffix.lower(), read_table_field)
    if not os.path.isfile(path):
        return by_suffix
    with suppress(OSError), path.open("rb") as file:  # the reader says what is wrong
        beginning = file.read(512)
        if beginning.startswith(b"\x89HDF") and by_suffix is not read_netcdf:
            import h5py

            with h5py.File(file, "r") as contents:  # netCDF-4 is a kind of HDF5
                return read_netcdf if "_NCProperties" in contents.attrs else read_hdf5
        for signature, reader in _SIGNATURES.items():
            if re.match(signature, beginning, re.DOTALL):
                return reader
    return by_suffix


def file_and_variable(text: str, folder: Path) -> tuple[Path, str | None] | None:
    """Split FILE or FILE:VARIABLE, either of which may hold colons. None if it names no file."""
    suffixes = "|".join(map(re.escape, READERS))
    splits = [
        (folder / os.path.expanduser(text[: end.end()]), text[end.end() + 1 :] or None)
        for end in re.finditer(f"(?:{suffixes})(?=:|$)", text, re.IGNORECASE)
    ]
    existing = [(path, variable) for path, variable in splits if os.path.isfile(path)]
    return next(iter(existing or splits), None)

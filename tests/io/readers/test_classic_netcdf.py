import netCDF4
import numpy as np
import pytest
import xarray as xr

import phasegad as pg
from phasegad.io.results.handles import opened

# No byte of these values is 0, which is what the library puts in place of a lost one.
VARIABLES = {
    "fixed": {"a": ("f8", ("x",)), "b": ("i2", ("x",))},
    "scalar last": {"a": ("i1", ("x",)), "b": ("f4", ())},
    "one record variable": {"a": ("f4", ("x",)), "b": ("i2", ("time", "x"))},
    "record variables": {"a": ("i1", ("time", "x")), "b": ("f8", ("x",)), "c": ("i2", ("time",))},
}


def contents(file):
    return {name: variable[...].tobytes() for name, variable in file.variables.items()}


@pytest.mark.parametrize("form", ["CLASSIC", "64BIT_OFFSET", "64BIT_DATA"])
@pytest.mark.parametrize("records", [0, 1, 3])
@pytest.mark.parametrize("kind", VARIABLES)
def test_a_file_is_refused_exactly_if_it_has_lost_data(kind, records, form, tmp_path):
    with netCDF4.Dataset(path := tmp_path / "f.nc", "w", format=f"NETCDF3_{form}") as file:
        file.title = "a run"
        file.createDimension("time", None)
        file.createDimension("x", 5)
        for name, (dtype, dims) in VARIABLES[kind].items():
            variable = file.createVariable(name, dtype, dims)
            variable.levels = np.int16([1, 2, 3])
            shape = [records if dim == "time" else 5 for dim in dims]
            if all(shape):
                variable[...] = np.full(shape, np.frombuffer(b"A" * 8, dtype)[0])
        expected = contents(file)
    whole = path.read_bytes()
    end_of_data = whole.rindex(b"A") + 1
    for size in range(end_of_data, len(whole) + 1):
        path.write_bytes(whole[:size])
        with opened(path) as file:
            assert contents(file) == expected
    for size in [*range(4, end_of_data, 23), end_of_data - 1]:
        path.write_bytes(whole[:size])
        with pytest.raises(pg.InputError, match="truncated"), opened(path):
            pass


def test_a_field_that_has_lost_its_last_byte_is_refused(tmp_path):
    values = np.random.default_rng(0).random((3, 8, 8))
    data = xr.Dataset({"phi": (("time", "y", "x"), values)})
    data.to_netcdf(path := tmp_path / "f.nc", engine="scipy", unlimited_dims=["time"])
    assert np.array_equal(pg.read_field(path, pg.Grid(8, 8), "phi[-1]"), values[-1])
    path.write_bytes(path.read_bytes()[:-1])
    with pytest.raises(pg.InputError, match="truncated"):
        pg.read_field(path, pg.Grid(8, 8), "phi[-1]")

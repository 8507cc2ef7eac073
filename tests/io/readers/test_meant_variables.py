"""A field comes from the variable that is meant, with the values that the file stands for."""

import h5py
import netCDF4
import numpy as np
import pytest
import scipy.io
import scipy.sparse
import xarray as xr

import phasegad as pg
from phasegad.cli.options import read_start

GRID = pg.Grid(8, 8)
X = np.arange(8) / 8
U = 0.5 + 0.3 * np.cos(2 * np.pi * X + 0.3) + 0.1 * np.sin(2 * np.pi * X)[:, None]
PAIR = pg.PDE(GRID, {"u": "lap(u) - v", "v": "lap(v) + u"})
COMPLEX = np.rec.fromarrays([U, U], names="real,imag")
VTK_HEADER = (
    "# vtk DataFile Version 3.0\nrun\n{}\nDATASET STRUCTURED_POINTS\nDIMENSIONS 8 8 1\n"
    "ORIGIN 0 0 0\nSPACING 0.125 0.125 1\nPOINT_DATA 64\n"
)


def words(values):
    return " ".join(map(str, np.ravel(values))) + "\n"


def save_table(path, arrays):
    columns = dict(zip("xy", np.meshgrid(X, X), strict=True)) | arrays
    rows = zip(*(np.ravel(each) for each in columns.values()), strict=True)
    path.write_text("\n".join(",".join(map(str, row)) for row in [columns, *rows]))


def save_hdf5(path, arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)


def save_matlab_73(path, arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            file[name] = array.T
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def save_netcdf(path, arrays):
    with netCDF4.Dataset(path, "w") as file:
        file.createDimension("x", 8)
        file.createDimension("y", 8)
        for name, array in arrays.items():
            kind = file.createCompoundType(array.dtype, "z") if array.dtype.names else array.dtype
            file.createVariable(name, kind, ("y", "x"))[:] = array


def save_numpy(path, arrays):
    np.savez(path, **arrays)


def save_vtk(path, arrays):
    path.write_text(
        VTK_HEADER.format("ASCII")
        + f"FIELD data {len(arrays)}\n"
        + "".join(
            f"{name} 1 64 {'string' if each.dtype.kind == 'U' else 'double'}\n"
            + words(each).replace(" ", "\n")
            for name, each in arrays.items()
        )
    )


WRITERS = {
    "f.csv": save_table,
    "f.h5": save_hdf5,
    "f.nc": save_netcdf,
    "f.npz": save_numpy,
    "f.vtk": save_vtk,
    "v5.mat": scipy.io.savemat,
    "v73.mat": save_matlab_73,
}


@pytest.mark.parametrize("name", WRITERS)
def test_each_of_several_fields_needs_its_own_variable(name, tmp_path):
    path = tmp_path / name
    for arrays in ({"u": U}, {"U": U}, {"u": U, "w": U}):
        WRITERS[name](path, arrays)
        with pytest.raises(pg.InputError, match="nothing for the field v"):
            read_start(str(path), PAIR)
    start = read_start(f"u={path};v=0", PAIR)
    assert start["u"] == pytest.approx(U) and start["v"] == "0"
    WRITERS[name](path, {"v": -U, "u": U})
    start = read_start(str(path), PAIR)
    assert start["u"] == pytest.approx(U) and start["v"] == pytest.approx(-U)
    assert read_start(f"{path}:u", PAIR) == {"u": pytest.approx(U), "v": pytest.approx(U)}


def test_a_bare_array_is_one_start_for_all_fields(tmp_path):
    np.save(tmp_path / "f.npy", U)
    start = read_start(str(tmp_path / "f.npy"), PAIR)
    assert start == {"u": pytest.approx(U), "v": pytest.approx(U)}


def test_an_index_alone_takes_that_time_of_each_field(tmp_path):
    np.savez(tmp_path / "f.npz", u=[0 * U, U], v=[0 * U, -U])
    start = read_start(f"{tmp_path}/f.npz:[-1]", PAIR)
    assert start["u"] == pytest.approx(U) and start["v"] == pytest.approx(-U)


def test_fields_that_differ_in_letter_case_do_not_share_a_variable(tmp_path):
    np.savez(tmp_path / "f.npz", c=U)
    with pytest.raises(pg.InputError, match="nothing for the field C"):
        read_start(f"{tmp_path}/f.npz", pg.PDE(GRID, {"c": "lap(c) - C", "C": "lap(C) + c"}))


TEXT = np.full((8, 8), "a")
UNUSABLE = [
    ("v73.mat", COMPLEX, "complex"),
    ("v5.mat", 1j * U, "complex"),
    ("v5.mat", scipy.sparse.csc_matrix(U), "sparse"),
    ("v5.mat", U.astype(object), "cells"),
    ("f.h5", COMPLEX, "complex"),
    ("f.nc", COMPLEX, "complex"),
    ("f.npz", COMPLEX, "records"),
    ("f.csv", U + 1j, "not a number"),
    ("f.csv", np.nan * U, "not a number"),
]
UNUSABLE_WITHOUT_SHAPE = [
    ("v5.mat", "text", "text"),
    ("f.h5", h5py.ExternalLink("other.h5", "u"), "link to other.h5"),
    ("f.h5", h5py.SoftLink("/gone"), "link to /gone"),
    ("f.h5", 0.5, "single value"),
    ("f.nc", TEXT.astype("S1"), "text"),
    ("f.npz", TEXT, "text"),
    ("f.vtk", TEXT, "text"),
    ("f.csv", TEXT, "not a number"),
]


@pytest.mark.parametrize(("name", "value", "cause"), UNUSABLE + UNUSABLE_WITHOUT_SHAPE)
@pytest.mark.parametrize("field", ["phi", "c"])
def test_an_unusable_variable_is_not_passed_over(field, name, value, cause, tmp_path):
    WRITERS[name](path := tmp_path / name, {field: value, "phi0": U})
    with pytest.raises(pg.InputError, match=cause):
        read_start(str(path), pg.PDE(GRID, {field: f"lap({field}) - {field}"}))
    assert pg.read_field(path, GRID, "phi0") == pytest.approx(U)


@pytest.mark.parametrize(("name", "value", "cause"), UNUSABLE)
def test_an_unusable_field_of_any_name_is_one_of_several(name, value, cause, tmp_path):
    WRITERS[name](path := tmp_path / name, {"psi": value, "psi0": U})
    with pytest.raises(pg.InputError, match="several fields"):
        pg.read_field(path, GRID)
    with pytest.raises(pg.InputError, match=cause):
        pg.read_field(path, GRID, "psi")


def test_a_group_or_a_second_name_is_not_passed_over(tmp_path):
    save_hdf5(path := tmp_path / "f.h5", {"phi/values": U, "phi/dt": 0.1, "phi0": -U})
    assert pg.read_field(path, GRID) == pytest.approx(U)
    with h5py.File(path, "w") as file:
        file["a"] = U
        file["phi"], file["loop"] = file["a"], file["/"]
    assert pg.read_field(path, GRID) == pytest.approx(U)
    save_hdf5(path, {"run/last": U, "phi": h5py.SoftLink("/run/last"), "phi0": -U})
    assert pg.read_field(path, GRID) == pytest.approx(U)


def test_a_sparse_matrix_of_matlab_73_is_refused(tmp_path):
    sparse = scipy.sparse.csc_matrix(U)
    parts = {"phi/data": sparse.data, "phi/ir": sparse.indices, "phi/jc": sparse.indptr}
    save_matlab_73(path := tmp_path / "f.mat", parts | {"phi0": U})
    with h5py.File(path, "r+") as file:
        file["phi"].attrs["MATLAB_sparse"] = np.uint64(8)
    with pytest.raises(pg.InputError, match="sparse"):
        pg.read_field(path, GRID)


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("suffix", [".h5", ".mat", ".dat", ".vti"])
def test_the_contents_choose_the_reader(name, suffix, tmp_path):
    if name == "f.csv":  # text has no signature
        suffix = ".out"
    WRITERS[name](path := tmp_path / name, {"u": U})
    assert pg.read_field(path.rename(path.with_suffix(suffix)), GRID) == pytest.approx(U)


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC", "plain HDF5"])
def test_packed_values_are_unpacked_and_missing_ones_refused(form, tmp_path):
    path, packing = (
        tmp_path / "f.h5",
        {"scale_factor": 1e-4, "add_offset": 0.5, "_FillValue": -9999},
    )
    stored = np.round((U - 0.5) / 1e-4).astype("i2")

    def save():
        if form == "plain HDF5":
            with h5py.File(path, "w") as file:
                file.create_dataset("phi", data=stored).attrs.update(packing)
        else:
            xr.Dataset({"phi": (("y", "x"), stored, packing)}).to_netcdf(path, format=form)

    save()
    assert pg.read_field(path, GRID) == pytest.approx(U, abs=5e-5)
    stored[2, 3] = -9999
    save()
    with pytest.raises(pg.InputError, match="NaN"):
        pg.read_field(path, GRID)


@pytest.mark.parametrize(
    ("mask", "good", "bad"), [("vtkValidPointMask", 1, 0), ("vtkGhostType", 1, 2)]
)
def test_vtk_points_without_a_value_are_refused(mask, good, bad, tmp_path):
    marks = np.full((8, 8), good)
    save_vtk(path := tmp_path / "f.vtk", {"u": U, mask: marks})
    assert pg.read_field(path, GRID) == pytest.approx(U)
    marks[0, :3] = bad
    save_vtk(path, {"u": U, mask: marks})
    with pytest.raises(pg.InputError, match="no value at 3 of its points"):
        pg.read_field(path, GRID)


def test_vtk_colors_run_from_0_to_1(tmp_path):
    path, levels = tmp_path / "f.vtk", np.round(255 * U).astype("u1")
    colors = "COLOR_SCALARS mu 1\n{}COLOR_SCALARS phi 1\n"
    path.write_text(VTK_HEADER.format("ASCII") + colors.format(words(0 * U)) + words(U))
    assert pg.read_field(path, GRID) == pytest.approx(U, abs=1e-14)
    header = VTK_HEADER.format("BINARY") + colors.format("\0" * 64 + "\n")
    path.write_bytes(header.encode() + levels.tobytes() + b"\n")
    assert pg.read_field(path, GRID) == pytest.approx(levels / 255, abs=1e-14)


@pytest.mark.parametrize("build", [pg.ODE, lambda equations: pg.PDE(GRID, equations)])
def test_the_state_of_a_result_is_matched_by_name(build, tmp_path):
    def start_of(equations):
        model = build(equations)
        state = pg.evolve(model, read_start(str(path), model), duration=0.01).states[0]
        return state.reshape(2, -1).mean(axis=1)

    saved = pg.find_saddle(build({"v": "1 - v", "u": "2 - u"}), {"u": 0.5, "v": 0.5}, index=0)
    pg.save(saved, path := tmp_path / "f.nc")
    assert start_of({"u": "-u", "v": "-v"}) == pytest.approx([2, 1])
    assert start_of({"a": "-a", "b": "-b"}) == pytest.approx([1, 2])
    with pytest.raises(pg.InputError, match="nothing for w"):
        start_of({"u": "-u", "w": "-w"})

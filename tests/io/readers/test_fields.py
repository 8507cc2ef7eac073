import ast
import itertools
import re
import shlex
import sys

import h5py
import numpy as np
import pytest
import scipy.io
import xarray as xr

import phasegad as pg
from phasegad.cli.options import StudyOptions, read_start

GRID = pg.Grid(12, 8, length=(2, 1))


def field(x, y):
    return np.cos(np.pi * x + 0.3) + 0.5 * np.sin(2 * np.pi * y)[:, None]


EXPECTED = field(np.arange(12) / 6, np.arange(8) / 8)
CLEAN = "\n".join(",".join(map(repr, row)) for row in EXPECTED.tolist()) + "\n"
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


def table_from(text, tmp_path, grid=GRID, encoding="utf-8"):
    (tmp_path / "t.csv").write_bytes(text.encode(encoding))
    return pg.read_field(tmp_path / "t.csv", grid)


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        CLEAN.replace("\n", "\r\n\r\n"),
        CLEAN.replace(",", "  "),
        CLEAN.replace(",", "\t").replace(".", ","),
        CLEAN.replace(",", " ").replace(".", ","),
        "Début, run 7\n;;\n" + CLEAN.replace(",", ";").replace(".", ",").replace("\n", ";\n"),
        "# 12 8\n" + CLEAN.replace(",", ", "),
        ",".join(map(str, range(12))) + "\n" + CLEAN,
    ],
    ids=range(8),
)
def test_a_table_reads_the_same_however_it_was_saved(text, encoding, tmp_path):
    assert np.array_equal(table_from(text, tmp_path, encoding=encoding), EXPECTED)


def test_a_table_with_a_row_for_each_point(tmp_path):
    points = itertools.product(range(12), range(8))
    rows = [f"{EXPECTED[j, i]},{j / 8},{i / 6}" for i, j in points]
    assert table_from("\n".join(["Phi,Y,X", *rows]), tmp_path) == pytest.approx(EXPECTED)


@pytest.mark.parametrize(
    ("text", "grid", "cause"),
    [
        ("0,5\n0,7\n1,2\n0,1", pg.Grid(4), "decimal comma, or two"),
        ("oops" + CLEAN, GRID, "line 1, column 1"),
        (CLEAN + "1.0,2.0\n", GRID, "line 9: 2 numbers"),
        (CLEAN.replace(",", ";").replace(".", ",", 1), GRID, "mixed"),
        ("#DIV/0!" + CLEAN[CLEAN.index(",") :], GRID, "line 1, column 1"),
        (CLEAN[CLEAN.index(",") :], GRID, "line 1, column 1"),
        ("x,phi\n0.0,\n0.25,\n0.5,\n0.75,", pg.Grid(4), "no column of values"),
        ("nothing here", GRID, "no row of numbers"),
        (CLEAN, pg.Grid(8, 12), "transpose"),
        (CLEAN, pg.Grid(8), "1 dimension"),
    ],
    ids=range(10),
)
def test_an_unclear_table_is_refused(text, grid, cause, tmp_path):
    with pytest.raises(pg.InputError, match=cause):
        table_from(text, tmp_path, grid)


@pytest.mark.parametrize("suffix", [".npy", ".npz", ".mat", ".txt", ".nc"])
@pytest.mark.parametrize(
    ("nx", "ny", "endpoint"), [(12, 8, False), (30, 9, False), (13, 9, True), (12, 8, True)]
)
def test_other_resolutions_and_repeated_end_points(suffix, nx, ny, endpoint, tmp_path):
    x, y = np.linspace(0, 2, nx, endpoint=endpoint), np.linspace(0, 1, ny, endpoint=endpoint)
    values, path = field(x, y), tmp_path / f"f{suffix}"
    {
        ".npy": lambda: np.save(path, values),
        ".npz": lambda: np.savez(path, u=values, x=x),
        ".mat": lambda: scipy.io.savemat(path, {"u": values, "x": x, "dt": 0.1}),
        ".txt": lambda: np.savetxt(path, values),
        ".nc": lambda: xr.DataArray(values, {"y": y, "x": x}, name="u").T.to_netcdf(path),
    }[suffix]()
    assert pg.read_field(path, GRID) == pytest.approx(EXPECTED, abs=1e-12)


def test_netcdf_coordinates_may_be_reversed_and_offset(tmp_path):
    x, y = (np.arange(20) + 0.5) / 10 - 1, np.arange(10)[::-1] / 10
    data = xr.DataArray(field(x, y)[None], {"time": [3.0], "Y": y, "X": x}, name="c")
    data.to_netcdf(tmp_path / "f.nc")
    assert pg.read_field(tmp_path / "f.nc", GRID) == pytest.approx(EXPECTED, abs=1e-12)


def test_unclear_or_unsafe_array_files_are_refused(tmp_path):
    np.save(tmp_path / "object.npy", np.array([{}], dtype=object))
    np.savez(tmp_path / "two.npz", a=EXPECTED, b=-EXPECTED)
    xr.DataArray(EXPECTED, name="u").to_netcdf(tmp_path / "unnamed.nc")
    xr.DataArray(EXPECTED, dims=("y", "x")).to_netcdf(
        cut := tmp_path / "cut.nc", format="NETCDF3_CLASSIC"
    )
    cut.write_bytes(cut.read_bytes()[:500])
    causes = {
        "object.npy": "objects",
        "two.npz": "several",
        "unnamed.nc": "dim_0",
        "cut.nc": "truncated",
    }
    for name, cause in causes.items():
        with pytest.raises(pg.InputError, match=cause):
            pg.read_field(tmp_path / name, GRID)
    assert np.array_equal(pg.read_field(tmp_path / "two.npz", GRID, "b"), -EXPECTED)


def test_tables_and_arrays_that_carry_their_coordinates(tmp_path):
    x, y = np.arange(12) / 6 - 1, np.arange(8) / 8 - 0.5
    values, points = field(x, y), list(itertools.product(range(12), range(8)))
    labelled = [f"{y[j]}," + ",".join(map(str, values[j])) for j in range(8)]
    for lines in (
        [
            ",y (m),x (m),mu,phi",
            *(f"{i + 12 * j},{y[j]},{x[i]},0,{values[j, i]}" for i, j in points),
        ],
        ["," + ",".join(map(str, x)), *labelled],
        ["12," + ",".join(map(str, x)), *labelled],
    ):
        assert table_from("\n".join(lines), tmp_path) == pytest.approx(EXPECTED)
    with pytest.raises(pg.InputError, match="Name its columns"):
        table_from("\n".join(f"{x[i]},{y[j]},0.5,{values[j, i]}" for i, j in points), tmp_path)
    columns, rows = np.meshgrid(x, y, indexing="ij")
    for arrays in ({"x": x, "y": y, "u": values}, {"X": columns, "Y": rows, "u": values.T}):
        scipy.io.savemat(tmp_path / "f.mat", arrays)
        assert pg.read_field(tmp_path / "f.mat", GRID) == pytest.approx(EXPECTED)


# On a square, only the file can tell x from y.
SQUARE = pg.Grid(8, 8, length=(2, 1))
X, Y = np.arange(8) / 4, np.arange(8) / 8
PHI = field(X, Y)
SERIES = np.array([0.1 * PHI, 0.5 * PHI, PHI])


def points(header, row):
    """A table with a `row` like "{x},{y},{phi}" for each point."""
    lines = [
        row.format(x=X[i], y=Y[j], phi=PHI[j, i], half=PHI[j, i] / 2, n=8 * j + i)
        for j, i in np.ndindex(8, 8)
    ]
    return "\n".join([header, *lines]) + "\n"


def matrix(rows, delimiter=","):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


def pivot(corner, top, left, values):
    return matrix([[corner, *top], *([a, *row] for a, row in zip(left, values, strict=True))])


def assert_reads(path, variable=None, expected=PHI):
    """In Python and as a start."""
    assert pg.read_field(path, SQUARE, variable) == pytest.approx(expected, abs=1e-9)
    start = f"{path}:{variable}" if variable else str(path)
    assert read_start(start, pg.AllenCahn(SQUARE)) == pytest.approx(expected, abs=1e-9)


def assert_asks(path, cause, expected=PHI):
    """The first answer that the question offers must work as it is printed."""
    with pytest.raises(pg.InputError, match=cause) as caught:
        pg.read_field(path, SQUARE)
    offer = re.search(
        r"(?:as in|write) ('.*?'|\S+) \(in Python, variable=('.*?')\)", str(caught.value)
    )
    variable = ast.literal_eval(offer[2])
    assert shlex.split(offer[1]) == [f"{path}:{variable}"]
    assert_reads(path, variable, expected)


TABLES = {
    "paraview": points('"phi","mu","Points:0","Points:1","Points:2"', "{phi},{half},{x},{y},0"),
    "error column": points("x,y,phi,phi error", "{x},{y},{phi},{half}"),
    "commas over spaces": points("# y, x, phi", "{y} {x} {phi}"),
    "spaces over commas": points("# columns: y x phi", "{y},{x},{phi}"),
    "units": points("# y (m) x (m) phi (1)", "{y} {x} {phi}"),
    "units row": points("y,x,phi\nm,m,1", "{y},{x},{phi}"),
    "remark below header": points("Y [m];X [m];u\n# run 7", "{y};{x};{phi}"),
    "text column": points("x,y,u,note", "{x},{y},{phi},ok"),
    "empty text column": points("x,y,phi,note", "{x},{y},{phi},"),
    "long names": points("y-coordinate,x-coordinate,T", "{y},{x},{phi}"),
    "no names": points("A nice field", "{x} {y} {phi}"),
    "pivot": pivot("y", X, Y, PHI),
    "pivot by x": pivot("x", Y, X, PHI.T),
    "pivot by both": pivot("x\\y", Y, X, PHI.T),
    "flat": points("phi", "{phi}"),
}


@pytest.mark.parametrize("kind", TABLES)
def test_a_table_is_read_as_it_states(kind, tmp_path):
    (tmp_path / "t.csv").write_text(TABLES[kind])
    assert_reads(tmp_path / "t.csv")


QUESTIONS = {
    "times": points("% x,y,u (1) @ t=0,u (1) @ t=10", "{x},{y},{phi},{half}"),
    "colons": points("x,y,a.csv:1,a.csv:2", "{x},{y},{phi},{half}"),
    "brackets": points("x,y,phi [1],phi [2]", "{x},{y},{phi},{half}"),
    "same name": points("x,y,phi,phi", "{x},{y},{phi},{half}"),
    "time column": points("t,x,y,u", "0,{x},{y},{half}") + points("", "1,{x},{y},{phi}"),
    "z as value": points("x,y,z", "{x},{y},{phi}"),
    "blocks": "\n".join(map(matrix, SERIES)),
    "stack": matrix(np.outer([0.5, 0.1, 0.3, 0.2, 1], PHI)),
    "corner": pivot("x/y", Y, X, PHI.T),
}


@pytest.mark.parametrize("kind", QUESTIONS)
def test_a_question_about_a_table_offers_an_answer_that_works(kind, tmp_path):
    (tmp_path / "my run.csv").write_text(QUESTIONS[kind])
    assert_asks(tmp_path / "my run.csv", "several|no column of values|corner")


FINER = field(np.arange(16) / 8, np.arange(16) / 16)
REFUSALS = {
    "empty last column": (matrix([*row[:-1], ""] for row in PHI), "empty row or column"),
    "empty first column": (matrix(["", *row[1:]] for row in PHI), "empty row or column"),
    "empty labelled column": (pivot("y", [*X[:-1], ""], Y, [[*r[:-1], ""] for r in PHI]), "empty"),
    "lost cell": (points("x y phi mu", "{x} {y} {phi} 7").replace(" 7", "", 1), "line 2: column 4"),
    "empty row": (matrix([*PHI[:3], [""] * 8, *PHI[4:]]), "empty row or column"),
    "empty field": (points("x,y,phi,mu", "{x},{y},,{half}"), "line 2, column 3"),
    "coordinates last": (points("", "{phi},{half},{x},{y},0"), "list points"),
    "numbered": (points(",0,1,2,3", "{n},{phi},{half},{x},{y}"), "list points"),
    "unclear header": (points("# first y, then x, at last phi!?, ok", "{y} {x} {phi}"), "heading"),
    "counters": (points("row,col,value", "{y},{x},{phi}"), "which column"),
    "missing point": (points("x,y,phi", "{x},{y},{phi}").rsplit("\n", 2)[0], "each point"),
    "finer stack": (matrix(np.outer(np.cos(np.arange(50)), FINER)), "flattened"),
    "scattered": (matrix(np.random.default_rng(0).random((99, 4))), "list points"),
    "flat": (matrix(PHI.reshape(-1, 1)[1:]), "exactly 64"),
}


@pytest.mark.parametrize("kind", REFUSALS)
def test_what_is_no_matrix_of_one_field_is_not_resampled(kind, tmp_path):
    text, cause = REFUSALS[kind]
    with pytest.raises(pg.InputError, match=cause):
        table_from(text, tmp_path, SQUARE)


def save_hdf5(path, arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)


def save_matlab_73(path, arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            file[name] = np.atleast_2d(array).T
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
        file["title"] = np.full((64, 1), ord("a"), dtype=np.uint16)
        file["title"].attrs["MATLAB_class"] = np.bytes_("char")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


WRITERS = {
    "f.npz": lambda path, arrays: np.savez(path, **arrays),
    "f.h5": save_hdf5,
    "v5.mat": scipy.io.savemat,
    "v73.mat": save_matlab_73,
}
NDGRID = dict(zip("XY", np.meshgrid(X, Y, indexing="ij"), strict=True))
MESHGRID = dict(zip(("xx", "yy"), np.meshgrid(X, Y), strict=True))
ARRAYS = {
    "bare": ({"u": PHI}, None),
    "ndgrid": ({"x": X, "y": Y, "phi": PHI.T} | NDGRID, None),
    "meshgrid": ({"u": PHI} | MESHGRID, None),
    "lengths": ({"x": np.arange(12) / 6, "y": Y, "u": EXPECTED.T}, None),
    "flat": ({"u": PHI.ravel()}, None),
    "points": ({"x": NDGRID["X"].ravel(), "y": NDGRID["Y"].ravel(), "u": PHI.T.ravel()}, None),
    "time first": ({"u": SERIES, "t": np.arange(3)}, "u[-1]"),
    "time last": ({"u": SERIES.T} | NDGRID, "u[2]"),
    "finer times": ({"u": np.array([0 * FINER, FINER])}, "[1]"),
    "stated": ({"u": SERIES.T}, "u[x, y, -1]"),
}


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("kind", ARRAYS)
def test_arrays_are_read_as_their_file_states(kind, name, tmp_path):
    arrays, variable = ARRAYS[kind]
    WRITERS[name](tmp_path / name, arrays)
    assert_reads(tmp_path / name, variable)


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize(
    "arrays",
    [
        {"states": np.outer(np.arange(1, 7) / 6, PHI)[..., None]},
        {"u": SERIES},
        {"a": PHI, "b": SERIES},
        {"u": PHI.T, "x": X[:, None], "y": Y[None]},
    ],
    ids=["stack", "times", "ranks", "sparse ndgrid"],
)
def test_a_question_about_arrays_offers_an_answer_that_works(arrays, name, tmp_path):
    WRITERS[name](tmp_path / name, arrays)
    assert_asks(tmp_path / name, "several fields|indexed")


@pytest.mark.parametrize(
    ("variable", "cause"),
    [
        ("u[3]", "0 to 2"),
        ("u[0,x]", "3 entries"),
        ("u[0,x,x]", "dimensions"),
        ("u[0:2]", "An index looks like"),
        ("cube[-1]", "along which axis"),
        ("one[-1]", "leave out the index"),
        (3, "must be text"),
    ],
)
def test_a_bad_index_is_explained(variable, cause, tmp_path):
    np.savez(tmp_path / "f.npz", u=SERIES, cube=np.ones((8, 8, 8)), one=PHI)
    with pytest.raises(pg.InputError, match=cause):
        pg.read_field(tmp_path / "f.npz", SQUARE, variable)


def test_one_time_of_a_netcdf_file(tmp_path):
    data = xr.DataArray(SERIES, {"time": [0, 1, 2], "y": Y, "x": X}, name="phi")
    data.transpose("x", "time", "y").to_netcdf(tmp_path / "run.nc")
    assert_asks(tmp_path / "run.nc", "time: 3")
    assert_reads(tmp_path / "run.nc", "phi[1]", SERIES[1])
    assert_reads((tmp_path / "run.nc").rename(tmp_path / "run.h5"), "phi[-1]")  # by its scales


def test_groups_and_structs(tmp_path):
    x = X - 1
    save_hdf5(tmp_path / "f.h5", {"x": x, "y": Y, "a/phi": field(x, Y), "b/phi": PHI, "b/x": X})
    assert_asks(tmp_path / "f.h5", "'a/phi', 'b/phi'")
    assert_reads(tmp_path / "f.h5", "/b/phi")
    scipy.io.savemat(tmp_path / "f.mat", {"run": {"u": PHI.T, "name": "a"} | NDGRID})
    assert_reads(tmp_path / "f.mat")


def test_hdf5_data_in_other_files_are_not_read(tmp_path):
    save_hdf5(tmp_path / "other.h5", {"phi": PHI})
    PHI.tofile(tmp_path / "raw")
    with h5py.File(tmp_path / "f.h5", "w") as file:
        file["phi"] = h5py.ExternalLink(tmp_path / "other.h5", "phi")
        file.create_dataset("raw", (8, 8), float, external=[(tmp_path / "raw", 0, PHI.nbytes)])
    with pytest.raises(pg.InputError, match="phi is a link"):
        pg.read_field(tmp_path / "f.h5", SQUARE)
    with pytest.raises(pg.InputError, match="raw is stored in other files"):
        pg.read_field(tmp_path / "f.h5", SQUARE, "raw")


def save_vtk(path, on_cells):
    """By hand, so that the order of the values is the format's and not the library's."""
    x, y = X + 0.25 + on_cells / 8, Y - 0.5 + on_cells / 16
    values, last = " ".join(map(str, field(x, y).ravel())), 7 + on_cells
    if path.suffix == ".vti":
        tag, extent = "CellData" if on_cells else "PointData", f"0 {last} 0 {last} 0 0"
        path.write_text(
            f'<VTKFile type="ImageData"><ImageData WholeExtent="{extent}" Origin="0.25 -0.5 0" '
            f'Spacing="0.25 0.125 1"><Piece Extent="{extent}"><{tag}><DataArray type="Float64" '
            f'Name="u" format="ascii">{values}</DataArray></{tag}></Piece></ImageData></VTKFile>'
        )
    else:
        path.write_text(
            "# vtk DataFile Version 3.0\nrun\nASCII\nDATASET STRUCTURED_POINTS\n"
            f"DIMENSIONS {last + 1} {last + 1} 1\nORIGIN 0.25 -0.5 0\nSPACING 0.25 0.125 1\n"
            f"{'CELL' if on_cells else 'POINT'}_DATA 64\n"
            f"SCALARS mu double\nLOOKUP_TABLE default\n{'0 ' * 64}\n"
            f"SCALARS phi double\nLOOKUP_TABLE default\n{values}\n"
        )


@pytest.mark.parametrize("name", ["f.vti", "f.vtk"])
@pytest.mark.parametrize("on_cells", [False, True])
def test_vtk_image_data(name, on_cells, tmp_path, capfd):
    save_vtk(path := tmp_path / name, on_cells)
    assert_reads(path)
    capfd.readouterr()
    path.write_text(path.read_text()[:-200])
    with pytest.raises(pg.InputError, match="truncated"):
        pg.read_field(path, SQUARE)
    assert capfd.readouterr() == ("", "")


def test_vtk_is_an_extra(tmp_path, monkeypatch):
    save_vtk(tmp_path / "f.vti", on_cells=False)
    monkeypatch.setitem(sys.modules, "vtkmodules.util.numpy_support", None)
    with pytest.raises(pg.InputError, match=r"phasegad\[vtk\]"):
        pg.read_field(tmp_path / "f.vti", SQUARE)


@pytest.mark.parametrize("name", WRITERS)
def test_a_truncated_file_of_arrays(name, tmp_path):
    WRITERS[name](path := tmp_path / name, {"u": PHI})
    path.write_bytes(path.read_bytes()[:-300])
    with pytest.raises(pg.InputError, match="truncated"):
        pg.read_field(path, SQUARE)


def test_a_command_says_what_it_read_and_the_library_does_not(tmp_path, capsys):
    np.savez(path := tmp_path / "f.npz", u=SERIES)
    (tmp_path / "s.toml").write_text('grid.n = 16\nsearch.start = "f.npz:u[-1]"')
    pg.read_study(tmp_path / "s.toml")
    assert capsys.readouterr() == ("", "")
    StudyOptions(study=tmp_path / "s.toml").read()
    assert capsys.readouterr() == (
        "",
        f"Read {path}: u[-1], shape (8, 8), axes [y, x] by convention, "
        "resampled from (8, 8) to (16, 16).\n",
    )


def test_an_output_may_not_replace_a_start_whose_variable_has_a_colon(tmp_path):
    (path := tmp_path / "f.h5").touch()
    with pytest.raises(pg.InputError, match="overwrite an input"):
        StudyOptions(start=[f"{path}:u[:,:,0]"]).check_output(path)

import itertools
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import xarray as xr

import phasegad as pg
from tests.helpers import sheared

STUDIES = Path(__file__).parents[2] / "data" / "studies"
STUDY = (STUDIES / "nucleus.toml").read_text()
GRID = pg.Grid(12, 8, length=(2, 1))


def field(x, y):
    return np.cos(np.pi * x + 0.3) + 0.5 * np.sin(2 * np.pi * y)[:, None]


EXPECTED = field(np.arange(12) / 6, np.arange(8) / 8)
CLEAN = "\n".join(",".join(map(repr, row)) for row in EXPECTED.tolist()) + "\n"
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


def table_from(text, tmp_path, grid=GRID, encoding="utf-8"):
    (tmp_path / "t.csv").write_bytes(text.encode(encoding))
    return pg.read_field(tmp_path / "t.csv", grid)


def study_from(text, tmp_path, encoding="utf-8", **overrides):
    (tmp_path / "s.toml").write_bytes(text.encode(encoding))
    return pg.read_study(tmp_path / "s.toml", **overrides)


@pytest.mark.parametrize("path", sorted(STUDIES.glob("*.toml")), ids=lambda path: path.stem)
def test_the_example_studies_converge(path):
    study = pg.read_study(path)
    assert pg.find_saddle(study.model, study.start, **study.options).converged


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("change", [str, str.upper, lambda text: text.replace("\n", "\r\n\r\n")])
def test_a_study_reads_the_same_however_it_was_saved(encoding, change, tmp_path):
    clean, study = (
        study_from(STUDY, tmp_path),
        study_from(change("# café\n" + STUDY), tmp_path, encoding),
    )
    phi = clean.model.decode(clean.model.begin(clean.start)[1])
    assert np.array_equal(study.model.drift(phi), clean.model.drift(phi))
    assert np.array_equal(study.model.begin(study.start)[1], clean.model.begin(clean.start)[1])
    assert study.options == {"index": 1}


def test_overrides_win(tmp_path):
    study = study_from(STUDY, tmp_path, gamma=0.02, h=0.1, n=32, start="minus", index=2)
    assert dict(study.model.parameters) == {"kappa": 0.004, "gamma": 0.02, "h": 0.1}
    assert (study.model.grid.n, study.start, study.options) == ((32, 32), "minus", {"index": 2})


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("kappa", "kapa", "Did you mean 'kappa'"),
        ("[grid]", "[gird]", "Did you mean 'grid'"),
        ("index = 1", "gamma = 1", r"belongs in \[model\]"),
        ("gamma = 0.01", "gamma = 0.01\nGamma = 0.02", "twice"),
        ("gamma = 0.01", "mean = 0.5", "no parameter of allen-cahn"),
        ("0.004", "0,004", "line 5.*decimals with a point"),
        ("0.004", '"0.004"', "model.kappa must be a number"),
        ("0.004", "nan", "finite"),
        ("0.004", "true", "must be a number"),
        ("[96, 96]", "[96; 96]", "commas"),
        ("[model]", "My study\n[model]", "title"),
        ('"droplet"', "“droplet”", "straight quotes"),
        ("h = 0.15", "h = 0.15, g = 1", "'g' is in neither"),
        ('"sin(2*pi*y)"', '"y"', "not periodic"),
        ("index = 1", "index = 1.5", "whole number"),
        (STUDY, "", "empty"),
    ],
    ids=lambda each: each[:16],
)
def test_mistakes_in_a_study_are_explained(old, new, cause, tmp_path):
    with pytest.raises(pg.InputError, match=cause):
        study_from(STUDY.replace(old, new), tmp_path)


def test_a_start_file_is_found_beside_its_study(tmp_path):
    np.save(tmp_path / "start.npy", EXPECTED)
    study = study_from('[grid]\nn = [12, 8]\n[search]\nstart = "start.npy"', tmp_path)
    assert np.array_equal(study.start, EXPECTED)


def test_a_result_is_a_study(tmp_path):
    pg.save(pg.find_saddle(sheared(0.02, flow="cellular"), "cross", 2), tmp_path / "a.nc")
    study = pg.read_study(tmp_path / "a.nc", n=48)
    assert (study.model.flow, study.model.gamma, study.model.grid.n) == ("cellular", 0.02, (48, 48))
    saddle = pg.find_saddle(study.model, study.start, **study.options)
    assert saddle.energy == pytest.approx(0.2033834799, abs=1e-9)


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


def test_results_that_xarray_has_transposed_or_cut_down(tmp_path):
    sweep = pg.sweep(model := sheared(), "gamma", [0.01, 0.035], "stripe-x")
    data, path = sweep.to_dataset(), tmp_path / "edited.nc"
    data.transpose().to_netcdf(path)
    assert np.array_equal(pg.load(path)[1].state, sweep[1].state)
    data.isel(gamma=1).to_netcdf(path)
    assert pg.read_study(path).model.gamma == 0.035 and pg.plot(data.isel(gamma=1)).axes
    data.isel(gamma=1)[["phi"]].transpose().to_netcdf(path)
    assert pg.read_study(start=str(path), n=32).start == pytest.approx(sweep[1].state)
    assert pg.find_saddle(model, data.phi[1].T).energy == pytest.approx(sweep[1].energy)


def test_a_parameter_may_share_its_name_with_an_option(tmp_path):
    text = '[model]\npotential = "phi^4/4 - tau*phi^2"\nparameters = { tau = 1 }'
    study = study_from(text, tmp_path, tau=0.5, parameters={"tau": 2})
    assert (study.model.tau, study.options) == (2, {"tau": 0.5})

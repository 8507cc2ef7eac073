"""Files of several fields, of a field with its own name, of a channel, and of an ODE."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.polynomial.legendre import Legendre

import phasegad as pg
from phasegad.io.results.summary import summarise

SAMPLES = Path(__file__).parents[1] / "format2"
# In each, the state that vanishes is a saddle, and its leading eigenvalue is `a`.
PARAMETERS = {"a": 0.5}
PAIR = {"u": "lap(u) + a*u - u^3", "v": "lap(v) + u - v + 2"}
CHANNEL = pg.Grid(8, 9, length=(1, 2), walls="y")


def pair():
    return pg.PDE(pg.Grid(8, 6), PAIR, parameters=PARAMETERS), {"u": "0.1", "v": "1.9"}


def channel():
    equations = {"c": "lap(c) + a*c - c^3"}
    return pg.PDE(CHANNEL, equations, parameters=PARAMETERS, flow="couette", gamma=0.1), "0.1"


def ode():
    return pg.ODE({"p": "a*p - p^3", "q": "2 - q"}, parameters=PARAMETERS), [0.1, 1.9]


def lobatto_points(n):
    inner = Legendre.basis(n - 1).deriv().roots().real
    return (np.concatenate([[-1], inner, [1]]) + 1) / 2


@pytest.fixture(scope="module")
def swept():
    model, start = pair()
    return pg.sweep(model, "a", [0.4, 0.5], pg.find_saddle(model, start)).to_dataset()


@pytest.mark.slow
@pytest.mark.parametrize("make", [pair, channel, ode])
def test_every_kind_of_result_comes_back(make, tmp_path):
    model, start = make()
    saddle = pg.find_saddle(model, start)
    landscape = pg.explore_landscape(model, saddle)
    results = [
        saddle,
        landscape,
        pg.sweep(model, "a", [0.4, 0.5], saddle),
        pg.follow_branch(saddle, "a", 0.6),
        pg.minimum_action_path(model, landscape[-1], saddle, images=16),
    ]
    for result in results:
        pg.save(result, path := tmp_path / "result.nc")
        xr.testing.assert_equal(xr.load_dataset(path), result.to_dataset())
        xr.testing.assert_identical(pg.load(path).to_dataset(), result.to_dataset())
        assert summarise(path)["model"]["equations"] == model.describe()["equations"]


@pytest.mark.parametrize("make", [pair, channel, ode])
def test_a_checkpoint_resumes(make, tmp_path):
    (model, start), path = make(), tmp_path / "run.nc"
    saddle = pg.find_saddle(model, start)

    def interrupt(report):
        if report.done >= 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        pg.follow_branch(saddle, "a", 0.9, checkpoint=pg.Checkpoint(path), progress=interrupt)
    assert not pg.load(path).complete
    branch = pg.follow_branch(saddle, "a", 0.9, checkpoint=pg.Checkpoint(path, resume=True))
    assert branch.complete and pg.load(path)[-1].eigenvalues[0] == pytest.approx(0.9)
    for resume in (False, True):
        sweep = pg.sweep(model, "a", [0.4, 0.5], saddle, checkpoint=pg.Checkpoint(path, resume))
        assert sweep[1].state == pytest.approx(saddle.state, abs=1e-8)


def test_each_field_has_its_variable(swept):
    assert "state" not in swept and swept.u.dims == swept.v.dims == ("a", "y", "x")
    assert swept.direction.dims == ("a", "field", "y", "x")
    assert np.allclose(swept.u, 0) and np.allclose(swept.v, 2)


@pytest.mark.parametrize(
    "edit",
    [
        lambda data: data.transpose("x", "field", ...),
        lambda data: data.assign(v=data.v.transpose()),
        lambda data: data.sel(field=["v", "u"]),
        lambda data: data.where(data.a > 0.45),
        lambda data: xr.concat([data.isel(a=[0]), data.isel(a=[1])], "a", data_vars="all"),
    ],
)
def test_edits_keep_the_fields_in_order(swept, edit, tmp_path):
    edit(swept).to_netcdf(tmp_path / "edited.nc")
    last = pg.load(tmp_path / "edited.nc")[-1]
    assert np.allclose(last.state[1], 2) and np.array_equal(last.direction, swept.direction[-1])


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda data: data.drop_vars("v"), "field v is gone"),
        (lambda data: data.sel(field="u"), "no longer lists u, v"),
        (lambda data: data.assign(u=data.v), "not steady.*FILE:u"),
    ],
)
def test_edits_that_lose_a_field_are_named(swept, edit, message, tmp_path):
    edit(swept).to_netcdf(tmp_path / "edited.nc")
    with pytest.raises(pg.InputError, match=message):
        pg.load(tmp_path / "edited.nc")


def test_fields_of_python_code_load_as_arrays(swept, tmp_path):
    model = swept.attrs["model"].replace('"pde"', '"python:Own"')
    swept.assign_attrs(model=model).to_netcdf(tmp_path / "own.nc")
    xr.testing.assert_equal(pg.load(tmp_path / "own.nc").to_dataset(), swept)


@pytest.mark.parametrize("name", ["two_fields", "channel", "ode_formulas"])
def test_samples_open_and_compute(name):
    saddle = pg.load(SAMPLES / f"{name}.nc")
    assert pg.find_saddle(saddle.system, saddle).eigenvalues[0] == pytest.approx(0.5)


def test_a_channel_has_its_true_coordinates():
    assert np.allclose(xr.load_dataset(SAMPLES / "channel.nc").y, 2 * lobatto_points(9))


@pytest.mark.parametrize(
    ("places", "coordinates"),
    [
        (lobatto_points(6), lambda y: y),
        (lobatto_points(9), None),
        (np.linspace(0, 1, 12), None),
        (np.linspace(0, 1, 10), lambda y: y),
        (np.linspace(1, 0, 10), lambda y: y - 1),
        (np.linspace(0, 1, 11) ** 1.5, lambda y: 3 * y),
        ((np.arange(12) + 0.5) / 12, lambda y: y),
        ((np.arange(12) + 0.5) / 12, lambda y: y - 1),
        ((np.arange(12) + 0.5) / 12, lambda y: 5 * y),
    ],
)
def test_a_field_between_walls_is_interpolated(places, coordinates, tmp_path):
    def cubic(places):  # with equal ends, of which neither may be dropped
        return np.outer(places * (1 - places) * (2 + places), np.cos(2 * np.pi * np.arange(8) / 8))

    given = {"y": coordinates(2 * places)} if coordinates else {}
    xr.Dataset({"c": (("y", "x"), cubic(places))}, given).to_netcdf(tmp_path / "field.nc")
    assert np.allclose(pg.read_field(tmp_path / "field.nc", CHANNEL), cubic(lobatto_points(9)))


def test_a_trajectory_and_a_flow_of_arrays_come_back(tmp_path):
    flow = [np.ones((6, 8)), "0"]
    model = pg.PDE(pg.Grid(8, 6), PAIR, parameters=PARAMETERS, flow=flow, gamma=0.1)
    saddle = pg.run_gad(model, pair()[1], record=5)
    for result in (saddle, saddle.trajectory):
        pg.save(result, path := tmp_path / "result.nc")
        xr.testing.assert_identical(pg.load(path).to_dataset(), result.to_dataset())


def test_a_field_cannot_take_the_name_of_another_variable():
    with pytest.raises(pg.InputError, match="'step'"):
        pg.find_saddle(pg.PDE(pg.Grid(8), {"step": "lap(step) + step"}), "0.1").to_dataset()

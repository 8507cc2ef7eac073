"""A user's names beside those of the file layout: each works, or is refused before the run."""

from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr

import phasegad as pg
from phasegad.io.results.summary import summarise

SAMPLES = Path(__file__).parents[1] / "format2"


def shifted(name):
    """The saddle is at (the parameter `name` + b, 0)."""
    return pg.ODE(lambda u, **p: [u[0] - p[name] - p["b"], -u[1]], parameters={name: 1, "b": 0})


def positions(result):
    return [each.state[0] for each in result]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["x", "z", "field", "time", "phase", "barrier", "edge_width"])
def test_a_sweep_over_such_a_parameter_saves_resumes_and_loads(name, tmp_path):
    path = tmp_path / "a.nc"
    for resume in (False, True):
        pg.sweep(shifted(name), name, [1, 3, 2], [0, 0], checkpoint=pg.Checkpoint(path, resume))
    assert positions(pg.load(path)) == pytest.approx([1, 3, 2])
    assert list(xr.load_dataset(path)[name]) == [1, 3, 2]
    assert [point[name] for point in summarise(path)["points"]] == [1, 3, 2]
    pg.save(pg.sweep(shifted(name), [name, "b"], [[3, 1], [0, 1]], [0, 0]), path)
    assert positions(pg.load(path)) == pytest.approx([3, 4, 1, 2])


@pytest.mark.parametrize("name", ["time", "phase"])
def test_a_sweep_keeps_the_dimension_that_it_had_in_earlier_releases(name):
    assert name in pg.sweep(shifted(name), name, [1, 2], [0, 0]).to_dataset().dims


@pytest.mark.slow
def test_every_name_in_a_file_of_a_series_is_refused_or_works_as_a_parameter(tmp_path):
    names = set()
    for sample in ("grid_sweep", "orbit_branch", "curve", "landscape", "evolved", "array_flow"):
        with netCDF4.Dataset(SAMPLES / f"{sample}.nc") as file:
            names |= {*file.variables, *file.dimensions}
    for name in names - {"b"}:
        path = tmp_path / f"{name}.nc"
        try:
            pg.sweep(shifted(name), name, [2], [0, 0], checkpoint=pg.Checkpoint(path))
        except pg.InputError as error:
            assert f"{name!r} has the name of a variable" in str(error) and not path.exists()
        else:
            assert positions(pg.load(path)) == pytest.approx([2]), name


@pytest.mark.parametrize("name", ["start", "point_kind", "energy", "x"])
def test_a_fixed_parameter_keeps_its_value(name, tmp_path):
    system, path = shifted(name), tmp_path / "a.nc"
    sweep = pg.sweep(system, "b", [0, 1], starts=[[0, 0], [1, 1]])
    for result in (sweep, pg.follow_branch(sweep[0], "b", 0.1, max_points=3)):
        pg.save(result, path)
        assert pg.load(path)[-1].system.parameters[name] == 1


def test_a_parameter_named_index_is_not_hidden_by_the_saddles(tmp_path):
    pg.save(pg.sweep(shifted("index"), "index", [5], [0, 0]), tmp_path / "a.nc")
    [point] = summarise(tmp_path / "a.nc")["points"]
    assert (point["parameter index"], point["index"]) == (5, 1)


def test_a_field_may_be_named_like_a_variable_of_a_rate(tmp_path):
    equations = {"rate": "lap(rate) + rate - rate^3", "v": "lap(v) - v"}
    model = pg.PDE(pg.Grid(8), equations)
    rate = pg.Rate(model, -3.0, 0.1, 0.0, True, "", {})
    pg.save(rate, tmp_path / "a.nc")
    assert pg.load(tmp_path / "a.nc").rate == pytest.approx(np.exp(-3))


@pytest.mark.parametrize("name", ["component_name", "field_characters", "reactive_state"])
def test_a_field_with_a_name_of_the_layout_is_refused(name):
    with pytest.raises(pg.InputError, match="has the name of a variable"):
        pg.PDE(pg.Grid(8), {name: f"lap({name})"})


def test_components_may_have_any_name(tmp_path):
    names = ["energy", "time", "field", "state"]
    system = pg.ODE({name: f"{name} - {i}" for i, name in enumerate(names)})
    pg.save(pg.find_saddle(system, [1, 1, 1, 1], index=4), tmp_path / "a.nc")
    assert pg.load(tmp_path / "a.nc").state == pytest.approx(range(4))

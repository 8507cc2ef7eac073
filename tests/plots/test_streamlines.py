"""Files hold the flow that a model with a viscosity induces, and figures draw it."""

from functools import cache

import numpy as np
import pytest
import xarray as xr
from matplotlib.collections import LineCollection

import phasegad as pg
from phasegad.plots.centring import centred
from phasegad.plots.fields import FLOW, side_by_side, states_of

pytestmark = pytest.mark.filterwarnings("ignore::phasegad.ResolutionWarning")
BLOB = "exp(2*cos(2*pi*(x - 0.1)) + cos(2*pi*(x + y)) - 3)"


def stirred(gamma=0.03):
    return pg.AllenCahn(pg.Grid(20, 16), 0.02, gamma=gamma, viscosity=0.5)


@cache
def sweep():
    return pg.sweep(stirred(), "viscosity", [0.5, 2], "stripe-x")


def streamlines(figure):
    found = [each for axes in figure.axes if axes.images for each in axes.collections]
    return [each for each in found if isinstance(each, LineCollection)]


def test_each_point_of_a_file_has_its_own_flow(tmp_path):
    for resume in (False, True):
        checkpoint = pg.Checkpoint(tmp_path / "a.nc", resume)
        pg.sweep(stirred(), "viscosity", [0.5, 2], "stripe-x", checkpoint=checkpoint)
    stored = xr.load_dataset(tmp_path / "a.nc")
    assert stored.induced_flow_x.dims == ("viscosity", "y", "x")
    for i, saddle in enumerate(pg.load(tmp_path / "a.nc")):
        flow = [stored.induced_flow_x[i], stored.induced_flow_y[i]]
        assert np.array(flow) == pytest.approx(saddle.system.induced_flow(saddle.state), abs=1e-14)


def test_several_fields_in_3d_have_one_flow_which_gives_way_to_their_names(tmp_path):
    name = "trajectory_induced_flow_z"
    energy = f"dot(grad(u), grad(u))/50 + u^4 + (u - {name})^2"
    equations = {"u": "-dE(u)", name: f"lap({name})"}
    model = pg.PDE(pg.Grid(8, 6, 5), equations, energy=energy, mean=0, viscosity=1)
    run = pg.evolve(model, {"u": BLOB, name: "cos(2*pi*z)"}, 0.01, samples=2)
    pg.save(run, tmp_path / "a.nc")
    stored = xr.load_dataset(tmp_path / "a.nc")[f"{name}_"]
    assert stored.dims == ("time", "z", "y", "x")
    assert stored.values[1] == pytest.approx(model.induced_flow(run.states[1])[2])
    assert len(streamlines(pg.plot(tmp_path / "a.nc"))) == 2


def test_the_lines_follow_the_flow():
    """With the stream function sin 2πx sin 2πy in its place, each line keeps to one level."""
    data = sweep()[0].to_dataset()
    x, y = 2 * np.pi * data.x, 2 * np.pi * data.y
    data["induced_flow_x"], data["induced_flow_y"] = np.cos(y) * np.sin(x), -np.sin(y) * np.cos(x)
    [lines] = streamlines(pg.plot(data))
    levels = np.prod(np.sin(2 * np.pi * np.array(lines.get_segments())), axis=-1)
    assert np.ptp(levels) > 1 and np.ptp(levels, axis=1).max() < 0.02


def test_a_flow_stays_with_its_state():
    model = pg.AllenCahn(pg.Grid(20, 16), viscosity=1)
    data = pg.evolve(model, BLOB, 0.01, samples=2).to_dataset().isel(time=0)
    data = data.rename({name: name.removeprefix("trajectory_") for name in data})
    moved = centred(states_of(data.rename(trajectory="phi")), data)
    assert not np.array_equal(moved, data.trajectory)
    assert moved[FLOW["y"]].values == pytest.approx(model.induced_flow(moved.values)[1], abs=1e-12)

    rows = [each.to_dataset() for each in sweep()]
    both = side_by_side([states_of(row) for row in rows])
    assert np.array_equal(both[1][FLOW["x"]], rows[1].induced_flow_x)


def test_a_fluid_at_rest_has_no_streamlines():
    assert len(streamlines(pg.plot(sweep()))) == 2
    assert not streamlines(pg.plot(pg.find_saddle(stirred(gamma=0), "cross", 2)))


def test_a_parameter_named_viscosity_induces_no_flow():
    model = pg.PDE(pg.Grid(4, 4), {"u": "viscosity*lap(u) - u"}, parameters={"viscosity": 1})
    assert not [name for name in pg.find_saddle(model, "0.1", 0).to_dataset() if "flow" in name]

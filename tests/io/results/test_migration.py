"""Files of formats 1 and 2 get their endings from their sentences, and their checkpoints resume."""

import shutil
from dataclasses import replace
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr

import phasegad as pg
from phasegad.io.results.edits import read_result
from phasegad.io.results.summary import summarise
from phasegad.io.results.unfinished import sparing_unfinished
from phasegad.results.ending import Ending
from phasegad.results.variables import variable_name

SAMPLES = Path(__file__).parents[1]
COARSE = (
    "The grid is too coarse to resolve this state: its highest Fourier modes still have 1.2e-03 "
    "of its amplitude. Try n = 32x32 or more."
)


def reworded(sample, folder, variables=(), **attributes):
    """A copy of a sample of format 2, with these attributes and last values of variables."""
    path = Path(shutil.copyfile(SAMPLES / "format2" / f"{sample}.nc", folder / "old.nc"))
    with netCDF4.Dataset(path, "a") as file:
        file.setncatts(attributes)
        for name, value in dict(variables).items():
            data = np.array(file[name][...], object if isinstance(value, str) else None)
            data.flat[-1] = value
            file[name][...] = data
    return path


def make_old(path):
    """Take from a file all that format 3 added."""
    data = xr.load_dataset(path)
    ours = [name for name in data.data_vars if name.rstrip("_") in ("ending", "warning")]
    data = data.drop_vars([name for name in ours if data[name].dtype.kind in "UO"])
    data.attrs = {k: v for k, v in data.attrs.items() if k != "ending"} | {"phasegad_format": 2}
    data.to_netcdf(path)


@pytest.mark.parametrize(
    "path", sorted(SAMPLES.glob("format*/*.nc")), ids=lambda path: f"{path.parent.name}-{path.stem}"
)
def test_every_sample_has_its_ending(path):
    summary = summarise(path)
    is_single = summary["kind"] in ("saddle", "orbit", "path", "rate")
    assert summary["ending"] == ("converged" if is_single else "complete")


@pytest.mark.parametrize(
    ("ending", "status"),
    [
        ("not-found", "No index-1 saddle found, nor any steady state: in 9 steps the search ran "
         "away to infinity. There may be no saddle; try another start."),
        ("not-found", "The point did not hold on the full grid."),
        ("wrong-index", "No index-1 saddle found: the search met a state of index 2 (eigenvalues "
         "1, 0.5). Try another start, or index 2."),
        ("uncertain-index", "No index-1 saddle could be confirmed: the search met a state of index "
         "0 (eigenvalue 1e-12), which may be one."),
        ("uncertain-index", "An orbit was found, but its exponents did not converge: no index is "
         "known."),
        ("inaccurate", "A state of index 1 (eigenvalue 1) was found, but rounding holds its "
         "residual at 1.0e-13, above the tolerance 1e-15. Give a larger tolerance."),
        ("step-limit", "The residual is still 1.0e-02 after 5 steps."),
        ("blew-up", "The drift became NaN, infinite or discontinuous at step 3."),
        ("error", "The search failed with ValueError: no index is known"),
        ("error", "The search failed with KilledWorker: gone"),
    ],
)  # fmt: skip
def test_an_old_saddle_gets_the_ending_of_its_status(ending, status, tmp_path):
    saddle = pg.load(reworded("ode_formulas", tmp_path, {"status": status, "converged": 0}))
    assert (saddle.ending, saddle.status, saddle.warning) == (Ending(ending), status, "")


def test_an_old_warning_is_told_from_the_rest_of_the_status(tmp_path):
    status = f"Converged to a state of index 1 (eigenvalue 1). {COARSE} The start led to none."
    saddle = pg.load(reworded("ode_formulas", tmp_path, {"status": status}))
    assert saddle.ending is Ending.CONVERGED and saddle.warning == COARSE
    assert (
        pg.load(reworded("evolved", tmp_path, outcome=f"Reached t = 1. {COARSE}")).warning == COARSE
    )


@pytest.mark.parametrize(
    ("sample", "ending", "status"),
    [
        ("ode_path", "not-found", "The minimisation did not settle: 2.7 ± 0.1."),
        ("rate", "step-limit", "No rate found. The budget of 10 steps ran out first: give a larg"),
        ("rate", "blew-up", "No rate found. A replica blew up, or left the drift's domain: give"),
        ("rate", "inaccurate", "Rate 0.1 ± 30 % by the weak-noise formula, over one saddle and"),
    ],
)
def test_an_old_path_or_rate_that_failed(sample, ending, status, tmp_path):
    assert pg.load(reworded(sample, tmp_path, {"status": status, "converged": 0})).ending == ending


@pytest.mark.parametrize(
    ("sample", "ending", "outcome"),
    [
        ("evolved", "blew-up", "The solution blew up, or became NaN, near t = 1."),
        ("evolved", "interrupted", "The run was interrupted."),
        ("landscape", "step-limit", "4 states, of index 1, from 2 searches. The budget ran out"),
        ("branch", "interrupted", "The run was interrupted, or its file was cut."),
        ("branch", "no-step", "Branch 0 stopped at gamma = 1: no step from there converged."),
    ],
)
def test_an_old_run_that_was_not_complete(sample, ending, outcome, tmp_path):
    path = reworded(sample, tmp_path, complete=0, outcome=outcome)
    assert summarise(path)["ending"] == ending


def test_an_old_sweep_with_a_failed_point(tmp_path):
    assert (
        summarise(reworded("grid_sweep", tmp_path, {"converged": 0}))["ending"] == "failed-points"
    )


@pytest.mark.parametrize(
    ("word", "sentence"),
    [
        ("complete", "passed the 1 fold that max_folds allows, at gamma = 1"),
        ("step-limit", "stopped at gamma = 1, with the 5 points that max_points allows"),
        ("no-step", "stopped at gamma = 1: no step from there converged"),
    ],
)
def test_the_last_point_of_an_old_branch_gets_its_word(word, sentence, tmp_path):
    path = reworded("branch", tmp_path, {"point_ending": sentence})
    *others, last = read_result(path, fields=False)[1]["branch_ending"].data
    assert last == word and set(others) == {""}


def test_an_old_run_that_blew_up_is_not_set_aside(tmp_path):
    path = reworded("evolved", tmp_path, complete=0, outcome="The solution blew up, or became NaN.")
    with sparing_unfinished(path):
        assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("name", ["ending", "branch_ending", "warning"])
def test_a_field_keeps_a_name_that_format_3_uses(name, tmp_path):
    model = pg.PDE(pg.Grid(4), {name: f"lap({name}) + {name} - 2"})
    saddle = replace(pg.find_saddle(model, "1"), ending=Ending.CONVERGED)
    pg.save(saddle, path := tmp_path / "a.nc")
    for _ in ("new", "old"):
        loaded = pg.load(path)
        assert loaded.state == pytest.approx(2) and xr.load_dataset(path)[name].dims == ("x",)
        assert loaded.ending == summarise(path)["ending"] == "converged" and not loaded.warning
        make_old(path)


@pytest.mark.parametrize("name", ["a", "ending", "warning"])
def test_an_old_sweep_resumes_whatever_its_parameter_is_called(name, tmp_path):
    system, path = pg.ODE({"u": f"u - {name}"}, parameters={name: 0}), tmp_path / "a.nc"
    pg.sweep(system, name, [1, 2, 3], [0], checkpoint=pg.Checkpoint(path))
    xr.load_dataset(path).isel({name: [0, 1]}).to_netcdf(path)
    make_old(path)
    assert [each.ending for each in pg.load(path)] == ["converged"] * 2
    pg.sweep(system, name, [1, 2, 3], [0], checkpoint=pg.Checkpoint(path, resume=True))
    assert [each.state[0] for each in pg.load(path)] == pytest.approx([1, 2, 3])
    stored = xr.load_dataset(path)
    assert list(stored[name]) == [1, 2, 3] and stored.phasegad_format == 3


def test_an_old_sweep_searches_its_lost_point_again(tmp_path):
    system, path = pg.ODE({"u": "u - a"}, parameters={"a": 0}), tmp_path / "a.nc"
    data = pg.sweep(system, "a", [1, 2], [0]).to_dataset()
    lost = [data.status.values[0], "The search failed with KilledWorker: gone"]
    data.assign(status=("a", lost), converged=("a", [True, False])).to_netcdf(path)
    make_old(path)
    assert pg.load(path).ending == "failed-points"
    assert pg.sweep(system, "a", [1, 2], [0], checkpoint=pg.Checkpoint(path, True)).converged
    assert pg.load(path).ending == "complete"


@pytest.mark.slow
@pytest.mark.parametrize("name", ["a", "branch_ending"])
def test_an_old_branch_that_ran_out_of_points_goes_on(name, tmp_path):
    start = pg.find_saddle(pg.ODE({"u": f"u - {name}"}, parameters={name: 0}), [0])
    path = tmp_path / "a.nc"
    pg.follow_branch(start, name, 1, max_points=3, checkpoint=pg.Checkpoint(path))
    with netCDF4.Dataset(path, "a") as file:  # xarray would leave marks that forbid resuming
        for each in ("ending", "warning", variable_name(start.system, "branch_ending")):
            file[each][:] = np.array(["unknown"] * 3, object)
        file.setncatts({"phasegad_format": 2, "ending": "unknown"})
    assert pg.load(path).ending == summarise(path)["ending"] == "step-limit"
    pg.follow_branch(start, name, 1, checkpoint=pg.Checkpoint(path, resume=True))
    branch = pg.load(path)
    assert branch.ending == "complete" and branch.values[-1] == 1
    assert [each.state[0] for each in branch] == pytest.approx(branch.values)


def test_a_t_that_was_read_as_a_capital_is_not_the_time(tmp_path):
    system = pg.ODE({"x": "T*x - T²*x^3"}, parameters={"T": 2.0})
    pg.save(pg.find_saddle(system, [0.6], 0), path := tmp_path / "old.nc")
    make_old(path)
    with netCDF4.Dataset(path, "a") as file:
        file.model = file.model.replace("x - T", "x - t")
    loaded = pg.load(path)
    assert loaded.system.drift([1.0]) == pytest.approx([-2])
    assert pg.find_saddle(loaded.system, loaded, 0).state == pytest.approx([0.5**0.5])

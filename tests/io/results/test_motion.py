"""Files of orbits, of `evolve`'s trajectories, and of branches with orbits."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import phasegad as pg
from phasegad.io.results.summary import summarise

SAMPLES = Path(__file__).parents[1] / "format2"
# Its orbit is a circle of radius √p and period 2π.
HOPF = {"x": "(p - x^2 - y^2)*x - y", "y": "(p - x^2 - y^2)*y + x"}
PAIR = pg.PDE(pg.Grid(8), {"u": "lap(u) - u", "v": "lap(v) - 2*v"})


def test_the_sample_of_an_orbit():
    orbit = pg.load(SAMPLES / "orbit.nc")
    assert np.sum(orbit.states**2, axis=1) == pytest.approx(1)
    assert summarise(SAMPLES / "orbit.nc")["period"] == orbit.period == pytest.approx(2 * np.pi)


def test_the_sample_of_a_trajectory():
    run = pg.load(SAMPLES / "evolved.nc")
    assert run.complete and run.directions is None and run.settings["samples"] == 3
    assert run.states[-1, :, 0] == pytest.approx(np.exp([-1, -2]), rel=1e-5)


def test_orbits_follow_their_points_through_edits(tmp_path):
    data, path = xr.load_dataset(SAMPLES / "orbit_branch.nc"), tmp_path / "a.nc"
    for edited in (data, data.isel(point=[-1, 0, -2]).transpose(), data.isel(point=-1)):
        edited.to_netcdf(path)
        result = pg.load(path)
        orbits = [each for each in getattr(result, "saddles", [result]) if hasattr(each, "period")]
        assert len(orbits) == np.isfinite(edited.period).sum() > 0
        for orbit in orbits:
            assert np.sum(orbit.states**2, axis=1) == pytest.approx(orbit.system.parameters["p"])


def test_a_cut_orbit_is_refused(tmp_path):
    xr.load_dataset(SAMPLES / "orbit.nc").isel(phase=slice(3)).to_netcdf(tmp_path / "a.nc")
    with pytest.raises(pg.InputError, match="one period"):
        pg.load(tmp_path / "a.nc")


def test_a_noisy_run_resumes_with_the_same_noise(tmp_path):
    def interrupt(report):
        if report.done == 3:
            raise KeyboardInterrupt

    path, study = tmp_path / "a.nc", (PAIR, "1", 0.1, 0.01, 6)
    with pytest.raises(KeyboardInterrupt):
        pg.evolve(*study, checkpoint=pg.Checkpoint(path), progress=interrupt)
    assert not pg.load(path).complete and summarise(path)["frames"] == 3
    for _ in range(2):
        resumed = pg.evolve(*study, checkpoint=pg.Checkpoint(path, resume=True))
        assert np.array(resumed.states) == pytest.approx(pg.evolve(*study).states, abs=1e-13)
    assert pg.load(path).complete


@pytest.mark.slow
def test_a_branch_with_orbits_resumes(tmp_path):
    saddle, path = (
        pg.find_saddle(pg.ODE(HOPF, parameters={"p": -0.1}), [0, 0], 0),
        tmp_path / "a.nc",
    )
    first, second = (
        pg.follow_branch(saddle, "p", 0.1, orbits=True, checkpoint=pg.Checkpoint(path, True))
        for _ in range(2)
    )
    assert pg.load(path).values == pytest.approx(first.values) and second.complete

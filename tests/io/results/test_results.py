import dataclasses
import functools
import json
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import phasegad as pg
from phasegad.io.results import netcdf
from phasegad.io.results.summary import summarise
from phasegad.paper.small_systems import slow_fast_system
from tests.helpers import planar, rms, sheared, tilted
from tests.reference import TWISTED

FOLD = pg.ODE(lambda x, p: [p - x[0] ** 2, -x[1]], parameters={"p": 1})
WAVE = np.sin(2 * np.pi * np.arange(24) / 24)
RESULTS = {
    "saddle": lambda: pg.find_saddle(tilted(n=32), "droplet"),
    "1-D": lambda: pg.find_saddle(pg.CahnHilliard(pg.Grid(48), 0.0016, mean=0.6), "droplet"),
    "3-D": lambda: pg.find_saddle(pg.AllenCahn(pg.Grid(16, 14, 6), gamma=0.02), "stripe-x"),
    "array flow": lambda: pg.find_saddle(sheared(n=24, flow=[WAVE[:, None], 0]), "stripe-x"),
    "ODE": lambda: pg.find_saddle(pg.ODE(planar), [2, 3]),
    "failure": lambda: pg.find_saddle(pg.ODE(lambda x: [1, 1]), [2, 3]),
    "recorded": lambda: pg.run_gad(sheared(n=16), "stripe-x", record=50),
    "trajectory": lambda: pg.run_hamilton(pg.ODE(planar), [1, 1], [0.1, 0], 1),
    "multiscale": lambda: pg.run_multiscale_gad(slow_fast_system(), [3.5, 6], standard_error=0.05),
    "sweep": lambda: pg.sweep(sheared(n=16), "gamma", [0.02, 0.07, 0.02], "stripe-x"),
    "grid sweep": lambda: pg.sweep(
        sheared(n=16),
        ["gamma", "kappa"],
        [[0, 0.02], [0.01, 0.02]],
        starts=["stripe-x", "stripe-y"],
    ),
    "ODE sweep": lambda: pg.sweep(FOLD, "p", [1, -1, 2], [-1, 0], max_steps=200),
    "branch": lambda: pg.follow_branch(
        pg.find_saddle(sheared(0.052, n=16), "stripe-x"), "gamma", 0.06
    ),
    "curve": lambda: pg.follow_bifurcation(sample("branch"), 0, "kappa", 0.01005),
    "plain branch": lambda: pg.follow_branch(pg.find_saddle(FOLD, [-1, 0]), "p", 2),
    "ODE branch": lambda: pg.follow_branch(pg.find_saddle(FOLD, [-1, 0]), "p", -1),
    "path": lambda: pg.minimum_action_path(pg.AllenCahn(pg.Grid(32)), "minus", "stripe-x"),
    "ODE path": lambda: pg.minimum_action_path(FOLD, [1, 0], [-1, 0]),
    "landscape": lambda: pg.explore_landscape(sheared(0, n=16, kappa=0.02), "zero"),
    "ODE landscape": lambda: pg.explore_landscape(pg.ODE(lambda x: x - x**3), [0, 0]),
}


@functools.cache
def sample(name):
    return RESULTS[name]()


@pytest.fixture
def few_pixels(monkeypatch):
    """Saving a figure still draws all of it, but spends little time on pixels."""

    def savefig(figure, path, save=Figure.savefig, **options):
        save(figure, path, **options | {"dpi": 30})

    monkeypatch.setattr(Figure, "savefig", savefig)


@pytest.mark.slow
@pytest.mark.parametrize("name", RESULTS)
def test_every_result_survives_a_file_and_can_be_drawn(name, tmp_path, few_pixels):
    pg.save(result := sample(name), path := tmp_path / "result.nc")
    with xr.open_dataset(path) as plain:
        xr.testing.assert_identical(plain.load(), result.to_dataset())
    assert plain.attrs["phasegad_format"] == 3 and "phasegad" in plain.attrs["history"]
    assert all({"long_name", "units"} <= set(each.attrs) for each in plain.variables.values())
    loaded = pg.load(path)
    assert type(loaded) is type(result)
    xr.testing.assert_identical(loaded.to_dataset(), plain)
    assert json.dumps(summarise(path), allow_nan=False)
    assert pg.plot(path, tmp_path / "result.png").axes
    assert (tmp_path / "result.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("name", ["1-D", "3-D", "array flow"])
def test_the_model_is_rebuilt(name, tmp_path):
    pg.save(sample(name), tmp_path / "a.nc")
    loaded = pg.load(tmp_path / "a.nc")
    assert (
        rms(loaded.system.drift(loaded.state)) < 1e-9 < rms(loaded.system.drift(0.9 * loaded.state))
    )


def test_python_code_is_passed_again(tmp_path):
    model = pg.AllenCahn(pg.Grid(24, 24), gamma=0.035, potential=lambda p: (1 - p * p) ** 2 / 4)
    pg.save(pg.find_saddle(model, "stripe-x"), path := tmp_path / "a.nc")
    assert pg.find_saddle(model, pg.load(path)).energy == pytest.approx(TWISTED)
    with pytest.raises(pg.InputError, match="system="):
        pg.follow_branch(pg.load(path), "gamma", 0.04)
    assert pg.follow_branch(pg.load(path, model.with_parameters(gamma=0)), "gamma", 0.04).complete
    with pytest.raises(pg.InputError, match="grid"):
        pg.load(path, sheared(n=16))


@pytest.mark.parametrize(
    "path",
    sorted(Path(__file__).parents[1].glob("format*/*.nc")),
    ids=lambda p: f"{p.parent.name}-{p.stem}",
)
def test_files_of_every_format_open_whole(path):
    with xr.open_dataset(path) as stored:
        result = pg.load(path)
        rewritten = result.to_dataset()
        for name, variable in stored.variables.items():
            if name in list(result.system.describe().get("grid", {}).get("walls", "")):
                # These points are computed anew, and SciPy's last digit varies with its version.
                assert abs(variable.data - rewritten[name].data).max() <= np.spacing(
                    variable.data[-1]
                )
            else:
                assert variable.equals(rewritten.variables[name]), name


@pytest.fixture
def saved(tmp_path):
    pg.save(sample("ODE"), tmp_path / "a.nc")
    return tmp_path / "a.nc"


def test_a_failed_write_leaves_the_old_file_whole(saved, monkeypatch):
    before, result = saved.read_bytes(), dataclasses.replace(pg.load(saved), status="new")

    def full_disk(*arguments):
        raise RuntimeError("NetCDF: HDF error")

    monkeypatch.setattr(netcdf, "_put", full_disk)
    with pytest.raises(OSError, match="failed"):
        pg.save(result, saved)
    assert saved.read_bytes() == before and list(saved.parent.iterdir()) == [saved]


@pytest.mark.parametrize("harm", ["truncated", "newer", "not a phasegad", "lacks", "no such file"])
def test_a_bad_file_gets_a_plain_message(saved, harm):
    with netCDF4.Dataset(saved, "a") as file:
        if harm == "newer":
            file.phasegad_format += 1
        if harm == "not a phasegad":
            del file.phasegad_format
        if harm == "lacks":
            file.renameVariable("energy", "other")
    if harm == "truncated":
        saved.write_bytes(saved.read_bytes()[:3000])
    if harm == "no such file":
        saved.unlink()
    for reader in (pg.load, summarise, pg.plot):
        with pytest.raises(pg.InputError, match=harm):
            reader(saved)


def test_a_file_of_format_one_gains_its_barriers():
    sweep = pg.load(Path(__file__).parents[1] / "format1" / "sweep.nc")
    assert sweep.barriers == pytest.approx(sweep.energies)  # both wells have the energy 0


@pytest.mark.parametrize("noise", [lambda x: 1 + x**2, np.cos], ids=["lambda", "built-in"])
def test_formulas_with_a_function_for_noise(tmp_path, noise):
    system = pg.ODE({"x": "x - x^3"}, noise=noise)
    pg.save(pg.evolve(system, [1], 1, temperature=0.01, samples=3), tmp_path / "run.nc")
    assert len(pg.load(tmp_path / "run.nc").times) == 3


def test_a_parameter_called_barrier_does_not_pass_for_the_barrier(tmp_path):
    model = pg.AllenCahn(pg.Grid(32), potential="barrier*(1 - phi^2)^2", parameters={"barrier": 1})
    found = pg.sweep(model, "barrier", [0.2, 0.25], "stripe-x")
    pg.save(found, tmp_path / "sweep.nc")
    assert pg.load(tmp_path / "sweep.nc").barriers == pytest.approx(found.energies)

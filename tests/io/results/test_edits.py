"""Results that a user has edited with xarray load as their coordinates say, or are refused."""

import functools
import json
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import phasegad as pg
from phasegad.io.results.summary import summarise
from tests.helpers import moving_drift, rms, sheared

FOLD = pg.ODE(lambda x, p, q: [p - x[0] ** 2, q - x[1]], parameters={"p": 1, "q": 0.5})
WAVE = np.sin(2 * np.pi * np.arange(18) / 18)
LOPSIDED = "tanh(2*cos(2*pi*x + 0.4))"


def sweep(values, kappa=0.01):
    return pg.sweep(sheared(n=18, kappa=kappa), "gamma", values, LOPSIDED)


RESULTS = {
    "saddle": lambda: pg.find_saddle(sheared(n=18), LOPSIDED),
    "recorded": lambda: pg.run_gad(sheared(n=18), "stripe-x", record=40),
    "sweep": lambda: sweep([0, 0.01, 0.02, 0.035]),
    "array flow": lambda: pg.sweep(
        sheared(n=18, flow=[WAVE[:, None], 0]), "gamma", [0.01, 0.02, 0.03], LOPSIDED
    ),
    "grid sweep": lambda: pg.sweep(
        sheared(n=18),
        ["gamma", "kappa"],
        [[0.01, 0.02, 0.03], [0.01, 0.015]],
        starts=[LOPSIDED, "stripe-y"],
    ),
    "branch": lambda: pg.follow_branch(
        pg.find_saddle(sheared(0.052, n=18), LOPSIDED), "gamma", 0.06
    ),
    "curve": lambda: pg.follow_bifurcation(result("branch"), 0, "kappa", 0.01005),
    "landscape": lambda: pg.explore_landscape(sheared(0, n=18, kappa=0.02), "zero"),
    "path": lambda: pg.minimum_action_path(
        pg.AllenCahn(pg.Grid(32)), "minus", "stripe-x", images=41
    ),
    "ODE sweep": lambda: pg.sweep(FOLD, "p", [1, -1, 2, 3], [-1, 0], max_steps=200),
    "ODE branch": lambda: pg.follow_branch(pg.find_saddle(FOLD, [-1, 0]), "p", -1),
    "trajectory": lambda: pg.run_hamilton(FOLD, [1, 1], [0.1, 0], 1, samples=9),
}


@functools.cache
def result(name):
    return RESULTS[name]()


@pytest.fixture
def stored(tmp_path):
    """A result as xarray reads it from its file, encodings and all."""

    def dataset(of):
        pg.save(result(of) if isinstance(of, str) else of, tmp_path / "original.nc")
        return xr.load_dataset(tmp_path / "original.nc")

    return dataset


@pytest.fixture
def file_of(tmp_path):
    def write(dataset, **options):
        dataset.to_netcdf(tmp_path / "edited.nc", **options)
        return tmp_path / "edited.nc"

    return write


def edit_at_random(data, rng):
    dims = [dim for dim, size in data.sizes.items() if size]
    outer = [dim for dim in dims if dim not in ("x", "y", "mode", "axis", "component")]
    dim = rng.choice(outer if outer and rng.random() < 0.7 else dims)
    order = rng.permutation(data.sizes[dim])
    chosen = xr.DataArray(order < max(1, len(order) // 2), dims=dim)
    edits = [
        lambda: data,
        lambda: data.roll({dim: 3}, roll_coords=True),
        lambda: data.isel({dim: order[0]}),
        lambda: data.isel({dim: order[0]}, drop=True),
        lambda: data.isel({dim: np.sort(order[: rng.integers(1, len(order) + 1)])}),
        lambda: data.isel({dim: order}),
        lambda: data.isel({dim: slice(None, None, -1)}),
        lambda: data.transpose(*rng.permutation(list(data.sizes))),
        lambda: data.where(chosen, drop=True),
        lambda: data.where(chosen),
        lambda: xr.concat([data.isel({dim: order[:1]}), data], dim, data_vars="all"),
        lambda: xr.concat([data, data.isel({dim: order[:1]})], dim, data_vars="minimal"),
    ]
    return edits[rng.integers(len(edits))]()


def encoding_at_random(data, rng):
    floats = [name for name, each in data.variables.items() if each.dtype == float]
    packed = {"dtype": "int16", "scale_factor": 1e-4, "_FillValue": -32768}
    return [
        {},
        {},
        {"format": "NETCDF3_64BIT"},
        {"encoding": {name: {"zlib": True, "_FillValue": -999.0} for name in floats}},
        {"encoding": {name: {"dtype": "float32"} for name in floats}},
        {"encoding": {name: packed for name in floats if name == "phi"}},
    ][rng.integers(6)]


def assert_is_one_of(saddle, originals):
    """It has the parameters and the state of one original saddle, and is steady for them."""
    assert any(
        saddle.state.shape == each.state.shape
        and abs(saddle.state - each.state).max() <= (1e-3 if each.marginal else 1e-5)
        and dict(saddle.system.parameters) == pytest.approx(dict(each.system.parameters), rel=1e-6)
        for each in originals
    )
    if saddle.index >= 0:
        is_field = saddle.velocity.size
        drift = (
            moving_drift(saddle, saddle.state) if is_field else saddle.system.drift(saddle.state)
        )
        assert rms(drift) < 1e-7


@pytest.mark.slow
@pytest.mark.parametrize("name", RESULTS)
def test_any_edit_loads_rightly_or_is_refused_with_the_cause(name, stored, file_of):
    original, whole, loads = result(name), stored(name), 0
    for seed in range(24):
        rng = np.random.default_rng(seed)
        try:
            with warnings.catch_warnings(action="ignore"):
                data = edit_at_random(whole, rng)
                data = edit_at_random(data, rng) if seed % 2 else data
                path = file_of(data, **encoding_at_random(data, rng))
        except (ValueError, RuntimeError):  # not every edit is one that xarray can make or write
            continue
        try:
            loaded = pg.load(path, FOLD if "component" in whole.dims else None)
        except pg.InputError as error:
            assert "was changed by another program" in str(error) and "damaged" not in str(error)
            continue
        loads += 1
        assert json.dumps(summarise(path), allow_nan=False)
        if isinstance(original, pg.Trajectory):
            assert np.all(np.diff(loaded.times) >= 0)
        elif isinstance(loaded, pg.ActionPath):
            assert loaded.states[loaded.end_image] == pytest.approx(
                original.states[original.end_image], abs=1e-3
            )
        elif isinstance(original, pg.ActionPath):
            assert abs(original.states - loaded.state).max(axis=1).min() < 1e-3
        else:
            for saddle in getattr(loaded, "saddles", [loaded]):
                assert_is_one_of(saddle, getattr(original, "saddles", [original]))
    assert loads >= 3


def test_joined_sweeps_have_their_own_values(stored, file_of):
    joined = xr.concat([stored(sweep([0, 0.01])), stored(sweep([0.03, 0.04]))], "gamma")
    loaded = pg.load(path := file_of(joined))
    assert loaded.converged and list(loaded.values) == [0, 0.01, 0.03, 0.04]
    assert [each.system.gamma for each in loaded] == [0, 0.01, 0.03, 0.04]
    assert [point["gamma"] for point in summarise(path)["points"]] == [0, 0.01, 0.03, 0.04]
    assert "γ\xa0=\xa00.04" in pg.plot(joined).axes[3].get_title()


def test_results_joined_along_a_new_parameter(stored, file_of):
    parts = [stored(sweep([0.01, 0.02], kappa)) for kappa in (0.01, 0.015)]
    kappas = xr.DataArray([0.01, 0.015], dims="kappa", name="kappa")
    loaded = pg.load(file_of(xr.concat(parts, kappas)))
    assert loaded.to_dataset().energy.sel(kappa=0.015).values == pytest.approx(parts[1].energy)
    saddles = [stored(each) for each in sweep([0.01, 0.02])]
    gammas = xr.DataArray([0.01, 0.02], dims="gamma", name="gamma")
    assert list(pg.load(file_of(xr.concat(saddles, gammas))).values) == [0.01, 0.02]
    with pytest.raises(pg.InputError, match=r"not steady for its model at kappa = 0\.01"):
        pg.load(file_of(xr.concat(parts, "gamma")))
    with pytest.raises(pg.InputError, match="no coordinate gives the parameter"):
        pg.load(file_of(xr.concat(saddles, "run")))


def test_a_state_follows_its_coordinates(stored, file_of):
    data = stored("saddle").sortby("y", ascending=False).roll(x=5, roll_coords=True)
    assert np.array_equal(pg.load(file_of(data)).state, result("saddle").state)


@pytest.mark.parametrize(
    ("name", "edit", "cause"),
    [
        ("sweep", lambda data: data.isel(gamma=1, drop=True), "coordinate gamma is gone"),
        ("sweep", lambda data: data.drop_vars("y"), "coordinate y is gone"),
        ("sweep", lambda data: data.isel(x=slice(0, 9)), "no longer the model's 18 points"),
        ("sweep", lambda data: data.isel(y=2), r"dimensions \(y, x\)"),
        ("sweep", lambda data: data.where(data.energy < 0), "no point is left"),
        ("sweep", lambda data: data.assign_coords(gamma=2 * data.gamma), "not steady"),
        ("saddle", lambda data: data.where(data.phi > 0), "masked"),
        ("saddle", lambda data: data.assign(phi=1.001 * data.phi), "not steady"),
        ("path", lambda data: data.isel(image=slice(None, None, 2)), "stored action"),
    ],
)
def test_what_cannot_be_restored_is_named(name, edit, cause, stored, file_of):
    with pytest.raises(pg.InputError, match=cause):
        pg.load(file_of(edit(stored(name))))


@pytest.mark.parametrize("cut", ["isel", "where"])
def test_a_branch_cut_to_one_index(cut, stored, file_of):
    data, branch = stored("branch"), result("branch")
    is_kept = data.saddle_index == 1
    path = file_of(data.isel(point=is_kept) if cut == "isel" else data.where(is_kept, drop=True))
    loaded, summary = pg.load(path), summarise(path)
    assert list(loaded.values) == list(branch.values[branch.indices == 1]) and not loaded.complete
    assert [each["kind"] for each in summary["bifurcations"]] == ["branch"]
    assert summary["bifurcations"][0]["point"] == len(loaded) - 1
    assert pg.plot(path).axes


def test_the_converged_points_of_a_sweep(stored, file_of):
    data = stored("ODE sweep")
    loaded = pg.load(file_of(data.where(data.converged, drop=True)))
    assert loaded.converged and list(loaded.values) == [1, 2, 3]
    assert loaded[2].state == pytest.approx([-np.sqrt(3), 0.5])


def test_an_image_of_a_path_is_a_start(stored, file_of):
    path = file_of(stored("path").isel(image=40))
    study = pg.read_study(path)
    assert np.array_equal(study.start.state, result("path").states[40])
    assert pg.find_saddle(study.model, study.start).converged
    assert summarise(path)["index"] == -1 and pg.plot(path).axes


def test_edges_follow_their_states(stored, file_of):
    landscape = result("landscape")
    loaded = pg.load(file_of(stored("landscape").isel(state=[3, 2, 0])))
    old = {(landscape[i].index, landscape[j].index) for i, j in landscape.edges if 1 not in (i, j)}
    assert {(loaded[i].index, loaded[j].index) for i, j in loaded.edges} == old != set()
    assert not loaded.complete


@pytest.mark.parametrize("name", ["grid_sweep", "branch", "landscape", "conserved", "recorded"])
@pytest.mark.parametrize("version", [1, 2])
def test_a_classic_copy_is_the_same_result(name, version, file_of):
    sample = Path(__file__).parents[1] / f"format{version}" / f"{name}.nc"
    copy = file_of(xr.load_dataset(sample), format="NETCDF3_CLASSIC", unlimited_dims=[])
    xr.testing.assert_equal(pg.load(copy).to_dataset(), pg.load(sample).to_dataset())
    assert summarise(copy) == summarise(sample)


def test_one_frame_of_a_trajectory_is_a_start(file_of):
    run = pg.evolve(sheared(n=18), LOPSIDED, 1, samples=3)
    path = file_of(run.to_dataset().isel(time=1))
    assert pg.load(path).times == [0.5] and pg.plot(path).axes
    assert pg.read_study(path).start.state == pytest.approx(run.states[1])

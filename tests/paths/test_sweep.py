import numpy as np
import pytest
import xarray as xr

import phasegad as pg
from phasegad.io.results.summary import summarise
from phasegad.paths import warm_start
from tests.helpers import sheared
from tests.reference import LAMELLAR, LAMELLAR_ACTIONS

# The wells lie at ±√a. The rotation is orthogonal to the gradient, so the action is a²/2.
WELLS = pg.ODE({"x": "a*x - x^3 - c*y", "y": "-y + c*(x^3 - a*x)"}, parameters={"a": 1, "c": 0})
# Maier and Stein's system, turned by 45° and in other units. Its path splits at β = 4.
U, V = "((p + q)/20)", "((p - q)/20)"
ALONG, ACROSS = f"({U} - {U}^3 - beta*{U}*{V}^2)", f"(-(1 + {U}^2)*{V})"
TURNED = pg.ODE(
    {"p": f"30*({ALONG} + {ACROSS})", "q": f"30*({ALONG} - {ACROSS})"}, parameters={"beta": 1}
)
TILTED = pg.AllenCahn(
    pg.Grid(48), 0.004, potential="(1 - phi^2)^2/4 - h*phi", parameters={"h": 0.1}
)


def wells(values, system=WELLS, **options):
    return pg.sweep_paths(system, "a", values, [-1, 0], [0, 0], **options)


def stop_after(count):
    def progress(report):
        if report.stage == "paths" and report.done == count:
            raise KeyboardInterrupt

    return progress


def test_both_ends_and_the_path_move_with_the_parameter():
    paths = wells([1, 1.2, 0.8], WELLS.with_parameters(c=0.3))
    assert paths.converged and paths.ending == "complete" and not paths.splits
    assert paths.values.tolist() == [1, 1.2, 0.8]
    assert np.all(abs(paths.actions - paths.values**2 / 2) < paths.action_errors)
    assert [path.states[0, 0] for path in paths] == pytest.approx(-np.sqrt(paths.values))


def test_a_conserved_mean_can_be_swept():
    model = pg.CahnHilliard(pg.Grid(96), 0.0016, mean=0.65)
    paths = pg.sweep_paths(model, "mean", [0.65, 0.63], "minus", "droplet")
    barriers = pg.sweep(model, "mean", [0.65, 0.63], "droplet").barriers
    assert paths.barriers == pytest.approx(barriers, rel=1e-6)
    assert paths.actions == pytest.approx(2 * barriers, rel=1e-6)


def test_a_failed_value_does_not_end_the_sweep(tmp_path):
    paths = wells([1, -1, 2], max_steps=50)
    assert paths.ending == "failed-points" and paths.complete and not paths.converged
    assert paths.actions == pytest.approx([0.5, np.nan, 2], nan_ok=True)
    pg.save(paths, tmp_path / "a.nc")
    assert pg.load(tmp_path / "a.nc")[1].status == paths[1].status


@pytest.mark.slow
@pytest.mark.parametrize("order", [1, -1])
def test_a_split_is_noticed_in_either_direction(order):
    paths = pg.sweep_paths(TURNED, "beta", [3, 5, 10][::order], [-10, -10], [0, 0])
    assert paths.splits == [(3, 5)] and "beta is between 3 and 5" in paths.status
    assert paths.actions[::order][[0, 2]] / 600 == pytest.approx([0.5, 0.34], abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("order", [1, -1])
def test_a_cheaper_path_splits_off_in_the_papers_model(order):
    gammas = [0.0525, 0.065][::order]
    paths = pg.sweep_paths(sheared(n=24), "gamma", gammas, "minus", "stripe-y")
    assert paths.actions == pytest.approx([LAMELLAR_ACTIONS[each] for each in gammas], abs=4e-5)
    assert paths.splits == [(0.0525, 0.065)]
    assert paths.barriers[::order][0] == pytest.approx(LAMELLAR, abs=1e-6)


@pytest.mark.slow
def test_the_results_do_not_depend_on_the_workers():
    one, two = (wells([1, 1.1, 1.2, 1.3], WELLS.with_parameters(c=0.3), workers=n) for n in (1, 2))
    xr.testing.assert_identical(one.to_dataset(), two.to_dataset())


@pytest.mark.slow
def test_an_interrupted_sweep_resumes_to_the_same_file(tmp_path):
    def run(name, **options):
        checkpoint = pg.Checkpoint(tmp_path / name, resume=True)
        values = [0, 0.2, 0.3, 0.1]
        return pg.sweep_paths(WELLS, "c", values, [-1, 0], [0, 0], checkpoint=checkpoint, **options)

    run("whole.nc")
    for count in (1, 3):
        with pytest.raises(KeyboardInterrupt):
            run("part.nc", progress=stop_after(count))
        part = pg.load(tmp_path / "part.nc")
        assert len(part) == count and part.ending == "interrupted"
    run("part.nc")
    xr.testing.assert_identical(*(xr.load_dataset(tmp_path / n) for n in ("whole.nc", "part.nc")))


def test_a_value_that_was_lost_to_an_error_is_tried_again(tmp_path, monkeypatch):
    checkpoint = pg.Checkpoint(tmp_path / "a.nc", resume=True)
    with monkeypatch.context() as patch:
        patch.setattr(warm_start, "is_gradient", lambda *arguments: 1 / 0)
        paths = wells([1, 2], checkpoint=checkpoint)
    assert [path.ending for path in paths] == ["converged", "error"]
    assert wells([1, 2], checkpoint=checkpoint).actions == pytest.approx([0.5, 2])
    with pytest.raises(pg.InputError, match="another study"):
        wells([1, 3], checkpoint=checkpoint)


@pytest.mark.slow
def test_a_sweep_can_run_out_of_time_at_any_moment(fake_clock, tmp_path):
    fake_clock.step = 1
    whole = wells([1, 2, 3], time_limit=1e9)
    for limit in np.linspace(0.5, fake_clock.now - 20, 4):
        checkpoint = pg.Checkpoint(tmp_path / "a.nc", resume=True)
        part = wells([1, 2, 3], time_limit=limit, checkpoint=checkpoint)
        assert part.ending == ("time-limit" if len(part) < 3 else "complete")
        assert part.actions.tolist() == whole.actions[: len(part)].tolist()


@pytest.fixture(scope="module")
def uneven():
    """Paths that differ in their number of images, with two fields."""
    equations = {"u": "0.01*lap(u) + a*u - u^3", "v": "0.01*lap(v) - v"}
    model = pg.PDE(pg.Grid(8), equations, parameters={"a": 0.2})
    start, end = {"u": "-0.4", "v": "0"}, {"u": "0", "v": "0"}
    return pg.sweep_paths(model, "a", [0.2, -0.1, 0.3], start, end, max_steps=30)


def test_one_file_holds_paths_of_different_lengths(uneven, tmp_path):
    pg.save(uneven, file := tmp_path / "a.nc")
    assert len({len(path.states) for path in uneven}) > 1
    for loaded, path in zip(pg.load(file), uneven, strict=True):
        xr.testing.assert_identical(loaded.to_dataset(), path.to_dataset())
    data = xr.load_dataset(file)
    assert data.u.dims == ("a", "image", "x")
    assert np.array_equal(data.u.sel(a=0.3).dropna("image"), uneven[2].states[:, 0])
    assert [each["images"] for each in summarise(file)["paths"]] == [len(p.states) for p in uneven]


def test_a_selection_loads_as_its_coordinates_say(uneven, tmp_path):
    def edited(data):
        data.to_netcdf(tmp_path / "a.nc")
        return pg.load(tmp_path / "a.nc")

    data = uneven.to_dataset()
    one, some = edited(data.sel(a=0.3)), edited(data.sel(a=[0.3, 0.2]).transpose())
    assert one.system.parameters["a"] == 0.3 and np.array_equal(one.states, uneven[2].states)
    assert some.ending == "edited" and some.actions.tolist() == uneven.actions[[2, 0]].tolist()
    with pytest.raises(pg.InputError, match="images were cut"):
        edited(data.isel(image=slice(None, None, 2)))


def test_the_plot_has_the_action_beside_twice_the_barrier():
    paths = pg.sweep_paths(TILTED, "h", [0.12, 0.1], "minus", "nucleus")
    [axes] = (axes for axes in pg.plot(paths).axes if axes.get_ylabel() == "action")
    assert axes.lines[0].get_ydata().tolist() == paths.actions[::-1].tolist()
    assert axes.lines[-1].get_ydata() == pytest.approx(paths.actions[::-1], rel=1e-6)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((["a", "c"], [[1], [1]], [-1, 0], [0, 0]), "one parameter"),
        (("a", [], [-1, 0], [0, 0]), "values"),
        (("b", [1], [-1, 0], [0, 0]), "parameter"),
        (("a", [1], [-1], [0, 0]), "2 components"),
    ],
)
def test_bad_sweeps_are_refused(arguments, cause):
    with pytest.raises(pg.InputError, match=cause):
        pg.sweep_paths(WELLS, *arguments)

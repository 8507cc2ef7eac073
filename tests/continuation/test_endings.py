import netCDF4
import numpy as np
import pytest

import phasegad as pg
from tests.helpers import follow


def straight(**options):
    return follow({"x": "p - x"}, [1], 0, 1, 2, **options)


def pitchfork(**options):
    return follow({"x": "p*x - x^3"}, [0], 0, -1, 1, switch=True, **options)


def fold_curve(place="q", stop=1, **options):
    """Its folds lie at p = `place`."""
    saddle = pg.find_saddle(
        pg.ODE({"x": f"p - {place} - (x - 3)^2"}, parameters={"p": 1, "q": 0}), [4], 0
    )
    return pg.follow_bifurcation(pg.follow_branch(saddle, "p", -1), 0, "q", stop, **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("study", "limits"), [(straight, (5, 6, 9)), (fold_curve, (5,)), (pitchfork, (17, 40, 80))]
)
def test_a_file_forgets_that_it_once_ran_out_of_points(study, limits, tmp_path):
    path = tmp_path / "run.nc"
    for most in (*limits, 2000):
        result = study(max_points=most, checkpoint=pg.Checkpoint(path, resume=True))
        loaded = pg.load(path)
        assert (loaded.status, loaded.bifurcations) == (result.status, result.bifurcations)
        assert list(loaded.branch_numbers) == list(result.branch_numbers)
        assert loaded.complete == (most == 2000)
    assert loaded.status == study().status


def test_a_file_with_a_stale_ending_opens_and_resuming_mends_it(tmp_path):
    whole = straight(checkpoint=pg.Checkpoint(path := tmp_path / "run.nc"))
    with netCDF4.Dataset(path, "a") as file:
        file["point_ending"][4] = "stopped at p = 1.1, with the 5 points that max_points allows"
        file["branch_ending"][4] = "step-limit"
    assert np.array_equal(pg.load(path).values, whole.values)
    straight(checkpoint=pg.Checkpoint(path, resume=True))
    assert pg.load(path).complete and pg.load(path).status == whole.status


@pytest.mark.slow
@pytest.mark.parametrize("e", [0.06, 0.04])
def test_semenovs_hot_branch_is_bounded(e):
    branch = follow({"x": f"p*exp(x/(1 + {e}*x)) - x"}, [0], 0, 0.01, 1, bounds=(0, 1))
    [x] = branch[-1].state
    assert branch.values[-1] == 1 and x > 1e7
    assert np.log(x) == pytest.approx(x / (1 + e * x), abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("b", "first", "stop", "last"),
    [("exp(20*p) - x", 0, 1, np.exp(20)), ("1 - p^2*x", 1, 1e-4, 1e8)],
    ids=["no pole", "a pole beyond the stop"],
)
def test_a_state_may_grow_by_many_decades(b, first, stop, last):
    branch = follow({"x": b}, [1], 0, first, stop)
    assert branch.values[-1] == stop and branch[-1].state == pytest.approx([last])


def test_so_may_a_field():
    model = pg.PDE(pg.Grid(8), {"u": "lap(u) + p - u"}, parameters={"p": 1}, flow="none")
    branch = pg.follow_branch(pg.find_saddle(model, "1", 0), "p", 100)
    assert branch[-1].state == pytest.approx(np.full(8, 100))


@pytest.mark.slow
def test_a_curve_may_leave_the_interval_of_its_branch_far_behind():
    curve = fold_curve(stop=25)
    assert (curve.values[-1], curve.other_values[-1]) == pytest.approx((25, 25))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("b", "start", "stop", "pole"),
    [("1 - p*x", 1, 0, 0), ("1 - (p - 0.3)^2*x", 2, 0, 0.3), ("(0.3 - p)*x", 0, 0, 0.3)],
    ids=["on the bound", "double", "vertical"],
)
def test_a_pole_ends_a_branch(b, start, stop, pole):
    branch = follow({"x": b}, [start], 0, 1, stop, switch=True, max_points=700)
    assert branch.complete and "infinity" in branch.status
    assert branch.values[-1] == pytest.approx(pole, abs=1e-3)


@pytest.mark.slow
def test_a_pole_ends_a_curve():
    curve = fold_curve("q/(1 - q)", stop=2, max_points=500)
    assert curve.complete and "infinity" in curve.status
    assert curve.other_values == pytest.approx(curve.values / (1 - curve.values), abs=1e-8)


@pytest.mark.slow
def test_a_parameter_that_fades_into_rounding_shows_no_fold_there():
    branch = follow({"x": "p*exp(x) - x"}, [0.1], 0, 0.1, 1, bounds=(0, 1))
    assert not branch.complete and "logarithm" in branch.status
    assert [each[:2] for each in branch.bifurcations] == [("fold", pytest.approx(1 / np.e))]


@pytest.mark.slow
def test_a_free_parameter_may_grow_by_many_decades():
    system = pg.ODE({"x": "p*exp(-q) - 1 - x^2"}, parameters={"p": 2, "q": 0})
    curve = pg.follow_bifurcation(
        pg.follow_branch(pg.find_saddle(system, [1], 0), "p", 0), 0, "q", 9
    )
    assert curve.complete and curve.values[-1] == 9
    assert curve.other_values == pytest.approx(np.exp(curve.values))


def test_a_sharp_peak_is_no_pole():
    equation = {"u": "lap(u) + 1 - (p^2 + 1e-11)*u"}
    model = pg.PDE(pg.Grid(4), equation, parameters={"p": 1e-3}, flow="none")
    branch = pg.follow_branch(pg.find_saddle(model, "1e6", 0), "p", -1, max_points=100)
    assert not branch.complete and "max_points" in branch.status

import netCDF4
import numpy as np
import pytest

import phasegad as pg
from tests.helpers import follow


def straight(**options):
    return follow({"x": "p - x"}, [1], 0, 1, 2, **options)


def pitchfork(**options):
    return follow({"x": "p*x - x^3"}, [0], 0, -1, 1, switch=True, **options)


def fold_curve(**options):
    saddle = pg.find_saddle(pg.ODE({"x": "p - q - (x - 3)^2"}, parameters={"p": 1, "q": 0}), [4], 0)
    return pg.follow_bifurcation(pg.follow_branch(saddle, "p", -1), 0, "q", 1, **options)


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
    assert np.array_equal(pg.load(path).values, whole.values)
    straight(checkpoint=pg.Checkpoint(path, resume=True))
    assert pg.load(path).complete and pg.load(path).status == whole.status

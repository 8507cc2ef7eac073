"""A series keeps its ending in a file, unless another program cuts it."""

from dataclasses import replace
from pathlib import Path

import pytest

import phasegad as pg
from phasegad.io.results.summary import summarise
from phasegad.results.ending import Ending

SAMPLES = Path(__file__).parents[1] / "format2"


def test_a_sweep_that_ran_out_of_time_says_so_when_it_is_loaded(tmp_path):
    whole = pg.sweep(pg.ODE({"u": "u - a"}, parameters={"a": 0}), "a", [1, 2], [0])
    part = replace(whole, saddles=whole[:1], positions=whole.positions[:1])
    pg.save(replace(part, ending=Ending.TIME_LIMIT), path := tmp_path / "a.nc")
    assert pg.load(path).ending == summarise(path)["ending"] == "time-limit"
    assert [point["ending"] for point in summarise(path)["points"]] == ["converged"]


@pytest.mark.parametrize(
    ("sample", "selection", "ending"),
    [
        ("landscape", {"state": [0, 1]}, "edited"),
        ("landscape", {"state": 1}, "converged"),
        ("branch", {"point": [0, 1]}, "edited"),
        ("evolved", {"time": [0, 1]}, "edited"),
        ("ode_path", {"image": 3}, "edited"),
    ],
)
def test_the_ending_of_a_selection(sample, selection, ending, tmp_path):
    data = pg.load(SAMPLES / f"{sample}.nc").to_dataset()
    data.isel(selection).to_netcdf(path := tmp_path / "a.nc")
    assert pg.load(path).ending == summarise(path)["ending"] == ending

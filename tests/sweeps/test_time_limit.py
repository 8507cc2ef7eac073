import time

import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import phasegad as pg
from phasegad.core import run
from phasegad.sweeps import workers

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
WELL = pg.ODE({"x": "(x - a) - (x - a)^3", "y": "b - y"}, parameters={"a": 0, "b": 0})
ARGUMENTS = (WELL, ["a", "b"], [[0.1, 0.2, 0.3], [1, 2]], [0, 0])
EXACT = np.array([[a, b] for a in (0.1, 0.2, 0.3) for b in (1, 2)])


def checks_in_a_whole_sweep(fake_clock):
    fake_clock.step = 1
    before = fake_clock.now
    assert pg.sweep(*ARGUMENTS, time_limit=1e9).ending == "complete"
    return fake_clock.now - before


def assert_is_a_part(sweep):
    assert sweep.ending == "time-limit" and "time limit" in sweep.status
    assert not sweep.converged and not sweep.complete
    for position, saddle in zip(sweep.positions, sweep, strict=True):
        assert saddle.converged and saddle.state == pytest.approx(EXACT[position])


def test_a_sweep_out_of_time_holds_its_finished_points(fake_clock):
    counts = set()
    for limit in np.linspace(0.5, checks_in_a_whole_sweep(fake_clock) - 3, 9):
        sweep = pg.sweep(*ARGUMENTS, time_limit=limit)
        assert_is_a_part(sweep)
        assert "time_limit" not in sweep.settings["search"]
        counts.add(len(sweep))
    assert 0 in counts and len(counts) > 3


@pytest.mark.slow
@pytest.mark.parametrize("share", [0, 0.4, 0.9])
def test_a_resume_finishes_it(share, fake_clock, tmp_path):
    path, limit = tmp_path / "s.nc", 0.5 + share * checks_in_a_whole_sweep(fake_clock)
    first = pg.sweep(*ARGUMENTS, checkpoint=pg.Checkpoint(path), time_limit=limit)
    assert_is_a_part(first)
    assert path.exists() == (len(first) > 0) == (share > 0)
    if share:
        assert xr.load_dataset(path).attrs["ending"] == "time-limit"
    again = pg.sweep(*ARGUMENTS, checkpoint=pg.Checkpoint(path, resume=True), time_limit=0.5)
    assert_is_a_part(again)
    assert len(again) == len(first)
    whole = pg.sweep(*ARGUMENTS, checkpoint=pg.Checkpoint(path, resume=True))
    assert (
        whole.ending == pg.load(path).ending == xr.load_dataset(path).attrs["ending"] == "complete"
    )
    assert np.array([saddle.state for saddle in whole]) == pytest.approx(EXACT)


def test_a_loaded_sweep_knows_that_it_ran_out_of_time(fake_clock, tmp_path):
    def pass_the_limit(progress):
        fake_clock.now += 10

    pg.save(pg.sweep(*ARGUMENTS, time_limit=1, progress=pass_the_limit), tmp_path / "s.nc")
    assert_is_a_part(pg.load(tmp_path / "s.nc"))


def test_a_sweep_with_no_point_refuses_to_be_saved(fake_clock, tmp_path):
    fake_clock.step = 1
    with pytest.raises(pg.InputError, match="no point to save"):
        pg.save(pg.sweep(*ARGUMENTS, time_limit=0.5), tmp_path / "s.nc")
    assert not list(tmp_path.iterdir())


def test_a_resume_searches_again_where_there_was_an_error(tmp_path):
    def line(x, a):
        if a in broken:
            raise OSError("the disk is away")
        return x - a

    broken, arguments = [2], (pg.ODE(line, parameters={"a": 0}), "a", [1, 2, 3], [0])
    sweep = pg.sweep(*arguments, checkpoint=pg.Checkpoint(tmp_path / "s.nc"))
    assert [each.ending for each in sweep] == ["converged", "error", "converged"]
    assert sweep.ending == "failed-points" and sweep.complete
    broken.clear()
    sweep = pg.sweep(*arguments, checkpoint=pg.Checkpoint(tmp_path / "s.nc", resume=True))
    assert sweep.ending == "complete" and sweep[1].state == pytest.approx([2])


def test_progress_counts_points_and_not_the_steps_of_their_searches(fake_clock):
    reports = []
    pg.sweep(*ARGUMENTS, progress=reports.append)
    assert reports == [("points", done, 6) for done in range(1, 7)]


def test_a_task_on_a_worker_ends_by_itself(fake_clock):
    def endless():
        while True:
            run.check_time()

    fake_clock.step = 0.1
    assert isinstance(workers._on_worker(endless, 1.0), run.OutOfTime)


@pytest.mark.slow
def test_the_wait_for_busy_workers_repeats_progress_and_ends(fake_clock, monkeypatch):
    monkeypatch.setattr(workers, "SECONDS_BETWEEN_CHECKS", 0.01)
    fake_clock.step, reports = 0.5, []
    with pytest.raises(run.OutOfTime), run.running(20, reports.append):
        list(workers.Workers(2).run([lambda: time.sleep(1000)]))
    assert len(reports) > 3


@pytest.mark.slow
def test_the_wait_for_a_cluster_without_workers_ends(fake_clock, monkeypatch):
    monkeypatch.setattr(workers, "SECONDS_BETWEEN_CHECKS", 0.01)
    fake_clock.step, reports = 0.5, []
    with (
        LocalCluster(n_workers=0, processes=False, **LOOPBACK) as cluster,
        Client(cluster) as client,
    ):
        sweep = pg.sweep(*ARGUMENTS, client=client, time_limit=20, progress=reports.append)
    assert_is_a_part(sweep)
    assert len(sweep) == 0 and len(reports) > 3


@pytest.mark.slow
def test_workers_stop_in_mid_sweep_and_a_resume_finishes(fake_clock, tmp_path):
    def pass_the_limit(progress):
        fake_clock.now += 1e6 * (progress.done == 2)

    checkpoint = pg.Checkpoint(tmp_path / "s.nc", resume=True)
    options = {"workers": 2, "time_limit": 1e3, "progress": pass_the_limit}
    arguments = (WELL, "a", np.linspace(0, 1, 60), [0, 0])
    part = pg.sweep(*arguments, checkpoint=checkpoint, **options)
    assert part.ending == "time-limit" and 2 <= len(part) < 60
    whole = pg.sweep(*arguments, checkpoint=checkpoint)
    assert [saddle.state[0] for saddle in whole] == pytest.approx(arguments[2], abs=1e-9)

import os
import signal
import subprocess
import sys
import time
from contextlib import suppress

import psutil
import pytest
from distributed import Client, LocalCluster

import phasegad as pg
from phasegad.core.notice import Notice
from phasegad.sweeps import workers
from tests.helpers import COMMAND

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
LINE = pg.ODE(lambda x, a: x - a, parameters={"a": 0})
BUSY_FOR_EVER = """
import pathlib
from phasegad.sweeps.workers import Workers

def task():
    pathlib.Path("started").touch()
    while True:
        pass

list(Workers(2).run([task]))
"""


def eventually(condition):
    deadline = time.monotonic() + 60
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.05)
    return condition()


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


@pytest.mark.slow
def test_no_process_outlives_a_killed_parent(tmp_path):
    parent = psutil.Popen([sys.executable, "-c", BUSY_FOR_EVER], cwd=tmp_path)
    has_started = eventually((tmp_path / "started").exists)
    children = parent.children(recursive=True)
    parent.kill()
    try:
        assert has_started and len(children) > 2  # the workers, and loky's helpers
        assert eventually(lambda: not any(map(is_alive, children)))
    finally:
        parent.wait()
        for child in filter(is_alive, children):
            child.kill()


@pytest.mark.slow
def test_a_point_that_kills_its_worker_takes_no_other_with_it(monkeypatch):
    def fatal(x, a):
        if a == 1 and os.getpid() != parent:
            os.kill(os.getpid(), signal.SIGKILL)
        return x - a

    parent = os.getpid()
    monkeypatch.setattr(workers, "CRASHES_BEFORE_ALONE", 1)
    monkeypatch.setattr(workers, "CRASHES_BEFORE_LOST", 2)
    system = pg.ODE(fatal, parameters={"a": 0})
    sweep = pg.sweep(system, "a", range(4), [0], workers=2)
    assert [saddle.converged for saddle in sweep] == [True, False, True, True]
    assert sweep[1].ending == "error" and sweep.ending == "failed-points"


def test_no_more_workers_start_than_there_are_points(monkeypatch):
    counts, start = [], workers._processes
    monkeypatch.setattr(workers, "_processes", lambda count: counts.append(count) or start(count))
    assert pg.sweep(LINE, "a", [1], [0], workers=30).converged
    assert counts == [1]


def test_a_cluster_without_workers_is_noticed_and_waited_for(monkeypatch):
    monkeypatch.setattr(workers, "SECONDS_BEFORE_NOTICE", 0)
    with (
        LocalCluster(n_workers=0, processes=False, threads_per_worker=1, **LOOPBACK) as cluster,
        Client(cluster) as client,
        pytest.warns(Notice, match="no workers"),
    ):
        notify = workers.notify
        monkeypatch.setattr(workers, "notify", lambda text: (notify(text), cluster.scale(1)))
        assert pg.sweep(LINE, "a", range(3), [0], client=client).converged


@pytest.mark.slow
def test_a_scheduler_that_goes_away_gives_one_message(tmp_path):
    path = tmp_path / "run.nc"
    with LocalCluster(n_workers=1, processes=False, threads_per_worker=1, **LOOPBACK) as cluster:
        line = f"sweep --values 0:0.03:5000 --n 32 --scheduler {cluster.scheduler_address} --out"
        process = subprocess.Popen(
            [*COMMAND, *line.split(), path], stderr=subprocess.PIPE, text=True
        )
        eventually(path.exists)
    try:
        [message] = process.communicate(timeout=60)[1].splitlines()
    finally:
        process.kill()
    assert process.returncode == 1 and "scheduler has stopped" in message and "saved" in message
    assert all(saddle.converged for saddle in pg.load(path))

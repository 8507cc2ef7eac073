"""One writer for a file, and files that cannot be locked or replaced."""

import errno
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest
import xarray as xr

import phasegad as pg
from phasegad.cli.app import main
from phasegad.core import atomic
from phasegad.core.locking import reserved, sole_writer
from phasegad.core.notice import Notice
from phasegad.io.results import checkpoint
from tests.io.results.test_checkpoint import assert_resumes, interrupted, line, refusing

SYSTEM = pg.ODE({"u": "u - a"}, parameters={"a": 0})
STALLING = """
import sys, time, phasegad as pg
def stall(progress):
    print(flush=True)
    time.sleep(100)
system = pg.ODE({"u": "u - a"}, parameters={"a": 0})
file = pg.Checkpoint(sys.argv[1])
pg.sweep(system, "a", range(4), [0], workers=2, checkpoint=file, progress=stall)
"""


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoint, "SECONDS_BETWEEN_WRITES", 0)
    monkeypatch.setattr(checkpoint, "SECONDS_WHILE_IN_USE", 0)
    monkeypatch.setattr(atomic, "SECONDS_BEFORE_RETRIES", (0, 0))
    monkeypatch.chdir(tmp_path)
    return tmp_path / "run.nc"


@pytest.fixture
def command(monkeypatch, capsys):
    monkeypatch.setattr(signal, "signal", lambda *arguments: None)

    def call(words):
        monkeypatch.setattr(sys, "argv", ["phasegad", *words.split()])
        with pytest.raises(SystemExit) as stopped:
            main()
        return stopped.value.code, capsys.readouterr().err

    return call


@pytest.fixture
def no_locks(monkeypatch):
    monkeypatch.setattr("fcntl.flock", refusing(errno.ENOLCK))


def in_use(monkeypatch, path, is_refused):
    """Make `path` behave as on Windows while a reader holds it, whenever `is_refused()`."""

    def replace(source, target, call=os.replace):
        if target == path and is_refused():
            raise PermissionError(errno.EACCES, "Access is denied")
        call(source, target)

    monkeypatch.setattr(os, "replace", replace)


@pytest.mark.slow
@pytest.mark.parametrize(
    "write",
    [
        lambda file: line(checkpoint=pg.Checkpoint(file)),
        lambda file: line(checkpoint=pg.Checkpoint(file, resume=True)),
        lambda file: pg.evolve(SYSTEM, [1], 1, checkpoint=pg.Checkpoint(file)),
        lambda file: pg.follow_branch(
            pg.find_saddle(SYSTEM, [0]), "a", 1, checkpoint=pg.Checkpoint(file)
        ),
        lambda file: pg.save(pg.find_saddle(SYSTEM, [0]), file),
    ],
)
def test_a_second_writer_is_refused_and_the_first_goes_on(write, path):
    (link := path.with_name("link.nc")).symlink_to(path)

    def intrude(progress):
        with pytest.raises(pg.InputError, match="another run is writing"):
            write(link if progress.done % 2 else "run.nc")

    with reserved(path):  # as a command does
        line(checkpoint=pg.Checkpoint(path), progress=intrude)
    assert [each.state[0] for each in pg.load(path)] == pytest.approx(range(6))
    assert set(path.parent.iterdir()) == {path, link}


def test_a_reservation_is_not_for_other_threads(path):
    with reserved(path), ThreadPoolExecutor(1) as pool:
        refusal = pool.submit(line, checkpoint=pg.Checkpoint(path)).exception()
    assert "another run is writing" in str(refusal)


@pytest.mark.parametrize(
    "words",
    [
        "solve",
        "sweep --values 0,1",
        "continue --to 1",
        "curve b.nc --parameter kappa --to 1",
        "evolve --duration 1 --resume",
        "edge",
        "path",
        "rate --temperature 1",
        "landscape",
        "plot b.nc",
    ],
)
def test_every_command_is_refused_before_it_reads_its_input(words, path, command):
    with sole_writer(path):
        study = "" if "b.nc" in words else "missing.toml"
        status, message = command(f"{words} {study} --out run.nc")
    assert status == 2 and "another run is writing" in message
    assert not list(path.parent.iterdir())


def test_reproduce_is_refused_for_a_file_that_has_a_writer(path, command):
    os.mkdir("data")
    with sole_writer("data/flows.nc"):
        status, message = command("reproduce --only flows")
    assert status == 2 and "another run is writing" in message


@pytest.mark.slow
def test_a_killed_run_blocks_nothing_though_its_workers_live(path):
    def resume():
        return pg.sweep(SYSTEM, "a", range(4), [0], checkpoint=pg.Checkpoint(path, resume=True))

    workers = []
    with subprocess.Popen([sys.executable, "-c", STALLING, path], stdout=subprocess.PIPE) as run:
        try:
            run.stdout.readline()
            workers = psutil.Process(run.pid).children()
            for worker in workers:
                worker.suspend()
            with pytest.raises(pg.InputError, match="another run is writing"):
                resume()
            run.kill()
            run.wait()
            assert resume().converged and workers and all(each.is_running() for each in workers)
        finally:
            run.kill()
            for worker in workers:
                worker.resume()
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_without_locks_a_command_says_so_once_and_runs(code, path, command, monkeypatch):
    monkeypatch.setattr("fcntl.flock", refusing(code))
    status, message = command("sweep --n 16 --values 0,0.01 --out run.nc")
    assert status == 0 and message.count(f"Note: {path} cannot be locked") == 1
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("moment", [1, 3, 6])
def test_without_locks_two_runs_still_do_not_mix(moment, path, no_locks):
    def intrude(progress):
        if progress.done == moment:
            line(range(10, 16), checkpoint=pg.Checkpoint(path))

    with pytest.warns(Notice), pytest.raises(pg.InputError, match="Another program has written"):
        line(checkpoint=pg.Checkpoint(path), progress=intrude)
    assert list(pg.load(path).values) == list(range(10, 16))
    assert list(pg.load("run.unfinished-1.nc").values) == list(range(moment))


def test_touching_the_file_does_not_stop_a_run(path):
    assert line(checkpoint=pg.Checkpoint(path), progress=lambda _: os.utime(path, (1, 1))).converged


def test_a_brief_refusal_to_replace_is_retried(path, monkeypatch, recwarn):
    refusals = iter([True, True, False] * 20)
    in_use(monkeypatch, path, lambda: next(refusals))
    line(checkpoint=pg.Checkpoint(path))
    assert list(pg.load(path).values) == list(range(6)) and not recwarn


@pytest.mark.parametrize("held", [range(2), range(1, 4), range(3, 6)])
def test_points_wait_while_a_reader_holds_the_file(held, path, monkeypatch):
    done = []
    in_use(monkeypatch, path, lambda: len(done) in held)
    with pytest.warns(Notice, match="The run goes on") as notes:
        line(checkpoint=pg.Checkpoint(path), progress=done.append)
    assert xr.load_dataset(path).state.values[:, 0] == pytest.approx(range(6))
    assert len(notes) == 1 and list(path.parent.iterdir()) == [path]


def test_points_that_wait_to_the_end_go_to_another_file(path, monkeypatch):
    interrupted(line, path, 2)
    in_use(monkeypatch, path, lambda: True)
    with pytest.warns(Notice), pytest.raises(PermissionError, match=r"run\.unfinished-1\.nc"):
        line(checkpoint=pg.Checkpoint(path, resume=True))
    assert len(pg.load(path)) == 2
    assert_resumes(line, path.with_name("run.unfinished-1.nc"), 0)


def test_a_result_whose_file_is_in_use_goes_to_another(path, command, monkeypatch):
    in_use(monkeypatch, path, lambda: True)
    status, message = command("solve --n 16 --out run.nc")
    assert status == 2 and "run.new-1.nc" in message and pg.load("run.new-1.nc").converged


def test_an_open_dataset_hides_nothing_from_load_and_is_pointed_out(path, monkeypatch):
    monkeypatch.setattr(xr, "__version__", "2026.12.0")
    pg.save(line([1, 2]), path)
    with xr.open_dataset(path):
        with pytest.warns(Notice, match="xarray gives its old contents"):
            pg.save(line([3, 4]), path)
        assert list(pg.load(path).to_dataset().a) == [3, 4]
    assert list(xr.load_dataset(path).a) == [3, 4]

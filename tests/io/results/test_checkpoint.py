import errno
import functools
import os
import tempfile
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr

import phasegad as pg
from phasegad.core.notice import Notice
from phasegad.io.results import checkpoint, netcdf
from phasegad.sweeps import chain
from tests.helpers import lorenz, sheared


@pytest.fixture(autouse=True)
def write_every_point(monkeypatch):
    monkeypatch.setattr(checkpoint, "SECONDS_BETWEEN_WRITES", 0)


def interrupt_at(count):
    def callback(progress):
        if progress.done >= count:
            raise KeyboardInterrupt

    return callback


def sweep(values=(0.01, 0.02, 0.03, 0.07, 0.08), model=None, start="stripe-x", **options):
    return pg.sweep(model or sheared(n=24), "gamma", values, start, **options)


def grid_sweep(**options):
    return pg.sweep(
        sheared(n=24), ["gamma", "kappa"], [[0, 0.02, 0.04], [0.01, 0.02]], "stripe-x", **options
    )


def field_branch(**options):
    return pg.follow_branch(
        pg.find_saddle(sheared(0.05, n=24), "stripe-x"), "gamma", 0.06, **options
    )


def switching_branch(**options):
    origin = pg.find_saddle(pg.ODE(lorenz, parameters={"rho": 0.5}), [0, 0, 0], index=0)
    return pg.follow_branch(origin, "rho", 1.5, switch=True, **options)


@functools.cache
def uninterrupted(study):
    """The Dataset of a study that is run with no checkpoint."""
    return study().to_dataset()


@functools.cache
def finished_file(study):
    """The bytes of the checkpoint that a whole run of a study leaves."""
    with tempfile.TemporaryDirectory() as folder:
        study(checkpoint=pg.Checkpoint(path := Path(folder, "run.nc")))
        return path.read_bytes()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("study", "count"),
    [
        (sweep, 1),
        (sweep, 3),
        (grid_sweep, 4),
        (field_branch, 1),
        (field_branch, 9),
        (switching_branch, 17),
        (switching_branch, 40),
    ],
)
def test_an_interrupted_run_resumes_to_the_same_result(study, count, tmp_path):
    path = tmp_path / "run.nc"
    with pytest.raises(KeyboardInterrupt):
        study(checkpoint=pg.Checkpoint(path), progress=interrupt_at(count))
    assert len(pg.load(path)) in (count, count + 1)
    assert not xr.load_dataset(path).attrs["complete"]
    study(checkpoint=pg.Checkpoint(path, resume=True))
    resumed, whole = xr.load_dataset(path), uninterrupted(study)
    assert resumed.attrs["complete"] and list(tmp_path.iterdir()) == [path]
    for name in {"energy", "saddle_index", "gamma", "rho", "bifurcation_value"} & set(
        whole.variables
    ):
        np.testing.assert_allclose(resumed[name], whole[name], atol=1e-6)
    study(checkpoint=pg.Checkpoint(path, resume=True), progress=interrupt_at(0))  # nothing is left
    xr.testing.assert_identical(xr.load_dataset(path), resumed)


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        (lambda **o: sweep(values=[0.01, 0.03], **o), "values for gamma"),
        (lambda **o: sweep(model=sheared(n=24, kappa=0.02), **o), "kappa"),
        (lambda **o: sweep(start="stripe-y", **o), "starts"),
        (lambda **o: sweep(index=2, **o), "index"),
        (field_branch, "holds a sweep"),
    ],
)
def test_another_study_is_refused_and_the_file_kept(other, cause, tmp_path):
    (path := tmp_path / "run.nc").write_bytes(finished_file(sweep))
    before = path.read_bytes()
    with pytest.raises(pg.InputError, match=f"another study.*{cause}"):
        other(checkpoint=pg.Checkpoint(path, resume=True))
    assert path.read_bytes() == before


@pytest.mark.slow
def test_a_branch_from_another_state_is_refused(tmp_path):
    field_branch(checkpoint=pg.Checkpoint(path := tmp_path / "run.nc"))
    lamellar = pg.find_saddle(sheared(0.05, n=24), "stripe-y")
    with pytest.raises(pg.InputError, match="another state"):
        pg.follow_branch(lamellar, "gamma", 0.06, checkpoint=pg.Checkpoint(path, resume=True))


@pytest.mark.slow
def test_each_row_is_written_twice_and_the_file_is_always_whole(tmp_path, monkeypatch):
    written, append, path = [], netcdf.append, tmp_path / "run.nc"
    monkeypatch.setattr(netcdf, "append", lambda p, r: (written.append(len(r.rows)), append(p, r)))
    monkeypatch.setattr(
        checkpoint.shutil,
        "copyfile",
        lambda a, b: written.append(b.write_bytes(a.read_bytes()) * 0 + 20),
    )

    def check(progress):
        assert xr.load_dataset(path).state.values[:, 0] == pytest.approx(range(progress.done))

    system = pg.ODE(lambda x, p: x - p, parameters={"p": 0})
    pg.sweep(system, "p", range(30), [0], checkpoint=pg.Checkpoint(path), progress=check)
    assert sum(written) <= 2 * 30 + 20  # and one copy


def test_a_reader_that_keeps_the_file_open_does_not_disturb_the_run(tmp_path):
    path, readers = tmp_path / "run.nc", []

    def open_and_keep(progress):
        # With its default lock, xarray would give each reader the first one's handle.
        readers.append(xr.open_dataset(path, cache=False, lock=False))

    result = sweep(checkpoint=pg.Checkpoint(path), progress=open_and_keep)
    assert result.converged
    for count, reader in enumerate(readers, 1):
        assert reader.energy.values == pytest.approx(result.energies[:count])
        reader.close()


def test_a_result_notices_that_its_file_was_replaced(tmp_path):
    first = sweep(checkpoint=pg.Checkpoint(tmp_path / "run.nc"))
    sweep(values=[0.03, 0.04], checkpoint=pg.Checkpoint(tmp_path / "run.nc"))
    with pytest.raises(pg.InputError, match="has changed"):
        first[0]


def line(values=range(6), names="a", **options):
    """A sweep whose saddles are known: the state is (a, b)."""
    system = pg.ODE(lambda x, a, b: [x[0] - a, b - x[1]], parameters={"a": 0, "b": 0})
    return pg.sweep(system, names, values, [0, 0], **options)


def plane(**options):
    return line([range(3), range(2)], ["a", "b"], **options)


def interrupted(study, path, count):
    with pytest.raises(KeyboardInterrupt):
        study(checkpoint=pg.Checkpoint(path), progress=interrupt_at(count))


def assert_resumes(study, path, searches):
    reports = []
    result = study(checkpoint=pg.Checkpoint(path, resume=True), progress=reports.append)
    assert result.converged and len(reports) == searches
    stored, whole = xr.load_dataset(path), uninterrupted(study)
    xr.testing.assert_allclose(stored.state, whole.state, atol=1e-9)
    assert stored.attrs["phasegad_format"] == whole.attrs["phasegad_format"]
    assert np.array([each.state for each in result]) == pytest.approx(
        whole.state.values.reshape(-1, 2)
    )


@pytest.mark.slow
@pytest.mark.parametrize("error", ["TerminatedWorkerError", "KilledWorker", "BrokenProcessPool"])
@pytest.mark.parametrize(("study", "lost"), [(line, 3), (plane, 4)])
def test_resuming_searches_the_lost_points_again(study, lost, error, tmp_path, monkeypatch):
    def unlucky(task, call=chain.Finish.__call__):
        death = type(error, (Exception,), {})("killed")
        return task.failed(death) if task.first in (0, 2, 3) else call(task)

    with monkeypatch.context() as patch:
        patch.setattr(chain.Finish, "__call__", unlucky)
        assert not study(checkpoint=pg.Checkpoint(tmp_path / "run.nc")).converged
    assert_resumes(study, tmp_path / "run.nc", lost)


def test_a_file_of_an_older_format_is_rewritten(tmp_path):
    interrupted(line, path := tmp_path / "run.nc", 2)
    xr.load_dataset(path).drop_encoding().to_netcdf(path, unlimited_dims=["a"])
    with netCDF4.Dataset(path, "a") as file:
        assert file["status"].dtype is str  # as format 1 stores text
        file.phasegad_format = 1
    assert_resumes(line, path, 4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("study", "edit", "searches"),
    [
        (line, lambda data: data.isel(a=[4, 1, 2]), 3),
        (line, lambda data: data.sortby("a", ascending=False), 0),
        (line, lambda data: data.assign(mine=data.residual * 2).isel(a=[0, 1]), 4),
        (plane, lambda data: data.isel(b=1), 3),
        (plane, lambda data: data.isel(a=[2, 0]), 2),
    ],
)
def test_a_sweep_that_was_cut_or_sorted_resumes(study, edit, searches, tmp_path):
    (path := tmp_path / "run.nc").write_bytes(finished_file(study))
    edit(xr.load_dataset(path)).to_netcdf(path)
    assert_resumes(study, path, searches)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("study", "edit", "cause"),
    [
        (line, lambda data: data.isel(a=[0, 1, 1]), "twice"),
        (line, lambda data: data.assign_coords(a=data.a + 1), "a = 1.0 where"),
        (line, lambda data: data.drop_vars("sweep_position"), "lacks 'sweep_position'"),
        (line, lambda data: data.isel(a=1).drop_encoding(), "single point"),
        (plane, lambda data: data.assign_coords(b=[5.0, 6.0]), "b = 5.0 where"),
        (sweep, lambda data: data.sortby("y", ascending=False), "its y"),
        (sweep, lambda data: data.transpose(..., "x", "y"), "another order"),
        (sweep, lambda data: data.assign(phi=data.phi.astype("f4")), "precision"),
        (switching_branch, lambda data: data.isel(point=[0, 2, 1]), "reordered"),
    ],
)
def test_other_edits_are_refused(study, edit, cause, tmp_path):
    (path := tmp_path / "run.nc").write_bytes(finished_file(study))
    edit(xr.load_dataset(path)).to_netcdf(path)
    before = path.read_bytes()
    with pytest.raises(pg.InputError, match=cause):
        study(checkpoint=pg.Checkpoint(path, resume=True))
    assert path.read_bytes() == before


def refusing(code):
    def refuse(*_, **__):
        raise OSError(code, os.strerror(code))

    return refuse


@pytest.mark.slow
@pytest.mark.parametrize("has_links", [True, False])
def test_every_unfinished_run_is_set_aside(has_links, tmp_path, monkeypatch):
    if not has_links:
        monkeypatch.setattr(os, "link", refusing(errno.EPERM))
    interrupted(line, path := tmp_path / "run.nc", 3)
    with pytest.warns(Notice, match="run.unfinished-1.nc"):
        interrupted(line, path, 2)
    with pytest.warns(Notice, match="run.unfinished-2.nc"):
        line(checkpoint=pg.Checkpoint(path))
    line(checkpoint=pg.Checkpoint(path))
    lengths = {file.name: len(pg.load(file)) for file in tmp_path.iterdir()}
    assert lengths == {"run.nc": 6, "run.unfinished-1.nc": 3, "run.unfinished-2.nc": 2}


@pytest.mark.parametrize(("resume", "step"), [(True, "shutil.copyfile"), (False, "os.fsync")])
def test_a_full_disk_is_named_and_leaves_the_file_as_it_was(resume, step, tmp_path, monkeypatch):
    interrupted(line, path := tmp_path / "run.nc", 3)
    monkeypatch.setattr(step, refusing(errno.ENOSPC))
    with pytest.raises(OSError, match=r"run\.nc: the disk is full"):
        line(checkpoint=pg.Checkpoint(path, resume))
    assert list(tmp_path.iterdir()) == [path] and len(pg.load(path)) == 3


@pytest.mark.slow
def test_a_branch_goes_on_when_it_is_given_more_points(tmp_path):
    start = pg.find_saddle(pg.ODE({"x": "p - x^2"}, parameters={"p": 1}), [-1])
    for most, resume in ((5, False), (1000, True)):
        file = pg.Checkpoint(tmp_path / "branch.nc", resume=resume)
        branch = pg.follow_branch(start, "p", -1, max_points=most, checkpoint=file)
        assert branch.complete == resume
    [fold] = pg.load(tmp_path / "branch.nc").bifurcations
    assert fold.kind == "fold" and abs(fold.value) < 1e-9


@pytest.mark.slow
def test_a_run_that_blew_up_is_not_kept_for_resuming(tmp_path):
    for _ in range(2):
        pg.evolve(pg.ODE({"u": "u^2"}), [1], 2, checkpoint=pg.Checkpoint(tmp_path / "run.nc"))
    assert [each.name for each in tmp_path.iterdir()] == ["run.nc"]


def test_a_run_between_walls_resumes_where_its_points_are_rounded_otherwise(tmp_path):
    model, path = pg.AllenCahn(pg.Grid(8, walls="x"), 0.1), tmp_path / "run.nc"

    def run(**options):
        checkpoint = pg.Checkpoint(path, resume=True)
        return pg.sweep(
            model, "kappa", [0.1, 0.2], "plus", index=0, checkpoint=checkpoint, **options
        )

    with pytest.raises(KeyboardInterrupt):
        run(progress=interrupt_at(1))
    with netCDF4.Dataset(path, "a") as file:
        file["x"][:] = np.nextafter(file["x"][:], 1)
    assert run().converged

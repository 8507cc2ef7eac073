import numpy as np
import pytest
import xarray as xr

import phasegad as pg
from phasegad.io import checkpoint, netcdf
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
    resumed, whole = xr.load_dataset(path), study().to_dataset()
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
    sweep(checkpoint=pg.Checkpoint(path := tmp_path / "run.nc"))
    before = path.read_bytes()
    with pytest.raises(pg.InputError, match=f"another study.*{cause}"):
        other(checkpoint=pg.Checkpoint(path, resume=True))
    assert path.read_bytes() == before


def test_a_branch_from_another_state_is_refused(tmp_path):
    field_branch(checkpoint=pg.Checkpoint(path := tmp_path / "run.nc"))
    lamellar = pg.find_saddle(sheared(0.05, n=24), "stripe-y")
    with pytest.raises(pg.InputError, match="another state"):
        pg.follow_branch(lamellar, "gamma", 0.06, checkpoint=pg.Checkpoint(path, resume=True))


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
        readers.append(xr.open_dataset(path, cache=False))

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

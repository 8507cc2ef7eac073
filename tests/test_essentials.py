"""One use of each library that phasegad needs. `make test-oldest` runs this on their oldest."""

import h5py
import numpy as np
import pytest
import xarray as xr

import phasegad as pg
from tests.helpers import run, sheared
from tests.reference import TWISTED


def test_solve_save_load_and_plot(tmp_path):
    pg.save(pg.find_saddle(sheared(), "stripe-x"), path := tmp_path / "a.nc")
    assert pg.load(path).energy == pytest.approx(TWISTED)
    assert xr.load_dataset(path).status.item() == pg.load(path).status
    with h5py.File(path) as file:
        assert np.array_equal(file["phi"], pg.load(path).state)
    pg.plot(path, tmp_path / "a.png")
    assert (tmp_path / "a.png").stat().st_size


@pytest.mark.slow
def test_a_sweep_of_a_study_file_on_workers(tmp_path):
    (tmp_path / "study.toml").write_text("[grid]\nn = [32, 32]\n")
    line = "sweep study.toml --values 0.005:0.035:3 --workers 2 --out s.nc"
    done = run(*line.split(), cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    assert pg.load(tmp_path / "s.nc")[-1].energy == pytest.approx(TWISTED)


@pytest.mark.parametrize(
    ("line", "status", "words"),
    [("--help", 0, "sweep"), ("sweep --help", 0, "--workers"), ("solve", 2, "Missing option")],
)
def test_the_command_line_explains_itself(line, status, words, tmp_path):
    done = run(*line.split(), cwd=tmp_path)
    assert done.returncode == status and words in done.stdout + done.stderr
    assert "Traceback" not in done.stderr

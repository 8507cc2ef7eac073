"""Files that are open elsewhere, and writes that fail. What could crash runs in a child process."""

import shutil
import subprocess
import sys
from pathlib import Path

import netCDF4
import pytest
import xarray as xr

import phasegad as pg

SAMPLES = Path(__file__).parents[1]
REOPENING = """
import sys, xarray as xr, phasegad as pg
for path in sys.argv[1:]:
    kept = xr.open_dataset(path)
    pg.load(path), pg.load(path), pg.load(path)
    if kept.phasegad_format > 1:  # xarray alone is safe on these too
        xr.load_dataset(path), xr.load_dataset(path), xr.load_dataset(path)
    assert isinstance(kept.status.values.flat[0].item(), str)
pg.plot(path)
"""
TOO_LARGE = """
import resource, sys, phasegad as pg
saddle = pg.load(sys.argv[1])
for size in (0, 3000, 20000, int(sys.argv[2]) - 100):
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))
    try:
        pg.save(saddle, sys.argv[1])
    except OSError as error:
        print(error)
"""


def python(*arguments):
    done = subprocess.run(
        [sys.executable, "-c", *map(str, arguments)], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture
def saved(tmp_path):
    pg.save(pg.load(SAMPLES / "format1" / "array_flow.nc"), tmp_path / "a.nc")
    return tmp_path / "a.nc"


@pytest.mark.slow
def test_a_file_that_xarray_has_open_can_be_read_again(saved, tmp_path):
    names = ("conserved", "grid_sweep", "branch", "ode_path")
    for name in names:
        pg.save(pg.load(SAMPLES / "format1" / f"{name}.nc"), tmp_path / f"{name}.nc")
    files = [folder / f"{name}.nc" for name in names for folder in (SAMPLES / "format1", tmp_path)]
    python(REOPENING, *files, saved)


def test_a_write_that_finds_no_room_says_so(saved):
    before = saved.read_bytes()
    messages = python(TOO_LARGE, saved, len(before)).splitlines()
    assert len(messages) == 4 and all("a.nc" in each and "limit" in each for each in messages)
    assert saved.read_bytes() == before and list(saved.parent.iterdir()) == [saved]


def test_a_file_that_is_being_written_is_not_called_damaged(saved):
    with netCDF4.Dataset(saved, "a"), pytest.raises(pg.InputError, match="another process is writ"):
        pg.load(saved)
    assert pg.load(saved).converged


def test_text_is_text_and_no_coordinate_is_of_strings(tmp_path):
    shutil.copy(SAMPLES / "format1" / "grid_sweep.nc", old := tmp_path / "old.nc")
    pg.save(pg.load(old), new := tmp_path / "new.nc")
    with netCDF4.Dataset(new) as file:
        assert file["start"].dimensions == ("start", "start_characters")
    before, after = xr.load_dataset(old), xr.load_dataset(new)
    assert after.status.dtype == before.status.dtype
    assert after.energy.sel(start="stripe-y").equals(before.energy.sel(start="stripe-y"))

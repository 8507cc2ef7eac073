import subprocess
import time
from pathlib import Path

import pytest
import xarray as xr

import phasegad as pg
from tests.helpers import COMMAND

STUDY = """
[model]
kind = "ode"
equations = { x = "x - x^3 - c*y", y = "-y + c*(x^3 - x)" }
parameters = { c = 0.0 }
[search]
start = [0.1, 0.0]
"""
SWEEP = "path s.toml --from=-1,0 --parameter c --values 0:0.3:4"


@pytest.fixture(autouse=True)
def study(phasegad):
    Path("s.toml").write_text(STUDY)


@pytest.mark.slow
def test_a_killed_sweep_resumes_to_the_same_file(phasegad):
    status, printed = phasegad(f"{SWEEP} --out whole.nc")
    assert status == 0 and "Finished 4 of 4 paths" in printed
    assert pg.load("whole.nc").actions == pytest.approx(0.5, abs=1e-4)
    with subprocess.Popen([*COMMAND, *SWEEP.split(), "--out", "a.nc"]) as process:
        while process.poll() is None and not Path("a.nc").exists():
            time.sleep(0.005)
        process.kill()
    assert "unfinished" in phasegad("info a.nc")[1]
    assert phasegad(f"{SWEEP} --out a.nc --resume")[0] == 0
    xr.testing.assert_identical(xr.load_dataset("a.nc"), xr.load_dataset("whole.nc"))
    assert phasegad("solve a.nc --out saddle.nc")[0] == 0


def test_a_single_path_resumes_only_its_own_file(phasegad):
    for _ in range(2):
        assert phasegad("path s.toml --from=-1,0 --out a.nc --resume")[0] == 0
    status, printed = phasegad("path s.toml --from=-1,0 --set c=1 --out a.nc --resume")
    assert status == 2 and "its c is different" in printed


@pytest.mark.parametrize("flag", ["--parameter c", "--workers 2"])
def test_the_flags_of_a_sweep_need_values(flag, phasegad):
    status, printed = phasegad(f"path s.toml {flag} --out a.nc")
    assert status == 2 and "give --values" in printed

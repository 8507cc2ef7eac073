import subprocess
import sys


def test_a_plain_search_loads_none_of_scipys_slow_parts(tmp_path):
    command = [sys.executable, "-X", "importtime", "-m", "phasegad", "solve", "--out", "a.nc"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    loaded = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "numpy" in loaded and not loaded & {"scipy.linalg", "scipy.sparse", "scipy.integrate"}

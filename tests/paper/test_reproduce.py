import numpy as np
import pytest
import xarray as xr

import phasegad as pg
from tests.helpers import run
from tests.reference import BIFURCATIONS, LAMELLAR, PLANAR, SLOW_FAST, STATES


def test_reproduce_writes_the_papers_numbers_and_figures(tmp_path):
    assert run("reproduce", "--out", "new", cwd=tmp_path).returncode == 0
    data = {path.stem: xr.load_dataset(path) for path in tmp_path.glob("new/data/*.nc")}
    assert len(list(tmp_path.glob("new/figures/*.png"))) == 8

    assert data["planar"].state.values == pytest.approx(np.array([PLANAR["s"]] * 2), abs=1e-8)
    saddles = np.array([SLOW_FAST[name] for name in ("s1", "s1", "s2", "s2")])
    assert np.linalg.norm(data["slow_fast"].state - saddles, axis=1).max() < 0.02

    for flow in ("shear", "cellular"):
        expected = [
            row[3] for row in STATES["spectral"] if row[0] == flow and row[4] == 1 and row[2]
        ]
        assert data[f"{flow}_saddles"].energy.values == pytest.approx(expected, abs=1e-9)
    found = np.append(
        data["shear_twisted"].bifurcation_value, data["cellular_branches"].bifurcation_value
    )
    assert all(abs(found - gamma).min() < 1e-8 for gamma in BIFURCATIONS["spectral"].values())

    actions = data["actions"].action
    assert actions.sel(family="lamellar").values == pytest.approx(2 * LAMELLAR, abs=1e-5)
    assert np.all(np.diff(actions.sel(family="twisted")) > 0)
    for path in tmp_path.glob("new/data/*.nc"):
        assert pg.load(path) is not None and pg.plot(path).axes

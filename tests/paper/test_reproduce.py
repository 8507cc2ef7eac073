import numpy as np
import pytest
import xarray as xr

import phasegad as pg
from phasegad.core.record import as_dataset
from phasegad.paper import actions, regimes, sheared, viscosity
from phasegad.paper.reproduce import EXPERIMENTS
from tests.forks import run_in_fork
from tests.reference import BIFURCATIONS, LAMELLAR, PLANAR, SLOW_FAST, STATES

# These follow orbits, curves of bifurcations, two dozen paths, and nine branches.
SLOW = ("bifurcations", "regimes", "actions", "viscosity")


@pytest.mark.slow
def test_reproduce_writes_the_papers_numbers_and_figures(tmp_path):
    only = [word for name in EXPERIMENTS if name not in SLOW for word in ("--only", name)]
    done = run_in_fork("phasegad", "reproduce", "--out", "new", *only, cwd=tmp_path)
    assert done.returncode == 0, done.stdout
    data = {path.stem: xr.load_dataset(path) for path in tmp_path.glob("new/data/*.nc")}
    assert len(list(tmp_path.glob("new/figures/*.png"))) == 5

    assert data["planar"].state.values == pytest.approx(np.array([PLANAR["s"]] * 2), abs=1e-8)
    saddles = np.array([SLOW_FAST[name] for name in ("s1", "s1", "s2", "s2")])
    assert np.linalg.norm(data["slow_fast"].state - saddles, axis=1).max() < 0.02

    for flow in ("shear", "cellular"):
        expected = [
            row[3] for row in STATES["spectral"] if row[0] == flow and row[4] == 1 and row[2]
        ]
        assert data[f"{flow}_saddles"].energy.values == pytest.approx(expected, abs=1e-9)

    for path in tmp_path.glob("new/data/*.nc"):
        assert pg.load(path) is not None and pg.plot(path).axes


@pytest.mark.slow
def test_the_actions_and_their_window(monkeypatch):
    for name, value in (("LOW_RATES", (0, 0.02)), ("HIGH_RATES", (0.15, 1)), ("BISECTIONS", 0)):
        monkeypatch.setattr(actions, name, value)
    record = actions.actions()
    twisted, lamellar = record.variables["action"].data
    assert lamellar == pytest.approx([2 * LAMELLAR] * 2 + [0.369169, 2 * LAMELLAR], abs=1e-5)
    assert (
        twisted[1] > lamellar[1] and pg.plot(as_dataset(record.variables, record.attributes)).axes
    )


@pytest.mark.slow
def test_the_steady_branches_have_the_papers_bifurcations():
    branches = [
        sheared.branch("shear", "stripe-x", 0.05, 0.06, 32),
        sheared.branch("cellular", "cross", 0.1, 0.05, 32),
    ]
    found = np.array([each.value for branch in branches for each in branch.bifurcations])
    assert all(abs(found - gamma).min() < 1e-8 for gamma in BIFURCATIONS["spectral"].values())


@pytest.mark.slow
def test_stokes_flow_carries_the_twisted_saddle_beyond_the_papers_fold(monkeypatch):
    for name, value in (("POINTS", 32), ("FLUIDITIES", (0, 1)), ("PICTURED_VISCOSITIES", (1.0,))):
        monkeypatch.setattr(viscosity, name, value)
    record = viscosity.viscosity()
    data = as_dataset(record.variables, record.attributes)
    papers = sorted(BIFURCATIONS["spectral"].values())[:2]
    assert [data.branch_gamma[0], data.fold_gamma[0]] == pytest.approx(papers, abs=1e-8)
    assert data.complete and 0.06 < data.branch_gamma[1] < data.fold_gamma[1] and pg.plot(data).axes


@pytest.mark.parametrize(
    ("flow", "gamma", "start", "name"),
    [
        ("shear", 0.02, "stripe-x", "twisted"),
        ("shear", 0.02, "stripe-y", "lamellar"),
        ("cellular", 0.1, "cross", "cross"),
    ],
)
def test_a_regime_is_named_from_its_state(flow, gamma, start, name):
    assert regimes.name_of(pg.find_saddle(sheared.model(flow, gamma, 32), start)) == name

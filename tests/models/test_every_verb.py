"""Every verb on two fields and on a channel. Both are Allen-Cahn in disguise."""

import numpy as np
import pytest

import phasegad as pg
from tests.helpers import run


def pair(kappa=0.02):
    """v follows u, and does not act on it."""
    equations = {"u": "kappa*lap(u) + u - u^3 + h", "v": "0.05*lap(v) + 2*(u - v)"}
    return pg.PDE(pg.Grid(32), equations, parameters={"kappa": kappa, "h": 0})


def channel(kappa=0.02):
    """Half of the periodic line, with a width that is too small to matter."""
    grid = pg.Grid(8, 28, length=(0.2, 0.5), walls="y")
    return pg.AllenCahn(
        grid, kappa, potential="(1 - phi^2)^2/4 - h*phi", parameters={"h": 0}, gamma=0.02
    )


STARTS = {pair: {"u": "stripe-x", "v": "zero"}, channel: "cos(2*pi*y)"}
LINE = pg.find_saddle(pg.AllenCahn(pg.Grid(64), 0.02), "stripe-x")
both = pytest.mark.parametrize("make", STARTS)


@both
def test_a_sweep_is_saved_loaded_and_drawn(make, tmp_path):
    sweep = pg.sweep(make(), "kappa", [0.018, 0.02], STARTS[make])
    pg.save(sweep, tmp_path / "a.nc")
    loaded = pg.load(tmp_path / "a.nc")
    assert loaded[1].eigenvalues[0] == pytest.approx(LINE.eigenvalues[0], abs=1e-6)
    assert np.array_equal(loaded[1].state, sweep[1].state) and pg.plot(loaded).axes


@both
def test_a_fold_and_its_curve(make):
    branch = pg.follow_branch(pg.find_saddle(make(0.2), "minus", 0), "h", 1, max_folds=1)
    curve = pg.follow_bifurcation(branch, 0, "kappa", 0.25)
    assert curve.complete and curve.other_values == pytest.approx(2 / 27**0.5, abs=1e-8)


@both
def test_a_landscape(make):
    landscape = pg.explore_landscape(make(), "zero")
    assert sorted(landscape.indices)[:2] == [0, 1] and landscape.complete


def test_the_path_in_a_channel_costs_twice_the_barrier():
    model = channel()
    path = pg.minimum_action_path(model, "minus", pg.find_saddle(model, STARTS[channel]))
    assert path.converged and path.action == pytest.approx(2 * 0.1 * LINE.barrier, rel=1e-3)


def test_noise_on_a_second_field_cannot_help_the_first():
    model = pair()
    path = pg.minimum_action_path(model, "minus", pg.find_saddle(model, STARTS[pair]))
    assert path.converged and path.action == pytest.approx(2 * LINE.barrier, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("study", ["two_fields", "wetted_wall"])
def test_workers(study, tmp_path, pytestconfig):
    file = pytestconfig.rootpath / "data" / "studies" / f"{study}.toml"
    options = "--values 0.01,0.02 --n 40 --workers 2 --out s.nc"
    assert run("sweep", str(file), *options.split(), cwd=tmp_path).returncode == 0
    leading = {"two_fields": 0.07205, "wetted_wall": 0.165888}[study]
    assert pg.load(tmp_path / "s.nc")[1].eigenvalues[0] == pytest.approx(leading, abs=1e-4)

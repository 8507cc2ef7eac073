"""Every verb with Stokes flow, with fixed walls and with averages, against dense collocation.

Each model has two stable states and one saddle between them. Its tilt varies in space, so that no
state is uniform and no translation is a symmetry.
"""

import json
from functools import cache

import numpy as np
import pytest

import phasegad as pg
from benchmarks.census.judges import falling_real_parts, jacobian_of
from benchmarks.census.judges.fields import Box, held_on_walls, judge_steady, motion
from benchmarks.census.judges.stokes import Stokes
from benchmarks.census.regimes.fields import grid_of
from tests.forks import run_in_fork

BOXES = {"stokes": Box(11, 11), "fixed": Box(9, 14, walls="y"), "averages": Box(15)}
STOKES = Stokes(BOXES["stokes"])
TILTS = {
    "stokes": "(h + 0.1*cos(2*pi*x) + 0.2*sin(2*pi*(x + y)))",
    "fixed": "h",
    "averages": "(h + 0.1*cos(2*pi*x))",
}
OPTIONS = {
    "stokes": {"viscosity": 0.002, "flow": "shear", "gamma": 0.3},
    "fixed": {"wall_value": "0.1*cos(2*pi*x)", "flow": "couette", "gamma": 0.3},
    "averages": {"definitions": {"power": "average(phi^2)"}},
}
KAPPAS = {"stokes": 0.1, "fixed": 0.04, "averages": 0.05}
pytestmark = pytest.mark.filterwarnings("ignore::phasegad.ResolutionWarning")
each_feature = pytest.mark.parametrize("feature", BOXES)


def definition(feature):
    energy = f"kappa/2*dot(grad(phi), grad(phi)) + (1 - phi^2)^2/4 - {TILTS[feature]}*phi"
    return OPTIONS[feature] | {
        "equations": {"phi": "-dE(phi)"},
        "energy": energy + " + power^2/8" * (feature == "averages"),
        "parameters": {"kappa": KAPPAS[feature], "h": 0.01},
    }


def model_of(feature, **changes):
    return pg.PDE(grid_of(BOXES[feature]), **definition(feature)).with_parameters(**changes)


def dense_drift(feature, model):
    box, kappa, h, gamma = BOXES[feature], model.kappa, model.h, model.gamma
    wave = 0.1 * np.cos(2 * np.pi * box.x)

    def drift(phi):
        force = kappa * box.lap(phi) + phi - phi**3 + h
        if feature == "fixed":
            return force + gamma * box.advection("couette", phi)
        if feature == "averages":
            return force + wave - box.average(phi**2) * phi / 2
        force += wave + 0.2 * np.sin(2 * np.pi * (box.x + box.y))
        induced = STOKES.advection(-force, phi, model.viscosity)
        return force + gamma * box.advection("shear", phi) - induced

    return held_on_walls(box, drift, wave) if feature == "fixed" else drift


def assert_steady(feature, found, index):
    assert found.converged, found.status
    judge_steady(found, BOXES[feature], dense_drift(feature, found.system), index)


def assert_singular(feature, found):
    drift = dense_drift(feature, found.system)
    assert abs(drift(found.state)).max() < 1e-7
    assert abs(falling_real_parts(jacobian_of(drift, found.state))).min() < 1e-6


@cache
def state_of(feature, index, **changes):
    return pg.find_saddle(model_of(feature, **changes), "zero" if index else "minus", index)


@pytest.fixture
def keep(tmp_path):
    """Save, load and draw a result."""

    def check(result):
        pg.save(result, tmp_path / "result.nc")
        loaded = pg.load(tmp_path / "result.nc")
        assert loaded.system.describe() == result.system.describe()
        assert loaded.to_dataset().equals(data := result.to_dataset()) and pg.plot(loaded).axes
        assert ("induced_flow_y" in " ".join(data)) == result.system.has_induced_flow

    return check


@each_feature
def test_find_saddle_and_run_gad(feature, keep):
    assert_steady(feature, state_of(feature, 0), 0)
    assert_steady(feature, saddle := state_of(feature, 1), 1)
    assert_steady(feature, pg.run_gad(saddle.system, "0.1"), 1)
    keep(saddle)


@each_feature
def test_track_edge(feature):
    assert_steady(feature, pg.track_edge(model_of(feature), "minus", "plus"), 1)


@each_feature
def test_explore_landscape(feature):
    landscape = pg.explore_landscape(model_of(feature), state_of(feature, 1))
    assert landscape.complete and set(landscape.indices) == {0, 1}
    for found in landscape:
        assert_steady(feature, found, found.index)


@pytest.mark.slow
@each_feature
def test_follow_branch_and_follow_bifurcation(feature, keep):
    branch = pg.follow_branch(state_of(feature, 0), "h", 1, max_folds=1)
    [fold] = branch.bifurcations
    curve = pg.follow_bifurcation(branch, fold, "kappa", 1.1 * KAPPAS[feature])
    assert branch.complete and curve.complete and curve.values[-1] == 1.1 * KAPPAS[feature]
    assert_singular(feature, branch[fold.point])
    assert_singular(feature, curve[-1])
    keep(branch)


@each_feature
def test_evolve(feature, keep):
    model, start = model_of(feature), state_of(feature, 0, h=0.1).state
    run = pg.evolve(model, start, 1, samples=3)
    assert run.states == pytest.approx(
        motion(dense_drift(feature, model), start, run.times), abs=1e-5
    )
    keep(run)


@pytest.mark.parametrize("feature", ["fixed", "averages"])
def test_run_hamilton_conserves_its_energy(feature):
    model, start = model_of(feature), state_of(feature, 0, h=0.1).state
    run = pg.run_hamilton(model, start, 0.1 * state_of(feature, 1).direction, 0.02, samples=2)
    first, last = (
        model.inner(model.drift(x) + p / 2, p)
        for x, p in zip(run.states, run.directions, strict=True)
    )
    assert run.complete and last == pytest.approx(first, rel=1e-7)


@pytest.mark.slow
@each_feature
def test_find_orbit(feature, keep):
    """A complex field that turns at the rate 2 has the period π, and a steady modulus."""
    box, options = BOXES[feature], dict(OPTIONS[feature])
    energy = (
        f"0.04*(dot(grad(u), grad(u)) + dot(grad(v), grad(v))) + (2 + {TILTS[feature]} - r)^2/4"
    )
    options["definitions"] = {"r": "u^2 + v^2" + " + average(u^2 + v^2)" * (feature == "averages")}
    if feature == "fixed":
        options["wall_value"] = 0
    equations = {"u": "-dE(u) - 2*v", "v": "-dE(v) + 2*u"}
    model = pg.PDE(grid_of(box), equations, energy=energy, parameters={"h": 0}, **options)
    settled = pg.evolve(model, {"u": "1", "v": "0"}, 4, samples=2).states[-1]
    orbit = pg.find_orbit(model, settled, period=3)
    assert orbit.converged and orbit.index == 0 and orbit.period == pytest.approx(np.pi, rel=1e-6)
    assert np.ptp(np.sum(orbit.states**2, axis=1), axis=0).max() < 1e-5
    keep(orbit)


@each_feature
def test_a_path_without_imposed_flow_costs_twice_the_barrier(feature, keep):
    low, top = (state_of(feature, index, gamma=0) for index in (0, 1))
    path = pg.minimum_action_path(low.system, low, top)
    assert path.converged and path.action == pytest.approx(2 * (top.energy - low.energy), rel=1e-3)
    keep(path)


@pytest.mark.slow
@each_feature
def test_sweep_paths(feature, keep):
    """The imposed flow is weak beside the diffusion, so it changes the action only a little."""
    paths = pg.sweep_paths(model_of(feature), "h", [0.01, 0.03], "minus", "zero")
    assert np.all(paths.converged) and paths.actions[1] < paths.actions[0]
    assert paths.actions == pytest.approx(2 * paths.barriers, rel=0.02)
    keep(paths)


@each_feature
def test_kramers_rate(feature):
    """The prefactor has the determinants of the Hessians, which no viscosity enters."""
    low, top = (state_of(feature, index, gamma=0) for index in (0, 1))
    temperature = (top.energy - low.energy) / 20
    rate = pg.transition_rate(low.system, low, "plus", temperature, method="kramers")
    still = model_of(feature, gamma=0, **{"viscosity": 1e30} if feature == "stokes" else {})
    before, at = (
        np.linalg.slogdet(jacobian_of(dense_drift(feature, still), each.state))[1]
        for each in (low, top)
    )
    growth = falling_real_parts(jacobian_of(dense_drift(feature, top.system), top.state))[0]
    expected = np.log(growth / (2 * np.pi)) + (before - at) / 2 - 20
    assert rate.converged and rate.log_rate == pytest.approx(expected, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("feature", ["fixed", "averages"])
def test_splitting_agrees_with_kramers(feature):
    grid = pg.Grid(5, walls="x" if feature == "fixed" else None)
    options = {"wall_value": 0.1, "flow": None, "gamma": 0} if feature == "fixed" else {}
    model = pg.PDE(grid, **definition(feature) | options)
    low, top = pg.find_saddle(model, "minus", 0), pg.find_saddle(model, "zero")
    question = (model, low, "plus", (top.energy - low.energy) / 5)
    sampled = pg.transition_rate(*question, relative_error=0.4, dt=0.4)
    formula = pg.transition_rate(*question, method="kramers")
    assert sampled.converged and sampled.log_rate == pytest.approx(formula.log_rate, abs=0.7)


def test_noise_leaves_fixed_walls_alone():
    rest = state_of("fixed", 0)
    change = abs(pg.evolve(rest.system, rest, 0.1, 1e-3, samples=2).states[-1] - rest.state)
    assert change[[0, -1]].max() < 1e-12 and change.max() > 1e-3


@pytest.mark.parametrize(
    "verb",
    [
        lambda model: pg.evolve(model, "minus", 1, temperature=0.01),
        lambda model: pg.transition_rate(model, "minus", "plus", 0.01),
        lambda model: pg.run_hamilton(model, "minus", np.ones(model.grid.shape), 0.01),
    ],
)
def test_a_verb_without_the_noise_of_stokes_flow_says_so(verb):
    with pytest.raises(pg.InputError, match="viscosity"):
        verb(model_of("stokes"))


def as_toml(value):
    if not isinstance(value, dict):
        return json.dumps(value)
    return f"{{{', '.join(f'{key} = {as_toml(each)}' for key, each in value.items())}}}"


@pytest.mark.slow
@each_feature
def test_a_sweep_with_workers(feature, tmp_path):
    box, model = BOXES[feature], {"kind": "pde"} | definition(feature)
    grid = {"n": box.n} | ({"walls": box.walls} if box.walls else {})
    (tmp_path / "a.toml").write_text(f"model = {as_toml(model)}\ngrid = {as_toml(grid)}")
    command = "phasegad sweep a.toml --parameter h --values 0,0.02 --start zero --workers 2"
    done = run_in_fork(*command.split(), "--out", "a.nc", cwd=tmp_path)
    assert done.returncode == 0, done.stdout
    for found in pg.load(tmp_path / "a.nc"):
        assert_steady(feature, found, 1)
    assert pg.plot(tmp_path / "a.nc").axes

"""Walls that hold a field firmly, against closed forms and dense matrices on the grid points."""

import pickle

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import phasegad as pg
from phasegad.spectral.lobatto import lobatto

# Dense matrices need small grids, on which both sides of a comparison are equally coarse.
pytestmark = pytest.mark.filterwarnings("ignore:The grid is too coarse")

TILTED = "(1 - phi^2)^2/4 - 0.15*phi"
LINE, STRIP, BOX = pg.Grid(24, walls="x"), pg.Grid(6, 14, walls="y"), pg.Grid(10, 9, walls="xy")
PAIR = "0.005*(dot(grad(a), grad(a)) + dot(grad(b), grad(b))) + (1 - a^2)^2/4 + b^2 + 0.1*a*b"


def pair(grid, wall, b="-dE(b)", **options):
    return pg.PDE(grid, {"a": "-dE(a)", "b": b}, energy=PAIR, wall_energy=wall, **options)


def conserved(grid, wall, **options):
    return pg.CahnHilliard(grid, 0.01, mean=-0.8, wall_energy=wall, **options)


def plain(grid, wall, **options):
    return pg.AllenCahn(grid, 0.01, wall_energy=wall, **options)


MODELS = {
    "unequal walls": lambda: plain(STRIP, "(1e4*y + 2)*(phi + 0.5)^2"),
    "one firm wall": lambda: plain(LINE, "1e3*x*(phi + 0.5)^2"),
    "quartic": lambda: plain(STRIP, "1e3*(phi + 0.5)^4"),
    "patterned": lambda: plain(STRIP, "10*(1 + cos(2*pi*x))*(phi + 0.5)^2"),
    "corners": lambda: plain(BOX, "1e4*(phi + 0.5)^2"),
    "duct": lambda: plain(pg.Grid(4, 7, 6, walls="yz"), "1e3*(phi + 0.5)^2", gamma=3.0),
    "strong shear": lambda: plain(STRIP, "1e3*(phi + 0.5)^2", gamma=5.0),
    "conserved": lambda: conserved(STRIP, "1e3*(phi + 0.7)^2"),
    "conserved in shear": lambda: conserved(STRIP, "1e3*(phi + 0.7)^2", gamma=100.0),
    "conserved with corners": lambda: conserved(BOX, "100*(phi + 0.7)^2"),
    "dispersive": lambda: pg.PDE(
        STRIP,
        {"a": "-dE(a) - 0.3*dx(a) + 0.01*dx(lap(a))"},
        energy="0.005*dot(grad(a), grad(a)) + (1 - a^2)^2/4",
        wall_energy="1e3*(a + 0.5)^2",
    ),
    "two fields": lambda: pair(STRIP, "1e4*(a + 0.5)^2 + 10*(b - 0.2)^2"),
    "one of two is conserved": lambda: pair(
        LINE, "1e3*(a + 0.5)^2 + 1e2*b^2", "lap(dE(b))", mean=0.1
    ),
    "two fields tied": lambda: pair(LINE, "10*(a - b)^2"),
}


def start_of(model, ripple=0.0):
    x, y = (model.grid.coordinates.get(axis, 0) for axis in "xy")
    field = -0.8 + ripple * np.cos(2 * np.pi * x) * np.cos(np.pi * y) * np.ones(model.grid.shape)
    return field if len(model.fields) == 1 else np.array([field, field + 0.9])


def jacobian(model, state):
    """The dense matrix at the grid points. A model's own `jvp` never uses wall modes."""
    units = np.eye(state.size).reshape(-1, *state.shape)
    return np.array([model.jvp(state, unit).ravel() for unit in units]).T


@pytest.mark.parametrize("strength", [0, 0.03, 1, 1e4, 1e8])
def test_the_eigenvalue_of_a_held_well_is_that_of_a_robin_condition(strength):
    model = pg.AllenCahn(pg.Grid(32, walls="x"), 0.01, wall_energy=f"{strength}*(phi + 1)^2/2")
    state = pg.find_saddle(model, "plus" if strength > 1 else "minus", index=0)
    k = brentq(lambda k: 0.01 * k * np.sin(k / 2) - strength * np.cos(k / 2), 0, np.pi + 1e-3)
    assert state.converged and state.state == pytest.approx(-1, abs=1e-9)
    assert state.eigenvalues[0] == pytest.approx(-2 - 0.01 * k**2, abs=1e-5)


@pytest.mark.parametrize("name", MODELS)
def test_a_stable_state_and_its_spectrum_are_those_of_the_dense_matrix(name):
    model = MODELS[name]()
    found = pg.find_saddle(model, start_of(model), index=0)
    matrix = jacobian(model, found.state)
    values = np.linalg.eigvals(matrix)
    values = np.sort(values.real[abs(values) > 1e-2])[::-1]  # a conserved mean gives a zero
    correction = np.linalg.lstsq(matrix, model.drift(found.state).ravel(), rcond=1e-13)[0]
    assert found.converged and abs(correction).max() < 1e-7
    assert found.eigenvalues[:3].real == pytest.approx(values[:3], rel=1e-4)


@pytest.mark.parametrize("name", MODELS)
def test_wall_modes_change_no_inner_product_drift_or_adjoint(name):
    model, rng = MODELS[name](), np.random.default_rng(0)
    start = model.begin(start_of(model, 0.1))
    full = start.discretisation
    held = start.on(full.coarsened_for(start, 0, rescale=False))
    point, space = held.linearize(), held.discretisation.space
    v, w = space.free * rng.standard_normal((2, point.x.size))
    drift = model.drift(full.decode(start.x))
    assert space.walls and not point.reactions[0].walls.is_outdated
    assert v @ w == pytest.approx(model.inner(space.decode(v), space.decode(w)))
    assert space.decode(point.drift) == pytest.approx(drift, abs=1e-10 * abs(drift).max())
    assert w @ point.jvp(v) == pytest.approx(v @ point.vjp(w))
    assert pickle.loads(pickle.dumps(held.discretisation)).decode(held.x) == pytest.approx(
        full.decode(start.x)
    )


@pytest.mark.parametrize(
    "name",
    [
        "unequal walls",
        "quartic",
        "dispersive",
        "conserved",
        *(pytest.param(name, marks=pytest.mark.slow) for name in ("patterned", "two fields tied")),
    ],
)
def test_evolve_agrees_with_an_implicit_method_on_the_grid_points(name):
    model = MODELS[name]()
    start, duration = start_of(model, 0.1), 0.02 if name == "conserved" else 0.5
    exact = solve_ivp(
        lambda _, y: model.drift(y.reshape(start.shape)).ravel(),
        (0, duration),
        start.ravel(),
        "LSODA",
        jac=lambda _, y: jacobian(model, y.reshape(start.shape)),
        rtol=1e-8,
        atol=1e-8,
    ).y[:, -1]
    assert pg.evolve(model, start, duration, samples=2).states[-1].ravel() == pytest.approx(
        exact, abs=2e-5
    )


def channel(strength):
    grid = pg.Grid(64, 48, walls="y")
    return pg.AllenCahn(grid, 0.002, flow="none", potential=TILTED, wall_energy=f"{strength}*phi^2")


@pytest.mark.parametrize("strength", [0.5, 1e4])
def test_the_channel_has_its_stable_state_and_its_nucleus(strength):
    model, wall = channel(strength), lobatto(48)
    stable, nucleus = pg.find_saddle(model, "minus", index=0), pg.find_saddle(model, "nucleus")
    assert stable.converged and nucleus.converged and nucleus.index == 1
    assert nucleus.barrier == pytest.approx(nucleus.energy - stable.energy, abs=1e-9)
    # The equations written out on the grid points, with no code of the model's.
    across = 0.002 * wall.divergence @ wall.slope
    across[[0, -1], [0, -1]] -= 2 * strength / wall.weights[0]
    k2 = (2 * np.pi * np.arange(33)) ** 2
    for phi in (stable.state, nucleus.state):
        along = np.fft.irfft(-0.002 * k2 * np.fft.rfft(phi))
        assert abs(across @ phi + along + phi - phi**3 + 0.15).max() < 1e-6
    values = np.linalg.eigvals(across + np.diag(1 - 3 * stable.state[:, 0] ** 2))
    assert stable.eigenvalues[0] == pytest.approx(values.real.max(), abs=1e-5)
    run = pg.evolve(model, "minus", 20, samples=2)
    assert run.states[-1] == pytest.approx(stable.state, abs=1e-5)


def test_the_rate_is_that_of_the_bulk_whatever_the_strength():
    for strength in (1, 1e4, 1e10):
        start = channel(strength).begin("minus")
        assert start.coarsened(start.discretisation, 0).linearize().rate == pytest.approx(2)


def test_a_branch_in_the_strength_runs_from_a_free_wall_to_a_fixed_one():
    model = plain(LINE, "c*(phi + 1)^2/2", parameters={"c": 0.0})
    branch = pg.follow_branch(pg.find_saddle(model, "minus", index=0), "c", 1e4)
    assert branch.complete and branch.values[-1] == 1e4
    for c, point in zip(branch.values, branch, strict=True):
        k = brentq(lambda k, c=c: 0.01 * k * np.sin(k / 2) - c * np.cos(k / 2), 0, np.pi + 1e-3)
        assert point.eigenvalues[0] == pytest.approx(-2 - 0.01 * k**2, abs=1e-4)


def test_noise_at_a_firm_wall_has_the_variance_of_equipartition():
    model = plain(pg.Grid(12, walls="x"), "1e4*(phi + 1)^2/2")
    run = pg.evolve(model, "minus", 40, temperature=1e-4, samples=401)
    assert np.var(run.states[1:, [0, -1]]) == pytest.approx(1e-4 / 1e4, rel=0.2)


@pytest.mark.parametrize("wall", ["1e4*(phi + 1)^2", "1e4*(phi^2 - 1)^2"])
def test_the_nucleus_keeps_away_from_a_wall_that_holds_the_old_phase(wall):
    def nucleus(walls, **options):
        grid = pg.Grid(64, length=2, walls=walls)
        return pg.find_saddle(pg.AllenCahn(grid, 0.02, potential=TILTED, **options), "nucleus")

    held = nucleus("x", wall_energy=wall)
    assert held.converged and held.barrier == pytest.approx(nucleus("").barrier, rel=1e-2)


def test_the_rate_by_kramers_formula_is_that_of_dense_determinants():
    model = pg.AllenCahn(
        pg.Grid(80, walls="x"), 0.02, potential=TILTED, wall_energy="1e4*(phi + 0.5 + 0.2*x)^2"
    )
    stable, saddle = pg.find_saddle(model, "minus", index=0), pg.find_saddle(model, "nucleus")
    low, top = (np.linalg.slogdet(jacobian(model, each.state))[1] for each in (stable, saddle))
    exponent = (low - top) / 2 - 15
    temperature = (saddle.energy - stable.energy) / 15
    rate = pg.transition_rate(model, stable, saddle, temperature, method="kramers")
    assert np.log(rate.rate) == pytest.approx(
        np.log(saddle.eigenvalues[0].real / (2 * np.pi)) + exponent, abs=1e-2
    )


def test_the_plain_gad_reaches_the_saddle_of_a_search():
    model = pg.AllenCahn(LINE, 0.02, potential=TILTED, wall_energy="1e4*(phi + 0.5 + 0.2*x)^2")
    saddle = pg.find_saddle(model, "nucleus")
    run = pg.run_gad(model, saddle.state + 0.02, max_steps=3000)
    assert run.converged and run.state == pytest.approx(saddle.state, abs=1e-5)


def test_the_least_action_between_firm_walls_is_twice_the_barrier():
    model = pg.AllenCahn(LINE, 0.02, potential=TILTED, wall_energy="1e4*phi^2")
    stable, saddle = pg.find_saddle(model, "minus", index=0), pg.find_saddle(model, "nucleus")
    path = pg.minimum_action_path(model, stable, saddle)
    assert path.converged and path.action == pytest.approx(
        2 * (saddle.energy - stable.energy), rel=1e-3
    )


@pytest.mark.parametrize(("strength", "energy"), [(0.015, 0.1601492403), (0.05, 0.1604799089)])
def test_the_nucleus_leaves_the_wall_only_when_that_repels_it(strength, energy):
    """The energies were found with the wall's term explicit, and from a start on the wall."""
    grid, wall = pg.Grid(64, 48, walls="y"), f"{strength}*(phi + 1)^2"
    model = pg.AllenCahn(grid, 0.002, flow="none", potential=TILTED, wall_energy=wall)
    saddle = pg.find_saddle(model, "nucleus")
    assert saddle.converged and saddle.energy == pytest.approx(energy, abs=1e-9)

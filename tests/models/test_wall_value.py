import pickle

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq

import phasegad as pg
from phasegad.cli.options import StudyOptions
from phasegad.fields.profiles import derivative
from phasegad.models.starts import starting_field
from tests.helpers import dense_eigenvalues, numerical_jacobian
from tests.reference import BRATU_FOLD, FIXED_WALLS

TILTED = "(1 - phi^2)^2/4 - 0.15*phi"
LINE, CHANNEL, BOX = pg.Grid(24, walls="x"), pg.Grid(12, 10, walls="y"), pg.Grid(9, 10, walls="xy")


def bratu(c=1.0, **options):
    energy, options = "dx(u)^2/2 - c*exp(u)", {"wall_value": 0} | options
    return pg.PDE(LINE, {"u": "-dE(u)"}, energy=energy, parameters={"c": c}, **options)


@pytest.mark.parametrize(
    ("start", "symmetry"), [("nucleus", None), ("droplet", None), ("nucleus", "-x, -y")]
)
def test_reference_nucleus_in_couette_flow(start, symmetry):
    options = {"gamma": 0.05, "potential": TILTED, "wall_value": -1, "symmetry": symmetry}
    saddle = pg.find_saddle(pg.AllenCahn(pg.Grid(64, 48, walls="y"), 0.004, **options), start)
    expected = FIXED_WALLS["eigenvalues"][: 1 if symmetry else 3]
    assert saddle.converged and saddle.energy == pytest.approx(FIXED_WALLS["energy"], abs=1e-8)
    assert saddle.eigenvalues[: len(expected)] == pytest.approx(expected, abs=1e-5)
    assert (saddle.state[[0, -1]] == -1).all() and abs(saddle.direction[[0, -1]]).max() < 1e-12

    # Each boundary layer of the metastable state has the energy ∫ √(2κ (W − W₀)) dφ.
    def potential(phi):
        return (1 - phi**2) ** 2 / 4 - 0.15 * phi

    well = brentq(lambda phi: phi**3 - phi - 0.15, -1, -0.7)
    layer = quad(lambda phi: np.sqrt(0.008 * (potential(phi) - potential(well))), -1, well)[0]
    assert saddle.energy - saddle.barrier == pytest.approx(potential(well) + 2 * layer, abs=1e-9)


def test_the_nucleus_sits_where_a_wall_favours_it():
    grid, value = pg.Grid(48, 32, walls="y"), "-1 + y*exp(cos(2*pi*(x - 0.25)) - 1)"
    model = pg.AllenCahn(grid, 0.004, potential=TILTED, wall_value=value)
    saddle = pg.find_saddle(model, "nucleus")
    row, column = np.unravel_index(saddle.state.argmax(), grid.shape)
    assert saddle.converged and saddle.barrier > 0 and row > 16 and column == 12


def test_a_partly_wetted_wall_holds_the_nucleus_off_the_middle():
    model = pg.AllenCahn(pg.Grid(40, 36, walls="y"), 0.004, potential=TILTED, wall_value=-0.5)
    saddle = pg.find_saddle(model, "nucleus", max_steps=300)
    row, _ = np.unravel_index(saddle.state.argmax(), model.grid.shape)
    assert saddle.converged and 0.1 < model.grid.coordinates["y"].flat[row] < 0.4


def test_bratu_has_its_fold_and_a_barrier_though_it_has_no_well():
    low, high = pg.find_saddle(bratu(), "zero", index=0), pg.find_saddle(bratu(), "3*sin(pi*x)")
    assert low.barrier == pytest.approx(0, abs=1e-10)
    assert high.barrier == pytest.approx(high.energy - low.energy)
    [fold] = pg.follow_branch(low, "c", 4).bifurcations
    assert fold.kind == "fold" and fold.value == pytest.approx(BRATU_FOLD, abs=1e-8)


def test_a_value_can_be_continued_and_swept():
    """With u = a on the walls, Bratu's fold is at c exp(a) = 3.51."""
    model = pg.PDE(LINE, {"u": "lap(u) + exp(u)"}, parameters={"a": 0}, wall_value="a")
    [fold] = pg.follow_branch(pg.find_saddle(model, "zero", index=0), "a", 2).bifurcations
    assert fold.value == pytest.approx(np.log(BRATU_FOLD), abs=1e-8)
    for a, each in zip(
        (0, 0.5, 1), pg.sweep(model, "a", [0, 0.5, 1], "zero", index=0), strict=True
    ):
        shifted = pg.find_saddle(bratu(np.exp(a)), "zero", index=0).state + a
        assert each.state == pytest.approx(shifted, abs=1e-8)


@pytest.mark.parametrize(
    ("grid", "solution", "laplacian", "axes"),
    [
        (pg.Grid(18, length=3, walls="x"), "exp(x/2)", "1/4", None),
        (
            pg.Grid(12, 18, length=(6.283185307179586, 2), walls="y"),
            "cos(x)*exp(y/2)",
            "-3/4",
            None,
        ),
        (pg.Grid(16, 14, length=(2, 1), walls="xy"), "sin(x + 2*y)", "-5", None),
        (pg.Grid(18, 14, walls="xy"), "cos(pi*x)*exp(y)", "1 - pi^2", "y"),
        (pg.Grid(12, 8, 13, walls="xz"), "exp(x - z)*cos(2*pi*y)", "2 - 4*pi^2", None),
        (pg.Grid(11, 12, 11, walls="xyz"), "sin(x + y - z)", "-3", None),
    ],
)
def test_manufactured_solutions(grid, solution, laplacian, axes):
    equation = f"lap(u) - u^3 + ({solution})^3 - ({laplacian})*{solution}"
    model = pg.PDE(grid, {"u": equation}, wall_value={axes: solution} if axes else solution)
    exact = starting_field(solution, grid, {})
    found = pg.find_saddle(model, "zero", index=0)
    assert found.converged and found.state == pytest.approx(exact, abs=1e-9)


def random_model(seed):
    rng = np.random.default_rng(seed)
    a, b, c = rng.uniform(0.2, 1, 3).round(3)
    grid = [LINE, CHANNEL, BOX, pg.Grid(6, 7, 6, length=(1, 2, 1), walls="yz")][seed % 4]
    value, axis = f"{a}*cos(2*pi*x) - {b}*{grid.walls[-1]}", grid.walls[-1]
    fixed = [value, {"u": value}, {"u": {axis: value}, "v": c}][seed % 3]
    energy = f"(0.1 + {a}*v^2/20)*dot(grad(u), grad(u)) + 0.05*dot(grad(v), grad(v))"
    equations = {"u": f"-({b} + u^2)*dE(u)", "v": "lap(dE(v))/50" if seed % 3 == 1 else "-dE(v)"}
    options = {"mean": 0.1, "wall_energy": f"{c}*u*v + 30*v^2"} if seed % 3 == 1 else {}
    energy += f" + u^4 + v^4 - {c}*u*v"
    return pg.PDE(grid, equations, energy=energy, wall_value=fixed, **options), rng


@pytest.mark.parametrize("seed", range(6))
def test_adjoint_and_fall_of_the_energy_for_random_models(seed):
    model, rng = random_model(seed)
    state, v, w = 0.3 * rng.standard_normal((3, 2, *model.grid.shape))
    for each in (v[1], w[1]):  # which may be conserved
        each -= model.grid.integral(each) / model.grid.volume
    assert model.inner(w, model.jvp(state, v)) == pytest.approx(
        model.inner(v, model.vjp(state, w)), rel=1e-10
    )
    change = (model.drift(state + 1e-5 * v) - model.drift(state - 1e-5 * v)) / 2e-5
    assert model.jvp(state, v) == pytest.approx(change, abs=1e-7 * abs(change).max())
    drift = model.drift(state)
    step = 1e-6 / abs(drift).max() * drift
    assert model.energy(state + step) < model.energy(state) < model.energy(state - step)


def test_the_energy_falls_at_the_square_of_the_drift():
    model, h = pg.AllenCahn(BOX, 0.5, wall_value="x*y - cos(x)"), 1e-7
    state = np.random.default_rng(0).standard_normal(BOX.shape)
    drift = model.drift(state)
    slope = (model.energy(state + h * drift) - model.energy(state - h * drift)) / (2 * h)
    assert slope == pytest.approx(-BOX.integral(drift**2), rel=1e-7)
    assert (np.diff(pg.evolve(model, state, 0.3, samples=6).energies) < 0).all()


def test_a_viscous_fluid_adds_its_dissipation():
    grid = pg.Grid(16, 18, walls="y")
    options = {"flow": "none", "wall_value": "y*cos(2*pi*x)"}
    dry, wet = (pg.AllenCahn(grid, 0.05, viscosity=eta, **options) for eta in (None, 0.1))
    state = starting_field("y*cos(2*pi*x) + sin(pi*y)*sin(2*pi*x)", grid, {})
    force, drift, h = dry.drift(state), wet.drift(state), 1e-6
    slope = (wet.energy(state + h * drift) - wet.energy(state - h * drift)) / (2 * h)
    shear = sum(derivative(v, axis, grid) ** 2 for v in wet.induced_flow(state) for axis in (0, 1))
    assert -slope - grid.integral(force**2) == pytest.approx(0.1 * grid.integral(shear), rel=1e-4)
    assert not abs(drift[[0, -1]]).max() > 1e-12


def test_an_average_sees_the_values():
    """u″ = ⟨u⟩ with u = 1 on the walls has ⟨u⟩ = 12/13."""
    model = pg.PDE(LINE, {"u": "lap(u) - average(u)"}, wall_value=1)
    assert LINE.integral(pg.find_saddle(model, "zero", index=0).state) == pytest.approx(12 / 13)


def test_heat_enters_a_start_that_does_not_meet_the_values():
    rod = pg.PDE(pg.Grid(48, length=2, walls="x"), {"T": "lap(T)"}, wall_value="300 + 10*x")
    x, k = rod.grid.coordinates["x"], np.pi / 2 * np.arange(1, 40)[:, None]
    series = 20 * np.cos(2 * k) / k * np.sin(k * x) * np.exp(-0.2 * k**2)
    final = pg.evolve(rod, 300, 0.2, samples=2).states[-1]
    assert final == pytest.approx(300 + 10 * x + series.sum(axis=0), abs=1e-5)
    steady = pg.find_saddle(rod, 0, index=0)
    assert steady.converged and steady.state == pytest.approx(300 + 10 * x)
    assert steady.eigenvalues[:2] == pytest.approx(-(k[:2, 0] ** 2))


@pytest.mark.parametrize("value", [-1, 0.3, 1e4])
def test_a_uniform_state_that_equals_its_walls(value):
    model = pg.PDE(CHANNEL, {"u": f"0.1*lap(u) + sin({value} - u)"}, wall_value=value)
    for start in (value, f"{value} + 0.1*cos(2*pi*x)"):
        found = pg.find_saddle(model, start, index=0)
        assert found.converged and found.state == pytest.approx(value, abs=1e-9)
        assert found.eigenvalues[0] == pytest.approx(-1 - 0.1 * np.pi**2, rel=1e-5)


def test_a_patterned_wall_pins_a_state_and_a_plain_one_does_not():
    grid, options = pg.Grid(32, 20, walls="y"), {"potential": TILTED, "flow": "none"}
    plain = pg.AllenCahn(grid, 0.01, wall_value="y - 1 + sin(pi*y)*cos(2*pi*x)", **options)
    patterned = pg.AllenCahn(grid, 0.01, wall_value="y - 1 + 1e-4*y*cos(2*pi*x)", **options)
    assert len(plain.discretise().symmetry.directions) == 1
    assert len(patterned.discretise().symmetry.directions) == 0


def test_a_fixed_axis_beside_a_firm_one_has_the_dense_eigenvalues():
    options = {"wall_value": {"y": "0.5*y - 1"}, "wall_energy": "500*(phi + 1 - 0.5*y)^2"}
    found = pg.find_saddle(pg.AllenCahn(pg.Grid(12, 13, walls="xy"), 0.05, **options), "minus", 0)
    values = dense_eigenvalues(found)
    assert found.converged and abs(found.system.drift(found.state)).max() < 1e-6
    assert found.eigenvalues[:3] == pytest.approx(values[abs(values) > 1e-3][:3], rel=1e-4)


def test_kramers_and_the_path_on_a_line():
    model = pg.AllenCahn(LINE, 0.03, potential="(1 - phi^2)^2/4 - 0.05*phi", wall_value=0)
    stable, saddle = pg.find_saddle(model, "minus", index=0), pg.find_saddle(model, "-0.1")
    rate = pg.transition_rate(model, stable, saddle, temperature=0.002, method="kramers")
    low, top = (
        np.linalg.eigvals(numerical_jacobian(model.drift, each.state)[1:-1, 1:-1]).real
        for each in (stable, saddle)
    )
    barrier = saddle.energy - stable.energy
    expected = top.max() / (2 * np.pi) * np.sqrt(abs(np.prod(low / top))) * np.exp(-barrier / 0.002)
    assert saddle.barrier == pytest.approx(barrier) and rate.rate == pytest.approx(
        expected, rel=1e-4
    )
    path = pg.minimum_action_path(model, stable, saddle)
    assert path.action == pytest.approx(2 * barrier, rel=1e-3) and not path.states[:, 0].any()


def test_thermal_noise_with_a_mobility_that_vanishes_on_the_walls():
    options = {"energy": "0.015*dx(u)^2 + (1 - u^2)^2/4 - 0.15*u", "wall_value": -1}
    model = pg.PDE(LINE, {"u": "-(1 + u)*(2 - u)*dE(u)"}, noise="thermal", **options)
    start = model.begin("-1 + 1.5*sin(pi*x)")
    full, rows = start.discretisation, start.x[None]
    drift = full.drifts(rows)
    slope = (full.energy(start.x + 1e-6 * drift[0]) - full.energy(start.x - 1e-6 * drift[0])) / 2e-6
    assert np.square(full.whitening(rows).apply(drift)).sum() == pytest.approx(-slope, rel=1e-5)
    equations = {"u": "-dE(u) - dE(v)/2", "v": "-dE(v) - dE(u)/2"}
    with pytest.raises(pg.InputError, match="free on that wall"):
        pg.PDE(
            LINE,
            equations,
            energy="dx(u)^2 + dx(v)^2 + u^2 + v^2",
            wall_value={"u": 0},
            noise="thermal",
        )


def test_noise_has_the_variance_of_a_brownian_bridge():
    line = pg.Grid(12, walls="x")
    model = pg.PDE(line, {"u": "lap(u)"}, wall_value="x")
    states = pg.evolve(model, "x", 40, temperature=0.1, samples=400).states
    x = line.coordinates["x"]
    assert (states[:, 0] == 0).all() and (states[:, -1] == 1).all()
    assert line.integral(((states - x) ** 2).mean(axis=0)) == pytest.approx(0.1 / 6, rel=0.15)


def test_a_symmetry_must_keep_the_values():
    model = pg.AllenCahn(LINE, 0.03, wall_value="2*x - 1", symmetry="-x, -phi")
    kink = pg.find_saddle(model, "zero", index=0)
    assert kink.converged and kink.state == pytest.approx(-kink.state[::-1]) and kink.state[0] == -1
    for grid, value, symmetry in [
        (LINE, 1, "-x, -phi"),
        (LINE, "x", "-x"),
        (CHANNEL, "cos(2*pi*x)", "x + 1/2, y"),
        (pg.Grid(8, 8, walls="xy"), {"x": 0}, "y, x"),
    ]:
        with pytest.raises(pg.InputError, match="the wall_value of phi breaks it"):
            pg.AllenCahn(grid, wall_value=value, symmetry=symmetry)


def test_files_studies_and_flags(tmp_path):
    (study := tmp_path / "study.toml").write_text(
        '[model]\nkind = "pde"\nequations = { u = "lap(u) - v", v = "lap(v) + u - v" }\n'
        'wall_value = { u = { y = "a*cos(2*pi*x)" }, v = 1 }\nparameters = { a = 0.5 }\n'
        '[grid]\nn = [8, 16]\nwalls = "y"\n'
    )
    model = pg.read_study(study).model
    pg.save(found := pg.find_saddle(model, "zero", index=0), tmp_path / "state.nc")
    for copy in (pg.load(tmp_path / "state.nc").system, pickle.loads(pickle.dumps(model))):
        assert copy.wall_value == {"u": {"y": "a*cos(2*pi*x)"}, "v": 1}
        assert abs(copy.drift(found.state)).max() < 1e-7
    flagged = StudyOptions(study, wall_value="u.y = a; v = -1").read().model
    assert flagged.wall_value == {"u": {"y": "a"}, "v": "-1"}
    assert StudyOptions(walls="y", n="8", wall_value="none").read().model.wall_value is None


def test_a_parameter_may_be_called_wall_value():
    model = pg.AllenCahn(LINE, parameters={"wall_value": 0.5}, wall_value="wall_value")
    assert model.wall_value == 0.5 and pg.find_saddle(model, "plus", index=0).state[0] == 0.5


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: pg.AllenCahn(pg.Grid(8, 8), wall_value=1), "needs walls.*periodic"),
        (lambda: pg.AllenCahn(CHANNEL, wall_value={"x": 1}), "axis x is periodic"),
        (lambda: pg.AllenCahn(CHANNEL, wall_value={"u": 1}), "choices here are: phi, y"),
        (lambda: pg.AllenCahn(CHANNEL, wall_value={"y": 1, "phi": 0}), "two values"),
        (lambda: pg.AllenCahn(CHANNEL, wall_value=(-1, 1)), "write a formula"),
        (lambda: pg.AllenCahn(CHANNEL, wall_value="log(y)"), "infinite on a wall of y"),
        (lambda: pg.AllenCahn(BOX, wall_value={"x": 1, "y": 0}), "jumps by 1 where"),
        (lambda: pg.AllenCahn(CHANNEL, wall_value=1, wall_energy="phi"), "clash"),
        (lambda: pg.CahnHilliard(CHANNEL, wall_value=1), "conserved.*wall_energy="),
        (lambda: pg.PDE(LINE, {"u": "lap(u) + u - average(u)"}, wall_value=0), "conserved"),
        (lambda: pg.SwiftHohenberg(CHANNEL, wall_value=0), "order 4.*wall_energy="),
        (lambda: pg.PDE(LINE, {"u": "lap(u)"}, mean=0, wall_value=0), "conserved.*wall_energy="),
        (lambda: pg.PDE(LINE, {"u": "lap(u^3 - lap(u))"}, wall_value=0), "order 4"),
        (
            lambda: pg.PDE(LINE, {"u": "lap(u) - v", "v": "u - v"}, wall_value=0),
            "of v has no second",
        ),
    ],
)
def test_bad_input_names_its_cause(build, message):
    with pytest.raises(pg.InputError, match=message):
        build()

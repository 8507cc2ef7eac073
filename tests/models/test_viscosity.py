"""Models with a viscosity: their equations, their steady states, and the argument itself."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import phasegad as pg
from phasegad.models.named import build_model
from phasegad.spectral.basis import basis_of
from tests.reference import STOKES

SQUARE = pg.Grid(16, 16)
GRIDS = [
    pg.Grid(15, 13, length=(3.0, 2.0)),
    pg.Grid(13, 14, length=(3.0, 2.0), walls="y"),
    pg.Grid(12, 11, length=(2.0, 3.0), walls="x"),
    pg.Grid(7, 9, 7, length=2.5),
    pg.Grid(7, 7, 9, length=2.5, walls="z"),
]
KINDS = ["allen-cahn", "cahn-hilliard", "swift-hohenberg", "two fields", "average"]
ENERGY = "0.005*dot(grad(u), grad(u)) + (1 - u^2)^2/4"


def random_model(kind, grid, rng, **options):
    a, b, c = rng.uniform(0.1, 0.5, 3)
    if kind == "two fields":
        walls = {"wall_energy": f"{c}*u*w"} if grid.walls else {}
        return pg.PDE(
            grid,
            {"u": "div((1 + w^2)*grad(dE(u)))", "w": "-3*dE(w)"},
            energy=f"{a}*dot(grad(u), grad(u)) + {b}*dot(grad(w), grad(w)) + u^4 + w^4 - u*w^2",
            mean=c,
            **walls,
            **options,
        )
    if kind == "average":
        walls = {"wall_value": 1 + b} if grid.walls else {}
        energy = f"{a}*dot(grad(u), grad(u)) + u^4 + {c}*average(u^2)^2"
        return pg.PDE(grid, {"u": "-dE(u)"}, energy=energy, **walls, **options)
    if kind == "swift-hohenberg":
        return pg.SwiftHohenberg(grid, a, 1 + b, **options)
    if kind == "cahn-hilliard":
        return pg.CahnHilliard(grid, a, b, **options)
    return pg.AllenCahn(grid, a, wall_energy=f"{c}*phi^3" if grid.walls else None, **options)


def random_states(model, rng, count):
    """Smooth states with the model's means, and then as many directions."""
    full = model.discretise()
    vectors = [x / full.space.rms(x) / 2 for x in map(full.space.noise, [rng] * count)]
    return [full.decode(x) for x in vectors], [full.space.decode(x) for x in vectors]


def gradient(grid, fields):
    basis = basis_of(grid)
    return np.array([basis.slope(basis.encode(fields), axis) for axis in range(grid.ndim)])


def dense_jacobian(model, state):
    full = model.discretise()
    units = np.eye(full.space.free.size)[full.space.free]
    return full.linearize(full.encode(state)).jvps(units) @ units.T


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("grid", GRIDS, ids=repr)
def test_the_jacobian_and_its_adjoint_are_exact(kind, grid):
    rng = np.random.default_rng(1)
    model = random_model(kind, grid, rng, gamma=0.3, viscosity=rng.uniform(1e-3, 1e-2))
    (state, _, _), (_, v, w) = random_states(model, rng, 3)
    image = model.jvp(state, v)
    size = np.sqrt(model.inner(image, image) * model.inner(w, w))
    assert abs(model.inner(w, image) - model.inner(model.vjp(state, w), v)) < 1e-13 * size
    difference = (model.drift(state + 1e-5 * v) - model.drift(state - 1e-5 * v)) / 2e-5
    assert abs(difference - image).max() < 1e-7 * abs(image).max()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("grid", GRIDS, ids=repr)
def test_the_energy_falls_at_the_rate_of_both_dissipations(kind, grid):
    dry, wet, thick = (
        random_model(kind, grid, np.random.default_rng(2), viscosity=each)
        for each in (None, 1e-3, 1e12)
    )
    [state], _ = random_states(wet, np.random.default_rng(3), 1)

    def fall(model):
        drift = model.drift(state)
        dt = 1e-3 / abs(drift).max()
        energies = [dry.energy(state + steps * dt * drift) for steps in (-2, -1, 1, 2)]
        return np.dot(energies, [-1, 8, -8, 1]) / (12 * dt)  # exact for a quartic energy

    velocity = wet.induced_flow(state)
    viscous = 1e-3 * grid.integral((gradient(grid, velocity) ** 2).sum(axis=(0, 1)))
    assert velocity.shape == (grid.ndim, *grid.shape) and viscous > 1e-4 * fall(dry) > 0
    assert fall(wet) == pytest.approx(fall(dry) + viscous, rel=1e-9)
    advection = np.einsum("a...,a...->...", velocity, gradient(grid, state))
    size = abs(dry.drift(state)).max() + abs(advection).max()
    assert abs(wet.drift(state) - dry.drift(state) + advection).max() < 1e-10 * size
    assert abs(grid.integral(advection)) < 1e-13 * size
    assert abs(thick.drift(state) - dry.drift(state)).max() < 1e-10 * size


def test_the_induced_flow_of_two_waves_has_its_closed_form():
    """For φ = cos x + cos 2y and μ = −Δφ, the force is 3 cos 2y ∇cos x, plus a gradient."""
    grid = pg.Grid(12, 16, length=2 * np.pi)
    model = pg.PDE(grid, {"u": "lap(u)"}, energy="dot(grad(u), grad(u))/2", mean=0, viscosity=2)
    x, y = grid.coordinates.values()
    expected = np.array([-4 * np.sin(x) * np.cos(2 * y), 2 * np.cos(x) * np.sin(2 * y)]) * 3 / 50
    assert abs(model.induced_flow("cos(x) + cos(2*y)") - expected).max() < 1e-14


@pytest.mark.parametrize("name", STOKES)
def test_steady_states_match_the_reference(name):
    square, channel, start, index = pg.Grid(64, 64), pg.Grid(96, 64, walls="y"), "stripe-x", 1
    if name == "droplet":
        walls = "0.02*(phi - phi^3/3)"
        model = pg.CahnHilliard(channel, 0.004, -0.5, gamma=5, viscosity=0.002, wall_energy=walls)
        start, index = "tanh((0.27 - sqrt((x - 0.5)^2 + (y - 0.5)^2))/0.09)", 0
    elif name == "couette":
        model = pg.AllenCahn(channel, 0.008, gamma=0.05, viscosity=0.3)
    else:
        gamma, viscosity = (0.035, 0.1) if name == "shear" else (0.06, 1.0)
        model = pg.AllenCahn(square, gamma=gamma, viscosity=viscosity)
    saddle, (energy, eigenvalues) = pg.find_saddle(model, start, index), STOKES[name]
    assert saddle.converged and saddle.index == index
    assert saddle.energy == pytest.approx(energy, abs=1e-8)
    assert saddle.eigenvalues[:3] == pytest.approx(eigenvalues, rel=1e-4, abs=1e-4)


@pytest.mark.parametrize(("start", "index", "gamma"), [("stripe-x", 1, 0.035), ("cross", 2, 0)])
def test_a_low_viscosity_needs_few_steps_and_keeps_the_index_true(start, index, gamma):
    model = pg.AllenCahn(pg.Grid(22, 22), 0.015, gamma=gamma, viscosity=1e-3)
    saddle = pg.find_saddle(model, start, index, max_steps=100)
    dense = np.sort(np.linalg.eigvals(dense_jacobian(model, saddle.state)).real)[::-1]
    assert saddle.converged and saddle.index == np.sum(dense > 1e-2)
    assert saddle.eigenvalues[:index].real == pytest.approx(dense[:index], rel=1e-3)


def test_a_search_is_the_same_in_other_units():
    """Lengths are in units of 1e-6, energy densities of 1e5, and times of 1e-2."""
    energy = "1e5*(0.005e-12*dot(grad(u), grad(u)) + (1 - u^2)^2/4)"
    grid = pg.Grid(48, 48, length=1e-6)
    model = pg.PDE(grid, {"u": "-1e-3*dE(u)"}, energy=energy, gamma=0.035e-4, viscosity=1.0)
    named = pg.AllenCahn(pg.Grid(48, 48), gamma=0.035, viscosity=1e-3)
    ours, theirs = (pg.find_saddle(each, "stripe-x", max_steps=40) for each in (model, named))
    assert ours.converged and ours.energy == pytest.approx(1e-7 * theirs.energy, rel=1e-9)
    assert ours.eigenvalues[0] == pytest.approx(100 * theirs.eigenvalues[0], rel=1e-4)


@pytest.mark.slow
def test_evolve_follows_a_flow_that_dominates():
    model = pg.AllenCahn(pg.Grid(20, 20, walls="y"), 0.03, gamma=0.1, viscosity=0.01)
    x, y = model.grid.coordinates.values()
    start = np.cos(2 * np.pi * x) + 0.5 * np.cos(np.pi * y)
    drift = lambda _, phi: model.drift(phi.reshape(start.shape)).ravel()  # noqa: E731
    exact = solve_ivp(drift, (0, 0.2), start.ravel(), rtol=1e-8, atol=1e-9).y[:, -1]
    assert abs(pg.evolve(model, start, 0.2).states[-1].ravel() - exact).max() < 1e-4


def test_a_uniform_state_between_fixed_walls_has_no_capillary_rate():
    grid = pg.Grid(8, 16, walls="y")
    dry, wet = (pg.AllenCahn(grid, wall_value=-1, viscosity=each) for each in (None, 1e-6))
    rates = [each.begin("minus").linearize().explicit_rate for each in (dry, wet)]
    assert rates[1] == pytest.approx(rates[0])


@pytest.mark.parametrize("kind", KINDS)
def test_the_explicit_rate_covers_the_flow(kind):
    rng = np.random.default_rng(4)
    model = random_model(kind, GRIDS[0], rng, viscosity=1e-6)
    [state], _ = random_states(model, rng, 1)
    fastest = abs(np.linalg.eigvals(dense_jacobian(model, state))).max()
    assert 0.5 < model.begin(state).linearize().explicit_rate / fastest < 20


def taylor_ratio(width, points):
    """D/Ca for an Allen-Cahn nucleus with a radius near 1, in a Couette cell of side 8."""
    tension, viscosity, grid = width * 8**0.5 / 3, 0.2, pg.Grid(*points, length=8, walls="y")
    model = pg.AllenCahn(
        grid,
        width**2,
        potential=f"(1 - phi^2)^2/4 - {tension / 2}*phi",
        gamma=0.01 * tension / viscosity,
        viscosity=viscosity,
        symmetry="-x, -y",
    )
    saddle = pg.find_saddle(model, f"tanh((1 - sqrt((x - 4)^2 + (y - 4)^2))/{width * 2**0.5})")
    assert saddle.converged
    excess, (x, y) = saddle.state - saddle.state[0, 0], (c - 4 for c in grid.coordinates.values())
    radius = np.sqrt(grid.integral(excess) / np.ptp(excess) / np.pi)
    deformation = -grid.integral(excess * x * y) / grid.integral(excess * (x * x + y * y))
    return deformation / (0.01 * radius)


@pytest.mark.slow
def test_a_droplet_approaches_taylors_deformation_as_its_interface_thins():
    thick, thin = taylor_ratio(0.2, (64, 96)), taylor_ratio(0.1, (128, 192))
    assert 0.75 < thick < thin < 1
    assert 2 * thin - thick == pytest.approx(1, abs=0.02)  # the error is linear in the width


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("grid", GRIDS[:2], ids=repr)
def test_the_noise_has_the_stokes_part_in_its_covariance(kind, grid):
    """Then the square of the drift, in the metric of the noise, is the fall of the energy."""
    rng = np.random.default_rng(5)
    model = random_model(kind, grid, rng, viscosity=0.01)
    [state], _ = random_states(model, rng, 1)
    full = model.discretise()
    x = full.encode(state)
    drift = full.linearize(x).drift
    dt = 1e-6 / full.space.rms(drift)
    fall = (full.energy(x - dt * drift) - full.energy(x + dt * drift)) / (2 * dt)
    assert np.sum(full.whitening(x[None]).apply(drift[None]) ** 2) == pytest.approx(fall, rel=1e-6)


def nucleating(**options):
    potential = "(1 - phi^2)^2/4 - 0.2*phi"
    return pg.AllenCahn(pg.Grid(20, 20), 0.008, potential=potential, **options)


@pytest.mark.slow
def test_without_shear_the_flow_changes_only_the_rate_of_growth():
    dry, wet = nucleating(), nucleating(viscosity=1e-2)
    saddles = [pg.find_saddle(each, "nucleus") for each in (dry, wet)]
    path = pg.minimum_action_path(wet, "minus", "nucleus")
    assert path.converged and path.action == pytest.approx(2 * saddles[0].barrier, rel=1e-6)
    slow, fast = (pg.transition_rate(s.system, "minus", s, 0.002, "kramers") for s in saddles)
    growth = saddles[1].eigenvalues[0].real / saddles[0].eigenvalues[0].real
    assert growth > 1 and fast.rate / slow.rate == pytest.approx(growth, rel=1e-4)


def test_verbs_that_sample_the_noise_refuse_it():
    model = nucleating(viscosity=1)
    with pytest.raises(pg.InputError, match="thermal noise of a model with a viscosity"):
        pg.evolve(model, "minus", 1, temperature=0.01)
    with pytest.raises(pg.InputError, match="thermal noise of a model with a viscosity"):
        pg.transition_rate(model, "minus", "plus", 0.01)


def test_the_viscosity_is_a_parameter():
    model = pg.AllenCahn(pg.Grid(32, 32), gamma=0.035, viscosity=1.0)
    assert model.viscosity == 1 and model.with_parameters(viscosity=0.1).viscosity == 0.1
    branch = pg.follow_branch(pg.find_saddle(model, "stripe-x"), "viscosity", 0.1)
    assert branch.energies[np.argmin(branch.values)] == pytest.approx(STOKES["shear"][0], abs=1e-6)


def test_a_users_own_viscosity_adds_no_flow():
    own = pg.PDE(SQUARE, {"u": "-viscosity*dE(u)"}, energy=ENERGY, parameters={"viscosity": 2})
    fluid = pg.PDE(SQUARE, {"u": "-viscosity*dE(u)"}, energy=ENERGY, viscosity=2)
    for model, has_flow in ((own, False), (fluid, True)):
        again = build_model(model.describe())
        assert again.has_induced_flow is has_flow and again.viscosity == 2

    class Mine(pg.AllenCahn):
        defaults = {"kappa": 0.01, "viscosity": 1.0}  # noqa: RUF012

    assert Mine(SQUARE, viscosity=3).viscosity == 3 and not Mine(SQUARE).has_induced_flow


def test_a_study_states_or_overrides_the_viscosity(tmp_path):
    study, file = tmp_path / "study.toml", tmp_path / "saddle.nc"
    study.write_text("model.viscosity = 0.5\ngrid.n = 32")
    assert pg.read_study(study).model.viscosity == 0.5
    pg.save(pg.find_saddle(pg.read_study(study).model, "stripe-x"), file)
    for source in (study, file, None):
        model = pg.read_study(source, viscosity=0.25).model
        assert model.has_induced_flow and model.viscosity == 0.25
    pde = f'model.kind = "pde"\nmodel.equations.u = "-dE(u)"\nmodel.energy = "{ENERGY}"\n'
    study.write_text(pde + "model.viscosity = 3")
    assert pg.read_study(study).model.has_induced_flow


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: pg.PDE(SQUARE, {"u": "lap(u) - u"}, viscosity=1), "needs an energy"),
        (lambda: pg.AllenCahn(pg.Grid(16), viscosity=1), "in 1-D"),
        (lambda: pg.AllenCahn(pg.Grid(8, 8, walls="xy"), viscosity=1), "on several"),
        (lambda: pg.AllenCahn(SQUARE, viscosity=0), "positive"),
        (lambda: pg.AllenCahn(SQUARE, viscosity="thick"), "viscosity"),
        (lambda: pg.AllenCahn(SQUARE, viscosity=1).with_parameters(viscosity=-1), "positive"),
        (lambda: pg.AllenCahn(SQUARE, viscosity=1, parameters={"viscosity": 1}), "also a name"),
        (lambda: pg.AllenCahn(SQUARE).with_parameters(viscosity=1), "made without"),
        (lambda: pg.AllenCahn(SQUARE).induced_flow("zero"), "Give the model a viscosity"),
    ],
)
def test_bad_input_names_its_cause(make, cause):
    with pytest.raises(pg.InputError, match=cause):
        make()

import numpy as np
import pytest

import phasegad as pg
from tests.helpers import dense_eigenvalues, derivative
from tests.reference import AVERAGES, LAMELLAR

LINE, SQUARE = pg.Grid(64), pg.Grid(12, 12)
BISTABLE = "0.01*lap(u) + u - u^3"
ENERGY = "0.005*dot(grad(u), grad(u)) + (1 - u^2)^2/4"
WALLS = ["", "y", "x", "xy"]


def noise(model, seed=0, count=3):
    full, rng = model.discretise(), np.random.default_rng(seed)
    return [full.space.decode(full.space.noise(rng)) for _ in range(count)]


def test_the_reference_stripe():
    saddle = pg.find_saddle(pg.PDE(pg.Grid(128), {"r": AVERAGES["equation"]}), "stripe-x")
    assert saddle.converged and saddle.index == 1
    assert saddle.state.mean() == pytest.approx(AVERAGES["mean"], abs=1e-8)
    assert saddle.state.std() == pytest.approx(AVERAGES["std"], abs=1e-8)
    assert saddle.eigenvalues[:3] == pytest.approx(AVERAGES["eigenvalues"], abs=1e-4)


@pytest.mark.parametrize("walls", WALLS)
def test_an_average_is_the_integral_over_the_volume(walls):
    grid = pg.Grid(12, 10, length=(2, 0.5), walls=walls)
    text = "average(2) + u*sin(average(u*average(u^2 + y))) + average(x*u)"
    model = pg.PDE(grid, {"u": text})
    u, (x, y) = 1 + noise(model)[0], grid.coordinates.values()
    expected = 2 + u * np.sin(grid.integral(u) * grid.integral(u**2 + y)) + grid.integral(x * u)
    assert model.drift(u) == pytest.approx(expected, abs=1e-12)


TERMS = [
    "average(u*v)", "v*average(u^2)", "tanh(average(u*average(v^2)))*u", "average(dy(u))*v",
    "average(dot(grad(u), grad(v)))*lap(u)/99", "dy(u*average(v*dy(u)))", "lap(v*average(u^3))/99",
    "average(cos(2*pi*x)*v)/(2 + average(u)^2)", "dot(average(u*grad(v)), grad(u))", "average(v)",
]  # fmt: skip
DENSITIES = [
    "average(u^2)^2", "u*v*exp(average(v))", "average(u*average(u*v))*v^2", "average(dy(u))*v^3",
    "average(dot(grad(u), grad(u)))^2/99", "(v - average(v))*invlap(u - average(u))",
]  # fmt: skip


def some(terms, seed):
    rng = np.random.default_rng(seed)
    return " + ".join(f"{rng.uniform(0.1, 1)}*{term}" for term in rng.choice(terms, 3, False))


@pytest.mark.parametrize("seed", range(12))
def test_the_jacobian_and_its_adjoint(seed):
    equations = {f: f"lap({f}) - {f} + {some(TERMS, [seed, ord(f)])}" for f in "uv"}
    model = pg.PDE(pg.Grid(10, 9, length=(1, 1.5), walls=WALLS[seed % 4]), equations)
    state, v, w = noise(model, seed)
    image = model.jvp(state, v)
    assert model.inner(image, w) == pytest.approx(model.inner(v, model.vjp(state, w)), rel=1e-11)
    difference = (model.drift(state + 1e-5 * v) - model.drift(state - 1e-5 * v)) / 2e-5
    assert image == pytest.approx(difference, abs=1e-8 * abs(image).max())


@pytest.mark.parametrize("seed", range(12))
def test_the_energy_falls_at_the_rate_of_the_dissipation(seed):
    walls, law = WALLS[seed % 4], ["-dE(u)", "lap(dE(u))", "average(dE(u)) - dE(u)"][seed % 3]
    model = pg.PDE(
        pg.Grid(9, 9, length=(1, 1.5), walls=walls),
        {"u": law, "v": "-dE(v)"},
        energy=f"{ENERGY} + dot(grad(v), grad(v))/2 + v^2 + {some(DENSITIES, seed)}",
        wall_energy="u*average(v^2)/10" if walls else None,
        mean=0.0 if seed % 3 else None,
    )
    state = noise(model, seed)[0]
    drift = model.drift(state)
    step = 1e-5 / abs(drift).max()
    fall = (model.energy(state - step * drift) - model.energy(state + step * drift)) / (2 * step)
    assert fall == pytest.approx(model.inner(drift, drift), rel=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_eigenvalues_are_those_of_the_dense_matrix(seed):
    a, b, c = np.random.default_rng(seed).uniform(-0.1, 0.1, 3)
    text = f"{BISTABLE} + {a}*average(u^2) + {b}*u*tanh(average(u^4)) + {c}*u^2*average(u)"
    model = pg.PDE(pg.Grid(40, walls="x" * (seed % 2)), {"u": text})
    saddle = pg.find_saddle(model, "cos(pi*x)" if seed % 2 else "stripe-x")
    assert saddle.converged and saddle.index == 1
    assert saddle.eigenvalues[:3] == pytest.approx(dense_eigenvalues(saddle)[:3], abs=1e-4)


@pytest.mark.parametrize(("coupling", "index"), [(-1e5, 8), (-2, 8), (50, 9)])
def test_the_uniform_mode_has_a_rate_of_its_own(coupling, index):
    model = pg.PDE(pg.Grid(48, 48), {"u": f"{BISTABLE} + {coupling}*average(u)"})
    saddle = pg.find_saddle(model, np.zeros((48, 48)), index)
    waves = [1 - 0.04 * np.pi**2 * m for m in (1, 2) for _ in range(4)]
    assert saddle.converged and not saddle.state.any()
    expected = [1 + coupling] * (coupling > 0) + waves
    assert saddle.eigenvalues[:index] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("stiffness", [3, 1e6])
def test_a_stiff_penalty_on_the_mean_makes_a_stripe_stable(stiffness):
    model = pg.PDE(LINE, {"u": f"{BISTABLE} - {stiffness}*average(u)"})
    free = pg.find_saddle(pg.AllenCahn(LINE, 0.01), "stripe-x")
    held = pg.find_saddle(model, "0.3 + 0.5*cos(2*pi*x)", index=0)
    assert held.converged and held.state.std() == pytest.approx(free.state.std(), abs=1e-8)


def test_an_average_alone_may_be_nonlinear_in_any_units():
    for unit in (1e-8, 1e8):
        model = pg.PDE(LINE, {"u": "lap(u) - u + s*tanh(2*average(u)/s)"}, parameters={"s": unit})
        well = pg.find_saddle(model, "s*(0.1 + cos(2*pi*x))", index=0)
        assert well.converged and abs(well.state / unit) == pytest.approx(0.957504024, abs=1e-8)


@pytest.mark.parametrize("walls", ["", "x"])
def test_a_constraint_has_the_nucleus_of_cahn_hilliard(walls):
    grid, energy = pg.Grid(96, walls=walls), ENERGY.replace("0.005", "0.0006")
    model = pg.PDE(grid, {"u": "average(dE(u)) - dE(u)"}, energy=energy, mean=0.62)
    ours = pg.find_saddle(model, "nucleus")
    theirs = pg.find_saddle(pg.CahnHilliard(grid, 0.0012, mean=0.62), "nucleus")
    assert ours.converged and ours.index == 1 and not ours.marginal
    assert ours.barrier == pytest.approx(theirs.barrier, abs=1e-10)
    assert ours.eigenvalues[0] == pytest.approx(dense_eigenvalues(ours)[0], abs=1e-4)


@pytest.mark.parametrize(
    ("text", "is_conserved"),
    [
        ("u*(1 - u^2) - average(u) + average(u^3)", True),
        ("a*sin(u) - average(sin(u)*a)", True),
        ("u^3 - (1 - u^2)*average(u^3)/(1 - average(u^2))", True),
        ("average(u^2)*lap(u)", True),
        ("average(u) - u + dy(u) - average(dy(u))", True),
        ("average(u) - u + dy(u)", False),
        ("average(u)", False),
        ("a*average(u) - u", False),
        ("average(u)^3 - u^3", False),
        ("average(u) - u - u^3/1e30", False),
    ],
)
def test_a_constraint_is_recognised(text, is_conserved):
    def build():
        grid = pg.Grid(8, 8, walls="y")
        return pg.PDE(grid, {"u": f"a*lap(u) + {text}"}, parameters={"a": 1})

    if is_conserved:
        with pytest.raises(pg.InputError, match="conserves the mean of u"):
            build()
    else:
        assert "mean" not in build().parameters


def test_a_barrier_above_a_state_that_only_the_average_holds():
    # At u = 0, where the energy is 0, all waves decay. The uniform mode would grow on its own.
    energy = "0.02*dx(u)^2 - u^2/2 - u^4/4 + 5*average(u)^2"
    model = pg.PDE(pg.Grid(32), {"u": "-dE(u)"}, energy=energy)
    saddle = pg.find_saddle(model, "0.8*cos(2*pi*x)")
    assert saddle.converged and saddle.state.std() > 0.5
    assert saddle.barrier == pytest.approx(saddle.energy, abs=1e-12)


def test_no_barrier_is_measured_from_wells_that_the_average_upsets():
    model = pg.PDE(LINE, {"u": "-dE(u) + 3*average(u^3 - u)"}, energy=ENERGY)
    stripe = pg.find_saddle(model, "stripe-x", index=0)
    assert (
        stripe.converged and stripe.energy == pytest.approx(LAMELLAR) and np.isnan(stripe.barrier)
    )


@pytest.mark.parametrize("stiffness", [10, 1e6])
def test_a_stiff_penalty_on_the_norm(stiffness):
    model = pg.PDE(LINE, {"u": f"{BISTABLE} - {stiffness}*(average(u^2) - 0.5)*u"})
    saddle = pg.find_saddle(model, "stripe-x")
    assert saddle.converged and saddle.state.var() == pytest.approx(0.5, abs=1 / stiffness)
    assert saddle.eigenvalues[:3] == pytest.approx(dense_eigenvalues(saddle)[:3], abs=1e-4)


@pytest.mark.parametrize("text", ["-1e4*average(u)", "-300*u*average(u^2)", "3*average(u)"])
def test_the_mean_evolves_as_its_own_ode(text):
    model, ode = (
        pg.PDE(LINE, {"u": f"lap(u) + 1 + {text}"}),
        pg.ODE({"u": f"1 + {text.replace('average', '')}"}),
    )
    ours, theirs = pg.evolve(model, np.ones(64), 0.2), pg.evolve(ode, [1.0], 0.2)
    assert ours.states[-1] == pytest.approx(theirs.states[-1, 0], rel=1e-3)


VELOCITIES = {
    "stream": {"v": ["dy(psi)", "-dx(psi)"], "psi": "a*invlap(u^2 - average(u^2))"},
    "projected": {"v": "F - grad(invlap(div(F)))", "F": "a*lap(u)*grad(u)"},
    "vortices": {"v": ["a*sin(2*pi*x)*cos(2*pi*y)", "-a*cos(2*pi*x)*sin(2*pi*y)"]},
}


def advected(definitions, term="dot(v, grad(u))", grid=SQUARE, **options):
    equations = {"u": f"lap(u^3 - u - 0.01*lap(u)) - {term}"}
    options = {"parameters": {"a": 0.5}, "mean": 0.0} | options
    return pg.PDE(grid, equations, definitions=definitions, **options)


@pytest.mark.parametrize("name", VELOCITIES)
def test_advection_without_divergence_conserves(name):
    grid = pg.Grid(25, 25)
    ours = advected(VELOCITIES[name], grid=grid)
    theirs = advected(VELOCITIES[name], "div(u*v)", grid)
    x, y = (2 * np.pi * each for each in grid.coordinates.values())
    u = np.cos(x) + np.sin(x + 2 * y) / 2
    assert ours.drift(u) == pytest.approx(theirs.drift(u), abs=1e-8)
    assert ours.inner(u, u) == theirs.inner(u, u)


@pytest.mark.parametrize(
    ("velocity", "options"),
    [
        ("a*grad(u^2)", {}),
        (["a*sin(2*pi*x)", 0], {"parameters": {"a": 0}}),
        ([0, "a"], {"grid": pg.Grid(8, 8, walls="y")}),
    ],
)
def test_other_advection_gets_the_form_to_write(velocity, options):
    with pytest.raises(pg.InputError, match=r"div\(f\*v\)"):
        advected({"v": velocity}, **options)


def test_an_advected_field_is_conserved_only_if_it_is_given_a_mean(tmp_path):
    equations = {f: f"lap({f}) - dot(v, grad({f})) + lap(dot(grad(u), grad(u)))/99" for f in "uw"}
    options = {"definitions": {"v": ["sin(2*pi*y)", 0]}}
    assert "mean" not in pg.PDE(SQUARE, equations, **options).parameters
    model = pg.PDE(SQUARE, equations, mean={"w": 0.3}, **options)
    state = np.array(
        [np.zeros((12, 12)), 0.3 + np.cos(2 * np.pi * SQUARE.coordinates["x"] + np.zeros((12, 1)))]
    )
    flow = np.sin(2 * np.pi * SQUARE.coordinates["y"]) * derivative(state[1], 0)
    assert model.drift(state)[1] == pytest.approx(-4 * np.pi**2 * (state[1] - 0.3) - flow, abs=1e-9)
    pg.save(pg.evolve(model, state, 1e-3), tmp_path / "run.nc")
    assert pg.load(tmp_path / "run.nc").system.describe() == model.describe()


@pytest.mark.parametrize("text", ["mean(u^2)", "Mean(u)", "avg(u)", "integral(u)", "<u^2>", "∫u"])
def test_other_notations_are_told_to_write_average(text):
    with pytest.raises(pg.InputError, match=r"rite average\("):
        pg.PDE(LINE, {"u": f"lap(u) - {text}"})


def test_a_declared_average_wins():
    model = pg.PDE(LINE, {"u": "lap(u) - average*u"}, parameters={"average": 3})
    assert model.drift(np.ones(64)) == pytest.approx(-3)


def test_definitions_and_averages_within_a_symmetry():
    def model(field):
        definitions = {"h": field, "power": "average(r^2)"}
        equation = "0.01*lap(r) + r - r^3 - 0.1 + h"
        return pg.PDE(LINE, {"r": equation}, definitions=definitions, symmetry="-x")

    saddle = pg.find_saddle(model("0.2*power"), "stripe-x")
    assert saddle.converged and saddle.state.std() == pytest.approx(AVERAGES["std"], abs=1e-8)
    assert saddle.eigenvalues[:2] == pytest.approx(AVERAGES["eigenvalues"][::2], abs=1e-4)
    with pytest.raises(pg.InputError, match="the term h in equations"):
        model("power + average(r*sin(2*pi*x))")


@pytest.mark.parametrize("mobility", ["2", "(1 + average(u^2))"])
def test_the_thermal_action_under_a_constraint_is_twice_the_barrier(mobility):
    model = pg.PDE(
        LINE,
        {"u": f"{mobility}*(average(mu) - mu)"},
        definitions={"mu": "dE(u)"},
        energy=ENERGY.replace("0.005", "0.0006"),
        mean=0.62,
        noise="thermal",
    )
    saddle = pg.find_saddle(model, "nucleus")
    path = pg.minimum_action_path(model, np.full(64, 0.62), saddle)
    assert path.converged and path.action == pytest.approx(2 * saddle.barrier, rel=1e-6)


def test_kramers_rate_under_a_constraint_grows_with_the_mobility():
    def rate(mobility, **options):
        equations = {"u": f"{mobility}*(average(dE(u)) - dE(u))"}
        energy = ENERGY.replace("0.005", "0.0006")
        model = pg.PDE(LINE, equations, energy=energy, mean=0.62, **options)
        return pg.transition_rate(model, np.full(64, 0.62), "nucleus", 1e-4, method="kramers").rate

    assert rate(3, noise="thermal") == pytest.approx(3 * rate(1), rel=1e-4)


def test_an_average_between_fixed_walls_is_no_constraint():
    # Without the fixed value u would be conserved. Beside it, w still is.
    grid = pg.Grid(24, walls="x")
    equations = {"u": "lap(u) - u + average(u) + x - 0.5", "w": "lap(w) - w + average(w)"}
    model = pg.PDE(grid, equations, wall_value={"u": 0}, mean={"w": 0.3})
    u, w = pg.find_saddle(model, {"u": "zero", "w": "zero"}, index=0).state
    s = grid.coordinates["x"] - 0.5
    assert u == pytest.approx(s - np.sinh(s) / np.sinh(0.5) / 2, abs=1e-10)
    wave = np.array([0 * s, np.sin(np.pi * s)])
    assert w == pytest.approx(0.3) and model.inner(wave, wave) == pytest.approx(0.5)


@pytest.mark.parametrize("term", ["average(dE(u))/2", "u*average(dx(dx(u))^2)"])
def test_no_average_may_miss_the_flux_through_a_fixed_wall(term):
    with pytest.raises(pg.InputError, match="average holds a second derivative of u"):
        pg.PDE(pg.Grid(8, walls="x"), {"u": f"{term} - dE(u)"}, energy=ENERGY, wall_value=0)

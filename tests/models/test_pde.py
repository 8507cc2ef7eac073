import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import phasegad as pg
from tests.helpers import assert_finds, sheared
from tests.reference import TWISTED

SQUARE = pg.Grid(48, 48)
DROPLET = "tanh((0.17 - sqrt(sin(pi*x)^2 + sin(pi*y)^2)/pi)/0.09)"
IMPURITY = "0.05*exp(2*(cos(2*pi*x) + cos(2*pi*y) - 2))"
PAIR = {"u": "0.01*lap(u) + u - u^3 - 0.05*v", "v": "0.05*lap(v) + 0.5*(u - v)"}
# The equations, the options, the start and the index; then the std and the real parts.
REFERENCE = {
    "active model B": (
        {"phi": "lap(phi^3 - phi - 0.0012*lap(phi) + 0.0006*dx(phi)^2)"},
        {"mean": 0.62, "grid": pg.Grid(128)},
        ("0.62 - 0.4*exp(-(x - 0.5)^2/0.01)", 1),
        (0.12493608, [20.58761, 0, -42.64156]),
    ),
    "lamellae": (
        {"phi": "lap(phi^3 - phi - 0.01*lap(phi)) - 5*phi"},
        {"gamma": 1},
        ("0.75*cos(2*pi*x)", 0),
        (0.56531271, [0, -5, -10.65391]),
    ),
    "variable mobility": (
        {"phi": "div((1 - 0.8*phi^2)*grad(phi^3 - phi - 0.01*lap(phi)))"},
        {"mean": 0, "gamma": 1},
        ("0.9*cos(2*pi*x)", 0),
        (0.63049712, [0, -8.25405, -8.39523]),
    ),
    "impurity": (
        {"phi": f"0.004*lap(phi) + phi - phi^3 + 0.15 + {IMPURITY}"},
        {"gamma": 0.01},
        (DROPLET, 1),
        (0.46115601, [0.12611, -0.01941, -0.01941]),
    ),
    "two fields": (
        PAIR,
        {"gamma": 0.02},
        ({"u": "stripe-x", "v": "0.2*cos(2*pi*x)"}, 1),
        (0.63441197, [0.07205, 0, -0.28847]),
    ),
}


@pytest.mark.parametrize("name", REFERENCE)
def test_reference_states(name):
    equations, options, search, (std, real_parts) = REFERENCE[name]
    saddle = pg.find_saddle(pg.PDE(equations=equations, **{"grid": SQUARE} | options), *search)
    assert saddle.converged and not saddle.marginal
    first = saddle.state[0] if len(equations) > 1 else saddle.state
    assert first.std() == pytest.approx(std, abs=1e-7)
    assert saddle.eigenvalues[:3].real == pytest.approx(real_parts, abs=1e-4)


@pytest.mark.parametrize(("unit", "time"), [(1e-7, 1), (1e5, 1e-6)])
def test_two_fields_in_other_units(unit, time):
    equations = {
        "u": "t*(0.01*lap(u) + u - u^3 - 0.05*v/s)",
        "v": "t*(0.05*lap(v) + 0.5*(s*u - v))",
    }
    model = pg.PDE(SQUARE, equations, parameters={"s": unit, "t": time}, gamma=0.02 * time)
    saddle = pg.find_saddle(model, {"u": "stripe-x", "v": "zero"})
    assert saddle.converged and saddle.state[0].std() == pytest.approx(0.63441197, abs=1e-7)


def test_typed_models_are_the_named_ones():
    energy = "0.005*dot(grad(phi), grad(phi)) + (1 - phi^2)^2/4"
    typed = pg.find_saddle(
        pg.PDE(SQUARE, {"phi": "-dE(phi)"}, energy=energy, gamma=0.035), "stripe-x"
    )
    named = pg.find_saddle(sheared(n=48), "stripe-x")
    assert typed.energy == pytest.approx(TWISTED) == typed.barrier
    assert typed.energy == pytest.approx(named.energy, abs=1e-10)
    options = {"mean": 0.6, "gamma": 0.05}
    typed = pg.PDE(SQUARE, {"c": "lap(c^3 - c - 0.0016*lap(c))"}, **options)
    named = pg.CahnHilliard(SQUARE, 0.0016, **options)
    ours, theirs = (pg.find_saddle(each, "droplet") for each in (typed, named))
    assert ours.converged and ours.state.std() == pytest.approx(theirs.state.std(), abs=1e-10)


TERMS = [
    "u*v", "sin(u)*cos(2*pi*x)", "dx(u)*v", "dy(u*v)", "lap(u^3 + v)", "div(exp(v)*grad(u))",
    "dot(grad(u), grad(v))", "dx(dy(v))", "lap(lap(v))/100", "invlap(lap(u*u))*v", "dy(v*dy(u))",
    "dE(u)", "div(u*u*grad(dE(v)))/50", "dx(v)^2/(2 + u*u)",
]  # fmt: skip
DENSITIES = [
    "u^2*v^2",
    "(1 + u*u)*dot(grad(v), grad(v))",
    "lap(u)^2/50",
    "u*dy(v)*dx(u)",
    "dy(dy(v))*u",
]


def random_model(seed, walls, with_energy_alone=False):
    rng = np.random.default_rng(seed)

    def some(terms):
        return " + ".join(f"{rng.uniform(0.01, 0.1)}*{term}" for term in rng.choice(terms, 3))

    equations = {f: f"-lap(lap(lap({f})))/1e4 + {f} + {some(TERMS)} - dE({f})/99" for f in "uv"}
    if with_energy_alone:
        equations = {f: f"-dE({f})" for f in "uv"}
    model = pg.PDE(
        pg.Grid(10, 9, length=(1, 1.5), walls=walls),
        equations,
        energy=f"u*v + lap(lap(u))^2/1e7 + lap(lap(v))^2/1e7 + {some(DENSITIES)}",
        wall_energy="u*v^2/10" if walls else None,
        gamma=0 if with_energy_alone else 0.3,
    )
    space = model.discretise().space
    return model, [space.decode(space.noise(rng)) for _ in range(3)]


WALLS = st.sampled_from(["", "y", "x", "xy"])


@settings(max_examples=25)
@given(st.integers(0, 10**6), WALLS)
def test_the_jacobian_and_its_adjoint(seed, walls):
    model, (state, v, w) = random_model(seed, walls)
    image = model.jvp(state, v)
    size = np.sqrt(model.inner(image, image) * model.inner(w, w))
    assert model.inner(image, w) == pytest.approx(
        model.inner(v, model.vjp(state, w)), abs=1e-10 * size
    )
    difference = (model.drift(state + 1e-5 * v) - model.drift(state - 1e-5 * v)) / 2e-5
    assert image == pytest.approx(difference, abs=1e-7 * abs(image).max())


@settings(max_examples=15)
@given(st.integers(0, 10**6), WALLS)
def test_the_variation_is_that_of_the_energy(seed, walls):
    model, (state, v, _) = random_model(seed, walls, with_energy_alone=True)
    difference = (model.energy(state + 1e-5 * v) - model.energy(state - 1e-5 * v)) / 2e-5
    assert -model.inner(model.drift(state), v) == pytest.approx(difference, rel=1e-6, abs=1e-8)


@pytest.mark.parametrize("walls", ["", "x"])
def test_the_brusselators_turing_and_hopf_points(walls):
    equations = {"u": "lap(u) + a - (b + 1)*u + u^2*v", "v": "8*lap(v) + b*u - u^2*v"}
    k2 = 2 / 8**0.5
    grid = pg.Grid(16, length=(1 if walls else 2) * np.pi / k2**0.5, walls=walls)
    model = pg.PDE(grid, equations, parameters={"a": 2, "b": 1})
    branch = pg.follow_branch(pg.find_saddle(model, {"u": 2, "v": 0.4}, 0), "b", 5.1)
    assert_finds(
        branch,
        [("branch", (1 + k2) ** 2), ("branch", 1 + 4 * k2 + 0.5 + 1 / (8 * k2)), ("hopf", 5)],
    )


def test_an_inverse_laplacian_gives_the_same_lamellae():
    energy = "0.005*dx(c)^2 + (1 - c^2)^2/4 - 2.5*(c - mean)*invlap(c - mean)"
    grid, start = pg.Grid(48), "0.75*cos(2*pi*x)"
    nonlocal_ = pg.PDE(grid, {"c": "lap(dE(c))"}, energy=energy, mean=0.1)
    local = pg.PDE(grid, {"c": "lap(c^3 - c - 0.01*lap(c)) - 5*(c - 0.1)"})
    one, other = (pg.find_saddle(each, start, 0).state.std() for each in (nonlocal_, local))
    assert one == pytest.approx(other, abs=1e-10) and one > 0.4


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("lap(u) + k*u", {}, r"equations.u: .*unknown name 'k'"),
        ("lap(u) + v", {}, "A field needs an equation"),
        ("lap(u) + grad(u)", {}, "vector where a number belongs"),
        ("sin(grad(u))", {}, "is a vector"),
        ("div(u)", {}, "needs a vector"),
        ("dz(u)", {}, "needs a z axis"),
        ("u - lap(u)", {}, "ill-posed"),
        ("lap(u + lap(u))", {"mean": 0}, "ill-posed"),
        ("lap(u^3)", {}, "conserves the mean of u"),
        ("lap(u) - u", {"mean": 0}, "no field is conserved"),
        ("lap(u) + invlap(u) - u", {}, "something with a mean"),
        ("lap(u + invlap(u))", {"mean": 0.3}, "something with a mean"),
        ("-dE(u)", {}, "needs an energy"),
        ("lap(u) - u", {"parameters": {"a": 1}}, "in no formula"),
        ("lap(u) - u", {"flow": "couette"}, "between walls"),
        ("__import__('os')", {}, "unknown name"),
    ],
)
def test_bad_equations_are_refused(text, options, cause):
    with pytest.raises(pg.InputError, match=cause):
        pg.PDE(pg.Grid(8, 8), {"u": text}, **options)


def test_a_negative_mobility_is_refused_at_the_start():
    model = pg.PDE(pg.Grid(16), {"u": "div((1 - u^2)*grad(u))"}, mean=0)
    with pytest.raises(pg.InputError, match="mobility"):
        pg.find_saddle(model, "2*cos(2*pi*x)")


@pytest.mark.parametrize("drive", [0.3, 0])
def test_the_rounding_of_a_field_that_is_zero_is_no_pattern(drive):
    equations = {"u": "0.02*lap(u) + u - u^3 + 0.1 + 0.3*c", "c": f"lap(c - {drive}*u)"}
    model = pg.PDE(pg.Grid(32), equations, mean=0.0)
    saddle = pg.find_saddle(model, {"u": "-0.1", "c": "0"}, 3)
    k2, growth = (2 * np.pi) ** 2, 1 - 3 * saddle.state[0, 0] ** 2
    wave = np.linalg.eigvals([[growth - 0.02 * k2, 0.3], [drive * k2, -k2]]).max()
    assert saddle.converged and not saddle.velocity.any()
    assert saddle.eigenvalues[:3] == pytest.approx([growth, wave, wave], abs=1e-5)


def test_a_nucleus_by_name_of_the_field():
    grid, energy = pg.Grid(64), "0.002*dx(u)^2 + (1 - u^2)^2/4 - 0.1*u"
    alone = pg.PDE(grid, {"u": "-dE(u)"}, energy=energy)
    assert np.array_equal(alone.begin({"u": "nucleus"}).x, alone.begin("nucleus").x)
    pair = pg.PDE(grid, {"u": "-dE(u)", "v": "lap(v) - v"}, energy=energy)
    with pytest.raises(pg.InputError, match="needs one field"):
        pg.find_saddle(pair, {"u": "nucleus", "v": "zero"})

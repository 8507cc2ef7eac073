import pickle

import numpy as np
import pytest

import phasegad as pg

CHANNEL = pg.Grid(10, 8, walls="y")
STUDY = """
[model]
kind = "pde"
parameters = { k = 0.2 }
equations = { r = "0.01*lap(r) + force" }
[model.definitions]
force = "r - r^3 - 0.1 + k*m + dot(v, grad(r))"
m = "average(r^2)"
v = [0]
[grid]
n = [32]
"""


def test_definitions_are_their_formulas_in_any_order():
    definitions = {
        "J": "-(1 + W)*grad(mu)",
        "mu": "dE(u)",
        "W": "(1 - square)^2/4",
        "square": "u^2",
        "g": ["dx(u)", "dy(u)"],
    }
    short = pg.PDE(
        CHANNEL,
        {"u": "-div(J) + Δmu"},
        definitions=definitions,
        energy="dot(g, g)/200 + W",
        wall_energy="square/10",
        mean=0.1,
    )
    long = pg.PDE(
        CHANNEL,
        {"u": "div((2 + (1 - u^2)^2/4)*grad(dE(u)))"},
        energy="dot(grad(u), grad(u))/200 + (1 - u^2)^2/4",
        wall_energy="u^2/10",
        mean=0.1,
    )
    x, y = CHANNEL.coordinates.values()
    u = 0.1 + np.cos(2 * np.pi * x) * y / 2
    assert short.energy(u) == pytest.approx(long.energy(u), rel=1e-13)
    assert short.drift(u) == pytest.approx(long.drift(u), abs=1e-9 * abs(long.drift(u)).max())
    assert np.array_equal(pickle.loads(pickle.dumps(short)).drift(u), short.drift(u))
    assert "mu = dE(u)" in str(short)


def test_a_long_chain_of_definitions():
    chain = {f"a{i}": f"a{i + 1} + 1" for i in range(300)} | {"a300": "x"}
    assert pg.ODE({"x": "-a0"}, definitions=chain).drift([2.0]) == [-302]


def test_an_ode_keeps_its_definitions_in_a_file(tmp_path):
    system = pg.ODE(
        {"x": "x*(a - r2)", "y": "-y*(1 + r2)"},
        parameters={"a": 4},
        definitions={"r2": "x^2 + y^2"},
    )
    pg.save(pg.find_saddle(system, [1.5, 0.3], 0), tmp_path / "well.nc")
    well = pg.load(tmp_path / "well.nc")
    assert well.state == pytest.approx([2, 0]) and well.eigenvalues == pytest.approx([-5, -8])
    assert well.system.drift([1, 1]).tolist() == [2, -3]


def test_a_study_and_its_result_keep_the_definitions(tmp_path):
    (tmp_path / "study.toml").write_text(STUDY)
    study = pg.read_study(tmp_path / "study.toml")
    pg.save(pg.find_saddle(study.model, study.start), tmp_path / "stripe.nc")
    again = pg.read_study(tmp_path / "stripe.nc", k=0.5).model
    assert again.drift(np.full(32, 2.0)) == pytest.approx(2 - 8 - 0.1 + 0.5 * 4)
    assert "definitions" not in pg.PDE(CHANNEL, {"u": "lap(u) - u"}).describe()


@pytest.mark.parametrize(
    ("definitions", "cause"),
    [
        ({"m": "m + u"}, "definitions.m uses itself"),
        ({"m": "a", "a": "b", "b": "u*a"}, "definitions.a uses itself, through a → b → a"),
        ({"m": "u", "a": "2*a"}, "definitions.a uses itself"),
        ({"m": "u", "a": "u"}, "'a' is in no equation"),
        ({"u": "k"}, "'u' is already a field"),
        ({"k": "u"}, "'k' is already a parameter"),
        ({"gamma": "u"}, "'gamma' is already a parameter"),
        ({"Lx": "u"}, "'Lx' is already a name of the grid"),
        ({"sin": "u"}, "'sin' has its own meaning"),
        ({"m 2": "u"}, "letters, digits"),
        ({"m": "q*u"}, "definitions.m: .*unknown name 'q'"),
        ({"m": 2}, "belongs in parameters"),
        ({"m": ["u"]}, "one formula for each axis"),
        ({"m": ["u", "grad(u)"]}, r"definitions.m\[1\]: .*is a vector"),
        ({"m": "grad(u)"}, "energy: .*vector"),
        ({"m": "dE(u)"}, "definitions.m: .*only in an equation"),
        ("m = u", "must map names to formulas"),
    ],
)
def test_bad_definitions_name_their_cause(definitions, cause):
    with pytest.raises(pg.InputError, match=cause):
        options = {"definitions": definitions, "parameters": {"k": 1}}
        pg.PDE(CHANNEL, {"u": "lap(u) - dE(u)"}, energy="k*m^2", **options)

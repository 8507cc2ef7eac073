import warnings

import numpy as np
import pytest

import phasegad as pg
from phasegad.core.notice import Notice
from phasegad.formulas.names import as_stored

GRID = pg.Grid(16, 16)
X = np.tile(np.arange(16) / 16, (16, 1))
WAVE, K2 = np.cos(2 * np.pi * X), 4 * np.pi**2

pytestmark = pytest.mark.filterwarnings("error::phasegad.core.notice.Notice")


def pde(text, **parameters):
    return pg.PDE(GRID, {"c": text}, parameters=parameters)


def ode(text, **parameters):
    return pg.ODE({"n": text}, parameters=parameters)


def named(**options):
    return pg.AllenCahn(GRID, parameters={"a": 1}, **options)


@pytest.mark.parametrize(
    ("build", "word"),
    [
        (lambda: pde("D*lap(c) + c - d*c^3", d=1), "D"),
        (lambda: pde("lap(c) - Γ*c"), "Γ"),
        (lambda: pde("lap(c) - Gamma*c"), "Gamma"),
        (lambda: pde("lap(c) - omega*c", Omega=1), "omega"),
        (lambda: ode("r*n*(1 - n/N)", r=1), "N"),
        (lambda: pg.ODE({"u": "-U", "v": "u"}), "U"),
        (lambda: named(potential="a*phi^4 - Φ*phi"), "Φ"),
        (lambda: named(potential="a*phi^4", flow=["A*sin(2*pi*y)", 0]), "A"),
        (lambda: named(potential="a*phi^4", flow={"stream": "A*sin(2*pi*y)"}), "A"),
        (lambda: pg.AllenCahn(pg.Grid(8, 8, walls="y"), wall_energy="Gamma*phi"), "Gamma"),
        (lambda: pg.PDE(GRID, {"c": "lap(c) - dE(c)"}, energy="C*c^2"), "C"),
        (lambda: pg.SwiftHohenberg(GRID).begin("tanh(R - x)"), "R"),
    ],
)
def test_a_forgotten_parameter_is_not_read_as_another_name(build, word):
    with pytest.raises(pg.InputError, match=f"unknown name '{word}'.*Declare {word}"):
        build()


@pytest.mark.parametrize("text", ["-RATE*n", "-rate*N", "-rate*ABS(n)"])
def test_another_case_is_otherwise_read_with_a_note(text):
    with pytest.warns(Notice, match="is read as"):
        assert ode(text, rate=2).drift([3.0]) == [-6]


@pytest.mark.parametrize(
    "name",
    ["Γ", "Gamma", "C", "µ", "ϵ", "ϕ", "ℓ", "Δ", "Δc", "erf", "sech", "laplacian", "dx", "e"],
)
def test_a_declared_name_wins(name):
    values = {name: 3.0}
    assert pde(f"lap(c) - {name}*c", **values).drift(WAVE) == pytest.approx(-(K2 + 3) * WAVE)
    assert ode(f"-{name}*n", **values).drift([2.0]) == [-6]
    model = pg.AllenCahn(GRID, 1.0, potential=f"{name}*phi^2/2", parameters=values)
    assert model.drift(WAVE) == pytest.approx(-(K2 + 3) * WAVE)


def test_two_fonts_are_one_name_unless_both_are_declared():
    assert ode("\u03bc*n", **{"\u00b5": 2}).with_parameters(**{"\u03bc": 3}).drift([1.0]) == [3]
    assert ode("ϵ*n + ε", **{"ϵ": 2, "ε": 5}).drift([1.0]) == [7]


def test_a_study_may_declare_gamma_with_a_capital(tmp_path):
    study = tmp_path / "study.toml"
    study.write_text('[model]\ngamma = 0.5\npotential = "Gamma*phi^4"\nparameters = {Gamma = 2}')
    assert pg.read_study(study, Gamma=3).model.parameters == {
        "kappa": 0.01,
        "gamma": 0.5,
        "Gamma": 3,
    }


def test_a_result_whose_formula_is_now_refused_still_opens(tmp_path):
    with as_stored(), warnings.catch_warnings(action="ignore"):
        pg.save(pg.find_saddle(ode("A*n - a", a=2), [0.5]), tmp_path / "old.nc")
    with pytest.warns(Notice, match="'A' in a formula is read as 'a'"):
        assert pg.load(tmp_path / "old.nc").system.drift([3.0]) == [4]


@pytest.mark.parametrize("name", ["self", "cls", "system", "parameter", "changes", "values", "b"])
def test_a_parameter_may_have_the_name_of_an_argument(name, tmp_path):
    system = pg.ODE({"n": f"n - {name}"}, parameters={name: 1})
    pg.save(pg.sweep(system, name, [2, 3], [0.0]), tmp_path / "sweep.nc")
    last = pg.load(tmp_path / "sweep.nc")[1]
    assert last.state == pytest.approx([3]) and last.system.parameters == {name: 3}
    assert pg.follow_branch(last, name, 4.0)[-1].state == pytest.approx([4])


@pytest.mark.parametrize(
    ("text", "factor"),
    [
        *((each, -K2) for each in ("∇²c", "∇^2 c", "∇²(c)", "Δc", "∆c", "Δ(c)", "laplacian(c)")),
        *((each, -(K2**2)) for each in ("-∇⁴c", "-Δ²c", "-Δ(Δc)")),
        ("2*Δc - c", -2 * K2 - 1),
    ],
)
def test_pasted_laplacians(text, factor):
    model = pg.PDE(GRID, {"c": f"{text} + c"})
    assert model.drift(WAVE) == pytest.approx((factor + 1) * WAVE, abs=1e-8)


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("del2(c)", r"as lap\(.*quarter"),
        ("c_xx", r"as dx\(dx\(c\)\)"),
        ("dx(c, 2)", r"dx\(dx\("),
        ("Δc^3", "two things"),
        ("∇·(∇c)", r"div\(a\)"),
        ("lap(c) + Δx*c", "unknown name 'Δx'"),
        ("lap(c) + Δ*c", "unknown name 'Δ'"),
        ("2∇²c", "operator is missing"),
        ("∂c/∂t = Δc", "only the right side"),
    ],
)
def test_other_notations_get_the_form_to_write(text, advice):
    with pytest.raises(pg.InputError, match=advice):
        pde(text)


def test_the_choices_show_both_cases_and_stay_short():
    with pytest.raises(pg.InputError, match="Choose from: n, D, d, pi"):
        ode("D*n - d + k", D=1, d=2)
    with pytest.raises(pg.InputError, match=r"u79, and \d+ more\.$"):
        pg.ODE({f"u{i}": "k" for i in range(500)})


def test_a_declared_name_cannot_be_called():
    with pytest.raises(pg.InputError, match="'dx' is a declared name"):
        pde("dx*lap(c) + dx(c)", dx=1)


def test_the_newer_functions_work_on_fields():
    model, c = pde("lap(c) + erf(c)*sech(c)"), 0.5
    expected = 0.5204998778130465 / np.cosh(c)
    assert model.drift(np.full(GRID.shape, c)) == pytest.approx(expected)


@pytest.mark.parametrize("name", ["source", "result", "term", "fft", "spectrum"])
def test_no_name_clashes_with_those_of_the_compiled_program(name):
    model = pde(f"lap(c) + sin(c + {name}) + x*c", **{name: 3})
    assert model.drift(WAVE) == pytest.approx((X - K2) * WAVE + np.sin(WAVE + 3))

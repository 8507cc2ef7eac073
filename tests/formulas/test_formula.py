import contextlib
import math

import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

from phasegad import InputError
from phasegad.formulas.formula import parse
from phasegad.formulas.tape import FUNCTIONS

X = sympy.Symbol("x", real=True)
BINARY = {
    "({} + {})": lambda a, b: a + b,
    "({} - {})": lambda a, b: a - b,
    "{} * {}": lambda a, b: a * b,
    "({} / (2 + cos({})))": lambda a, b: a / (2 + sympy.cos(b)),
    "(2 + sin({})) ^ tanh({})": lambda a, b: (2 + sympy.sin(a)) ** sympy.tanh(b),
    "(-({})**3 + {})": lambda a, b: -(a**3) + b,
}
# Each formula comes with the same expression built in SymPy, which never sees the text.
FORMULAS = st.recursive(
    st.sampled_from([("x", X), ("2", sympy.S(2)), ("0.5", sympy.S.Half), ("π", sympy.pi)]),
    lambda parts: st.builds(
        lambda form, a, b: (form.format(a[0], b[0]), BINARY[form](a[1], b[1])),
        st.sampled_from(list(BINARY)),
        parts,
        parts,
    ),
    max_leaves=5,
)


def assert_same_to_third_order(text, expected, x):
    ours = parse(text, ["x"], "test")
    for _ in range(4):
        assert ours({"x": x}) == pytest.approx(float(expected.subs(X, x)), rel=1e-8, abs=1e-9)
        ours, expected = ours.derivative("x"), expected.diff(X)


@given(FORMULAS, st.sampled_from([-0.7, 0.0, 0.4]))
def test_values_and_derivatives_agree_with_sympy(formula, x):
    assert_same_to_third_order(*formula, x)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_function_has_the_right_derivatives(name):
    others = {"abs": sympy.Abs, "log10": lambda x: sympy.log(x, 10)}
    function = others.get(name) or getattr(sympy, name)
    assert_same_to_third_order(f"{name}(x/2)", function(X / 2), 0.6)


@pytest.mark.slow
@settings(max_examples=400)
@given(st.text("x19.e+-*/^() ,πφ²sinlog_[]'\0", max_size=14) | st.text(max_size=8))
def test_any_text_gives_a_number_or_an_input_error(text):
    with contextlib.suppress(InputError):
        assert isinstance(parse(text, ["x"], "test")({"x": 0.3}), float)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-x^2", -9),
        ("2^x^2", 512),
        ("2**-1", 0.5),
        ("12/x/2", 2),
        ("1 − x – 1", -3),
        ("x² × x⁻¹", 3),
        ("SIN(Pi/2) * X", 3),
        ("ln(1) + 1e-1 + .5", 0.6),
        ("2·π", 2 * math.pi),
        ("+".join(["x"] * 1000), 3000),
    ],
    ids=lambda each: str(each)[:20],
)
def test_precedence_and_pasted_signs(text, value):
    assert parse(text, ["x"], "test")({"x": 3.0}) == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("9^9^9^9", "too large"),
        ("1e999", "too large"),
        ("x/0", "divides by zero"),
        ("(" * 50 + "x" + ")" * 50, "nested too deeply"),
        ("-" * 900 + "x", "nested too deeply"),
        ("x+" * 1500 + "x", "too long"),
        ("__import__('os')", "unknown name"),
        ("x.real", "should come"),
        ("2x", "operator is missing"),
        ("x.^3", r"write \^ in place of \.\^"),
        ("x .* x", r"write \* in place of"),
        ("e^x", r"as exp\("),
        ("dt(x) = -x", "only the right side"),
        ("0,5", "decimals with a point"),
        ("tahn(x)", "Did you mean"),
        ("", "the end"),
    ],
    ids=lambda each: each[:20],
)
def test_bad_formulas_name_the_field_and_the_cause(text, cause):
    with pytest.raises(InputError, match=f"potential: .*{cause}"):
        parse(text, ["x"], "potential")

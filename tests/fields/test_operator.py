"""The compiler of equations (graph, plan, programs), against plain NumPy and dense matrices."""

from collections import Counter
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import phasegad as pg
from phasegad.fields.operator.field_operator import FieldOperator
from phasegad.fields.space import FieldSpace
from phasegad.models.typed import read_equations
from phasegad.spectral.basis import basis_of
from phasegad.spectral.transforms import Transforms

A = 0.7
# Odd sizes have no Nyquist mode, on which a first derivative would be a matter of convention.
BOX = pg.Grid(7, 5, length=(5.0, 3.0))
X, Y = BOX.coordinates.values()
KX, KY = np.meshgrid(*(2 * np.pi * np.fft.fftfreq(n, L / n) for n, L in [(7, 5.0), (5, 3.0)]))
K2 = KX**2 + KY**2


def by_symbol(symbol):
    return lambda f: np.fft.ifft2(symbol * np.fft.fft2(f)).real


dx, dy, lap = by_symbol(1j * KX), by_symbol(1j * KY), by_symbol(-K2)
invlap = by_symbol(-1 / np.where(K2 > 0, K2, np.inf))

# Each term as a formula, and as plain NumPy code.
TERMS = {
    "a*lap(u) - u": lambda u, v: A * lap(u) - u,
    "lap(lap(v))/a": lambda u, v: lap(lap(v)) / A,
    "u - u^3 + 2": lambda u, v: u - u**3 + 2,
    "u*dx(u)": lambda u, v: u * dx(u),
    "dx(dx(dx(v))) + dx(dy(u))": lambda u, v: dx(dx(dx(v))) + dx(dy(u)),
    "lap(u^3 - a*lap(u))": lambda u, v: lap(u**3 - A * lap(u)),
    "dot(grad(u), grad(v))": lambda u, v: dx(u) * dx(v) + dy(u) * dy(v),
    "div(exp(v)*grad(u))": lambda u, v: dx(np.exp(v) * dx(u)) + dy(np.exp(v) * dy(u)),
    "dy(v*dx(tanh(u)))": lambda u, v: dy(v * dx(np.tanh(u))),
    "v*invlap(dx(u*v))": lambda u, v: v * invlap(dx(u * v)),
    "sin(x + y)*dy(v)": lambda u, v: np.sin(X + Y) * dy(v),
}
some_terms = st.lists(st.sampled_from(list(TERMS)), min_size=1, max_size=3, unique=True)
seeds = st.integers(0, 10**6)


class Compiled(NamedTuple):
    """An operator in the L² inner product, with no mean held fixed."""

    operator: FieldOperator
    space: FieldSpace

    def random(self, rng, *leading):
        return 0.1 * self.space.free * rng.standard_normal((*leading, self.space.free.size))

    def drift(self, x):
        return self.operator.evaluate(x)[0]

    def partials(self, x):
        return self.operator.partials(self.operator.evaluate(x)[1])


def compiled(grid, mobility=None, **equations):
    graph = read_equations(equations, None, None, ("a", "mean_u", "mean_v", "mean"), grid)
    basis, count = basis_of(grid), len(equations)
    mobilities = [None if mobility is None else mobility(basis.modes.k2)] + [None] * (count - 1)
    space = FieldSpace(basis, mobilities, [1.0, 4.0][:count])
    known = {"a": A, "mean": 0.0, "mean_u": 0.0, "mean_v": 0.0, **grid.coordinates}
    return Compiled(FieldOperator(graph.equations.graph(()), space, known, {}), space)


def pair(grid, first, second, mobility=None):
    return compiled(grid, mobility, u=" + ".join(first), v=" + ".join(second))


def by_numpy(first, second):
    return lambda state: np.array([sum(TERMS[t](*state) for t in each) for each in (first, second)])


@given(some_terms, some_terms, seeds)
def test_the_drift_is_that_of_plain_numpy_code(first, second, seed):
    model = pair(BOX, first, second)
    state = np.random.default_rng(seed).uniform(-1, 1, model.space.shape)
    found = model.space.decode(model.drift(model.space.encode(state)))
    assert found == pytest.approx(by_numpy(first, second)(state), abs=1e-10)


@given(some_terms, some_terms, seeds)
def test_the_product_is_the_derivative_of_plain_numpy_code(first, second, seed):
    model, drift, h = pair(BOX, first, second), by_numpy(first, second), 1e-5
    state, v = np.random.default_rng(seed).uniform(-1, 1, (2, *model.space.shape))
    partials = model.partials(model.space.encode(state))
    found = model.space.decode(model.operator.product(partials, model.space.encode(v)))
    expected = (drift(state + h * v) - drift(state - h * v)) / (2 * h)
    assert found == pytest.approx(expected, abs=1e-7 * abs(expected).max())


@given(
    some_terms,
    some_terms,
    st.sampled_from([None, "x", "y", "xy"]),
    st.sampled_from([(6, 5), (5, 4), (4, 5, 4)]),
    st.sampled_from([None, lambda k2: k2, lambda k2: 2 + k2]),
    seeds,
)
def test_the_dense_matrix_of_the_adjoint_is_the_transpose(first, second, walls, n, mobility, seed):
    model = pair(pg.Grid(*n, length=4.0, walls=walls), first, second, mobility)
    partials = model.partials(model.random(np.random.default_rng(seed)))
    units = np.eye(model.space.free.size)[model.space.free]
    matrix, adjoint = (
        model.operator.product(partials, units, adjoint)[:, model.space.free]
        for adjoint in (False, True)
    )
    assert abs(adjoint - matrix.T).max() <= 1e-12 * abs(matrix).max()


@given(some_terms, some_terms, st.sampled_from([None, "y"]), seeds)
def test_rows_give_what_single_vectors_give_and_are_left_unchanged(first, second, walls, seed):
    model = pair(pg.Grid(6, 5, length=4.0, walls=walls), first, second)
    rng = np.random.default_rng(seed)
    rows, decay = model.random(rng, 3), abs(model.random(rng))
    before, singly = rows.copy(), np.array([model.drift(x) for x in rows])
    assert model.drift(rows) == pytest.approx(singly, abs=1e-10)
    assert model.operator.nonlinear(decay)(rows) == pytest.approx(singly + decay * rows, abs=1e-10)
    assert np.array_equal(rows, before)


def test_a_linear_equation_has_the_dense_matrix_of_fourier_differentiation():
    n = 9
    offsets = np.subtract.outer(range(n), range(n))
    first = np.where(
        offsets, 0.5 * (-1.0) ** offsets / np.sin(np.pi * (offsets + np.eye(n)) / n), 0
    )
    grid = pg.Grid(n, length=2 * np.pi)
    model, x = compiled(grid, u="a*lap(u) + cos(x)*dx(u) - u"), grid.coordinates["x"]
    matrix = [model.space.decode(model.drift(model.space.encode(unit))) for unit in np.eye(n)]
    expected = A * first @ first + np.cos(x)[:, None] * first - np.eye(n)
    assert np.transpose(matrix) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize(
    ("equation", "exact"),
    [
        ("u*dy(u)", lambda u, c, s: -u * s),
        ("lap(u^2)", lambda u, c, s: 2 * s**2 - 2 * u * c),
        ("div(u*grad(u))", lambda u, c, s: s**2 - u * c),
    ],
)
def test_derivatives_between_walls_match_closed_forms(equation, exact):
    grid = pg.Grid(4, 24, length=(1.0, np.pi), walls="y")
    model, y = compiled(grid, u=equation), grid.coordinates["y"] * np.ones(grid.shape)
    found = model.space.decode(model.drift(model.space.encode(2 + np.cos(y))))
    assert found == pytest.approx(exact(2 + np.cos(y), np.cos(y), np.sin(y)), abs=1e-9)


@pytest.mark.parametrize(
    ("equations", "to_grid", "to_modes"),
    [
        ({"u": "a*lap(u) - lap(lap(u)) + dx(u) - u"}, 0, 0),
        ({"u": "a*lap(u) + u - u^3"}, 1, 1),
        ({"u": "lap(u^3 - u - a*lap(u))"}, 1, 1),
        ({"u": "a*lap(u) + u - u^3 + sin(y)*dx(u)"}, 2, 1),
        ({"u": "lap(u) + dot(grad(u), grad(u))"}, 2, 1),
        ({"u": "div((1 + u^2)*grad(u))"}, 3, 2),
        ({"u": "lap(u) + u - u^3 - v", "v": "lap(v) + u - v"}, 2, 1),
        ({"u": "lap(u) - u*v^2", "v": "lap(v) + u*v^2"}, 2, 2),
    ],
)
def test_each_channel_and_each_stage_costs_one_transform(equations, to_grid, to_modes, monkeypatch):
    model, counts = compiled(BOX, **equations), Counter()
    x = model.random(np.random.default_rng(0))
    partials = model.partials(x)
    for name in ("forward", "inverse"):

        def counted(*arguments, name=name, transform=getattr(Transforms, name)):  # noqa: B008
            counts[name] += 1
            return transform(*arguments)

        monkeypatch.setattr(Transforms, name, counted)

    def transforms(task):
        counts.clear()
        task()
        return counts["inverse"], counts["forward"]

    graph = model.operator.graph
    assert (len(graph.channels), len(graph.stages)) == (to_grid, to_modes)
    assert transforms(lambda: model.drift(x)) == (to_grid, to_modes)
    assert transforms(lambda: model.operator.product(partials, x)) == (to_grid, to_modes)
    assert transforms(lambda: model.operator.product(partials, x, True)) == (to_modes, to_grid)


@pytest.mark.parametrize(
    ("equation", "walls", "is_conserved"),
    [
        ("lap(u^3) + dx(u^2)", None, True),
        ("div(u*grad(u))", "y", True),
        ("dy(u^2)", None, True),
        ("dy(u^2)", "y", False),
        ("lap(u) - u", None, False),
        ("u*dx(u^2)", None, False),
    ],
)
def test_a_sum_of_divergences_is_conserved(equation, walls, is_conserved):
    typed = read_equations({"u": equation}, None, None, ("mean",), pg.Grid(6, 6, walls=walls))
    assert ("u" in typed.equations.means) == is_conserved

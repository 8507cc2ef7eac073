"""Every change of index and every turn of a branch is matched by a listed event."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.polynomial import Polynomial

import phasegad as pg
from phasegad.continuation.arc import Arc, StepTooLong
from phasegad.continuation.steady_family import Bordered, SteadyFamily
from phasegad.continuation.stepper import ContinuationStepper
from tests.helpers import assert_finds, follow, tilted

FACTORS = st.floats(-9, 9).map(lambda exponent: 10**exponent)


def assert_balances(branch):
    kinds = {each.point: each.kind for each in branch.bifurcations}
    plain = [i for i in range(len(branch)) if i not in kinds]
    for first, last in itertools.pairwise(plain):
        between = [kinds[i] for i in range(first + 1, last)]
        change = abs(branch.indices[last] - branch.indices[first])
        weight = len(between) + between.count("hopf")
        assert change <= weight and (change == weight or "branch" in between)
    steps = np.diff(branch.values)
    steps = steps[steps != 0]
    turns = np.sum(steps[1:] * steps[:-1] < 0)
    assert turns == list(kinds.values()).count("fold")


@pytest.mark.slow
@pytest.mark.parametrize("k", [1, 1e-2, 1e-5, 1e-9])
@pytest.mark.parametrize("start", [10, 3])
def test_a_switch_keeps_its_folds_in_any_units(k, start):
    branch = follow(lambda x, p: k * (0.05 + p * x**2 / (k**2 + x**2)) - x, [start * k], 0, 10, 0.5)
    assert branch.complete
    assert_finds(branch, [("fold", 1.89721116), ("fold", 5.05051031)])
    assert_balances(branch)


@pytest.mark.slow
def test_a_snake_lists_a_fold_and_a_branch_point_at_each_turn():
    model = pg.SwiftHohenberg(
        pg.Grid(512, length=40 * np.pi), -0.1, potential="phi^4/4 - 0.6*phi^3"
    )
    saddle = pg.find_saddle(model, "0.35*cos(x - Lx/2)/cosh(0.16*(x - Lx/2))")
    branch = pg.follow_branch(saddle, "r", -0.4, bounds=(-0.4, 0), max_folds=9)
    folds = [each.value for each in branch.bifurcations if each.kind == "fold"]
    assert branch.complete and "9 folds" in branch.status
    assert len(folds) == 9 and len(branch.bifurcations) == 17
    assert folds[-2:] == pytest.approx([-0.259264, -0.339028], abs=1e-6)
    assert_balances(branch)


@pytest.mark.parametrize("order", [[0, 1, 2], [2, 0, 1]])
@pytest.mark.parametrize("coupling", [0, 1])
def test_a_fast_mode_hides_no_slow_hopf_point(order, coupling):
    def stiff(x, p):
        matrix = [[1e-5 * p, -1e-5, 0], [1e-5, 1e-5 * p, 0], [1e9 * coupling, 0, -1e9]]
        return np.array(matrix)[np.ix_(order, order)] @ x

    branch = follow(stiff, [0, 0, 0], 0, -1, 1.1)
    assert_finds(branch, [("hopf", 0)], accuracy=1e-7)
    assert branch.complete and branch.indices[-1] == 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("y", "index", "energy"), [(0.5, 2, None), (0.25, 1, 0.1772472), (0.4, 1, 0.1772472)]
)
def test_switching_a_flow_on_breaks_a_symmetry(y, index, energy):
    start = f"tanh((0.2 - sqrt((x - 0.5)^2 + (y - {y})^2))/0.09)"
    branch = pg.follow_branch(pg.find_saddle(tilted(64, gamma=0), start), "gamma", 0.05)
    assert branch.complete and branch.bifurcations[0] == ("symmetry", 0, 0)
    assert branch[0].index == 1 and set(branch.indices[1:]) == {index}
    assert energy is None or branch[-1].energy == pytest.approx(energy, abs=1e-7)


def test_a_conserved_total_keeps_its_value():
    def exchange(x, p):
        flux = p * x[0] ** 2 * x[1] / (1 + x[0] ** 2) + 0.05 * x[1] - x[0]
        return [flux, -1e6 * flux / 2]

    def in_units(x, p):
        return exchange(x / [1, 1e6], p)

    start = np.array([0.1, 3e6])
    saddle = pg.find_saddle(pg.ODE(in_units, parameters={"p": 0.1}), start, 0)
    branch = pg.follow_branch(saddle, "p", 3)
    assert branch.complete and saddle.marginal == 1
    assert [each.kind for each in branch.bifurcations] == ["fold", "fold"]
    assert [each.state @ [1, 2e-6] for each in branch] == pytest.approx(
        [6.1] * len(branch), rel=1e-11
    )
    middle = pg.find_saddle(branch[branch.bifurcations[0].point + 3].system, start)
    assert middle.converged and middle.state @ [1, 2e-6] == pytest.approx(6.1, rel=1e-11)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("b", "start"),
    [
        (lambda x, p: p * x - x**3, [0]),
        (lambda x, p: [p * x[0] - x[0] ** 3, 1e3 * p - x[1]], [0, -1e3]),
        (lambda x, p: np.array([1, -1]) * (p * (x[0] - x[1]) - (x[0] - x[1]) ** 3), [1, 1]),
    ],
    ids=["plain", "moving trunk", "conserved"],
)
def test_each_side_of_a_pitchfork_is_traced_once(b, start):
    branch = follow(b, start, 0, -1, 1, switch=True)
    numbers = branch.branch_numbers
    ends = [branch[np.flatnonzero(numbers == n)[-1]].state[0] for n in range(1, numbers[-1] + 1)]
    assert len(ends) == 2 and abs(ends[0] - ends[1]) > 0.9


@pytest.mark.slow
def test_bounds_let_a_branch_turn_back_past_its_start():
    def s_curve(x, p):
        return p + x - x**3

    assert len(follow(s_curve, [-1], 0, 0, 1).bifurcations) == 1
    branch = follow(s_curve, [-1], 0, 0, 1, bounds=(-1, 2))
    assert_finds(branch, [("fold", 2 / 27**0.5), ("fold", -2 / 27**0.5)])
    assert branch.complete and branch.values[-1] == 1
    assert len(follow(s_curve, [-1], 0, 0, 1, bounds=(-1, 1), max_folds=1).bifurcations) == 1
    with pytest.raises(pg.InputError, match="must hold the first value"):
        follow(s_curve, [-1], 0, 0, 1, bounds=(0.5, 1))


@pytest.mark.slow
def test_an_isola_closes():
    branch = follow(lambda x, p: 1 - x * x - p * p, [1], 0, 0, 2, bounds=(-2, 2))
    assert_finds(branch, [("fold", 1), ("fold", -1)])
    assert branch.complete and "closed" in branch.status


def test_what_cannot_be_explained_is_said():
    branch = follow(lambda x, p: np.sign(p - 0.3) * x, [0], 0, 0, 1)
    [event] = branch.bifurcations
    assert event.kind == "unexplained" and event.value == pytest.approx(0.3, abs=1e-6)
    assert not branch.complete and "At p = 0.3" in branch.status


@pytest.mark.slow
@settings(max_examples=8)
@given(st.integers(0, 10**6), st.lists(FACTORS, min_size=5, max_size=5))
def test_random_polynomial_systems_in_random_units(seed, factors):
    """ẋ = p − f(x) folds at the roots of f′. An oscillator's damping g(x) gives Hopf points."""
    rng, (*units, span, period) = np.random.default_rng(seed), factors
    folds, hopfs = np.sort(rng.uniform(-1, 1, 2 * rng.integers(1, 3))), rng.uniform(-1, 1, 2)
    f, g = Polynomial.fromroots(folds).integ(), Polynomial.fromroots(hopfs)
    mixing = np.eye(3) + rng.uniform(-0.3, 0.3, (3, 3))

    def b(state, p):
        x, u, v = np.linalg.solve(mixing, state / units)
        return units * (mixing @ [p / span - f(x), -g(x) * u - 2 * v, 2 * u - g(x) * v]) / period

    start = units * (mixing @ [-1.5, 0, 0])
    values = span * f(np.append(folds, [-1.5, 1.5]))
    low, high = values.min() - 0.1 * span, values.max() + 0.1 * span
    branch = follow(b, start, 0, span * f(-1.5), high, bounds=(low, high))
    events = sorted([(x, "fold") for x in folds] + [(x, "hopf") for x in hopfs])
    assert branch.complete
    assert_finds(branch, [(kind, span * f(x)) for x, kind in events], accuracy=1e-7 * span)
    assert_balances(branch)


def test_an_epidemic_dies_out_where_its_reproduction_number_is_one():
    system = pg.ODE({"S": "-b*S*I + 0.1*I", "I": "b*S*I - 0.1*I"}, parameters={"b": 0.3})
    branch = pg.follow_branch(pg.find_saddle(system, [0.4, 0.6], 0), "b", 0.05, max_points=200)
    assert branch.complete
    assert [each[:2] for each in branch.bifurcations] == [("branch", pytest.approx(0.1))]


def test_a_parameter_that_breaks_a_conservation_law_ends_the_branch_with_a_status():
    system = pg.ODE({"a": "b - a", "b": "a - b - e*b"}, parameters={"e": 0})
    branch = pg.follow_branch(pg.find_saddle(system, [1, 1], 0), "e", 1, max_points=20)
    assert not branch.complete and "stopped" in branch.status


@pytest.mark.slow
@pytest.mark.parametrize("heat", [20, 28])
@pytest.mark.parametrize("size", [1, 2])
def test_a_fold_where_the_parameter_is_a_millionth_of_its_interval(heat, size):
    reactor = {"x": "D*(1 - x)*exp(B*x) - x"}
    if size == 2:
        reactor = {"x": "D*(1 - x)*exp(y) - x", "y": "B*D*(1 - x)*exp(y) - y"}
    cold = pg.find_saddle(pg.ODE(reactor, parameters={"D": 1e-3, "B": heat}), [0] * size, 0)
    branch = pg.follow_branch(cold, "D", 0.1, bounds=(0, 0.1), max_folds=2)
    x = (1 + np.array([-1, 1]) * np.sqrt(1 - 4 / heat)) / 2
    assert branch.complete and [each.kind for each in branch.bifurcations] == ["fold", "fold"]
    folds = [each.value for each in branch.bifurcations]
    assert folds == pytest.approx(x / (1 - x) * np.exp(-heat * x), rel=1e-4, abs=0)


@pytest.mark.slow
def test_a_flat_turn_is_a_fold():
    assert_finds(follow(lambda x, p: p - x**4, [1], 0, 1, -1.3), [("fold", 0)])


def test_two_folds_beside_their_cusp():
    system = pg.ODE({"x": "a + 1e-6*x - x^3"}, parameters={"a": -1})
    branch = pg.follow_branch(pg.find_saddle(system, [-1], 0), "a", 1)
    fold = 2 * (1e-6 / 3) ** 1.5
    assert [each.kind for each in branch.bifurcations] == ["fold", "fold"]
    assert [each.value / fold for each in branch.bifurcations] == pytest.approx([1, -1])


def test_a_hopf_point_and_a_branch_point_at_one_value():
    system = pg.ODE({"x": "p*x - y", "y": "x + p*y", "u": "p*u - u^3"}, parameters={"p": -1})
    branch = pg.follow_branch(pg.find_saddle(system, [0, 0, 0], 0), "p", 1)
    assert_finds(branch, [("hopf", 0), ("branch", 0)])


def test_a_pair_that_splits_and_goes_back_does_not_hide_another_crossing():
    equations = {
        "u": "lap(u) + p*u - u^3 - v - w",
        "v": "26*lap(v) + 0.375*(2.79*u - v)",
        "w": "0.101*lap(w) + 1.42*(1.42*u - w)",
    }
    model = pg.PDE(pg.Grid(32, length=9.7, walls="x"), equations, parameters={"p": -0.5})
    branch = pg.follow_branch(pg.find_saddle(model, "zero", 0), "p", 3)
    k2 = (np.pi * np.arange(1, 5) / 9.7) ** 2
    zeros = k2 + 0.375 * 2.79 / (0.375 + 26 * k2) + 1.42**2 / (1.42 + 0.101 * k2)
    found = [each.value for each in branch.bifurcations if each.kind == "branch"]
    assert branch.complete and found == pytest.approx(np.sort(zeros))


@pytest.mark.slow
def test_both_waves_are_marginal_where_a_pattern_dies_out():
    equations = {"u": "lap(u) + p - u + u^2*v", "v": "40.95*lap(v) + 0.514 - u^2*v"}
    model = pg.PDE(pg.Grid(128, length=18.3), equations, parameters={"p": 0.05})
    pattern = pg.find_saddle(model, {"u": "0.514 + 0.514*cos(2*pi*x/Lx)", "v": "1.36"}, 0)
    branch = pg.follow_branch(pattern, "p", 0.4)
    uniform = branch[branch.bifurcations[0].point]
    assert (uniform.index, uniform.marginal) == (0, 2)


def test_a_travelling_wave_dies_out_at_the_hopf_point_of_the_uniform_state():
    equations = {"u": "lap(u) + p*u - u^3 - v + dx(u)/2", "v": "lap(v) + 2*u - v"}
    model = pg.PDE(pg.Grid(16, length=2 * np.pi), equations, parameters={"p": 1.86})
    wave = pg.find_saddle(model, {"u": "0.2*cos(x)", "v": "0.2*cos(x)"}, 2)
    branch = pg.follow_branch(wave, "p", 1.5)
    [(kind, p, point)] = branch.bifurcations
    assert branch.complete and kind == "hopf" and abs(branch[point].state).max() < 1e-8
    assert np.linalg.eigvals([[p - 1 + 0.5j, -1], [2, -2]]).real.max() == pytest.approx(0, abs=1e-8)


@pytest.mark.slow
def test_two_close_folds_along_an_eigenvector_that_starts_among_the_fast_ones():
    rates, offset = np.linspace(1, 2, 80), 30 * np.cos(np.arange(80))

    def b(x, p):
        y = x - offset
        return np.append(2 * (p - 0.4) + 1e-3 * y[0] - y[0] ** 3, -(rates * y)[1:])

    branch, gap = follow(b, offset - np.eye(80)[0], 0, 0, 1), (1e-3 / 3) ** 1.5
    assert branch.complete
    assert_finds(branch, [("fold", 0.4 + gap), ("fold", 0.4 - gap)])


def test_a_fold_whose_eigenvalue_crosses_within_its_error_is_no_pitchfork(monkeypatch):
    exact = Bordered.spectrum
    monkeypatch.setattr(Bordered, "spectrum", lambda *a, **k: exact(*a, **k).widened(0.2))
    branch = follow({"x": "p - x^2", "y": "-100*y"}, [0.2, 0], 0, 0.04, -1)
    assert not branch.complete and branch.bifurcations[0].kind == "unexplained"


def test_a_fold_that_an_inexact_tangent_hides_is_no_branch_point():
    saddle = pg.find_saddle(pg.ODE({"x": "p - x^2"}, parameters={"p": 0.01}), [0.1], 0)
    full = saddle.system.begin(saddle.state, saddle.system).discretisation
    family = SteadyFamily(full, ("p",), (1.0,), (-1.0, 1.0), None)
    chart = family.chart(full, saddle.state[None], np.array([0.01]))

    def node(x):
        place = np.array([x / chart.discretisation.space.units[0], x**2]) / chart.scales
        heading = np.array([-1.0, 0.0])
        return ContinuationStepper(family).examined(
            chart.correct(place, heading, 0.1), None, heading
        )

    before, after = node(0.1), node(-0.002)
    assert [kind for kind, _ in family.events(Arc(chart, before, after))] == ["fold"]
    with pytest.raises(StepTooLong):
        family.events(Arc(chart, before, replace(after, tangent=after.tangent * [1, -1])))


@pytest.mark.parametrize(("start", "stop"), [(-1, 1), (-0.93, 1), (1, -1), (0.9, -1.1)])
def test_a_hopf_point_is_located_more_finely_than_the_errors_of_eigenvalues(
    monkeypatch, start, stop
):
    # Errors are bounds. In a stiff system they are wide enough for steps to land within them.
    monkeypatch.setattr("phasegad.ode.linearization.ODELinearization.relative_error", 3e-3)
    system = pg.ODE({"x": "r*x - y", "y": "x + r*y"}, parameters={"r": start})
    branch = pg.follow_branch(pg.find_saddle(system, [0, 0], 2 * (start > 0)), "r", stop)
    [hopf] = branch.bifurcations
    assert branch.complete and hopf.kind == "hopf" and abs(hopf.value) < 1e-8

"""A state is `converged` only if it is a root, whatever the solvers' scales say."""

import numpy as np
import pytest

import phasegad as pg
from phasegad.fields.linearization import FieldLinearization
from phasegad.ode import discretisation, system
from phasegad.steady.acceptance import is_root
from phasegad.steady.moving_frame import at_steady_state
from phasegad.steady.refinement import Steady, accepted
from phasegad.steady.spectrum.eigenvalues import rightmost
from tests.helpers import sheared
from tests.reference import LAMELLAR, TWISTED


def as_found(model, state):
    """`state` with its eigenvalues, as if a solver had stopped there."""
    full, x, _ = model.begin(state)
    return Steady(full, x, rightmost(at_steady_state(full, x)))


def passes(model, state):
    steady = as_found(model, state)
    point = at_steady_state(steady.discretisation, steady.x)
    return is_root(steady.discretisation, point, steady.spectrum)


@pytest.mark.parametrize("units", [(1, 1), (1e-12, 1e9)])
def test_each_component_is_judged_in_its_own_unit(units):
    model = pg.ODE(lambda x: units * (2 - (x / units) ** 2))
    root = np.sqrt(2) * np.array(units)
    assert passes(model, root)
    assert not passes(model, root * [1 + 1e-9, 1])


def test_a_field_that_stopped_early_is_improved():
    saddle = pg.find_saddle(model := sheared(), "stripe-x")
    early = saddle.state * (1 + 1e-5)
    assert passes(model, saddle.state) and not passes(model, early)
    root = accepted(as_found(model, early))
    assert root.discretisation.decode(root.x) == pytest.approx(saddle.state, abs=1e-8)


@pytest.mark.parametrize("root", [0, 1])
def test_a_degenerate_root_is_reached(root):
    model = pg.ODE(lambda x: [(root - x[0]) ** 3, -x[1]])
    early = [root + 1e-5, 1e-20]
    assert not passes(model, early)
    steady = accepted(as_found(model, early))
    assert steady.discretisation.decode(steady.x) == pytest.approx([root, 0], abs=1e-9)


def test_a_drift_that_fades_away_has_no_root():
    assert accepted(as_found(pg.ODE(lambda x: np.exp(-x)), [40.0])) is None
    assert accepted(as_found(pg.PDE(pg.Grid(8), {"u": "lap(u) + exp(-u)"}), "30")) is None


def test_rounding_inside_the_drift_is_no_obstacle():
    """The root lies within the rounding of terms that the state's own size does not show."""
    stable = pg.find_saddle(pg.ODE(lambda x: 1 - np.exp(x) + 1e-9 / 3), [0.5], 0)
    assert stable.converged and stable.state == pytest.approx([1e-9 / 3], abs=1e-15)


@pytest.mark.parametrize("strength", [1e2, 1e4, 1e6])
def test_a_firm_wall_gives_the_right_state_or_none(strength):
    model = pg.AllenCahn(pg.Grid(32, walls="x"), 0.01, wall_energy=f"{strength}*(phi + 1)^2/2")
    stable = pg.find_saddle(model, "plus", 0, max_steps=300)
    assert not stable.converged or abs(model.drift(stable.state)).max() < 1e-10 * strength


@pytest.mark.parametrize("tiny", [1e-17, 1e-30, -1e-200])
def test_a_tiny_component_of_a_start_hides_no_state(tiny):
    landscape = pg.explore_landscape(pg.ODE({"x": "x - x^3", "y": "y - y^3"}), [tiny, 0])
    states = sorted(tuple(each.state.round(9)) for each in landscape)
    assert landscape.complete and states == [(x, y) for x in (-1, 0, 1) for y in (-1, 0, 1)]


@pytest.mark.parametrize("start", [1e-14, 1e-20])
@pytest.mark.parametrize("share", [0.02, 0.001])
def test_a_tiny_start_hides_no_faint_term(share, start):
    model = pg.ODE(lambda x: share * (np.tanh(0.1 + x) - np.tanh(0.1)) - x)
    exact = share / np.cosh(0.1) ** 2 - 1
    assert pg.find_saddle(model, [start], 0).eigenvalues == pytest.approx([exact], abs=1e-7)


def test_a_saddle_below_the_metastable_state_is_not_called_its_nucleus():
    model = pg.CahnHilliard(pg.Grid(96), 0.0004, mean=0.6)
    nucleus, pair = pg.find_saddle(model, "nucleus"), pg.find_saddle(model, TWO_DROPS)
    assert nucleus.barrier > 0 and "not the nucleus" not in nucleus.status
    assert pair.converged and pair.barrier < 0 and "not the nucleus" in pair.status


TWO_DROPS = "tanh(3*(cos(4*pi*x) + 0.8))"


@pytest.fixture(params=[1e-6, 1e6])
def spoiled(request, monkeypatch):
    """A function that makes the estimates of these kinds wrong by a factor of a million."""

    def spoil(kinds):
        size, rate = (request.param if kind in kinds else 1 for kind in ("sizes", "rates"))
        factors = {"state_scale": size, "rate": rate}
        for name, factor in factors.items():
            true = getattr(FieldLinearization, name).func
            wrong = property(lambda self, true=true, factor=factor: factor * true(self))
            monkeypatch.setattr(FieldLinearization, name, wrong)

        def measure(b, x, known=None, true=system.measure_scales):
            scales = true(b, x, None if known is None else known / size)
            return scales._replace(
                sizes=size * scales.sizes, units=size * scales.units, rates=rate * scales.rates
            )

        for module in (system, discretisation):
            monkeypatch.setattr(module, "measure_scales", measure)

    return spoil


KINDS = pytest.mark.parametrize("kinds", ["sizes", "rates", "sizes and rates"])


def assert_index(saddle, eigenvalues):
    assert saddle.index <= np.sum(np.real(eigenvalues) > 0) <= saddle.index + saddle.marginal


@KINDS
@pytest.mark.parametrize("search", [pg.find_saddle, pg.run_gad])
def test_spoiled_scales_pass_no_false_state_of_an_ode(spoiled, kinds, search):
    spoiled(kinds)
    switch = pg.ODE(lambda x: [2 * np.tanh(x[0]) - x[0], x[0] ** 2 - x[1]])
    for start, index in (([0, 0], 0), ([0.3, 0.1], 1), ([1.7, 3], 0), ([1.915, 3.667], 0)):
        if (found := search(switch, start, index, max_steps=40)).converged:
            assert abs(switch.drift(found.state)).max() < 1e-10
            assert_index(found, [2 / np.cosh(found.state[0]) ** 2 - 1])
    rootless = pg.ODE(lambda x: [1e-6 + x[0] ** 2, -x[1]])
    assert not search(rootless, [-1e-3, 0], 0, max_steps=40).converged


@KINDS
def test_spoiled_scales_pass_no_false_field(spoiled, kinds):
    model, rootless = sheared(n=24), pg.PDE(pg.Grid(8), {"u": "lap(u) + 1e-6 + (u - 1)^2"})
    near = pg.find_saddle(model, "stripe-x").state * 1.001
    spoiled(kinds)
    if (found := pg.find_saddle(model, near, max_steps=12)).converged:
        assert abs(model.drift(found.state)).max() < 1e-7
        assert min(abs(found.energy - known) for known in (TWISTED, LAMELLAR)) < 1e-5
    assert not pg.find_saddle(rootless, "0.999", 0, max_steps=12).converged


@KINDS
@pytest.mark.parametrize("is_field", [False, True])
def test_spoiled_scales_put_no_false_point_on_a_branch(spoiled, kinds, is_field):
    if is_field:
        model = pg.PDE(pg.Grid(8), {"u": "lap(u) + r + (u - 2)^2"}, parameters={"r": -1})
    else:
        model = pg.ODE(lambda x, r: r + (x - 2) ** 2, parameters={"r": -1})
    start = pg.find_saddle(model, "1" if is_field else [1], 0)
    spoiled(kinds)
    branch = pg.follow_branch(start, "r", 1, max_points=25)
    for point in branch:
        if point.converged:
            offset = point.state - 2
            assert offset**2 == pytest.approx(-point.system.parameters["r"], abs=1e-8)
            assert_index(point, offset.mean())
    assert not branch.complete or [each.kind for each in branch.bifurcations] == ["fold"]

"""A system apart from its discretisations, and states that move between those."""

import pickle

import numpy as np
import pytest

import phasegad as pg
from phasegad.systems.base import State
from tests.helpers import lorenz, sheared

WAVES = "0.8*cos(2*pi*x) + 0.1*sin(2*pi*(x + 2*y))"
PAIR = {"u": "0.01*lap(u) + u - u^3 - v/1000", "v": "0.05*lap(v) + 100*u - v"}
STARTS = {
    "one field": (sheared(n=64), WAVES),
    "conserved": (pg.CahnHilliard(pg.Grid(64, 64), mean=0.1, gamma=0.02), WAVES),
    "walls": (pg.AllenCahn(pg.Grid(64, 48, walls="y"), gamma=0.02), "cos(2*pi*x) * y^2"),
    "units": (pg.PDE(pg.Grid(64, 64), PAIR), {"u": WAVES, "v": f"100*({WAVES})"}),
    "ode": (pg.ODE(lorenz, parameters={"rho": 28}), [1.0, 2.0, 300.0]),
}
every_kind = pytest.mark.parametrize(("system", "start"), STARTS.values(), ids=STARTS)


@every_kind
def test_a_resolved_state_comes_back_from_a_coarsening_unchanged(system, start):
    state = system.begin(start)
    full = state.discretisation
    coarse = state.on(full.coarsened_for(state, 1e-8))
    assert coarse.discretisation is not full
    assert coarse.discretisation.space.dimension <= max(3, full.space.dimension / 2)
    assert coarse.on(full).x == pytest.approx(state.x, abs=1e-12 * abs(state.x).max())
    assert state.distance(coarse) < 1e-12


@every_kind
def test_a_discretisation_computes_the_drift_of_its_system(system, start):
    state = system.begin(start)
    coarse, x, _ = state.coarsened(state.discretisation, 1e-8)
    expected = coarse.system.drift(coarse.decode(x))
    found = coarse.space.decode(coarse.linearize(x).drift)
    assert found == pytest.approx(expected, abs=1e-9 * abs(expected).max())


@every_kind
def test_a_worker_gets_the_same_coordinates_and_no_tables(system, start):
    state = system.begin(start)
    coarse = state.coarsened(state.discretisation, 1e-3)
    before, point = len(pickle.dumps(coarse)), coarse.linearize()
    point.vjp(point.jvp(coarse.x))
    assert len(pickle.dumps(coarse)) == before
    copy = pickle.loads(pickle.dumps(coarse)).linearize()
    assert np.array_equal(copy.drift, point.drift) and copy.state_scale == point.state_scale


def test_a_change_of_parameters_keeps_the_coordinates():
    state = sheared(0.0, n=64).begin(WAVES)
    coarse, x, _ = state.coarsened(state.discretisation, 1e-8)
    changed = coarse.with_parameters(gamma=0.5)
    y = changed.system.grid.coordinates["y"]
    along_x = coarse.space.decode(coarse.symmetry.derivative(x, np.array([1.0, 0.0])))
    change = coarse.space.decode(changed.linearize(x).drift - coarse.linearize(x).drift)
    assert change == pytest.approx(0.5 * np.sin(2 * np.pi * y) * along_x, abs=1e-12)
    assert coarse.system.gamma == 0


def test_a_frame_moves_with_its_state():
    full, x, _ = sheared(n=64).begin(WAVES)
    coarse = State(full, x, np.array([x, 2 * x])).coarsened(full, 1e-8)
    assert coarse.frame == pytest.approx(np.array([coarse.x, 2 * coarse.x]))


def test_a_state_that_interpolation_takes_out_of_the_domain_is_pulled_back():
    potential = "(1 + phi)*log(1 + phi) + (1 - phi)*log(1 - phi) - 2*phi^2"
    coarse = pg.AllenCahn(pg.Grid(8), potential=potential).begin("0.999*tanh(9*sin(2*pi*x + 0.4))")
    fine = pg.AllenCahn(pg.Grid(64), potential=potential).discretise()
    assert abs(fine.decode(coarse.vector_on(fine))).max() > 1
    assert 0.8 < abs(fine.decode(coarse.on(fine).x)).max() < 1


@pytest.mark.parametrize("name", ["one field", "ode"])
def test_a_search_leaves_nothing_on_a_system(name):
    original, start = STARTS[name]
    system = original.with_parameters()
    before = vars(system).copy()
    saddle = pg.find_saddle(system, start)
    assert vars(system) == before
    assert vars(saddle.system).keys() == before.keys() | {"known_sizes"}


def test_a_saddle_from_a_file_can_be_the_end_of_a_rate(tmp_path):
    well = pg.ODE({"x": "x - x^3"})
    pg.save(pg.find_saddle(well, [0.1]), tmp_path / "saddle.nc")
    rate = pg.transition_rate(well, [-1], pg.load(tmp_path / "saddle.nc"), 0.1, budget=1e3)
    assert "budget" in rate.status

"""Equations that depend on the time t, against closed forms."""

import math

import numpy as np
import pytest

import phasegad as pg
from phasegad.stepping.flow_map import FlowMap

WAVE, K2 = "sin(2*pi*x)", 4 * math.pi**2
LINE = pg.Grid(16)
SINE = np.sin(2 * np.pi * np.arange(16) / 16)


def shaken(**options):
    return pg.AllenCahn(
        pg.Grid(16, 16),
        flow=["sin(2*pi*y)*sin(omega*t)", "0"],
        gamma=0.1,
        parameters={"omega": 2},
        **{"forcing_period": "2*pi/omega"} | options,
    )


def test_a_forced_ode_follows_its_closed_form():
    run = pg.evolve(pg.ODE({"x": "-x + 1e-9*sin(t)"}), [0], 6, samples=7)
    t = run.times
    exact = (np.sin(t) - np.cos(t) + np.exp(-t)) / 2
    assert 1e9 * run.states[:, 0] == pytest.approx(exact, abs=1e-6)


@pytest.mark.parametrize(
    ("source", "total"), [("exp(-((t - 61.3)/0.1)^2)", 0.1 * math.pi**0.5), ("1 + sign(t - 99)", 2)]
)
def test_no_pulse_or_jump_is_missed(source, total):
    for system, start in (
        (pg.ODE({"u": source}), [0]),
        (pg.PDE(LINE, {"u": f"0.01*lap(u) + {source}"}), "zero"),
    ):
        run = pg.evolve(system, start, 100, samples=2)
        assert run.complete
        assert run.states[-1] == pytest.approx(total, rel=1e-5)


def test_the_flow_map_keeps_its_order_with_a_time_for_each_row():
    full, x, _ = pg.PDE(LINE, {"u": "0.01*lap(u) + cos(3*t)*u"}).begin(WAVE)
    t0 = np.array([0.0, 0.7])
    exact = np.exp(-0.01 * K2 + (np.sin(3 * t0 + 3) - np.sin(3 * t0)) / 3)[:, None] * x
    errors = []
    for dt in (0.05, 0.025):
        flow = FlowMap(full, full.linearize(x).decay, dt)
        end, propagate = flow.linearize(np.array([x, x]), t0, t0 + 1)
        assert propagate(np.array([x, x])) == pytest.approx(end, abs=1e-12)
        errors.append(abs(end - exact).max())
    assert 12 < errors[0] / errors[1] < 22


@pytest.mark.parametrize(("temperature", "error"), [(0, 1e-5), (1e-20, 3e-3)])
def test_a_stiff_coefficient_may_vary(temperature, error):
    model = pg.PDE(LINE, {"u": "-dE(u)"}, energy="(0.001 + 0.1*t)*dx(u)^2/2", mean=0)
    run = pg.evolve(model, WAVE, 1, temperature, samples=3)
    kappa = 0.001 + 0.1 * run.times
    size = np.exp(-K2 * (0.001 * run.times + 0.05 * run.times**2))
    assert run.states == pytest.approx(size[:, None] * SINE, abs=error)
    assert run.energies == pytest.approx(kappa * K2 * size**2 / 4, rel=10 * error)


def test_a_flow_that_starts_from_rest_carries_a_wave():
    model = pg.PDE(
        LINE, {"u": "0.01*lap(u) - u"}, flow=["sin(t)"], gamma=0.5, forcing_period="2*pi"
    )
    end = pg.evolve(model, WAVE, 2, samples=2).states[-1]
    moved = np.arange(16) / 16 + 0.5 * (1 - math.cos(2))
    assert end == pytest.approx(np.exp(-2 - 0.02 * K2) * np.sin(2 * np.pi * moved), abs=1e-5)


def test_grids_symmetries_and_invariants_are_not_those_of_the_first_moment():
    equations = {"u": "lap(u) - u + sin(t)*cos(40*pi*x)"}
    start = pg.PDE(pg.Grid(128), equations, forcing_period="2*pi").begin("zero")
    assert start.coarsened(start.discretisation, 1e-3).discretisation.grid.n[0] > 40
    assert len(shaken().discretise().symmetry.directions) == 1
    full = pg.ODE({"x": "y - x + sin(t)", "y": "x - y"}).begin([1, 2]).discretisation
    assert not len(full.symmetry.conserved)
    with pytest.raises(pg.InputError, match="lack the symmetry"):
        shaken(symmetry="-x, y")


def test_a_symmetry_changes_no_motion():
    start = "cos(2*pi*x) + 0.3*cos(2*pi*y)"
    one, other = (
        pg.evolve(shaken(symmetry=each), start, 0.5, samples=2) for each in (None, "-x, -y")
    )
    assert one.states == pytest.approx(other.states, abs=1e-5)


def test_noise_resolves_a_fast_forcing():
    run = pg.evolve(pg.ODE({"x": "-x + 50*cos(50*t)"}), [0], 1, 1e-20, samples=3)
    t = run.times
    exact = 50 * (np.cos(50 * t) + 50 * np.sin(50 * t) - np.exp(-t)) / 2501
    assert run.states[:, 0] == pytest.approx(exact, abs=0.01)


def test_a_period_must_be_one_of_the_equations():
    assert shaken().with_parameters(omega=4).period_of_forcing == pytest.approx(math.pi / 2)
    assert pg.ODE({"x": "cos(t)*x*cos(t)"}, forcing_period="pi").period_of_forcing == math.pi
    for make in (
        lambda: shaken(forcing_period=3.1416),
        lambda: shaken(forcing_period="pi").with_parameters(omega=3),
        lambda: pg.ODE({"x": "-x + cos(t) + 1e-4*t"}, forcing_period="2*pi"),
    ):
        with pytest.raises(pg.InputError, match="do not repeat"):
            make()
    with pytest.raises(pg.InputError, match="uses the time"):
        pg.ODE({"x": "-x"}, forcing_period=1)


def test_a_declared_name_wins():
    assert not pg.ODE({"x": "t - x"}, parameters={"t": 1}).depends_on_time
    both = pg.ODE({"x": "cos(2*pi*t/T)"}, parameters={"T": 4}, forcing_period="T")
    assert both.at_time(2).drift([0]) == pytest.approx(-1)


def test_a_steady_verb_names_the_one_to_use():
    with pytest.raises(pg.InputError, match="find_orbit"):
        pg.find_saddle(shaken(), "stripe-x")


def test_a_study_is_run_saved_and_loaded(tmp_path):
    path = tmp_path / "study.toml"
    path.write_text(
        '[model]\npotential = "phi^4/4 - cos(t)*phi"\nforcing_period = "2*pi"\n[grid]\nn = [16]'
    )
    study = pg.read_study(path)
    pg.save(pg.evolve(study.model, "zero", 0.1, samples=2), tmp_path / "run.nc")
    system = pg.load(tmp_path / "run.nc").system
    assert system.period_of_forcing == 2 * math.pi
    assert system.at_time(math.pi).drift(np.zeros(16)) == pytest.approx(-1)


@pytest.mark.parametrize("symmetry", [None, "-x"])
def test_values_on_walls_may_move(symmetry):
    grid, exact = pg.Grid(16, walls="x"), "exp(-t)*cos(2*x - 1)"
    model = pg.PDE(grid, {"u": "lap(u)/4"}, wall_value=exact, symmetry=symmetry)
    run = pg.evolve(model, "cos(2*x - 1)", 1, samples=3)
    shape = np.cos(2 * grid.coordinates["x"] - 1)
    assert run.states == pytest.approx(np.exp(-run.times)[:, None] * shape, abs=1e-5)
    with pytest.raises(pg.InputError, match="must not jump"):
        pg.AllenCahn(grid, wall_value="sign(t - 1)")


@pytest.mark.parametrize("temperature", [0, 1e-3])
def test_a_run_resumes_at_its_own_time(tmp_path, temperature):
    system, path = pg.ODE({"x": "t - x"}), tmp_path / "run.nc"

    def stop(progress):
        if progress.done >= 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        pg.evolve(system, [1], 2, temperature, 5, checkpoint=pg.Checkpoint(path), progress=stop)
    assert 1 < len(pg.load(path).times) < 5
    resumed = pg.evolve(system, [1], 2, temperature, 5, checkpoint=pg.Checkpoint(path, resume=True))
    whole = pg.evolve(system, [1], 2, temperature, 5)
    assert np.array(resumed.states) == pytest.approx(whole.states, abs=1e-7)

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import phasegad as pg
from phasegad.stepping.exponential import phi_functions
from phasegad.stepping.flow_map import FlowMap
from tests.helpers import lorenz, rms, sheared

ROUGH = "0.3*sin(2*pi*x) + 0.2*cos(2*pi*(x + 2*y)) + 0.02"


def exact(model, start, duration):
    full, x, _ = model.begin(start)
    state = full.decode(x)
    solution = solve_ivp(
        lambda _, y: model.drift(y.reshape(state.shape)).ravel(),
        (0, duration), state.ravel(), "DOP853", rtol=1e-11, atol=1e-12,
    )  # fmt: skip
    return solution.y[:, -1].reshape(state.shape)


def test_the_phi_functions_on_both_sides_of_their_series():
    z = -np.array([1e-3, 0.29, 0.31, 5, 1e9], np.longdouble)
    expected = (np.expm1(z) - z - z * z / 2) / z**3
    assert phi_functions(z.astype(float))[2] == pytest.approx(expected.astype(float), rel=1e-9)


def test_the_steps_are_of_fourth_order():
    model = sheared(0.1, n=12)
    full, x, _ = model.begin(ROUGH)
    target, errors = exact(model, ROUGH, 2), []
    for count in (20, 40):
        rows = FlowMap(full, full.linearize(x).decay, 2 / count).advance(x[None], 0, 2)
        errors.append(rms(full.decode(rows[0]) - target))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(4, abs=0.3)


@pytest.mark.parametrize(("options", "error"), [({}, 1e-6), ({"accuracy": 1e-9}, 1e-9)])
def test_the_accuracy_is_met(options, error):
    model = sheared(0.1, n=48, flow="cellular")
    run = pg.evolve(model, ROUGH, 4, samples=3, **options)
    assert run.complete and rms(run.states[-1] - exact(model, ROUGH, 4)) < error


BRUSSELATOR = {"u": "0.01*lap(u) + 1 - 4*u + u^2*v", "v": "0.02*lap(v) + 3*u - u^2*v"}
HARD = {
    "oscillation": (pg.PDE(pg.Grid(24), BRUSSELATOR), {"u": "1 + 0.3*sin(2*pi*x)", "v": "3"}, 20),
    "front": (pg.PDE(pg.Grid(128, length=60), {"u": "lap(u) + u - u^2"}), "exp(-(x - 30)^2)", 10),
    "strong shear": (sheared(3, n=32), ROUGH, 1),
}


@pytest.mark.filterwarnings("ignore::phasegad.ResolutionWarning")
@pytest.mark.parametrize("name", HARD)
def test_the_accuracy_is_met_where_errors_add_up(name):
    target = exact(*HARD[name])
    error = rms(pg.evolve(*HARD[name], samples=2).states[-1] - target)
    assert error < 1e-6 * max(1, rms(target))


@pytest.mark.parametrize("waves", [4, 6, 8, 12])
def test_harmonics_that_a_coarse_grid_would_fold_back_are_kept(waves):
    """A row of equal cells moves as one cell does, whose grid is too small to be made coarser."""
    one, row = (
        pg.evolve(
            pg.SwiftHohenberg(pg.Grid(16 * count, length=2 * np.pi * count), 0.3),
            "0.1*cos(x)", 30, samples=2,
        ).states[-1]
        for count in (1, waves)
    )  # fmt: skip
    assert rms(row - np.tile(one, waves)) < 1e-6


def test_a_conserved_gradient_model_loses_energy_and_no_mass():
    grid = pg.Grid(40, 36, walls="y")
    run = pg.evolve(pg.CahnHilliard(grid, 0.005, mean=0.1), ROUGH, 0.05, samples=21)
    assert np.all(np.diff(run.energies) < 0)
    assert [grid.integral(state) for state in run.states] == pytest.approx([0.1] * 21, abs=1e-14)


@pytest.mark.parametrize("unit", [1, 1e-9])
def test_an_ode_in_any_units(unit):
    run = pg.evolve(
        pg.ODE(lambda x: unit * np.array(lorenz(x / unit, 28))), unit * np.array([1, 1, 20]), 2
    )
    assert run.states[-1] / unit == pytest.approx(
        exact(pg.ODE(lambda x: lorenz(x, 28)), [1, 1, 20], 2), abs=1e-5
    )


@pytest.mark.parametrize("rare", [1e-12, 1e-18, 1e-40])
def test_a_rare_population_comes_back_on_time(rare):
    run = pg.evolve(pg.ODE({"x": "x*(1 - x)"}), [rare], np.log(1 / rare - 1), samples=2)
    assert run.states[-1] == pytest.approx([0.5], abs=1e-6)


def test_predator_and_prey_keep_their_invariant_through_near_extinction():
    run = pg.evolve(pg.ODE({"x": "x*(1 - y)", "y": "y*(x - 1)"}), [40, 1], 200, samples=9)
    assert np.sum(run.states - np.log(run.states), axis=1) == pytest.approx(41 - np.log(40))


def test_a_run_goes_on_to_the_edge_of_its_domain():
    run = pg.evolve(pg.ODE({"x": "-sqrt(x)"}), [1], 3, samples=5)
    assert run.states[:, 0] == pytest.approx((1 - np.array([0, 0.75, 1.5]) / 2) ** 2)
    assert "near t = 2" in run.status
    assert not pg.evolve(pg.ODE({"x": "sqrt(x) - 1"}), [0], 1).complete


def test_a_stiff_ode():
    run = pg.evolve(pg.ODE({"x": "-1e9*(x - y)", "y": "-y"}), [0, 1], 1)
    assert run.states[-1] == pytest.approx(np.exp(-1), rel=1e-6)


@pytest.mark.parametrize(
    "system", [pg.ODE({"u": "u^2"}), pg.PDE(pg.Grid(8), {"u": "lap(u) + u^2"})], ids=["ODE", "PDE"]
)
def test_a_blow_up_keeps_the_frames_so_far(system):
    run = pg.evolve(system, 1, 1.75, samples=6)
    assert not run.complete and "blew up" in run.status
    assert [state.mean() for state in run.states] == pytest.approx(1 / (1 - run.times), rel=1e-5)
    assert len(run.times) == 3


@pytest.mark.parametrize("text", ["0.01*lap(u) - u", "lap(u - 0.01*lap(u))/40"])
def test_equipartition(text):
    is_conserved, k2 = text.startswith("lap"), (2 * np.pi * np.arange(1, 4)) ** 2
    model = pg.PDE(pg.Grid(8), {"u": text}, mean=0 if is_conserved else None)
    run = pg.evolve(model, "zero", 600, temperature=0.3, samples=601)
    power = np.mean(abs(np.fft.rfft(run.states[5:], norm="forward")) ** 2, axis=0)
    assert power[1:4] == pytest.approx(
        0.3 * (40 if is_conserved else 1) / (1 + 0.01 * k2), rel=0.15
    )
    assert (power[0] < 1e-25) == is_conserved


def test_cross_diffusion_that_only_turns_the_fields_leaves_their_variance():
    equations = {"u": "lap(u) - 4*lap(v) - u", "v": "lap(v) + 4*lap(u) - v"}
    run = pg.evolve(pg.PDE(pg.Grid(8, length=4 * np.pi), equations), "zero", 100, 0.3, 201)
    power = np.mean(abs(np.fft.rfft(run.states[5:], norm="forward")) ** 2, axis=(0, 1))
    k = np.arange(1, 4) / 2
    assert power[1:4] == pytest.approx(0.3 / (4 * np.pi * (1 + k**2)), rel=0.2)


def test_a_fast_field_passes_on_the_right_share_of_its_noise():
    equations = {"u": "-u + 10*lap(v)", "v": "10*lap(v) - v"}
    run = pg.evolve(pg.PDE(pg.Grid(8, length=4 * np.pi), equations), "zero", 200, 0.3, 201)
    power = np.mean(abs(np.fft.rfft(run.states[5:, 0], norm="forward")) ** 2, axis=0)
    drive = 10 * (np.arange(1, 4) / 2) ** 2
    passed = drive**2 / ((1 + drive) * (2 + drive))  # from Lyapunov's equation
    assert power[1:4] == pytest.approx(0.3 / (4 * np.pi) * (1 + passed), rel=0.2)


def test_noise_follows_its_seed():
    runs = [pg.evolve(sheared(n=8), "minus", 1, 0.01, 3, seed).states for seed in (1, 1, 2)]
    assert np.array_equal(runs[0], runs[1]) and not np.array_equal(runs[0], runs[2])


def test_a_noisy_run_says_when_it_blew_up():
    model = pg.PDE(pg.Grid(8), {"c": "0.1*lap(c) + c^2"})
    run = pg.evolve(model, "1", 20, temperature=1e-8, samples=3)
    assert float(run.status.split("t = ")[1].rstrip(".")) == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize("amplitude", [1e-5, 1e-8])
def test_a_faint_wave_grows_at_its_rate_however_few_the_samples(amplitude):
    k2 = (4 * np.pi) ** 2
    duration = np.log(1e-3 / amplitude) / (k2 * (0.88 - 0.002 * k2))
    model = pg.CahnHilliard(pg.Grid(64), 0.002, mean=0.2)
    run = pg.evolve(model, f"0.2 + {amplitude}*cos(4*pi*x)", duration, samples=2)
    assert np.ptp(run.states[-1]) == pytest.approx(2e-3, rel=1e-3)

import math

import numpy as np
import pytest

import phasegad as pg
from tests.helpers import (
    OFF_CENTRE_DROPLET,
    dense_eigenvalues,
    moving_drift,
    planar,
    rms,
    sheared,
    tilted,
)
from tests.reference import LAMELLAR, PLANAR, STATES, TWISTED

NON_GRADIENT = ["simplified", "simplified-adjoint", "original"]


@pytest.mark.slow
@pytest.mark.parametrize("method", NON_GRADIENT[:2])
@pytest.mark.parametrize("derivatives", STATES)
def test_all_reference_states(derivatives, method):
    for flow, family, gamma, energy, index, real_parts in STATES[derivatives]:
        model = sheared(gamma, 128, flow, derivatives)
        start = "cross" if family == "cross" else "stripe-x"
        saddle = pg.find_saddle(model, start, index, method=method)
        assert (saddle.converged, saddle.index, saddle.marginal) == (True, index, 0)
        assert rms(model.drift(saddle.state)) < 1e-10
        assert saddle.energy == pytest.approx(energy, abs=1e-9)
        assert saddle.eigenvalues[:4].real == pytest.approx(real_parts, abs=1e-7)


@pytest.mark.parametrize("start", ["droplet", "minus", "plus", "zero", "cross"])
@pytest.mark.parametrize("seed", range(3))
def test_any_named_start_leads_to_a_saddle(start, seed):
    saddle = pg.find_saddle(sheared(), start, seed=seed)
    assert saddle.converged
    assert min(abs(saddle.energy - known) for known in (TWISTED, LAMELLAR)) < 1e-8


def test_the_direction_is_the_unstable_eigenvector():
    saddle = pg.find_saddle(model := sheared(), "stripe-x")
    image = model.jvp(saddle.state, saddle.direction)
    assert rms(image - saddle.eigenvalues[0].real * saddle.direction) < 1e-6
    assert model.inner(saddle.direction, saddle.direction) == pytest.approx(1)


def test_the_cross_in_the_gap_is_not_called_index_one():
    saddle = pg.find_saddle(sheared(0.065, flow="cellular"), "cross", max_steps=3000)
    assert (saddle.converged, saddle.index) == (False, 3)
    assert "index 3 (eigenvalues 0.475, 0.00574 ± 0.133i)" in saddle.status


@pytest.mark.parametrize(("index", "energy"), [(1, 0.1868677263), (2, 0.18686935)])
@pytest.mark.parametrize("phase", [0, 0.7, np.pi / 2])
def test_an_eigenvalue_of_8e_8_decides_between_two_stripes(index, energy, phase):
    model = sheared(0.005, n=64, flow="cellular")
    saddle = pg.find_saddle(model, f"tanh(2*cos(2*pi*x + {phase}))", index)
    assert saddle.converged and not saddle.marginal
    assert saddle.energy == pytest.approx(energy, abs=1e-8)


@pytest.mark.parametrize("start", [OFF_CENTRE_DROPLET, "droplet", "minus"])
def test_the_critical_nucleus_travels(start):
    saddle = pg.find_saddle(tilted(), start)
    assert saddle.converged
    assert saddle.energy == pytest.approx(0.176585, abs=1e-6)
    velocity = saddle.velocity if start == OFF_CENTRE_DROPLET else -abs(saddle.velocity)
    assert velocity == pytest.approx([-0.007851, 0], abs=1e-6)
    assert rms(moving_drift(saddle, saddle.state)) < 1e-10


def test_the_resting_droplet_has_index_two():
    saddle = pg.find_saddle(tilted(), "droplet", index=2)
    assert saddle.converged and not saddle.velocity.any()
    assert saddle.energy == pytest.approx(0.176980, abs=1e-6)
    assert saddle.eigenvalues[1] == pytest.approx(0.0009, abs=2e-5)


def test_a_thin_interface_needs_no_tuning():
    saddle = pg.find_saddle(tilted(256, kappa=0.0005, gamma=0, h=0.1), "droplet")
    wells = np.roots([1, 0, -1, -0.1])
    radius = np.sqrt(np.mean(saddle.state > np.median(wells)) / np.pi)
    assert saddle.converged
    assert radius == pytest.approx(np.sqrt(8 * 0.0005 / 9) / 0.2, rel=0.06)  # tension over bias


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "start"),
    [
        (pg.CahnHilliard(pg.Grid(96), 0.0016, mean=0.6), "droplet"),
        (pg.CahnHilliard(pg.Grid(28, 28), 0.0016, mean=0.6, gamma=0.05), "droplet"),
        (pg.SwiftHohenberg(pg.Grid(20, 20, length=2 * np.pi), gamma=0.01), "cross"),
        (pg.AllenCahn(pg.Grid(25, 18, length=(1.2, 0.9)), gamma=0.4, flow="cellular"), "cross"),
    ],
    ids=repr,
)
def test_a_dense_jacobian_confirms_the_index(model, start):
    saddle = pg.find_saddle(model, start)
    dense = dense_eigenvalues(saddle)
    assert saddle.converged and np.ptp(saddle.state) > 0.1
    assert np.sum(dense.real > 1e-3 * dense[0].real) == 1
    assert saddle.eigenvalues[0] == pytest.approx(dense[0], rel=1e-5)
    if "mean" in model.parameters:
        assert saddle.state.mean() == pytest.approx(0.6, abs=1e-12)


def test_rounding_does_not_stop_a_fourth_order_model_on_a_fine_grid():
    assert pg.find_saddle(pg.CahnHilliard(pg.Grid(1024), 0.0016, mean=0.6), "droplet").converged


@pytest.mark.slow
@pytest.mark.parametrize(
    ("n", "gamma", "energy"),
    [((48,), 0, LAMELLAR), ((24, 24, 24), 0, LAMELLAR), ((64, 64, 64), 0.035, TWISTED)],
)
def test_one_and_three_dimensions(n, gamma, energy):
    saddle = pg.find_saddle(pg.AllenCahn(pg.Grid(*n), gamma=gamma), "stripe-x")
    assert saddle.converged
    assert saddle.energy == pytest.approx(energy, abs=1e-8)


def test_a_result_on_another_grid_is_a_start():
    coarse = pg.find_saddle(sheared(n=25), "stripe-x")
    assert pg.find_saddle(sheared(n=48), coarse).energy == pytest.approx(TWISTED, abs=1e-9)


def test_a_coarse_grid_gives_a_warning():
    with pytest.warns(pg.ResolutionWarning, match="too coarse"):
        saddle = pg.find_saddle(sheared(0, n=12, kappa=0.002), "stripe-x", max_steps=500)
    assert "too coarse" in saddle.status


@pytest.mark.slow
@pytest.mark.parametrize("method", NON_GRADIENT)
def test_the_planar_saddle_from_both_stable_states(method):
    for name in ("m1", "m2"):
        saddle = pg.find_saddle(pg.ODE(planar), PLANAR[name], method=method)
        assert saddle.converged
        assert saddle.state == pytest.approx(PLANAR["s"], abs=1e-8)


def mueller_brown(point):
    a, b, c = np.array([[-1, -1, -6.5, 0.7], [0, 0, 11, 0.6], [-10, -10, -6.5, 0.7]])
    dx, dy = point[:, None] - [[1, 0, -0.5, -1], [0, 0.5, 1.5, 1]]
    terms = [-200, -100, -170, 15] * np.exp(a * dx**2 + b * dx * dy + c * dy**2)
    return -np.array([terms @ (2 * a * dx + b * dy), terms @ (b * dx + 2 * c * dy)])


@pytest.mark.slow
@pytest.mark.parametrize("method", ["simplified", "gradient"])
def test_both_mueller_brown_saddles_from_the_minima(method):
    for minimum, expected in (((-0.558, 1.442), (-0.822, 0.624)), ((0.623, 0.028), (0.212, 0.293))):
        saddle = pg.find_saddle(pg.ODE(mueller_brown), minimum, method=method)
        assert saddle.converged
        assert saddle.state == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("method", NON_GRADIENT)
def test_index_two_with_a_complex_pair(method):
    matrix = np.array([[0.3, -2, 0], [2, 0.3, 1], [0, 0, -1]])
    system = pg.ODE(lambda x: matrix @ x + 0.1 * x**2)
    saddle = pg.find_saddle(system, [0.5, -0.4, 0.6], index=2, method=method)
    assert saddle.converged
    assert saddle.eigenvalues == pytest.approx([0.3 + 2j, 0.3 - 2j, -1])


def test_index_zero_is_a_stable_state():
    assert pg.find_saddle(pg.ODE(planar), [1, 1], index=0).state == pytest.approx(PLANAR["m1"])
    assert abs(pg.find_saddle(sheared(), "stripe-x", index=0).state) == pytest.approx(1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("b", "words"),
    [
        (lambda x: -x, "index 0"),
        (lambda x: [1, 1], "ran away"),
        (lambda x: [1 + x[0] ** 2, -x[1]], "no saddle"),
        (lambda x: np.where(abs(x - 1) < 0.5, -x, np.nan), "NaN"),
        (lambda x: 0 * x, "marginal"),
        # Far away these fall under any tolerance, with a positive eigenvalue.
        (lambda x: [-np.exp(-x[0]), -x[1]], "No index-1"),
        (lambda x: [np.tanh(x[0]) - 1, -x[1]], "No index-1"),
        (lambda x: -x * np.exp(-x @ x), "No index-1"),
    ],
)
def test_a_field_without_a_saddle_says_so(b, words):
    saddle = pg.find_saddle(pg.ODE(b), [1.0, 1.2], max_steps=4000)
    assert not saddle.converged
    assert words in saddle.status


@pytest.mark.slow
@pytest.mark.parametrize("search", [pg.find_saddle, pg.run_gad])
@pytest.mark.parametrize(
    "b",
    [
        lambda x: -x * np.exp(-x @ x),
        lambda x: -x * [1, 2, 3] / np.cosh(x**2 @ [1, 2, 3]),
        lambda x: [*(-x[:2] * np.exp(-x[:2] @ x[:2])), -x[2]],
        lambda x: [1e-13 + x[0] ** 2, -x[1], -x[2]],
    ],
)
def test_a_small_drift_with_no_root_is_never_a_saddle(b, search):
    for start in np.random.default_rng(0).uniform(0.3, 2, (5, 3)):
        assert not search(pg.ODE(b), start, max_steps=1000).converged


@pytest.mark.parametrize("root", [0, 1])
def test_a_double_root_is_no_saddle(root):
    saddle = pg.find_saddle(pg.ODE(lambda x: (x - root) ** 2), [root + 0.5], max_steps=300)
    assert not saddle.converged and saddle.marginal == 1


def test_a_degenerate_eigenvalue_is_marginal():
    saddle = pg.find_saddle(pg.ODE(lambda x: [x[0], -(x[1] ** 3)]), [0.1, 0.2])
    assert (saddle.index, saddle.marginal) == (1, 1)
    assert "marginal" in saddle.status


def test_a_tolerance_below_rounding_is_not_claimed():
    saddle = pg.find_saddle(sheared(), "stripe-x", tolerance=1e-20)
    assert (saddle.converged, saddle.index) == (False, 1)
    assert "rounding" in saddle.status


@pytest.mark.parametrize(
    ("start", "options", "cause"),
    [
        (np.zeros((8, 9)), {}, r"shape \(8, 9\)"),
        (np.full((32, 32), np.nan), {}, "NaN"),
        ("strip-x", {}, "Did you mean 'stripe-x'"),
        ("log(x)", {}, "NaN or infinite"),
        ("field.npy", {}, "looks like a file"),
        ("cross", {"index": -1}, "index"),
        ("cross", {"index": 5000}, "at most"),
        ("cross", {"tolerance": 0}, "tolerance"),
        ("cross", {"method": "gradient"}, "not symmetric"),
    ],
)
def test_bad_searches_are_refused(start, options, cause):
    with pytest.raises(pg.InputError, match=cause):
        pg.find_saddle(sheared(), start, **options)


def test_progress_goes_to_the_callback_and_nothing_is_printed(capsys):
    reports = []
    pg.find_saddle(sheared(), "droplet", progress=reports.append)
    assert reports[-1].stage == "verifying"
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize("unit", [1, 1e-5, 1e-8])
@pytest.mark.parametrize("search", [pg.find_saddle, pg.run_gad])
def test_a_saturating_term_sets_the_scale_of_small_variables(unit, search):
    system = pg.ODE(lambda x: 1e-4 * (3 * unit / (1 + (x[::-1] / unit) ** 2) - x))
    saddle = search(system, [1.6 * unit, 0.9 * unit])
    root = np.roots([1, 0, 1, -3]).real.max()
    assert saddle.converged
    assert saddle.state / unit == pytest.approx([root, root], rel=1e-6)
    assert saddle.eigenvalues[0] == pytest.approx(1e-4 * (2 * root**3 / 3 - 1), rel=1e-5)


@pytest.mark.parametrize(
    ("b", "start", "expected"),
    [
        (lambda x: [x[0] - x[0] ** 2.5, -x[1]], [0, 0], [0, 0]),
        (lambda x: [math.log(x[0]), -x[1]], [0.01, 1], [1, 0]),
        (lambda x: [float(x[0]) ** 1.5 - 1, -x[1]], [0.01, 1], [1, 0]),
    ],
)
def test_the_edge_of_the_drifts_domain_is_no_obstacle(b, start, expected):
    saddle = pg.find_saddle(pg.ODE(b), start)
    assert saddle.converged
    assert saddle.state == pytest.approx(expected, abs=1e-9)


def test_wells_far_from_zero():
    model = pg.AllenCahn(pg.Grid(32, 32), gamma=0.035, potential="(1 - (phi - 100)^2)^2 / 4")
    assert pg.find_saddle(model, "100 + tanh(2*cos(2*pi*x))").energy == pytest.approx(TWISTED)


@pytest.mark.parametrize("shift", [(0.1, 0.13), (0.37, 0.05)])
def test_a_nucleus_between_grid_points_does_not_travel_without_a_flow(shift):
    mixing = "phi*log(phi) + (1 - phi)*log(1 - phi) + 3*phi*(1 - phi) - 0.08*phi"
    model = pg.AllenCahn(pg.Grid(64, 64, length=32), 1, potential=mixing)
    centred = pg.find_saddle(model, "nucleus")
    full = model.discretise()
    x = full.symmetry.shifted(full.vector_of(centred.state), np.array(shift))
    moved = pg.find_saddle(model, full.decode(x))
    assert moved.converged and not moved.velocity.any()

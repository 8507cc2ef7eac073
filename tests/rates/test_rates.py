import numpy as np
import pytest
from scipy.integrate import quad

import phasegad as pg
from phasegad.rates import kramers

WELL = {"x": "x - x^3"}


def maier_stein(beta):
    return pg.ODE({"x": "x - x^3 - beta*x*y^2", "y": "-(1 + x^2)*y"}, parameters={"beta": beta})


def assert_within_its_errors(rate, expected):
    assert rate.converged
    assert rate.rate == pytest.approx(expected, rel=3 * rate.relative_error + rate.step_bias)


@pytest.mark.slow
def test_maier_stein():
    rate = pg.transition_rate(maier_stein(3), [-1, 0], [1, 0], 0.02)
    assert_within_its_errors(rate, 2.579e-6)
    assert all(each.states[0, 0] < -0.5 < 0.8 <= each.states[-1, 0] for each in rate.trajectories)


@pytest.mark.slow
def test_multiplicative_noise_against_the_mean_first_passage_time():
    def diffusion(x):
        return 0.08 * (1 + x * x / 2) ** 2

    x = np.linspace(-3, 0.8, 20001)
    weight = np.exp(np.cumsum((x - x**3) / diffusion(x)) * (x[1] - x[0]))
    time = np.sum((np.cumsum(weight / diffusion(x)) / weight)[x > -1]) * (x[1] - x[0]) ** 2
    system = pg.ODE(WELL, noise=lambda x: 1 + x**2 / 2)
    assert_within_its_errors(pg.transition_rate(system, [-1], [1], 0.08), 1 / time)


@pytest.mark.slow
def test_workers_change_nothing_and_a_file_keeps_all(tmp_path, monkeypatch):
    monkeypatch.setattr("phasegad.rates.sampling.FEWEST_RUNS", 8)
    one, two = (
        pg.transition_rate(pg.ODE(WELL), [-1], [1], 0.1, relative_error=0.5, workers=n)
        for n in (1, 2)
    )
    pg.save(two, tmp_path / "a.nc")
    loaded = pg.load(tmp_path / "a.nc")
    assert one.rate == loaded.rate and one.relative_error == loaded.relative_error
    assert np.array_equal(one.trajectories[1].states, loaded.trajectories[1].states)


def test_a_spent_budget_is_said():
    rate = pg.transition_rate(pg.ODE(WELL), [-1], [1], 0.02, budget=1e5)
    assert not rate.converged and "budget" in rate.status


@pytest.mark.slow
@pytest.mark.parametrize(("n", "end"), [(1024, "zero"), (8192, "plus")])
def test_kramers_on_a_line(n, end):
    rate = pg.transition_rate(pg.AllenCahn(pg.Grid(n), 0.05), "minus", end, 0.02, "kramers")
    prefactor = np.sinh(0.1**-0.5) / (2 * np.pi * np.sin(0.2**-0.5))
    assert rate.rate == pytest.approx(prefactor * np.exp(-12.5), rel=1e-2)


def test_kramers_in_one_variable():
    rate = pg.transition_rate(pg.ODE(lambda x: x - x**3), [-1], [0], 0.01, "kramers")
    assert rate.rate == pytest.approx(2**0.5 / (2 * np.pi) * np.exp(-25), rel=1e-6)


def test_a_nucleus_has_a_rate_in_proportion_to_its_box(monkeypatch):
    def rate(length):
        model = pg.AllenCahn(
            pg.Grid(8 * length, length=length), 1, potential="(1 - phi^2)^2/4 - 0.2*phi"
        )
        return pg.transition_rate(
            model, "minus", pg.find_saddle(model, "nucleus"), 0.05, "kramers", 0.02
        )

    short, long = rate(24), rate(48)
    assert long.rate == pytest.approx(2 * short.rate, rel=1e-3)
    monkeypatch.setattr(kramers, "DENSE_COORDINATES", 40)
    probed = rate(48)
    assert probed.relative_error > 0
    assert_within_its_errors(probed, long.rate)


def test_kramers_does_not_apply_without_a_gradient():
    with pytest.raises(pg.InputError, match="does not apply"):
        pg.transition_rate(maier_stein(3), [-1, 0], [1, 0], 0.02, "kramers")


def test_the_action_with_multiplicative_noise():
    path = pg.minimum_action_path(pg.ODE(WELL, noise=lambda x: 1 + x**2 / 2), [-1], [0])
    assert path.action == pytest.approx(
        quad(lambda x: 2 * (x**3 - x) / (1 + x * x / 2) ** 2, -1, 0)[0], rel=1e-4
    )


def test_the_action_with_a_noise_matrix_is_that_of_the_mixed_system():
    mixing, plain = np.array([[2, 0.5], [-1, 3]]), maier_stein(3)
    mixed = pg.ODE(lambda x: mixing @ plain.b(np.linalg.solve(mixing, x), beta=3), noise=mixing)
    assert pg.minimum_action_path(mixed, mixing @ [-1, 0], [0, 0]).action == pytest.approx(
        0.5, rel=1e-3
    )


def test_the_action_keeps_its_value_when_each_component_gets_its_own_unit():
    def action(u, v):
        toggle = {"x": f"10*{u}/(1 + (y/{v})^2) - x", "y": f"10*{v}/(1 + (x/{u})^2) - y"}
        system = pg.ODE(toggle, noise=[u, v])
        path = pg.minimum_action_path(system, [9.899 * u, 0.10102 * v], [2 * u, 2 * v])
        assert path.converged
        return path.action

    assert action(1e-6, 1e3) == pytest.approx(action(1, 1), rel=1e-5)


def test_the_formula_is_not_trusted_where_the_transition_is_not_rare():
    model = pg.AllenCahn(pg.Grid(24, 24), 0.006, potential="(1 - phi^2)^2/4 - 0.12*phi")
    saddle = pg.find_saddle(model, "nucleus")
    hot, cold = (
        pg.transition_rate(model, "minus", saddle, saddle.barrier / times, "kramers")
        for times in (4, 100)
    )
    assert cold.converged and not hot.converged and "does not hold" in hot.status


@pytest.mark.parametrize("temperature", [0.03, 0.3])
def test_a_start_that_melts_gives_no_rate(temperature):
    model = pg.AllenCahn(pg.Grid(20, 20), 0.01, potential="(1 - phi^2)^2/4 - 0.2*phi")
    rate = pg.transition_rate(model, "minus", "nucleus", temperature, budget=2e5)
    assert np.isnan(rate.rate) and not rate.converged and "does not hold" in rate.status


def test_singular_noise_has_no_action_but_can_be_run():
    system = pg.ODE({"x": "y", "y": "x - x^3 - y"}, noise=[[0], [1]])
    with pytest.raises(pg.InputError, match="singular"):
        pg.minimum_action_path(system, [-1, 0], [0, 0])
    run = pg.evolve(system, [-1, 0], 300, 0.005, samples=601)
    assert run.states.var(axis=0) == pytest.approx([0.0025, 0.005], rel=0.25)


@pytest.mark.slow
@pytest.mark.parametrize("spin", [1, 3])
def test_a_path_to_an_orbit(spin):
    radial = "(x^2 + y^2 - 1)"
    system = pg.ODE({"x": f"{radial}*x - {spin}*y", "y": f"{radial}*y + {spin}*x"})
    path = pg.minimum_action_path(system, [0, 0], pg.find_orbit(system, [1, 0], 6.3 / spin))
    assert path.converged and path.action == pytest.approx(0.5, rel=2e-3)
    assert abs(path.action - 0.5) < path.action_error < 0.005


@pytest.mark.slow
def test_shear_helps_nucleation_along_a_path_that_is_not_symmetric():
    model = pg.AllenCahn(pg.Grid(32, 32), gamma=0.08)
    saddle = pg.find_saddle(model, "stripe-y")
    line = [-1 + share * (saddle.state + 1) for share in np.linspace(0.1, 0.9, 9)]
    path = pg.minimum_action_path(model, "minus", saddle, first_path=line)
    assert path.action == pytest.approx(0.372383, abs=2e-5)


@pytest.mark.parametrize("equation", ["-2*dE(c)", "-dE(c) + 0.2"])
def test_the_drift_sets_the_action_and_the_rate_whatever_energy_is_stated(equation):
    energy = "0.05*dot(grad(c), grad(c)) + (1 - c^2)^2/4"
    stated = pg.PDE(pg.Grid(8), {"c": equation}, energy=energy)
    plain = pg.PDE(pg.Grid(8), {"c": equation.replace("dE(c)", "(c^3 - c - 0.1*lap(c))")})
    found = []
    for model in (stated, plain):
        saddle = pg.find_saddle(model, "0.01")
        rate = pg.transition_rate(model, "minus", saddle, 0.02, "kramers")
        found.append((pg.minimum_action_path(model, "minus", saddle).action, rate.log_rate))
    assert found[0] == pytest.approx(found[1])


def test_a_barrier_is_measured_from_where_the_drift_comes_to_rest():
    energy = "0.05*dot(grad(c), grad(c)) + (1 - c^2)^2/4"
    model = pg.PDE(pg.Grid(8), {"c": "-dE(c) + 0.2"}, energy=energy)
    low, top, _ = (1 - np.sort(np.roots([-1, 0, 1, 0.2])) ** 2) ** 2 / 4
    assert pg.find_saddle(model, "0.01").barrier == pytest.approx(top - low)


def test_the_formula_does_not_pass_over_a_well_in_between():
    system = pg.ODE({"x": "-x*(x^2 - 1)*(x^2 - 4) + 0.8"})
    rate = pg.transition_rate(system, [2.03], [-1.96], 0.2, "kramers")
    assert not rate.converged and "lies between" in rate.status
    assert pg.transition_rate(system, [2.03], [0.2], 0.2, "kramers").converged


def test_noise_keeps_to_what_an_ode_conserves():
    """In u = (a − b)/√2 this is u̇ = u − 2u³, whose barrier is 1/8."""
    flux = "((a + b)*(a - b) - (a - b)^3)/2"
    system = pg.ODE({"a": flux, "b": f"-{flux}"})
    assert np.ptp(pg.evolve(system, [1, 0], 5, 0.02).states.sum(axis=1)) < 1e-12
    assert pg.minimum_action_path(system, [0, 1], [1, 0]).action == pytest.approx(0.25, rel=1e-4)
    rate = pg.transition_rate(system, [0, 1], [1, 0], 0.01, "kramers")
    assert rate.rate == pytest.approx(np.sqrt(2) / (2 * np.pi) * np.exp(-12.5), rel=1e-4)


def test_a_saddle_from_another_grid_is_an_end():
    coarse, fine = (pg.AllenCahn(pg.Grid(n), 0.05) for n in (8, 12))
    saddle = pg.find_saddle(coarse, "zero")
    rate = pg.transition_rate(fine, "minus", saddle, 0.05, budget=100)
    assert "budget" in rate.status


@pytest.mark.parametrize(("stiffness", "holds"), [(0.5, True), (0.01, False)])
def test_the_formula_is_not_trusted_beside_a_bifurcation(stiffness, holds):
    """At 0.01, the integral over y at the saddle is 3.8 times smaller than its Gaussian."""
    system = pg.ODE({"x": "x - x^3 - 2*x*y^2", "y": f"-({stiffness} + 2*x^2)*y - 2*y^3"})
    assert pg.transition_rate(system, [-1, 0], [0, 0], 0.01, "kramers").converged == holds


def test_a_saddle_with_two_periods_is_counted_once():
    model = pg.SwiftHohenberg(pg.Grid(48, length=4 * np.pi), r=-0.1, potential="phi^6/6 - phi^4/4")
    saddle, temperature = pg.find_saddle(model, "0.4*cos(x)"), 0.002
    phi, k = saddle.state, np.fft.fftfreq(48, 2 / 48)
    linear = np.fft.ifft(((1 - k**2) ** 2 + 0.1)[:, None] * np.fft.fft(np.eye(48), axis=0), axis=0)
    top = np.linalg.eigvalsh(linear.real + np.diag(5 * phi**4 - 3 * phi**2))
    ratio = np.log(np.linalg.eigvalsh(linear.real)).sum() - np.log(abs(np.delete(top, 1))).sum()
    slope = np.sqrt(4 * np.pi * np.mean(abs(np.fft.ifft(k * np.fft.fft(phi))) ** 2))
    freedom = 2 * np.pi * slope / np.sqrt(2 * np.pi * temperature)
    expected = -top[0] / (2 * np.pi) * freedom * np.exp(ratio / 2 - saddle.energy / temperature)
    rate = pg.transition_rate(model, "0", saddle, temperature, "kramers")
    assert rate.rate == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("waves", "axes", "repeats"),
    [([(2, 3)], (1,), 3), ([(2, 0), (1, 1), (1, -1)], (0, 1), 2), ([(2, 0), (0, 3)], (0, 1), 6)],
)
def test_the_repeats_of_a_pattern_in_its_box(waves, axes, repeats):
    y, x = 2 * np.pi * np.mgrid[0 : 1 : 1 / 10, 0 : 1 : 1 / 14]
    state = 1 + sum(np.cos(p * x + q * y) for p, q in waves)
    assert kramers._repeats(state, np.eye(2, dtype=int)[list(axes)]) == repeats

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import phasegad as pg
from phasegad.continuation.steady_family import SteadyFamily
from tests.helpers import lorenz, rms, sheared


def branch_of(b, start, index, name, stop, /, **parameters):
    saddle = pg.find_saddle(pg.ODE(b, parameters=parameters), start, index)
    return pg.follow_branch(saddle, name, stop)


@pytest.fixture(scope="module")
def twisted():
    return pg.follow_branch(pg.find_saddle(sheared(0.05), "stripe-x"), "gamma", 0.06)


@pytest.fixture(scope="module")
def cross():
    saddle = pg.find_saddle(sheared(0.1, flow="cellular"), "cross")
    return pg.follow_branch(saddle, "gamma", 0.065)


@pytest.mark.slow
@pytest.mark.parametrize(("position", "gamma"), [(0, 0.05599012), (1, 0.05737956)])
def test_the_curves_of_the_twisted_saddle(twisted, position, gamma):
    curve = pg.follow_bifurcation(twisted, twisted.bifurcations[position], "kappa", stop=0.011)
    assert curve.complete and curve.values[-1] == 0.011 and not curve.bifurcations
    assert curve.other_values[-1] == pytest.approx(gamma, abs=2e-8)
    assert all(each.marginal and rms(each.system.drift(each.state)) < 1e-9 for each in curve)


@pytest.mark.slow
def test_the_hopf_curve_of_the_cross_in_both_directions(cross):
    assert pg.follow_bifurcation(cross, 0, "kappa", 0.009).other_values[-1] == pytest.approx(
        0.10253244, abs=2e-7
    )
    curve = pg.follow_bifurcation(cross, 0, "kappa", 0.012)
    assert curve.complete and curve.bifurcations[-1][::2] == ("bogdanov-takens", len(curve) - 1)
    end = curve[-1].system
    assert (end.kappa, end.gamma) == pytest.approx((0.01035135, 0.0602371), abs=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("unit", [1, 1e-8])
def test_the_cusp_is_at_the_origin(unit):
    def cubic(x, a, b):
        return unit * (a + b * x / unit - (x / unit) ** 3)

    curve = pg.follow_bifurcation(branch_of(cubic, [-unit], 0, "a", 1, a=-1, b=1), 0, "b", -1)
    assert curve.complete and curve.bifurcations[-1].kind == "cusp"
    assert (curve.other_values[-1], curve.values[-1]) == pytest.approx((0, 0), abs=1e-8)
    assert 27 * curve.other_values**2 == pytest.approx(4 * curve.values**3, abs=1e-8)


def test_a_fold_curve_ends_at_a_bogdanov_takens_point():
    def normal_form(x, a, b):
        return [x[1], a + b * x[1] + x[0] ** 2 + x[0] * x[1]]

    branch = branch_of(normal_form, [1, 0], 1, "a", 1, a=-1, b=-0.5)
    curve = pg.follow_bifurcation(branch, 0, "b", 1)
    assert [each.kind for each in curve.bifurcations] == ["bogdanov-takens"]
    assert (curve.other_values[-1], curve.values[-1]) == pytest.approx((0, 0), abs=1e-7)


@pytest.mark.slow
def test_the_hopf_curve_of_lorenz_has_its_closed_form():
    def b(x, rho, sigma):
        return lorenz(x, rho) * np.array([sigma / 10, 1, 1])

    curve = pg.follow_bifurcation(
        branch_of(b, [8, 8, 27], 2, "rho", 20, rho=28, sigma=10), 0, "sigma", 20
    )
    sigma = curve.values
    assert curve.other_values == pytest.approx(
        sigma * (sigma + 17 / 3) / (sigma - 11 / 3), abs=1e-6
    )


@pytest.mark.slow
def test_a_moving_transcritical_point_meets_a_hopf_point():
    def b(x, p, q):
        u = x[0] - q * p
        return [(p - q * q) * u - u * u, (q - 0.7) * x[1] - x[2], x[1] + (q - 0.7) * x[2]]

    curve = pg.follow_bifurcation(branch_of(b, [-0.5, 0, 0], 0, "p", 1, p=-1, q=0.5), 0, "q", 1)
    assert curve.complete and curve.other_values == pytest.approx(curve.values**2, abs=1e-7)
    assert [each[:2] for each in curve.bifurcations] == [("zero-hopf", pytest.approx(0.7))]


def test_a_branch_point_that_the_second_parameter_destroys():
    branch = branch_of(lambda x, p, q: q + p * x - x**3, [0], 0, "p", 1, p=-1, q=0)
    curve = pg.follow_bifurcation(branch, 0, "q", 1)
    assert not curve.complete and len(curve) <= 2 and "survive" in curve.status


@pytest.mark.slow
def test_a_curve_is_saved_resumed_and_drawn(twisted, tmp_path):
    def interrupt(progress):
        if progress.done >= 4:
            raise KeyboardInterrupt

    arguments, path = (twisted, 1, "kappa", 0.0102), tmp_path / "curve.nc"
    with pytest.raises(KeyboardInterrupt):
        pg.follow_bifurcation(*arguments, checkpoint=pg.Checkpoint(path), progress=interrupt)
    assert not pg.load(path).complete
    curve = pg.follow_bifurcation(*arguments, checkpoint=pg.Checkpoint(path, resume=True))
    loaded, data = pg.load(path), xr.load_dataset(path)
    assert isinstance(loaded, pg.Curve) and loaded.complete and pg.plot(path).axes
    assert data.gamma.dims == data.kappa.dims == ("point",) and "bifurcation_kind" in data
    assert np.array_equal(loaded.other_values, curve.other_values)
    assert np.all(np.diff(curve.values) > 0)


@pytest.mark.parametrize(
    ("which", "parameter", "cause"),
    [(9, "kappa", "0: branch at"), (0, "gamma", "second parameter"), (0, "h", "Unknown parameter")],
)
def test_bad_curves_are_refused(twisted, which, parameter, cause):
    with pytest.raises(pg.InputError, match=cause):
        pg.follow_bifurcation(twisted, which, parameter, 0.02)


@pytest.mark.slow
@pytest.mark.parametrize(("start", "first", "last"), [([100, 90], 200, 50), ([50, 0], 50, 200)])
def test_a_predator_invades_where_its_closed_form_says(start, first, last):
    equations = {"n": "n*(1 - n/K) - n*p/(100 + n)", "p": "p*(2*n/(100 + n) - d)"}
    steady = pg.find_saddle(pg.ODE(equations, parameters={"K": first, "d": 1}), start, 0)
    branch = pg.follow_branch(steady, "K", last, switch=True)
    assert branch.complete and "Branch 2" in branch.status
    assert [each[:2] for each in branch.bifurcations] == [("branch", pytest.approx(100))]
    curve = pg.follow_bifurcation(branch, 0, "d", 0.4)
    assert curve.complete
    assert curve.other_values == pytest.approx(100 * curve.values / (2 - curve.values))


@pytest.mark.slow
@pytest.mark.parametrize("digits", range(8))
def test_a_curve_of_transcritical_points_does_not_rest_on_rounding(digits):
    equations = {"n": "n*(1 - n/K) - n*p/(100 + n)", "p": "p*(2*n/(100 + n) - d)"}
    first = 50 * (1 + 1e-15 * digits)
    system = pg.ODE(equations, parameters={"K": first, "d": 1})
    branch = pg.follow_branch(pg.find_saddle(system, [first, 0], 0), "K", 200)
    curve = pg.follow_bifurcation(branch, 0, "d", 0.4)
    assert curve.complete and len(curve) < 40
    assert curve.other_values == pytest.approx(100 * curve.values / (2 - curve.values), rel=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("people", [1e-3, 1.0, 1e6])
def test_an_epidemic_threshold_in_parameters_that_its_own_equation_lacks(people):
    equations = {"s": "births - m*s - beta*s*i", "i": "beta*s*i - 3*i"}
    system = pg.ODE(equations, parameters={"births": people, "m": 1, "beta": 1 / people})
    branch = pg.follow_branch(pg.find_saddle(system, [people, 0], 0), "births", 5 * people)
    curve = pg.follow_bifurcation(branch, 0, "m", 0.2)
    assert curve.complete
    assert curve.other_values == pytest.approx(3 * people * curve.values, rel=1e-10)


@pytest.mark.slow
def test_a_turing_point_in_a_periodic_box():
    equations = {"u": "lap(u) + 2 - (B + 1)*u + u^2*v", "v": "D*lap(v) + B*u - u^2*v"}
    model = pg.PDE(pg.Grid(16, length=7), equations, parameters={"B": 2, "D": 8})
    branch = pg.follow_branch(pg.find_saddle(model, {"u": "2", "v": "1"}, 0), "B", 3.2)
    curve, k2 = pg.follow_bifurcation(branch, 0, "D", 10), (2 * np.pi / 7) ** 2
    assert curve.complete and all(each.marginal == 2 for each in curve)
    assert curve.other_values == pytest.approx((1 + k2) * (1 + 4 / (curve.values * k2)))


@pytest.mark.slow
def test_a_fold_from_a_file_with_a_component_that_is_zero(tmp_path):
    system = pg.ODE({"x": "a + b*x - x^3", "y": "-y"}, parameters={"a": 0, "b": 3})
    branch = pg.follow_branch(pg.find_saddle(system, [0.1, 0]), "a", 3)
    pg.save(branch, tmp_path / "branch.nc")
    curve = pg.follow_bifurcation(pg.load(tmp_path / "branch.nc"), 0, "b", 4)
    assert curve.complete and curve.other_values == pytest.approx(2 * (curve.values / 3) ** 1.5)


def test_waves_in_two_directions_at_once_are_refused():
    model = pg.SwiftHohenberg(pg.Grid(8, 8, length=7), r=-0.1, flow="none")
    branch = pg.follow_branch(pg.find_saddle(model, "zero", 0), "r", 0.1)
    with pytest.raises(pg.InputError, match="several directions"):
        pg.follow_bifurcation(branch, 0, "q", 1.05)


def brusselator(grid, stop, **diffusion):
    equations = {"u": "d1*lap(u) + a - (b + 1)*u + u^2*v", "v": "d2*lap(v) + b*u - u^2*v"}
    model = pg.PDE(grid, equations, parameters={"a": 2, "b": 2, **diffusion})
    return pg.follow_branch(pg.find_saddle(model, {"u": "2", "v": "1"}, 0), "b", stop)


def test_the_copy_of_an_oscillating_wave_crosses_nothing():
    curve = pg.follow_bifurcation(brusselator(pg.Grid(48), 6, d1=0.008, d2=0.004), 1, "a", 2.5)
    assert curve.complete and not curve.bifurcations and set(curve.indices) == {2}
    assert curve.other_values == pytest.approx(1 + curve.values**2 + 0.012 * (2 * np.pi) ** 2)


def test_the_mirror_image_of_a_mode_in_a_square_crosses_nothing():
    square, parameters = pg.Grid(24, 24, walls="xy"), {"k": 0.2, "r": 1}
    model = pg.PDE(square, {"u": "k*lap(u) + r*u - u^3"}, parameters=parameters)
    branch = pg.follow_branch(pg.find_saddle(model, "zero"), "k", 0.08)
    curve = pg.follow_bifurcation(branch, 0, "r", 2)
    assert curve.complete and not curve.bifurcations and set(curve.indices) == {1}
    assert curve.other_values == pytest.approx(curve.values / np.pi**2)


@pytest.mark.slow
def test_a_long_turing_curve_stays_on_the_uniform_state():
    branch = brusselator(pg.Grid(64, length=2), 3, d1=0.002, d2=0.016)
    curve, k2 = pg.follow_bifurcation(branch, 0, "a", 3), (6 * np.pi) ** 2
    a = curve.values
    assert curve.complete and max(np.ptp(each.state[0]) for each in curve) < 1e-8
    assert curve.other_values == pytest.approx(1 + 0.002 * k2 + a**2 / 8 + a**2 / (0.016 * k2))


@pytest.mark.slow
def test_a_hopf_curve_through_a_crowd_of_slow_modes():
    equations = {
        "u": "2e-5*lap(u) - u*v^2 + F*(1 - u)",
        "v": "1e-5*lap(v) + u*v^2 - (F + k)*v",
    }
    model = pg.PDE(pg.Grid(64, length=0.3, walls="x"), equations, parameters={"F": 0.04, "k": 0.05})
    branch = pg.follow_branch(pg.find_saddle(model, {"u": "0.29", "v": "0.32"}, 0), "k", 0.0585)
    curve = pg.follow_bifurcation(branch, 0, "F", 0.1)
    assert curve.complete and curve.bifurcations[-1].kind == "bogdanov-takens"
    assert (curve.values[-1], curve.other_values[-1]) == pytest.approx((1 / 16, 1 / 16))


def test_the_normal_form_of_a_fold_has_no_scale_at_the_fold():
    branch = branch_of({"x": "p + q - x^2"}, [1.5], 0, "p", -3, p=1, q=1)
    curve = pg.follow_bifurcation(branch, 0, "q", 2)
    assert curve.complete and curve.other_values == pytest.approx(-curve.values)


@pytest.mark.slow
def test_a_fold_curve_ends_where_a_pitchfork_turns_from_sub_to_supercritical():
    branch = branch_of({"x": "p*x + q*x^3 - x^5"}, [1], 0, "p", -1, p=0.01, q=1)
    curve = pg.follow_bifurcation(branch, 0, "q", -1)
    assert curve.bifurcations[-1].kind == "cusp" and abs(curve.values[-1]) < 1e-7
    assert curve.other_values == pytest.approx(-(curve.values**2) / 4, abs=1e-9)


@pytest.mark.slow
def test_a_fast_rate_hides_no_special_point():
    rotation = np.array([[1, 1, 1, 1], [1, -1, 1, -1], [1, 1, -1, -1], [1, -1, -1, 1]]) / 2

    def b(state, p, q):
        x, y, z, w = rotation @ state
        spiral = (q - 0.4 - x + 0.05j) * (y + 1j * z)
        return rotation @ [p - x**2 + y**2 + z**2, spiral.real, spiral.imag, 1e4 * (x**2 - w)]

    branch = branch_of(b, rotation @ [3, 0, 0, 9], 0, "p", -1, p=9, q=0)
    [(kind, value, _)] = pg.follow_bifurcation(branch, 0, "q", 1).bifurcations
    assert (kind, value) == ("zero-hopf", pytest.approx(0.4))


def test_a_cusp_at_a_pitchfork_is_located_from_points_that_are_not_too_near():
    equation = {"x": "(p - q/2 - sin(q)^2)*x + q*x^3 - x^5"}
    saddle = pg.find_saddle(pg.ODE(equation, parameters={"p": 0.6, "q": 0.35}), [1], 0)
    branch = pg.follow_branch(saddle, "p", -1, max_folds=1)
    curve = pg.follow_bifurcation(branch, 0, "q", -1)
    assert curve.complete and curve.bifurcations[-1].kind == "cusp"
    assert (curve.other_values[-1], curve.values[-1]) == pytest.approx((0, 0), abs=1e-8)


@pytest.mark.slow
def test_a_turing_curve_in_a_walled_square_stays_on_the_uniform_state():
    branch = brusselator(pg.Grid(8, 8, length=3.8, walls="xy"), 2.4, d1=1, d2=15)
    curve, k2 = pg.follow_bifurcation(branch, 0, "d2", 45, max_points=8), (np.pi / 3.8) ** 2
    assert len(curve) == 8 and max(np.ptp(each.state[0]) for each in curve) < 1e-8
    assert curve.other_values == pytest.approx((1 + k2) * (1 + 4 / (curve.values * k2)))


def test_a_point_that_is_solved_again_beside_its_fold_has_not_converged(monkeypatch):
    system = pg.ODE({"x": "p - 2*q - x^2"}, parameters={"p": 1, "q": 0})
    branch = pg.follow_branch(pg.find_saddle(system, [1], index=0), "p", -1, max_folds=1)
    solution = SteadyFamily.solution

    def beside(*arguments):
        moved = {"eigenvalues": np.array([4e-3 + 0j]), "eigenvalue_errors": np.array([4e-3])}
        return replace(solution(*arguments), **moved)

    monkeypatch.setattr(SteadyFamily, "solution", beside)
    curve = pg.follow_bifurcation(branch, 0, "q", 0.25, max_points=3)
    assert not curve[1].converged and "misses the fold point" in curve[1].status

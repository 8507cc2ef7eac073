import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import phasegad as pg
from phasegad.stepping.flow_map import FlowMap
from tests.helpers import rms, sheared

RING = pg.Grid(16, length=2 * np.pi)
KDV = "-6*u*dx(u) - dx(dx(dx(u)))"
SCHRODINGER = {"u": "-lap(v) - 2*(u^2 + v^2)*v", "v": "lap(u) + 2*(u^2 + v^2)*u"}


def pde(grid, equations, conserved=""):
    return pg.PDE(grid, equations, mean=dict.fromkeys(conserved, 0.0) or None)


def last(model, start, duration, **options):
    run = pg.evolve(model, start, duration, samples=2, **options)
    assert run.complete
    return run.states[-1]


def flow_from(model, start, dt):
    full, x, _ = model.begin(start)
    return FlowMap(full, full.linearize(x).decay, dt), x


def by_scipy(model, start, duration):
    full, x, _ = model.begin(start)
    motion = solve_ivp(
        lambda _, y: full.linearize(y.copy()).drift,
        (0, duration),
        x,
        "DOP853",
        rtol=1e-11,
        atol=1e-12,
    )
    return full.decode(motion.y[:, -1].copy())


BOX, CHANNEL = pg.Grid(8, 6, length=2 * np.pi), pg.Grid(8, 6, length=2 * np.pi, walls="y")
LINEAR = {
    "Airy": (RING, {"u": "-3*dx(u) - dx(dx(dx(u)))"}, "u"),
    "damped": (RING, {"u": "0.1*lap(u) - u + dx(lap(u))"}),
    "Rossby": (BOX, {"u": "-7*invlap(dx(u)) + 2*dy(u) + dy(lap(u))"}, "u"),
    "along walls": (CHANNEL, {"u": "0.01*lap(u) + 5*dx(u) + dx(lap(u))"}, "u"),
    "two speeds": (RING, {"u": "3*dx(u)", "v": "dx(lap(v))"}, "uv"),
    "Schrödinger": (RING, {"u": "-lap(v) + dx(u)", "v": "lap(u) + dx(v)"}, "uv"),
    "in other units": (BOX, {"u": "-lap(v)/100", "v": "100*lap(u)"}, "uv"),
    "sound": (RING, {"u": "4*dx(v)", "v": "dx(u)"}, "uv"),
}


@pytest.mark.parametrize("name", LINEAR)
def test_one_long_step_of_linear_waves_is_the_matrix_exponential(name):
    model = pde(*LINEAR[name])
    start = np.random.default_rng(0).standard_normal((len(model.fields), *model.grid.shape))
    state = model.begin(start.squeeze())
    full, x, _ = state.coarsened(state.discretisation, 0)  # which may change the units
    point = full.linearize(x)
    matrix = point.jvps(np.diag(1.0 * full.space.free)).T
    end = FlowMap(full, point.decay, 0.7).step(x, 0.0)
    assert end == pytest.approx(expm(0.7 * matrix) @ x, abs=1e-9 * abs(end).max())


@pytest.mark.parametrize("derivatives", ["spectral", "fd2"])
def test_a_plane_wave_has_its_frequency_after_many_periods(derivatives):
    grid = pg.Grid(16, 16, length=2 * np.pi, derivatives=derivatives)
    x, y, h = *grid.coordinates.values(), 2 * np.pi / 16
    speed = 3 if derivatives == "spectral" else np.sin(3 * h) / h
    end = last(pde(grid, {"u": "-1000*dx(u)"}, "u"), "cos(3*x - 2*y)", 10)
    assert rms(end - np.cos(3 * x - 2 * y - 1e4 * speed)) < 1e-8


def test_a_faint_fast_wave_feels_the_reaction():
    x = RING.coordinates["x"]
    end = last(pg.PDE(RING, {"u": "-u - u^3 + 1000*dx(dx(dx(u)))"}), "1e-4*cos(5*x)", 1)
    assert rms(end - 1e-4 / np.e * np.cos(5 * x - 125_000)) < 1e-7


@pytest.mark.parametrize(("size", "length", "time"), [(1, 1, 1), (1e4, 1e-3, 1e6)])
def test_a_soliton_keeps_its_shape_mass_and_momentum_in_any_units(size, length, time):
    grid = pg.Grid(256, length=50 * length)
    x = grid.coordinates["x"] / length
    start, exact = (size / 2 / np.cosh((x - centre) / 2) ** 2 for centre in (24, 26))
    text = f"-{6 * length / size / time}*u*dx(u) - {length**3 / time}*dx(dx(dx(u)))"
    end = last(pg.PDE(grid, {"u": text}), start, 2 * time)
    assert rms(end - exact) < 1e-6 * rms(exact)
    assert (end.sum(), rms(end)) == pytest.approx((start.sum(), rms(start)), rel=1e-6)


@pytest.mark.slow
def test_an_oblique_soliton_in_two_dimensions():
    grid = pg.Grid(96, 96, length=36)
    x, y = grid.coordinates.values()
    start, exact = (
        sum(0.5 / np.cosh((x + y - centre - 36 * n) / 2) ** 2 for n in range(-1, 4))
        for centre in (0, 0.5)
    )
    end = last(pg.PDE(grid, {"u": "-6*u*dx(u) - dx(lap(u))/2"}), start, 0.5)
    assert rms(end - exact) < 1e-6 * rms(exact)


@pytest.mark.slow
def test_a_cosine_breaks_into_solitons_and_keeps_its_invariants():
    from benchmarks.dispersion import evolved, fixed_steps

    end = evolved()
    slope = np.fft.irfft(1j * np.pi * np.arange(257) * np.fft.rfft(end))
    assert rms(end - fixed_steps()) < 1e-6 * rms(end)
    assert (end.mean(), np.mean(end**2)) == pytest.approx((0, 0.5), abs=1e-6)
    assert np.mean(0.0025 * slope**2 - end**3 / 3) == pytest.approx(0.00125 * np.pi**2, abs=1e-6)


def test_a_bright_soliton_of_the_schrodinger_equation():
    grid = pg.Grid(256, length=16 * np.pi)
    x = grid.coordinates["x"] - 8 * np.pi
    start, exact = (np.exp(1j * (x / 2 + 0.75 * t)) / np.cosh(x - t) for t in (0, 0.5))
    u, v = last(pg.PDE(grid, SCHRODINGER), np.array([start.real, start.imag]), 0.5)
    assert rms(abs(u + 1j * v - exact)) < 1e-6 * rms(abs(exact))


@pytest.mark.parametrize(
    ("grid", "equations"),
    [
        (RING, {"u": "-(2 + u/2)*dx(u) - dx(lap(u))/4"}),
        (RING, {"u": "-(1 + cos(x)/4)*u + u^2/4 + dx(lap(u))/4"}),
        (CHANNEL, {"u": "0.1*lap(u) + u - u^3 + dx(u) + dy(u)"}),
        (RING, {"u": "dx(lap(u))/4 - v - u^3", "v": "0.1*lap(v) + u + dx(v)"}),
        (RING, {"u": "lap(u/9 - v) + u - (u^2 + v^2)*u", "v": "lap(v/9 + u) + v - (u^2 + v^2)*v"}),
        (RING, {"u": "v", "v": "lap(u) - sin(u) - v/5"}),
    ],
)
@pytest.mark.filterwarnings("ignore::phasegad.ResolutionWarning")
def test_the_accuracy_is_met_among_other_terms(grid, equations):
    model, start = pg.PDE(grid, equations), dict.fromkeys(equations, "0.2 + cos(x)/2")
    exact = by_scipy(model, start, 0.5)
    assert rms(last(model, start, 0.5) - exact) < 1e-6 * max(1, rms(exact))


@pytest.mark.parametrize("equations", [{"u": KDV}, SCHRODINGER], ids=["KdV", "NLS"])
def test_the_steps_are_of_fourth_order_and_the_tangent_is_their_derivative(equations):
    model = pg.PDE(RING, equations)
    start = dict(zip(equations, ["cos(x)/10", "0.3 + sin(2*x)/5"], strict=False))
    flow, x = flow_from(model, start, 0.01)
    exact, full = by_scipy(model, start, 0.2), flow.discretisation
    errors = [
        rms(full.decode(flow.with_step(dt).advance(x, 0, 0.2)) - exact) for dt in (0.01, 0.005)
    ]
    assert flow.dispersion and np.log2(errors[0] / errors[1]) == pytest.approx(4, abs=0.3)
    rows = np.array([x, -x / 2])
    tangents = np.random.default_rng(0).standard_normal(rows.shape) * full.space.free
    ahead, behind = (flow.advance(rows + h * tangents, 0, 0.1) for h in (1e-5, -1e-5))
    assert flow.linearize(rows, 0, 0.1)[1](tangents) == pytest.approx(
        (ahead - behind) / 2e-5, abs=1e-7
    )


def test_a_uniform_flow_only_moves_the_pattern_and_needs_no_shorter_steps():
    grid, start = pg.Grid(24, 24), "0.5*sin(2*pi*x) + 0.3*cos(2*pi*(x + y))"
    still, moving = (
        pg.AllenCahn(grid, 0.02, flow=["1", "-2"], gamma=speed) for speed in (0, 100.25)
    )
    rates = [model.begin(start).linearize().explicit_rate for model in (still, moving)]
    assert rates[0] == pytest.approx(rates[1])
    assert rms(last(moving, start, 1) - np.roll(last(still, start, 1), (12, -6), (0, 1))) < 2e-6


@pytest.mark.parametrize("speed", [3.25, 1000.25])
def test_a_flow_along_firm_walls_only_moves_the_pattern(speed):
    grid, start = pg.Grid(16, 16, walls="y"), "sin(2*pi*x)*sin(pi*y)/2"
    still, moving = (
        pg.AllenCahn(grid, 0.02, flow=["-1", "0"], gamma=gamma, wall_energy="50*phi^2")
        for gamma in (0, speed)
    )
    assert rms(last(moving, start, 1) - np.roll(last(still, start, 1), 4, axis=1)) < 2e-6


def test_a_rotating_wave_of_the_complex_ginzburg_landau_equation():
    equations = {
        "u": "lap(u - 5*v)/9 + u - (u^2 + v^2)*(u - v/2)",
        "v": "lap(v + 5*u)/9 + v - (u^2 + v^2)*(v + u/2)",
    }
    start = np.sqrt(8 / 9) * np.exp(1j * RING.coordinates["x"])
    u, v = last(pg.PDE(RING, equations), np.array([start.real, start.imag]), 3)
    assert rms(abs(u + 1j * v - start * np.exp(-3j))) < 1e-6


def test_a_shear_and_a_nonlinear_advection_are_no_dispersion():
    for model in (sheared(0.1, n=12), pg.PDE(pg.Grid(16), {"u": "lap(u) - u*dx(u)"})):
        assert flow_from(model, "2 + cos(2*pi*x)", 0.1)[0].dispersion is None


@pytest.mark.parametrize(
    ("equations", "dt"),
    [
        ({"u": "-u - u^3 + 50*dx(lap(u))"}, 0.1),
        ({"u": "-u + 20*dx(u)"}, 0.1),
        ({"u": "-u - lap(v)", "v": "-v + lap(u)"}, 0.05),
    ],
)
def test_waves_leave_the_stationary_variance_of_every_mode(equations, dt):
    flow, x = flow_from(pg.PDE(RING, equations), "zero", dt)
    rng, rows = np.random.default_rng(0), np.tile(x, (600, 1))
    for _ in range(round(4 / dt)):
        rows = flow.noisy_step(rows, 0.0, 1e-4, rng)
    variances = np.mean(rows[:, flow.discretisation.space.free] ** 2, axis=0) / 1e-4
    assert variances == pytest.approx(1, abs=0.2) and variances.mean() == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize(
    "text",
    [
        "-0.01*u - u - 2*lap(u) - lap(lap(u)) + u^2 - u^3 + dx(lap(u))",
        "lap(u) - u - u^3 - 30*dx(u) + dx(lap(u)) + 10*cos(3*x)",
    ],
    ids=["bound harmonic", "pinned"],
)
def test_default_noisy_steps_follow_what_does_not_turn_freely(text):
    model = pg.PDE(RING, {"u": text})
    exact = by_scipy(model, "0.1*cos(x)", 2)
    assert rms(last(model, "0.1*cos(x)", 2, temperature=1e-20) - exact) < 0.01 * rms(exact)


@pytest.mark.slow
def test_floquet_exponents_of_dispersive_waves():
    """The fields oscillate uniformly. A wave of number k grows at −k²/10, however fast it turns."""
    equations = {
        "u": "(1 - u^2 - v^2)*u - 3*v + lap(u)/10 + 20*dx(lap(u))",
        "v": "(1 - u^2 - v^2)*v + 3*u + lap(v)/10 + 20*dx(lap(v))",
    }
    orbit = pg.find_orbit(pg.PDE(RING, equations), {"u": 1, "v": 0})
    assert orbit.converged and orbit.index == 0
    assert orbit.period == pytest.approx(2 * np.pi / 3, abs=1e-5)
    assert orbit.exponents[:3].real == pytest.approx([0, -0.1, -0.1], abs=1e-4)


@pytest.mark.slow
def test_a_uniform_flow_carries_the_edge_state_along():
    still, moving = (
        pg.track_edge(pg.AllenCahn(pg.Grid(32), 0.01, flow=["1"], gamma=speed), "minus", "plus")
        for speed in (0, 20)
    )
    assert moving.converged and moving.index == 1
    assert moving.energy == pytest.approx(still.energy, rel=1e-6)


@pytest.mark.slow
def test_a_uniform_flow_leaves_the_rate_of_a_transition():
    models = (pg.AllenCahn(pg.Grid(8), 0.1, flow=["1"], gamma=speed) for speed in (0, 300))
    still, moving = (
        pg.transition_rate(m, "minus", "zero", 0.06, "splitting", 0.15) for m in models
    )
    assert moving.converged and np.log(moving.rate / still.rate) == pytest.approx(0, abs=0.5)


def test_a_pattern_pinned_against_a_flow_stays_steady_in_long_steps():
    model = pg.PDE(RING, {"u": "lap(u) - u - 30*dx(u) + cos(x)"})
    flow, x = flow_from(model, "(2*cos(x) + 30*sin(x))/904", 0.5)
    assert flow.step(x, 0.0) == pytest.approx(x, abs=1e-10)

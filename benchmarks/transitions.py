"""Minimum action paths at published sizes, and transition rates."""

import time
from functools import partial

import numpy as np

import phasegad as pg
from benchmarks.census.regimes.searches import mueller_brown
from benchmarks.measure import best_of, process, report, seconds

# Maier-Stein's β and temperature, and the rate from the backward Kolmogorov equation.
RATES = ((1, 0.02, 1.125e-6), (3, 0.02, 2.579e-6), (10, 0.0125, 1.034e-6))
# By γ, at κ = 0.01, from a separate solver.
CELLULAR_PERIODS = {0.065: 43.00788, 0.07: 32.03359}
# In the channel: the action at 64² and γ = 0.1, and the barrier at 48³ and γ = 0.02.
CHANNEL_ACTION, BARRIER_3D = 3.2523, 8.066


class Crystal(pg.SwiftHohenberg):
    defaults = {"r": 0.25, "q": 1.0, "mean": -0.32}  # noqa: RUF012

    def mobility(self, k2):
        return k2


def _gradient_path(label, model, start, find):
    found = []
    search = seconds(lambda: found.append(find()))
    path = seconds(lambda: found.append(pg.minimum_action_path(model, start, found[0])))
    report(f"{label}: the saddle", search, "s")
    report("  the path", path, "s")
    report("  over its saddle's time", path / search, at_most=10)
    report("  error of 2ΔE", abs(found[1].action / (2 * found[0].barrier) - 1), at_most=1e-4)


def paths():
    """Whole calls of minimum_action_path."""
    well = "phi^2*(1 - phi)^2 - sqrt(2)/30*phi^3*(10 - 15*phi + 6*phi^2)"
    pfhub = pg.AllenCahn(pg.Grid(256, 256, length=100), 1, potential=well)
    _gradient_path(
        "PFHub's nucleus, 256²", pfhub, "zero", partial(pg.find_saddle, pfhub, "nucleus")
    )
    spot = "exp(-((x - Lx/2)^2 + (y - Ly/2)^2)/600)"
    lattice = "cos(y - Ly/2) + 2*cos((y - Ly/2)/2)*cos(sqrt(3)*(x - Lx/2)/2)"
    crystal = Crystal(pg.Grid(128, 128, length=16 * np.pi), r=0.25)
    # Its nuclei are many, and a climb from a formula wanders between them. The edge finds one.
    find = partial(pg.track_edge, crystal, "-0.32", f"-0.32 + 0.3*{spot}*({lattice})")
    _gradient_path("A crystal, 128²", crystal, "-0.32", find)
    for gamma, start in ((0.035, "stripe-x"), (0.1, "stripe-y")):
        model = pg.AllenCahn(pg.Grid(128, 128), gamma=gamma)
        saddle = pg.find_saddle(model, start)
        time = best_of(2, lambda: pg.minimum_action_path(model, "minus", saddle))  # noqa: B023
        report(f"A sheared path, γ = {gamma}", time, "s", at_most=2)
    system = pg.ODE(mueller_brown)
    ends = [pg.find_saddle(system, near, 0) for near in ([-0.55, 1.44], [0.62, 0.03])]
    report("Müller-Brown", seconds(lambda: pg.minimum_action_path(system, *ends)), "s", at_most=2)


def channel(gamma, points=64, dimensions=2, mean=-0.75):
    """Cahn-Hilliard in Couette flow, confined to the states with a nucleus in mid-channel."""
    grid = pg.Grid(*[points] * dimensions, length=32, walls="y")
    symmetry = ", ".join(["-x", "-y", "-z"][:dimensions])
    return pg.CahnHilliard(grid, 1, mean=mean, flow="couette", gamma=gamma, symmetry=symmetry)


def _path_to_nucleus(label, model, start, at_most=None, **options):
    nucleus, started = pg.find_saddle(model, start), time.perf_counter()
    path = pg.minimum_action_path(model, "minus", nucleus, **options)
    report(label, time.perf_counter() - started, "s", at_most=at_most)
    assert path.converged, path.status
    return path


def nucleation():
    """Paths to nuclei: in a channel at 64², and in active model B+ at 64²."""
    path = _path_to_nucleus("The channel at γ = 0.1", channel(0.1), "nucleus")
    report("  relative error", abs(path.action / CHANNEL_ACTION - 1), at_most=2e-4)
    _path_to_nucleus("  γ = 0.11, from that path", channel(0.11), "nucleus", first_path=path)
    potential = "phi^3 - phi - lap(phi) + 0.5*dot(grad(phi), grad(phi))"
    active = pg.PDE(
        pg.Grid(64, 64, length=32),
        {"phi": f"lap({potential}) - div(lap(phi)*grad(phi))"},
        mean=-0.7,
    )
    bump = "-0.75 + exp(-((x - 16)^2 + (y - 16)^2)/14)"
    _path_to_nucleus("Active model B+", active, bump, at_most=5)


def nucleation_3d(points=48):
    """The nucleus in a channel of 48³ points at γ = 0.02, and its path, in a new process."""
    script = (
        "import phasegad as pg; from benchmarks.transitions import channel; "
        f"nucleus = pg.find_saddle(model := channel(0.02, {points}, 3, -0.72), 'nucleus'); "
        "path = pg.minimum_action_path(model, 'minus', nucleus); assert path.converged; "
        "print(nucleus.barrier, path.action, path.action_error)"
    )
    elapsed, peak, lines = process("-c", script)
    barrier, action, error = map(float, lines[0].split())
    report("The saddle and its path", elapsed, "s", at_most=180)
    report("  peak memory", peak, "MB", at_most=2000)
    report("  relative error of the barrier", abs(barrier / BARRIER_3D - 1), at_most=1e-3)
    report("  action over twice the barrier", action / barrier / 2)
    report("  its estimated relative error", error / action)


def rates():
    """Maier-Stein by splitting, to 10 %."""
    equations, found = {"x": "x - x^3 - beta*x*y^2", "y": "-(1 + x^2)*y"}, []
    for beta, temperature, exact in RATES:
        arguments = pg.ODE(equations, parameters={"beta": beta}), [-1, 0], [1, 0], temperature
        time = seconds(lambda: found.append(pg.transition_rate(*arguments)))  # noqa: B023
        report(f"β = {beta}", time, "s", at_most=20)
        miss = abs(found[-1].rate - exact) / found[-1].rate / found[-1].relative_error
        report("  miss, in reported errors", miss, at_most=3)


def edges():
    """From minus to plus in the cellular flow at 128²: two orbits, and 40 random (κ, γ)."""

    def edge(kappa, gamma):
        model = pg.AllenCahn(pg.Grid(128, 128), kappa, flow="cellular", gamma=gamma)
        return pg.track_edge(model, "minus", "plus")

    for gamma, period in CELLULAR_PERIODS.items():
        started = time.perf_counter()
        orbit = edge(0.01, gamma)
        report(f"γ = {gamma}", time.perf_counter() - started, "s", at_most=30)
        assert orbit.converged and orbit.index == 1
        report("  relative error of its period", abs(orbit.period / period - 1), at_most=1e-4)
    points = np.random.default_rng(0).uniform([0.005, 0], [0.02, 0.2], (40, 2))
    found = [edge(*each) for each in points]
    count = sum(each.converged and each.index == 1 for each in found)
    report("verified states of index 1", count, at_least=38)
    report("  orbits among them", sum(isinstance(each, pg.Orbit) for each in found))

"""Searches for index 1 where a saddle always exists: Allen-Cahn on large grids, and small ODEs."""

from functools import partial

import numpy as np

import phasegad as pg
from benchmarks.census.cases import Case, log_uniform, regime
from benchmarks.census.judges.fourier import judge_allen_cahn
from benchmarks.census.judges.odes import judge_root

NAMED = ("stripe-x", "stripe-y", "cross", "droplet", "minus", "plus", "zero")
TILTED = "(1 - phi^2)^2 / 4 - h * phi"


def random_start(rng, grid):
    """A name, or a smooth random field between the wells."""
    if rng.random() < 0.6:
        return str(rng.choice(NAMED))
    modes = np.zeros(grid.shape, complex)
    modes[np.ix_(range(-3, 4), range(-3, 4))] = rng.normal(size=(7, 7, 2)) @ [1, 1j]
    field = np.fft.ifft2(modes).real
    return np.tanh(rng.uniform(0.5, 2) * field / field.std() + rng.uniform(-0.5, 0.5))


def field_case(grid, kappa, gamma, h, start, flow="shear"):
    options = {"flow": flow, "gamma": gamma, "potential": TILTED, "parameters": {"h": h}}
    name = start if isinstance(start, str) else "random"
    label = (
        f"{flow}, L = {grid.length[0]:.3g}, κ = {kappa:.3g}, γ = {gamma:.3g}, h = {h:.3g}, {name}"
    )
    judge = partial(
        judge_allen_cahn, slope=lambda p: p**3 - p - h, curvature=lambda p: 3 * p**2 - 1
    )
    return Case(label, partial(pg.find_saddle, pg.AllenCahn(grid, kappa, **options), start), judge)


@regime(weight=1, stream=0)
def shear(rng):
    grid, h = pg.Grid(128, 128), rng.uniform(0, 0.15)
    kappa, gamma = log_uniform(rng, 0.0005, 0.02), log_uniform(rng, 0.002, 10)
    return field_case(grid, kappa, gamma, h, random_start(rng, grid))


@regime(weight=0.3, stream=1)
def strong(rng):
    grid, kappa, gamma = pg.Grid(128, 128), log_uniform(rng, 0.004, 0.02), log_uniform(rng, 0.5, 10)
    if rng.random() < 0.25:
        return field_case(grid, max(kappa, 0.01), gamma, 0, "cross", "cellular")
    return field_case(grid, kappa, gamma, rng.uniform(0, 0.15), random_start(rng, grid))


@regime(weight=0.3, stream=2)
def thin(rng):
    grid, kappa = pg.Grid(128, 128), log_uniform(rng, 0.001, 0.004)
    return field_case(grid, kappa, log_uniform(rng, 0.002, 0.2), 0, random_start(rng, grid))


@regime(weight=0.2, stream=3)
def boxes(rng):
    length = log_uniform(rng, 40, 200)
    n = 64 * int(np.ceil(length / 34))
    h = log_uniform(rng, 5 / length, 0.3)
    return field_case(pg.Grid(n, n, length=length), 1.0, 0, h, "nucleus", "none")


def mueller_brown(point):
    a, b, c = np.array([[-1, -1, -6.5, 0.7], [0, 0, 11, 0.6], [-10, -10, -6.5, 0.7]])
    dx, dy = point[:, None] - [[1, 0, -0.5, -1], [0, 0.5, 1.5, 1]]
    terms = [-200, -100, -170, 15] * np.exp(a * dx**2 + b * dx * dy + c * dy**2)
    return -np.array([terms @ (2 * a * dx + b * dy), terms @ (b * dx + 2 * c * dy)])


def _coupled_wells(x):
    return x - x**3 + 0.3 * np.roll(x, 1) - 0.1 * np.roll(x, -1)


# Each with the corners of a box of starts.
ODES = {
    "toggle": (lambda x: 10 / (1 + x[::-1] ** 2) - x, [0, 0], [10, 10]),
    "planar": (lambda x: [[-0.8, 0.3], [0.2, -0.5]] @ x + 5 / (1 + (x - 5) ** 2), [0, 0], [7, 7]),
    "Lorenz": (
        lambda x: [10 * (x[1] - x[0]), x[0] * (12 - x[2]) - x[1], x[0] * x[1] - 8 / 3 * x[2]],
        [-8, -8, 0],
        [8, 8, 15],
    ),
    "Maier-Stein": (
        lambda x: [x[0] - x[0] ** 3 - 10 * x[0] * x[1] ** 2, -(1 + x[0] ** 2) * x[1]],
        [-1.2, -0.5],
        [1.2, 0.5],
    ),
    "Müller-Brown": (mueller_brown, [-1, 0], [0.7, 1.5]),
    "competition": (lambda x: x * (1 - x - [2, 1.5] * x[::-1]), [0.05, 0.05], [1, 1]),
    "coupled wells": (_coupled_wells, [-1] * 6, [1] * 6),
}


@regime(weight=14, stream=4)
def units(rng):
    name = str(rng.choice(list(ODES)))
    b, low, high = ODES[name]
    start = rng.uniform(low, high)
    *sizes, period = log_uniform(rng, 1e-12, 1e12, len(low) + 1)
    system = pg.ODE(lambda x: np.multiply(sizes, b(x / sizes)) / period)
    judge = partial(judge_root, drift=b, index=1, units=sizes, time=period)
    return Case(
        f"{name} from {start.round(3)}", partial(pg.find_saddle, system, start * sizes), judge
    )

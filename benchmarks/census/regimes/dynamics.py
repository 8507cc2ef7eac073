"""Trajectories, periodic orbits and the edges of basins."""

from functools import partial

import numpy as np
from scipy.linalg import expm

import phasegad as pg
from benchmarks.census.cases import Case, log_uniform, regime, signs
from benchmarks.census.judges import require, require_close
from benchmarks.census.judges.fields import Box, motion
from benchmarks.census.regimes.fields import phase_field, random_wall, smooth_field
from benchmarks.census.regimes.odes import disguised, wells

SAMPLES = 5
# A hundred times evolve's default accuracy, since these motions magnify errors a little.
TOLERANCE = 1e-4


def evolution(label, system, start, times, exact, view=np.asarray, tolerance=TOLERANCE):
    """A run whose states, seen through `view`, must be `exact()`."""

    def judge(run):
        require_close("the times", run.times, times, 1e-12 * times[-1])
        require_close("the states", view(run.states), exact(), tolerance)

    return Case(label, partial(pg.evolve, system, start, times[-1], samples=len(times)), judge)


@regime(weight=3)
def evolve_ode(rng):
    rates, z = rng.uniform(0.3, 1, 2), signs(rng, 2) * rng.uniform(0.2, 1.5, 2)
    disguise, system, label = disguised(rng, wells(rates), 2, most=100)
    times, w = np.linspace(0, log_uniform(rng, 0.1, 30), SAMPLES), rng.normal(0, 0.1)

    def exact():
        slow = z / np.sqrt(z**2 + (1 - z**2) * np.exp(-2 * np.outer(times, rates)))
        return np.hstack([slow, w * np.exp(-np.outer(times, disguise.fast_rates))])

    def view(states):
        return np.hstack(disguise.unmasked(np.asarray(states)))

    label = f"to t = {times[-1]:.3g}, {label}"
    return evolution(label, system, disguise.state(z, w), disguise.time * times, exact, view)


@regime(weight=3)
def evolve_field(rng):
    box = Box(48, walls="x" if rng.random() < 0.7 else "")
    start, is_conserved = smooth_field(rng, box), rng.random() < 0.3
    terms = random_wall(rng) if box.walls else {}
    terms["mean"] = float(box.weights @ start) if is_conserved else None
    model, drift, label = phase_field(box, log_uniform(rng, 0.004, 0.02), **terms)
    times = np.linspace(0, rng.uniform(0.5, 3) * (0.02 if is_conserved else 1), SAMPLES)
    exact = partial(motion, drift, start, times, 1e-7)
    return evolution(f"to t = {times[-1]:.3g}, {label}", model, start, times, exact)


@regime(weight=1)
def soliton(rng):
    """The Korteweg-de Vries soliton, whose errors add up since nothing damps them."""
    speed, width = log_uniform(rng, 0.1, 10), rng.uniform(0.04, 0.05)
    equation = f"-u*dx(u) - {speed * width**2 / 4}*dx(dx(dx(u)))"
    times = np.linspace(0, rng.uniform(0.03, 0.15) / speed, SAMPLES)
    distance = (np.arange(128) / 128 - speed * times[:, None]) % 1 - 0.5
    exact = 3 * speed / np.cosh(distance / width) ** 2
    model = pg.PDE(pg.Grid(128), {"u": equation})
    return evolution(equation, model, exact[0], times, lambda: exact, tolerance=3e-3 * speed)


@regime(weight=1)
def hamilton(rng):
    """With a linear drift A x, Hamilton's equations are linear too."""
    n = rng.integers(2, 7)
    matrix, (x, p) = rng.normal(size=(n, n)) / np.sqrt(n), rng.normal(size=(2, n))
    generator = np.block([[matrix, np.eye(n)], [np.zeros((n, n)), -matrix.T]])
    times = np.linspace(0, rng.uniform(0.5, 3), SAMPLES)

    def judge(run):
        exact = np.array([expm(t * generator) @ np.concatenate([x, p]) for t in times])
        found = np.hstack([run.states, run.directions])
        require_close("the states and momenta", found, exact, 1e-5 * abs(exact).max())

    system = pg.ODE(lambda x: matrix @ x)
    run = partial(pg.run_hamilton, system, x, p, times[-1], samples=SAMPLES)
    return Case(f"{n} components", run, judge)


def oscillator(z, growth, frequency, twist):
    """Hopf's normal form. If `growth` > 0, it has a cycle whose radius squared is `growth`."""
    x, y = z[..., 0], z[..., 1]
    radial, angular = growth - x**2 - y**2, frequency + twist * (x**2 + y**2)
    return np.stack([radial * x - angular * y, radial * y + angular * x], axis=-1)


def judge_cycle(orbit, disguise, index, growth, frequency, twist):
    require(hasattr(orbit, "period"), "it is no orbit")
    period = disguise.time * 2 * np.pi / (frequency + twist * growth)
    require_close("the period", orbit.period / period, 1.0, 1e-5)
    z, w = disguise.unmasked(np.asarray(orbit.states))
    radii = np.hypot(z[:, 0], z[:, 1])
    require_close("the radius", radii, np.full(len(z), np.sqrt(growth)), 1e-5)
    require(abs(np.hstack([z[:, 2:], w])).max() < 1e-5, "it leaves the plane of the cycle")
    require(orbit.index == index, f"the true index is {index}")


@regime(weight=0.5)
def orbit(rng):
    """The steps are explicit, and the manual refuses a very stiff orbit, so the rates are mild."""
    growth, frequency, twist = rng.uniform([0.1, 1, -0.5], [1, 3, 0.5])
    shape = {"growth": growth, "frequency": frequency, "twist": twist}
    disguise, system, label = disguised(rng, partial(oscillator, **shape), 2, most=8, ratio=30)
    start = disguise.state([np.sqrt(growth) * rng.uniform(0.6, 1.4), 0])
    judge = partial(judge_cycle, disguise=disguise, index=0, **shape)
    return Case(f"growth {growth:.2g}, {label}", partial(pg.find_orbit, system, start), judge)


@regime(weight=0.3)
def edge(rng):
    """Two wells at z₂ = ±1. The plane between them holds a stable root or a stable cycle."""
    growth = signs(rng) * rng.uniform(0.2, 1)
    shape = {"frequency": rng.uniform(1, 3), "twist": rng.uniform(-0.5, 0.5)}

    def core(z):
        height = z[..., 2:]
        turning = oscillator(z, growth, **shape) - 2 * height**2 * z[..., :2]
        return np.concatenate([turning, height - height**3], axis=-1)

    disguise, system, label = disguised(rng, core, 3, most=8, ratio=30)
    run = partial(pg.track_edge, system, disguise.state([0, 0, -1]), disguise.state([0, 0, 1]))
    if growth > 0:
        judge = partial(judge_cycle, disguise=disguise, index=1, growth=growth, **shape)
    else:
        judge = partial(disguise.judge, index=1)
    return Case(f"growth {growth:.2g}, {label}", run, judge)

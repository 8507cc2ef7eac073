"""Noisy systems whose least action, rate or averaged drift is known in closed form."""

from functools import partial

import numpy as np
from scipy.integrate import cumulative_trapezoid, trapezoid

import phasegad as pg
from benchmarks.census.cases import Case, log_uniform, regime
from benchmarks.census.judges import require, require_close
from benchmarks.census.regimes.odes import rotation


def valley(rng, stiffness, bend=0.0, widening=0.0, swirl=0.0):
    """The drift −(I + swirl R)∇V, with R a quarter turn, in random axes and units.

    V = (z² − 1)²/4 + stiffness (1 + widening z²) (y − bend z²)²/2 has a barrier of 1/4. Returns the
    ODE, the states at z = −1, 0 and 1, and the units of V and of time.
    """
    axes, (size, time) = rotation(rng, 2), log_uniform(rng, 1e-6, 1e6, 2)

    def drift(x):
        z, y = axes.T @ x / size
        height = y - bend * z**2
        across = stiffness * (1 + widening * z**2) * height
        along = z**3 - z + stiffness * widening * z * height**2 - 2 * bend * z * across
        return -size / time * (axes @ [along - swirl * across, across + swirl * along])

    states = [size * axes @ [z, bend * z**2] for z in (-1, 0, 1)]
    return pg.ODE(drift), states, size**2 / time, time


def judge_action(path, exact):
    require_close("the action", path.action / exact, 1.0, path.action_error / exact + 2e-4)


@regime(weight=2)
def path(rng):
    """The swirl is orthogonal to ∇V, so the least action is twice the barrier."""
    stiffness, bend = log_uniform(rng, 1, 30), rng.uniform(-0.5, 0.5)
    swirl = rng.uniform(-1, 1) * (rng.random() < 0.7)
    system, (start, saddle, _), energy, _ = valley(rng, stiffness, bend, swirl=swirl)
    label = f"stiffness {stiffness:.3g}, bend {bend:.2g}, swirl {swirl:.2g}"
    run = partial(pg.minimum_action_path, system, start, saddle)
    return Case(label, run, partial(judge_action, exact=energy / 2))


@regime(weight=1)
def field_path(rng):
    """A ring that is too short for an interface changes its phase all at once."""
    length = log_uniform(rng, 1e-3, 1e3)
    kappa = length**2 * rng.uniform(0.03, 0.1)
    model = pg.AllenCahn(pg.Grid(16, length=length), kappa)
    run = partial(pg.minimum_action_path, model, "minus", "zero")
    return Case(f"L = {length:.3g}, κ = {kappa:.3g}", run, partial(judge_action, exact=length / 2))


@regime(weight=1)
def kramers(rng):
    stiffness, widening = log_uniform(rng, 1, 1e6), rng.uniform(0, 1)
    system, (start, _, end), energy, time = valley(rng, stiffness, widening=widening)
    temperature = rng.uniform(0.005, 0.03)
    exact = np.sqrt(2 * (1 + widening)) / (2 * np.pi * time) * np.exp(-0.25 / temperature)

    def judge(rate):
        require_close("the rate", rate.rate / exact, 1.0, 1e-4 + 4 * rate.relative_error)

    run = partial(pg.transition_rate, system, start, end, energy * temperature, "kramers")
    return Case(f"stiffness {stiffness:.3g}, T = {temperature:.3g}", run, judge)


@regime(weight=0.5)
def splitting(rng):
    """The mean first passage time of a double well is a double integral."""
    temperature, (size, time) = rng.uniform(0.03, 0.06), log_uniform(rng, 1e-3, 1e3, 2)

    def judge(rate):
        z = np.linspace(-2.5, 0.8, 4000)
        density = np.exp(-((z**2 - 1) ** 2) / (4 * temperature))
        wait = trapezoid(cumulative_trapezoid(density, z, initial=0) / density, z) / temperature
        error = 4 * rate.relative_error + abs(rate.step_bias)
        require_close("the log of the rate", np.log(rate.rate * wait * time), 0.0, error)

    system = pg.ODE({"x": f"(x - x^3/{size**2})/{time}"})
    options = {"relative_error": 0.2, "seed": int(rng.integers(2**31))}
    run = partial(pg.transition_rate, system, [-size], [size], temperature * size**2 / time)
    return Case(f"T = {temperature:.3g}", partial(run, **options), judge)


@regime(weight=1)
def multiscale(rng):
    """With y normal about d = x − centre, of variance s, y − y³ averages to (1 − 3s) d − d³."""
    centre, variance = rng.uniform(-2, 2), rng.uniform(0.02, 0.1)
    system = pg.SlowFast(
        lambda x, y: y - y**3, lambda x, y: x - centre - y, np.sqrt(2 * variance), [0.0]
    )

    def judge(saddle):
        require(saddle.index == 1, "the true index is 1")
        require_close("the state", saddle.state, [centre], 5 * saddle.standard_error)

    start, seed = [centre + rng.uniform(-0.4, 0.4)], int(rng.integers(2**31))
    run = partial(pg.run_multiscale_gad, system, start, standard_error=0.01, seed=seed)
    return Case(f"centre {centre:.3g}, variance {variance:.2g}", run, judge)

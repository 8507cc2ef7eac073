"""A Korteweg-de Vries wave that breaks into solitons, against fixed exponential steps in NumPy."""

import numpy as np

import phasegad as pg
from benchmarks.measure import best_of, report

POINTS, LENGTH, DISPERSION, STEPS = 512, 2.0, 0.0025, 4000


def fixed_steps(steps=STEPS):
    """The state at t = 1 by ETDRK4, with the contour integrals of Kassam and Trefethen (2005)."""
    dt, k = 1 / steps, 2 * np.pi * np.fft.rfftfreq(POINTS, LENGTH / POINTS)
    k[-1] = 0
    linear = 1j * DISPERSION * k**3 * dt
    z = linear[:, None] + np.exp(2j * np.pi * (np.arange(32) + 0.5) / 32)
    whole, half, slope = np.exp(linear), np.exp(linear / 2), -0.5j * k
    midway = dt * np.mean((np.exp(z / 2) - 1) / z, axis=1)
    first = dt * np.mean((-4 - z + np.exp(z) * (4 - 3 * z + z**2)) / z**3, axis=1)
    second = 2 * dt * np.mean((2 + z + np.exp(z) * (z - 2)) / z**3, axis=1)
    third = dt * np.mean((-4 - 3 * z - z**2 + np.exp(z) * (4 - z)) / z**3, axis=1)

    def nonlinear(modes):
        return slope * np.fft.rfft(np.fft.irfft(modes) ** 2)

    modes = np.fft.rfft(-np.cos(np.pi * np.arange(POINTS) * LENGTH / POINTS))
    for _ in range(steps):
        start = nonlinear(modes)
        stage = half * modes + midway * start
        one = nonlinear(stage)
        two = nonlinear(half * modes + midway * one)
        three = nonlinear(half * stage + midway * (2 * two - start))
        modes = whole * modes + first * start + second * (one + two) + third * three
    return np.fft.irfft(modes)


def evolved():
    equation = f"-u*dx(u) - {DISPERSION}*dx(dx(dx(u)))"
    model = pg.PDE(pg.Grid(POINTS, length=LENGTH), {"u": equation})
    return pg.evolve(model, "-cos(pi*x)", 1).states[-1]


def dispersion():
    """Korteweg-de Vries on 512 points to t = 1, with the default options."""
    ours, theirs = best_of(3, evolved, fixed_steps)
    error = np.sqrt(np.mean((evolved() - fixed_steps()) ** 2))
    report("evolve", 1000 * ours, "ms")
    report(f"  times the cost of {STEPS} fixed ETDRK4 steps", ours / theirs, at_most=3)
    report("  rms difference from their answer", error)

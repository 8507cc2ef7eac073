"""Large ODEs from formulas: rings of bistable cells."""

import numpy as np

import phasegad as pg
from benchmarks.measure import best_of, report

SMALL, LARGE = 500, 5000


def ring(size):
    equations = {
        f"u{i}": f"d*(u{(i - 1) % size} - 2*u{i} + u{(i + 1) % size}) + u{i} - u{i}^3"
        for i in range(size)
    }
    return pg.ODE(equations, parameters={"d": 0.5})


def ring_drift(u, d):
    return d * (np.roll(u, 1) - 2 * u + np.roll(u, -1)) + u - u * u * u


def start(size):
    return np.random.default_rng(0).uniform(-1, 1, size)


def tasks(size):
    state = ring(size).begin(start(size))
    return {
        "construction": lambda: ring(size),
        "a drift": lambda: state.linearize().drift,
        "a Jacobian and its product": lambda: state.linearize().jvp(state.x),
    }


def rings():
    """An ODE from formulas costs in proportion to its size, and about what a function does."""
    small, large = tasks(SMALL), tasks(LARGE)
    for name in small:
        few, many = best_of(2 if name == "construction" else 50, small[name], large[name])
        report(f"{name}, {SMALL} components", 1e3 * few, "ms")
        report(f"{name}, {LARGE} over {SMALL}", many / few, "×", at_most=1.5 * LARGE / SMALL)
    systems = ring(SMALL), pg.ODE(ring_drift, parameters={"d": 0.5})
    formulas, function = best_of(
        3, *(lambda each=each: pg.evolve(each, start(SMALL), 20.0) for each in systems)
    )
    report(f"evolve, {SMALL} components", formulas, "s")
    report("evolve, formulas over a Python function", formulas / function, "×", at_most=1.5)

"""Orbits of ODEs that are forced periodically."""

from functools import partial

import numpy as np
from scipy.integrate import solve_ivp

import phasegad as pg
from benchmarks.census.cases import Case, log_uniform, regime
from benchmarks.census.judges import judge_spectrum, require, require_close


@regime(weight=0.5)
def forced_orbit(rng):
    """A rocked double well drives a second component. Each of its three roots becomes an orbit.

    The Jacobian is triangular, so the exponents are the means of its diagonal along the orbit.
    """
    size, rate = log_uniform(rng, 1e-2, 1e2, 2)
    force, phase, decay = rng.uniform([0.05, 0, 0.3], [0.35, 2 * np.pi, 3])
    omega, root = rate * log_uniform(rng, 0.5, 5), int(rng.integers(-1, 2))
    equations = {
        "x": f"{rate}*(x - x^3/{size**2} + {force * size}*cos(omega*t + {phase}))",
        "y": f"{rate}*(x*sin(2*omega*t) - {decay}*y)",
    }
    system = pg.ODE(equations, parameters={"omega": omega}, forcing_period="2*pi/omega")

    def drift(t, state):
        x, y = state.reshape(2, -1)
        push = force * np.cos(omega * t + phase)
        return rate * np.append(x - x**3 + push, x * np.sin(2 * omega * t) - decay * y)

    def judge(orbit):
        require_close("the period", orbit.period * omega, 2 * np.pi, 1e-10)
        states = np.asarray(orbit.states) / size
        require(abs(states[:, 0].mean() - root) < 0.5, "it is not the orbit near the start")
        times = np.linspace(0, 2 * np.pi / omega, len(states) + 1)

        def from_every_state(t, flat):
            return drift(times[:-1] + t, flat)

        ends = solve_ivp(from_every_state, times[:2], states.T.ravel(), rtol=1e-11, atol=1e-13).y
        require_close("the motion", ends[:, -1].reshape(2, -1).T, np.roll(states, -1, 0), 1e-7)
        exponents = rate * np.sort([np.mean(1 - 3 * states[:, 0] ** 2), -decay])[::-1]
        judge_spectrum(orbit, None, exponents, 1e-6 * rate)

    label = f"from x = {root * size:.3g}, omega = {omega:.3g}, {equations}"
    return Case(label, partial(pg.find_orbit, system, [root * size, 0.0]), judge)

"""Periodic orbits: branches of small ODEs, and searches that begin badly."""

import math
import time

import phasegad as pg
from benchmarks.measure import report, seconds

VAN_DER_POL = pg.ODE({"x": "y", "y": "mu*(1 - x^2)*y - x"}, parameters={"mu": 1})
LORENZ = pg.ODE(
    {"x": "10*(y - x)", "y": "x*(rho - z) - y", "z": "x*y - 8/3*z"}, parameters={"rho": 28}
)
# A point took 0.4 s in Runge-Kutta steps of order 4.
POINT = 0.4 / 3


def orbits():
    """A point of a small ODE's orbit branch, a guess far too long, and Kuramoto-Sivashinsky."""
    for name, system, start, period, parameter, stop in (
        ("Van der Pol", VAN_DER_POL, [2, 0], 6.6, "mu", 2.5),
        ("Lorenz", LORENZ, [-13.76, -19.58, 27], 1.56, "rho", 32),
    ):
        orbit, started = pg.find_orbit(system, start, period), time.perf_counter()
        branch = pg.follow_branch(orbit, parameter, stop)
        each = (time.perf_counter() - started) / len(branch)
        assert branch.complete
        report(f"{name}, a point of the branch", each, "s", at_most=POINT)
    elapsed = seconds(lambda: _verified(VAN_DER_POL, [1, 0], 666))
    report("Van der Pol, from a guess of 100 periods", elapsed, "s", at_most=2)
    equations = {"u": "-4*lap(lap(u)) - 32.9*(lap(u) + u*dx(u))"}
    model = pg.PDE(pg.Grid(32, length=2 * math.pi), equations)
    elapsed = seconds(lambda: _verified(model, "cos(x) + 0.5*sin(2*x) + 0.3*cos(3*x)"))
    report("Kuramoto-Sivashinsky on 32 points", elapsed, "s", at_most=10)


def _verified(system, start, period=None):
    assert pg.find_orbit(system, start, period).converged

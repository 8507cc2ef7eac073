"""The twisted orbit under oscillating shear, and how far in γ it keeps index 1, against ω.

Writes oscillating_shear.png, and the film oscillating_shear.gif. It takes about a minute.
"""

from functools import cache

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import brentq

import phasegad as pg

POINTS, OMEGAS, TOLERANCE = 16, [0.25, 0.5, 1, 2], 2e-3
STEADY_FOLD = 0.0535863  # where gamma_continuation.py finds the fold under steady shear
MODEL = pg.AllenCahn(
    pg.Grid(POINTS, POINTS),
    kappa=0.01,
    flow=["sin(2*pi*y)*cos(omega*t)", "0"],
    parameters={"omega": 1},
    forcing_period="2*pi/omega",
)


def last_orbit_of_index_1(omega):
    """Raise γ until a second exponent is positive, and return the orbit at which it is zero."""
    orbits = {}

    @cache
    def second_exponent(gamma):
        start = orbits[min(orbits, key=lambda known: abs(known - gamma))] if orbits else "stripe-x"
        orbit = pg.find_orbit(MODEL.with_parameters(gamma=gamma, omega=omega), start)
        if not (orbit.converged and orbit.index):
            raise SystemExit(f"The twisted orbit was lost at gamma = {gamma}. {orbit.status}")
        orbits[gamma] = orbit
        return orbit.exponents[orbit.exponents != 0][1].real  # the zero is a translation's

    gamma, growth = 0.2 * omega, 1.2  # the strain γ/ω decides, once ω is large
    while second_exponent(growth * gamma) < 0:
        gamma *= growth
    gamma = brentq(second_exponent, gamma, growth * gamma, rtol=TOLERANCE)
    print(f"omega = {omega}: index 1 up to gamma = {gamma:.3f}")
    return orbits[gamma]


last_orbits = [last_orbit_of_index_1(omega) for omega in OMEGAS]
pg.plot(last_orbits[0], "oscillating_shear.gif")

limits = np.array([orbit.system.parameters["gamma"] for orbit in last_orbits])
figure, axes = plt.subplots(figsize=(7, 3.8), layout="constrained")
axes.plot(OMEGAS, limits, "o-", label="oscillating shear")
axes.axhline(STEADY_FOLD, color="0.4", linestyle="--", label="fold under steady shear")
axes.set(xlabel="ω", ylabel="γ up to which the index is 1", xlim=(0, None), ylim=(0, None))
axes.legend()
figure.savefig("oscillating_shear.png")

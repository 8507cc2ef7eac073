import numpy as np
import pytest
from scipy.integrate import solve_ivp

import phasegad as pg
from phasegad.orbits import find
from tests.helpers import lorenz

LORENZ = pg.ODE(
    {"x": "10*(y - x)", "y": "x*(rho - z) - y", "z": "x*y - 8/3*z"}, parameters={"rho": 222}
)
ON_THE_DOUBLED = [2.16272959, 14.07660798, 170.39797966]


def twisted(growth):
    """A circle with the multiplier −exp(2π growth). Its doubled orbit has u² + v² = growth."""
    rate = f"({growth} - 1 - u^2 - v^2)"
    return pg.ODE(
        {
            "x": "(1 - x^2 - y^2)*x - y",
            "y": "(1 - x^2 - y^2)*y + x",
            "u": f"({rate} + x)*u + (y - 0.5)*v",
            "v": f"({rate} - x)*v + (y + 0.5)*u",
        }
    )


@pytest.mark.parametrize("digits", [8, 2])
def test_a_doubled_orbit_of_lorenz_is_not_its_parent(digits):
    orbit = pg.find_orbit(LORENZ, np.round(ON_THE_DOUBLED, digits))
    assert orbit.index == 0 and orbit.period == pytest.approx(0.9788277, abs=1e-7)


def test_a_guess_of_the_period_still_chooses_the_parent():
    orbit = pg.find_orbit(LORENZ, ON_THE_DOUBLED, 0.49)
    assert orbit.index == 1 and orbit.period == pytest.approx(0.4891437, abs=1e-7)


@pytest.mark.slow
def test_an_orbit_of_lorenz_that_has_doubled_twice():
    motion = solve_ivp(lambda _, x: lorenz(x, 216.5), (0, 30), ON_THE_DOUBLED, "LSODA", rtol=1e-8)
    orbit = pg.find_orbit(LORENZ.with_parameters(rho=216.5), motion.y[:, -1])
    assert orbit.index == 0 and orbit.period == pytest.approx(1.98415, abs=1e-5)


@pytest.mark.parametrize(
    ("growth", "u", "turns"), [(1e-4, 1e-2, 2), (-1e-3, 1e-2, 1), (1e-2, 1e-4, 1)]
)
def test_only_a_start_on_the_doubled_orbit_gives_two_turns(growth, u, turns):
    orbit = pg.find_orbit(twisted(growth), [1, 0, u, 0])
    assert orbit.converged and orbit.period == pytest.approx(2 * np.pi * turns, abs=1e-7)


@pytest.mark.parametrize(
    ("system", "start", "period"),
    [
        (pg.ODE({"x": "y", "y": "(1 - x^2)*y - x"}), [1, 0], 6.6632868593),
        (LORENZ.with_parameters(rho=28), [-13.76, -19.58, 27], 1.5586522107),
    ],
)
def test_a_guess_that_is_far_too_long_is_never_shot(system, start, period, monkeypatch):
    tried, closed = [], find.closed
    monkeypatch.setattr(
        find, "closed", lambda full, guess: tried.append(guess.period) or closed(full, guess)
    )
    orbit = pg.find_orbit(system, start, 100 * period)
    assert orbit.period == pytest.approx(period, abs=1e-8) and max(tried) < 2 * period

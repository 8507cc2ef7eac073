import numpy as np
import pytest

import phasegad as pg


def valley(stiffness):
    """The gradient flow of (x² − 1)²/4 + stiffness (y − x²/2)²/2, whose saddle is the origin."""
    calls = []

    def drift(state):
        calls.append(1)
        assert len(calls) < 100_000, "explicit steps would need many more"
        x, y = state
        force = stiffness * (y - x**2 / 2)
        return np.array([x - x**3 + x * force, -force])

    return pg.ODE(drift)


@pytest.mark.parametrize("stiffness", [1e3, 1e8])
def test_the_edge_of_a_stiff_valley_is_its_saddle(stiffness):
    edge = pg.track_edge(valley(stiffness), [-1, 0.5], [1, 0.5])
    assert edge.converged and edge.index == 1
    assert edge.state == pytest.approx([0, 0], abs=1e-7)


def test_kramers_rate_between_the_wells_of_a_stiff_valley():
    rate = pg.transition_rate(valley(1e5), [-1, 0.5], [1, 0.5], 0.02, "kramers")
    assert rate.converged
    assert rate.rate == pytest.approx(np.sqrt(2) / (2 * np.pi) * np.exp(-0.25 / 0.02), rel=1e-4)


@pytest.mark.slow
def test_a_cycle_on_the_edge_of_a_stiff_system():
    growth = "(1 - x^2 - y^2 - 2*z^2)"
    equations = {"x": f"{growth}*x - 2*y", "y": f"{growth}*y + 2*x", "z": "z - z^3"}
    system = pg.ODE({**equations, "w": "300*(z - w)"})
    edge = pg.track_edge(system, [0, 0, -1, -1], [0, 0, 1, 1])
    assert edge.converged and edge.index == 1
    assert edge.period == pytest.approx(np.pi, rel=1e-6)

import numpy as np
import pytest

import phasegad as pg
from phasegad.stepping.high_order import HighOrderFlowMap


def test_the_steps_and_their_tangents_have_order_8():
    """ẋ = x² cos t has the solution 1/(1/x₀ − sin t)."""
    system = pg.ODE({"x": "x^2*cos(t)", "y": "-y"})
    state = system.begin([0.5, 1])
    discretisation, end = state.discretisation, 1 / (2 - np.sin(2))
    errors = []
    for dt in (0.5, 0.25):
        ends, propagate = HighOrderFlowMap(discretisation, None, dt).linearize(state.x[None], 0, 2)
        errors.append(abs(discretisation.decode(ends[0])[0] - end))
    assert errors[1] < errors[0] / 2**7 and errors[1] < 1e-9
    assert propagate(np.eye(2)) == pytest.approx(np.diag([(2 * end) ** 2, np.exp(-2)]), abs=1e-8)


def test_many_formulas_are_linearized_together_as_they_are_alone():
    size, rng = 30, np.random.default_rng(0)
    system = pg.ODE({f"u{i}": f"u{(i + 1) % size}^2 - {i + 1}*u{i}" for i in range(size)})
    discretisation = system.begin(np.ones(size)).discretisation
    rows, tangents = rng.standard_normal((2, 3, size))
    batch, alone = discretisation.linearize_all(rows), [*map(discretisation.linearize, rows)]
    assert batch.drift == pytest.approx(np.array([each.drift for each in alone]))
    products = [each.jvp(v) for each, v in zip(alone, tangents, strict=True)]
    assert batch.jvp(tangents) == pytest.approx(np.array(products))

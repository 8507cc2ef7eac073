import numpy as np
import pytest
from scipy.linalg import expm

import phasegad as pg
from phasegad.stepping.exponential import Exponential
from phasegad.stepping.flow_map import FlowMap
from tests.helpers import sheared

DECAY = np.array([0.0, 3.0])


def forced(time, x):
    """With the decay, its solution is x = sin t."""
    return np.cos(time) + DECAY * np.sin(time) + x**2 - np.sin(time) ** 2


def plain_step(stepper, x, time):
    return stepper.step(forced, x, time)


def checked_step(stepper, x, time):
    half = stepper.with_step(stepper.dt / 2)
    return half.checked_steps(forced, half.start(forced, x, time))[1]


def step_without_noise(stepper, x, time):
    return stepper.noisy_step(forced, x, time, 0 * x)


@pytest.mark.parametrize(
    ("step", "order"), [(plain_step, 4), (checked_step, 5), (step_without_noise, 2)]
)
def test_steps_keep_their_order_when_each_row_has_its_own_time(step, order):
    starts, errors = np.array([[0.3], [2.0]]), []
    for count in (16, 32):
        stepper, rows = Exponential(DECAY, 1 / count), np.sin(starts) * [1, 1]
        for taken in range(count):
            rows = step(stepper, rows, starts + taken / count)
        errors.append(abs(rows - np.sin(starts + 1)).max())
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.3)


@pytest.mark.parametrize("duration", [0, 0.004, 0.735])
def test_a_linear_flow_is_the_matrix_exponential_over_any_duration(duration):
    matrix = np.array([[-1.0, 2.0], [-3.0, 0.5]])
    full, x, _ = pg.ODE(lambda x: matrix @ x).begin([1, 2])
    flow, exact = FlowMap(full, None, 0.01), expm(duration * matrix)
    end, propagate = flow.linearize(x[None], 5, 5 + duration)
    assert flow.advance(x, 5, 5 + duration) == pytest.approx(exact @ x, abs=1e-7)
    assert end[0] == pytest.approx(exact @ x, abs=1e-7)
    assert propagate(np.eye(2)) == pytest.approx(exact.T, abs=1e-7)


def test_the_tangent_is_the_derivative_of_the_discrete_map():
    full, x, _ = sheared(0.1, n=12).begin("0.5*sin(2*pi*x) + 0.2*cos(2*pi*y)")
    flow, rng = FlowMap(full, full.linearize(x).decay, 0.2), np.random.default_rng(0)
    rows, times = np.array([x, -2 * x]), np.array([0.0, 7.0])
    tangents = np.array([full.space.noise(rng), full.space.noise(rng)])
    ends, propagate = flow.linearize(rows, times, times + 1)
    ahead, behind = (flow.advance(rows + h * tangents, times, times + 1) for h in (1e-5, -1e-5))
    assert ends == pytest.approx(flow.advance(rows, times, times + 1), abs=1e-13)
    assert propagate(tangents) == pytest.approx((ahead - behind) / 2e-5, abs=1e-8)

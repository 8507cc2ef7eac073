import numpy as np

import phasegad as pg
from phasegad.continuation.predictor import Predictor
from phasegad.continuation.steady_family import SteadyFamily
from phasegad.continuation.stepper import ContinuationStepper


def miss_on_a_circle(count, step):
    """How far the guess from `count` nodes lies off x² + p² = 1."""
    saddle = pg.find_saddle(pg.ODE({"x": "1 - x^2 - p^2"}, parameters={"p": 0.1}), [1.0], 0)
    full, x, _ = saddle.system.begin(saddle.state, saddle.system)
    family = SteadyFamily(full, ("p",), (1.0,), (-2.0, 2.0), None)
    stepper, predictor = ContinuationStepper(family), Predictor()
    chart = family.chart(full, x[None], np.array([0.1]))
    predictor.begin_at(node := stepper.start(chart, chart.along_parameter(1)))
    for _ in range(count - 1):
        predictor.add(node := stepper.advance(node, step).node)
    chart = family.chart(node.discretisation, node.vectors, node.scalars)
    [vector], [p] = chart.unpack(predictor.ahead(chart, step))
    return abs(np.hypot(chart.discretisation.decode(vector)[0], p) - 1)


def test_the_guess_gains_an_order_from_earlier_nodes():
    orders = [np.log2(miss_on_a_circle(n, 0.04) / miss_on_a_circle(n, 0.02)) for n in (1, 3)]
    assert abs(orders[0] - 2) < 0.1 and orders[1] > 3.7

"""The flow map in Runge-Kutta steps of order 8, for small systems with no stiff part.

Shooting asks such a system for ten digits. Steps of order 4 would need about four times as many
evaluations for them. The coefficients are those of Dormand and Prince, as SciPy's DOP853 has them
(Hairer, Nørsett and Wanner, Solving Ordinary Differential Equations I).
"""

import numpy as np

from phasegad.core.arrays import Array
from phasegad.core.run import check_time
from phasegad.stepping.exponential import Nonlinear, Time
from phasegad.stepping.flow_map import FlowMap, step_count


class HighOrderFlowMap(FlowMap):
    """A `FlowMap` with no `decay`, whose `advance` and `linearize` take steps of order 8."""

    order, reach = 8, 3.0

    def _integrate(self, nonlinear: Nonlinear, x: Array, t0: Time, t1: Time) -> Array:
        from scipy.integrate import DOP853  # slow to import

        duration = float(np.ravel(t1 - t0)[0])
        count = step_count(duration, self.dt)
        dt = duration / count
        stages = [(dt * DOP853.C[i], dt * DOP853.A[i, :i]) for i in range(DOP853.n_stages)]
        slopes = np.empty((len(stages), *x.shape))
        flat = slopes.reshape(len(stages), -1)
        for taken in range(count):
            check_time()
            time = t0 + taken * dt
            for i, (delay, weights) in enumerate(stages):
                slopes[i] = nonlinear(time + delay, x + weights.dot(flat[:i]).reshape(x.shape))
            x = x + dt * DOP853.B.dot(flat).reshape(x.shape)
        return x

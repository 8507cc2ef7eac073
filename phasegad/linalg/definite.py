"""Whether a symmetric operator is positive definite, by conjugate gradients on white noise.

While every curvature that they meet is positive, they cannot shrink the residual along a direction
of negative curvature. So if the residual falls under `UNSEEN`, there is no such direction, or the
noise had less than that along it: a chance of about `UNSEEN`. An eigenvalue iteration gives no such
promise, since it may settle on the wrong eigenvalue.
"""

import numpy as np

from phasegad.core.arrays import Array, Operator, norm
from phasegad.core.run import check_time

UNSEEN = 1e-4
MOST_ITERATIONS = 100


def weakest_direction(operator: Operator, precondition: Operator, noise: Array) -> Array | None:
    """None if `operator` is definite. Else a direction of negative curvature, or of very little.

    `noise` has a standard normal part along each direction. `precondition` is positive definite.
    """
    residual, solution, direction, previous = noise, 0 * noise, 0 * noise, 1.0
    for _ in range(MOST_ITERATIONS):
        if norm(residual) <= UNSEEN:
            return None
        check_time()
        correction = precondition(residual)
        size = float(np.vdot(residual, correction))
        direction = correction + size / previous * direction
        image = operator(direction)
        curvature = float(np.vdot(direction, image))
        if not (curvature > 0 and size > 0):
            return direction
        solution += size / curvature * direction
        residual, previous = residual - size / curvature * image, size
    return solution

"""A test of whether a symmetric operator A is positive definite, by conjugate gradients.

The method of Hestenes and Stiefel (1952) is run on A x = b, where b is white noise. While every
curvature pᵀA p that it meets is positive, it cannot shrink the residual along a direction of
negative curvature. So if the residual falls under `MISS_PROBABILITY`, either there is no such
direction, or the noise had less than that along it, which has about that probability. An
eigenvalue iteration gives no such promise, since it may settle on the wrong eigenvalue.
"""

import numpy as np

from phasegad.core.arrays import Array, Operator, norm
from phasegad.core.run import check_time

MISS_PROBABILITY = 1e-4


def weakest_direction(operator: Operator, precondition: Operator, noise: Array) -> Array | None:
    """A direction of negative or very small curvature, or None if `operator` is positive definite.

    `noise` has a standard normal part along each direction. `precondition` is positive definite.
    """
    residual, solution, direction, previous = noise, 0 * noise, 0 * noise, 1.0
    for _ in range(100):
        if norm(residual) <= MISS_PROBABILITY:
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

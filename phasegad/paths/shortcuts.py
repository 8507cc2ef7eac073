"""Waste that the minimiser cannot shed, since images must pass each other or wind to do so.

More images do not reveal it either, so a path with it looks settled.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import expm, solve_continuous_lyapunov

from phasegad.core.arrays import Array, norm, row_norms
from phasegad.core.tolerances import STEADY_PATH_END
from phasegad.paths.action import Action

# A path folds back where the cosine of its turn is under this.
FOLD = -0.9
# The linear theory at an end is used for ODEs of up to this size.
LARGEST = 50
# It holds while the drift and the noise depart from it by this share.
NONLINEAR = 0.3
# An end is stable if every mode decays at this share of the fastest rate.
SLOWEST = 1e-8
# An exact piece turns by this angle in a step, and ends at this share of its size or of steps.
TURN, CORE, MOST_STEPS = 0.2, 1e-3, 20_000


def unfolded(images: Array) -> Array:
    """Remove the stretches that go out and back along one line."""
    kept = [images[0]]
    for image in images[1:]:
        while len(kept) > 1:
            before, after = kept[-1] - kept[-2], image - kept[-1]
            if before @ after > FOLD * norm(before) * norm(after):
                break
            kept.pop()
        kept.append(image)
    return np.array(kept)


class Core(NamedTuple):
    """The first `reach` images from a stable state cost `waste` more than they need to.

    The best way follows ẋ = `inward` x, for the distance x from that state.
    """

    reach: int
    waste: float
    inward: Array

    def replaced(self, images: Array) -> Array:
        step = expm(self.inward * TURN / abs(np.linalg.eigvals(self.inward)).max())
        way = [images[self.reach] - images[0]]
        while norm(way[-1]) > CORE * norm(way[0]) and len(way) < MOST_STEPS:
            way.append(step @ way[-1])
        return np.vstack([images[0], images[0] + way[::-1], images[self.reach + 1 :]])


def cores(action: Action, images: Array) -> tuple[Core | None, Core | None]:
    """The core at the start of a path, and that at its end with the images reversed."""
    # The linear theory inverts dense matrices over all coordinates, so none may be held fixed.
    if images.shape[1] > LARGEST or not action.discretisation.space.free.all():
        return None, None
    return _core(action, images, is_uphill=True), _core(action, images[::-1], is_uphill=False)


def rewound(action: Action, images: Array) -> Array:
    """Replace a path near its stable ends by the exact paths of the linear theory."""
    first, last = cores(action, images)
    if last is not None and (first is None or first.reach + last.reach < len(images) - 1):
        images = last.replaced(images[::-1])[::-1]
    return images if first is None else first.replaced(images)


def _core(action: Action, images: Array, is_uphill: bool) -> Core | None:
    """Compare the first images with the linear theory at `images[0]`.

    The way out costs the quadratic form of the inverse covariance, and the way in is free.
    """
    discretisation, unit = action.discretisation, np.eye(images.shape[1])
    linearization, whitening = (
        discretisation.linearize(images[0]),
        discretisation.whitening(images[:1]),
    )
    white = unit if whitening is None else whitening.apply(unit).T
    jacobian = white @ linearization.jvps(unit).T
    if not (linearization.relative_residual < STEADY_PATH_END and np.isfinite(jacobian).all()):
        return None
    jacobian = jacobian @ (coloured := np.linalg.inv(white))
    values = np.linalg.eigvals(jacobian)
    if not values.real.max() < -SLOWEST * abs(values).max():
        return None
    places, actual = (images - images[0]) @ white.T, action.of_polygon(images)
    steps, drifts = np.diff(places, axis=0), (places[1:] + places[:-1]) / 2 @ jacobian.T
    departures = np.maximum(
        row_norms(actual.drifts - drifts) / actual.speeds,
        row_norms(actual.steps - steps) / actual.lengths,
    )
    departures = np.maximum.accumulate(departures)
    gains = np.vecdot(steps, drifts) * (1 if is_uphill else -1)
    # A path that is best for the true drift is off by the square of the departure.
    spent = np.cumsum(row_norms(steps) * row_norms(drifts) * (1 - departures**2) - gains)
    form = np.linalg.inv(solve_continuous_lyapunov(jacobian, -unit)) if is_uphill else 0 * unit
    wastes = spent - np.vecdot(places[1:] @ form, places[1:]) / 2
    wastes = np.where(departures < NONLINEAR, wastes, 0.0)
    if not wastes.max() > 0:
        return None
    inward = -jacobian - form if is_uphill else jacobian
    return Core(int(wastes.argmax()) + 1, float(wastes.max()), coloured @ inward @ white)

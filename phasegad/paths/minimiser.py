"""Local minima of the action, by L-BFGS in variables in which its stiff part is the identity."""

import numpy as np
from scipy.linalg import eigh, eigh_tridiagonal

from phasegad.core.arrays import Array, norm, remove
from phasegad.core.run import check_time
from phasegad.linalg.differences import derivative
from phasegad.linalg.lanczos import lanczos
from phasegad.linalg.lbfgs import lbfgs
from phasegad.paths.action import Action, Segments

ITERATIONS_PER_ROUND = 40
# A round ends when an iteration gains under this share of the accuracy.
STALLED = 1e-3
# The length of the first trial, in the variables.
FIRST_STEP = 0.02
# No pace is taken to be under this share of the mean, nor any damping under this share of the rate.
SLOWEST_PACE, LEAST_DAMPING = 1e-3, 0.3
# The curvature of the action is probed by this many differences of this length, in the variables.
CURVATURE_STEPS, DIFFERENCE = 110, 1e-5
# It is negative below this, and a path is then pushed by these lengths until it gains this share.
NEGATIVE, PUSHES, GAIN = -2e-5, (0.2, 0.8), 1e-5


class Variables:
    """Coordinates z for the changes of `images`, in which the action is about |z|²/2 of its scale.

    The stiff part of its Hessian is λ |δx′|² + |L δx|²/λ, with the pace λ = |b|/|x′|. One small
    eigenproblem diagonalises that along the path, and the system's own solver inverts L.
    """

    def __init__(self, action: Action, images: Array, segments: Segments) -> None:
        self.action, self.images, discretisation = action, images, action.discretisation
        pace, count = segments.speeds / segments.lengths, len(images) - 1
        pace = np.maximum(pace, SLOWEST_PACE * pace.mean() + 1e-300)
        difference = np.diff(np.eye(count + 1), axis=0)[:, 1:-1]
        average = abs(difference) / 2
        bending, self._shapes = eigh(difference.T * pace @ difference, average.T / pace @ average)
        points = [discretisation.linearize(x) for x in segments.midpoints[count // 8 :: count // 4]]
        self._linearization, least = (
            points[len(points) // 2],
            LEAST_DAMPING * np.median([p.rate for p in points]),
        )
        self._shifts = np.sqrt(np.maximum(bending, 0) + least**2)
        self._spring, self.scale = 2 * pace.mean(), action.scale(images)
        whitening = discretisation.whitening(self._linearization.x[None])
        self._units = np.sqrt(self.scale) * (
            discretisation.space.free if whitening is None else whitening.sizes[0]
        )
        self.size = (count - 1) * images.shape[1]

    def moved(self, z: Array) -> Array:
        images = self.images.copy()
        change = self._shapes @ self._solved(z.reshape(-1, images.shape[1]) * self._units)
        images[1:-1] += remove(change, self.action.discretisation.conserved_directions)
        return images

    def with_gradient(self, z: Array) -> tuple[float, Array]:
        value, gradient = self.action.with_gradient(self.moved(z), self._spring)
        gradient = remove(gradient, self.action.discretisation.conserved_directions)
        pulled = self._solved(self._shapes.T @ gradient, adjoint=True) * self._units
        return value / self.scale, pulled.ravel() / self.scale

    def noise(self, rng: np.random.Generator) -> Array:
        """A random z, smooth along the path and in space."""
        space, units = self.action.discretisation.space, np.where(self._units, self._units, 1.0)
        return np.ravel(
            [space.noise(rng) / units / mode for mode in range(1, len(self.images) - 1)]
        )

    def _solved(self, rows: Array, adjoint: bool = False) -> Array:
        linearization = self._linearization
        if not self.action.discretisation.is_semilinear:
            return rows / np.hypot(
                self._shifts[:, None], linearization.rates - np.min(linearization.rates)
            )
        octaves, firsts = np.unique(np.round(np.log2(self._shifts)), return_index=True)
        groups = zip(np.split(rows, firsts[1:]), octaves, strict=True)  # the shifts are in order
        return np.vstack(
            [linearization.solve(group, 2.0**octave, adjoint) for group, octave in groups]
        )


def minimised(action: Action, images: Array, accuracy: float, rounds: int) -> tuple[Array, bool]:
    """The nearest stationary path with the same ends, and whether it was reached."""
    for _ in range(rounds):
        check_time()
        segments = Segments(action, images)
        if not np.isfinite(segments.speeds).all():
            break
        variables = Variables(action, images, segments)
        z, before, after = lbfgs(
            variables.with_gradient,
            variables.size,
            FIRST_STEP,
            ITERATIONS_PER_ROUND,
            STALLED * accuracy,
        )
        images = variables.moved(z)
        if not before - after > accuracy * (abs(after) + 1e-3):
            return images, bool(np.isfinite(after))
    return images, False


def off_a_ridge(action: Action, images: Array, rng: np.random.Generator) -> Array | None:
    """A cheaper path beside a stationary one, if that is no minimum, as a symmetric one may be."""
    variables = Variables(action, images, Segments(action, images))
    _, gradient = variables.with_gradient(np.zeros(variables.size))

    def hessian(z: Array) -> Array:
        return derivative(
            lambda t: variables.with_gradient(t * z)[1], DIFFERENCE, forward_from=gradient
        )

    diagonal, beside, basis = lanczos(hessian, variables.noise(rng), CURVATURE_STEPS)
    if not np.isfinite(diagonal).all():
        return None
    curvatures, weights = eigh_tridiagonal(diagonal, beside)
    if curvatures[0] > NEGATIVE:
        return None
    direction = weights[:, 0] @ basis
    direction /= norm(direction)
    for push in PUSHES:
        path = minimised(action, variables.moved(push * direction), GAIN / 10, 4)[0]
        if action.along(path).sum() < (1 - GAIN) * action.along(images).sum():
            return path
    return None

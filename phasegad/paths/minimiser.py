"""Local minima of the action, by L-BFGS in variables in which its stiff part is the identity."""

import numpy as np
from scipy.linalg import eigh

from phasegad.core.arrays import Array, Operator, norm, orthonormal, remove
from phasegad.core.run import check_time
from phasegad.linalg.differences import derivative
from phasegad.linalg.lbfgs import lbfgs
from phasegad.paths.action import Action, Segments
from phasegad.paths.curve import Curve

# The relative error of the action at which a path is no longer refined.
ACCURACY = 2e-4
# A curve is handed on as this many images for each degree.
IMAGES_PER_DEGREE = 4
# The iterations of a round. It is short after one that has gained this share of the action.
SHORT_ROUND, LONG_ROUND, MUCH = 8, 40, 1e-2
# A round ends when an iteration gains under this share of the accuracy.
STALLED = 5e-2
# A quadrature is replaced if it hides this share of the action, and at most this many are tried.
HIDDEN, QUADRATURES = 0.02, 3
# The length of the first trial, in the variables.
FIRST_STEP = 0.02
# No pace is taken to be under this share of the mean, nor any damping under this share of the rate.
SLOWEST_PACE, LEAST_DAMPING = 1e-3, 0.3
# The springs are this stiff, against the bending of the path.
SPRING = 0.25
# The curvature of the action is probed by this many differences of this length, in the variables.
CURVATURE_STEPS, DIFFERENCE = 110, 1e-5
# The probe ends early if no more than this share of its random start can have negative curvature.
UNEXPLORED = 1e-2
# It is negative below this, and a path is then pushed by these lengths until it gains this share.
NEGATIVE, PUSHES, GAIN = -2e-5, (0.2, 0.8), 1e-5


class Variables:
    """Coordinates z for the changes of `curve`, in which the action is about |z|²/2 of its scale.

    The stiff part of its Hessian is λ |δx′|² + |L δx|²/λ, with the pace λ = |b|/|x′|. One small
    eigenproblem diagonalises that along the path, and the system's own solver inverts L.
    """

    def __init__(self, action: Action, curve: Curve, segments: Segments) -> None:
        self.action, self.curve, discretisation = action, curve, action.discretisation
        rule, self.scale = curve.mesh.quadrature, segments.scale
        speeds = np.maximum(segments.speeds, SLOWEST_PACE * rule.weights @ segments.speeds)
        pace = speeds / (rule.weights * segments.lengths.sum())
        steps, values = rule.steps[:, 1:-1], rule.values[:, 1:-1]
        bending, self._shapes = eigh(steps.T * pace @ steps, values.T / pace @ values)
        quarters = np.searchsorted(rule.places, (1 / 8, 3 / 8, 5 / 8, 7 / 8))
        points = [discretisation.linearize(x) for x in segments.points[quarters]]
        self._linearization = points[2]
        least = LEAST_DAMPING * np.median([point.rate for point in points])
        self._shifts = np.sqrt(np.maximum(bending, 0) + least**2)
        self._springs = SPRING * pace
        whitening = discretisation.whitening(self._linearization.x[None])
        self._units = np.sqrt(self.scale) * (
            discretisation.space.free if whitening is None else whitening.sizes[0]
        )
        self.size = curve.nodes[1:-1].size

    def moved(self, z: Array) -> Curve:
        nodes = self.curve.nodes.copy()
        change = self._shapes @ self._solved(z.reshape(-1, nodes.shape[1]) * self._units)
        nodes[1:-1] += remove(change, self.action.discretisation.conserved_directions)
        return Curve(self.curve.mesh, nodes)

    def with_gradient(self, z: Array) -> tuple[float, Array]:
        value, gradient = self.action.with_gradient(self.moved(z), self._springs)
        return value / self.scale, self._pulled_back(gradient) / self.scale

    def slides(self) -> Array:
        """Orthonormal rows, such that a z that is orthogonal to them slides no node along."""
        mesh, nodes = self.curve
        tangents = mesh.matrix(mesh.places[1:-1], derivative=1) @ nodes
        tangents /= np.where(self._units, self._units, 1.0) ** 2
        rows = [self._pulled_back(tangents * each[:, None]) for each in np.eye(len(tangents))]
        return orthonormal(np.array(rows))

    def noise(self, rng: np.random.Generator) -> Array:
        """A random z, smooth along the path and in space."""
        space, units = self.action.discretisation.space, np.where(self._units, self._units, 1.0)
        modes = range(1, len(self._shifts) + 1)
        return np.ravel([space.noise(rng) / units / mode for mode in modes])

    def _pulled_back(self, gradient: Array) -> Array:
        """Turn a gradient by the inner nodes into one by z."""
        gradient = remove(gradient, self.action.discretisation.conserved_directions)
        return (self._solved(self._shapes.T @ gradient, adjoint=True) * self._units).ravel()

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


def minimised(action: Action, curve: Curve, accuracy: float, rounds: int) -> tuple[Curve, bool]:
    """The nearest stationary curve with the same ends, and whether it was reached.

    A curve can lower its sum by climbing only between the Gauss points. It then gets more of them.
    """
    for _ in range(QUADRATURES):
        found, has_settled = _descended(action, curve, accuracy, rounds)
        fine = action.of(found, is_fine=True)
        if not fine.total - action.of(found).total > HIDDEN * fine.total + ACCURACY * fine.scale:
            break
        curve = Curve(curve.mesh.denser(), curve.nodes)
    return found, has_settled


def _descended(action: Action, curve: Curve, accuracy: float, rounds: int) -> tuple[Curve, bool]:
    """Minimise in rounds, each in variables that suit the curve at its beginning.

    Rounds are short while they gain much, since their variables are then soon outdated.
    """
    iterations, left = SHORT_ROUND, rounds * LONG_ROUND
    while left > 0:
        check_time()
        segments = action.of(curve)
        if not np.isfinite(segments.speeds).all():
            break
        variables = Variables(action, curve, segments)
        z, before, after = lbfgs(
            variables.with_gradient, variables.size, FIRST_STEP, iterations, STALLED * accuracy
        )
        curve, left = variables.moved(z), left - iterations
        gain = (before - after) / (abs(after) + 1e-3)
        if not gain > accuracy * iterations / LONG_ROUND:
            return curve, bool(np.isfinite(after))
        iterations = SHORT_ROUND if gain > MUCH else LONG_ROUND
    return curve, False


def excess(action: Action, curve: Curve) -> float:
    """A rough estimate, from the gradient, of the share of its action that `curve` can shed."""
    segments = action.of(curve)
    if not np.isfinite(segments.total):
        return np.nan
    variables = Variables(action, curve, segments)
    value, gradient = variables.with_gradient(np.zeros(variables.size))
    return norm(gradient) ** 2 / (2 * value + 1e-300)


def off_a_ridge(action: Action, curve: Curve, rng: np.random.Generator) -> Curve | None:
    """A cheaper curve beside a stationary one, if that is no minimum, as a symmetric one may be."""
    segments = action.of(curve)
    variables = Variables(action, curve, segments)
    _, gradient = variables.with_gradient(np.zeros(variables.size))
    # Sliding along the curve costs nothing, so it would only slow the probe down.
    slides = variables.slides()
    if len(slides) == variables.size:
        return None

    def shifted_hessian(z: Array) -> Array:
        step = DIFFERENCE / norm(z)
        change = derivative(
            lambda t: variables.with_gradient(t * z)[1], step, forward_from=gradient
        )
        return remove(change, slides) - NEGATIVE * z

    direction = _negative_curvature(shifted_hessian, remove(variables.noise(rng), slides))
    if direction is None:
        return None
    for push in PUSHES:
        lower = minimised(action, variables.moved(push * direction), GAIN / 10, 4)[0]
        if action.of(lower).total < (1 - GAIN) * segments.total:
            return lower
    return None


def _negative_curvature(hessian: Operator, start: Array) -> Array | None:
    """A unit vector p with pᵀHp < 0, if conjugate gradients on H z = `start` meet one.

    Until they do, no residual has less of a negative eigenvector than `start` has. The residuals
    are orthogonal, so that part is at most (Σ 1/|r|²)^(−1/2).
    """
    residual = direction = start / norm(start)
    inverse_squares = 1.0
    for _ in range(CURVATURE_STEPS):
        check_time()
        image, square = hessian(direction), residual @ residual
        if (curvature := direction @ image) < 0:
            return direction / norm(direction)
        residual = residual - square / curvature * image
        inverse_squares += 1 / (norm(residual) ** 2 + 1e-300)
        if not inverse_squares < UNEXPLORED**-2:
            break
        direction = residual + residual @ residual / square * direction
    return None

"""The rightmost eigenvalues of the Jacobian, Db v = λ v, each with an error bar.

The index of a state is the number of them with Re λ above its error. A small system is diagonalised
as a dense matrix. A large one goes to the block Davidson method of `linalg.davidson`, which is
preconditioned with the stiff part of Db.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from phasegad.core.arrays import Array, Operator, norm, orthonormal, remove
from phasegad.core.sharing import shared
from phasegad.linalg.davidson import Eigenpairs, davidson, times_values, whole_pairs
from phasegad.linalg.dense import dense_eigenpairs
from phasegad.steady.moving_frame import MovingFrame
from phasegad.systems.space import Space

REPORTED = 6
ACCURACY = 1e-6
# An eigenvalue is clearly stable if it lies left of the axis by the first share of the largest
# one listed, and by the second share of the typical rate: all listed ones may be nearly zero.
CLEARLY_STABLE, CLEARLY_NOT_ZERO = 1e-4, 1e-8
# Near the axis a residual must be this share of the real part, but no finer than these accuracies.
SIGN_SHARE, FINEST, FINEST_IN_CLUSTER = 1e-2, 1e-11, 1e-8
# Eigenpairs hold on a finer grid if their residuals there are under this share of their errors.
CARRIED_SHARE = 0.5
# Marginal eigenvalues whose errors pass this share of the largest leave the index open.
TOO_INEXACT = 0.05
# Up to this size, dense linear algebra is the faster way.
DENSE_SIZE = 70


@dataclass(frozen=True)
class Spectrum:
    """Rightmost eigenvalues, without the `neutral` zeros that translations give.

    `vectors` has a row for each, in the coordinates of `space`. A complex pair has the real and
    the imaginary part of its eigenvector.
    """

    values: Array
    errors: Array
    vectors: Array
    space: Space
    neutral: int
    converged: bool
    is_clustered: bool = False

    @property
    def index(self) -> int:
        """The number of eigenvalues whose real part is surely positive."""
        return int(np.count_nonzero(self.values.real > self.errors))

    @property
    def is_marginal(self) -> Array:
        """For each eigenvalue, whether its real part is smaller than its error."""
        return abs(self.values.real) <= self.errors

    @property
    def marginal(self) -> int:
        return int(np.count_nonzero(self.is_marginal))

    def is_too_inexact(self, scale: float) -> bool:
        """Whether an eigenvalue is marginal only because its error is large on this `scale`."""
        return bool(np.any(self.errors[self.is_marginal] > TOO_INEXACT * scale))

    @property
    def scale(self) -> float:
        return float(abs(self.values).max(initial=0.0))

    @property
    def real_scale(self) -> float:
        return float(abs(self.values.real).max(initial=0.0))

    def no_surer_than(self, known: "Spectrum") -> "Spectrum":
        """A copy in which each error is at least that of the nearest eigenvalue in `known`."""
        if not (len(known.values) and len(self.values)):
            return self
        nearest = abs(self.values[:, None] - known.values).argmin(axis=1)
        was_marginal = known.is_marginal[nearest]
        errors = np.maximum(known.errors[nearest], was_marginal * abs(self.values.real))
        return replace(self, errors=np.maximum(self.errors, errors))

    def with_zeros(self) -> tuple[Array, Array]:
        """The values and their errors as a result lists them: the `neutral` zeros among them."""
        zeros = np.zeros(self.neutral)
        values, errors = np.append(self.values, zeros), np.append(self.errors, zeros)
        order = np.argsort(-values.real, kind="stable")
        return values[order], errors[order]

    def widened(self, extra: Array | float) -> "Spectrum":
        """A copy with `extra` added to the errors."""
        return replace(self, errors=self.errors + extra)


def is_dense(space: Space) -> bool:
    """Whether the eigenvalues in this space come from a dense matrix."""
    return space.dimension <= DENSE_SIZE or space.needs_dense


def rightmost(
    linearization: MovingFrame,
    guess: Spectrum | None = None,
    accuracy: float = ACCURACY,
    least: int = 0,
) -> Spectrum:
    """All unstable eigenvalues that the iteration meets, some stable ones, and at least `least`.

    `guess` may come from a nearby state on any grid. `accuracy` is relative; when it is the
    default or better, eigenvalues near the imaginary axis are refined until their sign is known.
    """
    least = least or max(2, REPORTED - len(linearization.neutral))
    if is_dense(linearization.space):
        return dense_spectrum(linearization, least)
    if guess is None:
        return iterated(linearization, noise(linearization, 0, 0), accuracy, least)
    start = linearization.space.resample(guess.vectors, guess.space)
    return iterated(linearization, start, accuracy, least, guess.is_clustered)


def carried(linearization: MovingFrame, known: Spectrum) -> Spectrum:
    """Move a spectrum to a finer grid, and recompute it unless one product confirms it there."""
    if not is_dense(linearization.space) and known.converged and len(known.values):
        rows = known.vectors
        # Each residual is weighed by the error that it is allowed.
        weights = _signs(len(rows)) / known.errors
        both = np.array([weights @ rows, weights @ times_values(known.values, rows)])
        mixture, image = linearization.space.resample(both, known.space)
        is_small = norm(linearization.jvp(mixture) - image) <= CARRIED_SHARE * np.sqrt(len(rows))
        if is_small and known.neutral == len(linearization.neutral):
            return replace(
                known,
                vectors=linearization.space.resample(rows, known.space),
                space=linearization.space,
            )
    return rightmost(linearization, known, least=len(known.values))


@cache
def _signs(count: int) -> Array:
    return np.random.default_rng(0).choice((-1.0, 1.0), count)


def joined(spectra: Sequence[Spectrum], space: Space) -> Spectrum:
    """A guess for `rightmost` that holds the eigenvectors of several nearby states."""
    rows = [space.resample(each.vectors, each.space) for each in spectra]
    return replace(spectra[0], vectors=np.vstack(rows), space=space)


def leading_directions(linearization: MovingFrame, count: int, adjoint: bool = False) -> Array:
    """A rough orthonormal frame of the `count` least stable directions of Db, or of Dbᵀ."""
    operator = linearization.vjp if adjoint else linearization.jvp
    if count == 0:
        return noise(linearization, 0, 0)
    if is_dense(linearization.space):
        vectors = dense_spectrum(linearization, count, operator).vectors
    else:
        start, rough = _soft_noise(linearization, count + 2, 0), 0.05 * linearization.rate
        vectors = davidson(
            partial(linearization.jvps, adjoint=adjoint),
            lambda rows, _: linearization.solve(rows, linearization.rate / 2, adjoint),
            linearization.neutral,
            start,
            lambda _: count,
            lambda _: rough,
            12,
        ).vectors
    frame = orthonormal(vectors[:count])
    spare = remove(
        linearization.project(noise(linearization, count - len(frame), 1)), frame
    )  # if Db is defective
    return np.vstack([frame, orthonormal(spare)])


def critical_pair(values: Array) -> int:
    """The position of the complex pair nearest to the imaginary axis."""
    return int(np.where(values.imag > 0, abs(values.real) / abs(values), np.inf).argmin())


def _wanted(values: Array, least: int, rate: float, noise: float = 0.0) -> int:
    """How many eigenvalues to compute, so that two are clearly stable and beyond the `noise`."""
    doubt = max(CLEARLY_STABLE * abs(values[:least]).max(), CLEARLY_NOT_ZERO * rate, noise)
    return max(least, int(np.count_nonzero(values.real > -doubt)) + 2)


def _noise_floor(linearization: MovingFrame) -> float:
    return (
        100
        * linearization.relative_error
        * max(linearization.rate, float(np.min(linearization.rates)))
    )


def iterated(
    linearization: MovingFrame,
    start: Array,
    accuracy: float,
    least: int,
    is_clustered: bool = False,
) -> Spectrum:
    """The rightmost eigenvalues by Davidson's method, from the rows of `start`."""
    floor = _noise_floor(linearization)

    def tolerances(values: Array) -> Array:
        scale = min(abs(values).max(), 10 * linearization.rate)
        if accuracy > ACCURACY:
            fine = np.full(len(values), accuracy * scale)
        else:
            finest = (FINEST_IN_CLUSTER if is_clustered else FINEST) * scale
            fine = np.minimum(np.maximum(SIGN_SHARE * abs(values.real), finest), accuracy * scale)
        return floor + (np.maximum(fine, -0.05 * values.real) if is_clustered else fine)

    if len(start) < least:
        start = np.vstack([start, _soft_noise(linearization, least + 2 - len(start), len(start))])
    pairs = davidson(
        linearization.jvps,
        partial(_preconditioned, linearization),
        linearization.neutral,
        start,
        lambda values: _wanted(values, least, linearization.rate, floor),
        tolerances,
    )
    if not (pairs.converged or is_clustered):
        # Stable eigenvalues in a cluster converge slowly, and the index needs only their sign.
        return iterated(linearization, pairs.vectors, accuracy, least, is_clustered=True)
    if len(pairs.values) < min(
        _wanted(pairs.values, least, linearization.rate, floor),
        linearization.space.dimension - len(linearization.neutral),
    ):
        # The start was exact but too short to reach the stable eigenvalues.
        return iterated(linearization, pairs.vectors, accuracy, len(pairs.values) + 2, is_clustered)
    return replace(_spectrum(linearization, pairs).widened(floor), is_clustered=is_clustered)


def dense_spectrum(
    linearization: MovingFrame, least: int, operator: Operator | None = None
) -> Spectrum:
    """The rightmost eigenvalues of the dense matrix of Db, or of another `operator`."""
    from scipy.linalg import null_space  # slow to import, and a field seldom needs it

    free = np.flatnonzero(linearization.space.free)
    basis = np.zeros((len(free) - len(linearization.neutral), linearization.x.size))
    basis[:, free] = (
        null_space(linearization.neutral[:, free]).T
        if len(linearization.neutral)
        else np.eye(len(free))
    )
    matrix = (
        basis
        @ np.reshape([(operator or linearization.jvp)(vector) for vector in basis], basis.shape).T
    )
    if not (np.isfinite(matrix).all() and len(basis)):
        nothing = Eigenpairs(np.empty(0, complex), basis[:0], np.empty(0), not len(basis))
        return _spectrum(linearization, nothing)
    terms = np.sum(basis**2 * linearization.rates, axis=1)
    values, rows, errors, _ = dense_eigenpairs(
        matrix, linearization.relative_error, terms, linearization.largest_error
    )
    is_open = values.real > -errors
    count = whole_pairs(
        values, max(_wanted(values, least, linearization.rate), int(is_open.sum()) + 2)
    )
    vectors = rows[:count] @ basis
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    return _spectrum(linearization, Eigenpairs(values[:count], vectors, errors[:count]))


def _preconditioned(linearization: MovingFrame, residuals: Array, values: Array) -> Array:
    """Precondition each residual, at its eigenvalue's frequency if that is high."""
    if linearization.low_modes and linearization.low_modes.is_nearly_symmetric:
        return linearization.precondition_symmetric(residuals, values.real)
    corrections = linearization.precondition(residuals)
    for row in (values.imag > linearization.rate).nonzero()[0]:
        shift = complex(linearization.rate / 2, values[row].imag)
        pair = linearization.solve(residuals[row] + 1j * residuals[row + 1], shift)
        corrections[row : row + 2] = pair.real, pair.imag
    return corrections


def _spectrum(linearization: MovingFrame, pairs: Eigenpairs) -> Spectrum:
    return Spectrum(
        pairs.values,
        pairs.errors,
        pairs.vectors,
        linearization.space,
        len(linearization.neutral),
        pairs.converged,
    )


def noise(linearization: MovingFrame, count: int, seed: int) -> Array:
    """Seeded smooth random rows, which are shared and must not be changed."""
    if not count:
        return np.empty((0, linearization.x.size))
    return shared(count * linearization.x.size, _noise, linearization.space, count, seed)


def _soft_noise(linearization: MovingFrame, count: int, seed: int) -> Array:
    """Random rows weighted towards the least damped modes, which saves an iteration or more."""
    return linearization.precondition(noise(linearization, count, seed))


def _noise(space: Space, count: int, seed: int) -> Array:
    rng = np.random.default_rng(seed)
    rows = np.array([space.noise(rng) for _ in range(count)])
    rows.flags.writeable = False
    return rows

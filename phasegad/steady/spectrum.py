"""The rightmost eigenvalues of Db, and the evidence that no unstable one is missing."""

import contextlib
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import matrix_balance, null_space
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from phasegad.core.arrays import Array, Operator, orthonormal, remove
from phasegad.linalg.davidson import (
    Eigenpairs,
    davidson,
    error_bounds,
    real_eigensystem,
    whole_pairs,
)
from phasegad.steady.comoving import Comoving
from phasegad.systems.base import Space

REPORTED = 6
ACCURACY = 1e-6
# Dense linear algebra is the faster way up to the first size, and a fallback up to the second.
DENSE_SIZE, DENSE_FALLBACK_SIZE = 70, 1200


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
    is_crowded: bool = False

    @property
    def index(self) -> int:
        """The number of eigenvalues whose real part is surely positive."""
        return int(np.sum(self.values.real > self.errors))

    @property
    def marginal(self) -> int:
        """The number of eigenvalues whose real part is smaller than its error."""
        return int(np.sum(abs(self.values.real) <= self.errors))

    @property
    def scale(self) -> float:
        return float(abs(self.values).max(initial=0.0))

    def widened(self, extra: Array | float) -> "Spectrum":
        return replace(self, errors=self.errors + extra)


def rightmost(
    at: Comoving, guess: Spectrum | None = None, accuracy: float = ACCURACY, least: int = 0
) -> Spectrum:
    """All unstable eigenvalues that the iteration meets, some stable ones, and at least `least`.

    `guess` may come from a nearby state on any grid. `accuracy` is relative; when it is the
    default or better, eigenvalues near the imaginary axis are refined until their sign is known.
    """
    least = least or REPORTED - len(at.neutral)
    if at.space.dimension <= DENSE_SIZE:
        return _dense(at, least)
    if guess is None:
        return _iterative(at, _noise(at, 0, 0), accuracy, least)
    start = at.space.adopt(guess.vectors, guess.space)
    return _iterative(at, start, accuracy, least, guess.is_crowded)


def certified(at: Comoving, spectrum: Spectrum) -> Spectrum:
    """`spectrum`, with any unstable eigenvalue that it missed. Not `converged` if that is unsure.

    The eigenvalues that remain are those of Db on the complement of the known eigenvectors, and
    the symmetric part there bounds their real parts, however far up the imaginary axis they lie.
    """
    if at.space.dimension <= DENSE_SIZE:
        return spectrum
    doublings = 0
    while spectrum.converged and at.has_adjoint and doublings < 3:
        bound = _symmetric_bound(at, spectrum)
        top, known = bound.values[0].real, spectrum
        is_stable = bound.converged and top < 0
        if is_stable and top < known.values[-1].real + 0.01 * known.scale:
            return known
        # Even a stable bound may point at an eigenvalue that belongs in the list.
        least = (
            len(known.values) - int(known.values[-1].imag != 0)
            if is_stable
            else 2 * len(known.values)
        )
        start = np.vstack([known.vectors, bound.vectors])
        spectrum = _iterative(at, start, ACCURACY, least, known.is_crowded)
        doublings += not is_stable
        if is_stable and not _has_news(spectrum, known):
            return known
    # Db is far from normal, or has no transpose, so the bound is of no use.
    if at.space.dimension <= DENSE_FALLBACK_SIZE:
        return _dense(at, REPORTED)
    return _by_arnoldi(at, spectrum)


def leading_directions(at: Comoving, count: int, adjoint: bool = False) -> Array:
    """A rough orthonormal frame of the `count` least stable directions of Db, or of Dbᵀ."""
    operator = at.vjp if adjoint else at.jvp
    if count == 0:
        return _noise(at, 0, 0)
    if at.space.dimension <= DENSE_SIZE:
        vectors = _dense(at, count, operator).vectors
    else:
        start, rough = _noise(at, count + 2, 0), 0.05 * at.rate
        vectors = davidson(
            operator, at.precondition, at.project, start, lambda _: count, lambda _: rough, 12
        ).vectors
    frame = orthonormal(vectors[:count])
    spare = remove(at.project(_noise(at, count - len(frame), 1)), frame)  # if Db is defective
    return np.vstack([frame, orthonormal(spare)])


def _has_news(spectrum: Spectrum, known: Spectrum) -> bool:
    """Whether `spectrum` has an eigenvalue further right than its counterpart in `known`."""
    n = min(len(spectrum.values), len(known.values))
    gain = (spectrum.values[:n] - known.values[:n]).real - spectrum.errors[:n] - known.errors[:n]
    return spectrum.converged and bool(np.any(gain > 1e-4 * known.scale))


def _wanted(values: Array, least: int) -> int:
    """Enough to reach two eigenvalues that are clearly stable."""
    doubtful = np.sum(values.real > -1e-4 * abs(values[:least]).max())
    return max(least, int(doubtful) + 2)


def _iterative(
    at: Comoving, start: Array, accuracy: float, least: int, is_crowded: bool = False
) -> Spectrum:
    floor = 100 * at.relative_error * at.rate

    def tolerances(values: Array) -> Array:
        scale = min(abs(values).max(), 10 * at.rate)
        if accuracy > ACCURACY:
            fine = np.full(len(values), accuracy * scale)
        else:
            fine = np.clip(
                1e-2 * abs(values.real), (1e-8 if is_crowded else 1e-11) * scale, accuracy * scale
            )
        return floor + (np.maximum(fine, -0.05 * values.real) if is_crowded else fine)

    spare = least + 2 - len(start) if len(start) < least else 0
    start = np.vstack([start, _noise(at, spare, len(start))]) if spare else start
    pairs = davidson(
        at.jvp,
        at.precondition,
        at.project,
        start,
        lambda values: _wanted(values, least),
        tolerances,
    )
    if not (pairs.converged or is_crowded):
        # Stable eigenvalues in a crowd converge slowly, and their sign is all that the index needs.
        return _iterative(at, pairs.vectors, accuracy, least, is_crowded=True)
    if len(pairs.values) < min(_wanted(pairs.values, least), at.space.dimension - len(at.neutral)):
        # The start was exact but too short to reach the stable eigenvalues.
        return _iterative(at, pairs.vectors, accuracy, len(pairs.values) + 2, is_crowded)
    return replace(_spectrum(at, pairs).widened(floor), is_crowded=is_crowded)


def _dense(at: Comoving, least: int, operator: Operator | None = None) -> Spectrum:
    free = np.flatnonzero(at.space.free)
    basis = np.zeros((len(free) - len(at.neutral), at.x.size))
    basis[:, free] = null_space(at.neutral[:, free]).T if len(at.neutral) else np.eye(len(free))
    matrix = basis @ np.array([(operator or at.jvp)(vector) for vector in basis]).T
    if not np.isfinite(matrix).all():
        return _spectrum(at, Eigenpairs(np.empty(0, complex), basis[:0], np.empty(0), False))
    # Balancing keeps the units of the components out of the error bounds.
    balanced, (scales, _) = matrix_balance(matrix, permute=False, separate=True)
    values, rows, conditions = real_eigensystem(balanced)
    count = whole_pairs(values, _wanted(values, least))
    rows, sizes = rows[:count], abs(balanced).max(axis=1)
    # An inexact Jacobian errs in proportion to each row, so a fast row spares a slow eigenvalue.
    backward = (
        at.relative_error * np.linalg.norm(rows * sizes, axis=1) + 1e-15 * sizes.max() + 1e-280
    )
    errors = error_bounds(values, conditions[:count], backward)
    vectors = (rows * scales) @ basis
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    return _spectrum(at, Eigenpairs(values[:count], vectors, errors))


def _symmetric_bound(at: Comoving, spectrum: Spectrum) -> Eigenpairs:
    """The largest eigenvalue of (Db + Dbᵀ)/2 on the complement of the known eigenvectors."""
    rest = at.without(orthonormal(spectrum.vectors))
    # A random start has about this share in any one direction, which must show in the residual.
    share = max(1e-3, 0.3 / np.sqrt(at.space.dimension))
    return davidson(
        lambda v: (rest.jvp(v) + rest.vjp(v)) / 2,
        rest.precondition_symmetric,
        rest.project,
        _noise(at, 3, 2),
        lambda values: 1,
        lambda values: share * np.maximum(abs(values), 0.05 * spectrum.scale),
    )


def _by_arnoldi(at: Comoving, spectrum: Spectrum) -> Spectrum:
    """Search the complement with ARPACK: slow on a stiff problem, but blind to no eigenvalue."""
    free, size = at.space.free, at.x.size
    known = spectrum.vectors if spectrum.converged else spectrum.vectors[:0]
    with contextlib.suppress(ArpackError):
        for attempt in range(6):
            rest, far_left = at.without(orthonormal(known)), -10 * max(spectrum.scale, at.rate)

            def product(v: Array, rest: Comoving = rest, far_left: float = far_left) -> Array:
                inside = rest.project(v * free)
                return rest.jvp(inside) + far_left * (v - inside)

            start = rest.project(_noise(at, 1, 3 + attempt)[0])
            operator = LinearOperator((size, size), product, dtype=float)
            values, vectors = eigs(operator, 4, which="LR", v0=start, ncv=80, tol=1e-3, maxiter=100)
            settled = len(known) > 0 and values.real.max() < min(0, spectrum.values.real[-1]) / 2
            if settled:
                return spectrum
            known = orthonormal(np.vstack([known, vectors.T.real * free, vectors.T.imag * free]))
            spectrum = _iterative(at, known, ACCURACY, min(len(known), REPORTED))
    return replace(spectrum, converged=False)


def _spectrum(at: Comoving, pairs: Eigenpairs) -> Spectrum:
    return Spectrum(
        pairs.values, pairs.errors, pairs.vectors, at.space, len(at.neutral), pairs.converged
    )


def _noise(at: Comoving, count: int, seed: int) -> Array:
    rng = np.random.default_rng(seed)
    return np.array([at.space.noise(rng) for _ in range(count)]).reshape(count, at.x.size)

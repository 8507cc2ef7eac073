"""The rightmost eigenvalues of a real operator A, by a preconditioned block Davidson method.

Each iteration takes the Ritz pairs (θ, u) of A in a subspace, and extends the subspace by their
preconditioned residuals M⁻¹(A u − θ u). See Davidson, J. Comput. Phys. 17 (1975) 87, and Saad,
*Numerical Methods for Large Eigenvalue Problems*, 2nd ed. (2011), chapter 8.

A block finds repeated eigenvalues, which a single Krylov sequence misses, and the preconditioner
makes the work independent of the grid. All arithmetic is real: a complex pair of eigenvalues has
two rows, the real and the imaginary part of the eigenvector of the one with Im λ > 0.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from phasegad.core.arrays import Array, Operator, norm, row_norms
from phasegad.core.run import check_time
from phasegad.linalg.subspace import Subspace

# An error bound is this many times the first-order estimate.
SAFETY = 3.0


class Eigenpairs(NamedTuple):
    """Eigenvalues in order, their eigenvectors as real rows, and an error bound for each value."""

    values: Array
    vectors: Array
    errors: Array
    converged: bool = True


def davidson(
    operator: Operator,
    precondition: Callable[[Array, Array], Array],
    excluded: Array,
    start: Array,
    wanted: Callable[[Array], int],
    tolerances: Callable[[Array], Array | float],
    most_iterations: int = 100,
    by_modulus: bool = False,
) -> Eigenpairs:
    """Improve the rows of `start` until they are the rightmost eigenvectors of `operator`.

    `operator` acts on rows. `precondition` takes rows of residuals and their Ritz values. The
    search stays orthogonal to the orthonormal rows `excluded`. Given the current Ritz values,
    `wanted` says how many to find, and `tolerances` how small their residuals must be. With
    `by_modulus`, the eigenvalues of largest modulus are sought instead.
    """
    space, earlier = Subspace(operator, excluded), np.empty((0, 0))
    added = space.extend(start)
    for iteration in range(most_iterations + 1):
        all_values, all_weights = _ritz_pairs(space.matrix, by_modulus)
        count = whole_pairs(all_values, wanted(all_values))
        values, weights = all_values[:count], all_weights[:count]
        residuals = weights.dot(space.images)
        residuals -= times_values(values, weights).dot(space.basis)
        sizes = pooled(values, row_norms(residuals))
        is_done = sizes <= tolerances(values)
        if (has_converged := is_done.all()) or not added or iteration == most_iterations:
            break
        check_time()
        if is_done.any():
            residuals, values = residuals[~is_done], values[~is_done]
        # A restart keeps two extra Ritz vectors, so that the last wanted one has a spectral gap.
        kept = whole_pairs(all_values, count + 2)
        if space.size + len(residuals) > max(4 * kept, 16):
            # Keeping the previous iterate too, as LOBPCG does, preserves the rate of convergence.
            both = np.zeros((kept + len(earlier), space.size))
            both[:kept], both[kept:, : earlier.shape[1]] = all_weights[:kept], earlier
            restart = np.linalg.qr(both.T)[0]
            space.shrink(restart.T)
            weights = weights.dot(restart)
        earlier, residuals = weights, precondition(residuals, values)
        added = space.extend(residuals)
    errors = _error_bounds(values, _conditions(all_values, all_weights)[:count], sizes)
    vectors = weights.dot(space.basis, out=residuals)
    return Eigenpairs(values, vectors, errors, bool(has_converged))


def real_eigensystem(matrix: Array, by_modulus: bool = False) -> tuple[Array, Array]:
    """All eigenvalues, by falling real part or modulus, and their eigenvectors as real rows."""
    values, vectors = np.linalg.eig(matrix)
    sizes = abs(values) if by_modulus else values.real
    order = (-sizes).argsort(kind="stable")  # LAPACK lists a pair together, + before −
    values, rows = values[order].astype(complex), vectors.T[order]
    if rows.dtype.kind == "c":
        rows = np.where(values.imag[:, None] < 0, -rows.imag, rows.real)
    return values, rows


def _ritz_pairs(matrix: Array, by_modulus: bool) -> tuple[Array, Array]:
    """The result of `real_eigensystem`, by a faster method if the matrix is symmetric."""
    if by_modulus or not norm(matrix - matrix.T) < 1e-14 * norm(matrix):
        return real_eigensystem(matrix, by_modulus)
    values, vectors = np.linalg.eigh(matrix)
    return values[::-1].astype(complex), vectors.T[::-1].copy()


def _conditions(values: Array, rows: Array) -> Array:
    """The condition number of each eigenvalue, from the norm of its left eigenvector."""
    try:
        return pooled(values, row_norms(np.linalg.inv(rows).T)) * np.where(values.imag, 0.5, 1)
    except np.linalg.LinAlgError:
        return np.full(len(values), np.inf)


def _error_bounds(values: Array, conditions: Array, backward_errors: Array | float) -> Array:
    """How far an eigenvalue moves under a change of the matrix of the size `backward_errors`.

    The first-order bound fails for a defective eigenvalue, which moves by a square root.
    """
    defective = np.sqrt(backward_errors * abs(values).max()) + SAFETY * backward_errors
    return np.fmin(SAFETY * conditions * backward_errors, defective)


def whole_pairs(values: Array, count: int) -> int:
    """The number of leading `values` to take: `count`, or one more to keep a complex pair whole."""
    count = min(count, len(values))
    return count + int(count > 0 and values[count - 1].imag > 0)


def times_values(values: Array, rows: Array) -> Array:
    """The product λu for eigenvectors in real `rows`, where the two rows of a complex pair mix."""
    images = values.real[:, None] * rows
    if np.count_nonzero(values.imag):
        images -= values.imag[:, None] * rows[_partners(values)]
    return images


def pooled(values: Array, sizes: Array) -> Array:
    """Combine the `sizes` of the two rows of each complex pair into the norm of their vector."""
    if not np.count_nonzero(values.imag):
        return sizes
    return np.where(values.imag, np.hypot(sizes, sizes[_partners(values)]), sizes)


def _partners(values: Array) -> Array:
    """The position of each eigenvalue's conjugate, which for a real one is its own position."""
    return np.arange(len(values)) + np.sign(values.imag).astype(int)

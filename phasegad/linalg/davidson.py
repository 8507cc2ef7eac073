"""The rightmost eigenvalues of a real operator, by a preconditioned block Davidson method.

A block finds repeated eigenvalues, which a single Krylov sequence misses, and the preconditioner
makes the work independent of the grid. Everything is real: a complex pair is two rows, the real
and the imaginary part of one eigenvector.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from phasegad.core.arrays import Array, Operator, norm, orthonormal, remove, row_norms

# Extra Ritz vectors that are carried along, so that the last wanted one has a gap to converge on.
GUARDS = 2
# A correction is new if this share of it lies outside the basis.
NEW_SHARE = 1e-9
# Rows are orthonormal, and a matrix is symmetric, if they miss that by less than these shares.
ORTHONORMAL, SYMMETRIC = 1e-13, 1e-14


class Eigenpairs(NamedTuple):
    values: Array
    vectors: Array
    errors: Array
    converged: bool = True


def davidson(
    operator: Operator,
    precondition: Callable[[Array, Array], Array],
    project: Operator,
    start: Array,
    wanted: Callable[[Array], int],
    tolerances: Callable[[Array], Array | float],
    most_iterations: int = 100,
) -> Eigenpairs:
    """Improve the rows of `start` until they are the rightmost eigenvectors of `operator`.

    `operator` takes rows, and `precondition` rows of residuals, and their eigenvalues. `project`
    keeps vectors in the subspace to search. From the current estimates, `wanted` says how many to
    find, and `tolerances` how small their residuals must be.
    """
    size = start.shape[1]
    basis = images = np.empty((0, size))
    used, corrections, earlier = 0, start, np.empty((0, 0))
    for iteration in range(most_iterations + 1):
        new = _orthogonal_to(basis[:used], corrections, project)
        if used + len(new) > len(basis):
            basis, images = (_with_room(each[:used], 2 * len(new)) for each in (basis, images))
        added, used = range(used, used + len(new)), used + len(new)
        basis[added.start : used] = new
        del new, corrections  # on a large grid these blocks are most of the memory
        if added:
            images[added.start : used] = operator(basis[added.start : used])
        values, weights = _ritz_pairs(basis[:used].dot(images[:used].T))
        count = whole_pairs(values, wanted(values))
        kept = whole_pairs(values, count + GUARDS)
        residuals = weights[:count] @ images[:used]
        residuals -= real_form(values[:count]) @ weights[:count] @ basis[:used]
        sizes = pooled(values[:count], row_norms(residuals))
        open_rows = ~(sizes <= tolerances(values[:count]))
        if not open_rows.any() or not added or iteration == most_iterations:
            break
        corrections = precondition(residuals[open_rows], values[:count][open_rows])
        current = weights[:kept]
        if used + len(corrections) > max(4 * kept, 16):
            # The last iterate stays too, which keeps the speed of conjugate gradients.
            earlier = np.hstack([earlier, np.zeros((len(earlier), used - earlier.shape[1]))])
            restart = np.linalg.qr(np.vstack([current, earlier]).T)[0].T
            for rows in (basis, images):
                rows[: len(restart)] = restart @ rows[:used]
            used, current = len(restart), current @ restart.T
        earlier = current[:count]
    errors = _error_bounds(values[:count], _conditions(values, weights)[:count], sizes)
    vectors = np.matmul(weights[:count], basis[:used], out=residuals)
    return Eigenpairs(values[:count], vectors, errors, not open_rows.any())


def real_eigensystem(matrix: Array) -> tuple[Array, Array]:
    """Eigenvalues from the right, and real eigenvector rows."""
    values, vectors = np.linalg.eig(matrix)
    order = (-values.real).argsort(kind="stable")  # LAPACK lists a pair together, + before −
    values, rows = values[order].astype(complex), vectors.T[order]
    if rows.dtype.kind == "c":
        rows = np.where(values.imag[:, None] < 0, -rows.imag, rows.real)
    return values, rows


def _ritz_pairs(matrix: Array) -> tuple[Array, Array]:
    """`real_eigensystem`, by a faster method where the matrix is symmetric."""
    if not norm(matrix - matrix.T) < SYMMETRIC * norm(matrix):
        return real_eigensystem(matrix)
    values, vectors = np.linalg.eigh(matrix)
    return values[::-1].astype(complex), vectors.T[::-1].copy()


def _conditions(values: Array, rows: Array) -> Array:
    try:
        return pooled(values, row_norms(np.linalg.inv(rows).T)) * np.where(values.imag, 0.5, 1)
    except np.linalg.LinAlgError:
        return np.full(len(values), np.inf)


def _error_bounds(values: Array, conditions: Array, backward_errors: Array | float) -> Array:
    """How far an eigenvalue moves under a change of the matrix of the size `backward_errors`.

    The first-order bound fails for a defective eigenvalue, which moves by a square root.
    """
    defective = np.sqrt(backward_errors * abs(values).max()) + 2 * backward_errors
    return np.fmin(2 * conditions * backward_errors, defective)


def whole_pairs(values: Array, count: int) -> int:
    """`count`, or one more if it would split a complex pair."""
    count = min(count, len(values))
    return count + int(count > 0 and values[count - 1].imag > 0)


def real_form(values: Array) -> Array:
    """The block diagonal matrix Λ with: operator applied to the rows = Λ rows."""
    matrix = np.diag(values.real)
    for row in (values.imag[:-1] > 0).nonzero()[0]:
        matrix[row, row + 1], matrix[row + 1, row] = -values[row].imag, values[row].imag
    return matrix


def pooled(values: Array, sizes: Array) -> Array:
    """Give both rows of a pair the norm of their complex vector."""
    if not values.imag.any():
        return sizes
    partners = np.arange(len(values)) + np.sign(values.imag).astype(int)
    return np.where(values.imag, np.hypot(sizes, sizes[partners]), sizes)


def _orthogonal_to(basis: Array, rows: Array, project: Operator) -> Array:
    """An orthonormal basis of what `rows` add to `basis`."""
    before = row_norms(rows)
    # The second pass removes what the first one's rounding left.
    rows = project(remove(project(remove(rows, basis)), basis))
    is_new = row_norms(rows) > NEW_SHARE * before
    rows = rows if is_new.all() else rows[is_new]
    new = orthonormal(rows)
    # Nearly parallel rows are combined with large weights, which magnify rounding again.
    if abs(new.dot(new.T) - np.eye(len(new))).max(initial=0) > ORTHONORMAL:
        return orthonormal(project(remove(new, basis)))
    return new


def _with_room(rows: Array, room: int) -> Array:
    # Untouched memory costs nothing, so a search that needs no iteration does not pay for this.
    larger = np.empty((len(rows) + 3 * room, rows.shape[1]))
    larger[: len(rows)] = rows
    return larger

"""The products A^(−1/2) v and A⁻¹ v, for a symmetric positive definite operator A.

The Lanczos iteration from v gives a basis V and a tridiagonal matrix T, and f(A) v ≈ |v| V f(T) e₁.
For the inverse that is the method of conjugate gradients, whose residual decides when to stop. See
Higham, Functions of Matrices (2008), chapter 13.
"""

import numpy as np

from phasegad.core.arrays import Array, Operator, row_norms
from phasegad.core.run import check_time

ACCURACY, MOST_STEPS = 1e-10, 1000
# A is singular if its least eigenvalue is under this share of its greatest.
SINGULAR = 1e-10


def inverse_root(operator: Operator, rows: Array) -> tuple[Array, Array]:
    """A^(−1/2) v and A⁻¹ v for each row v, or NaN where A is not positive definite.

    `operator` takes all rows at once, and may apply another A to each.
    """
    from scipy.linalg import eigh_tridiagonal  # slow to import, and only thermal noise needs it

    sizes = row_norms(rows)
    basis, diagonal, beside, counts = _tridiagonalised(operator, rows)
    products = np.zeros((2, *rows.shape))
    products[:, sizes != 0] = np.nan
    for i in np.flatnonzero(counts):
        count = counts[i]
        values, vectors = eigh_tridiagonal(diagonal[:count, i], beside[: count - 1, i])
        if values[0] > SINGULAR * values[-1]:
            weights = sizes[i] * vectors[0] * np.array([values**-0.5, 1 / values])
            products[:, i] = weights @ vectors.T @ basis[:count, i]
    return products[0], products[1]


def _tridiagonalised(operator: Operator, rows: Array) -> tuple[Array, Array, Array, Array]:
    """V and the two diagonals of T, as [step, row], and the steps that each row took, or 0."""
    basis, diagonal, beside = list[Array](), list[Array](), list[Array]()
    image, vector, sizes = rows, np.zeros_like(rows), row_norms(rows)
    pivots, residuals = np.full(len(rows), np.inf), np.ones(len(rows))
    counts, is_active = np.zeros(len(rows), dtype=int), sizes > 0
    with np.errstate(all="ignore"):  # a row that has finished or failed goes on with rubbish
        for count in range(1, MOST_STEPS + 1):
            check_time()
            previous, vector = vector, image / sizes[:, None]
            image = operator(vector) - sizes[:, None] * previous
            curvatures = np.vecdot(image, vector)
            image -= curvatures[:, None] * vector
            pivots = curvatures - sizes**2 / pivots  # of the Cholesky factorisation of T
            sizes = row_norms(image)
            residuals *= sizes / pivots
            basis.append(vector)
            diagonal.append(curvatures)
            beside.append(sizes)
            is_active &= (pivots > 0) & (residuals < 1 / SINGULAR)
            counts[is_active & (residuals <= ACCURACY)] = count
            is_active &= residuals > ACCURACY
            if not is_active.any():
                break
    return np.array(basis), np.array(diagonal), np.array(beside), counts

"""All eigenvalues of a small matrix, by LAPACK's QR algorithm, each with its own error bound.

If the matrix is off by E, an eigenvalue with the right and left eigenvectors u and w, wᵀu = 1,
moves by wᵀE u to first order. This is bounded row by row, so the large errors of a fast equation
do not count against a slow eigenvalue.
"""

import numpy as np

from phasegad.core.arrays import EPSILON, Array, row_norms
from phasegad.linalg.davidson import Eigenpairs, pooled, real_eigensystem, times_values


def dense_eigenpairs(
    matrix: Array, relative_error: float, terms: Array, largest_error: float = np.inf
) -> Eigenpairs:
    """The eigenpairs of `matrix`, rightmost first.

    Each row of the balanced matrix may be off by `relative_error` times its largest entry, or times
    its entry of `terms` if that is larger. No row of `matrix` is off by more than `largest_error`.
    """
    from scipy.linalg import matrix_balance  # slow to import, and a field seldom needs it

    # Balancing removes the units. The QR iteration is accurate on small rows if they come last.
    balanced, (scales, _) = matrix_balance(matrix, permute=False, separate=True)
    sizes = abs(balanced).max(axis=1)
    order = np.argsort(-sizes, kind="stable")
    balanced, sizes = balanced[np.ix_(order, order)], np.maximum(sizes, terms)[order]
    values, rows = real_eigensystem(balanced)
    residuals = abs(rows @ balanced.T - times_values(values, rows))
    products = np.outer(row_norms(rows), sizes)
    most = largest_error * np.outer(row_norms(rows * scales[order]), 1 / scales[order])
    backward = residuals + EPSILON * products + np.fmin(relative_error * products, most) + 1e-280
    try:
        first_order = 3 * pooled(values, np.vecdot(abs(np.linalg.inv(rows).T), backward))
    except np.linalg.LinAlgError:
        first_order = np.full(len(values), np.inf)
    # The first-order bound fails for a defective eigenvalue, which moves by a square root.
    whole = pooled(values, row_norms(backward))
    errors = np.fmin(first_order, np.sqrt(whole * sizes.max()) + 2 * whole)
    return Eigenpairs(values, rows[:, np.argsort(order)] * scales, errors)

"""The solution of A x = b by restarted GMRES, with a right preconditioner M.

GMRES minimises |b − A M⁻¹ y| over the Krylov space of A M⁻¹ and b, and x = M⁻¹ y. See Saad and
Schultz, SIAM J. Sci. Stat. Comput. 7 (1986) 856. SciPy's version orthogonalises against one vector
at a time in Python, which on a coarse grid costs more than the operator does.
"""

import math

import numpy as np

from phasegad.core.arrays import Array, Operator, norm
from phasegad.core.run import check_time

# GMRES restarts when its basis takes this much memory.
BASIS_BYTES = 2**29


def gmres(
    operator: Operator, precondition: Operator, rhs: Array, reduction: float, most: int = 400
) -> Array:
    """An x with |operator(x) − rhs| ≤ reduction |rhs|, or the best after about `most` products.

    The result is NaN if not even one step is possible, since the operator gives zero or NaN.
    """
    target = reduction * norm(rhs)
    length = min(most, rhs.size, max(30, BASIS_BYTES // rhs.nbytes))
    x, residual = np.zeros_like(rhs), rhs
    for _ in range(math.ceil(most / length) if length < rhs.size else 1):
        correction, left = _cycle(lambda v: operator(precondition(v)), residual, target, length)
        x += precondition(correction)
        if not left > target:
            break
        residual = rhs - operator(x)
    return x


def _cycle(operator: Operator, rhs: Array, target: float, length: int) -> tuple[Array, float]:
    """One cycle of at most `length` Arnoldi steps. Returns the solution and its residual's norm."""
    projected = [norm(rhs)]
    if not projected[0] > target:
        return np.zeros_like(rhs), projected[0]
    basis = np.empty((min(length, 16), rhs.size))
    columns: list[list[float]] = []
    rotations: list[tuple[float, float]] = []
    vector, size = rhs, projected[0]
    for j in range(length):
        check_time()
        if j == len(basis):
            basis = np.concatenate([basis, np.empty_like(basis[: length - j])])
        known = basis[: j + 1]
        vector = operator(np.divide(vector, size, out=known[j]))
        overlaps = known.dot(vector)
        vector = vector - overlaps.dot(known)
        rounding = known.dot(vector)  # Gram-Schmidt twice is as stable as the modified form
        vector -= rounding.dot(known)
        size, column = norm(vector), (overlaps + rounding).tolist()
        for i, (c, s) in enumerate(rotations):  # Givens rotations make the matrix triangular
            column[i : i + 2] = c * column[i] + s * column[i + 1], c * column[i + 1] - s * column[i]
        pivot = math.hypot(column[j], size)
        if not pivot > 0:  # singular, or NaN
            break
        c, s = column[j] / pivot, size / pivot
        rotations.append((c, s))
        columns.append([*column[:j], pivot])
        projected[j:] = c * projected[j], -s * projected[j]
        if abs(projected[-1]) <= target or size <= 1e-15 * pivot:
            break
    if not (count := len(rotations)):
        return rhs * math.nan, math.nan
    return np.dot(_back_substituted(columns, projected), basis[:count]), abs(projected[count])


def _back_substituted(columns: list[list[float]], rhs: list[float]) -> list[float]:
    """Solve R y = `rhs` for the upper triangular matrix R with these `columns`."""
    solution = rhs[: len(columns)]
    for j, column in reversed(list(enumerate(columns))):
        solution[j] /= column[j]
        for i in range(j):
            solution[i] -= column[i] * solution[j]
    return solution

"""The Lanczos iteration for a symmetric operator."""

import numpy as np

from phasegad.core.arrays import Array, Operator, norm, remove
from phasegad.core.run import check_time

# The Krylov space is exhausted when a new vector has under this share of its length left.
EXHAUSTED = 1e-9


def lanczos(operator: Operator, start: Array, steps: int) -> tuple[Array, Array, Array]:
    """The two diagonals of the operator's matrix in some rows, and those rows.

    They lose their orthogonality as an eigenvalue converges, which only repeats that eigenvalue.
    """
    basis, diagonal, beside = np.empty((steps, start.size)), [], []
    vector = start / norm(start)
    for count in range(1, steps + 1):
        check_time()
        basis[count - 1], image = vector, operator(vector)
        diagonal.append(vector @ image)
        rest = remove(image, basis[max(0, count - 2) : count])
        if not norm(rest) > EXHAUSTED * norm(image):
            break
        beside.append(norm(rest))
        vector = rest / beside[-1]
    return np.array(diagonal), np.array(beside[: count - 1]), basis[:count]

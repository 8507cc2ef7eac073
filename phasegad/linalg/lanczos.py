"""The Lanczos iteration, which reduces a symmetric operator A to a tridiagonal matrix:

    βⱼ qⱼ₊₁ = A qⱼ − αⱼ qⱼ − βⱼ₋₁ qⱼ₋₁,    αⱼ = qⱼᵀ A qⱼ,    |qⱼ| = 1.

The extreme eigenvalues of that matrix approach those of A. See Golub and Van Loan, *Matrix
Computations*, 4th ed. (2013), chapter 10.
"""

import numpy as np

from phasegad.core.arrays import Array, Operator, norm, remove
from phasegad.core.run import check_time


def lanczos(operator: Operator, start: Array, steps: int) -> tuple[Array, Array, Array]:
    """The diagonal α, the off-diagonal β and the rows q, after at most `steps` steps.

    The rows lose their orthogonality as an eigenvalue converges, which merely repeats it.
    """
    basis, diagonal, off_diagonal = np.empty((steps, start.size)), [], []
    vector = start / norm(start)
    for count in range(1, steps + 1):
        check_time()
        basis[count - 1], image = vector, operator(vector)
        diagonal.append(vector @ image)
        rest = remove(image, basis[max(0, count - 2) : count])
        if not norm(rest) > 1e-9 * norm(image):  # the Krylov space is invariant
            break
        off_diagonal.append(norm(rest))
        vector = rest / off_diagonal[-1]
    return np.array(diagonal), np.array(off_diagonal[: count - 1]), basis[:count]

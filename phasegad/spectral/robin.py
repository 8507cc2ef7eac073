"""The Robin condition: eigenmodes of a field's stiff part, with a wall energy's curvature in it.

In the modes of the `Basis`, which let no flux through the walls, the stiff part is a diagonal D.
A wall energy with the curvature c = w″ adds c u uᵀ for each wall, where u holds the modes' values
there, times the root of their mobility. The eigenvectors of D + Σ c u uᵀ obey the Robin condition
κ ∂φ/∂n = −c φ, and vanish on the wall as c → ∞. They are orthonormal, so taking them as coordinates
is a rotation, which changes no inner product and no result.

If D is a sum over the axes and the mobility is constant, one matrix for each axis serves (Lynch,
Rice and Thomas, Numer. Math. 6, 1964). Otherwise each wave along the walls has its own.
"""

import functools
import math

import numpy as np

from phasegad.core.arrays import EPSILON, Array
from phasegad.spectral.grid import Grid
from phasegad.spectral.lobatto import lobatto
from phasegad.spectral.modes import interleaved, modes_of
from phasegad.spectral.wall_modes import BoundaryCondition, Rotation, lines_across

# The eigenvalues must be right to this share of the least damping.
ROUGH = 1e-3


class Robin(BoundaryCondition):
    """The eigenmodes for one field, whose `stiffness` D and `mobility` are given for each mode.

    `curvatures` holds c as [axis, lower or upper wall]. `rates` holds the diagonal of each wall's
    term in the eigenmodes, under the same two indices.
    """

    def __init__(self, grid: Grid, stiffness: Array, mobility: Array, curvatures: Array) -> None:
        self.curvatures, self.rotations = curvatures, list[Rotation]()
        self.rates: dict[tuple[int, int], Array] = {}
        shape, axes = modes_of(grid).shape, tuple(np.flatnonzero(curvatures.any(axis=1)).tolist())
        is_shared = is_separable(stiffness.reshape(shape), mobility.reshape(shape), axes)
        # Lines that differ by rounding alone, as after an exchange of axes, get the same modes.
        stiffness, mobility = _rounded(stiffness), _rounded(mobility)
        for group in [(axis,) for axis in axes] if is_shared else [axes]:
            lines = lines_across(shape, group)
            solved = lines[:1] if is_shared else lines
            terms = {
                (axis, side): math.sqrt(curvatures[axis, side])
                * _wall_values(grid, group, axis, side)
                * np.sqrt(mobility[solved])[:, None]
                for axis in group
                for side in (0, 1)
            }
            factors = np.concatenate(list(terms.values()), axis=1)
            matrices = np.zeros((*solved.shape, solved.shape[1]))
            for kind in _parity_classes(grid, group, curvatures):
                modes = solved[:, kind]
                matrices[:, kind[:, None], kind] = _eigenvectors(
                    stiffness[modes], factors[..., kind], mobility[modes] > 0
                )
            self.rotations.append(Rotation(shape, group, matrices))
            for wall, factor in terms.items():
                rates = np.empty(stiffness.size)
                rates[lines] = np.square(factor @ matrices).sum(axis=1)
                self.rates[wall] = interleaved(rates)


def is_separable(stiffness: Array, mobility: Array, axes: tuple[int, ...]) -> bool:
    """Whether all lines of modes along each of the `axes` have the same eigenvectors."""
    moves = mobility > 0
    if np.ptp(mobility[moves]) or not moves.flat[0]:
        return False
    for axis in axes:
        lines = lines_across(stiffness.shape, (axis,))
        values = stiffness.ravel()[lines[moves.ravel()[lines].all(axis=1)]]
        if np.any(
            abs(values - values[:, :1] - values[0] + values[0, 0]) > 1e-9 * values.max(1)[:, None]
        ):
            return False
    return True


def _rounded(values: Array) -> Array:
    """`values` to about 10 digits."""
    fractions, exponents = np.frexp(values)
    return np.ldexp(np.round(fractions * 2.0**34), exponents - 34)


def _parity_classes(grid: Grid, axes: tuple[int, ...], curvatures: Array) -> list[Array]:
    """The sets of places in a line across `axes` that the walls couple.

    Two equal walls couple no even mode to an odd one, so their eigenmodes are even or odd too.
    """
    labels = np.zeros(1, int)
    for axis in axes:
        is_mirrored = curvatures[axis, 0] == curvatures[axis, 1]
        labels = np.add.outer(2 * labels, is_mirrored * np.arange(grid.n[axis]) % 2).ravel()
    return [np.flatnonzero(labels == label) for label in np.unique(labels)]


def _wall_values(grid: Grid, axes: tuple[int, ...], axis: int, side: int) -> Array:
    """The matrix that takes a line of modes across `axes` to the modes on one wall of `axis`."""
    values = lobatto(grid.n[axis]).modes[[-side]] / math.sqrt(grid.length[axis])
    return functools.reduce(np.kron, [values if a == axis else np.eye(grid.n[a]) for a in axes])


def _eigenvectors(diagonals: Array, factors: Array, moves: Array) -> Array:
    """The eigenvectors of diag(d) + FᵀF as columns, for each d in `diagonals` and F in `factors`.

    They are ordered as d is, so that a coordinate keeps its meaning of a long or a short wave. One
    that never `moves`, as a conserved mean, stays exactly as it is.
    """
    identity = np.eye(diagonals.shape[1])
    matrices = diagonals[:, None] * identity + factors.swapaxes(1, 2) @ factors
    if EPSILON * matrices.max() < ROUGH * diagonals[diagonals > 0].min(initial=np.inf):
        vectors = np.linalg.eigh(matrices)[1]
    else:  # a square root of the matrix loses half as many digits
        roots = np.concatenate([factors, np.sqrt(diagonals)[:, None] * identity], axis=1)
        vectors = np.linalg.svd(roots, full_matrices=False)[2][:, ::-1].swapaxes(1, 2)
    ranks = diagonals.argsort(kind="stable").argsort()
    vectors = np.take_along_axis(vectors, ranks[:, None], axis=2)
    return np.where(moves[:, None] & moves[:, :, None], vectors, identity)

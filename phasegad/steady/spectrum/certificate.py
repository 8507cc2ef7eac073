"""Check that a list of eigenvalues misses no unstable one.

The eigenvalues that remain are those of Db on the complement of the known eigenvectors. There
Re λ ≤ λ_max(S), with S = (Db + Dbᵀ)/2, however far up the imaginary axis λ lies (Bendixson's
inequality). If that bound is not negative, Db is far from normal, and the directions in which S
is positive are searched. The last resorts are a dense matrix and Arnoldi's method.
"""

import contextlib
import zlib
from dataclasses import replace

import numpy as np

from phasegad.core.arrays import Array, orthonormal, row_norms
from phasegad.core.errors import InputError
from phasegad.linalg.davidson import Eigenpairs, davidson, real_eigensystem, whole_pairs
from phasegad.linalg.definite import weakest_direction
from phasegad.steady.low_modes import submatrix
from phasegad.steady.moving_frame import MovingFrame
from phasegad.steady.spectrum.eigenvalues import (
    ACCURACY,
    REPORTED,
    Spectrum,
    dense_spectrum,
    is_dense,
    iterated,
    noise,
)

# The largest matrix that is diagonalised when the bound fails.
DENSE_FALLBACK_SIZE = 1200
# The share of its square that a growing direction may have outside the coordinates of that matrix.
LEFT_OUT = 1e-4
# Entries under this share of the largest do not tie two blocks of a matrix together.
UNCOUPLED = 1e-9
# An eigenvalue belongs in the list if it is this share of the largest ahead of the last.
LISTED_AHEAD = 0.01
MOST_ROUNDS = 8
MOST_DOUBLINGS = 3


def certified(linearization: MovingFrame, spectrum: Spectrum) -> Spectrum:
    """Add any unstable eigenvalue that `spectrum` missed. If unsure, mark it not `converged`."""
    if is_dense(linearization.space):
        return spectrum
    if _has_adjoint(linearization):
        doublings = 0
        for _ in range(MOST_ROUNDS):
            rest = (
                linearization.without(orthonormal(spectrum.vectors))
                if spectrum.converged
                else linearization
            )
            leads = _leads(rest, spectrum)
            if spectrum.converged and not leads:
                return spectrum
            bound = _top(
                rest, rest.neutral, np.vstack([*leads, noise(linearization, 3, 2)]), spectrum
            )
            is_stable = spectrum.converged and bound.converged and bound.values[0].real < 0
            if is_stable:
                if not (further := _further_right(linearization, spectrum, bound)):
                    return spectrum
                spectrum = further
            elif searched := _by_dense_part(linearization, spectrum, bound):
                return searched
            elif (doublings := doublings + 1) > MOST_DOUBLINGS:
                break
            else:
                start = np.vstack([spectrum.vectors, bound.vectors])
                spectrum = iterated(
                    linearization, start, ACCURACY, 2 * len(spectrum.values), spectrum.is_clustered
                )
    if linearization.space.dimension <= DENSE_FALLBACK_SIZE:
        return dense_spectrum(linearization, REPORTED)
    return _by_arnoldi(linearization, spectrum)


def _has_adjoint(linearization: MovingFrame) -> bool:
    try:
        linearization.vjp(linearization.x)
    except InputError:
        return False
    return True


def _leads(rest: MovingFrame, known: Spectrum) -> list[Array]:
    """Directions in which S may exceed the last `known` eigenvalue, and 0. Empty if none does."""
    # Eigenvectors that grew from some noise hold all of its part in a repeated eigenvalue. The same
    # noise could never show a further copy.
    rng, leads = np.random.default_rng(zlib.crc32(known.values.tobytes())), []
    for threshold in sorted({_end_of_list(known), 0.0}):
        if (lead := _above(rest, threshold, rng)) is None:
            break
        leads.append(lead)
    return leads


def _end_of_list(known: Spectrum) -> float:
    """The real part above which an eigenvalue belongs in the `known` list."""
    if known.is_clustered or not len(known.values):
        return 0.0
    return min(0.0, known.values[-1].real + LISTED_AHEAD * known.real_scale)


def _above(
    linearization: MovingFrame,
    threshold: float,
    rng: np.random.Generator,
    mask: Array | float = 1.0,
) -> Array | None:
    """A direction within `mask` in which S may exceed `threshold`, or None if there is none."""
    shifts, white = (
        np.array([threshold]),
        linearization.space.free * rng.standard_normal((1, linearization.x.size)),
    )
    return weakest_direction(
        lambda row: threshold * row - _symmetric_part(linearization, row, mask),
        lambda row: mask * linearization.precondition_symmetric(row, shifts),
        mask * linearization.project(white),
    )


def _symmetric_part(linearization: MovingFrame, rows: Array, mask: Array | float) -> Array:
    return linearization.project(
        linearization.base.jvps(rows) + linearization.base.jvps(rows, adjoint=True)
    ) * (mask / 2)


def _top(
    linearization: MovingFrame,
    excluded: Array,
    start: Array,
    known: Spectrum,
    mask: Array | float = 1.0,
) -> Eigenpairs:
    """The largest eigenvalue of S, and positive ones beside it, on the coordinates of `mask`."""
    scale = min(known.scale, linearization.rate)
    # A random start has about this share in any one direction, which must show in the residual.
    share = max(1e-3, 0.3 / np.sqrt(linearization.space.dimension))

    def tolerances(values: Array) -> Array:
        return (0.05 if values[0].real > 0 else share) * np.maximum(abs(values), 0.05 * scale)

    return davidson(
        lambda rows: _symmetric_part(linearization, rows, mask),
        lambda rows, values: (
            mask * linearization.precondition_symmetric(rows, np.minimum(values.real, 0.0))
        ),
        excluded,
        start * mask,
        lambda values: 1 + int(np.sum(values.real > 0)),
        tolerances,
    )


def _further_right(
    linearization: MovingFrame, known: Spectrum, bound: Eigenpairs
) -> Spectrum | None:
    """The spectrum with a stable eigenvalue that `bound` shows it to have skipped, or None."""
    if bound.values[0].real < _end_of_list(known):
        return None
    # Its image supplies the other half, if the eigenvalue is complex.
    start = np.vstack([known.vectors, bound.vectors, linearization.jvp(bound.vectors[0])])
    spectrum = iterated(linearization, start, ACCURACY, len(known.values) + 1)
    n = min(len(spectrum.values), len(known.values))
    gain = (spectrum.values[:n] - known.values[:n]).real - spectrum.errors[:n] - known.errors[:n]
    return spectrum if spectrum.converged and np.any(gain > 1e-4 * known.real_scale) else None


def _by_dense_part(
    linearization: MovingFrame, spectrum: Spectrum, bound: Eigenpairs
) -> Spectrum | None:
    """Diagonalise Db on the coordinates that an unstable eigenvector can use, and refine.

    Such a vector draws its growth from the directions in which S grows, and spreads from there as
    the stiff part carries it. None if that takes too many coordinates.
    """
    chosen = _growing_coordinates(linearization, spectrum, bound)
    if chosen is None:
        return None
    matrix = submatrix(
        lambda rows: linearization.jvps(linearization.project(rows)), chosen, linearization.x.size
    )
    values, rows = _by_blocks(matrix)
    count = whole_pairs(
        values, max(REPORTED, int(np.sum(values.real > 0)) + 2) + len(linearization.neutral)
    )
    start = np.zeros((count, linearization.x.size))
    start[:, chosen] = rows[:count]
    if spectrum.converged:
        start = np.vstack([spectrum.vectors, start])
    found = iterated(
        linearization, start, ACCURACY, REPORTED - len(linearization.neutral), spectrum.is_clustered
    )
    return found if found.converged else None


def _growing_coordinates(
    linearization: MovingFrame, spectrum: Spectrum, bound: Eigenpairs
) -> Array | None:
    """The coordinates outside which S is negative, or None if they are too many.

    Where many waves grow, `bound` holds only a few of them, so the set is enlarged in rounds.
    """
    growing = np.vstack([bound.vectors, spectrum.vectors[: spectrum.index]])
    chosen = _coordinates_of(np.vstack([growing, linearization.precondition(growing)]))
    rng = np.random.default_rng(4)
    while bound.converged and len(chosen) <= DENSE_FALLBACK_SIZE:
        others = linearization.space.free.astype(float)
        others[chosen] = 0
        if (lead := _above(linearization, 0.0, rng, others)) is None:
            return chosen
        white = rng.standard_normal(
            (3, linearization.x.size)
        )  # smooth noise would hide short waves
        bound = _top(
            linearization,
            white[:0],
            np.vstack([lead, linearization.precondition(white)]),
            spectrum,
            others,
        )
        if bound.converged and bound.values[0].real <= 0:
            return chosen
        growing = bound.vectors[bound.values.real >= min(0, bound.values[0].real)]
        driven = linearization.precondition(linearization.jvps(growing))
        chosen = np.union1d(chosen, _coordinates_of(np.vstack([growing, driven])))
    return None


def _coordinates_of(rows: Array) -> Array:
    """The fewest coordinates that hold nearly all of the `rows`."""
    shares = np.square(rows / row_norms(rows)[:, None]).mean(axis=0)
    order = np.argsort(shares)
    return np.sort(order[np.cumsum(shares[order]) > LEFT_OUT])


def _by_blocks(matrix: Array) -> tuple[Array, Array]:
    """Eigenvalues from the right, and real eigenvector rows. Symmetry often splits the work."""
    from scipy.sparse.csgraph import connected_components  # slow to import, and seldom needed

    count, labels = connected_components(abs(matrix) > UNCOUPLED * abs(matrix).max(), False)
    values, rows = np.empty(len(matrix), complex), np.zeros_like(matrix)
    for label in range(count):
        block = np.flatnonzero(labels == label)
        values[block], rows[np.ix_(block, block)] = real_eigensystem(matrix[np.ix_(block, block)])
    order = np.argsort(-values.real, kind="stable")
    return values[order], rows[order]


def _by_arnoldi(linearization: MovingFrame, spectrum: Spectrum) -> Spectrum:
    """Search the complement with ARPACK: slow on a stiff problem, but blind to no eigenvalue."""
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

    free, size = linearization.space.free, linearization.x.size
    known = spectrum.vectors if spectrum.converged else spectrum.vectors[:0]
    with contextlib.suppress(ArpackError):
        for attempt in range(6):
            rest, far_left = (
                linearization.without(orthonormal(known)),
                -10 * max(spectrum.scale, linearization.rate),
            )

            def product(v: Array, rest: MovingFrame = rest, far_left: float = far_left) -> Array:
                inside = rest.project(v * free)
                return rest.jvp(inside) + far_left * (v - inside)

            start = rest.project(noise(linearization, 1, 3 + attempt)[0])
            operator = LinearOperator((size, size), product, dtype=float)
            values, vectors = eigs(operator, 4, which="LR", v0=start, ncv=80, tol=1e-3, maxiter=100)
            settled = len(known) > 0 and values.real.max() < min(0, spectrum.values.real[-1]) / 2
            if settled:
                return spectrum
            known = orthonormal(np.vstack([known, vectors.T.real * free, vectors.T.imag * free]))
            spectrum = iterated(linearization, known, ACCURACY, min(len(known), REPORTED))
    return replace(spectrum, converged=False)

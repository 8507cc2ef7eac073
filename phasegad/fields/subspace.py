"""The coordinates of the fields that have a given symmetry, and the translations left to them.

The rows of a sparse matrix Q are an orthonormal basis of the invariant vectors of a `FieldSpace`.
A vector y here stands for Qᵀy there. It has no coordinate outside the subspace, so neither rounding
nor noise can take it out.
"""

from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from phasegad.core.arrays import Array, norm
from phasegad.core.sharing import ByValue, shared
from phasegad.fields.space import FieldSpace
from phasegad.fields.symmetry import FieldSymmetry
from phasegad.spectral.basis import Basis
from phasegad.spectral.invariant_modes import invariant_modes
from phasegad.spectral.motions import Group
from phasegad.systems.space import Space
from phasegad.systems.symmetry import Symmetry

# A part of a vector under this share of the whole is rounding.
ROUNDING = 1e-11


class Subspace(Space):
    """The vectors of the `whole` space that the `group` leaves unchanged."""

    def __init__(self, whole: FieldSpace, group: Group) -> None:
        self.whole, self.group, self.shape = whole, group, whole.shape
        self._rows, self._columns, self._origins = _matrices(
            whole.basis, group, ByValue(whole.free)
        )
        self.free = np.ones(len(self._origins), bool)

    def lift(self, vectors: Array) -> Array:
        """The same vector, or rows, in the `whole` space."""
        return _times(self._columns, vectors)

    def restrict(self, vectors: Array) -> Array:
        """The invariant part of a vector, or of rows, of the `whole` space."""
        return _times(self._rows, vectors)

    def restrict_diagonal(self, diagonal: Array) -> Array:
        """A diagonal operator of the `whole` space, which has the symmetry, on this one."""
        return diagonal[..., self._origins]

    def lift_diagonal(self, diagonal: Array) -> Array:
        """A diagonal operator of the `whole` space that acts on this one as `diagonal` does."""
        lifted = np.zeros(self.whole.free.size)
        lifted[self._rows.indices] = np.repeat(diagonal, np.diff(self._rows.indptr))
        return lifted

    def encode(self, state: Array) -> Array:
        vector = self.restrict(whole := self.whole.encode(state))
        return 0 * vector if norm(vector) < ROUNDING * norm(whole) else vector

    def decode(self, vector: Array) -> Array:
        return self.whole.decode(self.lift(vector))

    def rms(self, vector: Array) -> float:
        return self.whole.rms(self.lift(vector))

    def noise(self, rng: np.random.Generator) -> Array:
        vector = self.restrict(self.whole.noise(rng))
        return vector / norm(vector)

    def resample(self, vectors: Array, source: Space) -> Array:
        assert isinstance(source, Subspace)
        if source.whole is self.whole:
            return vectors
        return self.restrict(self.whole.resample(source.lift(vectors), source.whole))

    def resample_left(self, vectors: Array, source: Space) -> Array:
        assert isinstance(source, Subspace)
        return self.restrict(self.whole.resample_left(source.lift(vectors), source.whole))

    @cached_property
    def is_invariant(self) -> bool:
        """Whether the wall modes of the `whole` space, if it has any, keep the symmetry."""
        if not self.whole.walls:
            return True
        vector = np.random.default_rng(0).standard_normal(self.free.size)
        plain = self.whole.unrotated(self.lift(vector))
        rows, columns, _ = _matrices(self.whole.basis, self.group, ByValue(self.whole.free_modes))
        return norm(plain - columns @ (rows @ plain)) <= ROUNDING * norm(plain)


def subspace_of(whole: FieldSpace, group: Group) -> Subspace:
    """The invariant subspace. Models that agree in their coordinates share one object."""
    return shared(whole.free.size, Subspace, whole, group)


class SubspaceSymmetry(Symmetry):
    """Those symmetries of the `whole` space that keep a vector within the subspace.

    A reflection pins a pattern, so only translations along its mirror are left. Any other direction
    stands for its part along those.
    """

    def __init__(self, whole: FieldSymmetry, space: Subspace) -> None:
        self._whole, self._space, self._allowed = whole, space, space.group.translations
        self.box, self.cell = whole.box, whole.cell

    @cached_property
    def directions(self) -> Array:
        return self._allowed_among(self._whole.directions)

    @property
    def periods(self) -> Array:
        lines = np.sign(self._allowed).astype(int)
        return lines[[not line[:axis].any() and line.any() for axis, line in enumerate(lines)]]

    def neutral(self, x: Array) -> Array:
        if len(self.directions) == len(self.periods):
            return self.directions
        return self._allowed_among(self._whole.neutral(self._space.lift(x)))

    def derivative(self, vector: Array, direction: Array) -> Array:
        space = self._space
        return space.restrict(self._whole.derivative(space.lift(vector), self._allowed @ direction))

    def shifted(self, vector: Array, distance: Array) -> Array:
        space = self._space
        return space.restrict(self._whole.shifted(space.lift(vector), self._allowed @ distance))

    def invariants(self, vectors: Array) -> Array:
        real, imaginary = self._turning
        moduli = np.array(vectors)
        moduli[..., real] = np.hypot(vectors[..., real], vectors[..., imaginary])
        moduli[..., imaginary] = 0
        return moduli

    def relates(self, x: Array, other: Array, distance: float) -> bool:
        return self._whole.relates(self._space.lift(x), self._space.lift(other), distance)

    @cached_property
    def _turning(self) -> Array:
        """The two coordinates of each mode whose phase a translation changes, as two rows."""
        whole = self._space.whole
        turns = np.broadcast_to(self._whole.is_turned(self.directions), whole.basis.modes.shape)
        by_coordinate = self._space.restrict_diagonal(np.tile(turns.repeat(2), whole.count))
        return np.flatnonzero(by_coordinate).reshape(-1, 2).T

    def _allowed_among(self, directions: Array) -> Array:
        """An orthonormal basis of the allowed translations in the span of these."""
        parts = directions @ self._allowed
        sizes, vectors = np.linalg.eigh(parts.T @ parts)
        return vectors.T[sizes > 0.5]


@lru_cache(maxsize=16)
def _matrices(basis: Basis, group: Group, free: ByValue) -> tuple[Any, Any, Array]:
    """Q and Qᵀ for the `free` coordinates of all fields, and the origin of each row of Q."""
    from scipy import sparse  # slow to import, and only a symmetry needs it

    fields = [invariant_modes(basis, group, i) for i in range(free.values.size // basis.size)]
    origins = np.concatenate([i * basis.size + each.origins for i, each in enumerate(fields)])
    kept = np.flatnonzero(free.values[origins])
    rows = sparse.csr_array(sparse.block_diag([each.rows for each in fields]))[kept]
    return rows, rows.T.tocsr(), origins[kept]


def _times(matrix: Any, vectors: Array) -> Array:
    """The product of a sparse `matrix` with a vector, or with each along the last axis."""
    if vectors.ndim == 1:
        return matrix @ vectors
    products = np.empty((*vectors.shape[:-1], matrix.shape[0]), np.result_type(vectors, float))
    flat = products.reshape(-1, matrix.shape[0])
    flat[...] = (matrix @ vectors.reshape(-1, matrix.shape[1]).T).T
    return products

"""The symmetries of a system and its linear conserved quantities.

Each translation and each conserved quantity gives Db a zero eigenvalue, which the solvers take out.
"""

import numpy as np

from phasegad.core.arrays import Array, norm


class Symmetry:
    """The translations and reflections of a system, and what it conserves. The base has none.

    A set of directions is the rows of a matrix, with a column for each axis of the `box`.
    """

    box: tuple[float, ...] = ()
    """The length of each axis along which a state can be translated."""
    cell: tuple[float, ...] = ()
    """The spacing of the grid along each of those axes."""
    conserved: Array = np.empty((0, 0))
    """Orthonormal rows c, for which the drift leaves c·x unchanged."""

    @property
    def directions(self) -> Array:
        """The translations that leave b unchanged."""
        return np.empty((0, len(self.box)))

    @property
    def periods(self) -> Array:
        """Rows of whole boxes, whose sums are all translations that bring any state back."""
        return np.eye(len(self.box), dtype=int)

    def neutral(self, x: Array) -> Array:
        """The translations that keep the steady state `x` steady. They include `directions`."""
        return self.directions

    def derivative(self, vector: Array, direction: Array) -> Array:
        """The directional derivative (direction · ∇) vector."""
        return np.zeros_like(vector)

    def shifted(self, vector: Array, distance: Array) -> Array:
        """`vector`, translated by `distance`."""
        return vector

    def invariants(self, vectors: Array) -> Array:
        """The coordinates without their phases, so that no translation by `directions` shows."""
        return vectors

    def relates(self, x: Array, other: Array, distance: float) -> bool:
        """Whether a symmetry takes `x` to within `distance` of `other`."""
        return norm(x - other) <= distance

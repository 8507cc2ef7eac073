"""What a system leaves unchanged."""

import numpy as np

from phasegad.core.arrays import Array, norm


class Symmetry:
    """The translations and reflections of a system, and what it conserves. This one has none.

    A set of directions is the rows of a matrix, with a column for each axis of the `box`.
    """

    box: tuple[float, ...] = ()
    """The length of each axis along which a state can be translated."""
    conserved: Array = np.empty((0, 0))
    """Orthonormal rows c, for which the drift leaves c·x unchanged."""

    @property
    def directions(self) -> Array:
        """The translations that leave b unchanged."""
        return np.empty((0, len(self.box)))

    def neutral(self, x: Array) -> Array:
        """The translations that keep the steady state `x` steady, which may be more."""
        return self.directions

    def derivative(self, vector: Array, direction: Array) -> Array:
        """(direction · ∇) vector."""
        return np.zeros_like(vector)

    def shifted(self, vector: Array, distance: Array) -> Array:
        """`vector`, translated by `distance`."""
        return vector

    def invariants(self, vectors: Array) -> Array:
        """Numbers like the coordinates, which the translations along `directions` leave alone."""
        return vectors

    def relates(self, x: Array, other: Array, distance: float) -> bool:
        """Whether a symmetry takes `x` to within `distance` of `other`."""
        return norm(x - other) <= distance

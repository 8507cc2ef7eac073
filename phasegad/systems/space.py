"""Between states and vectors.

Users see *states*: arrays in the system's natural shape. Solvers see *vectors*: flat arrays of
coordinates, whose dot product is the inner product that the solver works in.
"""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from phasegad.core.arrays import Array, norm, rms


class Space(ABC):
    """The coordinates of a system's states. A subclass gives the first four members."""

    shape: tuple[int, ...]
    """The shape of a state."""
    free: Array
    """Which coordinates of a vector can vary. The others are always zero."""

    @abstractmethod
    def encode(self, state: Array) -> Array: ...

    @abstractmethod
    def decode(self, vector: Array) -> Array: ...

    def resample(self, vectors: Array, source: "Space") -> Array:
        """Vectors of another level of the same system, in these coordinates."""
        return vectors

    def resample_left(self, vectors: Array, source: "Space") -> Array:
        """The same for eigenvectors of Dbᵀ, up to their length."""
        return self.resample(vectors, source)

    def noise(self, rng: np.random.Generator) -> Array:
        """A random unit vector of the kind that is likely to be unstable."""
        vector = self.free * rng.standard_normal(self.free.size)
        return vector / norm(vector)

    def rms(self, vector: Array) -> float:
        """The root mean square of the decoded vector."""
        return rms(self.decode(vector))

    @cached_property
    def dimension(self) -> int:
        return int(np.count_nonzero(self.free))

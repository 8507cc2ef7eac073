"""The conversion between a user's arrays and a solver's vectors.

A user sees a state as an array of the system's natural shape. A solver sees a flat vector of
coordinates, whose dot product is the inner product that it works in.
"""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from phasegad.core.arrays import Array, norm, real_array, rms
from phasegad.core.errors import InputError


class Space(ABC):
    """The coordinates of a system's states. A subclass gives the first four members."""

    shape: tuple[int, ...]
    """The shape of a state."""
    free: Array
    """Which coordinates of a vector can vary. The others are always zero."""
    needs_dense: bool = False
    """Whether Db is so stiff, with no part to precondition by, that only dense algebra will do."""

    @abstractmethod
    def encode(self, state: Array) -> Array: ...

    @abstractmethod
    def decode(self, vector: Array) -> Array: ...

    def encode_input(self, name: str, values: ArrayLike) -> Array:
        """Like `encode`, for a user's argument `name`, whose type and shape are checked."""
        array = np.atleast_1d(real_array(name, values, finite=False))
        if array.shape != self.shape:
            raise InputError(f"{name} has shape {array.shape}, but the system's is {self.shape}.")
        return self.encode(array)

    def resample(self, vectors: Array, source: "Space") -> Array:
        """Vectors of another discretisation of the same system, in these coordinates."""
        return vectors

    def resample_left(self, vectors: Array, source: "Space") -> Array:
        """Resample eigenvectors of Dbᵀ, which change inversely with the units, up to a factor."""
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

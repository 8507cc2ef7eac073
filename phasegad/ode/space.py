"""The coordinates of an ODE: each component divided by its unit."""

from functools import cached_property

import numpy as np

from phasegad.core.arrays import Array, norm
from phasegad.ode.scales import Scales
from phasegad.systems.space import Space


class EuclideanSpace(Space):
    """Plain vectors, in the units of the `scales` if `is_scaled`, and otherwise in the user's."""

    def __init__(self, scales: Scales, is_scaled: bool) -> None:
        self.scales, self.is_scaled = scales, is_scaled
        self.shape, self.free = scales.sizes.shape, np.ones(scales.sizes.size, dtype=bool)
        self.units = scales.units if is_scaled else np.ones(self.shape)
        self.sizes = scales.sizes / self.units

    def encode(self, state: Array) -> Array:
        return state / self.units

    def decode(self, vector: Array) -> Array:
        return vector * self.units

    def resample(self, vectors: Array, source: Space) -> Array:
        assert isinstance(source, EuclideanSpace)
        return vectors * (source.units / self.units)

    def resample_left(self, vectors: Array, source: Space) -> Array:
        return source.resample(vectors, self)

    def noise(self, rng: np.random.Generator) -> Array:
        vector = self.sizes * rng.standard_normal(self.shape)
        return vector / norm(vector)

    @cached_property
    def probe(self) -> Array:
        """A random unit vector that is the same at every call."""
        return self.noise(np.random.default_rng(0))

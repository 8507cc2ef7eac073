"""The coordinates of an ODE: each component divided by its unit, and turned if the ODE is stiff."""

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
        separation = scales.separation if is_scaled else None
        self.axes = separation.axes if separation else None
        self.rates = separation.rates if separation else scales.rates
        self.needs_dense = separation is not None

    def encode(self, state: Array) -> Array:
        return self._turned(state / self.units)

    def decode(self, vector: Array) -> Array:
        return self._turned_back(vector) * self.units

    def encode_left(self, weights: Array) -> Array:
        """The coordinates of the `weights` of a sum over the components."""
        return self._turned(weights * self.units)

    def resample(self, vectors: Array, source: Space) -> Array:
        assert isinstance(source, EuclideanSpace)
        if source is self:
            return vectors.copy()
        return self._turned(source._turned_back(vectors) * (source.units / self.units))

    def resample_left(self, vectors: Array, source: Space) -> Array:
        assert isinstance(source, EuclideanSpace)
        return self._turned(source._turned_back(vectors) * (self.units / source.units))

    def noise(self, rng: np.random.Generator) -> Array:
        vector = self.sizes * rng.standard_normal(self.shape)
        return vector / norm(vector)

    @cached_property
    def probe(self) -> Array:
        """A random unit vector that is the same at every call."""
        return self.noise(np.random.default_rng(0))

    def _turned(self, vectors: Array) -> Array:
        return vectors if self.axes is None else vectors @ self.axes.T

    def _turned_back(self, vectors: Array) -> Array:
        return vectors if self.axes is None else vectors @ self.axes

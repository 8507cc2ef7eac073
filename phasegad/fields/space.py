"""The coordinates of fields on a grid: scaled coefficients of their modes.

In these coordinates the stiff part of a model is diagonal and its inner product, L² or H⁻¹, is
the dot product, so the solvers transform only to evaluate the nonlinear terms. A field that a wall
holds, firmly or at a fixed value, has its coordinates rotated to the `WallModes` of that condition.
"""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from phasegad.core.arrays import Array, norm
from phasegad.core.sharing import ByValue, shared
from phasegad.spectral.basis import Basis
from phasegad.spectral.modes import interleaved
from phasegad.spectral.wall_modes import WallModes
from phasegad.systems.space import Space

# The mobility of each field on each mode, or None where it is 1.
Mobilities = tuple[ByValue | None, ...]
# The wall modes of each field, or None where it needs none. Empty if no field does.
Walls = tuple[WallModes | None, ...]


class FieldSpace(Space):
    """Coordinates for the inner product ⟨v, w⟩ = Σ ∫ v M⁻¹ w / unit², summed over the fields.

    Each field has a mobility M, or None for 1. A vector holds one block for each field, whose
    coefficients in the `basis` are that block, `unrotated`, times its row of `scales`. The modes
    of the basis that can vary are the `free_modes`. A fixed value leaves fewer coordinates `free`.
    """

    def __init__(
        self,
        basis: Basis,
        mobilities: Sequence[Array | None],
        units: Sequence[float],
        walls: Walls = (),
    ) -> None:
        self.basis, self.grid, self.count = basis, basis.grid, len(mobilities)
        self.mobilities, self.units, self.walls = mobilities, tuple(units), walls
        self.shape = self.grid.shape if self.count == 1 else (self.count, *self.grid.shape)
        self.is_plain = all(each is None for each in mobilities) and set(units) == {1}
        free, self.scales, lengths = [], [], []
        for mobility, unit in zip(mobilities, units, strict=True):
            moves, scales, slowest = basis.independent, np.ones(1), 1.0
            if mobility is not None:
                factors = interleaved(mobility)
                moves, slowest = moves & (factors > 0), factors[factors > 0].min()
                scales = np.sqrt(np.where(factors > 0, factors, 1.0))
            free.append(moves)
            self.scales.append(unit * scales)
            lengths.append(math.sqrt(self.grid.volume / slowest) / unit)
        self.free = self.free_modes = np.concatenate(free)
        if walls:
            pairs = zip(free, walls, strict=True)
            self.free = np.concatenate(
                [f if modes is None else f & modes.free for f, modes in pairs]
            )
        # For each field, the length of the longest vector in which it has an rms of 1.
        self.lengths = np.array(lengths)

    def blocks(self, vectors: Array) -> Array:
        """A view of `vectors` as [..., field, coordinate]."""
        return vectors.reshape(*vectors.shape[:-1], self.count, self.basis.size)

    def coefficients(self, vectors: Array) -> Array:
        """The coefficients of the fields in the `basis`, as [..., field, coefficient]."""
        return self.scaled(self.unrotated(vectors))

    def scaled(self, unrotated: Array) -> Array:
        """The `coefficients` of vectors that are `unrotated` already."""
        return self.blocks(unrotated if self.is_plain else unrotated * self._scales)

    def unrotated(self, vectors: Array) -> Array:
        """`vectors` in the coordinates that this space would have without wall modes."""
        return self._by_field(WallModes.to_basis, vectors) if self.walls else vectors

    def rotated(self, vectors: Array) -> Array:
        """The inverse of `unrotated`. It drops the values on walls where a field is fixed."""
        return self._by_field(WallModes.from_basis, vectors) if self.walls else vectors

    def diagonal(self, symbol: Array) -> Array:
        """The diagonal here of an operator that multiplies `unrotated` vectors by `symbol`."""
        return self._by_field(WallModes.diagonal, symbol) if self.walls else symbol

    def encode(self, state: Array) -> Array:
        fields = state.reshape(self.count, *self.grid.shape)
        coefficients = np.concatenate([self.basis.encode(field) for field in fields])
        return self.rotated(coefficients / self._scales)

    def decode(self, vector: Array) -> Array:
        fields = [self.basis.decode(block) for block in self.coefficients(vector)]
        return fields[0] if self.count == 1 else np.array(fields)

    def rms(self, vector: Array) -> float:
        return norm(self.coefficients(vector)) / math.sqrt(self.count * self.grid.volume)

    def noise(self, rng: np.random.Generator) -> Array:
        vector = self._smoothing * rng.standard_normal(self.free.size)
        return vector / norm(vector)

    def resample(self, vectors: Array, source: Space) -> Array:
        assert isinstance(source, FieldSpace)
        if source.shape == self.shape and source.units == self.units and source.walls == self.walls:
            return vectors
        resampled = self.basis.resample(source.coefficients(vectors), source.basis)
        resampled = resampled.reshape(*vectors.shape[:-1], self.free.size)
        if not self.is_plain:
            resampled = resampled * self.free_modes / self._scales
        return self.rotated(resampled)

    def resample_left(self, vectors: Array, source: Space) -> Array:
        assert isinstance(source, FieldSpace)
        factors = np.repeat(np.divide(self.units, source.units) ** 2, self.basis.size)
        return self.resample(vectors, source) * factors

    def _by_field(self, turn: Callable[[WallModes, Array], Array], vectors: Array) -> Array:
        if self.count == 1 and self.walls[0]:
            return turn(self.walls[0], vectors)
        turned = np.array(vectors, order="C")
        blocks = self.blocks(turned)
        for field, modes in enumerate(self.walls):
            if modes is not None:
                blocks[..., field, :] = turn(modes, blocks[..., field, :])
        return turned

    @functools.cached_property
    def _scales(self) -> Array | float:
        if self.is_plain:
            return 1.0
        return np.concatenate([np.broadcast_to(each, self.basis.size) for each in self.scales])

    @functools.cached_property
    def _smoothing(self) -> Array:
        return (self.blocks(self.free) * self.basis.smoothing).ravel()


def space_of(
    basis: Basis, mobilities: Mobilities, units: tuple[float, ...], walls: Walls
) -> FieldSpace:
    """The space with these coordinates. Models that agree in them share one object."""
    return shared(basis.size * len(units), _space, basis, mobilities, units, walls)


def _space(
    basis: Basis, mobilities: Mobilities, units: tuple[float, ...], walls: Walls
) -> FieldSpace:
    values = [None if each is None else each.values for each in mobilities]
    return FieldSpace(basis, values, units, walls)

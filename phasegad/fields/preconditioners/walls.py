"""The curvature c = w″ of a wall energy at one state, and how much of it is implicit.

A wall is *soft* while c is small beside 1/G, where G = Σ u²/(S + strength) is the response of the
wall's value to a force on it. For Allen-Cahn that is √(κ × strength). Left explicit, c acts through
a boundary layer at the rate strength × (cG)², which is c²/κ. So a *firm* wall joins the stiff
part, and the field takes the `Robin` modes that make the sum diagonal as its coordinates.
"""

import math
from collections.abc import Collection
from functools import cached_property

import numpy as np

from phasegad.core.arrays import Array
from phasegad.core.sharing import ByValue, shared
from phasegad.spectral.grid import Grid
from phasegad.spectral.lobatto import lobatto
from phasegad.spectral.modes import modes_of
from phasegad.spectral.robin import Robin, is_separable

# A wall is firm if cG passes the first. If one dense matrix must span several axes, the second.
FIRM, VERY_FIRM = 1.0, 10.0
# Wall modes serve while the curvature stays within this share of theirs.
LEEWAY = 0.25
# Time steps damp a wall only if its least curvature has this share of its greatest. Damping it far
# more than the equations do would freeze it, in a way that no estimate of the error shows.
EVEN = 1 / 3
# The most rows in one dense matrix, and the most entries in all of them.
MOST_ROWS, MOST_ENTRIES = 2500, 2**25


def wall_curvatures(curvature: Array, grid: Grid) -> Array:
    """The least and the greatest w″ on each wall, as [least or greatest, axis, side].

    `curvature` is W″ + w″ × `grid.surface` at the grid points.
    """
    found, values = np.zeros((2, grid.ndim, 2)), np.broadcast_to(curvature, grid.shape)
    for axis in map(grid.axes.index, grid.walls):
        others = [name for name in grid.axes[::-1] if name != grid.axes[axis]]
        no_corners = [slice(1, -1) if name in grid.walls else slice(None) for name in others]
        layers = np.moveaxis(values, -1 - axis, 0)[:, *no_corners]
        excess = (layers[[0, -1]] - layers[[1, -2]]).reshape(2, -1) * _thickness(grid, axis)
        found[:, axis] = excess.min(axis=1), excess.max(axis=1)
    return found


class WallTerm:
    """The walls of one field, whose coordinates are the wall `modes`, or the basis if None.

    `least` and `most` bound w″ on each wall, as [axis, side]. `symbol` is the damping S ≥ 0 of each
    mode of the basis, and `strength` that of the reaction in the bulk.
    """

    def __init__(
        self,
        grid: Grid,
        symbol: Array,
        mobility: Array,
        strength: float,
        least: Array,
        most: Array,
        modes: Robin | None,
    ) -> None:
        self._grid, self._modes, self._least, self._most = grid, modes, least, np.maximum(most, 0)
        shape, self._strength = modes_of(grid).shape, strength or 1.0
        self._symbol, self._mobility = symbol.reshape(shape), mobility.reshape(shape)
        self._held = np.zeros_like(most) if modes is None else modes.curvatures
        self._response, self._surface = np.zeros((2, grid.ndim, 1))
        for axis in map(grid.axes.index, grid.walls):
            line = self._symbol[
                tuple(slice(None) if a == axis else 0 for a in range(grid.ndim))[::-1]
            ]
            squares = lobatto(grid.n[axis]).modes[0] ** 2 / grid.length[axis]
            self._response[axis] = squares @ (1 / (line + self._strength))
            self._surface[axis] = 1 / _thickness(grid, axis)

    @cached_property
    def growth(self) -> float:
        """The rate at which a wall with w″ < 0 could make its layer grow, per unit of mobility."""
        return self._layer_rate(-self._least)

    @cached_property
    def explicit(self) -> float:
        """The rate of the curvature that the wall modes do not hold, per unit of mobility."""
        return self._layer_rate(self._most - (1 + LEEWAY) * self._held)

    @cached_property
    def uneven(self) -> frozenset[tuple[int, int]]:
        """The walls, as (axis, side), that are too soft in places for time steps to damp them."""
        is_uneven = (EVEN * self._held - np.maximum(self._least, 0)) * self._response > 1
        return frozenset((axis, side) for axis, side in np.argwhere(is_uneven).tolist())

    @property
    def uneven_rate(self) -> float:
        """The rate of the `uneven` walls, per unit of mobility."""
        return self._layer_rate(self._held) if self.uneven else 0.0

    @cached_property
    def is_outdated(self) -> bool:
        """Whether other wall modes would suit this state much better."""
        gaps = (abs(self._most - self._held) - LEEWAY * self._held) * self._response
        return bool(np.any(gaps > FIRM)) and not np.array_equal(self._firm, self._held)

    def suited_modes(self) -> Robin | None:
        """The wall modes for this state, or None if its walls are soft."""
        if not self.is_outdated:
            return self._modes
        if not self._firm.any():
            return None
        keys = map(ByValue, (self._rates, self._mobility, self._firm))
        return shared(self._rates.size * max(self._grid.n) // 32, _wall_modes, self._grid, *keys)

    def rates(self, without: Collection[tuple[int, int]] = ()) -> list[Array]:
        """The diagonal of each wall's term in the stiff part, `without` some walls."""
        held = {} if self._modes is None else self._modes.rates
        return [each for wall, each in held.items() if wall not in without]

    @cached_property
    def _firm(self) -> Array:
        """The greatest curvatures on the axes with a firm wall. 0 elsewhere, or if too costly."""
        firmness = self._most * self._response
        is_firm = (firmness.max(axis=1) > FIRM) & np.isfinite(firmness).all()
        axes = tuple(np.flatnonzero(is_firm).tolist())
        if axes and not is_separable(self._rates, self._mobility, axes):
            rows = math.prod(self._grid.n[axis] for axis in axes)
            is_firm &= rows <= MOST_ROWS and rows * self._rates.size <= MOST_ENTRIES
            is_firm &= len(axes) == 1 or firmness.max() > VERY_FIRM
        # Rounding lets nearby states share their modes.
        rounded = np.reshape([float(f"{c:.3g}") for c in self._most.flat], self._most.shape)
        return np.where(is_firm[:, None], rounded, 0.0)

    @cached_property
    def _rates(self) -> Array:
        """The decay rate of each mode of the basis, with the strength rounded to a power of 2."""
        return self._mobility * (self._symbol + 2.0 ** np.round(np.log2(self._strength)))

    def _layer_rate(self, curvatures: Array) -> float:
        """The rate at which explicit `curvatures` act. No layer is thinner than a wall's points."""
        curvatures = np.maximum(curvatures, 0)
        resolved = self._strength * (curvatures * self._response) ** 2
        return float(np.minimum(resolved, curvatures * self._surface).max())


def _thickness(grid: Grid, axis: int) -> float:
    """The quadrature weight of a point on a wall."""
    return float(lobatto(grid.n[axis]).weights[0] * grid.length[axis])


def _wall_modes(grid: Grid, rates: ByValue, mobility: ByValue, curvatures: ByValue) -> Robin:
    return Robin(grid, rates.values.ravel(), mobility.values.ravel(), curvatures.values)

"""The stiff part of a field's Jacobian, read from its symbol with the coefficients frozen.

For each field that symbol is −M(k) (S(k) + c). The *curvature* c gathers all that acts like the
mobility M itself, as W″ does, and may vary from point to point. S is the rest.
"""

from collections.abc import Collection, Sequence
from functools import cached_property, reduce
from operator import mul
from typing import Any

import numpy as np

from phasegad.core.arrays import Array
from phasegad.fields.operator.field_operator import Partials
from phasegad.fields.operator.symbols import Chain, Route
from phasegad.fields.preconditioners.walls import WallTerm
from phasegad.spectral.modes import interleaved
from phasegad.spectral.wall_modes import WallModes

# No reaction is taken to be weaker than this share of the least damping.
WEAKEST_REACTION = 0.1


def coefficient(chain: Chain, partials: Partials) -> Any:
    return reduce(mul, (partials[key] for key in chain)) if chain else 1.0


class Damping:
    """The symbol S(k) of one field, at its `least` and its `most` over the grid points.

    `growth` is the largest −S, or 0 if S is nowhere negative.
    """

    def __init__(self, least: Array, most: Array, mobility: Array) -> None:
        self.least, self.most, self._mobility = least, most, mobility
        self.growth = max(0.0, -float(least.min()))

    @cached_property
    def gap(self) -> float:
        """The least positive value of S."""
        positive = self.most[self.most > 0]
        return float(positive.min()) if positive.size else 0.0

    @cached_property
    def lowest(self) -> float:
        """The least S over the modes that are not conserved."""
        return float(self.least[self._mobility > 0].min())

    @cached_property
    def largest(self) -> float:
        return float(self.most.max())

    @cached_property
    def softest_wave(self) -> int:
        """The position of the least damped mode that is not uniform."""
        return 1 + int(np.where(self._mobility > 0, self.least, np.inf)[1:].argmin())

    @cached_property
    def rates(self) -> Array:
        """The decay rate M (S + growth) of each coordinate."""
        return interleaved(self._mobility * (self.most + self.growth))


class FieldSymbol:
    """The terms of Db from a field to its own drift, sorted into S and c. Arrays are flat.

    `local` holds the terms of c, and `varying` those of S whose coefficients depend on the state.
    `slowest` is the least positive mobility, and the field `is_even` if no mode has a larger one.
    """

    def __init__(self, routes: Sequence[Route], mobility: Array) -> None:
        self.mobility = mobility.ravel()
        moves, divisor = self.mobility > 0, np.where(mobility > 0, -mobility, -np.inf)
        self.slowest = float(self.mobility[moves].min())
        self.is_even = self.mobility.max() == self.slowest
        self.local: list[tuple[Chain, float]] = []
        self.varying: list[tuple[Chain, Array]] = []
        fixed = np.zeros(mobility.size)
        for chain, symbol in routes:
            real = np.asarray(symbol).real
            if not np.count_nonzero(real):
                continue
            if chain and self.is_even and real.ndim == 0:
                self.local.append((chain, -float(real) / self.slowest))
                continue
            ratio = (real / divisor).ravel()
            if not chain:
                fixed = ratio
            elif np.ptp(ratio[moves]) <= 1e-9 * abs(ratio).max():  # it is proportional to M
                self.local.append((chain, float(ratio[moves][0])))
            else:
                self.varying.append((chain, ratio))
        self._fixed = Damping(fixed, fixed, self.mobility)

    @cached_property
    def first_mode(self) -> int:
        """The position of the first mode that is not conserved."""
        return int(np.argmax(self.mobility > 0))

    @cached_property
    def excess(self) -> Array:
        """The amount by which the mobility exceeds the `slowest`, for each coordinate."""
        return interleaved(np.maximum(self.mobility - self.slowest, 0))

    @property
    def has_fixed_order(self) -> bool:
        """Whether the highest derivative has a constant coefficient."""
        return not self.varying and bool(self._fixed.least.any())

    def curvature(self, partials: Partials) -> Array:
        """The curvature c at the grid points."""
        terms = [weight * coefficient(chain, partials) for chain, weight in self.local]
        return np.asarray(sum(terms[1:], terms[0]) if terms else 0.0)

    def curvature_range(self, partials: Partials) -> tuple[float, float]:
        """The least and the greatest c. One term, the usual case, needs no array of its own."""
        if len(self.local) == 1:
            [(chain, weight)] = self.local
            values = np.asarray(coefficient(chain, partials))
        else:
            weight, values = 1.0, self.curvature(partials)
        low, high = sorted((weight * float(values.min()), weight * float(values.max())))
        return low, high

    def damping(self, partials: Partials, inside: Any = ...) -> Damping:
        """The range of S, over those points `inside` at which some coefficient is extreme."""
        if not self.varying:
            return self._fixed
        arrays = np.broadcast_arrays(*(coefficient(c, partials) for c, _ in self.varying))
        rows = np.array([(each[inside] if each.ndim else each).ravel() for each in arrays])
        points = np.union1d(rows.argmin(axis=1), rows.argmax(axis=1))
        symbols = self._fixed.least + rows[:, points].T @ self._ratios
        return Damping(symbols.min(axis=0), symbols.max(axis=0), self.mobility)

    @cached_property
    def _ratios(self) -> Array:
        return np.array([ratio for _, ratio in self.varying])


class Reaction:
    """The reaction rates of one field at one state, per unit of its mobility.

    `strength` is that of the terms which the stiff part competes with, and `instability` the
    fastest that they and S together could make a mode grow. `implicit` is a part of c that is
    positive everywhere, and so can join the stiff part. `bulk` is the strength without any `walls`
    or averages. Those add the explicit `global_rate`, and damp the uniform mode by `uniform_decay`.
    The field's coordinates are its wall `modes`, or those of the basis if None.
    """

    def __init__(
        self, symbol: FieldSymbol, damping: Damping, low: float, high: float, implicit: float
    ) -> None:
        self.symbol, self.damping, self.low, self.implicit = symbol, damping, low, implicit
        growth = damping.growth
        self.instability = max(0.0, growth - low)
        restoring = high - implicit - growth + 2 * min(growth, self.instability)
        self.bulk = max(restoring, self.instability, WEAKEST_REACTION * damping.gap)
        self.extra: Array | None = None
        self.walls: WallTerm | None = None
        self.modes: WallModes | None = None
        self.global_rate = self.uniform_decay = 0.0

    @property
    def strength(self) -> float:
        rate = self.bulk + self.global_rate
        return rate + max(self.walls.explicit, self.walls.growth) if self.walls else rate

    @property
    def is_slowest_if_uniform(self) -> bool:
        """Whether no mode is damped less than the uniform one."""
        symbol, damping = self.symbol, self.damping
        return symbol.is_even and symbol.first_mode == 0 and damping.least[0] == damping.lowest

    def strengthen(self, rates: Array) -> None:
        """Add terms of unknown sign, which act at these `rates` on the leading modes, or on all."""
        symbol = self.symbol
        slow = float(rates[symbol.first_mode])
        self.bulk += slow / symbol.slowest
        self.instability += slow / symbol.slowest
        if rates.max() > slow:
            self.extra = interleaved(np.maximum(rates - slow, 0))

    def stiffness(self, strength: float) -> Array:
        """The decay rate that the stiff part gives each coordinate."""
        return self._with_walls(self.bulk_stiffness(strength))

    def decay(self) -> Array:
        """The `stiffness` for time steps, which must not damp a wall far more than it is damped."""
        if not (self.walls and self.walls.uneven):
            return self.stiffness(self.strength)
        rates = self.bulk_stiffness(self.strength + self.walls.uneven_rate)
        return self._with_walls(rates, without=self.walls.uneven)

    def bulk_stiffness(self, strength: float) -> Array:
        """The `stiffness` without any wall energy, in the modes of the basis."""
        rates, symbol = self.damping.rates, self.symbol
        if not symbol.is_even:  # then M c is stiff too, so a bound on it joins in
            rates = rates + (strength + self.implicit) * symbol.excess
        if self.implicit:
            rates = rates + self.implicit * symbol.slowest
        if self.uniform_decay:
            rates = np.append(rates[0] + self.uniform_decay, rates[1:])
        return rates if self.extra is None else rates + self.extra

    def _with_walls(self, rates: Array, without: Collection[tuple[int, int]] = ()) -> Array:
        """The diagonal of the stiff part, from its `rates` in the basis, `without` some walls."""
        if self.modes is None:
            return rates
        return sum(self.walls.rates(without) if self.walls else [], self.modes.diagonal(rates))


def couple(reactions: Sequence[Reaction], sizes: Sequence[Sequence[Array]]) -> None:
    """Strengthen each field by its loops through others. `sizes`[i][j] bounds Db from j to i."""
    is_local = all(np.ndim(size) == 0 for row in sizes for size in row)
    # A loop that is the same on all modes acts most on the least damped one.
    modes = slice(1 if is_local and all(each.is_slowest_if_uniform for each in reactions) else None)
    own = [
        each.symbol.mobility[modes] * np.maximum(each.damping.least[modes] + each.low, 0)
        for each in reactions
    ]
    for i, reaction in enumerate(reactions):
        total = np.zeros_like(own[i])
        for j in set(range(len(reactions))) - {i}:
            loop = sizes[i][j] * sizes[j][i]
            total += loop / np.maximum(np.maximum(own[j], np.sqrt(loop)), 1e-300)
        reaction.strengthen(total)

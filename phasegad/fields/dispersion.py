"""The linear waves of a model of fields, which time steps can follow exactly.

Odd derivatives with constant coefficients turn each mode z of a field at a frequency ω(k). Two
fields may also turn into each other, as the two parts of a Schrödinger equation do:

    ż₁ = iω z₁ + a z₂,   ż₂ = iω z₂ + b z₁,   with ab = −ν² ≤ 0

Over a time t that multiplies them by exp(iωt) (cos νt + [[0, a], [b, 0]] sin(νt)/ν).
"""

import itertools
import math
from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from phasegad.core.arrays import Array, Operator, norm
from phasegad.fields.operator.field_operator import Partials
from phasegad.fields.operator.symbols import Chain, Route
from phasegad.fields.preconditioners.stiffness import Reaction, coefficient, couple
from phasegad.fields.tables import FieldTables
from phasegad.formulas.expression import Expression
from phasegad.spectral.grid import Grid
from phasegad.spectral.modes import Waves, interleaved, modes_of
from phasegad.systems.dispersion import Dispersion

# A loop through other fields needs no short steps where it is under this share of the damping.
WEAK_LOOP = 0.05
# Waves that drive each other seem to resonate if a step spans a whole period of their beat. So this
# share of the beat frequency counts as an explicit rate.
BEAT_SHARE = 0.25


class FieldDispersion(Dispersion):
    """The `frequencies` ω, and the `couplings` a or b to each field's one of the `partners`.

    Both are indexed by [field, mode]. Without `partners`, each field turns on its own.
    """

    def __init__(
        self,
        damping: Array,
        frequencies: Array,
        partners: list[int] | None = None,
        couplings: Array | float = 0.0,
    ) -> None:
        self.damping, self._symbols = damping, 1j * frequencies
        self._partners, self._couplings = partners, np.asarray(couplings)

    def drift(self, x: Array) -> Array:
        return self._product(self._symbols, self._couplings, x)

    def propagator(self, time: float) -> Operator:
        own, other = np.exp(time * self._symbols), self._couplings
        if self._partners:
            angles = time * np.sqrt(abs(other * other[self._partners]))
            own, other = own * np.cos(angles), own * other * time * np.sinc(angles / np.pi)
        return lambda x: self._product(own, other, x)

    def _product(self, own: Array, other: Array, x: Array) -> Array:
        modes = np.ascontiguousarray(x).view(complex).reshape(*x.shape[:-1], *own.shape)
        product = own * modes
        if self._partners:
            product += other * modes.take(self._partners, axis=-2)
        return product.view(float).reshape(x.shape)


class Split(NamedTuple):
    """A stiff part, and the rate that the wave terms outside it add to that of the reaction."""

    decay: Array | Dispersion
    wave_rate: float


class Splits:
    """The ways to split a drift into a stiff part and the rest, at the state of the `partials`."""

    def __init__(self, tables: FieldTables, partials: Partials) -> None:
        self._tables, self._space, self._partials = tables, tables.space, partials
        self._routes, self._fields = tables.operator.symbols.routes, range(tables.space.count)

    @cached_property
    def has_waves(self) -> bool:
        return any(self._constants) or bool(self.pairs)

    def turning_change(self, partials: Partials) -> Array:
        """How far the turning of paired fields differs from that at the first uniform state.

        In a Schrödinger equation, this is all that the amplitude changes.
        """

        def change(i: int, j: int) -> Array:
            local = [s * coefficient(c, partials) for c, s in self._routes[i][j] if not np.ndim(s)]
            total = sum(local, np.zeros(1))
            return abs(total - total[0])

        return sum((np.sqrt(change(i, j) * change(j, i)) for i, j in self.pairs), np.zeros(()))

    def unpaired(self, reactions: Sequence[Reaction], damping: Array) -> list[Split]:
        """The split with each field's own waves, if it has any, and that with `damping` alone."""
        # The `damping` has a part that only holds the loops. The pairs turn in spite of that.
        true = [each.damping.rates + each.implicit * each.symbol.slowest for each in reactions]
        least = 0.0
        for (i, j), symbol in self.pairs.items():
            frequencies = interleaved(np.sqrt(abs(symbol * self.pairs[j, i])))
            least = max(least, float((frequencies - np.maximum(true[i], true[j])).max()))
        turning = [self._turning(self._routes[i][i]) for i in self._fields]
        plain = Split(damping, max(least, self._undamped(turning, reactions, damping)))
        # The integrating factor would sweep a pinned pattern away in each step, and the other terms
        # would have to rebuild it. Only true dispersion is stiff enough to pay for that.
        if not any(self._constants) or (self._can_pin and self._is_advection):
            return [plain]
        frequencies, remainders = self._own_waves
        rate = max(least, self._undamped(remainders, reactions, damping)) + BEAT_SHARE * self._beat
        return [Split(FieldDispersion(damping, frequencies), rate), plain]

    def paired(self, reactions: Sequence[Reaction], sizes: Sequence[Sequence[Array]]) -> Split:
        """The split in which the `pairs` turn into each other, with one damping for both fields.

        `sizes`[i][j] bounds Db from j to i. The `reactions` come uncoupled, and are coupled here
        by the loops that stay explicit.
        """
        space, (frequencies, remainders) = self._space, self._own_waves
        partners, couplings = list(self._fields), np.zeros(frequencies.shape, complex)
        explicit = [list(row) for row in sizes]
        for (i, j), symbol in self.pairs.items():
            ratio = np.broadcast_to(space.scales[j] / space.scales[i], space.basis.size)[::2]
            partners[i], couplings[i] = j, symbol * ratio
            explicit[i][j] = (
                np.maximum(sizes[i][j] - abs(symbol), 0) * space.blocks(space.free)[i, ::2]
            )
        couple(reactions, explicit)
        own = np.array([each.decay() for each in reactions])
        common = np.minimum(own, own[partners])
        beat = self._beat + 2 * math.sqrt(abs(couplings * couplings[partners]).max())
        rate = self._undamped(remainders, reactions, common.ravel())
        rate += float((own - common).max()) + BEAT_SHARE * beat
        return Split(FieldDispersion(common.ravel(), frequencies, partners, couplings), rate)

    def _undamped(
        self, turning: Sequence[Array], reactions: Sequence[Reaction], damping: Array
    ) -> float:
        """The most by which the `turning` or the loops of any field outrun its `damping`."""
        rates = [0.0]
        for own, each, held in zip(turning, reactions, self._space.blocks(damping), strict=True):
            rates.append((interleaved(own) - held).max())
            if each.extra is not None:
                rates.append((each.extra - WEAK_LOOP * held).max())
        return float(max(rates))

    def _turning(self, routes: Sequence[Route]) -> Array:
        """An upper bound on the frequency that these `routes` give each mode."""
        sizes = (abs(s.imag) * self._largest(chain) for chain, s in routes if np.iscomplexobj(s))
        return self._flat(sum(sizes, np.zeros(())))

    @cached_property
    def _constants(self) -> list[dict[Chain, float]]:
        """For each field, the constant part of the coefficient of each odd derivative of itself."""
        odd = [[c for c, s in self._routes[i][i] if np.any(np.imag(s))] for i in self._fields]
        return [{c: value for c in chains if (value := self._constant(c))} for chains in odd]

    def _constant(self, chain: Chain) -> float:
        """A coefficient at the zero state, if that is uniform and nearer to it than 0 is."""
        operator, value = self._tables.operator, np.ones(())
        for key in chain:
            term = operator.graph.partials[key]
            zeros = dict.fromkeys(term.names.difference(operator.known), np.zeros(1))
            factor = Expression(term, operator.known)(zeros) if zeros else self._partials[key]
            if not np.isfinite(factor).all():
                return 0.0
            value = value * factor
        constant = float(value.flat[0])
        is_uniform = constant != 0 and np.ptp(value) == 0
        return (
            constant
            if is_uniform and self._largest(chain, constant) < self._largest(chain)
            else 0.0
        )

    @cached_property
    def _own_waves(self) -> tuple[Array, list[Array]]:
        """The frequencies ω as [field, mode], and a bound on each field's other turning."""
        frequencies, remainders = [], []
        for i, constants in enumerate(self._constants):
            diagonal = dict(self._diagonal_routes[i][i])
            exact, rest = np.zeros(()), np.zeros(())
            for chain, symbol in self._routes[i][i]:
                constant, along = constants.get(chain, 0.0), np.imag(diagonal[chain])
                exact = exact + constant * along
                rest = rest + abs(along) * self._largest(chain, constant)
                rest = rest + abs(np.imag(symbol) - along) * self._largest(chain)
            frequencies.append(self._flat(exact))
            remainders.append(self._flat(rest))
        return np.array(frequencies), remainders

    @cached_property
    def pairs(self) -> dict[tuple[int, int], Array]:
        """The symbol from j to i, by (i, j), for fields that derivatives turn into each other."""
        pairs: dict[tuple[int, int], Array] = {}
        if self._space.walls:  # each field has wall modes of its own
            return pairs
        free = self._space.blocks(self._space.free)[:, ::2]
        for i, j in itertools.combinations(self._fields, 2):
            # A term with a constant coefficient has an empty chain.
            a, b = (dict(self._routes[p][q]).get(()) for p, q in ((i, j), (j, i)))
            if a is None or b is None or any(field in (i, j) for field, _ in pairs):
                continue
            loop = self._flat(a * b)
            turns = (loop.imag == 0) & (loop.real <= 0) & free[i] & free[j]
            if np.ptp(loop.real) and loop[turns].any():
                frequencies = self._own_waves[0]
                if np.allclose(frequencies[i], frequencies[j], rtol=1e-12, atol=0):
                    pairs[i, j], pairs[j, i] = turns * self._flat(a), turns * self._flat(b)
        return pairs

    @cached_property
    def _beat(self) -> float:
        """The largest difference in ω between waves that a linear term can couple."""
        frequencies = self._own_waves[0]
        if self._can_pin:
            return 2 * float(abs(frequencies).max())
        coupled = [
            (i, j) for i, j in itertools.product(self._fields, repeat=2) if self._routes[i][j]
        ]
        return max(
            (float(abs(frequencies[i] - frequencies[j]).max()) for i, j in coupled), default=0
        )

    @cached_property
    def _can_pin(self) -> bool:
        """Whether the coefficients or the flow vary in space."""
        tables = self._tables
        flow = tables.velocity.components if tables.velocity else []
        return bool(tables.variable_coefficients.components) or any(map(np.ptp, flow))

    @property
    def _is_advection(self) -> bool:
        """Whether all waves of a field have one velocity."""
        slopes = np.transpose([self._flat(each) for each in self._space.basis.modes.slopes])
        frequencies = self._own_waves[0].T
        velocities = np.linalg.lstsq(slopes, frequencies)[0]
        return norm(slopes @ velocities - frequencies) <= 1e-9 * norm(frequencies)

    @cached_property
    def _diagonal_routes(self) -> list[list[list[Route]]]:
        """The routes without the derivatives across walls that mix the modes."""
        tables = self._tables
        if not tables.grid.walls:
            return self._routes
        return tables.graph_symbols(
            _along_walls(tables.grid, bool(tables.walls)), tables.graph
        ).routes

    def _largest(self, chain: Chain, less: float = 0.0) -> float:
        """The largest size over the grid of a coefficient, once `less` is taken from it."""
        values, tables = coefficient(chain, self._partials), self._tables
        if tables.equations.has_wall_energy:  # which has a `WallTerm` of its own
            values = np.broadcast_to(values, tables.grid.shape)[tables.inside]
        return float(np.max(abs(values - less)))

    def _flat(self, symbol: Array) -> Array:
        return np.broadcast_to(symbol, self._space.basis.modes.shape).ravel()


@lru_cache(maxsize=16)
def _along_walls(grid: Grid, has_wall_modes: bool) -> Waves:
    """The modes of `grid` without the first derivative across walls. Wall modes lose all."""
    modes = modes_of(grid)
    slopes = [slope * (axis in grid.periodic) for axis, slope in enumerate(modes.slopes)]
    squares = [square * (axis in grid.periodic) for axis, square in enumerate(modes.squares)]
    return Waves(slopes, squares if has_wall_modes else modes.squares)

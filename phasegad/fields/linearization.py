"""A model of fields at one state: its drift, its Jacobian, and the scales that follow from them.

The drift and the products with Db are exact. The scales and the preconditioner come from the
symbol of Db with its coefficients frozen, which `preconditioners/stiffness.py` describes.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from phasegad.core.arrays import Array, norm
from phasegad.core.threads import Item, Outcome, in_parallel
from phasegad.fields import wells
from phasegad.fields.dispersion import Split, Splits
from phasegad.fields.induced_flow import VISCOSITY
from phasegad.fields.operator.field_operator import Partials
from phasegad.fields.operator.symbols import Route
from phasegad.fields.preconditioners.advection import Key
from phasegad.fields.preconditioners.averages import add_averages, global_bound
from phasegad.fields.preconditioners.capillary import capillary_rates
from phasegad.fields.preconditioners.interfaces import CONTRAST, SLOWEST_SHARE, InterfaceModes
from phasegad.fields.preconditioners.stiffness import FieldSymbol, Reaction, coefficient, couple
from phasegad.fields.preconditioners.walls import WallTerm, wall_curvatures
from phasegad.fields.space import FieldSpace
from phasegad.fields.tables import FieldTables
from phasegad.spectral.modes import Waves
from phasegad.systems.dispersion import Dispersion
from phasegad.systems.linearization import Linearization, Solver

# Steps keep to this share of the length at which the explicit terms would make them unstable.
STABLE_SHARE = 0.85
# Noise that is passed on needs no rate above this share of the damping at its source.
NOISE_MEMORY = 0.2
# A batch holds at most this many numbers, so that it stays in the cache.
BATCH_SIZE = 2**15


class Demand(NamedTuple):
    """A state's needs along one axis: how its modes decay, and the highest that could grow."""

    curve: Array
    active: int


class FieldLinearization(Linearization):
    """The model of `tables` at `x`. `sizes` are the fields' amplitudes nearby, if known."""

    space: FieldSpace
    demands: tuple[list[FieldSymbol], list[Demand]] | None = None
    """What `resolution.py` last found for this state, with the symbols that it used."""

    def __init__(self, tables: FieldTables, x: Array, sizes: Array | None) -> None:
        self.tables, self.space, self.x = tables, tables.space, x
        self._operator, self._sizes = tables.operator, sizes
        self._channels: dict[str, Array] | None = None

    @cached_property
    def drift(self) -> Array:
        drift, self._channels = self._operator.evaluate(self.x)
        return drift

    def jvp(self, v: Array) -> Array:
        return self._operator.product(self.partials, v)

    def vjp(self, w: Array) -> Array:
        return self._operator.product(self.partials, w, adjoint=True)

    def jvps(self, rows: Array, adjoint: bool = False) -> Array:
        if len(rows) == 1:
            return self._operator.product(self.partials, rows[0], adjoint)[None]
        if 0 < rows.size <= BATCH_SIZE:
            return self._operator.product(self.partials, rows, adjoint)
        return super().jvps(rows, adjoint)

    def map(self, task: Callable[[Item], Outcome], items: Sequence[Item]) -> list[Outcome]:
        return in_parallel(task, items, self.x.size)

    @cached_property
    def partials(self) -> Partials:
        _ = self.drift  # which leaves the channels behind
        channels, self._channels = self._channels, None  # they are large, and serve only here
        if channels is None:  # another thread has taken them
            channels = self._operator.evaluate(self.x)[1]
        return self._operator.partials(channels)

    @cached_property
    def fields(self) -> list[Array]:
        """The values of each field at the grid points."""
        blocks = zip(self.space.scaled(self._lifted), self.tables.means, strict=True)
        return [self.space.basis.decode(block) + mean for block, mean in blocks]

    @cached_property
    def reactions(self) -> list[Reaction]:
        reactions = self._uncoupled_reactions()
        if len(reactions) > 1:
            couple(reactions, self._couplings)
        return reactions

    @cached_property
    def rate(self) -> float:
        return max(each.strength * each.symbol.slowest for each in self.reactions) or 1.0

    @property
    def is_outdated(self) -> bool:
        terms = [each.walls for each in self.reactions if each.walls]
        return any(each.is_outdated or each.uneven for each in terms)

    @cached_property
    def rates(self) -> Array:
        return self._stiffness + self.rate / 2

    @cached_property
    def state_scale(self) -> float:
        sizes = self.amplitudes if self._sizes is None else self._sizes
        # The means say nothing of how far the wells are apart.
        blocks = self.space.blocks(self._lifted)
        varying = math.hypot(*(norm(block[1:]) for block in blocks))
        return max(varying, norm(sizes * self.space.lengths))

    @property
    def cancellation(self) -> float:
        """Large values on the walls are rounded too, though they are no part of `x`."""
        if self.tables.lift is None:
            return 1.0
        size = math.hypot(self.state_scale, norm(self.x))
        return max(1.0, norm(self.tables.lift) / size)

    @cached_property
    def amplitudes(self) -> Array:
        """The size of each field that the nonlinear terms set, around this state."""
        space = self.space
        centres = self._field_means()
        rate = max(each.bulk * each.symbol.slowest for each in self.reactions) or 1.0
        bendings = [self._bending(i, centres) for i in range(space.count)]
        pairs = zip(bendings, centres, strict=True)
        sizes = np.array([wells.amplitude(bending, centre, rate) for bending, centre in pairs])
        for i in np.flatnonzero(np.isnan(sizes)).tolist():  # it enters linearly: others drive it
            reaction = self.reactions[i]
            mode = reaction.symbol.first_mode
            bounds = [each[mode] if each.ndim else each for each in self._couplings[i]]
            drives = [bound * size for bound, size in zip(bounds, sizes, strict=True) if size > 0]
            driven = sum(drives) / (rate + reaction.bulk_stiffness(0)[2 * mode])
            # A field that can only decay keeps its size, or its rounding would pass for a pattern.
            fades = not (driven or self._has_source(i))
            known = self._sizes[i] if fades and self._sizes is not None else 0.0
            sizes[i] = max(driven, known, abs(self.fields[i]).max()) or 1.0
        return sizes

    def solve(
        self, force: Array, shift: complex, adjoint: bool = False, velocity: Array | None = None
    ) -> Array:
        return self.solver(shift, velocity)(force, adjoint)

    def solver(self, shift: complex, velocity: Array | None = None) -> Solver:
        solver = self._stiff_solver(shift, velocity)
        if not self.tables.equations.induced_axes:
            return solver
        root = np.sqrt(1 + self._capillary / (shift.real + self._stiffness))
        return lambda force, adjoint: solver(force / root, adjoint) / root

    def precondition(self, residual: Array, velocity: Array | None = None) -> Array:
        # Steps need the capillary rates to be stable. A Krylov method is faster without them, as
        # they would also slow the many changes of the fields that drive no flow.
        correction = self._stiff_solver(self.rate / 2, velocity)(residual, False)
        return correction + self._interface_modes(residual) if self._interface_modes else correction

    def precondition_symmetric(self, residual: Array) -> Array:
        correction = residual / self.rates
        return correction + self._interface_modes(residual) if self._interface_modes else correction

    @property
    def stable_step(self) -> float:
        return STABLE_SHARE * 2 / self.rate

    @property
    def decay(self) -> Array | Dispersion:
        return self._split.decay if self._splits.has_waves else self._damping_in_time

    @property
    def explicit_rate(self) -> float:
        """The rate, plus that of the waves, cross-diffusion, walls and flow outside the `decay`."""
        walls = [
            each.walls.uneven_rate * each.symbol.slowest for each in self.reactions if each.walls
        ]
        rate = self.rate + max([self._split.wave_rate, *walls])
        if self.tables.equations.induced_axes:
            rate += max(float((self._capillary - self._stiffness).max()), 0.0)
        return rate

    @property
    def noisy_rate(self) -> float:
        """A step holds a fast field's noise fixed, and so passes too much of it to other fields."""
        rates = [0.0]
        for i, j in itertools.permutations(range(self.space.count), 2):
            target, source = self.reactions[i].symbol, self.reactions[j]
            damping = source.stiffness(source.strength)[::2] + self.rate
            drive = self._couplings[i][j] ** 2 * source.symbol.mobility
            passed = drive / damping / np.where(target.mobility > 0, target.mobility, np.inf)
            rates.append(np.minimum(passed, NOISE_MEMORY * damping).max())
        if isinstance(waves := self.decay, Dispersion):
            # Among turning modes, the explicit terms change at the commutator of Ω and b.
            change = self.jvp(waves.drift(self.x)) - waves.drift(self.drift)
            rates.append(math.sqrt(norm(change) / self.state_scale))
        return self.explicit_rate + float(max(rates))

    def least_dampings(self, symbols: Sequence[FieldSymbol]) -> list[Array]:
        """The least S(k) over the grid points, for each field's one of `symbols`."""
        return [each.damping(self.partials, self.tables.inside).least for each in symbols]

    def dampings_on(self, waves: Waves) -> list[Array]:
        """The least S(k) of each field, on any `waves`."""
        return self.least_dampings(self.tables.symbols_on(waves, self.tables.graph))

    @cached_property
    def _lifted(self) -> Array:
        return self.tables.lifted(self.x)

    def _field_means(self) -> list[float]:
        space, root = self.space, math.sqrt(self.space.grid.volume)
        parts = zip(self.tables.means, space.scales, space.blocks(self._lifted), strict=True)
        return [float(mean + scales[0] * block[0] / root) for mean, scales, block in parts]

    def _has_source(self, field: int) -> bool:
        """Whether a field's drift is other than zero when that field is zero."""
        x = self.x.copy()
        self.space.blocks(x)[field] = 0
        return bool(self.space.blocks(self._operator.evaluate(x)[0])[field].any())

    def _stiff_solver(self, shift: complex, velocity: Array | None) -> Solver:
        if solver := self._advection_solver(shift, velocity):
            return solver
        stiffness = self._stiffness
        return lambda force, adjoint: force / (shift + stiffness)

    @cached_property
    def _capillary(self) -> Array:
        """The rate at which the induced flow may damp each coordinate."""
        tables, basis = self.tables, self.space.basis
        descent = FieldLinearization(tables.descent, self.x, None)
        fields = zip(tables.coefficients(self.x), descent.reactions, strict=True)
        viscosity = tables.system.parameters[VISCOSITY]
        rates = [capillary_rates(basis, *each, viscosity) for each in fields]
        return self.space.diagonal(np.concatenate(rates))

    def _advection_solver(self, shift: complex, velocity: Array | None) -> Solver | None:
        advection = self.tables.advection
        return advection.solver(shift, self._advection_key, velocity) if advection else None

    @cached_property
    def _advection_key(self) -> Key:
        advection = self.tables.advection
        return advection.key(self.reactions) if advection else ()

    def _uncoupled_reactions(self) -> list[Reaction]:
        reactions = [self._reaction(symbol) for symbol in self.tables.symbols]
        for reaction, modes in zip(reactions, self.space.walls, strict=False):
            reaction.modes = modes
        if self.tables.equations.has_wall_energy:
            self._add_walls(reactions)
        if self.tables.graph.has_averages:
            for i, row in enumerate(self._operator.symbols.global_routes):
                add_averages(reactions[i], row[i], self.partials, self.space)
        return reactions

    def _reaction(self, symbol: FieldSymbol) -> Reaction:
        inside, partials = self.tables.inside, self.partials
        damping = symbol.damping(partials, inside)
        if self.tables.equations.has_wall_energy:
            curvature = symbol.curvature(partials)
            bulk = np.broadcast_to(curvature, self.space.grid.shape)[inside]
            low, high = float(bulk.min()), float(bulk.max())
        else:
            low, high = symbol.curvature_range(partials)
        implicit = max(low - damping.growth, 0.0) if self.space.count > 1 else 0.0
        return Reaction(symbol, damping, low, high, implicit)

    def _add_walls(self, reactions: Sequence[Reaction]) -> None:
        """Give each field's reaction the term of its walls."""
        grid, routes = self.space.grid, self._operator.symbols.routes
        own = [wall_curvatures(each.symbol.curvature(self.partials), grid) for each in reactions]

        def coupling(i: int, j: int) -> Array:
            symbol = FieldSymbol(
                routes[i][j], reactions[i].symbol.mobility.reshape(self.space.basis.modes.shape)
            )
            return abs(wall_curvatures(symbol.curvature(self.partials), grid)).max(axis=0)

        for i, (reaction, (least, most)) in enumerate(zip(reactions, own, strict=True)):
            # A wall that ties two fields together holds neither of them by itself.
            for j in set(range(len(reactions))) - {i}:
                loop = coupling(i, j) * coupling(j, i)
                least = least - loop / np.maximum(np.maximum(own[j][1], np.sqrt(loop)), 1e-300)
            symbol = reaction.damping.most + reaction.damping.growth
            modes = self.tables.walls[i] if self.tables.walls else None
            if fixed := self.tables.wall_values.get(i):  # no energy acts where the field is fixed
                least[list(fixed.condition.axes)] = most[list(fixed.condition.axes)] = 0
            reaction.walls = WallTerm(
                grid, symbol, reaction.symbol.mobility, reaction.bulk, least, most, modes
            )

    @cached_property
    def _couplings(self) -> list[list[Array]]:
        """Bounds on the blocks of |Db| that couple the fields, as [to field][from field][mode]."""
        rows = enumerate(self._operator.symbols.routes)
        sizes = [[self._bound(r if i != j else ()) for j, r in enumerate(row)] for i, row in rows]
        if self.tables.graph.has_averages:
            routes = self._operator.symbols.global_routes
            for i, j in itertools.permutations(range(self.space.count), 2):
                mode = self.tables.symbols[i].first_mode
                sizes[i][j] = sizes[i][j] + global_bound(
                    routes[i][j], self.partials, self.space, mode
                )
        return sizes

    def _bound(self, routes: Sequence[Route]) -> Array:
        """An upper bound on |Σ coefficient × symbol| over `routes`, for each mode or for all."""
        sizes = (abs(s) * self._largest(coefficient(c, self.partials)) for c, s in routes)
        total = sum(sizes, np.zeros(()))
        return np.broadcast_to(total, self.space.basis.modes.shape).ravel() if total.ndim else total

    def _largest(self, values: Array) -> float:
        """The largest |value| away from any wall energy, which has a `WallTerm` of its own."""
        if self.tables.equations.has_wall_energy:
            values = np.broadcast_to(values, self.space.grid.shape)[self.tables.inside]
        return np.max(abs(values))

    def _bending(self, moved: int, centres: list[float]) -> Callable[[Array], Array]:
        """The change of the reaction rates, as a function of the uniform value of one field."""

        def change(values: Array) -> Array:
            fields = [values if i == moved else centre for i, centre in enumerate(centres)]
            partials, total = self.tables.uniform.partials(fields), np.zeros(len(values))
            for each in self.reactions:
                symbol, rates = each.symbol, each.symbol.curvature(partials)
                mode = each.damping.softest_wave if symbol.varying else 0
                for chain, ratio in symbol.varying:
                    rates = rates + ratio[mode] * coefficient(chain, partials)
                total += symbol.slowest * abs(rates - np.ravel(rates)[0])
            if self.tables.graph.has_averages and not total.any():  # only an average is nonlinear
                for chain, weight in self._operator.symbols.global_routes[moved][moved]:
                    rates = weight.flat[0].real * coefficient(chain, partials)
                    total += abs(rates - np.ravel(rates)[0])
            return total + self._splits.turning_change(partials)

        return change

    @cached_property
    def _interface_modes(self) -> InterfaceModes | None:
        reaction = self.reactions[0]
        damping, forming = reaction.damping, reaction.instability
        slowest = max(damping.gap, SLOWEST_SHARE * forming)
        is_plain = self.space.is_plain and self.space.count == 1 and not damping.growth
        if not (is_plain and forming and reaction.strength > CONTRAST * slowest):
            return None
        if self.space.walls or self._advection_solver(self.rate / 2, None):
            return None
        return InterfaceModes(self.space.basis, self.x, self._stiffness, slowest, forming)

    @cached_property
    def _splits(self) -> Splits:
        return Splits(self.tables, self.partials)

    @cached_property
    def _split(self) -> Split:
        """The split that allows the longest steps. At a tie, the one that makes more exact."""
        splits = self._splits.unpaired(self.reactions, self._damping_in_time)
        if self._splits.pairs:
            splits.insert(0, self._splits.paired(self._uncoupled_reactions(), self._couplings))
        return min(splits, key=lambda split: split.wave_rate)

    @cached_property
    def _damping_in_time(self) -> Array:
        """The real part of the `decay`."""
        if not self.space.walls:
            return self._stiffness
        return np.concatenate([each.decay() for each in self.reactions])

    @cached_property
    def _stiffness(self) -> Array:
        rates = [each.stiffness(each.strength) for each in self.reactions]
        return rates[0] if len(rates) == 1 else np.concatenate(rates)

"""A field model at one state: its drift and Jacobian, and the scales that follow from them."""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from phasegad.core.arrays import Array, norm
from phasegad.core.sharing import shared
from phasegad.core.threads import Item, Outcome, in_parallel
from phasegad.fields import wells
from phasegad.fields.operator.field_operator import FieldOperator, Partials
from phasegad.fields.operator.symbols import Route, Symbols
from phasegad.fields.preconditioners.advection import ImplicitAdvection, Key
from phasegad.fields.preconditioners.interfaces import CONTRAST, SLOWEST_SHARE, InterfaceModes
from phasegad.fields.preconditioners.stiffness import FieldSymbol, Reaction, coefficient, couple
from phasegad.fields.space import FieldSpace
from phasegad.spectral.modes import interleaved
from phasegad.systems.linearization import Linearization, Solver

if TYPE_CHECKING:
    from phasegad.fields.resolution import Demand

# Steps keep to this share of the length at which the explicit terms would make them unstable.
STABLE_SHARE = 0.85
# A loop through other fields needs no short steps where it is under this share of the damping.
WEAK_LOOP = 0.05
# Noise that is passed on needs no rate above this share of the damping at its source.
NOISE_MEMORY = 0.2
# A batch holds at most this many numbers, so that it stays in the cache.
BATCH_SIZE = 2**15


class FieldDiscretisation:
    """What all states of a model on one grid share.

    `flow` lists γu by axis, `means` are the conserved ones, and `uniform` gives the partial
    derivatives at uniform values of the fields.
    """

    def __init__(
        self,
        operator: FieldOperator,
        flow: list[tuple[Array, int]],
        means: Sequence[float],
        uniform: Callable[[Sequence[Any]], Partials],
        has_wall_energy: bool,
    ) -> None:
        self.operator, self.space, self.means = operator, operator.space, means
        self.uniform, self.has_wall_energy = uniform, has_wall_energy
        self.advection = ImplicitAdvection(self.space, flow) if flow else None

    @cached_property
    def inside(self) -> Any:
        """The index of the points at which no wall's energy acts."""
        grid = self.space.grid
        within = [slice(1, -1) if axis in grid.walls else slice(None) for axis in grid.axes[::-1]]
        return (..., *within) if self.has_wall_energy else ...

    @cached_property
    def symbols(self) -> list[FieldSymbol]:
        return shared(self.space.free.size, _field_symbols, self.operator.symbols, self.space)


def _field_symbols(symbols: Symbols, space: FieldSpace) -> list[FieldSymbol]:
    exists = 1.0 * (space.basis.has_nyquist | ~space.basis.modes.is_nyquist)
    return [
        FieldSymbol(symbols.routes[i][i], exists if mobility is None else exists * mobility)
        for i, mobility in enumerate(space.mobilities)
    ]


class FieldLinearization(Linearization):
    """`sizes` are the amplitudes of the fields at a state nearby, if those are known."""

    space: FieldSpace
    demands: "tuple[list[FieldSymbol], list[Demand]] | None" = None

    def __init__(self, discretisation: FieldDiscretisation, x: Array, sizes: Array | None) -> None:
        self.discretisation, self.space, self.x, self._sizes = (
            discretisation,
            discretisation.space,
            x,
            sizes,
        )
        self._channels: dict[str, Array] | None = None

    @cached_property
    def drift(self) -> Array:
        drift, self._channels = self.discretisation.operator.evaluate(self.x)
        return drift

    def jvp(self, v: Array) -> Array:
        return self.discretisation.operator.product(self.partials, v)

    def vjp(self, w: Array) -> Array:
        return self.discretisation.operator.product(self.partials, w, adjoint=True)

    def jvps(self, rows: Array, adjoint: bool = False) -> Array:
        if len(rows) == 1:
            return self.discretisation.operator.product(self.partials, rows[0], adjoint)[None]
        if 0 < rows.size <= BATCH_SIZE:
            return self.discretisation.operator.product(self.partials, rows, adjoint)
        return super().jvps(rows, adjoint)

    def map(self, task: Callable[[Item], Outcome], items: Sequence[Item]) -> list[Outcome]:
        return in_parallel(task, items, self.x.size)

    @cached_property
    def partials(self) -> Partials:
        _ = self.drift  # which leaves the channels behind
        channels, self._channels = self._channels, None  # they are large, and serve only here
        if channels is None:  # another thread has taken them
            channels = self.discretisation.operator.evaluate(self.x)[1]
        return self.discretisation.operator.partials(channels)

    @cached_property
    def fields(self) -> list[Array]:
        """The values of each."""
        blocks = zip(self.space.coefficients(self.x), self.discretisation.means, strict=True)
        return [self.space.basis.decode(block) + mean for block, mean in blocks]

    @cached_property
    def reactions(self) -> list[Reaction]:
        reactions = [self._reaction(symbol) for symbol in self.discretisation.symbols]
        if len(reactions) > 1:
            couple(reactions, self._couplings)
        return reactions

    @cached_property
    def rate(self) -> float:
        return max(each.strength * each.symbol.slowest for each in self.reactions) or 1.0

    @cached_property
    def rates(self) -> Array:
        return self._stiffness + self.rate / 2

    @cached_property
    def state_scale(self) -> float:
        sizes = self.amplitudes if self._sizes is None else self._sizes
        # The means say nothing of how far the wells are apart.
        varying = math.hypot(*(norm(block[1:]) for block in self.space.blocks(self.x)))
        return max(varying, norm(sizes * self.space.lengths))

    @cached_property
    def amplitudes(self) -> Array:
        """The size of each field that the nonlinear terms set, around this state."""
        space = self.space
        uniform_parts = zip(
            self.discretisation.means, space.scales, space.blocks(self.x), strict=True
        )
        root = math.sqrt(space.grid.volume)
        centres = [
            float(mean + scales[0] * block[0] / root) for mean, scales, block in uniform_parts
        ]
        sizes = np.array(
            [
                wells.amplitude(self._bending(i, centres), c, self.rate)
                for i, c in enumerate(centres)
            ]
        )
        for i in np.flatnonzero(np.isnan(sizes)).tolist():  # it bends nothing, so others drive it
            reaction = self.reactions[i]
            mode = reaction.symbol.first_mode
            bounds = [each[mode] if each.ndim else each for each in self._couplings[i]]
            drives = [bound * size for bound, size in zip(bounds, sizes, strict=True) if size > 0]
            driven = sum(drives) / (self.rate + reaction.stiffness(0)[2 * mode])
            # One that can only fade keeps its size, or its rounding would pass for a pattern.
            fades = not (driven or self._has_source(i))
            known = self._sizes[i] if fades and self._sizes is not None else 0.0
            sizes[i] = max(driven, known, abs(self.fields[i]).max()) or 1.0
        return sizes

    def solve(
        self, force: Array, shift: complex, adjoint: bool = False, velocity: Array | None = None
    ) -> Array:
        return self.solver(shift, velocity)(force, adjoint)

    def solver(self, shift: complex, velocity: Array | None = None) -> Solver:
        if solver := self._advection_solver(shift, velocity):
            return solver
        stiffness = self._stiffness
        return lambda force, adjoint: force / (shift + stiffness)

    def precondition(self, residual: Array, velocity: Array | None = None) -> Array:
        correction = super().precondition(residual, velocity)
        return correction + self._interface_modes(residual) if self._interface_modes else correction

    def precondition_symmetric(self, residual: Array) -> Array:
        correction = residual / self.rates
        return correction + self._interface_modes(residual) if self._interface_modes else correction

    @property
    def stable_step(self) -> float:
        return STABLE_SHARE * 2 / self.rate

    @property
    def decay(self) -> Array:
        return self._stiffness

    @property
    def explicit_rate(self) -> float:
        """With flows, dispersion and cross-diffusion, on the modes where damping is too weak."""
        routes, stiffness = (
            self.discretisation.operator.symbols.routes,
            self.space.blocks(self._stiffness),
        )
        undamped = [0.0]
        for i, reaction in enumerate(self.reactions):
            turning = self._bound([Route(chain, symbol.imag) for chain, symbol in routes[i][i]])
            undamped.append((interleaved(turning) - stiffness[i]).max())
            if reaction.extra is not None:
                undamped.append((reaction.extra - WEAK_LOOP * stiffness[i]).max())
        return self.rate + float(max(undamped))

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
        return self.explicit_rate + float(max(rates))

    def _has_source(self, field: int) -> bool:
        x = self.x.copy()
        self.space.blocks(x)[field] = 0
        return bool(self.space.blocks(self.discretisation.operator.evaluate(x)[0])[field].any())

    def _advection_solver(self, shift: complex, velocity: Array | None) -> Solver | None:
        advection = self.discretisation.advection
        return advection.solver(shift, self._advection_key, velocity) if advection else None

    @cached_property
    def _advection_key(self) -> Key:
        return (
            self.discretisation.advection.key(self.reactions)
            if self.discretisation.advection
            else ()
        )

    def _reaction(self, symbol: FieldSymbol) -> Reaction:
        discretisation, partials = self.discretisation, self.partials
        damping = symbol.damping(partials, discretisation.inside)
        if discretisation.has_wall_energy:
            curvature = symbol.curvature(partials)
            bulk = np.broadcast_to(curvature, self.space.grid.shape)[discretisation.inside]
            low, high = float(bulk.min()), float(bulk.max())
            # A wall's curvature w″ acts through a layer, at the rate w″²/κ.
            k2, surface = self.space.basis.modes.k2, self.space.grid.surface.max()
            wall = max(curvature.max() - high, low - curvature.min()) / surface
            high += wall**2 * k2.max() / (damping.largest or math.inf)
        else:
            low, high = symbol.curvature_range(partials)
        implicit = max(low - damping.growth, 0.0) if self.space.count > 1 else 0.0
        return Reaction(symbol, damping, low, high, implicit)

    @cached_property
    def _couplings(self) -> list[list[Array]]:
        """Bounds on |Db| for each mode, to each field from each other one."""
        rows = enumerate(self.discretisation.operator.symbols.routes)
        return [[self._bound(r if i != j else ()) for j, r in enumerate(row)] for i, row in rows]

    def _bound(self, routes: Sequence[Route]) -> Array:
        """On their sum: for each mode, or one for all."""
        sizes = (abs(s) * np.max(abs(coefficient(c, self.partials))) for c, s in routes)
        total = sum(sizes, np.zeros(()))
        return np.broadcast_to(total, self.space.basis.modes.shape).ravel() if total.ndim else total

    def _bending(self, moved: int, centres: list[float]) -> Callable[[Array], Array]:
        """By how much the rates change as one field leaves its centre, uniformly."""

        def change(values: Array) -> Array:
            fields = [values if i == moved else centre for i, centre in enumerate(centres)]
            partials, total = self.discretisation.uniform(fields), np.zeros(len(values))
            for each in self.reactions:
                symbol, rates = each.symbol, each.symbol.curvature(partials)
                mode = each.damping.softest_wave if symbol.varying else 0
                for chain, ratio in symbol.varying:
                    rates = rates + ratio[mode] * coefficient(chain, partials)
                total += symbol.slowest * abs(rates - np.ravel(rates)[0])
            return total

        return change

    @cached_property
    def _interface_modes(self) -> InterfaceModes | None:
        reaction = self.reactions[0]
        damping, forming = reaction.damping, reaction.instability
        slowest = max(damping.gap, SLOWEST_SHARE * forming)
        is_plain = self.space.is_plain and self.space.count == 1 and not damping.growth
        if not (is_plain and forming and reaction.strength > CONTRAST * slowest):
            return None
        if self._advection_solver(self.rate / 2, None):
            return None
        return InterfaceModes(self.space.basis, self.x, self._stiffness, slowest, forming)

    @cached_property
    def _stiffness(self) -> Array:
        rates = [each.stiffness(each.strength) for each in self.reactions]
        return rates[0] if len(rates) == 1 else np.concatenate(rates)

"""The tables that a model needs on one grid, whatever the state: operator, symbols and flow.

Continuation makes a new model for each Newton step. So each table is built only when it is first
used, and those that depend on few parameters are `shared` between models.
"""

import functools
import math
from functools import cached_property
from typing import Any

import numpy as np

from phasegad.core.arrays import Array, Operator
from phasegad.core.sharing import ByValue, shared
from phasegad.fields.base import FieldSystem, space_names
from phasegad.fields.bulk import Bulk
from phasegad.fields.equations import FLOW, SURFACE
from phasegad.fields.operator.field_operator import FieldOperator
from phasegad.fields.operator.graph import OperatorGraph
from phasegad.fields.operator.symbols import Symbols, symbols_of
from phasegad.fields.operator.uniform import Uniform
from phasegad.fields.preconditioners.advection import ImplicitAdvection
from phasegad.fields.preconditioners.stiffness import FieldSymbol
from phasegad.fields.profiles import Profiles, Velocity, featureless
from phasegad.fields.space import FieldSpace, Mobilities, Walls, space_of
from phasegad.fields.wall_values import WallValues
from phasegad.formulas.expression import Expression
from phasegad.formulas.tape import Term
from phasegad.spectral.basis import basis_of
from phasegad.spectral.grid import Grid
from phasegad.spectral.modes import Waves
from phasegad.spectral.robin import Robin
from phasegad.spectral.wall_modes import WallModes
from phasegad.systems.forcing import TIME

# The condition of each field that a wall energy holds firmly, or None. Empty if there is none.
FirmWalls = tuple[Robin | None, ...]


class FieldTables:
    """The tables of `system`, with each field measured in its one of the `units`, or in 1.

    `walls` choose the coordinates of the fields that a wall energy holds firmly.
    A linearization holds these and not its discretisation, which remembers the linearization.
    A cycle of references would keep large arrays alive.
    """

    def __init__(
        self, system: FieldSystem, units: tuple[float, ...] | None = None, walls: FirmWalls = ()
    ) -> None:
        self.system, self.units, self.walls = system, units, walls
        self.grid, self.equations = system.grid, system.field_equations
        self._operators = system.own_operators()

    @cached_property
    def space(self) -> FieldSpace:
        basis = basis_of(self.grid, self.equations.has_nyquist)
        mobilities = self._mobilities(basis.modes)
        units = self.units or (1.0,) * len(mobilities)
        return space_of(basis, mobilities, units, self._wall_modes())

    @cached_property
    def wall_values(self) -> dict[int, WallValues]:
        """The values of the fields that are fixed on walls, by the position of each field."""
        return self.system.wall_values_on_grid()

    @cached_property
    def lift(self) -> Array | None:
        """The `unrotated` vector of the lifts of the `wall_values`, or None if there are none."""
        if not self.wall_values:
            return None
        return self._unrotated({field: each.lift for field, each in self.wall_values.items()})

    @cached_property
    def lift_rate(self) -> Array:
        """The vector of the rate at which the lifts change in time."""
        rates = {field: each.lift_rate(TIME) for field, each in self.wall_values.items()}
        return self.space.rotated(self._unrotated(rates)) * self.space.free

    def _unrotated(self, lifts: dict[int, Array]) -> Array:
        space, lift = self.space, np.zeros(self.space.free.size)
        for field, values in lifts.items():
            level = values.flat[0]  # kept out of the transform, so that a constant is exact
            coefficients = space.basis.encode(values - level)
            coefficients[0] += level * math.sqrt(self.grid.volume)
            space.blocks(lift)[field] = coefficients / space.scales[field]
        return lift

    def lifted(self, x: Array) -> Array:
        """The `unrotated` vector of the fields in the state `x`, with their values on walls."""
        unrotated = self.space.unrotated(x)
        return unrotated if self.lift is None else unrotated + self.lift

    def coefficients(self, x: Array) -> Array:
        """The coefficients of each field in the state `x`, without any conserved mean."""
        return self.space.scaled(self.lifted(x))

    @cached_property
    def means(self) -> list[float]:
        """The mean of each conserved field, and 0 for any other."""
        names = [self.equations.means.get(field) for field in self.equations.drifts]
        return [self.system.parameters.get(name or "", 0.0) for name in names]

    @cached_property
    def operator(self) -> FieldOperator:
        return FieldOperator(self.graph, self.space, self._values, self._operators, self.lift)

    @cached_property
    def homogeneous_operator(self) -> FieldOperator:
        """The `operator` with 0 in the place of all fixed values."""
        if self.lift is None:
            return self.operator
        return FieldOperator(self.graph, self.space, self._values, self._operators)

    @cached_property
    def graph(self) -> OperatorGraph:
        """The equations, with advection along the axes on which γu is not zero."""
        return self.equations.graph(self._flow_axes)

    @cached_property
    def velocity(self) -> Velocity | None:
        """The flow u, or None if γ = 0."""
        return self._flow if self.system.parameters["gamma"] else None

    @cached_property
    def advection(self) -> ImplicitAdvection | None:
        gamma = self.system.parameters["gamma"]
        flow = [(gamma * self._flow.components[axis], axis) for axis in self._flow_axes]
        return ImplicitAdvection(self.space, flow) if flow else None

    @cached_property
    def variable_coefficients(self) -> Profiles:
        """The parts of the model that depend on position alone, each with a range of 1."""
        arrays = [each for values in self.wall_values.values() for each in values.profiles]
        for stage in self.equations.graph(()).stages:
            if stage.term.names.intersection(self.grid.axes):
                known = self._constants | space_names(self.grid)
                constants = Expression(stage.term, known).constants.values()
                arrays += [np.nan_to_num(each) for each in constants if np.ndim(each)]
        shapes = [each / np.ptp(each) for each in arrays if np.ptp(each)]
        return Profiles(shapes, self.grid) if shapes else featureless(self.grid)

    @cached_property
    def inside(self) -> Any:
        """The index of the grid points at which no wall energy acts."""
        grid = self.grid
        within = [slice(1, -1) if axis in grid.walls else slice(None) for axis in grid.axes[::-1]]
        return (..., *within) if self.equations.has_wall_energy else ...

    @cached_property
    def uniform(self) -> Uniform:
        """The equations on uniform states."""
        return self._uniform(self.graph)

    @cached_property
    def bulk(self) -> Bulk:
        """The energy density on uniform states. The model must have an energy."""
        is_conserved = self.system.fields[0] in self.equations.means
        return Bulk(self.equations, self._uniform, self.means[0] if is_conserved else None)

    @cached_property
    def descent(self) -> "FieldTables":
        """The tables of the plain descent of the energy, in the same coordinates."""
        plain = self.system.with_white_noise(self.system.plain_equations())
        return FieldTables(plain, self.units, self.walls)

    @cached_property
    def energy_density(self) -> Operator | None:
        energy = self.equations.energy
        return None if energy is None else self.on_grid(energy)

    def on_grid(self, term: Term) -> Operator:
        """The function from a vector to the values of `term` at the grid points."""
        graph, pointwise = self.equations.on_grid(term)
        operator = FieldOperator(graph, self.space, self._values, self._operators, self.lift)
        expression, shape = Expression(pointwise, self._values, True), self.grid.shape
        return lambda x: np.broadcast_to(expression(operator.evaluate(x)[1]), shape)

    @cached_property
    def symbols(self) -> list[FieldSymbol]:
        """The symbol of each field's own equation, on the modes of the grid."""
        return shared(self.space.free.size, _symbols_on_modes, self.operator.symbols, self.space)

    @cached_property
    def axis_symbols(self) -> list[FieldSymbol]:
        """The symbol of each field's own equation, on the `axis_waves` of the grid."""
        return self.symbols_on(axis_waves(self.grid), self.graph)

    def symbols_on(self, waves: Waves, graph: OperatorGraph) -> list[FieldSymbol]:
        """The symbol of each field's own equation in `graph`, on any `waves`."""
        symbols = self.graph_symbols(waves, graph)
        return shared(waves.k2.size, _symbols_on_waves, symbols, self._mobilities(waves))

    def graph_symbols(self, waves: Waves, graph: OperatorGraph) -> Symbols:
        """The symbols of all linear forms in `graph`, on any `waves`."""
        return symbols_of(graph, waves, self._constants, self._operators)

    @cached_property
    def _flow(self) -> Velocity:
        return self.system.flow_on_grid()

    @cached_property
    def _flow_axes(self) -> tuple[int, ...]:
        speeds = () if self.velocity is None else self.velocity.speeds
        return tuple(axis for axis, speed in enumerate(speeds) if speed)

    @cached_property
    def _constants(self) -> dict[str, Any]:
        return self.system.formula_constants()

    @cached_property
    def _values(self) -> dict[str, Any]:
        """The values of all names in the equations, except for the fields."""
        flow = {FLOW.format(axis): u for axis, u in enumerate(self._flow.components)}
        surface = {SURFACE: self.grid.surface} if self.grid.walls else {}
        return self._constants | space_names(self.grid) | flow | surface

    def _wall_modes(self) -> Walls:
        if not (self.walls or self.wall_values):
            return ()
        found = []
        for field in range(len(self.equations.drifts)):
            firm, fixed = self.walls[field] if self.walls else None, self.wall_values.get(field)
            conditions = tuple(each for each in (firm, fixed and fixed.condition) if each)
            found.append(WallModes(conditions) if conditions else None)
        return tuple(found)

    def _mobilities(self, waves: Waves) -> Mobilities:
        given = [self.system.mobility_symbol(name, waves.k2) for name in self.equations.drifts]
        return tuple(None if each is None else ByValue(each) for each in given)

    def _uniform(self, graph: OperatorGraph) -> Uniform:
        """`graph` on uniform states, at a typical point away from any wall or impurity."""
        nothing = dict.fromkeys([SURFACE, *map(FLOW.format, range(self.grid.ndim))], 0.0)
        place = dict(zip(self.grid.axes, self.variable_coefficients.typical_point, strict=True))
        return Uniform(graph, self._constants | nothing | place, self._operators, self.grid.ndim)


@functools.lru_cache(maxsize=16)
def axis_waves(grid: Grid) -> Waves:
    """The plane waves along x that the grid holds, then those along y, and so on."""
    counts = np.array(grid.n) // 2 + 1
    axes = np.repeat(range(grid.ndim), counts)
    numbers = np.concatenate([np.arange(count) for count in counts])
    return Waves.plane(
        [2 * np.pi * numbers * (axes == a) / size for a, size in enumerate(grid.length)]
    )


def _symbols_on_modes(symbols: Symbols, space: FieldSpace) -> list[FieldSymbol]:
    exists = 1.0 * (space.basis.has_nyquist | ~space.basis.modes.is_nyquist)
    return [
        FieldSymbol(symbols.routes[i][i], exists if mobility is None else exists * mobility)
        for i, mobility in enumerate(space.mobilities)
    ]


def _symbols_on_waves(symbols: Symbols, mobilities: Mobilities) -> list[FieldSymbol]:
    ones = np.ones(symbols.waves.k2.shape)
    return [
        FieldSymbol(symbols.routes[i][i], ones if mobility is None else mobility.values)
        for i, mobility in enumerate(mobilities)
    ]

"""The interface between a model of fields and its discretisation.

A model states ∂f/∂t = drift(f) + γ u·∇f for each field f. This is all that `fields` knows of it.
"""

import functools
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np

from phasegad.core.arrays import Array
from phasegad.core.values import FrozenDict
from phasegad.fields.equations import FieldEquations
from phasegad.fields.mobility import MobilityEquations, with_plain_mobility
from phasegad.fields.operator.graph import at_rest
from phasegad.fields.operator.symbols import Operators, long_waves
from phasegad.fields.profiles import Velocity
from phasegad.fields.wall_values import WallFormulas, WallValues
from phasegad.spectral.grid import Grid
from phasegad.spectral.motions import Group
from phasegad.systems.base import System
from phasegad.systems.forcing import TIME

# The name of the start that a model works out from its own energy.
NUCLEUS = "nucleus"


class FieldSystem(System):
    """Equations for fields on a `grid`. The `parameters` include the flow's strength `gamma`.

    A model's parameters read as its attributes, so the members here have names that no parameter
    is likely to have.
    """

    grid: Grid
    field_equations: FieldEquations
    wall_formulas: WallFormulas = FrozenDict({})
    """The value of each field that is fixed on walls, by the position of their axis."""
    symmetry_group: Group | None = None
    """The motions that must leave every state unchanged, if the model is confined by any."""
    descends_its_energy: ClassVar[bool] = False
    """Whether it is one field whose drift, but for the flow, is −M δE/δφ."""
    has_thermal_noise: bool = False

    @property
    def fields(self) -> tuple[str, ...]:
        """The names of the fields, in the order in which a state holds them."""
        return tuple(self.field_equations.drifts)

    @property
    def has_induced_flow(self) -> bool:
        """Whether the model has a viscosity, so that its fields drive a Stokes flow."""
        return bool(self.field_equations.induced_axes)

    @abstractmethod
    def flow_on_grid(self) -> Velocity:
        """The flow u on the `grid`, without the factor γ."""

    @property
    def has_moving_wall_values(self) -> bool:
        """Whether a value on a wall depends on time."""
        terms = (term for each in self.wall_formulas.values() for term in each.values())
        return self.depends_on_time and any(TIME in term.names for term in terms)

    def wall_values_on_grid(self) -> dict[int, WallValues]:
        """The values of the fields that are fixed on walls, by the position of each field."""
        known = {**self.formula_values, **space_names(self.grid)}
        return {
            self.fields.index(field): WallValues(field, formulas, self.grid, known)
            for field, formulas in self.wall_formulas.items()
        }

    def mobility_symbol(self, field: str, k2: Array) -> Array | None:
        """The M(k²) of a field's inner product ∫ v M⁻¹ w, or None if it is 1."""
        if field in self.field_equations.constrained:  # −δE/δf + average(δE/δf) descends E in L²
            return 1.0 * (k2 > 0)
        return k2 if field in self.field_equations.means else None

    def mobility_equations(self) -> MobilityEquations | None:
        """What multiplies −δE/δf, or None if that is the `mobility_symbol`; or `InputError`."""
        return None

    def plain_equations(self) -> FieldEquations:
        """The equations ∂f/∂t = −M δE/δf, with the M of `mobility_symbol` and no induced flow."""
        return with_plain_mobility(self.field_equations)

    def own_operators(self) -> Operators:
        """The symbols of the linear operators that the equations use beyond the built-in ones."""
        return {}

    def outside_functions(self) -> Mapping[str, Any]:
        """The Python functions that the equations call."""
        return {}

    def formula_constants(self) -> dict[str, Any]:
        """The values of all names in the equations that do not depend on position."""
        k2, operators = long_waves(1).k2, self.own_operators()
        at_zero = {at_rest(name): np.asarray(f(k2)).item() for name, f in operators.items()}
        values = {**self.formula_values, **box_lengths(self.grid)}
        return values | at_zero | dict(self.outside_functions())

    def with_white_noise(self, equations: FieldEquations) -> Self:
        """The same grid, flow and parameters, with other `equations` and the default noise."""
        return self._copy(field_equations=equations, has_thermal_noise=False)

    def subspace_note(self) -> str:
        if (group := self.symmetry_group) is None:
            return ""
        return f"This holds among the states with the symmetry {group}: no others are counted."

    def with_grid(self, grid: Grid) -> Self:
        """The same model on another grid over the same box."""
        return self._copy(grid=grid)


@functools.lru_cache(maxsize=32)
def space_names(grid: Grid) -> FrozenDict:
    """What a formula on this grid may use: x, y, z and the box's lengths Lx, Ly, Lz."""
    return FrozenDict(grid.coordinates | box_lengths(grid))


def box_lengths(grid: Grid) -> dict[str, float]:
    return {f"L{axis}": length for axis, length in zip(grid.axes, grid.length, strict=True)}

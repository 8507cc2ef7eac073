"""The values at which a model fixes its fields on walls, as formulas and on a grid."""

import itertools
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from phasegad.core.arrays import Array
from phasegad.core.errors import InputError
from phasegad.formulas.expression import Expression
from phasegad.formulas.tape import Term
from phasegad.spectral.dirichlet import Dirichlet, dirichlet, on_walls
from phasegad.spectral.grid import Grid

# Two values that differ by less than this share of their size are the same but for rounding.
ROUNDING = 1e-13

# The formula of each field that is fixed, for each axis on whose walls it is.
WallFormulas = Mapping[str, Mapping[int, Term]]


class WallValues:
    """The `formulas` of one `field` by axis, on `grid`. `known` holds the values of their names."""

    def __init__(
        self, field: str, formulas: Mapping[int, Term], grid: Grid, known: Mapping[str, Any]
    ) -> None:
        self.field, self.grid = field, grid
        self._formulas, self._known = formulas, known
        self.condition: Dirichlet = dirichlet(grid, tuple(formulas))
        self._values = {
            axis: np.broadcast_to(Expression(term, known)({}), grid.shape)
            for axis, term in formulas.items()
        }

    @cached_property
    def lift(self) -> Array:
        """A smooth field that has these values."""
        return self.condition.lift(self._values)

    def lift_rate(self, name: str) -> Array:
        """The derivative of the `lift` by one of the known names."""
        rates = {axis: term.derivative(name) for axis, term in self._formulas.items()}
        return WallValues(self.field, rates, self.grid, self._known).lift

    @cached_property
    def profiles(self) -> list[Array]:
        """The values on each wall along which they vary."""
        walls = [each for axis, values in self._values.items() for each in on_walls(values, axis)]
        return [each for each in walls if np.ptp(each) and np.ptp(each) > self.rounding]

    @cached_property
    def rounding(self) -> float:
        """The rounding of the values. A formula like sin(πy) shows its size only off the walls."""
        sizes = [abs(on_walls(values, axis)).max() for axis, values in self._values.items()]
        sizes += [np.median(abs(each[np.isfinite(each)])) for each in self._values.values()]
        return ROUNDING * float(max(sizes))

    def check(self) -> None:
        """Raise `InputError` unless the values are finite, and agree where two walls meet."""
        names = self.grid.axes
        for axis, values in self._values.items():
            if not np.isfinite(on_walls(values, axis)).all():
                raise InputError(
                    f"wall_value of {self.field} is NaN or infinite on a wall of {names[axis]}. "
                    "Check the formula and its parameters there."
                )
        for a, b in itertools.combinations(self._values, 2):
            one, other = (on_walls(on_walls(self._values[c], a), b) for c in (a, b))
            if (jump := abs(one - other).max()) > self.rounding:
                raise InputError(
                    f"wall_value of {self.field} jumps by {jump:.3g} where the walls of {names[a]} "
                    f"and {names[b]} meet, which no grid resolves. Give values that agree there, "
                    "such as one formula for both."
                )

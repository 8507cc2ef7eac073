"""Read a model's `wall_value`, and refuse one that its equations cannot take.

One value on each wall determines a field whose equation is of second order across that wall. The
value lets the field pass through the wall, so it must not be conserved.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from phasegad.core.errors import InputError, finite
from phasegad.fields.base import FieldSystem, space_names
from phasegad.fields.equations import SURFACE, FieldEquations
from phasegad.fields.operator.symbols import symbols_of
from phasegad.fields.wall_values import WallFormulas
from phasegad.formulas.calculus import AVERAGE
from phasegad.formulas.formula import parse
from phasegad.formulas.tape import Term, inputs
from phasegad.spectral.grid import AXES, Grid
from phasegad.spectral.modes import Waves, modes_of
from phasegad.systems.forcing import TIME

WallValueLike = float | str | Mapping[str, Any]


class WallValue(NamedTuple):
    """The `source` as a file holds it, and the `formulas` that it means."""

    source: WallValueLike | None
    formulas: WallFormulas

    @property
    def terms(self) -> list[Term]:
        return [term for by_axis in self.formulas.values() for term in by_axis.values()]

    @property
    def names(self) -> set[str]:
        return {name for term in self.terms for name in term.names}


def read_wall_value(
    given: object, grid: Grid, fields: Sequence[str], parameters: Collection[str]
) -> WallValue:
    """Read a number, a formula, or a mapping of those by field, by axis or by both."""
    if given is None:
        return WallValue(None, {})
    if not grid.walls:
        raise InputError(
            "wall_value needs walls, and every axis of this grid is periodic. "
            f'Give the grid some, as in walls="{grid.axes[:2][-1]}".'
        )
    found: dict[str, dict[int, Term]] = {}

    def read(value: object, label: str, field: str | None, axis: str | None) -> WallValueLike:
        if isinstance(value, Mapping) and value and not (field and axis):
            for key in value:
                _check_key(key, label, () if field else fields, () if axis else AXES, grid)
            return {
                key: read(each, f"{label}.{key}", *((field, key) if key in AXES else (key, axis)))
                for key, each in value.items()
            }
        source = _number_or_text(value, label)
        term = parse(str(source), [*parameters, *space_names(grid)], label).term
        for name in [field] if field else fields:
            for wall in axis or grid.walls:
                if AXES.index(wall) in found.setdefault(name, {}):
                    raise InputError(f"{label}: {name} has two values on the walls of {wall}.")
                found[name][AXES.index(wall)] = term
        return source

    source = read(given, "wall_value", None, None)
    return WallValue(source, {name: dict(sorted(each.items())) for name, each in found.items()})


def _check_key(
    key: object, label: str, fields: Sequence[str], axes: Sequence[str], grid: Grid
) -> None:
    walls = [axis for axis in axes if axis in grid.walls]
    if key in fields or key in walls:
        return
    if key in axes and key in grid.axes:
        raise InputError(
            f"{label}: the axis {key} is periodic, so it has no walls to take a value. Leave it "
            f'out, or give the grid walls="{"".join(sorted(grid.walls + str(key)))}".'
        )
    raise InputError(
        f"{label}: {key!r:.40} is no field and no axis with walls. "
        f"The choices here are: {', '.join([*fields, *walls])}."
    )


def _number_or_text(value: object, label: str) -> float | str:
    if isinstance(value, str):
        return value
    if isinstance(value, Real) and not isinstance(value, bool):
        return finite(label, value)
    raise InputError(
        f"{label} must be a number or a formula, or a mapping of those by field or by axis, not "
        f'{value!r:.40}. For different values on two walls, write a formula like "2*y/Ly - 1".'
    )


def check_wall_value(model: FieldSystem) -> None:
    """Raise `InputError` unless the model's equations can take its wall values."""
    equations, grid = model.field_equations, model.grid
    if model.has_moving_wall_values:
        _check_motion(model)
    for field, axes in model.wall_formulas.items():
        if field in equations.means:
            raise conserved_error(field)
        mobility = model.mobility_symbol(field, modes_of(grid).k2)
        if mobility is not None and np.ptp(mobility):
            raise _refusal(field, "has a mobility that depends on the wavenumber")
        for axis in axes:
            _check_averages(equations, field, grid.axes[axis])
            order, name = _order(model, field, axis), grid.axes[axis]
            if order > 2:
                raise _refusal(
                    field,
                    f"has an equation of order {order:g} in {name}, which one value on each wall "
                    "does not determine",
                )
            if order < 2:
                raise InputError(
                    f"wall_value: the equation of {field} has no second derivative of {field} in "
                    f"{name}, so it cannot meet a value on those walls. Add a diffusion, or name "
                    "only the other fields and axes in a mapping."
                )
    held = [field for field, axes in model.wall_formulas.items() if len(axes) == len(grid.walls)]
    feeling = [field for field, drift in equations.drifts.items() if SURFACE in drift.names]
    if feeling and set(feeling) <= set(held):
        raise InputError(
            f"wall_value and wall_energy clash: {' and '.join(feeling)} cannot change on any wall, "
            "so the wall energy has no effect. Leave one out, or fix the walls of one axis only."
        )


def _check_motion(model: FieldSystem) -> None:
    """Refuse moving values that jump, and so have no rate of change, or that have a period."""
    if model.period_of_forcing:
        raise InputError(
            "wall_value may use the time t only for evolve, so leave the forcing_period out. For "
            'orbits, hold the field near its value a with wall_energy="1e4*(phi - a)^2/2".'
        )
    for term in (term for each in model.wall_formulas.values() for term in each.values()):
        signs = [Term(term.tape, at) for at, step in term.steps().items() if step[0] == "sign"]
        if any(TIME in each.names for each in signs):
            raise InputError("wall_value must not jump in time. Write a steep tanh for the sign.")


def _check_averages(equations: FieldEquations, field: str, axis: str) -> None:
    """Refuse to average a second derivative of `field`, which would miss the flux through walls."""
    for term in filter(None, [*equations.drifts.values(), equations.energy]):
        holding, curved = set[int](), set[int]()
        for position, step in term.steps().items():
            if step == ("name", field) or (step[0] != AVERAGE and holding & {*inputs(step)}):
                holding.add(position)
            is_divergence = position in holding and step[0] in ("lap", f"div{axis}")
            if is_divergence or curved & {*inputs(step)}:
                curved.add(position)
            if step[0] == AVERAGE and position in curved:
                raise InputError(
                    f"wall_value: an average holds a second derivative of {field}, perhaps through "
                    "dE, and that is not known on a fixed wall. Write it with first derivatives, "
                    f'or hold {field} near a value a with wall_energy="1e4*({field} - a)^2/2".'
                )


def conserved_error(field: str) -> InputError:
    return _refusal(field, "is conserved, and a fixed value would let it pass through the walls")


def _refusal(field: str, cause: str) -> InputError:
    return InputError(
        f"wall_value: {field} {cause}. To hold it near a value a, give "
        f'wall_energy="1e4*({field} - a)^2/2" instead.'
    )


def _order(model: FieldSystem, field: str, axis: int) -> float:
    """The highest derivative of `field` along `axis` in its own equation, read from the symbol."""
    grid, position = model.grid, model.fields.index(field)
    k = np.array([1e5, 1e6]) * grid.n[axis] / grid.length[axis]
    waves = Waves.plane([k * (axis == other) for other in range(grid.ndim)])
    # A term counts even where its parameter is 0, since a branch may leave that value.
    values = {name: value or 1.0 for name, value in model.formula_constants().items()}
    symbols = symbols_of(model.field_equations.graph(()), waves, values, model.own_operators())
    sizes = [abs(each.symbol) * np.ones(2) for each in symbols.routes[position][position]]
    return max((round(math.log10(b / a), 1) for a, b in sizes if a and b), default=0)

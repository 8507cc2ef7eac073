"""Checks of the arguments that all models of fields share."""

from collections.abc import Collection

from phasegad.core.errors import InputError, positive
from phasegad.fields.induced_flow import VISCOSITY
from phasegad.spectral.grid import Grid


def check_grid(grid: object) -> None:
    if not isinstance(grid, Grid):
        raise InputError(f"grid must be a Grid, like Grid(128, 128), not {grid!r:.60}.")


def check_walls(grid: Grid, wall_energy: str | None) -> None:
    if wall_energy is not None and not grid.walls:
        raise InputError('wall_energy needs walls. Give the grid some, as in walls="y".')


def viscosity_parameter(viscosity: object, grid: Grid, taken: Collection[str]) -> dict[str, float]:
    """The parameter that this argument adds, if any. `taken` are the names that a user declares."""
    if viscosity is None:
        return {}
    if VISCOSITY in taken:
        raise InputError(
            "viscosity is given as an argument, for Stokes flow, and is also a name of the "
            "model's own. Keep the argument, which formulas may use, or rename the other."
        )
    if grid.ndim == 1:
        raise InputError(
            "viscosity needs a grid in 2-D or 3-D: in 1-D an incompressible fluid cannot move. "
            "Leave it out, or add an axis."
        )
    if len(grid.walls) > 1:
        raise InputError(
            f"viscosity allows walls on one axis at most, and this grid has them on several: "
            f'{", ".join(grid.walls)}. Keep one pair, as in walls="{grid.walls[-1]}".'
        )
    return {VISCOSITY: positive(VISCOSITY, viscosity)}

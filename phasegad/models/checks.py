"""Checks of the arguments that all models of fields share."""

from phasegad.core.errors import InputError
from phasegad.spectral.grid import Grid


def check_grid(grid: object) -> None:
    if not isinstance(grid, Grid):
        raise InputError(f"grid must be a Grid, like Grid(128, 128), not {grid!r:.60}.")


def check_walls(grid: Grid, wall_energy: str | None) -> None:
    if wall_energy is not None and not grid.walls:
        raise InputError('wall_energy needs walls. Give the grid some, as in walls="y".')

"""Checks of what a user gives to any field model."""

from collections.abc import Collection, Iterable

from phasegad.core.errors import InputError, lookup
from phasegad.formulas.tape import FUNCTIONS
from phasegad.models.flows import space_names
from phasegad.spectral.grid import Grid


def check_grid(grid: object) -> None:
    if not isinstance(grid, Grid):
        raise InputError(f"grid must be a Grid, like Grid(128, 128), not {grid!r:.60}.")


def check_walls(grid: Grid, wall_energy: str | None) -> None:
    if wall_energy is not None and not grid.walls:
        raise InputError('wall_energy needs walls. Give the grid some, as in walls="y".')


def check_free(label: str, names: Iterable[str], taken: Collection[str], grid: Grid) -> None:
    for name in names:
        if lookup(name, taken) or name in (*space_names(grid), *FUNCTIONS, "pi"):
            raise InputError(f"{label}: the name {name!r} is taken. Choose another.")

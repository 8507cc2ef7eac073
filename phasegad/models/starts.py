"""Turn a user's start into arrays on the grid: from a name, a formula, a number or an array."""

import itertools
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from phasegad.core.arrays import Array, real_array
from phasegad.core.errors import InputError, lookup, suggestion
from phasegad.fields.base import NUCLEUS, space_names
from phasegad.fields.discretisation import FieldDiscretisation
from phasegad.formulas.formula import parse
from phasegad.formulas.names import check_letter_case
from phasegad.models.nucleus import nucleus_of
from phasegad.spectral.grid import Grid
from phasegad.spectral.motions import Group

NAMED_STARTS = {
    "stripe-x": "tanh(2*cos(2*pi*x/Lx))",
    "stripe-y": "tanh(2*cos(2*pi*y/Ly))",
    "cross": "tanh(1.2*(cos(2*pi*x/Lx) - cos(2*pi*y/Ly)))",
    "droplet": "tanh(({radius} - sqrt({distance})) / 0.1)",
    "minus": "-1",
    "zero": "0",
    "plus": "1",
}


def starting_states(
    full: FieldDiscretisation, start: Any, is_exact: bool = False
) -> Iterator[Array]:
    """The state that `start` means, and then fallbacks for a potential that is undefined there.

    Unless `is_exact`, a named start of a conserved field is scaled to suit its mean. The fallbacks
    of a named start lie between the wells of the energy, and become ever shallower.
    """
    model, tables, parts = full.system, full.tables, _by_field(full, start)
    if any(lookup(part, [NUCLEUS]) for part in parts):
        yield nucleus_of(full)
        return
    fields: list[Array] = []
    for name, mean, part in zip(model.fields, tables.means, parts, strict=True):
        plain = starting_field(part, model.grid, model.parameters)
        is_named, is_conserved = lookup(part, NAMED_STARTS), name in tables.equations.means
        if is_named and model.symmetry_group is not None:
            plain = _placed(
                is_named, model.symmetry_group, len(fields), model.grid, model.parameters
            )
        # A pattern of the minority phase, of a depth that keeps φ between the wells.
        depth = -np.sign(mean) * 0.5 * max(1 - abs(mean), 0.2)
        fields.append(plain * depth if is_named and mean and not is_exact else plain)
    yield fields[0] if len(fields) == 1 else np.array(fields)
    has_wells = len(fields) == 1 and tables.equations.energy is not None
    if is_named and has_wells and (wells := tables.bulk.wells):
        low, high = sorted(wells[:2])
        sign = np.sign(wells.stable - wells.metastable) if is_conserved else 1
        for depth in 0.5 ** np.arange(12):
            yield (low + high) / 2 + sign * depth * (high - low) / 2 * plain


def _placed(
    name: str, group: Group, field: int, grid: Grid, parameters: Mapping[str, float]
) -> Array:
    """A named start on the centre of a symmetry, or a quarter of the box on if more is left there.

    That turns a stripe that is even about the centre into an odd one.
    """
    middle, placed = np.divide(grid.length, 2), []
    for quarters in itertools.product(*[(0, 0.5) if each else (0,) for each in group.is_pinned]):
        offsets = group.centre(grid, middle) - middle + quarters * middle
        points = {}
        for axis, offset, length in zip(grid.axes, offsets, grid.length, strict=True):
            moved = grid.coordinates[axis] - offset
            points[axis] = moved if axis in grid.walls else moved % length
        placed.append(_from_text(name, grid, {**parameters, **points}))
    if name == "droplet" and not group.changes_sign_of(field):
        return -group.least_image(-placed[0], grid)  # a whole droplet at each image of the centre

    def loss(values: Array) -> float:
        lost = grid.integral((values - group.projected(values, field, grid)) ** 2)
        return round(lost / (grid.integral(values**2) or 1.0), 6)

    return min(placed, key=loss)


def _by_field(full: FieldDiscretisation, start: Any) -> list[Any]:
    """The part of `start` for each field."""
    names = full.system.fields
    if isinstance(start, Mapping):
        if missing := [name for name in names if name not in start]:
            raise InputError(
                f"start has nothing for {missing[0]}. Give each of: {', '.join(names)}."
            )
        if isinstance(start, dict) and (unknown := sorted(start.keys() - set(names), key=str)):
            raise InputError(f"start: {unknown[0]!r} is no field. Those are: {', '.join(names)}.")
        return [start[name] for name in names]
    if len(names) == 1 or isinstance(start, str):
        return [start] * len(names)
    if (shape := real_array("start", start).shape) != full.space.shape:
        raise InputError(
            f"start has shape {shape}, but the fields {', '.join(names)} need {full.space.shape}. "
            "It may also be a mapping by field."
        )
    return list(start)


def starting_field(start: object, grid: Grid, parameters: Mapping[str, float]) -> Array:
    """The field on `grid` that a user means by `start`."""
    if isinstance(start, str):
        return _from_text(start, grid, parameters)
    if set(dims := getattr(start, "dims", ())) == set(grid.axes):  # an xarray DataArray
        start = np.transpose(np.asarray(start), [dims.index(axis) for axis in grid.axes[::-1]])
    field = real_array("start", start)
    if field.ndim == 0 and not isinstance(start, bool):
        return np.full(grid.shape, field)
    if field.shape != grid.shape:
        order = ", ".join(reversed(grid.axes))
        raise InputError(
            f"start has shape {field.shape}, but the grid needs shape {grid.shape}, as [{order}]."
        )
    return field


def _from_text(text: str, grid: Grid, parameters: Mapping[str, Any]) -> Array:
    names = space_names(grid) | dict(parameters)
    if name := lookup(text, NAMED_STARTS):
        if grid.ndim == 1 and name in ("stripe-y", "cross"):
            raise InputError(f"start {name!r} needs a y axis. In 1-D, try 'stripe-x' or 'droplet'.")
        distance = " + ".join(f"({axis}/L{axis} - 0.5)^2" for axis in grid.axes)
        text = NAMED_STARTS[name].format(
            distance=distance, radius=0.12 if parameters.get("mean") else 0.25
        )
    try:
        formula = parse(text, names, "start")
    except InputError:
        if re.fullmatch(r"[A-Za-z][\w-]{0,40}", text):
            raise InputError(
                f"Unknown start {text!r}. {suggestion(text, [*NAMED_STARTS, NUCLEUS])}"
            ) from None
        if re.search(r"\w\.[A-Za-z]\w{0,5}$", text):
            raise InputError(
                f"start {text!r} looks like a file. Commands read .nc, .npy, .npz, .mat, .h5, "
                ".vti, .vtk, .txt, .csv, .tsv and .dat files; in Python, use load() or "
                "read_field() first."
            ) from None
        raise
    check_letter_case([formula.term.tape], in_use=parameters)
    return real_array(f"start {text!r:.80}", formula(names) * np.ones(grid.shape))

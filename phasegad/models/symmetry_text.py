"""Read a user's `symmetry`, such as "-x, -y" or ["-x, -y", "x + 1/2, y, -phi"], into a `Group`.

A text gives the image of each axis, about the centre and in fractions of the box, and then any
fields that change their sign.
"""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from phasegad.core.arrays import Array
from phasegad.core.errors import InputError, lookup
from phasegad.formulas.formula import UnknownName, parse
from phasegad.spectral.grid import Grid
from phasegad.spectral.motions import MOST_MOTIONS, Group, Motion

SymmetryLike = str | Sequence[str]


def read_symmetry(source: object, grid: Grid, fields: Sequence[str]) -> Group | None:
    """The group that `source` generates, which must map `grid` onto itself. None if it is empty."""
    texts = [] if source is None else [source] if isinstance(source, str) else source
    if not (isinstance(texts, list | tuple) and all(isinstance(each, str) for each in texts)):
        raise InputError(
            f'symmetry must be a text like "{_example(grid)}", or a list of such texts, '
            f"not {source!r:.60}."
        )
    if all(lookup(text, ["none"]) for text in texts):
        return None
    group = Group([_motion(text, grid, fields) for text in texts], texts)
    for axis, n, divisor in zip(grid.axes, grid.n, group.divisors, strict=True):
        if n % divisor:
            raise InputError(
                f"symmetry: the shifts of {group} must take grid points to grid points. Make the "
                f"number of points along {axis} a multiple of {divisor}, not {n}."
            )
    return group


def _motion(text: str, grid: Grid, fields: Sequence[str]) -> Motion:
    label, items = f"symmetry {text!r:.60}", text.split(",")
    if len(items) < grid.ndim or not all(map(str.strip, items)):
        raise InputError(
            f"{label} must give the image of each axis ({', '.join(grid.axes)}), separated by "
            f'commas, as in "{_example(grid)}".'
        )
    names, images = [*grid.axes, *fields], []
    for axis, item in zip(grid.axes, items, strict=False):
        image = _signed_name(item, names, label)
        if image is None or image[0] >= grid.ndim:
            raise InputError(
                f"{label}: the image of {axis} must be an axis, perhaps with a sign and a shift, "
                f"like -{axis} or {axis} + 1/2, and not {item.strip()!r:.40}."
            )
        images.append((*image[:2], _fraction(image[2], label)))
    order, signs, shifts = zip(*images, strict=True)
    _check_fit(order, shifts, grid, label)

    field_signs: dict[int, int] = {}
    for item in items[grid.ndim :]:
        image = _signed_name(item, names, label)
        if image is None or image[0] < grid.ndim or image[2]:
            raise InputError(
                f"{label}: after the image of each axis ({', '.join(grid.axes)}), only a field's "
                f"change of sign may follow, like -{fields[0]}, and not {item.strip()!r:.40}."
            )
        if (field := image[0] - grid.ndim) in field_signs:
            raise InputError(f"{label} names {fields[field]} twice. Keep one.")
        field_signs[field] = image[1]
    if list(field_signs) != sorted(field_signs) and 1 in field_signs.values():
        raise InputError(
            f"{label}: fields can change their sign, but not their places. Name only those that "
            "change sign."
        )
    return Motion(order, signs, shifts, tuple(field_signs.get(i, 1) for i in range(len(fields))))


def _signed_name(item: str, names: list[str], label: str) -> tuple[int, int, float] | None:
    """Read ± name + shift, as the name's position, the sign and the shift. None for other forms."""
    try:
        formula = parse(item, names, label)
    except UnknownName as error:
        raise InputError(
            f"{error} Positions are about the centre, in fractions of the box: write -x for a "
            "reflection, and x + 1/2 for a shift."
        ) from None
    used = [name for name in names if name in formula.names]
    if len(used) != 1:
        return None
    points = np.array([0.0, 1.0, -0.37, 0.21])
    with np.errstate(all="ignore"):
        values: Array = formula({used[0]: points.copy()}) * np.ones(len(points))
        for sign in (1, -1):
            if np.allclose(values - values[0], sign * points, rtol=0, atol=1e-12):
                return names.index(used[0]), sign, float(values[0])
    return None


def _fraction(shift: float, label: str) -> Fraction:
    fraction = Fraction(shift).limit_denominator(MOST_MOTIONS)
    if not math.isclose(fraction, shift, abs_tol=1e-12):
        raise InputError(
            f"{label}: the shift {shift:g} is no simple fraction of the box. Write it like 1/3."
        )
    return fraction % 1


def _check_fit(order: Sequence[int], shifts: Sequence[Fraction], grid: Grid, label: str) -> None:
    """Check that the motion takes the box onto itself."""
    if missing := [name for axis, name in enumerate(grid.axes) if axis not in order]:
        raise InputError(f"{label} leaves out {missing[0]}. Each axis must appear once.")
    kinds = [(grid.n[a], grid.length[a], a in grid.periodic) for a in range(grid.ndim)]
    for axis, name in enumerate(grid.axes):
        if kinds[axis] != kinds[order[axis]]:
            raise InputError(
                f"{label} exchanges {name} and {grid.axes[order[axis]]}, which differ. They need "
                "the same length and number of points, and walls on both or on neither."
            )
        if shifts[axis] and name in grid.walls:
            raise InputError(
                f"{label} shifts {name}, which ends in walls. Only a periodic axis can be shifted."
            )


def _example(grid: Grid) -> str:
    return ", ".join(f"-{axis}" for axis in grid.axes)

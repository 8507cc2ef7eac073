"""The motions of a box onto itself, perhaps with changes of sign, and their groups.

A motion g acts on a field as (Tf)(ξ) = ±f(gξ), where ξ is the position about the centre, in
fractions of the box. A field is *invariant* if Tf = f for the whole group.
"""

import itertools
import math
from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np

from phasegad.core.arrays import Array
from phasegad.core.errors import InputError
from phasegad.spectral.grid import Grid, along
from phasegad.spectral.resolution import fast_size

MOST_MOTIONS = 1024


class Motion(NamedTuple):
    """The map (gξ)ₐ = `signs`[a] ξ[`order`[a]] + `shifts`[a], with a sign for each field."""

    order: tuple[int, ...]
    signs: tuple[int, ...]
    shifts: tuple[Fraction, ...]
    field_signs: tuple[int, ...]

    def after(self, other: "Motion") -> "Motion":
        """The motion that applies `other`, and then this one."""
        axes = list(zip(self.order, self.signs, self.shifts, strict=True))
        return Motion(
            tuple(other.order[axis] for axis in self.order),
            tuple(sign * other.signs[axis] for axis, sign, _ in axes),
            tuple((sign * other.shifts[axis] + shift) % 1 for axis, sign, shift in axes),
            tuple(a * b for a, b in zip(self.field_signs, other.field_signs, strict=True)),
        )

    @property
    def matrix(self) -> Array:
        """The reflection or rotation, without the shift."""
        return np.eye(len(self.order))[list(self.order)] * np.reshape(self.signs, (-1, 1))

    def moved(self, values: Array, grid: Grid) -> Array:
        """The values f(gξ) at the points of `grid`, with no change of sign."""
        indices = []
        for axis, n in enumerate(grid.n):
            points = np.arange(n)
            if axis in grid.periodic:
                points = (self.signs[axis] * points + int(self.shifts[axis] * n)) % n
            else:
                points = points[:: self.signs[axis]]
            indices.append(along(self.order[axis], points, grid.ndim))
        return np.broadcast_to(values, grid.shape)[*reversed(indices)]


class Group:
    """All products of the `generators`, which a user wrote as the `texts`."""

    def __init__(self, generators: Sequence[Motion], texts: Sequence[str]) -> None:
        self.generators, self.texts = tuple(generators), tuple(texts)
        self.motions = list(dict.fromkeys(generators))
        known = set(self.motions)
        for motion in self.motions:  # which grows as it is read
            new = dict.fromkeys(motion.after(each) for each in generators)
            self.motions += [each for each in new if each not in known]
            known.update(new)
            if len(known) > MOST_MOTIONS:
                raise InputError(
                    f"symmetry: {self} generates more than {MOST_MOTIONS} motions. For a pattern "
                    "that repeats so often, use a smaller box."
                )
        self._matrices = np.array([each.matrix for each in self.motions])
        self._shifts = np.array([each.shifts for each in self.motions], float)
        self._hash = hash(self.generators)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Group) and self.generators == other.generators

    def __hash__(self) -> int:
        return self._hash

    def __str__(self) -> str:
        return " and ".join(f'"{text}"' for text in self.texts)

    def changes_sign_of(self, field: int) -> bool:
        return any(each.field_signs[field] < 0 for each in self.generators)

    def projected(self, values: Array, field: int, grid: Grid) -> Array:
        """The invariant part of one field's `values`."""
        images = (each.field_signs[field] * each.moved(values, grid) for each in self.motions)
        return sum(images, np.zeros(grid.shape)) / len(self.motions)

    def least_image(self, values: Array, grid: Grid) -> Array:
        """At each grid point, the least of the `values` at that point's images."""
        least = values
        for motion in self.motions:
            least = np.minimum(least, motion.moved(values, grid))
        return least

    @cached_property
    def translations(self) -> Array:
        """The orthogonal projector onto the translations that keep a field invariant."""
        return self._matrices.mean(axis=0)

    @cached_property
    def is_pinned(self) -> Array:
        """For each axis, whether some motion reflects it or exchanges it with another."""
        return self.translations.diagonal() < 1

    def repeats(self, axis: int) -> int:
        """How many times an invariant field repeats along this `axis`."""
        slides = (self._matrices == np.eye(len(self.is_pinned))).all(axis=(1, 2))
        slides &= ~np.delete(self._shifts, axis, 1).any(axis=1)
        return len(set(self._shifts[slides, axis]))

    def centre(self, grid: Grid, elsewhere: Array) -> Array:
        """The position that most motions leave in place, as near to the middle as can be.

        Along an axis that is not pinned, it has the coordinate of `elsewhere`.
        """
        places = []
        for axis, shifts in enumerate(self._shifts.T):
            mirrors = np.append(shifts, shifts + 1) / 2
            is_open = self.is_pinned[axis] and axis in grid.periodic
            places.append(np.unique(_wrapped(np.append(0, mirrors))) if is_open else [0.0])
        points = np.array(sorted(itertools.product(*places), key=lambda each: math.hypot(*each)))
        counts = np.zeros(len(points))
        for matrix, shift in zip(self._matrices, self._shifts, strict=True):
            counts += abs(_wrapped(points @ matrix.T + shift - points)).max(axis=1) < 1e-9
        return np.where(self.is_pinned, (points[counts.argmax()] + 0.5) * grid.length, elsewhere)

    @cached_property
    def divisors(self) -> list[int]:
        """For each axis, the number that must divide n, so that shifts take points to points."""
        by_axis = zip(*(each.shifts for each in self.motions), strict=True)
        return [math.lcm(*(shift.denominator for shift in shifts)) for shifts in by_axis]

    def admitted(self, n: Sequence[int]) -> tuple[int, ...]:
        """The points, at least `n` along each axis, of a grid that the motions map onto itself."""
        admitted = []
        for axis, divisor in enumerate(self.divisors):
            exchanged = self._matrices[:, axis].any(axis=0)
            least = int(np.max(n, where=exchanged, initial=0))
            count = math.ceil(least / divisor)
            admitted.append(
                least if least % divisor == 0 else divisor * min(fast_size(count), _power(count))
            )
        return tuple(admitted)


def _wrapped(fractions: Array) -> Array:
    """The same positions in a periodic box, from −1/2 to 1/2."""
    return (fractions + 0.5) % 1 - 0.5


def _power(least: int) -> int:
    """The first power of 2 to reach `least`."""
    return 1 << (least - 1).bit_length()

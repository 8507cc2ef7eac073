"""An orthonormal basis of the fields that a group of motions leaves unchanged.

A motion takes each mode to another of the same |k|, times a phase. So the projector P = Σ T / |G|
takes a mode to a sum over its orbit, and one mode of each orbit gives all that the orbit holds: two
real fields, one, or none. These are the symmetry-adapted functions of the trivial representation
(Serre, Linear Representations of Finite Groups, 1977). An operator that is diagonal in the modes,
and has the symmetry, is diagonal in them too.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from phasegad.core.arrays import Array
from phasegad.spectral.basis import Basis
from phasegad.spectral.motions import Group, Motion


class InvariantModes(NamedTuple):
    """The sparse `rows` are the coefficients of the invariant fields.

    Each is the projection of the one coefficient at its place in `origins`.
    """

    rows: Any
    origins: Array


@functools.lru_cache(maxsize=16)
def invariant_modes(basis: Basis, group: Group, field: int) -> InvariantModes:
    """The invariant modes of the field with this number, on which a motion may change the sign."""
    from scipy import sparse  # slow to import, and only a symmetry needs it

    action, first = _Action(basis), np.flatnonzero(basis.independent[::2])
    for motion in group.motions:
        first = first[action.image(motion, first)[0] >= first]

    entries, fixing = [], np.zeros(len(first))
    for motion in group.motions:
        target, phase, turn = action.image(motion, first)
        phase = phase * motion.field_signs[field]
        fixing += target == first
        for part, image in enumerate((phase, 1j * phase)):
            row = 2 * np.arange(len(first)) + part
            entries += [(row, 2 * target, image.real), (row, 2 * target + 1, turn * image.imag)]
    row, column, value = map(np.concatenate, zip(*entries, strict=True))
    value = value * basis.independent[column]
    sums = sparse.csr_array((value, (row, column)), shape=(2 * len(first), basis.size))
    sums.data[abs(sums.data) < 1e-9] = 0  # phases that cancel
    sums.eliminate_zeros()

    # The motions that fix a mode project its complex coefficient onto the plane, a line or zero.
    squares = sums.multiply(sums).sum(axis=1).reshape(-1, 2)
    ranks = np.rint(squares.sum(axis=1) / (fixing * len(group.motions)))
    is_larger = squares.argmax(axis=1)[:, None] == [0, 1]
    kept = np.flatnonzero(ranks[:, None] + is_larger >= 2)
    rows = sums[kept].multiply(squares.ravel()[kept, None] ** -0.5).tocsr()
    return InvariantModes(rows, 2 * first[kept // 2] + kept % 2)


class _Action:
    """The action of motions on the modes of a `basis`, which go by their place in its spectrum."""

    def __init__(self, basis: Basis) -> None:
        self._grid, modes = basis.grid, basis.modes
        self._numbers = np.array([np.broadcast_to(m, modes.shape).ravel() for m in modes.numbers])
        stored = np.flatnonzero(modes.multiplicity.ravel())
        self._places = np.full(self._grid.n, -1)
        self._places[*self._numbers[:, stored]] = stored

    def image(self, motion: Motion, modes: Array) -> tuple[Array, Array, Array]:
        """The image of each mode, and the factor that it gains.

        Last comes −1 where the spectrum holds the image's conjugate instead, and 1 elsewhere.
        """
        numbers, opposite = np.empty((2, self._grid.ndim, len(modes)), int)
        turns = np.zeros(len(modes))
        for axis, (m, n) in enumerate(zip(self._numbers[:, modes], self._grid.n, strict=True)):
            target, sign, shift = motion.order[axis], motion.signs[axis], motion.shifts[axis]
            if axis in self._grid.periodic:
                numbers[target], opposite[target] = sign * m % n, -sign * m % n
                turns += m * shift.numerator % shift.denominator / shift.denominator
            else:  # between walls, the modes are even and odd in turn
                numbers[target] = opposite[target] = m
                turns += (sign < 0) * (m % 2) / 2
        places = self._places[*numbers]
        is_stored = places >= 0
        return (
            np.where(is_stored, places, self._places[*opposite]),
            np.exp(2j * np.pi * turns),
            np.where(is_stored, 1.0, -1.0),
        )

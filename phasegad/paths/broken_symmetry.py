"""Whether a path is cheaper for breaking a symmetry that the equations and both its ends have.

The states with such a symmetry form a subspace that the drift and its adjoint never leave, so a
path within it is stationary at every value of a parameter. Where that path stops being a minimum,
a cheaper one splits off, which costs less than its own projection on the subspace.
"""

import itertools
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from phasegad.core.arrays import Array, norm, remove
from phasegad.core.run import check_time
from phasegad.fields.base import FieldSystem
from phasegad.paths.action import Action
from phasegad.paths.action_path import ActionPath
from phasegad.spectral.grid import Grid
from phasegad.systems.base import Discretisation

Projection = Callable[[Array], Array]

# A vector lies in a subspace if no more than this share of it is outside.
OUTSIDE = 1e-4
# A path is cheaper than its projection if it saves this share of its action.
SAVING = 1e-5
# The subspace is sought for ODEs of up to this size.
LARGEST_ODE = 200


def breaks_symmetry(path: ActionPath, travels: bool = False) -> bool:
    """Whether `path` costs less than a symmetric path beside it. Say if its end `travels`."""
    full = path.system.discretise(path.states[0])
    images = np.array([full.vector_of(state) for state in path.states[: path.end_image + 1]])
    first, chord = images[0], images[-1] - images[0]
    action = Action(full, full.symmetry.directions[: None if travels else 0])
    for project in _projections(full, first, chord):
        check_time()
        if not _is_inside(project, chord):
            continue
        symmetric = first + np.array([project(x - first) for x in images])
        is_apart = norm(symmetric - images) > OUTSIDE * norm(images - first)
        if is_apart and _is_invariant(full, project, first, symmetric[len(images) // 2]):
            saving = action.along(symmetric).sum() - action.along(images).sum()
            if saving > SAVING * path.action:
                return True
    return False


def _is_inside(project: Projection, vector: Array) -> bool:
    return norm(vector - project(vector)) <= OUTSIDE * norm(vector)


def _is_invariant(full: Discretisation, project: Projection, first: Array, x: Array) -> bool:
    """Whether the drift and its adjoint at the symmetric state `x` stay in the subspace."""
    linearization = full.linearize(x)
    return all(_is_inside(project, v) for v in (linearization.drift, linearization.vjp(x - first)))


def _projections(full: Discretisation, first: Array, chord: Array) -> Iterator[Projection]:
    """The projections, of changes from `first`, on the subspaces that may hold a symmetric path."""
    if isinstance(full.system, FieldSystem):
        for average in _averages(full.system.grid, full.decode(first + chord) - full.decode(first)):
            yield partial(_averaged, full, average, first)
    elif first.size <= LARGEST_ODE:
        basis = _invariant_subspace(full, first, chord)
        yield lambda change: change - remove(change, basis)


def _averaged(full: Discretisation, average: Projection, first: Array, change: Array) -> Array:
    origin = full.decode(first)
    return full.encode(origin + average(full.decode(first + change) - origin)) - first


def _averages(grid: Grid, chord: Array) -> Iterator[Projection]:
    """The averages of fields along each periodic axis, and with each of their mirror images."""
    periodic = [-1 - axis for axis in grid.periodic]
    for axis in periodic:
        yield partial(_axis_average, axis)
    for count in range(1, grid.ndim + 1):
        for axes in itertools.combinations(range(-grid.ndim, 0), count):
            shifts = _best_shifts(np.flip(chord, axes), chord, periodic)
            yield partial(_mirror_average, axes, shifts)


def _axis_average(axis: int, state: Array) -> Array:
    return state.mean(axis, keepdims=True)


def _mirror_average(axes: tuple[int, ...], shifts: dict[int, int], state: Array) -> Array:
    image = np.flip(state, axes)
    for axis, shift in shifts.items():
        image = np.roll(image, shift * (axis in axes), axis)
    return (state + image) / 2


def _best_shifts(image: Array, state: Array, axes: list[int]) -> dict[int, int]:
    """The shift along each of the `axes`, in grid points, that takes `image` nearest to `state`."""
    product = np.fft.fftn(state, axes=axes) * np.fft.fftn(image, axes=axes).conj()
    others = tuple(axis for axis in range(-state.ndim, 0) if axis not in axes)
    correlation = np.fft.ifftn(product, axes=axes).real.sum(axis=others, keepdims=True)
    peak = np.unravel_index(correlation.argmax(), correlation.shape)
    return {axis: int(peak[axis]) for axis in axes}


def _invariant_subspace(full: Discretisation, first: Array, chord: Array) -> Array:
    """Orthonormal rows that span the chord, and all that the drift and its adjoint add to it."""
    basis, rng, known = chord[None] / norm(chord), np.random.default_rng(0), 0
    while known < len(basis) < chord.size:
        check_time()
        known, aside = len(basis), rng.normal(size=len(basis)) @ basis
        aside *= norm(chord) / norm(aside)
        linearization = full.linearize(first + 0.4 * chord + 0.1 * aside)  # at no special point
        for vector in (linearization.drift, linearization.vjp(aside)):
            if norm(new := remove(vector, basis)) > OUTSIDE * norm(vector):
                basis = np.vstack([basis, new / norm(new)])
    return basis

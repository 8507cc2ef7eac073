"""The symmetries of a model of fields: translations, reflections, rotations, and φ → −φ.

A translation by d multiplies the Fourier mode k by exp(−i k·d). Two states are compared under
each reflection and rotation of the box, after a shift to the peak of their cross-correlation.
"""

import itertools
from collections.abc import Callable, Iterator
from functools import cached_property, lru_cache

import numpy as np

from phasegad.core.arrays import Array, norm, remove, rms
from phasegad.core.tolerances import INVARIANT
from phasegad.fields.profiles import Profiles, Velocity
from phasegad.fields.space import FieldSpace
from phasegad.fields.tables import FieldTables
from phasegad.spectral.basis import basis_of
from phasegad.spectral.grid import Grid
from phasegad.spectral.resolution import resample
from phasegad.systems.symmetry import Symmetry


class Translations(Symmetry):
    """Shifts and derivatives of the vectors of a `FieldSpace`."""

    def __init__(self, space: FieldSpace) -> None:
        self.space, self.box, self._shape = space, space.grid.length, space.basis.modes.shape
        self.cell = tuple(length / n for length, n in zip(self.box, space.grid.n, strict=True))
        self._latest_derivative: tuple[Array, Array] = (np.empty(0), np.empty(0))

    def derivative(self, vector: Array, direction: Array) -> Array:
        # An iteration asks for one direction many times.
        latest, factors = self._latest_derivative
        if latest is not direction:
            factors = 1j * self._phase(direction)
            self._latest_derivative = direction, factors
        return self._scaled(vector, factors)

    def shifted(self, vector: Array, distance: Array) -> Array:
        return self._scaled(vector, np.exp(-1j * self._phase(distance)))

    def is_turned(self, directions: Array) -> Array:
        """For each mode, whether a translation along the `directions` changes its phase."""
        turns = sum((abs(self._phase(each)) for each in directions), np.zeros(1))
        return turns * max(self.box) > 1e-6

    def _scaled(self, vector: Array, factors: Array) -> Array:
        spectrum = np.ascontiguousarray(vector).view(complex).reshape(-1, *self._shape)
        return (factors * spectrum).view(float).reshape(vector.shape)

    def _phase(self, distance: Array) -> Array:
        wavenumbers = self.space.basis.modes.wavenumbers
        terms = [d * k for d, k in zip(distance.tolist(), wavenumbers, strict=True) if d]
        return sum(terms[1:], terms[0]) if terms else np.zeros(1)


class FieldSymmetry(Translations):
    """The symmetries that the flow, the variable coefficients and the values on walls leave.

    `is_odd(x)` says whether φ → −φ is a symmetry near the vector x.
    """

    def __init__(self, tables: FieldTables, is_odd: Callable[[Array], bool]) -> None:
        super().__init__(tables.space)
        self._tables, self._velocity, self._is_odd = tables, tables.velocity, is_odd
        self._latest = (np.empty(0), np.empty(0))
        self._variable_coefficients = tables.variable_coefficients

    @cached_property
    def directions(self) -> Array:
        return _invariant_directions(self.space.grid, self._variable_coefficients, self._velocity)

    def invariants(self, vectors: Array) -> Array:
        if not len(self.directions):
            return vectors
        spectrum = self.space.basis.spectrum(self.space.blocks(np.ascontiguousarray(vectors)))
        moduli = np.where(self.is_turned(self.directions), abs(spectrum), spectrum)
        return moduli.view(float).reshape(vectors.shape)

    def neutral(self, x: Array) -> Array:
        """The translations along which ∂ᵢu·∇φ vanishes.

        Differentiating b(φ) = 0 gives Db ∂ᵢφ = −γ ∂ᵢu·∇φ, so this test needs no Jacobian. It is
        also free of the aliasing error that pins a pattern to a coarse grid.
        """
        latest, directions = self._latest
        if latest is not x:
            directions = self._neutral(x, self._velocity) if self._velocity else self.directions
            self._latest = x, directions
        return directions

    def _neutral(self, x: Array, velocity: Velocity) -> Array:
        space, basis = self.space, self.space.basis
        held, gradients = _held_by_flow(space.grid, self._variable_coefficients, velocity)
        if not len(held):
            return self.directions
        blocks = self._tables.coefficients(x)
        blocks = blocks if space.is_plain else blocks / np.reshape(space.units, (-1, 1))
        defects = np.zeros((len(held), len(blocks), *basis.grid.shape))
        for axis, gradient in gradients.items():
            for field, block in enumerate(blocks):
                defects[:, field] += gradient * basis.slope(block, axis)
        rows = defects.reshape(len(held), -1)
        steepness = np.vdot(blocks * basis.squared_wavenumbers, blocks) / basis.grid.volume
        scale = velocity.strain.trace() * steepness * basis.grid.size
        loose = _null_directions(rows.dot(rows.T), scale)
        return np.vstack([self.directions, loose @ held]) if len(loose) else self.directions

    def relates(self, x: Array, other: Array, distance: float) -> bool:
        """Whether a motion of the box, or φ → −φ, takes `x` to within `distance` of `other`.

        The flow needs no test. A motion that takes one steady state exactly to another either
        preserves the flow, or changes it only along the contours of φ, where it has no effect.
        """
        space = self.space
        tolerance = distance / space.lengths[0]
        # One motion must serve all fields, so it is sought for an uneven mixture of them.
        mixture = 0.618 ** np.arange(space.count) * space.lengths / space.lengths[0]
        ours, theirs = (mixture @ self._tables.coefficients(each) for each in (x, other))
        if abs(norm(ours) - norm(theirs)) > tolerance * np.sqrt(space.grid.volume):
            return False
        phi, target = space.basis.decode(ours), space.basis.decode(theirs)
        if congruent(phi, target, space.grid, tolerance):
            return True
        return congruent(-phi, target, space.grid, tolerance) and self._is_odd(x)


def _null_directions(gram: Array, scale: float) -> Array:
    sizes, directions = (gram[0], np.ones((1, 1))) if len(gram) == 1 else np.linalg.eigh(gram)
    return directions.T[sizes <= INVARIANT * scale]


@lru_cache(maxsize=32)
def _held_by_flow(
    grid: Grid, variable_coefficients: Profiles, velocity: Velocity
) -> tuple[Array, dict[int, Array]]:
    """The translations that only the flow forbids, and the flow's derivatives along them."""
    free = _invariant_directions(grid, variable_coefficients, velocity)
    others = remove(_invariant_directions(grid, variable_coefficients), free)
    sizes, directions = np.linalg.eigh(others.T @ others)
    held, gradients = directions.T[sizes > 0.5], {}
    for axis in np.flatnonzero(velocity.speeds).tolist():
        slopes = np.broadcast_arrays(*(row[axis] for row in velocity.gradient))
        gradients[axis] = np.tensordot(held, slopes, 1)
    return held, gradients


@lru_cache(maxsize=32)
def _invariant_directions(grid: Grid, *all_profiles: Profiles | None) -> Array:
    """The translations along periodic axes that leave all these profiles unchanged."""
    directions = np.eye(grid.ndim)[list(grid.periodic)]
    for profiles in all_profiles:
        if profiles and profiles.components:
            strain = directions @ profiles.strain @ directions.T
            directions = _null_directions(strain, profiles.strain.trace()) @ directions
    return directions


def congruent(field: Array, other: Array, grid: Grid, tolerance: float) -> bool:
    """Whether a motion of the box onto itself brings the two within `tolerance`, in rms."""
    if not grid.periodic:
        return any(rms(image - other) <= tolerance for image in _reflections(field, grid))
    amplitudes = abs(np.fft.fftn(other, norm="forward"))
    for image in _reflections(field, grid):
        # Translation changes only the phases, so most images fail this cheap test.
        mismatch = norm(abs(np.fft.fftn(image, norm="forward")) - amplitudes)
        if mismatch <= tolerance and _distance_after_shift(image, other, grid) <= tolerance:
            return True
    return False


def _reflections(field: Array, grid: Grid) -> Iterator[Array]:
    """The images of `field` under all reflections and rotations of the box onto itself."""
    lengths = tuple(zip(grid.length, (a in grid.walls for a in grid.axes), strict=True))[::-1]
    for order in itertools.permutations(range(grid.ndim)):
        if tuple(lengths[axis] for axis in order) == lengths:
            turned = resample(field.transpose(order), grid.shape, grid.walls)
            for flips in itertools.product((1, -1), repeat=grid.ndim):
                yield turned[tuple(slice(None, None, step) for step in flips)]


def _distance_after_shift(field: Array, other: Array, grid: Grid) -> float:
    """The least rms distance over shifts: to the highest peaks of the correlation, then finer."""
    space, axes = FieldSpace(basis_of(grid), [None], [1.0]), np.eye(grid.ndim)
    translations = Translations(space)
    correlation = np.fft.ifftn(np.fft.fftn(other) * np.fft.fftn(field).conj()).real
    is_peak = np.ones(grid.shape, dtype=bool)
    for axis, step in itertools.product(grid.periodic, (1, -1)):
        is_peak &= correlation >= np.roll(correlation, step, -1 - axis)
    for name in grid.walls:
        is_peak &= grid.coordinates[name] == 0
    peaks = np.argwhere(is_peak)[np.argsort(-correlation[is_peak])[:6]]
    target, distances = space.encode(other), []
    for peak in peaks:
        moved = space.encode(np.roll(field, tuple(peak), tuple(range(grid.ndim))))
        for _ in range(5):
            slopes = np.array([translations.derivative(moved, axis) for axis in axes])
            shift = np.linalg.lstsq(slopes.T, moved - target, rcond=1e-6)[0]
            moved = translations.shifted(moved, shift)
        distances.append(space.rms(moved - target))
    return min(rms(field - other), *distances)

"""The symmetries of a field model: translations, reflections, rotations, and φ → −φ."""

import itertools
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from phasegad.core.arrays import Array, norm, rms
from phasegad.models.flows import Velocity
from phasegad.models.field_space import FourierSpace, square_integrable
from phasegad.spectral.grid import Grid
from phasegad.spectral.resolution import resample
from phasegad.systems.symmetry import Symmetry

PEAKS_TRIED = 6
# Relative to its scale, a square under this is zero.
NEGLIGIBLE = 1e-14


class Translations(Symmetry):
    """How the vectors of a `FourierSpace` move."""

    def __init__(self, space: FourierSpace) -> None:
        self.space, self.box = space, space.grid.length

    def derivative(self, vector: Array, direction: Array) -> Array:
        return self._scaled(vector, 1j * self._phase(direction))

    def shifted(self, vector: Array, distance: Array) -> Array:
        return self._scaled(vector, np.exp(-1j * self._phase(distance)))

    def _scaled(self, vector: Array, factors: Array) -> Array:
        return (factors * self.space.spectrum(vector)).view(float).ravel()

    def _phase(self, distance: Array) -> Array:
        wavenumbers = self.space.modes.wavenumbers
        terms = [d * k for d, k in zip(distance.tolist(), wavenumbers, strict=True) if d]
        return sum(terms[1:], terms[0]) if terms else np.zeros(1)


class FieldSymmetry(Translations):
    """Under the flow `velocity`, or None. `potential` is W, as a function of φ − `mean`."""

    def __init__(
        self, space: FourierSpace, velocity: Velocity | None, potential: Callable[[Array], Array]
    ) -> None:
        super().__init__(space)
        self._velocity, self._potential = velocity, potential
        self._latest = (np.empty(0), np.empty(0))

    @cached_property
    def directions(self) -> Array:
        if self._velocity is None:
            return np.eye(len(self.box))
        return _null_directions(self._velocity.strain, np.trace(self._velocity.strain))

    def neutral(self, x: Array) -> Array:
        """Differentiating b(φ) = 0 gives Db ∂ᵢφ = −γ ∂ᵢu·∇φ, so the test needs no Jacobian.

        In this form it is also free of the aliasing error that pins a pattern to a coarse grid.
        """
        velocity = self._velocity
        if velocity is None or len(self.directions) == len(self.box):
            return self.directions
        latest, directions = self._latest
        if latest is not x:
            directions = self._neutral(x, velocity)
            self._latest = x, directions
        return directions

    def _neutral(self, x: Array, velocity: Velocity) -> Array:
        slopes = [self.space.decode(self.derivative(x, axis)) for axis in np.eye(len(self.box))]
        defects = np.array(
            [np.ravel(sum(map(np.multiply, row, slopes))) for row in velocity.gradient]
        )
        scale = np.trace(velocity.strain) * sum(rms(slope) ** 2 for slope in slopes)
        return _null_directions(defects @ defects.T / slopes[0].size, scale)

    def relates(self, x: Array, other: Array, distance: float) -> bool:
        """The flow needs no test: a motion that takes one steady state exactly to another either
        preserves the flow, or changes it only along the level lines of φ, where it has no effect.
        """
        tolerance = distance / self.space.unit
        if abs(self.space.rms(x) - self.space.rms(other)) > tolerance:
            return False
        phi, target = self.space.decode(x), self.space.decode(other)
        probe = np.linspace(-1, 1, 17) * abs(phi).max()
        bulk = self._potential(probe)
        is_even = abs(bulk - bulk[::-1]).max() <= 1e-12 * abs(bulk).max()
        signs = (1, -1) if is_even else (1,)
        return any(congruent(sign * phi, target, self.space.grid, tolerance) for sign in signs)


def _null_directions(gram: Array, scale: float) -> Array:
    sizes, directions = np.linalg.eigh(gram)
    return directions.T[sizes <= NEGLIGIBLE * scale]


def congruent(field: Array, other: Array, grid: Grid, tolerance: float) -> bool:
    """Whether a motion of the box onto itself brings the two within `tolerance`, in rms."""
    amplitudes = abs(np.fft.fftn(other, norm="forward"))
    for image in _reflections(field, grid):
        # Translation changes only the phases, so most images fail this cheap test.
        mismatch = norm(abs(np.fft.fftn(image, norm="forward")) - amplitudes)
        if mismatch <= tolerance and _distance_after_shift(image, other, grid) <= tolerance:
            return True
    return False


def _reflections(field: Array, grid: Grid) -> Iterator[Array]:
    lengths = grid.length[::-1]
    for order in itertools.permutations(range(grid.ndim)):
        if tuple(lengths[axis] for axis in order) == lengths:
            turned = resample(field.transpose(order), grid.shape)
            for flips in itertools.product((1, -1), repeat=grid.ndim):
                yield turned[tuple(slice(None, None, step) for step in flips)]


def _distance_after_shift(field: Array, other: Array, grid: Grid) -> float:
    """Align the fields at the peaks of their correlation, then by fractions of a cell."""
    space, axes = square_integrable(grid), np.eye(grid.ndim)
    translations = Translations(space)
    correlation = np.fft.ifftn(np.fft.fftn(other) * np.fft.fftn(field).conj()).real
    is_peak = np.ones(grid.shape, dtype=bool)
    for axis, step in itertools.product(range(grid.ndim), (1, -1)):
        is_peak &= correlation >= np.roll(correlation, step, axis)
    peaks = np.argwhere(is_peak)[np.argsort(-correlation[is_peak])[:PEAKS_TRIED]]
    target, distances = space.encode(other), []
    for peak in peaks:
        moved = space.encode(np.roll(field, tuple(peak), tuple(range(grid.ndim))))
        for _ in range(5):
            slopes = np.array([translations.derivative(moved, axis) for axis in axes])
            moved = translations.shifted(
                moved, np.linalg.lstsq(slopes.T, moved - target, rcond=1e-6)[0]
            )
        distances.append(space.rms(moved - target))
    return min(rms(field - other), *distances)

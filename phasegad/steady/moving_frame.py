"""The equations in the frame that moves with a pattern: b(φ) + V·∇φ = 0.

Where b is unchanged by translation, ∇φ is an exact null vector of Db, and a saddle may travel.
Projecting the translations out deals with both. It is the phase condition for Newton's method, it
leaves the zero eigenvalues out of the spectrum, and the part that it takes from b gives V.
"""

import copy

import numpy as np

from phasegad.core.arrays import EPSILON, Array, combine, gram, norm, remove, row_norms
from phasegad.core.tolerances import UNIFORM
from phasegad.steady.low_modes import LowModes
from phasegad.systems.base import Discretisation
from phasegad.systems.linearization import Linearization, Solver
from phasegad.systems.symmetry import Symmetry


class MovingFrame(Linearization):
    """The drift b + V·∇φ, with the `velocity` V that makes it orthogonal to the translations.

    The rows of `neutral` are an orthonormal basis of those: row i is `directions`[i] · ∇φ.
    A conserved quantity is taken out in the same way, by a row across its level set.
    """

    low_modes: LowModes | None = None

    def __init__(self, base: Linearization, symmetry: Symmetry, directions: Array) -> None:
        self.base, self.space, self.x, self.symmetry = base, base.space, base.x, symmetry
        self.neutral, self.directions = _translations(base, symmetry, directions)
        self.velocity = np.zeros(len(symmetry.box))
        self._drift, self._travels = base.drift, False
        if len(self.neutral):
            along = self.neutral @ base.drift
            self.velocity = -along @ self.directions
            self._drift = base.drift - combine(along, self.neutral)
            self._travels = norm(along) > 30 * EPSILON * base.rate * base.state_scale
        if len(symmetry.conserved):
            self.neutral = np.vstack([self.neutral, symmetry.conserved])
            self._drift = remove(self._drift, symmetry.conserved)

    @property
    def drift(self) -> Array:
        return self._drift

    @property
    def state_scale(self) -> float:
        return self.base.state_scale

    @property
    def rate(self) -> float:
        return self.base.rate

    @property
    def rates(self) -> Array | float:
        return self.base.rates

    @property
    def relative_error(self) -> float:
        return self.base.relative_error

    @property
    def largest_error(self) -> float:
        return self.base.largest_error

    @property
    def cancellation(self) -> float:
        return self.base.cancellation

    @property
    def stable_step(self) -> float:
        return self.base.stable_step

    @property
    def unit_directions(self) -> Array:
        """The `directions` along which this state varies, as unit rows."""
        return self.directions / row_norms(self.directions)[:, None]

    def jvp(self, v: Array) -> Array:
        product = self.base.jvp(v)
        if self._travels:
            product += self.symmetry.derivative(v, self.velocity)
        return self.project(product)

    def vjp(self, w: Array) -> Array:
        product = self.base.vjp(w)
        if self._travels:
            product -= self.symmetry.derivative(w, self.velocity)
        return self.project(product)

    def jvps(self, rows: Array, adjoint: bool = False) -> Array:
        products = self.base.jvps(rows, adjoint)
        if self._travels:
            carried = self.symmetry.derivative(rows, self.velocity)
            products += -carried if adjoint else carried
        return self.project(products)

    def solve(
        self, force: Array, shift: complex, adjoint: bool = False, velocity: Array | None = None
    ) -> Array:
        return self.solver(shift)(force, adjoint)

    def solver(self, shift: complex, velocity: Array | None = None) -> Solver:
        solve = self.base.solver(shift, self.velocity)
        return lambda force, adjoint: remove(solve(force, adjoint), self.symmetry.conserved)

    def precondition(self, residual: Array, velocity: Array | None = None) -> Array:
        correction = self.base.precondition(residual, self.velocity)
        if self.low_modes:
            correction = self.low_modes.improve(correction, residual)
        return self.project(correction)

    def precondition_symmetric(self, residual: Array, shifts: Array | None = None) -> Array:
        """Precondition for the symmetric part of Db, perhaps near an eigenvalue for each row."""
        correction = self.base.precondition_symmetric(residual)
        if self.low_modes and shifts is not None:
            correction = self.low_modes.improve_symmetric(correction, residual, shifts)
        return self.project(correction)

    def project(self, vectors: Array) -> Array:
        """Remove the translations and the conserved directions from `vectors`."""
        return remove(vectors, self.neutral)

    def without(self, rows: Array) -> "MovingFrame":
        """The Jacobian on the complement of the orthonormal `rows` as well."""
        smaller = copy.copy(self)
        smaller.neutral = np.vstack([self.neutral, rows])
        return smaller


def moving_frame(
    discretisation: Discretisation, x: Array, directions: Array | None = None
) -> MovingFrame:
    """Linearize at `x` without the translations along `directions`: by default, the symmetries."""
    symmetry = discretisation.symmetry
    directions = symmetry.directions if directions is None else directions
    return MovingFrame(discretisation.linearize(x), symmetry, directions)


def at_steady_state(discretisation: Discretisation, x: Array) -> MovingFrame:
    """Linearize at the steady state `x`, without any translation that keeps it steady."""
    return moving_frame(discretisation, x, discretisation.symmetry.neutral(x))


def at_rest(discretisation: Discretisation, x: Array) -> MovingFrame:
    """Linearize at `x` in the fixed frame, with no translation taken out."""
    return moving_frame(discretisation, x, discretisation.symmetry.directions[:0])


def _translations(
    linearization: Linearization, symmetry: Symmetry, directions: Array
) -> tuple[Array, Array]:
    """An orthonormal basis of the vectors d·∇φ that do not vanish, and the direction d of each."""
    if not len(directions):
        return np.empty((0, linearization.x.size)), directions
    gradients = np.array(
        [symmetry.derivative(linearization.x, direction) for direction in directions]
    )
    least = UNIFORM * linearization.state_scale / max(symmetry.box)
    if len(gradients) == 1:
        varies = least < (size := norm(gradients)) < np.inf
        return (gradients / size, directions / size) if varies else (gradients[:0], directions[:0])
    if not np.isfinite(products := gram(gradients)).all():
        return gradients[:0], directions[:0]
    squares, rotation = np.linalg.eigh(products)
    kept = squares > least**2
    weights = rotation.T[kept] / np.sqrt(squares[kept, None])
    return weights.dot(gradients), weights.dot(directions)

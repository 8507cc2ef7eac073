"""A system seen from the frame that moves with its pattern.

Where b is unchanged by translation, ∂φ is an exact null vector of Db, and a saddle may travel.
Taking the translations out deals with both: it is the phase condition for Newton, it leaves the
zero eigenvalues out of the spectrum, and what it takes from b is the pattern's velocity.
"""

import copy

import numpy as np

from phasegad.core.arrays import Array, combine, norm, remove
from phasegad.systems.base import Linearization, System


class Comoving(Linearization):
    """The drift b + V·∇φ, with the `velocity` V that makes it orthogonal to the translations.

    The rows of `neutral` are an orthonormal basis of those: row i is `directions`[i] · ∇φ.
    """

    def __init__(self, base: Linearization, directions: Array) -> None:
        self.base, self.space, self.x = base, base.space, base.x
        self.neutral, self.directions = _translations(base, directions)
        self.velocity = np.zeros(len(self.space.box))
        self._drift, self._travels = base.drift, False
        if len(self.neutral):
            along = self.neutral @ base.drift
            self.velocity = -along @ self.directions
            self._drift = base.drift - combine(along, self.neutral)
            self._travels = norm(along) > 1e-14

    @property
    def drift(self) -> Array:
        return self._drift

    @property
    def rate(self) -> float:
        return self.base.rate

    @property
    def relative_error(self) -> float:
        return self.base.relative_error

    @property
    def has_adjoint(self) -> bool:
        return self.base.has_adjoint

    @property
    def stiffness(self) -> Array:
        return self.base.stiffness

    def jvp(self, v: Array) -> Array:
        product = self.base.jvp(v)
        if self._travels:
            product += self.space.derivative(v, self.velocity)
        return self.project(product)

    def vjp(self, w: Array) -> Array:
        product = self.base.vjp(w)
        if self._travels:
            product -= self.space.derivative(w, self.velocity)
        return self.project(product)

    def implicit(self, force: Array, dt: float, adjoint: bool = False) -> Array:
        return self.base.implicit(force, dt, adjoint)

    def precondition(self, residual: Array) -> Array:
        return self.project(self.base.precondition(residual))

    def precondition_symmetric(self, residual: Array) -> Array:
        return self.project(self.base.precondition_symmetric(residual))

    def project(self, vectors: Array) -> Array:
        return remove(vectors, self.neutral)

    def without(self, rows: Array) -> "Comoving":
        """The Jacobian on the complement of the orthonormal `rows` as well."""
        smaller = copy.copy(self)
        smaller.neutral = np.vstack([self.neutral, rows])
        return smaller


def comoving(system: System, x: Array, directions: Array | None = None) -> Comoving:
    """`system` at `x`, less the translations along `directions`: by default, its symmetries."""
    return Comoving(system.linearize(x), system.symmetries if directions is None else directions)


def _translations(at: Linearization, directions: Array) -> tuple[Array, Array]:
    if not len(directions):
        return np.empty((0, at.x.size)), directions
    slopes = np.array([at.space.derivative(at.x, direction) for direction in directions])
    gram = slopes @ slopes.T
    sizes, rotation = np.linalg.eigh(gram) if len(gram) > 1 else (gram[0], np.ones((1, 1)))
    # Along a direction in which the state is uniform, a translation is no change at all.
    varies = sizes > (1e-5 * at.space.extent(at.x) / max(at.space.box)) ** 2
    weights = rotation.T[varies] / np.sqrt(sizes[varies, None])
    return combine(weights, slopes), weights @ directions

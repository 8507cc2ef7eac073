"""The metric of the noise in dx = b dt + √(2T) σ(x) dW.

The Freidlin-Wentzell action measures a velocity v by vᵀ(σσᵀ)⁻¹v. A whitening matrix W turns that
into the plain square |Wv|².
"""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from phasegad.core.arrays import Array, Operator
from phasegad.systems.batch import jacobians

# σσᵀ is singular if, scaled to a unit diagonal, it has an eigenvalue under this.
SINGULAR = 1e-12


class Whitening(ABC):
    """The matrix W at each of some rows x. Any rotation of W serves as well, even one with x."""

    @property
    @abstractmethod
    def sizes(self) -> Array:
        """The strength of the noise in each component, at each row."""

    @abstractmethod
    def apply(self, vectors: Array) -> Array:
        """W v, with one vector for each row."""

    @abstractmethod
    def transposed(self, vectors: Array) -> Array:
        """Wᵀ v, with one vector for each row."""

    @abstractmethod
    def gradient(self, left: Array, right: Array) -> Array:
        """The gradient of ⟨left, W(x) right⟩ with respect to x, at each row."""


class DenseWhitening(Whitening):
    """The matrix W of a small system, at each of `rows`.

    `sigma` gives σ for any rows, as [row, component, source]. `scales` are the typical sizes of
    the components, which set the steps of finite differences.
    """

    def __init__(self, sigma: Operator, rows: Array, scales: Array) -> None:
        self._sigma, self._rows, self._scales = sigma, rows, scales
        self._matrices = self._matrices_at(rows)

    @property
    def sizes(self) -> Array:
        return np.linalg.norm(self._sigma(self._rows), axis=2)

    def apply(self, vectors: Array) -> Array:
        return (self._matrices @ vectors[:, :, None])[:, :, 0]

    def transposed(self, vectors: Array) -> Array:
        return (vectors[:, None] @ self._matrices)[:, 0]

    def gradient(self, left: Array, right: Array) -> Array:
        return np.einsum("pi,pijk,pj->pk", left, self._derivatives, right)

    @cached_property
    def _derivatives(self) -> Array:
        return jacobians(self._matrices_at, self._rows, self._scales)

    def _matrices_at(self, rows: Array) -> Array:
        """W at each row, or NaN where the noise is singular."""
        sigma = self._sigma(rows)
        sizes = np.linalg.norm(sigma, axis=2, keepdims=True)
        unit = np.nan_to_num(sigma / sizes, posinf=0, neginf=0)
        values, vectors = np.linalg.eigh(unit @ unit.swapaxes(1, 2))
        roots = np.sqrt(np.where(values > SINGULAR, values, np.nan))
        return (vectors / roots[:, None]) @ vectors.swapaxes(1, 2) / sizes.swapaxes(1, 2)

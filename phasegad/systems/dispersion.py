"""A stiff part that both damps modes and turns them: b(x) = N(x) − damping × x + Ω x."""

from abc import ABC, abstractmethod

from phasegad.core.arrays import Array, Operator


class Dispersion(ABC):
    """The `damping` of each coordinate, and a linear operator Ω that commutes with it.

    The eigenvalues of Ω are i times the frequencies of linear waves.
    """

    damping: Array

    @abstractmethod
    def drift(self, x: Array) -> Array:
        """The product Ω x, for a vector or for rows."""

    @abstractmethod
    def propagator(self, time: float) -> Operator:
        """The function x → exp(Ω time) x, which returns a new array."""


Decay = Array | Dispersion | None
"""The stiff part of a system: a damping rate for each coordinate, those with waves, or nothing."""

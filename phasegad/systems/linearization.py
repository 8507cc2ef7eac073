"""A system at one vector x: its drift b, products with its Jacobian Db, and its scales.

Two scales make every tolerance free of units. The *state scale* is the distance over which the
drift changes its character, and the *rate* is the inverse time in which it does so. The *relative
residual* is |b / rates| / state scale.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from phasegad.core.arrays import EPSILON, Array, norm
from phasegad.core.threads import Item, Outcome
from phasegad.systems.dispersion import Decay
from phasegad.systems.space import Space

Solver = Callable[[Array, bool], Array]


class Linearization(ABC):
    """The drift b at the vector `x`, its Jacobian Db, and the scales on which to judge them.

    A subclass gives the five abstract members. One that is stiff gives `rates` and `solve` too.
    """

    space: Space
    x: Array

    @property
    @abstractmethod
    def drift(self) -> Array: ...

    @abstractmethod
    def jvp(self, v: Array) -> Array:
        """The product Db v."""

    @abstractmethod
    def vjp(self, w: Array) -> Array:
        """The product Dbᵀ w. It raises `InputError` if the system has no transpose."""

    def jvps(self, rows: Array, adjoint: bool = False) -> Array:
        """The product of Db, or of Dbᵀ if `adjoint`, with each row."""
        images = self.map(self.vjp if adjoint else self.jvp, list(rows))
        return np.array(images).reshape(rows.shape)

    def map(self, task: Callable[[Item], Outcome], items: Sequence[Item]) -> list[Outcome]:
        """Apply a `task` that uses this point to each item. A subclass may use several threads.

        Here they take turns, since a user's drift may keep work arrays between its calls.
        """
        return [task(item) for item in items]

    @property
    @abstractmethod
    def state_scale(self) -> float:
        """The distance over which the drift changes its character."""

    @property
    @abstractmethod
    def rate(self) -> float:
        """A typical rate of the dynamics."""

    @property
    def rates(self) -> Array | float:
        """A typical rate for each coordinate, stiff terms included."""
        return self.rate

    @property
    def relative_error(self) -> float:
        """The error of `jvp`, relative to the terms in it."""
        return 5 * EPSILON

    @property
    def is_outdated(self) -> bool:
        """Whether the stiff part has changed so much that a solver should ask `coarsened_for`."""
        return False

    @property
    def largest_error(self) -> float:
        """A bound on the error of any one component of `jvp` for a unit vector, if one is known."""
        return np.inf

    @property
    def cancellation(self) -> float:
        """The factor by which terms that cancel within the drift magnify its rounding."""
        return 1.0

    @property
    def stable_step(self) -> float:
        """The longest time step that the terms outside `solve` allow, if it is known."""
        return np.inf

    @property
    def decay(self) -> Decay:
        """The stiff part, which time steps integrate exactly, if the system is semilinear."""
        return None

    @property
    def explicit_rate(self) -> float:
        """The fastest rate of all that is not in `decay`."""
        return float(np.max(self.rates))

    @property
    def noisy_rate(self) -> float:
        """The fastest rate that a step with noise must follow."""
        return self.explicit_rate

    def solve(
        self, force: Array, shift: complex, adjoint: bool = False, velocity: Array | None = None
    ) -> Array:
        """An approximation of (shift − L)⁻¹ force, for one vector or for rows.

        L is the stiff part of Db, or of Dbᵀ, in a frame that moves with `velocity`.
        """
        return force / shift

    def solver(self, shift: complex, velocity: Array | None = None) -> Solver:
        """`solve` for this shift, as a function of the force and of `adjoint`.

        A subclass may factorise here, once, for all the threads of `map`.
        """
        return lambda force, adjoint: self.solve(force, shift, adjoint, velocity)

    def precondition(self, residual: Array, velocity: Array | None = None) -> Array:
        """A cheap approximation of −Db⁻¹ residual."""
        return self.solve(residual, self.rate / 2, velocity=velocity)

    def precondition_symmetric(self, residual: Array) -> Array:
        """Apply a positive definite approximation of (σ − S)⁻¹, where σ > S = (Db + Dbᵀ)/2.

        The result is a new array, which the caller may change.
        """
        return residual / self.rates

    @cached_property
    def residual(self) -> float:
        """The rms of the drift, in the user's units."""
        return self.space.rms(self.drift)

    @cached_property
    def relative_residual(self) -> float:
        """The drift divided by the terms that make it up: of order 1 far from a steady state."""
        return norm(self.drift / self.rates) / self.state_scale


def rounding_residual(linearization: Linearization) -> float:
    """The relative residual that the rounding of `x` alone can cause. It grows with |x|."""
    size = float(np.hypot(1, norm(linearization.x) / linearization.state_scale))
    return 100 * EPSILON * linearization.cancellation * size

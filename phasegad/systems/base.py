"""The interface between a dynamical system ẋ = b(x) and the solvers.

Users see *states*: arrays in the system's natural shape. Solvers see *vectors*: flat arrays of
coordinates in which the system's inner product is the plain dot product. A `Space` converts
between the two, and a `Linearization` is the system at one vector.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from phasegad.core.arrays import Array, norm, real_array
from phasegad.core.errors import InputError, choose, finite
from phasegad.core.record import Row
from phasegad.core.values import FrozenDict, Immutable


class Space(ABC):
    """The coordinates of a system's states."""

    shape: tuple[int, ...]
    """The shape of a state."""
    free: Array
    """Which coordinates of a vector can vary. The others are always zero."""
    box: tuple[float, ...] = ()
    """The period along each axis in which a state can be translated."""
    horizon: float = 1e6
    """How many `extent`s from its start a search counts as lost."""

    @abstractmethod
    def encode(self, state: Array) -> Array: ...

    @abstractmethod
    def decode(self, vector: Array) -> Array: ...

    @abstractmethod
    def rms(self, vector: Array) -> float:
        """The root mean square of the decoded vector."""

    @abstractmethod
    def extent(self, x: Array) -> float:
        """The distance from `x` over which the drift changes its character."""

    @abstractmethod
    def noise(self, rng: np.random.Generator) -> Array:
        """A random unit vector of the kind that is likely to be unstable."""

    def extents(self, x: Array) -> Array | float:
        """The same for each coordinate, where they have different units."""
        return self.extent(x)

    def excursion(self, x: Array) -> Array | float:
        """How far `x` is from where the extents were measured, if they are not measured at `x`."""
        return 0.0

    def distance(self, change: Array, x: Array) -> float:
        """The size of a change of `x`, in extents."""
        return norm(change / self.extents(x))

    def pushed(self, x: Array, direction: Array, distance: float) -> Array:
        """`x`, moved along `direction` by a `distance` in extents."""
        return x + distance / (self.distance(direction, x) or 1.0) * direction

    @cached_property
    def dimension(self) -> int:
        return int(self.free.sum())

    def adopt(self, vectors: Array, source: "Space") -> Array:
        """Vectors of the same system at another resolution, in these coordinates."""
        return vectors

    def derivative(self, vector: Array, direction: Array) -> Array:
        """(direction · ∇) vector."""
        return np.zeros_like(vector)

    def shifted(self, vector: Array, distance: Array) -> Array:
        """`vector`, translated by `distance`."""
        return vector


class Linearization(ABC):
    """A system at the point `x`: its drift b, its Jacobian Db, and solves with the stiff part."""

    space: Space
    x: Array

    @property
    def has_adjoint(self) -> bool:
        return True

    @property
    def relative_error(self) -> float:
        """How far `jvp` can be trusted."""
        return 1e-15

    @property
    @abstractmethod
    def drift(self) -> Array: ...

    @property
    @abstractmethod
    def rate(self) -> float:
        """A typical rate of the dynamics near `x`."""

    @abstractmethod
    def jvp(self, v: Array) -> Array: ...

    @abstractmethod
    def vjp(self, w: Array) -> Array: ...

    @abstractmethod
    def implicit(self, force: Array, dt: float, adjoint: bool = False) -> Array:
        """(I − dt L)⁻¹ force, where L is the stiff part of Db or of Dbᵀ. It takes rows too."""

    @abstractmethod
    def precondition(self, residual: Array) -> Array:
        """A cheap likeness of −Db⁻¹ residual. It takes one vector, or rows."""

    def precondition_symmetric(self, residual: Array) -> Array:
        """A positive definite likeness of (σ − S)⁻¹, for S = (Db + Dbᵀ)/2 and a σ above it."""
        return self.precondition(residual)

    @property
    def stiffness(self) -> Array:
        """For each coordinate, the decay rate that the stiff part gives it, if it is diagonal."""
        return np.zeros_like(self.x)

    def project(self, vectors: Array) -> Array:
        """`vectors` without the directions that this linearization leaves out."""
        return vectors

    @cached_property
    def residual(self) -> float:
        return self.space.rms(self.drift)

    @property
    def typical_residual(self) -> float:
        """The residual at a typical distance from a steady state: the scale for tolerances."""
        to_rms = self.residual / norm(self.drift) if self.residual else 1.0
        return self.rate * self.space.extent(self.x) * to_rms


class System(Immutable, ABC):
    """A vector field b with named parameters. The solvers need nothing else."""

    parameters: Mapping[str, float]

    def drift(self, state: ArrayLike) -> Array:
        """b(state)."""
        at = self._at(state)
        return at.space.decode(at.drift)

    def jvp(self, state: ArrayLike, v: ArrayLike) -> Array:
        """Db(state) v."""
        at = self._at(state)
        return at.space.decode(at.jvp(_encoded(at.space, "v", v)))

    def vjp(self, state: ArrayLike, w: ArrayLike) -> Array:
        """Db(state)ᵀ w: the adjoint of `jvp` in the inner product `inner`."""
        at = self._at(state)
        return at.space.decode(at.vjp(_encoded(at.space, "w", w)))

    def inner(self, v: ArrayLike, w: ArrayLike) -> float:
        """The inner product ⟨v, w⟩ in which the dynamics reflects and the action is measured."""
        space = self._sized_for(v).space
        return float(_encoded(space, "v", v) @ _encoded(space, "w", w))

    def energy(self, state: ArrayLike) -> float:
        """The free energy, or NaN if the system has none."""
        return float("nan")

    def with_parameters(self, **changes: float) -> Self:
        """The same system with other values of some parameters."""
        checked = {
            choose("parameter", name, self.parameters): finite(name, value)
            for name, value in changes.items()
        }
        changed = self._copy(parameters=FrozenDict({**self.parameters, **checked}))
        changed.check_parameters()
        return changed

    def check_parameters(self) -> None:
        """Raise `InputError` if the parameters are outside their range."""

    # The rest is for solvers and files.

    @property
    @abstractmethod
    def space(self) -> Space: ...

    @abstractmethod
    def linearize(self, x: Array) -> Linearization: ...

    @abstractmethod
    def begin(self, start: Any, origin: "System | None" = None) -> tuple[Self, Array]:
        """Check a user's start, which may be a state of `origin`.

        Returns the system, ready to work on states like this one, and the start's vector.
        """

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """All that defines the system, as text, numbers and arrays."""

    def layout(self) -> tuple[str, tuple[str, ...], Row]:
        """How a file holds a state: its name, its dimensions, and their coordinates."""
        return "state", ("component",), {}

    def encode(self, state: ArrayLike) -> Array:
        return _encoded(self.space, "The state", state)

    def decode(self, x: Array) -> Array:
        return self.space.decode(x)

    def vector_of(self, state: ArrayLike) -> Array:
        """`encode`, without what cannot vary, such as a departure from a conserved mean."""
        return self.encode(state) * self.space.free

    def check_jacobian(self, x: Array) -> None:
        """Raise `InputError` if a derivative that the user supplied is wrong at `x`."""

    @property
    def symmetries(self) -> Array:
        """As rows, the directions of the translations that leave b unchanged."""
        return np.empty((0, len(self.space.box)))

    def neutral_directions(self, x: Array) -> Array:
        """As rows, the directions of the translations that keep the steady state `x` steady."""
        return self.symmetries

    def coarsened(self, x: Array, source: "System", accuracy: float) -> Self:
        """The cheapest version of this system that resolves `x`, a vector of `source`."""
        return self

    def resolution_problem(self, x: Array) -> str | None:
        """A sentence on why `x` is under-resolved, if it is."""
        return None

    def equivalent(self, x: Array, other: Array, accuracy: float) -> bool:
        """Whether a symmetry of the system takes `x` to `other`, to a relative `accuracy`."""
        return self.space.distance(x - other, x) <= accuracy

    def _sized_for(self, state: ArrayLike) -> Self:
        return self

    def _at(self, state: ArrayLike) -> Linearization:
        system = self._sized_for(state)
        return system.linearize(system.encode(state))

    def _copy(self, **changes: Any) -> Self:
        changed = copy.copy(self)
        changed._set(**changes)
        return changed

    def __getstate__(self) -> dict[str, Any]:
        """Copies and workers get the definition, and none of what was computed from it."""
        return {
            name: value
            for name, value in vars(self).items()
            if not isinstance(getattr(type(self), name, None), cached_property)
        }


def checked_parameters(parameters: Mapping[str, Any] | None) -> dict[str, float]:
    """A user's named parameters, as finite floats."""
    if not isinstance(parameters, Mapping | None):
        raise InputError("parameters must map names to numbers, like {'h': 0.15}.")
    for name in parameters or {}:
        if not (isinstance(name, str) and name.isidentifier()):
            raise InputError(f"The parameter name {name!r} must be letters, digits and _.")
    return {name: finite(name, value) for name, value in (parameters or {}).items()}


def _encoded(space: Space, name: str, values: ArrayLike) -> Array:
    array = np.atleast_1d(real_array(name, values, finite=False))
    if array.shape != space.shape:
        raise InputError(f"{name} has shape {array.shape}, but the system's is {space.shape}.")
    return space.encode(array)

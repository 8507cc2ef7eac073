"""The interface between a dynamical system ẋ = b(x) and the solvers.

A `System` has a `Space`, which converts between states and vectors; gives a `Linearization` at any
vector; and may have a `Symmetry`. A *level* is the same system in coordinates that suit one state:
on a coarser grid, or in that state's own units.
"""

import functools
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from phasegad.core.arrays import Array, Operator, real_array
from phasegad.core.errors import InputError, choose, finite
from phasegad.core.record import Row
from phasegad.core.values import FrozenDict, Immutable
from phasegad.ode.noise import Whitening
from phasegad.systems.batch import Batch, Chunks, plus_decay
from phasegad.systems.linearization import Linearization
from phasegad.systems.space import Space
from phasegad.systems.symmetry import Symmetry


class System(Immutable, ABC):
    """A vector field b with named parameters. A subclass gives the four abstract members."""

    parameters: Mapping[str, float]
    horizon: ClassVar[float] = 1e6
    """How many extents from its start a search counts as lost."""
    descends_its_energy: ClassVar[bool] = False
    """Whether it is one field which, but for a flow, is sure to run down its `energy`."""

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

    # What a system may add.

    @property
    def symmetry(self) -> Symmetry:
        return Symmetry()

    def adapted(self, x: Array, source: "System", accuracy: float, rescale: bool = True) -> Self:
        """The cheapest level that holds `x`, a vector of `source`, to a relative `accuracy`.

        An accuracy of 0 keeps the whole grid. Without `rescale`, the inner product is kept too.
        """
        return self

    def linearize_all(self, rows: Array) -> Batch:
        """At many vectors, which may be faster than one at a time."""
        return Chunks([self.linearize(x) for x in rows])

    def nonlinear(self, decay: Array | None) -> Operator:
        """N in b(x) = N(x) − decay × x, for a vector or for rows."""
        return plus_decay(lambda x: self.drifts(np.atleast_2d(x)).reshape(x.shape), decay)

    def noise_increments(self, rows: Array, rng: np.random.Generator) -> Array:
        """The noise of a unit of time at each vector. It is white in the inner product."""
        return rng.standard_normal(rows.shape) * self.space.free

    @property
    def conserved_directions(self) -> Array:
        """Orthonormal rows along which there is no noise, since the system conserves them."""
        return np.empty((0, 0))

    def whitening(self, rows: Array) -> Whitening | None:
        """What makes the noise white at each vector, unless it is so already."""
        return None

    def check_parameters(self) -> None:
        """Raise `InputError` if the parameters are outside their range."""

    def warning(self, x: Array) -> str | None:
        """A sentence on why the result `x` may be inexact. `InputError` if it cannot be right."""
        return None

    def energy(self, state: ArrayLike) -> float:
        """The free energy, or NaN if the system has none."""
        return float("nan")

    def energy_at(self, x: Array) -> float:
        """The same for a vector."""
        return self.energy(self.decode(x))

    def metastable_energy(self, x: Array) -> float:
        """The energy of the stable state from which the steady state `x` is reached, or NaN."""
        return float("nan")

    def own_start(self) -> Array | None:
        """A vector near an index-1 saddle, if the system knows one, for when the user's is lost."""
        return None

    def layout(self) -> tuple[str, tuple[str, ...], Row]:
        """How a file holds a state: its name, its dimensions, and their coordinates."""
        return "state", ("component",), {}

    # What follows from those.

    def drifts(self, rows: Array) -> Array:
        return self.linearize_all(rows).drift

    def drift(self, state: ArrayLike) -> Array:
        """b(state)."""
        linearization = self._at(state, needs_scales=False)
        return linearization.space.decode(linearization.drift)

    def jvp(self, state: ArrayLike, v: ArrayLike) -> Array:
        """Db(state) v."""
        linearization = self._at(state)
        return linearization.space.decode(linearization.jvp(_encoded(linearization.space, "v", v)))

    def vjp(self, state: ArrayLike, w: ArrayLike) -> Array:
        """Db(state)ᵀ w: the adjoint of `jvp` in the inner product `inner`."""
        linearization = self._at(state)
        return linearization.space.decode(linearization.vjp(_encoded(linearization.space, "w", w)))

    def inner(self, v: ArrayLike, w: ArrayLike) -> float:
        """The inner product ⟨v, w⟩ in which the dynamics reflects and the action is measured."""
        space = self._sized_for(v).space
        return float(_encoded(space, "v", v) @ _encoded(space, "w", w))

    def with_parameters(self, /, **changes: float) -> Self:
        """The same system with other values of some parameters."""
        checked = {
            choose("parameter", name, self.parameters): finite(name, value)
            for name, value in changes.items()
        }
        changed = self._copy(parameters=FrozenDict({**self.parameters, **checked}))
        changed.check_parameters()
        return changed

    def encode(self, state: ArrayLike) -> Array:
        return _encoded(self.space, "The state", state)

    def decode(self, x: Array) -> Array:
        return self.space.decode(x)

    def vector_of(self, state: ArrayLike) -> Array:
        """`encode`, without what cannot vary, such as a departure from a conserved mean."""
        return self.encode(state) * self.space.free

    def _sized_for(self, state: ArrayLike, needs_scales: bool = False) -> Self:
        return self

    def _at(self, state: ArrayLike, needs_scales: bool = True) -> Linearization:
        system = self._sized_for(state, needs_scales)
        return system.linearize(system.encode(state))

    def _copy(self, **changes: Any) -> Self:
        changed = object.__new__(type(self))
        changed._set(**self.__getstate__() | changes)
        return changed

    def __getstate__(self) -> dict[str, Any]:
        """Copies and workers get the definition, and none of what was computed from it."""
        computed = _cached_properties(type(self))
        known = vars(self).copy()  # another thread may be adding to it
        return {name: value for name, value in known.items() if name not in computed}


@functools.cache
def _cached_properties(kind: type) -> set[str]:
    members = ((name, getattr(kind, name, None)) for name in dir(kind))
    return {name for name, member in members if isinstance(member, functools.cached_property)}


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

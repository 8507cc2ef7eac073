"""The interface between a dynamical system ẋ = b(x) and the solvers.

A `System` is what a user states: equations and parameters. It acts on arrays of the user's shape.
A `Discretisation` is a system in the coordinates of one grid, or of one set of units. Solvers work
with it, on flat vectors. A `State` is such a vector together with its discretisation:

    start = system.begin("stripe-x")                    # on the grid that the user asked for
    full = start.discretisation
    state = start.on(full.coarsened_for(start, 1e-3))   # on the cheapest grid that resolves it
    state.linearize().drift
"""

import functools
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from phasegad.core.arrays import Array, Operator, norm
from phasegad.core.errors import choose, finite
from phasegad.core.record import Row
from phasegad.core.values import FrozenDict, Immutable
from phasegad.systems.batch import Batch, Chunks, plus_decay
from phasegad.systems.forcing import TIME, Forcing, checked_period
from phasegad.systems.linearization import Linearization
from phasegad.systems.noise import Whitening
from phasegad.systems.space import Space
from phasegad.systems.symmetry import Symmetry


class System(Immutable, ABC):
    """A vector field b with named parameters. A subclass gives the three abstract methods."""

    parameters: Mapping[str, float]
    known_sizes: Array | None = None
    """The size of each component or field at the start of the run that returned this system.

    A later run needs them where its start has decayed to zero, and so shows no size of its own.
    """
    depends_on_time: bool = False
    """Whether the formulas use the time t."""
    frozen_time: float = 0.0
    """The t at which `drift`, `energy` and the like take such formulas. `at_time` changes it."""
    _given_period: float | str | None = None
    _duration: float = 1.0

    @abstractmethod
    def begin(self, start: Any, origin: "System | None" = None) -> "State":
        """Check a user's start, which may be a state of `origin`, and put it on the full grid."""

    @abstractmethod
    def discretise(self, state: ArrayLike) -> "Discretisation":
        """The full discretisation for arrays like `state`, without the checks of `begin`."""

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """All that defines the system, as text, numbers and arrays."""

    def layout(self) -> tuple[str, tuple[str, ...], Row]:
        """The name, the dimensions and the coordinates under which a file holds a state."""
        return "state", ("component",), {}

    def subspace_note(self) -> str:
        """A sentence for a result's status, if the system is confined to a subspace."""
        return ""

    def flows_of(self, states: ArrayLike) -> dict[str, Array]:
        """The flow that each of `states` induces, by axis, for a file. Most systems have none."""
        return {}

    def check_parameters(self) -> None:
        """Raise `InputError` if a parameter is outside its range."""

    def energy(self, state: ArrayLike) -> float:
        """The free energy of `state`, or NaN if the system has none."""
        return float("nan")

    def drift(self, state: ArrayLike) -> Array:
        """The right-hand side b(state)."""
        point = self._linearize(state, needs_scales=False)
        return point.space.decode(point.drift)

    def jvp(self, state: ArrayLike, v: ArrayLike) -> Array:
        """The product Db(state) v."""
        point = self._linearize(state, needs_scales=True)
        return point.space.decode(point.jvp(point.space.encode_input("v", v)))

    def vjp(self, state: ArrayLike, w: ArrayLike) -> Array:
        """The product Db(state)ᵀ w: the adjoint of `jvp` in the inner product `inner`."""
        point = self._linearize(state, needs_scales=True)
        return point.space.decode(point.vjp(point.space.encode_input("w", w)))

    def inner(self, v: ArrayLike, w: ArrayLike) -> float:
        """The inner product ⟨v, w⟩ in which the dynamics reflects and the action is measured."""
        space = self._evaluator(v, needs_scales=False).space
        return float(space.encode_input("v", v) @ space.encode_input("w", w))

    def with_parameters(self, /, **changes: float) -> Self:
        """The same system with other values of some parameters."""
        checked = {
            choose("parameter", name, self.parameters): finite(name, value)
            for name, value in changes.items()
        }
        changed = self._copy(parameters=FrozenDict({**self.parameters, **checked}))
        changed._check_period()
        changed.check_parameters()
        return changed

    def at_time(self, time: float) -> Self:
        """The same system, whose `drift`, `jvp`, `vjp` and `energy` are those at this time."""
        return self._copy(frozen_time=finite("time", time)) if self.depends_on_time else self

    def lasting(self, duration: float) -> Self:
        """The same system, checked for a run from t = 0 to `duration`."""
        if not self.depends_on_time or self._given_period is not None:
            return self.at_time(0.0)
        return self._copy(_duration=duration, frozen_time=0.0).with_parameters()

    @property
    def period_of_forcing(self) -> float | None:
        """The value of the `forcing_period` at the present parameters, if one was given."""
        given = self._given_period
        return None if given is None else self.forcing_terms.period(given)

    @functools.cached_property
    def forcing_terms(self) -> Forcing:
        """The terms that depend on time."""
        return Forcing([], self.parameters, {})

    @property
    def typical_times(self) -> list[float]:
        """A few times in the period, or else in the run, that show what the equations can be."""
        if not self.depends_on_time:
            return [0.0]
        return self.forcing_terms.typical_times(self.period_of_forcing or self._duration)

    @property
    def formula_values(self) -> Mapping[str, float]:
        """The parameters, and the time if the formulas use it."""
        if not self.depends_on_time:
            return self.parameters
        return {**self.parameters, TIME: np.float64(self.frozen_time)}

    def _set_forcing(self, depends_on_time: bool, period: object) -> None:
        if (given := checked_period(period, depends_on_time)) is not None or depends_on_time:
            self._set(depends_on_time=True, _given_period=given)

    def _check_period(self) -> None:
        if period := self.period_of_forcing:
            self.forcing_terms.check_period(period)

    def _described_period(self) -> dict[str, Any]:
        return {} if self._given_period is None else {"forcing_period": self._given_period}

    def with_known_sizes(self, sizes: Array) -> Self:
        return self._copy(known_sizes=sizes)

    def _evaluator(self, state: ArrayLike, needs_scales: bool) -> "Discretisation":
        """A discretisation for a single evaluation. A subclass may know a cheaper one."""
        return self.discretise(state)

    def _linearize(self, state: ArrayLike, needs_scales: bool) -> Linearization:
        discretisation = self._evaluator(state, needs_scales)
        return discretisation.linearize(discretisation.encode(state))

    def _copy(self, **changes: Any) -> Self:
        changed = object.__new__(type(self))
        changed._set(**self.__getstate__() | changes)
        return changed

    def __getstate__(self) -> dict[str, Any]:
        """Copies and workers get the definition, and no table that was computed from it."""
        computed = _cached_properties(type(self))
        known = vars(self).copy()  # another thread may be adding to it
        return {name: value for name, value in known.items() if name not in computed}


class Discretisation(ABC):
    """A system on one grid, or in one set of units, with the tables and caches that this needs.

    Results hold the `system` alone, and so none of those. A subclass gives the abstract members.
    """

    system: System
    """The equations. If they are on a grid, it is the grid of this discretisation."""
    horizon: ClassVar[float] = 1e6
    """The distance from its start, in state scales, at which a search counts as lost."""
    is_semilinear: ClassVar[bool] = False
    """Whether b(x) = N(x) − decay × x, with a stiff diagonal part `Linearization.decay`."""
    is_truncated: ClassVar[bool] = False
    """Whether it cuts off a series of modes, so that each further digit costs a finer grid."""
    may_be_uncoupled: ClassVar[bool] = True
    """Whether some coordinates may not feel the others, so that eigenvectors never lead to them."""

    @property
    @abstractmethod
    def space(self) -> Space: ...

    @property
    @abstractmethod
    def symmetry(self) -> Symmetry: ...

    @abstractmethod
    def linearize(self, x: Array) -> Linearization: ...

    @abstractmethod
    def with_parameters(self, /, **changes: float) -> "Discretisation":
        """The same coordinates, for other values of some parameters."""

    @abstractmethod
    def coarsened_for(
        self, state: "State", accuracy: float, rescale: bool = True
    ) -> "Discretisation":
        """The cheapest discretisation, no finer than this, that holds `state` to an `accuracy`.

        The accuracy is relative, and 0 keeps the whole grid. With `rescale`, the units are those
        that suit `state`; without, the inner product stays the user's.
        """

    def at_time(self, time: float) -> "Discretisation":
        """The same coordinates, with the equations frozen at this time."""
        return self

    def linearize_at(self, rows: Array, times: float | Array) -> Batch:
        """Like `linearize_all`, at one time or at a time for each row."""
        if not self.system.depends_on_time:
            return self.linearize_all(rows)
        if len(each := np.ravel(times).tolist()) == 1:
            return self.at_time(each[0]).linearize_all(rows)
        pairs = zip(each, rows, strict=True)
        return Chunks([self.at_time(time).linearize_all(x[None]) for time, x in pairs], 1)

    def origin_velocity(self, time: float) -> Array | None:
        """The rate at which the origin of the coordinates moves, if values on walls move it."""
        return None

    def refitted_to(self, state: "State") -> "Discretisation":
        """The same grid and units, in coordinates that make the stiff part at `state` diagonal."""
        return self

    def encode(self, state: ArrayLike) -> Array:
        """The vector of an array in the user's shape."""
        return self.space.encode_input("The state", state)

    def decode(self, x: Array) -> Array:
        """The array, in the user's shape, of a vector."""
        return self.space.decode(x)

    def vector_of(self, state: ArrayLike) -> Array:
        """Like `encode`, but without what cannot vary, such as a change of a conserved mean."""
        return self.encode(state) * self.space.free

    def resample(self, vectors: Array, source: "Discretisation") -> Array:
        """Directions or rows of `source` in these coordinates. One state moves by `State.on`."""
        return self.space.resample(vectors, source.space)

    def linearize_all(self, rows: Array) -> Batch:
        """Linearize at many vectors, which may be faster than one at a time."""
        return Chunks([self.linearize(x) for x in rows])

    def drifts(self, rows: Array) -> Array:
        return self.linearize_all(rows).drift

    def nonlinear(self, decay: Array | None) -> Operator:
        """The function N in b(x) = N(x) − decay × x, for a vector or for rows."""
        return plus_decay(lambda x: self.drifts(np.atleast_2d(x)).reshape(x.shape), decay)

    def noise_increments(self, rows: Array, rng: np.random.Generator) -> Array:
        """A sample of σ(x) dW over a unit of time, for each row x. By default σ = 1."""
        return rng.standard_normal(rows.shape) * self.space.free

    @property
    def conserved_directions(self) -> Array:
        """Orthonormal rows along which there is no noise, since the system conserves them."""
        return np.empty((0, 0))

    def whitening(self, rows: Array) -> Whitening | None:
        """The matrices that make the noise white at each row, or None if it is white already."""
        return None

    def check_noise(self, rows: Array, is_sampled: bool = False) -> None:
        """Raise `InputError` if the noise cannot serve at these rows, or cannot be sampled."""
        return None

    def noise_mismatch(self, x: Array) -> str | None:
        """A sentence for the user, if the noise at `x` is not the one that the mobility implies."""
        return None

    @property
    def is_in_equilibrium(self) -> bool:
        """Whether the drift is known to be −A∇E, for the `energy` and the noise's covariance A."""
        return False

    def with_plain_mobility(self) -> "Discretisation":
        """The gradient system with the drift −∇E and white noise, if this one is a gradient."""
        return self

    def noise_caveat(self) -> str | None:
        """A sentence for the user, if results with noise depend on this discretisation."""
        return None

    def energy(self, x: Array) -> float:
        """The free energy, or NaN if the system has none."""
        return float("nan")

    @property
    def descends_its_energy(self) -> bool:
        """Whether the drift, but for a flow, is known to be minus the gradient of `energy`."""
        return False

    def metastable_energy(self, x: Array) -> float:
        """The energy of the stable state from which the steady state `x` is reached, or NaN."""
        return float("nan")

    def own_start(self) -> "State | None":
        """A state near an index-1 saddle, if the system knows one, for a search that is lost."""
        return None

    def cleaned(self, x: Array) -> Array:
        """The steady state `x` as a result reports it, with rounding taken out of its zeros."""
        return x

    def warning(self, x: Array) -> str | None:
        """A sentence on why the result `x` may be inexact. `InputError` if it cannot be right."""
        return None


class State(NamedTuple):
    """A vector `x` of a `discretisation`, perhaps with a `frame` of directions as rows."""

    discretisation: Discretisation
    x: Array
    frame: Array | None = None

    def linearize(self) -> Linearization:
        return self.discretisation.linearize(self.x)

    def at_time(self, time: float) -> "State":
        """The same vector, with the equations frozen at this time."""
        return State(self.discretisation.at_time(time), self.x, self.frame)

    def on(self, other: Discretisation) -> "State":
        """The same state on another discretisation of its system, for a solver to go on from.

        Interpolation can overshoot the edge of the drift's domain. The state is then pulled back.
        """
        if other is self.discretisation:
            return self
        frame = None if self.frame is None else other.resample(self.frame, self.discretisation)
        return State(other, _inside_domain(other, self.vector_on(other)), frame)

    def vector_on(self, other: Discretisation) -> Array:
        """The vector alone in other coordinates. Unlike `on`, this does not evaluate the drift."""
        return other.resample(self.x, self.discretisation)

    def coarsened(self, full: Discretisation, accuracy: float) -> "State":
        """The same state on the cheapest coarsening of `full` that holds it to `accuracy`."""
        return self.on(full.coarsened_for(self, accuracy))

    def refitted(self) -> "State":
        """The same state, grid and inner product, in new coordinates if its own are outdated."""
        return self.on(self.discretisation.refitted_to(self))

    def distance(self, other: "State") -> float:
        """The distance to `other`, in state scales."""
        return norm(self.x - other.vector_on(self.discretisation)) / self.linearize().state_scale

    def is_image_of(self, other: "State", distance: float) -> bool:
        """Whether a symmetry takes this state to within `distance` state scales of `other`."""
        coarse = self.coarsened(self.discretisation, 0.01 * distance)
        there = other.vector_on(coarse.discretisation)
        allowed = distance * coarse.linearize().state_scale
        return coarse.discretisation.symmetry.relates(coarse.x, there, allowed)


def _inside_domain(discretisation: Discretisation, x: Array) -> Array:
    """`x`, moved towards its mean value by the least share that makes the drift finite."""
    if np.isfinite(discretisation.linearize(x).drift).all():
        return x
    uniform = np.full(discretisation.space.shape, discretisation.decode(x).mean())
    centre = discretisation.vector_of(uniform)
    for share in 4.0 ** np.arange(-10, 0):
        if np.isfinite(discretisation.linearize(nearer := x + share * (centre - x)).drift).all():
            return nearer
    return x


@functools.cache
def _cached_properties(kind: type) -> set[str]:
    members = ((name, getattr(kind, name, None)) for name in dir(kind))
    return {name for name, member in members if isinstance(member, functools.cached_property)}

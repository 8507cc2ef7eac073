"""A model of fields, confined to the subspace of a symmetry: ẏ = Q b(Qᵀy).

The rows of Q are an orthonormal basis of the subspace. The drift b has the symmetry, so it never
leaves the subspace, and Q Db Qᵀ has exactly those eigenvalues of Db whose eigenvectors lie in it.
Solvers see a smaller system, and know nothing of the symmetry.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from phasegad.core.arrays import Array, Operator
from phasegad.core.errors import InputError
from phasegad.core.threads import Item, Outcome
from phasegad.fields.base import NUCLEUS, FieldSystem
from phasegad.fields.discretisation import FieldDiscretisation
from phasegad.fields.linearization import FieldLinearization
from phasegad.fields.subspace import Subspace, SubspaceSymmetry, subspace_of
from phasegad.systems.base import Discretisation, State
from phasegad.systems.batch import Batch
from phasegad.systems.dispersion import Decay, Dispersion
from phasegad.systems.linearization import Linearization, Solver
from phasegad.systems.noise import Whitening


class ConfinedDiscretisation(Discretisation):
    """The discretisation `whole`, on the subspace of its system's symmetry."""

    system: FieldSystem
    horizon = FieldDiscretisation.horizon
    is_semilinear = FieldDiscretisation.is_semilinear
    is_truncated = FieldDiscretisation.is_truncated
    may_be_uncoupled = FieldDiscretisation.may_be_uncoupled

    def __init__(self, whole: FieldDiscretisation) -> None:
        self.whole, self.system = whole, whole.system
        self._latest: ConfinedLinearization | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return ConfinedDiscretisation, (self.whole,)

    @cached_property
    def space(self) -> Subspace:
        assert self.system.symmetry_group is not None
        return subspace_of(self.whole.space, self.system.symmetry_group)

    @cached_property
    def symmetry(self) -> SubspaceSymmetry:
        return SubspaceSymmetry(self.whole.symmetry, self.space)

    def with_parameters(self, /, **changes: float) -> "ConfinedDiscretisation":
        return ConfinedDiscretisation(self.whole.with_parameters(**changes))

    def at_time(self, time: float) -> "ConfinedDiscretisation":
        whole = self.whole.at_time(time)
        return self if whole is self.whole else ConfinedDiscretisation(whole)

    def origin_velocity(self, time: float) -> Array | None:
        whole = self.whole.origin_velocity(time)
        return None if whole is None else self.space.restrict(whole)

    def coarsened_for(
        self, state: State, accuracy: float, rescale: bool = True
    ) -> "ConfinedDiscretisation":
        return self._around(self.whole.coarsened_for(_lifted(state), accuracy, rescale), state)

    def refitted_to(self, state: State) -> "ConfinedDiscretisation":
        if not self.whole.tables.equations.has_wall_energy:
            return self
        return self._around(self.whole.refitted_to(_lifted(state)), state)

    def encode(self, state: ArrayLike) -> Array:
        return self.space.restrict(self.whole.encode(state))

    def decode(self, x: Array) -> Array:
        return self.whole.decode(self.space.lift(x))

    def linearize(self, x: Array) -> "ConfinedLinearization":
        latest = self._latest
        if latest and (latest.x is x or (x.base is not None and np.array_equal(latest.x, x))):
            return latest
        whole = self.whole.linearize(self.space.lift(x))
        latest = self._latest = ConfinedLinearization(whole, self.space, x)
        return latest

    def linearize_all(self, rows: Array) -> Batch:
        return _ConfinedBatch(self.whole.linearize_all(self.space.lift(rows)), self.space)

    def nonlinear(self, decay: Array | None) -> Operator:
        assert decay is not None
        return _confined(self.whole.nonlinear(self.space.lift_diagonal(decay)), self.space)

    def noise_increments(self, rows: Array, rng: np.random.Generator) -> Array:
        """The invariant part of the noise of the whole space."""
        return self.space.restrict(self.whole.noise_increments(self.space.lift(rows), rng))

    def whitening(self, rows: Array) -> Whitening | None:
        whole = self.whole.whitening(self.space.lift(rows))
        return None if whole is None else _ConfinedWhitening(whole, self.space)

    def check_noise(self, rows: Array, is_sampled: bool = False) -> None:
        self.whole.check_noise(self.space.lift(rows), is_sampled)

    def noise_mismatch(self, x: Array) -> str | None:
        return self.whole.noise_mismatch(self.space.lift(x))

    @property
    def is_in_equilibrium(self) -> bool:
        return self.whole.is_in_equilibrium

    def with_plain_mobility(self) -> "ConfinedDiscretisation":
        plain = self.whole.with_plain_mobility()
        return self if plain is self.whole else ConfinedDiscretisation(plain)

    def noise_caveat(self) -> str | None:
        return self.whole.noise_caveat()

    def energy(self, x: Array) -> float:
        return self.whole.energy(self.space.lift(x))

    @property
    def descends_its_energy(self) -> bool:
        return self.whole.descends_its_energy

    def metastable_energy(self, x: Array) -> float:
        """That of the whole space, so that a symmetry changes no barrier."""
        return self.whole.metastable_energy(self.linearize(x).whole.x)

    def own_start(self) -> State | None:
        with suppress(InputError):
            return State(self, self.system.begin(NUCLEUS).vector_on(self))
        return None

    def warning(self, x: Array) -> str | None:
        return self.whole.warning(self.linearize(x).whole.x)

    def _around(self, whole: FieldDiscretisation, state: State) -> "ConfinedDiscretisation":
        """`whole`, confined: this discretisation or that of `state`, if either is so already."""
        if not ConfinedDiscretisation(whole).space.is_invariant:
            is_same = whole.system is self.system and whole.tables.units == self.whole.tables.units
            whole = self.whole if is_same else whole.without_wall_modes()
        for known in (self, state.discretisation):
            if isinstance(known, ConfinedDiscretisation) and known.whole is whole:
                return known
        return ConfinedDiscretisation(whole)


class ConfinedLinearization(Linearization):
    """The linearization `whole` on a subspace, in which its vector has the coordinates `x`."""

    space: Subspace

    def __init__(self, whole: FieldLinearization, space: Subspace, x: Array) -> None:
        self.whole, self.space, self.x = whole, space, x

    @cached_property
    def drift(self) -> Array:
        return self.space.restrict(self.whole.drift)

    def jvp(self, v: Array) -> Array:
        return self._confined(self.whole.jvp, v)

    def vjp(self, w: Array) -> Array:
        return self._confined(self.whole.vjp, w)

    def jvps(self, rows: Array, adjoint: bool = False) -> Array:
        return self._confined(self.whole.jvps, rows, adjoint)

    def map(self, task: Callable[[Item], Outcome], items: Sequence[Item]) -> list[Outcome]:
        return self.whole.map(task, items)

    def solve(
        self, force: Array, shift: complex, adjoint: bool = False, velocity: Array | None = None
    ) -> Array:
        return self.solver(shift, velocity)(force, adjoint)

    def solver(self, shift: complex, velocity: Array | None = None) -> Solver:
        solve = self.whole.solver(shift, velocity)
        return lambda force, adjoint: self._confined(solve, force, adjoint)

    def precondition(self, residual: Array, velocity: Array | None = None) -> Array:
        return self._confined(self.whole.precondition, residual, velocity)

    def precondition_symmetric(self, residual: Array) -> Array:
        return self._confined(self.whole.precondition_symmetric, residual)

    @cached_property
    def rates(self) -> Array:
        return self.space.restrict_diagonal(self.whole.rates)

    @property
    def decay(self) -> Decay:
        if isinstance(decay := self.whole.decay, Dispersion):
            return _ConfinedDispersion(decay, self.space)
        return self.space.restrict_diagonal(decay)

    @property
    def state_scale(self) -> float:
        return self.whole.state_scale

    @property
    def rate(self) -> float:
        return self.whole.rate

    @property
    def is_outdated(self) -> bool:
        return self.whole.is_outdated

    @property
    def cancellation(self) -> float:
        return self.whole.cancellation

    @property
    def stable_step(self) -> float:
        return self.whole.stable_step

    @property
    def explicit_rate(self) -> float:
        return self.whole.explicit_rate

    @property
    def noisy_rate(self) -> float:
        return self.whole.noisy_rate

    def _confined(self, operator: Callable[..., Array], vectors: Array, *options: Any) -> Array:
        return self.space.restrict(operator(self.space.lift(vectors), *options))


class _ConfinedBatch:
    def __init__(self, whole: Batch, space: Subspace) -> None:
        self._whole, self._space = whole, space

    @cached_property
    def drift(self) -> Array:
        return self._space.restrict(self._whole.drift)

    def jvp(self, v: Array) -> Array:
        return _confined(self._whole.jvp, self._space)(v)

    def vjp(self, w: Array) -> Array:
        return _confined(self._whole.vjp, self._space)(w)


class _ConfinedDispersion(Dispersion):
    def __init__(self, whole: Dispersion, space: Subspace) -> None:
        self._whole, self._space = whole, space
        self.damping = space.restrict_diagonal(whole.damping)

    def drift(self, x: Array) -> Array:
        return _confined(self._whole.drift, self._space)(x)

    def propagator(self, time: float) -> Operator:
        return _confined(self._whole.propagator(time), self._space)


class _ConfinedWhitening(Whitening):
    def __init__(self, whole: Whitening, space: Subspace) -> None:
        self._whole, self._space = whole, space

    @property
    def sizes(self) -> Array:
        return self._space.restrict_diagonal(self._whole.sizes)

    def apply(self, vectors: Array) -> Array:
        return _confined(self._whole.apply, self._space)(vectors)

    def transposed(self, vectors: Array) -> Array:
        return _confined(self._whole.transposed, self._space)(vectors)

    def gradient(self, left: Array, right: Array) -> Array:
        space = self._space
        return space.restrict(self._whole.gradient(space.lift(left), space.lift(right)))


def _confined(operator: Operator, space: Subspace) -> Operator:
    return lambda vectors: space.restrict(operator(space.lift(vectors)))


def _lifted(state: State) -> State:
    """The same state in the whole space, with whatever has been computed there."""
    source = state.discretisation
    assert isinstance(source, ConfinedDiscretisation)
    return State(source.whole, source.linearize(state.x).whole.x)

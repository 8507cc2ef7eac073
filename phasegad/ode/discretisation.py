"""An ODE in the units of one state.

An ODE has no grid to coarsen. Its discretisation is a choice of a unit for each component, so
that the solvers see the same problem whatever units the user chose. `scales.py` measures them,
and they are measured again when the state or the parameters have moved far.
"""

from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np

from phasegad.core.arrays import Array, Operator, remove
from phasegad.ode.base import ODESystem
from phasegad.ode.conservation import conserved_quantities, normals
from phasegad.ode.formula_drift import FormulaDrift
from phasegad.ode.linearization import SMALL_SYSTEM, ODELinearization
from phasegad.ode.noise import sigma_on_rows
from phasegad.ode.scales import Scales, measure_scales
from phasegad.ode.separation import separated_again
from phasegad.ode.space import EuclideanSpace
from phasegad.ode.vectorised import on_rows
from phasegad.systems.base import Discretisation, State
from phasegad.systems.batch import Batch, Matrices, jacobians
from phasegad.systems.forcing import TIME
from phasegad.systems.noise import DenseWhitening, Whitening
from phasegad.systems.symmetry import Symmetry

# Scales are measured again after a component has moved by this share of its size.
STALE_DISTANCE = 0.5
# Up to this many formulas, dense Jacobians of all rows at once cost less than a loop over the rows.
BATCHED_FORMULAS = 40


class ODEDiscretisation(Discretisation):
    """`system` in the coordinates `space`, whose scales belong to the parameters `measured_at`.

    `conserved` holds the linear invariants c of the start as rows, if they have been sought.
    """

    system: ODESystem

    def __init__(
        self,
        system: ODESystem,
        space: EuclideanSpace,
        conserved: Array | None,
        measured_at: Mapping[str, float],
    ) -> None:
        self.system, self._space = system, space
        self._conserved, self._measured_at = conserved, measured_at

    @classmethod
    def of(
        cls, system: ODESystem, scales: Scales, is_scaled: bool, conserved: Array | None = None
    ) -> "ODEDiscretisation":
        """The discretisation with `scales` that were measured at the system's own parameters."""
        sized = system.with_known_sizes(scales.sizes)
        return cls(sized, EuclideanSpace(scales, is_scaled), conserved, system.parameters)

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker gets none of the caches."""
        return type(self), (self.system, self._space, self._conserved, self._measured_at)

    @property
    def space(self) -> EuclideanSpace:
        return self._space

    @cached_property
    def symmetry(self) -> Symmetry:
        symmetry = Symmetry()
        if self._conserved is not None:
            b = self.system.probe_over_time
            quantities = conserved_quantities(b, self.space.scales, self._conserved)
            symmetry.conserved = normals(self.space.encode_left(quantities))
        return symmetry

    def with_parameters(self, /, **changes: float) -> "ODEDiscretisation":
        system = self.system.with_parameters(**changes)
        return ODEDiscretisation(system, self.space, self._conserved, self._measured_at)

    def at_time(self, time: float) -> "ODEDiscretisation":
        if not self.system.depends_on_time or time == self.system.frozen_time:
            return self
        system = self.system.at_time(time)
        return ODEDiscretisation(system, self.space, self._conserved, self._measured_at)

    def coarsened_for(
        self, state: State, accuracy: float, rescale: bool = True
    ) -> "ODEDiscretisation":
        source = state.discretisation
        assert isinstance(source, ODEDiscretisation)
        values, scales = source.decode(state.x), source.space.scales
        has_stayed = np.all(abs(values - scales.anchor) <= STALE_DISTANCE * scales.sizes)
        if not (has_stayed and self._can_keep_scales_of(source)):
            return self.of(self.system, self._scales_at(values, scales), rescale, self._conserved)
        if source.system.parameters == self.system.parameters and source.space.is_scaled == rescale:
            return source.at_time(self.system.frozen_time)
        system, space = self.system.with_known_sizes(scales.sizes), EuclideanSpace(scales, rescale)
        return ODEDiscretisation(system, space, self._conserved, source._measured_at)

    def linearize(self, x: Array) -> ODELinearization:
        return ODELinearization(self.system, self._space, x)

    def linearize_all(self, rows: Array) -> Batch:
        most = BATCHED_FORMULAS if isinstance(self.system.b, FormulaDrift) else SMALL_SYSTEM
        if rows.shape[1] > most or self.space.axes is not None:
            return super().linearize_all(rows)
        units = self.space.units
        states = rows * units
        drifts = self._b_on_rows(states) / units
        return Matrices(drifts, lambda: self._jacobians(states) * units / units[:, None])

    def linearize_at(self, rows: Array, times: float | Array) -> Batch:
        b, units = self.system.b, self.space.units
        if not self.system.depends_on_time or rows.shape[1] > BATCHED_FORMULAS:
            return super().linearize_at(rows, times)
        assert isinstance(b, FormulaDrift)
        states = (rows * units).T
        values: dict[str, Any] = {**self.system.parameters, TIME: np.float64(times)}
        return Matrices(
            b(states, **values).T / units,
            lambda: b.jacobian(states, **values).transpose(2, 0, 1) * units / units[:, None],
        )

    def noise_increments(self, rows: Array, rng: np.random.Generator) -> Array:
        if self.system.noise is None:
            white = self.space.encode(rng.standard_normal(rows.shape))
            return remove(white, self.conserved_directions)
        sigma = self._sigma(rows)
        return np.einsum("pij,pj->pi", sigma, rng.standard_normal(sigma.shape[::2]))

    @cached_property
    def conserved_directions(self) -> Array:
        conserved = self.symmetry.conserved
        is_plain = self.system.noise is None and len(conserved) < self.space.dimension
        return conserved if is_plain else conserved[:0]

    def whitening(self, rows: Array) -> Whitening | None:
        if self.system.noise is None:
            return None
        return DenseWhitening(self._sigma, rows, self.space.sizes)

    def cleaned(self, x: Array) -> Array:
        """Set tiny components to zero, if that satisfies every equation no worse.

        In a start read from a file, what Newton's method left of a zero would pass for a size.
        """
        point = self.linearize(x)
        cleaned = np.where(abs(x) < 1e-12 * point.state_scale, 0.0, x)
        return cleaned if np.all(abs(self.linearize(cleaned).drift) <= abs(point.drift)) else x

    def warning(self, x: Array) -> None:
        self.check_jacobian(x)

    def check_jacobian(self, x: Array) -> None:
        """Raise `InputError` if the user's Jacobian at `x` does not match differences of b."""
        if self.system.jacobian is not None and not isinstance(self.system.b, FormulaDrift):
            scales = self.space.scales._replace(separation=None)
            scaled = self.of(self.system, scales, is_scaled=True)
            scaled.linearize(State(self, x).vector_on(scaled)).check_given_jacobian()

    def _scales_at(self, values: Array, known: Scales) -> Scales:
        b = self.system.probe_for_scales(values)
        if known.separation and self._conserved is not None:
            conserved = conserved_quantities(b, known, self._conserved)
            if scales := separated_again(b, values, known, conserved):
                return scales
        return measure_scales(b, values, known.sizes)

    def _can_keep_scales_of(self, source: "ODEDiscretisation") -> bool:
        """Scales of many components are costly, so they outlast a small change of a parameter."""
        parameters = self.system.parameters
        if source.space.dimension <= 8:
            return source.system.parameters == parameters
        pairs = ((value, source._measured_at[name]) for name, value in parameters.items())
        return all(abs(new - old) <= abs(old) / 4 for new, old in pairs)

    def _jacobians(self, states: Array) -> Array:
        """Db at each row, in the user's units."""
        if isinstance(b := self.system.b, FormulaDrift):
            return b.jacobian(states.T, **self.system.formula_values).transpose(2, 0, 1)
        return jacobians(self._b_on_rows, states, self.space.scales.sizes)

    @cached_property
    def _b_on_rows(self) -> Operator:
        """b for rows of states, in the user's units."""
        system = self.system
        b = partial(system.b, **system.formula_values)
        if isinstance(system.b, FormulaDrift):  # formulas are known to act on each state alone
            return lambda states: np.transpose(b(states.T))
        return on_rows(b, system.evaluate, self.space.scales)

    def _sigma(self, rows: Array) -> Array:
        """σ at each row, in these coordinates."""
        return self.space.encode(self._user_sigma(self.space.decode(rows)).mT).mT

    @cached_property
    def _user_sigma(self) -> Operator:
        return sigma_on_rows(self.system.noise, self.system.parameters, self.space.scales)

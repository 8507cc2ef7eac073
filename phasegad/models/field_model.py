"""What all models of fields share: ∂f/∂t = drift(f) + γ u·∇f on a grid, for each field f.

A subclass reads the user's definition into `FieldEquations` and a `Flow`. This class adds starts
and the description for files, and `fields` does the computing.
"""

import copy
import math
from abc import abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from phasegad.core.arrays import Array, norm
from phasegad.core.errors import InputError, lookup, positive
from phasegad.core.record import Row, Variable
from phasegad.fields.base import FieldSystem, box_lengths
from phasegad.fields.confined import ConfinedDiscretisation
from phasegad.fields.discretisation import FieldDiscretisation
from phasegad.fields.equations import with_induced_flow
from phasegad.fields.induced_flow import VISCOSITY
from phasegad.fields.linearization import FieldLinearization
from phasegad.fields.profiles import Velocity
from phasegad.fields.tables import FieldTables
from phasegad.formulas.tape import Term
from phasegad.models.flows import Flow, FlowLike
from phasegad.models.starts import starting_states
from phasegad.models.symmetry_check import check_symmetry
from phasegad.models.symmetry_text import read_symmetry
from phasegad.models.wall_value import WallValue, WallValueLike, check_wall_value
from phasegad.spectral.resolution import resample
from phasegad.systems.base import State, System
from phasegad.systems.forcing import Forcing
from phasegad.systems.inputs import matched_by_name

# A symmetry leaves nothing of a start if it leaves less than this share.
NOTHING_LEFT = 1e-6


class FieldModel(FieldSystem):
    """The models' base. A subclass sets `grid`, `parameters`, `field_equations` and a flow."""

    kind: ClassVar[str | None] = None
    """The name by which a file or a study knows a built-in model."""

    _flow: Flow
    _wall_value: WallValueLike | None = None

    def __getattr__(self, name: str) -> Any:
        """Parameters read as attributes: `model.kappa`. They hide the arguments named below."""
        if name in (parameters := self.__dict__.get("parameters", ())):
            return parameters[name]
        if name == "symmetry":
            return self._symmetry
        if name == "forcing_period":
            return self._given_period
        if name == "wall_value":
            return copy.deepcopy(self._wall_value)
        raise AttributeError(f"{type(self).__name__} has no attribute or parameter {name!r}.")

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value:g}" for name, value in self.parameters.items())
        has_arrays = isinstance(self.flow, list) and not all(isinstance(u, str) for u in self.flow)
        flow = "<arrays>" if has_arrays else repr(self.flow)
        symmetry = f", symmetry={self._symmetry!r}" if self._symmetry else ""
        if self.wall_formulas:
            values += f", wall_value={self._wall_value!r}"
        if self._given_period is not None:
            values += f", forcing_period={self._given_period!r}"
        return f"{type(self).__name__}({self.grid!r}, flow={flow}, {values}{symmetry})"

    @property
    def flow(self) -> Any:
        """The flow, as it was given."""
        return self._flow.source

    @property
    def noise(self) -> Any:
        """The word "thermal", or None for the default. A parameter of this name comes first."""
        is_thermal = self.has_thermal_noise or self.has_induced_flow
        return self.parameters.get("noise", "thermal" if is_thermal else None)

    def flow_on_grid(self) -> Velocity:
        return self._flow.on(self.grid, self.formula_values)

    @cached_property
    def forcing_terms(self) -> Forcing:
        equations, grid = self.field_equations, self.grid
        walls = [term for each in self.wall_formulas.values() for term in each.values()]
        terms = [*equations.drifts.values(), *self._flow.terms, *walls]
        constants = {**self.parameters, **box_lengths(grid)}
        return Forcing(terms, constants, dict(zip(grid.axes, grid.length, strict=True)))

    def energy(self, state: ArrayLike) -> float:
        if self.field_equations.energy is None:
            return math.nan
        full = self._evaluator(state)
        return full.energy(full.encode(next(starting_states(full, state, is_exact=True))))

    def induced_flow(self, state: ArrayLike) -> Array:
        """The Stokes flow v that a state drives, in a model with a `viscosity`.

        It enters the equations as −v·∇f, beside the imposed γ u·∇f, which it does not include.

        Parameters
        ----------
        state : array_like or str
            A state on the model's grid, or a formula for one.

        Returns
        -------
        ndarray
            The components of v in the order x, y, z, with the shape ``(ndim, *grid.shape)``.

        Examples
        --------
        >>> import phasegad as pg
        >>> model = pg.AllenCahn(pg.Grid(32, 16), viscosity=0.1)
        >>> model.induced_flow("droplet").shape
        (2, 16, 32)
        """
        if not self.has_induced_flow:
            raise InputError("induced_flow needs Stokes flow. Give the model a viscosity=....")
        full = self._evaluator(state)
        x = full.encode(next(starting_states(full, state, is_exact=True)))
        return np.array([full.tables.on_grid(v)(x) for v in self.field_equations.induced_velocity])

    def check_parameters(self) -> None:
        if self.has_induced_flow:
            positive(VISCOSITY, self.parameters[VISCOSITY])
        for time in self.typical_times:
            self.at_time(time)._check_flow_and_walls()

    def _check_flow_and_walls(self) -> None:
        velocity = self.flow_on_grid()  # which checks that the flow fits the box
        if self.field_equations.means and not velocity.is_incompressible:
            raise InputError(
                "flow: u is compressible, so u·∇φ would change the mean that this model conserves. "
                "Use a flow without divergence, such as one from a stream function."
            )
        for values in self.wall_values_on_grid().values():
            values.check()

    def with_parameters(self, /, **changes: float) -> Self:
        if VISCOSITY in changes and VISCOSITY not in self.parameters:
            raise InputError("The model was made without a viscosity. Give it one to vary.")
        changed = super().with_parameters(**changes)
        is_new = changed.parameters != self.parameters or self.depends_on_time
        if self.symmetry_group is not None and is_new:
            changed._check_symmetry()
        return changed

    def discretise(
        self, state: ArrayLike | None = None
    ) -> FieldDiscretisation | ConfinedDiscretisation:
        """The model on its own grid, which is the same for every state."""
        full = self._unconfined()
        return full if self.symmetry_group is None else ConfinedDiscretisation(full)

    def begin(self, start: Any, origin: System | None = None) -> State:
        self.grid.check_room_for_search()
        start, full = matched_by_name(start, origin, self), self._unconfined()
        if origin is not None and np.ndim(start) == len(full.space.shape):
            # An origin that was read from a file may be a description and nothing more.
            walls = origin.describe().get("grid", {}).get("walls", "")
            start = resample(start, self.grid.shape, self.grid.walls, walls)
        for state in starting_states(full, start):
            point = full.linearize(self._symmetric_part(full, state))
            if np.isfinite(point.drift).all():
                for time in self.typical_times:
                    self._check_state(full.at_time(time).linearize(point.x))
                sized = full.with_amplitudes(point.amplitudes, point)
                if self.symmetry_group is None:
                    return State(sized, point.x)
                confined = ConfinedDiscretisation(sized)
                return State(confined, confined.space.restrict(point.x))
        ranges = " and ".join(
            f"{'φ' if name == 'phi' else name} runs from {values.min():.3g} to {values.max():.3g}"
            for name, values in zip(self.fields, point.fields, strict=True)
        )
        raise InputError(
            f"The drift is NaN or infinite at the start, where {ranges}. "
            "Choose a start on which the potential is defined."
        )

    def describe(self) -> dict[str, Any]:
        grid = self.grid
        walls = {"walls": grid.walls} if grid.walls else {}
        return {
            "kind": vars(type(self)).get("kind") or f"python:{type(self).__name__}",
            "grid": {"n": grid.n, "length": grid.length, "derivatives": grid.derivatives} | walls,
            "flow": self._flow.source,
            **({"wall_value": copy.deepcopy(self._wall_value)} if self.wall_formulas else {}),
            **self._definition(),
            **({"noise": "thermal"} if self.has_thermal_noise else {}),
            **({"symmetry": self._symmetry} if self._symmetry else {}),
            **({"induced_flow": True} if self.has_induced_flow else {}),
            **self._described_period(),
            "parameters": dict(self.parameters),
        }

    def layout(self) -> tuple[str, tuple[str, ...], Row]:
        coordinates = {
            axis: Variable((axis,), points.ravel(), f"position along {axis}")
            for axis, points in self.grid.coordinates.items()
        }
        if len(self.fields) == 1:
            return self.fields[0], self.grid.axes[::-1], coordinates
        names = Variable(("field",), np.array(self.fields, dtype=object), "name of the field")
        return "state", ("field", *self.grid.axes[::-1]), coordinates | {"field": names}

    def flows_of(self, states: ArrayLike) -> dict[str, Array]:
        if not self.has_induced_flow:
            return {}
        model, states = self._copy(), np.asarray(states)  # the copy takes its tables with it
        leading = states.shape[: states.ndim - len(self.layout()[1])]
        flows = np.full((*leading, self.grid.ndim, *self.grid.shape), np.nan)
        with np.errstate(all="ignore"):  # a run that failed may have ended anywhere
            for place in np.ndindex(leading):
                if np.isfinite(states[place]).all():
                    flows[place] = model.induced_flow(states[place])
        return dict(zip(self.grid.axes, np.moveaxis(flows, len(leading), 0), strict=True))

    def _definition(self) -> dict[str, Any]:
        """The entries that a subclass adds to `describe()`."""
        return {}

    def _check_state(self, point: FieldLinearization) -> None:
        """Raise `InputError` if the equations are ill-posed at this state."""

    def _set_noise(self, noise: object) -> None:
        if noise is not None and not lookup(noise, ["thermal"]):
            raise InputError(
                f'noise must be "thermal", or left out for white noise, not {noise!r:.60}. '
                "Its strength is the temperature of a run."
            )
        self._set(has_thermal_noise=noise is not None)

    @property
    def _advection_text(self) -> str:
        """The terms of the flows, as a format for the name of a field."""
        return "γ u·∇{0} − v·∇{0}" if self.has_induced_flow else "γ u·∇{0}"

    def _induce_flow(self) -> None:
        """Add Stokes flow to the `field_equations`."""
        if self.field_equations.energy is None:
            raise InputError(
                "viscosity needs an energy, whose variation is the force on the fluid. "
                "Give energy=..., or leave the viscosity out."
            )
        self._set(field_equations=with_induced_flow(self.field_equations, self.grid.ndim))

    def _set_flow(self, flow: FlowLike | None) -> None:
        self._set(_flow=Flow(flow, self.grid, self.formula_values))

    def _set_wall_value(self, wall_value: WallValue) -> None:
        """Fix the fields on walls. The model must have its equations and parameters."""
        self._set(_wall_value=wall_value.source, wall_formulas=wall_value.formulas)
        check_wall_value(self)

    def _set_symmetry(self, symmetry: object) -> None:
        """Confine the finished model to the states with this symmetry."""
        if (group := read_symmetry(symmetry, self.grid, self.fields)) is None:
            return
        self._set(symmetry_group=group)
        if not self.discretise().space.dimension:
            raise InputError(
                f"symmetry: no state on this grid but zero has the symmetry {group}. Check where "
                "it changes a field's sign."
            )
        self._check_symmetry()

    @property
    def _symmetry(self) -> str | list[str] | None:
        """The text of the symmetry, or a list if it has several."""
        if (group := self.symmetry_group) is None:
            return None
        return group.texts[0] if len(group.texts) == 1 else list(group.texts)

    def _check_symmetry(self) -> None:
        for time in self.typical_times:
            check_symmetry(self.at_time(time)._unconfined(), self._formulas(), self._forces)

    @abstractmethod
    def _formulas(self) -> dict[str, str]:
        """The user's formulas that the drift is made of, by their labels, energies first."""

    @abstractmethod
    def _forces(self, formulas: Mapping[str, str]) -> list[tuple[int, Term]]:
        """The terms that `formulas` give the bulk and the walls, each after its field's number.

        Terms that have every symmetry may be left out.
        """

    def _symmetric_part(self, full: FieldDiscretisation, start: Array) -> Array:
        """The vector of `start`, without any part that lacks the model's symmetry."""
        x = full.vector_of(start)
        if self.symmetry_group is None:
            return x
        space = ConfinedDiscretisation(full).space
        part, size = space.lift(space.restrict(x)), norm(x)
        is_rounding = full.space.rms(x) <= 1e-12 * abs(start).max()  # as of a conserved mean
        if norm(part) < NOTHING_LEFT * size and not is_rounding:
            raise InputError(
                f"No part of the start has the symmetry {self.symmetry_group}, so nothing is left "
                "of it. Give a start with that symmetry, which is about the centre of the box."
            )
        return part

    def _unconfined(self) -> FieldDiscretisation:
        return FieldDiscretisation(self._copy())

    def _evaluator(self, state: ArrayLike, needs_scales: bool = False) -> FieldDiscretisation:
        return FieldDiscretisation(self, self._tables)

    @cached_property
    def _tables(self) -> FieldTables:
        """Fixed tables for a user who calls `drift` or `jvp` in a loop. No solver uses them."""
        return FieldTables(self._copy())  # tables of `self` would make a cycle of references

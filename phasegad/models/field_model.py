"""The one implementation that all models of fields share."""

import math
from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from phasegad.core.arrays import Array, Operator, norm
from phasegad.core.errors import InputError
from phasegad.core.record import Row, Variable
from phasegad.core.sharing import ByValue
from phasegad.fields import resolution as resolving
from phasegad.fields.bulk import Bulk, metastable_energy
from phasegad.fields.equations import FLOW, SURFACE, FieldEquations
from phasegad.fields.linearization import BATCH_SIZE, FieldDiscretisation, FieldLinearization
from phasegad.fields.operator.field_operator import FieldOperator
from phasegad.fields.operator.graph import OperatorGraph, at_rest
from phasegad.fields.operator.symbols import Operators, long_waves
from phasegad.fields.operator.uniform import Uniform
from phasegad.fields.preconditioners.stiffness import FieldSymbol
from phasegad.fields.profiles import Profiles, featureless
from phasegad.fields.space import FieldSpace, Mobilities, space_of
from phasegad.fields.symmetry import FieldSymmetry
from phasegad.formulas.expression import Expression
from phasegad.formulas.tape import Term
from phasegad.models.flows import Flow, FlowLike, Velocity, box_lengths, space_names
from phasegad.models.starts import NUCLEUS, starting_states
from phasegad.spectral.basis import basis_of
from phasegad.spectral.grid import Grid
from phasegad.spectral.modes import Waves
from phasegad.spectral.resolution import resample
from phasegad.systems.base import System
from phasegad.systems.batch import Batch, Chunks
from phasegad.systems.inputs import matched_by_name

# A level is measured anew when the amplitude of a field has changed by this factor.
AMPLITUDE_DRIFT = 2.0
# On a level, the units of the fields differ by powers of this factor.
UNIT_FACTOR = 4.0
# A drift is odd if it misses that by less than this share.
ODD = 1e-10


class FieldModel(System):
    """Fields on a grid, whose equations gain γ u·∇. A subclass sets them, and the flow."""

    horizon = 40.0
    kind: ClassVar[str | None] = None

    grid: Grid
    _equations: FieldEquations
    _flow: Flow
    _amplitudes: Array | None = None
    _units: tuple[float, ...] | None = None

    def __getattr__(self, name: str) -> float:
        """Parameters read as attributes: `model.kappa`."""
        if name in (parameters := self.__dict__.get("parameters", ())):
            return parameters[name]
        raise AttributeError(f"{type(self).__name__} has no attribute or parameter {name!r}.")

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value:g}" for name, value in self.parameters.items())
        has_arrays = isinstance(self.flow, list) and not all(isinstance(u, str) for u in self.flow)
        flow = "<arrays>" if has_arrays else repr(self.flow)
        return f"{type(self).__name__}({self.grid!r}, flow={flow}, {values})"

    @property
    def flow(self) -> Any:
        """The flow, as it was given."""
        return self._flow.source

    @property
    def fields(self) -> tuple[str, ...]:
        return tuple(self._equations.drifts)

    def energy(self, state: ArrayLike) -> float:
        if self._equations.energy is None:
            return math.nan
        return self.energy_at(self.encode(next(starting_states(self, state, is_exact=True))))

    def energy_at(self, x: Array) -> float:
        return math.nan if self._density is None else self.grid.integral(self._density(x))

    def check_parameters(self) -> None:
        velocity = self._velocity  # which checks that the flow fits the box
        if self._equations.means and not velocity.is_incompressible:
            raise InputError(
                "flow: u is compressible, so u·∇φ would change the mean that this model conserves. "
                "Use a flow without divergence, such as one from a stream function."
            )

    @cached_property
    def space(self) -> FieldSpace:
        basis = basis_of(self.grid, self._equations.has_nyquist)
        mobilities = self._mobilities(basis.modes)
        return space_of(basis, mobilities, self._units or (1.0,) * len(mobilities))

    def encode(self, state: ArrayLike) -> Array:
        # A conserved mean is a parameter and no coordinate, so that it can be continued.
        has_offset = any(self._means) and np.shape(state) == self.space.shape
        return super().encode(np.subtract(state, self._offset) if has_offset else state)

    def decode(self, x: Array) -> Array:
        return self.space.decode(x) + self._offset if any(self._means) else self.space.decode(x)

    def linearize(self, x: Array) -> FieldLinearization:
        # Parts of a solver ask in turn about one vector, or views of it. None changes it in place.
        linearization = self._latest[0]
        if linearization is None or not (
            linearization.x is x or (x.base is not None and np.array_equal(linearization.x, x))
        ):
            linearization = self._latest[0] = FieldLinearization(
                self._discretisation, x, self._amplitudes
            )
        return linearization

    def linearize_all(self, rows: Array) -> Batch:
        parts = [FieldLinearization(self._discretisation, part, None) for part in _batches(rows)]
        return parts[0] if len(parts) == 1 else Chunks(parts, len(parts[0].x))

    def nonlinear(self, decay: Array | None) -> Operator:
        assert decay is not None
        nonlinear = self._discretisation.operator.nonlinear(decay * self.space.free)

        def in_batches(rows: Array) -> Array:
            if rows.ndim == 1 or len(parts := _batches(rows)) == 1:
                return nonlinear(rows)
            return np.vstack([nonlinear(part) for part in parts])

        return in_batches

    def begin(self, start: Any, origin: System | None = None) -> tuple[Self, Array]:
        self.grid.check_room_for_search()
        start = matched_by_name(start, origin, self)
        if origin is not None and np.ndim(start) == len(self.space.shape):
            walls = origin.describe().get("grid", {}).get("walls", "")
            start = resample(start, self.grid.shape, self.grid.walls, walls)
        model = self._copy()  # the user's own stays free of work arrays
        for state in starting_states(model, start):
            x = model.vector_of(state)
            linearization = model.linearize(x)
            if np.isfinite(linearization.drift).all():
                model._check_state(linearization)
                return model._sized(linearization.amplitudes, linearization), x
        ranges = " and ".join(
            f"{'φ' if name == 'phi' else name} runs from {values.min():.3g} to {values.max():.3g}"
            for name, values in zip(self.fields, linearization.fields, strict=True)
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
            **self._definition(),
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

    @cached_property
    def symmetry(self) -> FieldSymmetry:
        velocity = self._velocity if self.parameters["gamma"] else None
        return FieldSymmetry(
            self.space, velocity, self._variable_coefficients, self._copy()._is_odd
        )

    def adapted(self, x: Array, source: System, accuracy: float, rescale: bool = True) -> Self:
        assert isinstance(source, FieldModel)
        linearization = source.linearize(x)
        n = resolving.points(self, linearization, accuracy) if accuracy else self.grid.n
        units = _units_for(linearization) if rescale else None
        for known in (source, self):
            if known.grid.n == n and known.parameters == self.parameters and known._units == units:
                discretisation = (
                    known
                    if known._is_sized(linearization.amplitudes)
                    else known._sized(linearization.amplitudes)
                )
                return discretisation  # type: ignore[return-value]
        return self._copy(
            grid=self.grid._truncated(n), _amplitudes=linearization.amplitudes, _units=units
        )

    def warning(self, x: Array) -> str | None:
        return resolving.advice(self, self.linearize(x))

    def metastable_energy(self, x: Array) -> float:
        return math.nan if self._equations.energy is None else metastable_energy(self, x)

    def own_start(self) -> Array | None:
        with suppress(InputError):
            return self.begin(NUCLEUS)[1]
        return None

    # What a subclass may add.

    def _definition(self) -> dict[str, Any]:
        """Its own entries in `describe()`."""
        return {}

    def _mobility(self, name: str, k2: Array) -> Array | None:
        """Of a field, or None where it is 1. It sets the inner product."""
        return k2 if name in self._equations.means else None

    @cached_property
    def _operators(self) -> Operators:
        return {}

    def _functions(self) -> Mapping[str, Any]:
        """The `outside` functions of its formulas."""
        return {}

    def _check_state(self, linearization: FieldLinearization) -> None:
        """Raise `InputError` if the equations make no sense there."""

    # What follows from the equations.

    def _mobilities(self, waves: Waves) -> Mobilities:
        given = [self._mobility(name, waves.k2) for name in self._equations.drifts]
        return tuple(None if each is None else ByValue(each) for each in given)

    def _sized(self, amplitudes: Array, latest: FieldLinearization | None = None) -> Self:
        """A copy that keeps what was computed, since none of that depends on the amplitudes."""
        return self._copy(**vars(self) | {"_amplitudes": amplitudes, "_latest": [latest]})

    def _is_sized(self, amplitudes: Array) -> bool:
        if self._amplitudes is None:
            return False
        return abs(np.log(amplitudes / self._amplitudes)).max() < math.log(AMPLITUDE_DRIFT)

    def _set_flow(self, flow: FlowLike | None) -> None:
        self._set(_flow=Flow(flow, self.grid, self.parameters))

    @cached_property
    def _velocity(self) -> Velocity:
        return self._flow.on(self.grid, self.parameters)

    @cached_property
    def _means(self) -> list[float]:
        return [self.parameters.get(self._equations.means.get(f) or "", 0.0) for f in self.fields]

    @property
    def _offset(self) -> Array:
        return np.reshape(self._means, (-1,) + (1,) * (len(self.space.shape) - 1))

    @cached_property
    def _latest(self) -> list[FieldLinearization | None]:
        return [None]

    @cached_property
    def _numbers(self) -> dict[str, Any]:
        """All that the formulas use, but for what depends on position."""
        k2 = long_waves(1).k2
        own = {at_rest(name): np.asarray(f(k2)).item() for name, f in self._operators.items()}
        return {**self.parameters, **box_lengths(self.grid), **own, **self._functions()}

    @cached_property
    def _known(self) -> dict[str, Any]:
        flow = {FLOW.format(axis): u for axis, u in enumerate(self._velocity.components)}
        surface = {SURFACE: self.grid.surface} if self.grid.walls else {}
        return self._numbers | space_names(self.grid) | flow | surface

    @cached_property
    def _advection(self) -> list[tuple[Array, int]]:
        """γu, along the axes where it is not zero."""
        gamma, velocity = self.parameters["gamma"], self._velocity
        axes = [axis for axis, speed in enumerate(velocity.speeds) if gamma and speed]
        return [(gamma * velocity.components[axis], axis) for axis in axes]

    @cached_property
    def _graph(self) -> OperatorGraph:
        return self._equations.graph(tuple(axis for _, axis in self._advection))

    @cached_property
    def _discretisation(self) -> FieldDiscretisation:
        operator = FieldOperator(self._graph, self.space, self._known, self._operators)
        uniform, has_wall_energy = self._uniform(self._graph), self._equations.has_wall_energy
        return FieldDiscretisation(
            operator, self._advection, self._means, uniform.partials, has_wall_energy
        )

    @cached_property
    def _variable_coefficients(self) -> Profiles:
        """The parts of the equations that depend on position alone."""
        arrays: list[Array] = []
        for stage in self._equations.graph(()).stages:
            if stage.term.names.intersection(self.grid.axes):
                known = self._numbers | space_names(self.grid)
                constants = Expression(stage.term, known).constants.values()
                arrays += [np.nan_to_num(each) for each in constants if np.ndim(each)]
        shapes = [each / np.ptp(each) for each in arrays if np.ptp(each)]
        return Profiles(shapes, self.grid) if shapes else featureless(self.grid)

    @cached_property
    def _lines(self) -> list[FieldSymbol]:
        return resolving.symbols_on(self, resolving.lines(self.grid), self._graph)

    @cached_property
    def _bulk(self) -> Bulk:
        return Bulk(self)

    def _uniform(self, graph: OperatorGraph) -> Uniform:
        """At a typical point, away from any wall or impurity."""
        nothing = dict.fromkeys([SURFACE, *map(FLOW.format, range(self.grid.ndim))], 0.0)
        place = dict(zip(self.grid.axes, self._variable_coefficients.typical_point, strict=True))
        return Uniform(graph, self._numbers | nothing | place, self._operators, self.grid.ndim)

    @cached_property
    def _density(self) -> Operator | None:
        return None if self._equations.energy is None else self._on_grid(self._equations.energy)

    def _on_grid(self, term: Term) -> Operator:
        """From a vector to the values of `term`."""
        graph, pointwise = self._equations.on_grid(term)
        operator = FieldOperator(graph, self.space, self._known, self._operators)
        expression, shape = Expression(pointwise, self._known, True), self.grid.shape
        return lambda x: np.broadcast_to(expression(operator.evaluate(x)[1]), shape)

    def _is_odd(self, x: Array) -> bool:
        """Whether changing the sign of all fields about their means is a symmetry, near `x`."""
        linearization = self.linearize(x)
        probe = x / 2 + linearization.state_scale / 10 * self.space.noise(np.random.default_rng(0))
        one, other = (self.linearize(sign * probe).drift for sign in (1, -1))
        return norm(one + other) <= ODD * norm(one)


def _batches(rows: Array) -> list[Array]:
    size = max(1, BATCH_SIZE // rows.shape[1])
    return [rows[first : first + size] for first in range(0, len(rows), size)] or [rows]


def _units_for(linearization: FieldLinearization) -> tuple[float, ...] | None:
    """Those in which the fields of this state are of one size. None if they are so already."""
    if linearization.space.count == 1:
        return None
    sizes = linearization.amplitudes * linearization.space.lengths * linearization.space.units
    powers = np.trunc(np.log(sizes / sizes[0]) / np.log(UNIT_FACTOR))
    return tuple((UNIT_FACTOR**powers).tolist()) if powers.any() else None

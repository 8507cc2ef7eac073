"""The one implementation that all phase-field models share."""

import math
from abc import abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cached_property, partial
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from phasegad.core.arrays import Array
from phasegad.core.errors import TOO_COARSE, InputError, lookup, suggestion
from phasegad.core.record import Row, Variable
from phasegad.core.values import FrozenDict
from phasegad.formulas.expression import FUNCTIONS
from phasegad.models.field_operator import FieldLinearization, FieldOperator
from phasegad.models.flows import Flow, FlowLike, Velocity, space_names
from phasegad.models.field_space import FourierSpace, square_integrable
from phasegad.models.nucleus import nucleus
from phasegad.models.potential import DOUBLE_WELL, Potential, PotentialLike
from phasegad.models.starts import NAMED_STARTS, NUCLEUS, starting_field
from phasegad.models.symmetry import FieldSymmetry
from phasegad.models.wells import FINE_STEPS, Wells, nearest_wells, well_below
from phasegad.spectral.grid import Grid
from phasegad.spectral.modes import interleaved, modes_of
from phasegad.spectral.resolution import fast_size, points_needed, resample, tail
from phasegad.systems.base import System, checked_parameters

# A grid keeps the modes that could be unstable, with this factor to spare on their damping.
ACTIVE_MARGIN = 1.5
# Fewer points along an axis save no time.
FEWEST_WORKING_POINTS = 16
# The relative size of the highest Fourier modes above which a state is under-resolved.
UNRESOLVED_TAIL = 3e-3
# A level is measured anew when the amplitude of φ has changed by this factor.
AMPLITUDE_DRIFT = 2.0
# Named starts of a conserved model are made shallower, in steps, until the potential is defined.
DEPTHS = 0.5 ** np.arange(12)


class PhaseField(System):
    """∂φ/∂t = −M δE/δφ + γ u·∇φ on a periodic grid, with E = ∫ ½ φ S φ + W(φ).

    A model is a subclass that gives the symbol S, its `defaults` for named parameters, and, if
    they differ from Allen-Cahn's, the mobility M and the `default_potential` W. A model whose
    mobility vanishes at k = 0 conserves its mean, and has a parameter `mean`.

    `flow` is "shear" (the default, but "none" in 1-D), "cellular", "none", one formula or array
    for each component, or {"stream": ψ}. `potential` is a formula in phi, a callable, or the
    three callables (W, W′, W″). `parameters` names the numbers that those use.
    """

    horizon = 40.0
    kind: ClassVar[str | None] = None
    defaults: ClassVar[Mapping[str, float]] = {}
    default_potential: ClassVar[str] = DOUBLE_WELL
    gradient_terms: ClassVar[str] = "−M (S φ + W′(φ))"

    grid: Grid
    _flow: Flow
    _potential: Potential
    _amplitude: float | None = None

    def __init__(
        self,
        grid: Grid,
        *,
        flow: FlowLike | None = None,
        gamma: float = 0.0,
        potential: PotentialLike | None = None,
        parameters: Mapping[str, float] | None = None,
        **constants: float,
    ) -> None:
        if not isinstance(grid, Grid):
            raise InputError(f"grid must be a Grid, like Grid(128, 128), not {grid!r:.60}.")
        for name in constants.keys() - self.defaults.keys():
            known = [*self.defaults, "flow", "gamma", "potential", "parameters"]
            raise InputError(f"Unknown argument {name!r}. {suggestion(name, known)}")
        values = checked_parameters({**self.defaults, **constants, "gamma": gamma})
        extra = checked_parameters(parameters)
        for name in extra:
            if lookup(name, [*values, *space_names(grid), *FUNCTIONS, "phi", "pi", "mean"]):
                raise InputError(f"parameters: the name {name!r} is taken. Choose another.")
        values |= extra
        if flow is None:
            flow = "shear" if grid.ndim > 1 else "none"
        self._set(
            grid=grid,
            parameters=FrozenDict(values),
            _flow=Flow(flow, grid, values),
            _potential=Potential(
                self.default_potential if potential is None else potential, values
            ),
        )
        if unused := sorted(set(extra) - self._flow.names - self._potential.names):
            raise InputError(
                f"parameters: {unused[0]!r} is in neither the potential nor the flow. "
                "Use it there, or remove it."
            )
        self.check_parameters()

    @abstractmethod
    def symbol(self, k2: Array) -> Array:
        """S, as a function of the symbol k² of −Δ."""

    def mobility(self, k2: Array) -> Array | float:
        """M, as a function of the symbol k² of −Δ."""
        return 1.0

    def __getattr__(self, name: str) -> float:
        """Parameters read as attributes: `model.kappa`."""
        if name in vars(self).get("parameters", ()):
            return self.parameters[name]
        raise AttributeError(f"{type(self).__name__} has no attribute or parameter {name!r}.")

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value:g}" for name, value in self.parameters.items())
        return f"{type(self).__name__}({self.grid!r}, flow={self._flow_label()}, {values})"

    def __str__(self) -> str:
        potential = self._potential.text or "a Python callable"
        return f"∂φ/∂t = {self.gradient_terms} + γ u·∇φ,  W = {potential}\n{self!r}"

    @property
    def flow(self) -> Any:
        """The flow, as it was given."""
        return self._flow.source

    def energy(self, state: ArrayLike) -> float:
        phi = self._field(state)
        space = square_integrable(self.grid)
        power = abs(space.spectrum(space.encode(phi))) ** 2
        bulk = self.grid.volume * np.mean(self._potential(phi, self.parameters))
        return float(np.sum(self.symbol(space.modes.k2) * power) / 2 + bulk)

    def check_parameters(self) -> None:
        velocity = self._velocity  # which checks that the flow is periodic
        if self._is_conserved and not velocity.is_incompressible:
            raise InputError(
                "flow: u is compressible, so u·∇φ would change the mean that this model conserves. "
                "Use a flow without divergence, such as one from a stream function."
            )

    @cached_property
    def space(self) -> FourierSpace:
        if self._mobility is None:
            return square_integrable(self.grid)
        return FourierSpace(self.grid, self._mobility)

    def encode(self, state: ArrayLike) -> Array:
        # A conserved mean is a parameter and no coordinate, so that it can be continued.
        return super().encode(np.subtract(state, self._mean) if self._mean else state)

    def decode(self, x: Array) -> Array:
        return self.space.decode(x) + self._mean if self._mean else self.space.decode(x)

    def linearize(self, x: Array) -> FieldLinearization:
        # Parts of a solver ask about the same vector in turn, and none changes one in place.
        at = self._latest[0]
        if at is None or at.x is not x:
            at = self._latest[0] = FieldLinearization(self._operator, x)
        return at

    def begin(self, start: Any, origin: System | None = None) -> tuple[Self, Array]:
        self.grid.check_room_for_search()
        if origin is not None and np.ndim(start) == self.grid.ndim:
            start = resample(start, self.grid.shape)
        for phi in self._starting_fields(start):
            x = self.vector_of(phi)
            at = self.linearize(x)
            if np.isfinite(at.drift).all():
                return self._copy(_amplitude=at.amplitude), x
        raise InputError(
            f"The drift is NaN or infinite at the start, where φ runs from {at.phi.min():.3g} to "
            f"{at.phi.max():.3g}. Choose a start on which the potential is defined."
        )

    def describe(self) -> dict[str, Any]:
        grid = self.grid
        return {
            "kind": vars(type(self)).get("kind") or f"python:{type(self).__name__}",
            "grid": {"n": grid.n, "length": grid.length, "derivatives": grid.derivatives},
            "flow": self._flow.source,
            "potential": self._potential.text,
            "parameters": dict(self.parameters),
        }

    def layout(self) -> tuple[str, tuple[str, ...], Row]:
        coordinates = {
            axis: Variable((axis,), points.ravel(), f"position along {axis}")
            for axis, points in self.grid.coordinates.items()
        }
        return "phi", self.grid.axes[::-1], coordinates

    @cached_property
    def symmetry(self) -> FieldSymmetry:
        velocity = self._velocity if self.parameters["gamma"] else None
        potential = partial(_around, self._potential, self.parameters, self._mean)
        return FieldSymmetry(self.space, velocity, potential)

    def adapted(self, x: Array, source: System, accuracy: float, rescale: bool = True) -> Self:
        assert isinstance(source, PhaseField)
        at, n = source.linearize(x), list(self.grid.n)
        for axis, curve in enumerate(source._decay(at) if accuracy else ()):
            flow = self._velocity.points_needed[axis] if self.parameters["gamma"] else 0
            active = self._modes_below(ACTIVE_MARGIN * (at.instability + at.reaction / 8), axis)
            needed = max(
                points_needed(curve, accuracy), 2 * active + 2, flow, FEWEST_WORKING_POINTS
            )
            n[axis] = min(n[axis], fast_size(needed))
        for known in (source, self):
            drift = abs(np.log(at.amplitude / (known._amplitude or np.nan)))
            is_alike = known.grid.n == tuple(n) and known.parameters == self.parameters
            if is_alike and drift < np.log(AMPLITUDE_DRIFT):
                return known  # type: ignore[return-value]
        return self._copy(grid=self.grid._truncated(tuple(n)), _amplitude=at.amplitude)

    def doubts(self, x: Array) -> str | None:
        curves = self._decay(self.linearize(x))
        worst = max(map(tail, curves))
        if not worst > UNRESOLVED_TAIL:
            return None
        better = [
            max(n, fast_size(points_needed(curve, 1e-3 * UNRESOLVED_TAIL)))
            for n, curve in zip(self.grid.n, curves, strict=True)
        ]
        return (
            f"{TOO_COARSE} to resolve this state: its highest Fourier modes still have "
            f"{worst:.1e} of its amplitude. Try n = {'x'.join(map(str, better))} or more."
        )

    def metastable_energy(self, x: Array) -> float:
        """Of the wells downhill from the state's extremes, the highest one that is stable."""
        at = self.linearize(x)
        if self._is_conserved:
            wells = np.array([self._mean])
        else:
            extremes = (at.phi.min(), at.phi.max())
            size = self._amplitude or at.amplitude
            wells = np.array([well_below(self._bulk_slope, each, size) for each in extremes])
        symbol = interleaved(self.symbol(self.space.modes.k2))[self.space.free]
        is_stable = self._potential(wells, self.parameters, 2) + symbol.min() > 0
        energies = self.grid.volume * self._bulk_energy(wells)[is_stable]
        return float(energies.max()) if energies.size else np.nan

    def own_start(self) -> Array | None:
        with suppress(InputError):
            return self.begin(NUCLEUS)[1]
        return None

    def _starting_fields(self, start: Any) -> Iterator[Array]:
        """What `start` means, and then what it may mean if the potential is not defined there."""
        phi = self._field(start)
        if not lookup(start, NAMED_STARTS):
            yield phi
            return
        if self._is_conserved:
            # A pattern of the minority phase, of a depth that keeps φ between the wells.
            depth = 0.5 * max(1 - abs(self._mean), 0.2) if self._mean else 1.0
            yield phi * depth * (-1 if self._mean > 0 else 1)
        else:
            yield phi
        if wells := self._wells():
            low, high = sorted(wells[:2])
            sign = np.sign(wells.stable - wells.metastable) if self._is_conserved else 1
            for depth in DEPTHS:
                yield (low + high) / 2 + sign * depth * (high - low) / 2 * phi

    def _field(self, start: Any) -> Array:
        if not lookup(start, [NUCLEUS]):
            return starting_field(start, self.grid, self.parameters)
        wells = self._wells()
        if wells is None:
            where = "is metastable at this mean" if self._is_conserved else "has two wells"
            raise InputError(
                f"start {NUCLEUS!r} needs an energy that {where}, and this one shows no such "
                "thing. Give another start, such as a formula."
            )
        # An interface has the wavenumber at which its gradient energy matches the hump.
        match = 8 * wells.hump / (wells.stable - wells.metastable) ** 2
        gradient = self.symbol(FINE_STEPS**2) - self.symbol(np.zeros(1))
        width = 1 / FINE_STEPS[np.argmax(gradient >= match)]

        def energy(phi: Array) -> float:
            return self.energy(phi - phi.mean() + self._mean if self._is_conserved else phi)

        middle = np.array(self.grid.length) / 2
        centre = self._velocity.calmest_point if self.parameters["gamma"] else middle
        return nucleus(self.grid, wells, width, centre, energy)

    def _wells(self) -> Wells | None:
        """A conserved model has the wells that it has at the chemical potential of its mean."""
        if not self._is_conserved:
            return nearest_wells(self._bulk_energy, self._bulk_slope, None)
        pull = self._bulk_slope(np.array([self._mean]))[0]
        return nearest_wells(
            lambda phi: self._bulk_energy(phi) - pull * phi,
            lambda phi: self._bulk_slope(phi) - pull,
            self._mean,
        )

    def _bulk_energy(self, phi: Array) -> Array:
        return self.symbol(np.zeros(1)) * phi**2 / 2 + self._potential(phi, self.parameters)

    def _bulk_slope(self, phi: Array) -> Array:
        return self.symbol(np.zeros(1)) * phi + self._potential(phi, self.parameters, 1)

    def _modes_below(self, damping: float, axis: int) -> int:
        """The highest mode number along `axis` whose symbol is within `damping` of the least."""
        k = 2 * np.pi * np.arange(self.grid.n[axis] // 2 + 1) / self.grid.length[axis]
        symbol = self.symbol(k * k)
        return int(np.flatnonzero(symbol - symbol.min() < damping).max(initial=0))

    def _decay(self, at: FieldLinearization) -> list[Array]:
        """Against the interfaces, however few they are; or against one blob, if it is faint."""
        cells = math.prod(
            1 + self._modes_below(at.instability or at.reaction, a) for a in range(self.grid.ndim)
        )
        gradient = abs(self.symbol(self.space.modes.k2) - self.symbol(np.zeros(1)))
        weights = np.minimum(1, gradient / (at.instability or at.reaction))
        return self.space.decay(at.x, weights, at.amplitude / 2 / math.sqrt(cells))

    @property
    def _velocity(self) -> Velocity:
        return self._flow.on(self.grid, self.parameters)

    @cached_property
    def _latest(self) -> list[FieldLinearization | None]:
        return [None]

    @cached_property
    def _mobility(self) -> Array | None:
        """M on the half spectrum, or None where it is 1."""
        k2 = modes_of(self.grid).k2
        mobility = self.mobility(k2)
        return None if np.all(mobility == 1) else np.broadcast_to(mobility, k2.shape)

    @cached_property
    def _is_conserved(self) -> bool:
        return bool(np.all(self.mobility(np.zeros(1)) == 0))

    @cached_property
    def _mean(self) -> float:
        return self.parameters.get("mean", 0.0) if self._is_conserved else 0.0

    @cached_property
    def _operator(self) -> FieldOperator:
        velocity = [self.parameters["gamma"] * u for u in self._velocity.components]
        symbol = self.symbol(self.space.modes.k2)
        return FieldOperator(
            self.space,
            symbol,
            self._mobility,
            velocity,
            self._potential,
            self.parameters,
            self._mean,
            self._amplitude,
        )

    def _flow_label(self) -> str:
        has_arrays = isinstance(self.flow, list) and not all(isinstance(u, str) for u in self.flow)
        return "<arrays>" if has_arrays else repr(self.flow)


def _around(
    potential: Potential, parameters: Mapping[str, float], mean: float, phi: Array
) -> Array:
    return potential(phi + mean, parameters)

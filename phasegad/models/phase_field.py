"""The one implementation that all phase-field models share."""

from abc import abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from phasegad.core.arrays import Array, rms
from phasegad.core.errors import TOO_COARSE, InputError, lookup, suggestion
from phasegad.core.record import Row, Variable
from phasegad.core.values import FrozenDict
from phasegad.formulas.expression import FUNCTIONS
from phasegad.models.field_operator import FieldLinearization, FieldOperator
from phasegad.models.flows import Flow, FlowLike, Velocity, space_names
from phasegad.models.fourier_space import FourierSpace, square_integrable
from phasegad.models.potential import DOUBLE_WELL, Potential, PotentialLike
from phasegad.models.starts import NAMED_STARTS, starting_field
from phasegad.models.symmetry import congruent
from phasegad.spectral.grid import Grid
from phasegad.spectral.modes import modes_of
from phasegad.spectral.resolution import fast_size, points_needed, resample, tail
from phasegad.systems.base import System, checked_parameters

# A grid keeps at least the modes whose symbol is below this many times the reaction.
SEARCH_DAMPING = 20.0
# The relative size of the highest Fourier modes above which a state is under-resolved.
UNRESOLVED_TAIL = 1e-3


class PhaseField(System):
    """∂φ/∂t = −M δE/δφ + γ u·∇φ on a periodic grid, with E = ∫ ½ φ S φ + W(φ).

    A model is a subclass that gives the symbol S, its `defaults` for named parameters, and, if
    they differ from Allen-Cahn's, the mobility M and the `default_potential` W. A model whose
    mobility vanishes at k = 0 conserves its mean, and has a parameter `mean`.

    `flow` is "shear" (the default, but "none" in 1-D), "cellular", "none", one formula or array
    for each component, or {"stream": ψ}. `potential` is a formula in phi, a callable, or the
    three callables (W, W′, W″). `parameters` names the numbers that those use.
    """

    kind: ClassVar[str | None] = None
    defaults: ClassVar[Mapping[str, float]] = {}
    default_potential: ClassVar[str] = DOUBLE_WELL
    gradient_terms: ClassVar[str] = "−M (S φ + W′(φ))"

    grid: Grid
    _flow: Flow
    _potential: Potential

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
        phi = starting_field(state, self.grid, self.parameters)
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
        return FieldLinearization(self._operator, x)

    def begin(self, start: Any, origin: System | None = None) -> tuple[Self, Array]:
        self.grid.check_room_for_search()
        if origin is not None and np.ndim(start) == self.grid.ndim:
            start = resample(start, self.grid.shape)
        phi = starting_field(start, self.grid, self.parameters)
        if self._is_conserved and lookup(start, NAMED_STARTS):
            # A pattern of the minority phase, of a depth that keeps φ between the wells.
            depth = 0.5 * max(1 - abs(self._mean), 0.2) if self._mean else 1.0
            phi = phi * depth * (-1 if self._mean > 0 else 1)
        x = self.vector_of(phi)
        if not np.isfinite(self.linearize(x).drift).all():
            phi = self.decode(x)
            raise InputError(
                f"The drift is NaN or infinite at the start, where φ runs from {phi.min():.3g} to "
                f"{phi.max():.3g}. Choose a start on which the potential is defined."
            )
        return self, x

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
    def symmetries(self) -> Array:
        strain = self.parameters["gamma"] ** 2 * self._velocity.strain
        return _null_directions(strain, np.trace(strain))

    def neutral_directions(self, x: Array) -> Array:
        """Differentiating b(φ) = 0 gives Db ∂ᵢφ = −γ ∂ᵢu·∇φ, so the test needs no Jacobian.

        In this form it is also free of the aliasing error that pins a pattern to a coarse grid.
        """
        if len(self.symmetries) == self.grid.ndim:
            return self.symmetries
        space, velocity = self.space, self._velocity
        slopes = [space.decode(space.derivative(x, axis)) for axis in np.eye(self.grid.ndim)]
        defects = np.array(
            [np.ravel(sum(map(np.multiply, row, slopes))) for row in velocity.gradient]
        )
        scale = np.trace(velocity.strain) * sum(rms(slope) ** 2 for slope in slopes)
        return _null_directions(defects @ defects.T / self.grid.size, scale)

    def coarsened(self, x: Array, source: System, accuracy: float) -> Self:
        assert isinstance(source, PhaseField)
        damped = SEARCH_DAMPING * source.linearize(x).reaction
        n = []
        for axis, curve in enumerate(source.space.decay(x)):
            finest = self.grid.n[axis]
            k = 2 * np.pi * np.arange(finest // 2 + 1) / self.grid.length[axis]
            active = np.flatnonzero(self.symbol(k * k) < damped).max(initial=0)
            flow = self._velocity.points_needed[axis] if self.parameters["gamma"] else 0
            needed = max(points_needed(curve, accuracy), 2 * int(active) + 2, flow)
            n.append(min(finest, fast_size(needed)))
        for known in (self, source):
            if known.grid.n == tuple(n) and known.parameters == self.parameters:
                return known  # type: ignore[return-value]
        return self._copy(grid=self.grid._truncated(tuple(n)))

    def resolution_problem(self, x: Array) -> str | None:
        curves = self.space.decay(x)
        worst = max(map(tail, curves))
        if worst <= UNRESOLVED_TAIL:
            return None
        better = [
            max(n, fast_size(points_needed(curve, 1e-3 * UNRESOLVED_TAIL)))
            for n, curve in zip(self.grid.n, curves, strict=True)
        ]
        return (
            f"{TOO_COARSE} to resolve this state: its highest Fourier modes still have "
            f"{worst:.1e} of its amplitude. Try n = {'x'.join(map(str, better))} or more."
        )

    def equivalent(self, x: Array, other: Array, accuracy: float) -> bool:
        """The flow needs no test: a motion that takes one steady state exactly to another either
        preserves the flow, or changes it only along the level lines of φ, where it has no effect.
        """
        coarse = self.coarsened(x, self, 0.01 * accuracy)
        phi, target = (coarse.decode(coarse.space.adopt(each, self.space)) for each in (x, other))
        tolerance = accuracy * max(rms(phi), 0.25)
        if abs(self.space.rms(x) - self.space.rms(other)) > tolerance:
            return False
        probe = np.append(phi, np.linspace(-1, 1, 17) * abs(phi).max())
        bulk, mirrored = (self._potential(sign * probe, self.parameters) for sign in (1, -1))
        signs = (1, -1) if np.allclose(bulk, mirrored, rtol=1e-12, atol=1e-14) else (1,)
        return any(congruent(sign * phi, target, coarse.grid, tolerance) for sign in signs)

    @property
    def _velocity(self) -> Velocity:
        return self._flow.on(self.grid, self.parameters)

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
        )

    def _flow_label(self) -> str:
        has_arrays = isinstance(self.flow, list) and not all(isinstance(u, str) for u in self.flow)
        return "<arrays>" if has_arrays else repr(self.flow)


def _null_directions(gram: Array, scale: float) -> Array:
    sizes, directions = np.linalg.eigh(gram)
    return directions.T[sizes <= 1e-14 * scale]

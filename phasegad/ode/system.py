"""A user's own vector field."""

import inspect
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from phasegad.core.arrays import Array, Operator, norm, real_array, remove
from phasegad.core.errors import InputError
from phasegad.core.record import Row, Variable
from phasegad.core.values import FrozenDict
from phasegad.ode.conservation import conserved_quantities, normals
from phasegad.ode.formula_drift import FormulaDrift
from phasegad.ode.linearization import LARGEST_DENSE, SMALL_SYSTEM, ODELinearization, spelled
from phasegad.ode.noise import Whitening, checked_noise, on_states
from phasegad.ode.scales import Scales, measure_scales
from phasegad.ode.vectorised import jacobians, on_rows
from phasegad.systems.base import System, checked_parameters
from phasegad.systems.batch import Batch, Matrices
from phasegad.systems.inputs import matched_by_name
from phasegad.systems.space import Space
from phasegad.systems.symmetry import Symmetry

# Scales are measured again after a component has moved by this share of its own. A result is judged
# on fresher ones: on those from far out, a drift that never vanishes can look like none.
STALE_DISTANCE, STALE_FOR_RESULT = 0.5, 0.05
# And after any change of a parameter; or, with more components than this, one by this share.
CHEAP_TO_MEASURE, STALE_PARAMETER = 8, 0.25
# A given Jacobian is checked this far from the start, where no wrong term vanishes by symmetry.
CHECK_DISTANCE = 0.01


class EuclideanSpace(Space):
    """Plain vectors: in the user's units, or if it `is_scaled`, in those of the `scales`."""

    def __init__(self, scales: Scales, is_scaled: bool) -> None:
        self.scales, self.is_scaled = scales, is_scaled
        self.shape, self.free = scales.sizes.shape, np.ones(scales.sizes.size, dtype=bool)
        self.units = scales.units if is_scaled else np.ones(self.shape)
        self.sizes = scales.sizes / self.units

    def encode(self, state: Array) -> Array:
        return state / self.units

    def decode(self, vector: Array) -> Array:
        return vector * self.units

    def resample(self, vectors: Array, source: Space) -> Array:
        assert isinstance(source, EuclideanSpace)
        return vectors * (source.units / self.units)

    def resample_left(self, vectors: Array, source: Space) -> Array:
        return source.resample(vectors, self)

    def noise(self, rng: np.random.Generator) -> Array:
        vector = self.sizes * rng.standard_normal(self.shape)
        return vector / norm(vector)

    @cached_property
    def probe(self) -> Array:
        """One such vector, always the same."""
        return self.noise(np.random.default_rng(0))


class ODE(System):
    """ẋ = b(x, **parameters), for a state x that is a one-dimensional array.

    `b` is a function, or a formula for each component, as in {"x": "x - x^3", "y": "-y"}. Formulas
    bring their exact Jacobian, and a file holds them.

    `jacobian` is called like `b`, and returns a dense matrix, a sparse one or a SciPy
    `LinearOperator`; a constant one can be passed as it is. It is checked against differences,
    which take its place if it is left out.

    `noise` is the σ of dx = b dt + √(2T) σ dW: a matrix, its diagonal, or a function of the state
    that returns one. By default it is the identity, less what would change a conserved sum.
    """

    b: Callable[..., ArrayLike]
    jacobian: Any
    noise: Any
    _space: EuclideanSpace | None
    _conserved: Array | None = None
    _measured_at: Mapping[str, float]

    def __init__(
        self,
        b: Callable[..., ArrayLike] | Mapping[str, str],
        jacobian: Any = None,
        parameters: Mapping[str, float] | None = None,
        *,
        noise: Any = None,
    ) -> None:
        values = FrozenDict(checked_parameters(parameters))
        if isinstance(b, Mapping):
            if jacobian is not None:
                raise InputError("Formulas give their own jacobian: leave it out.")
            b = FormulaDrift(b, values)
            jacobian = b.jacobian if len(b.names) <= LARGEST_DENSE else b.sparse_jacobian
        if not callable(b):
            raise InputError(
                f"b must be a function of the state, or formulas by name, not {b!r:.60}."
            )
        self._set(
            b=b, jacobian=jacobian, parameters=values, noise=checked_noise(noise), _space=None
        )
        _check_signature("b", b, values)
        if self._jacobian_varies:
            _check_signature("jacobian", jacobian, values)

    def __repr__(self) -> str:
        values = "".join(f", {name}={value:g}" for name, value in self.parameters.items())
        b = self.b.texts if isinstance(self.b, FormulaDrift) else getattr(self.b, "__name__", "b")
        return f"ODE({b}{values})"

    @property
    def space(self) -> EuclideanSpace:
        if self._space is None:
            raise InputError("An ODE learns its size from a start, and has not seen one yet.")
        return self._space

    @cached_property
    def symmetry(self) -> Symmetry:
        symmetry = Symmetry()
        if self._conserved is not None:
            quantities = conserved_quantities(self._probe, self.space.scales, self._conserved)
            symmetry.conserved = normals(quantities, self.space.units)
        return symmetry

    def linearize(self, x: Array) -> ODELinearization:
        return ODELinearization(self, x)

    def linearize_all(self, rows: Array) -> Batch:
        if rows.shape[1] > SMALL_SYSTEM:
            return super().linearize_all(rows)
        units = self.space.units
        states = rows * units
        return Matrices(
            self._at_once(states) / units, lambda: self._jacobians(states) * units / units[:, None]
        )

    def noise_increments(self, rows: Array, rng: np.random.Generator) -> Array:
        if self.noise is None:
            return remove(
                rng.standard_normal(rows.shape) / self.space.units, self.conserved_directions
            )
        sigma = self._sigma_at(rows)
        return np.einsum("pij,pj->pi", sigma, rng.standard_normal(sigma.shape[::2]))

    @cached_property
    def conserved_directions(self) -> Array:
        conserved = self.symmetry.conserved
        is_plain = self.noise is None and len(conserved) < self.space.dimension
        return conserved if is_plain else conserved[:0]

    def whitening(self, rows: Array) -> Whitening | None:
        return None if self.noise is None else Whitening(self._sigma_at, rows, self.space.sizes)

    def begin(self, start: Any, origin: System | None = None) -> tuple[Self, Array]:
        start = matched_by_name(start, origin, self)
        if isinstance(start, Mapping) and isinstance(self.b, FormulaDrift):
            start = self.b.in_order(start)
        x = np.atleast_1d(real_array("start", start)).copy()
        if x.ndim != 1 or x.size == 0:
            raise InputError(f"start must be a list of numbers, not an array of shape {x.shape}.")
        if not np.isfinite(_checked(self.b(x.copy(), **self.parameters), x)).all():
            raise InputError(f"b returned NaN or infinity at the start {spelled(x)}.")
        # An earlier result remembers the sizes of components that have since come to zero.
        earlier = getattr(origin, "_space", None)
        known = earlier.scales.sizes if earlier and earlier.shape == x.shape else None
        system = self._in_scales(measure_scales(self._probe, x, known), is_scaled=False)
        system._set(_conserved=conserved_quantities(self._probe, system.space.scales))
        system.noise_increments(
            x[None], np.random.default_rng(0)
        )  # which checks the shape of the noise
        aside = CHECK_DISTANCE * np.random.default_rng(0).uniform(-1, 1, x.size)
        system.warning(x + aside * system.space.sizes)
        return system, x

    def adapted(self, x: Array, source: System, accuracy: float, rescale: bool = True) -> Self:
        assert isinstance(source, ODE)
        state, scales = source.decode(x), source.space.scales
        reach = STALE_DISTANCE if accuracy else STALE_FOR_RESULT
        has_stayed = np.all(abs(state - scales.anchor) <= reach * scales.sizes)
        if not (has_stayed and self._can_keep_scales_of(source)):
            return self._in_scales(measure_scales(self._probe, state, scales.sizes), rescale)
        if source.parameters == self.parameters and source.space.is_scaled == rescale:
            return source  # type: ignore[return-value]
        return self._in_scales(scales, rescale)._copy(_measured_at=source._measured_at)

    def warning(self, x: Array) -> None:
        if self.jacobian is not None and not isinstance(self.b, FormulaDrift):
            scaled = self._in_scales(self.space.scales, is_scaled=True)
            scaled.linearize(scaled.space.resample(x, self.space)).check_given_jacobian()

    def describe(self) -> dict[str, Any]:
        shared: dict[str, Any] = {"parameters": dict(self.parameters)}
        if self.noise is not None:
            shared["noise"] = "a function" if callable(self.noise) else self.noise.tolist()
        if isinstance(self.b, FormulaDrift) and not callable(self.noise):
            return {"kind": "ode", "equations": dict(self.b.texts), **shared}
        name = getattr(self.b, "__name__", type(self.b).__name__)
        return {"kind": "python:ODE", "name": name, **shared}

    def layout(self) -> tuple[str, tuple[str, ...], Row]:
        name, dims, coordinates = super().layout()
        if isinstance(self.b, FormulaDrift):
            names = Variable(dims, np.array(self.b.names), "name of the component")
            coordinates = {"component_name": names}
        return name, dims, coordinates

    def evaluate(self, state: Array) -> Array:
        """b at a point that we chose, and so NaN outside its domain."""
        values = _or_none(self.b, state, self.parameters)
        return np.full_like(state, np.nan) if values is None else _checked(values, state)

    def evaluate_jacobian(self, state: Array) -> Any:
        """The given Jacobian, or None outside its domain."""
        matrix, size = self.jacobian, state.size
        if self._jacobian_varies and (matrix := _or_none(matrix, state, self.parameters)) is None:
            return None
        if not (sparse.issparse(matrix) or isinstance(matrix, LinearOperator)):
            matrix = np.array(real_array("The jacobian", matrix, finite=False), ndmin=2)
        if matrix.shape != (size, size):
            raise InputError(f"The jacobian has the wrong shape: {matrix.shape}, not {size, size}.")
        return matrix

    def _jacobians(self, states: Array) -> Array:
        if isinstance(self.b, FormulaDrift):
            return self.b.jacobian(states.T, **self.parameters).transpose(2, 0, 1)
        return jacobians(self._at_once, states, self.space.scales.sizes)

    @cached_property
    def _at_once(self) -> Operator:
        b = partial(self.b, **self.parameters)
        if isinstance(self.b, FormulaDrift):  # formulas act on each state alone, so need no trial
            return lambda states: np.transpose(b(states.T))
        return on_rows(b, self._copy().evaluate, self.space.scales)

    def _sigma_at(self, rows: Array) -> Array:
        return self._sigma(rows * self.space.units) / self.space.units[:, None]

    @cached_property
    def _sigma(self) -> Operator:
        return on_states(self.noise, self.parameters, self.space.scales)

    def _probe(self, states: Array) -> Array:
        """b at one state, or at each row."""
        if states.ndim > 1 and not isinstance(self.b, FormulaDrift):
            return np.array([self._probe(state) for state in states])
        try:
            return self.evaluate(states.T).T
        except Exception:  # a probe may go far beyond anything that b was written for
            return np.full_like(states, np.nan)

    def _in_scales(self, scales: Scales, is_scaled: bool) -> Self:
        return self._copy(_space=EuclideanSpace(scales, is_scaled), _measured_at=self.parameters)

    def _can_keep_scales_of(self, source: "ODE") -> bool:
        if source.space.dimension <= CHEAP_TO_MEASURE:
            return source.parameters == self.parameters
        pairs = ((value, source._measured_at[name]) for name, value in self.parameters.items())
        return all(abs(new - old) <= STALE_PARAMETER * abs(old) for new, old in pairs)

    def _sized_for(self, state: ArrayLike, needs_scales: bool = False) -> Self:
        x = np.ravel(real_array("The state", state, finite=False)).copy()
        unknown = Scales(x, np.ones(x.size), np.zeros(x.size), np.ones(x.size))
        return self._in_scales(measure_scales(self._probe, x) if needs_scales else unknown, False)

    @property
    def _jacobian_varies(self) -> bool:
        return callable(self.jacobian) and not isinstance(self.jacobian, LinearOperator)


def _checked(values: Any, x: Array) -> Array:
    values = np.array(real_array("What b returned", values, finite=False), ndmin=1)
    if values.shape != x.shape:
        raise InputError(f"b returned the wrong shape: {values.shape} for a state of {x.shape}.")
    return values


def _or_none(function: Callable[..., Any], x: Array, parameters: Mapping[str, float]) -> Any:
    """None where NumPy would give NaN, and Python raises an error or turns to complex numbers."""
    try:
        values = function(x.copy(), **parameters)
    except (ValueError, ArithmeticError):
        return None
    is_array = isinstance(values, list | tuple | np.ndarray | complex)
    return None if is_array and np.iscomplexobj(values) else values


def _check_signature(name: str, function: Callable[..., Any], values: Mapping[str, float]) -> None:
    try:
        inspect.signature(function).bind(None, **values)
    except TypeError as error:
        call = ", ".join(["x", *(f"{each}=..." for each in values)])
        raise InputError(f"{name} cannot be called as {name}({call}): {error}.") from error
    except ValueError:  # built-in functions have no signature
        pass

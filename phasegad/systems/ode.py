"""A user's own vector field."""

import inspect
import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, splu

from phasegad.core.arrays import Array, Operator, norm, real_array, rms
from phasegad.core.errors import InputError
from phasegad.core.values import FrozenDict
from phasegad.systems.base import Linearization, Space, System, checked_parameters
from phasegad.systems.differences import directional, length_scales

# Up to this size the whole Jacobian is cheap by differences, and makes the steps implicit.
SMALL_SYSTEM = 20
# Up to this size a dense Jacobian is factorised, or formed by differences for its transpose.
LARGEST_DENSE = 500


class ODE(System):
    """ẋ = b(x, **parameters), for a state x that is a one-dimensional array.

    `jacobian` is called like `b`, and returns a dense matrix, a sparse one or a SciPy
    `LinearOperator`; a constant one can be passed as it is. It is checked against differences,
    which take its place if it is left out.
    """

    b: Callable[..., ArrayLike]
    jacobian: Any
    _start: Array | None

    def __init__(
        self,
        b: Callable[..., ArrayLike],
        jacobian: Any = None,
        parameters: Mapping[str, float] | None = None,
    ) -> None:
        if not callable(b):
            raise InputError(f"b must be a function of the state, not {b!r:.60}.")
        values = FrozenDict(checked_parameters(parameters))
        self._set(b=b, jacobian=jacobian, parameters=values, _start=None)
        _check_signature("b", b, values)
        if self._jacobian_varies:
            _check_signature("jacobian", jacobian, values)

    def __repr__(self) -> str:
        values = "".join(f", {name}={value:g}" for name, value in self.parameters.items())
        return f"ODE({getattr(self.b, '__name__', 'b')}{values})"

    @cached_property
    def space(self) -> "EuclideanSpace":
        if self._start is None:
            raise InputError("An ODE learns its size from a start, and has not seen one yet.")
        return EuclideanSpace(self._start, self._evaluate_aside)

    def linearize(self, x: Array) -> "ODELinearization":
        return ODELinearization(self, x)

    def begin(self, start: Any, origin: System | None = None) -> tuple[Self, Array]:
        x = np.atleast_1d(real_array("start", start)).copy()
        if x.ndim != 1 or x.size == 0:
            raise InputError(f"start must be a list of numbers, not an array of shape {x.shape}.")
        if not np.isfinite(self._evaluate(x)).all():
            raise InputError(f"b returned NaN or infinity at the start {np.round(x[:8], 6)}.")
        system = self._sized_for(x)
        # Away from the start too, where a wrong term cannot vanish by symmetry.
        aside = 0.01 * system.space.scales * np.random.default_rng(0).uniform(-1, 1, x.size)
        system.check_jacobian(x + aside)
        return system, x

    def describe(self) -> dict[str, Any]:
        return {
            "kind": "python:ODE",
            "name": getattr(self.b, "__name__", type(self.b).__name__),
            "parameters": dict(self.parameters),
        }

    def check_jacobian(self, x: Array) -> None:
        if self.jacobian is None:
            return
        at, scales = self.linearize(x), self.space.scales
        v, w = scales * np.random.default_rng(1).standard_normal((2, x.size))
        given = at.jvp(v)
        expected, rougher = (directional(self._evaluate_aside, x, v, s * scales) for s in (1, 5))
        # Row by row, so that a large equation cannot hide an error in a small one.
        sizes = abs(expected) + abs(directional(self._evaluate_aside, x, w, scales))
        far = norm(np.nan_to_num(self._evaluate_aside(x + 0.1 * v), posinf=0, neginf=0))
        slack = 1e-5 * sizes + 1e-9 * (norm(expected) + far) + 20 * abs(expected - rougher) + 1e-15
        wrong = np.isfinite(slack) & ~(abs(given - expected) <= slack)
        if wrong.any():
            raise InputError(
                f"The jacobian does not match differences of b in row {np.argmax(wrong)}, at x = "
                f"{np.round(x[:8], 6)}. Entry [i, j] must be ∂bᵢ/∂xⱼ. Correct it, or leave it out."
            )
        if at.has_adjoint and abs(w @ given - v @ at.vjp(w)) > 1e-6 * norm(w) * norm(given):
            raise InputError("The jacobian's rmatvec is not the transpose of its matvec.")

    def _sized_for(self, state: ArrayLike) -> Self:
        return self._copy(_start=np.ravel(real_array("The state", state, finite=False)).copy())

    def with_parameters(self, **changes: float) -> Self:
        changed = super().with_parameters(**changes)
        if self._start is not None:
            changed._set(space=self.space)  # its scales are costly to measure, and still serve
        return changed

    def _evaluate(self, x: Array) -> Array:
        return self._checked(self.b(x.copy(), **self.parameters), x)

    def _evaluate_aside(self, x: Array) -> Array:
        """b at a point that we chose, and that may lie outside its domain."""
        values = _or_none(self.b, x, self.parameters)
        return np.full_like(x, np.nan) if values is None else self._checked(values, x)

    @staticmethod
    def _checked(values: Any, x: Array) -> Array:
        values = np.array(real_array("What b returned", values, finite=False), ndmin=1)
        if values.shape != x.shape:
            raise InputError(
                f"b returned the wrong shape: {values.shape} for a state of {x.shape}."
            )
        return values

    @property
    def _jacobian_varies(self) -> bool:
        return callable(self.jacobian) and not isinstance(self.jacobian, LinearOperator)


class EuclideanSpace(Space):
    """Plain vectors like `start`, measured on the scales that the drift `b` shows there."""

    def __init__(self, start: Array, b: Operator) -> None:
        self.shape, self.free = start.shape, np.ones(start.size, dtype=bool)
        self._start, self._b = start, b

    @cached_property
    def scales(self) -> Array:
        with np.errstate(all="ignore"):
            return length_scales(self._b, self._start)

    def encode(self, state: Array) -> Array:
        return state.copy()

    def decode(self, vector: Array) -> Array:
        return vector.copy()

    def rms(self, vector: Array) -> float:
        return rms(vector)

    def extent(self, x: Array) -> float:
        return norm(self.scales)

    def extents(self, x: Array) -> Array:
        return self.scales * math.sqrt(self.scales.size)

    def excursion(self, x: Array) -> Array:
        return abs(x - self._start)

    def noise(self, rng: np.random.Generator) -> Array:
        vector = self.scales * rng.standard_normal(self.scales.size)
        return vector / norm(vector)


class ODELinearization(Linearization):
    space: EuclideanSpace

    def __init__(self, system: ODE, x: Array) -> None:
        self.system, self.space, self.x = system, system.space, x

    @cached_property
    def drift(self) -> Array:
        return self.system._evaluate_aside(self.x)

    @cached_property
    def rate(self) -> float:
        slope = norm(self.jvp(self.space.noise(np.random.default_rng(0))))
        return slope or norm(self.drift) / self.space.extent(self.x) or 1.0

    @cached_property
    def relative_error(self) -> float:
        """Measured against differences with a longer step, since b may be noisy or flat."""
        v, scales = self.space.noise(np.random.default_rng(0)), 3 * self.space.scales
        product, other = self.jvp(v), directional(self.system._evaluate_aside, self.x, v, scales)
        return float(np.fmin(1.0, 1e-15 + norm(product - other) / (norm(product) or 1.0)))

    def jvp(self, v: Array) -> Array:
        return self._by_differences(v) if self._matrix is None else self._matrix @ v

    def vjp(self, w: Array) -> Array:
        if not self.has_adjoint:
            raise InputError(
                "This needs the transpose of the Jacobian. Give a jacobian that is a matrix or has "
                'rmatvec; a search can also use method="simplified", which needs no transpose.'
            )
        if isinstance(self._matrix, LinearOperator):
            return self._matrix.rmatvec(w)
        return (self._dense if self._matrix is None else self._matrix).T @ w

    @cached_property
    def has_adjoint(self) -> bool:
        if isinstance(self._matrix, LinearOperator):
            try:
                self._matrix.rmatvec(self.x)
            except NotImplementedError:
                return False
        return self._matrix is not None or self.x.size <= LARGEST_DENSE

    def implicit(self, force: Array, dt: float, adjoint: bool = False) -> Array:
        if not force.size:
            return force
        matrix = getattr(self._matrix, "T", None) if adjoint else self._matrix
        return _factorised(matrix, dt)(force.T).T

    def precondition(self, residual: Array) -> Array:
        dt, solve = self._newton_solver
        return residual / self.rate if solve is _unchanged else dt * solve(residual.T).T

    def precondition_symmetric(self, residual: Array) -> Array:
        return self._symmetric_solver(residual.T).T

    @cached_property
    def _symmetric_solver(self) -> Operator:
        if not sparse.issparse(self._matrix):
            return _unchanged
        part = sparse.csr_array(self._matrix + self._matrix.T) / 2
        gershgorin = np.max(abs(part).sum(axis=1) + 2 * np.minimum(part.diagonal(), 0))
        return _factorised(part, 1 / (2 * abs(gershgorin) + 1e-6 * self.rate))

    @cached_property
    def _newton_solver(self) -> tuple[float, Operator]:
        dt = 1e6 / self.rate  # finite, to keep the solve regular where Db is singular
        return dt, _factorised(self._matrix, dt)

    @cached_property
    def _matrix(self) -> Any:
        system, size = self.system, self.x.size
        if system.jacobian is None:
            return self._dense if size <= SMALL_SYSTEM else None
        matrix = system.jacobian
        if system._jacobian_varies:
            matrix = _or_none(matrix, self.x, system.parameters)
            if matrix is None:
                return np.full((size, size), np.nan) if size <= LARGEST_DENSE else None
        if not (sparse.issparse(matrix) or isinstance(matrix, LinearOperator)):
            matrix = np.array(real_array("The jacobian", matrix, finite=False), ndmin=2)
        if matrix.shape != (size, size):
            raise InputError(f"The jacobian has the wrong shape: {matrix.shape}, not {size, size}.")
        return matrix

    @cached_property
    def _dense(self) -> Array:
        return np.array([self._by_differences(unit) for unit in np.eye(self.x.size)]).T

    def _by_differences(self, v: Array) -> Array:
        return directional(self.system._evaluate_aside, self.x, v, self.space.scales)


def _or_none(function: Callable[..., Any], x: Array, parameters: Mapping[str, float]) -> Any:
    """None where NumPy would give NaN, and Python raises an error or turns to complex numbers."""
    try:
        values = function(x.copy(), **parameters)
    except (ValueError, ArithmeticError):
        return None
    is_array = isinstance(values, list | tuple | np.ndarray | complex)
    return None if is_array and np.iscomplexobj(values) else values


def _factorised(matrix: Any, dt: float) -> Operator:
    """A solver for I − dt matrix. Without a matrix to factorise, the step is explicit."""
    try:
        if sparse.issparse(matrix):
            return splu(sparse.csc_array(sparse.eye_array(matrix.shape[0]) - dt * matrix)).solve
        if isinstance(matrix, np.ndarray) and len(matrix) <= LARGEST_DENSE:
            return np.linalg.inv(np.eye(len(matrix)) - dt * matrix).__matmul__
    except (RuntimeError, np.linalg.LinAlgError):
        return lambda force: force * math.nan  # singular: the caller shortens its step
    return _unchanged


def _unchanged(force: Array) -> Array:
    return force


def _check_signature(name: str, function: Callable[..., Any], values: Mapping[str, float]) -> None:
    try:
        inspect.signature(function).bind(None, **values)
    except TypeError as error:
        call = ", ".join(["x", *(f"{each}=..." for each in values)])
        raise InputError(f"{name} cannot be called as {name}({call}): {error}.") from error
    except ValueError:  # built-in functions have no signature
        pass

"""The Jacobian of an ODE at one state, and solves with it.

Db is the user's matrix or operator if there is one, and otherwise comes from central differences.
A small or sparse matrix is factorised, for implicit steps and as Newton's preconditioner.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from phasegad.core.arrays import EPSILON, Array, Operator, norm
from phasegad.core.errors import InputError
from phasegad.linalg.differences import differenced, directional
from phasegad.linalg.sparse_lu import SparseLU
from phasegad.ode.base import ODESystem
from phasegad.ode.ray import LARGEST_DENSE
from phasegad.ode.space import EuclideanSpace
from phasegad.systems.linearization import Linearization

# Up to this size the whole Jacobian is cheap by differences, and makes the steps implicit.
SMALL_SYSTEM = 20
# This share of each equation's rate keeps Newton's solve regular where Db is singular.
REGULARISATION = 1e-8
# A given Jacobian is wrong if it is off by this share of an equation's terms.
MISMATCH = 1e-5
# Differences over these shares of the usual step expose one that is off by the share GROSS.
SHORT_STEPS, GROSS = (1e-3, 1.7e-3, 0.61e-3, 0.37e-3), 0.01


class ODELinearization(Linearization):
    space: EuclideanSpace

    def __init__(self, system: ODESystem, space: EuclideanSpace, x: Array) -> None:
        self.system, self.space, self.x = system, space, x
        self._state = space.decode(x)

    @cached_property
    def drift(self) -> Array:
        return self.space.encode(self.system.evaluate(self._state))

    @property
    def state_scale(self) -> float:
        return norm(self.space.sizes)

    @cached_property
    def rate(self) -> float:
        if self.space.needs_dense:  # all faster modes are implicit
            return float(self.space.rates.min())
        gain = norm(self.jvp(self.space.probe))
        least = REGULARISATION * self.space.rates.max()
        return max(gain, least) or norm(self.drift) / self.state_scale or 1.0

    @cached_property
    def rates(self) -> Array:
        """The larger of each row sum of |Db| and the rate that was measured with the scales."""
        sizes = self.space.sizes
        is_matrix = isinstance(self._matrix, np.ndarray) or sparse.issparse(self._matrix)
        row_sums = abs(self._matrix) @ sizes / sizes if is_matrix else 0
        rates = np.fmax(row_sums, self.space.rates)
        return np.where(rates > 0, rates, self.rate)

    @property
    def cancellation(self) -> float:
        separation = self.space.scales.separation
        return separation.cancellation if separation and self.space.needs_dense else 1.0

    @property
    def relative_error(self) -> float:
        errors, terms = self._errors_and_terms
        return float(np.fmin(1.0, 5 * EPSILON + np.max(errors / terms)))

    @property
    def largest_error(self) -> float:
        """Turned equations share their rounding, so a fast one is not off in proportion."""
        if self.space.axes is None:
            return np.inf
        return float(np.max(self._errors_and_terms[0] / self.space.sizes))

    @cached_property
    def _errors_and_terms(self) -> tuple[Array, Array]:
        """Each equation's error in Db v, against differences with a longer step, and its terms."""
        # Each component takes a whole step.
        v = np.copysign(self.space.sizes, self.space.probe)
        product, other = self.jvp(v), self._by_differences(v, 3)
        terms = np.maximum(abs(product), self.rates * self.space.sizes)
        return np.fmax(abs(product - other), self._error_of_long_steps(v, product)), terms

    @property
    def explicit_rate(self) -> float:
        if self.x.size > SMALL_SYSTEM or not isinstance(self._matrix, np.ndarray):
            return super().explicit_rate
        return max(float(abs(np.linalg.eigvals(np.nan_to_num(self._matrix))).max()), self.rate / 2)

    def jvp(self, v: Array) -> Array:
        return self._by_differences(v) if self._matrix is None else self._matrix @ v

    def vjp(self, w: Array) -> Array:
        if self._matrix is None and self.x.size <= LARGEST_DENSE:
            return self._dense.T @ w
        try:
            if self._matrix is not None:
                return self._matrix.T @ w
        except NotImplementedError:  # a LinearOperator without rmatvec
            pass
        raise InputError(
            "This needs the transpose of the Jacobian. Give a jacobian that is a matrix or has "
            'rmatvec; a search can also use method="simplified", which needs no transpose.'
        )

    def solve(
        self, force: Array, shift: complex, adjoint: bool = False, velocity: Array | None = None
    ) -> Array:
        if not (force.size and self._can_factorise):
            return force / shift
        matrix = self._matrix.T if adjoint else self._matrix
        return _factorised(matrix, np.full(self.x.size, shift), self.rates)(force.T).T

    def precondition(self, residual: Array, velocity: Array | None = None) -> Array:
        return self._newton_solver(residual.T).T if self._can_factorise else residual / self.rates

    def precondition_symmetric(self, residual: Array) -> Array:
        if sparse.issparse(self._matrix):
            return self._symmetric_solver(residual.T).T
        return residual / self.rate

    def check_given_jacobian(self) -> None:
        """Compare the user's Jacobian with differences by rows, so that no large row hides one."""
        v, w = self.space.sizes * np.random.default_rng(1).standard_normal((2, self.x.size))
        given, expected = self.jvp(v), self._by_differences(v)
        terms = abs(expected) + abs(self._by_differences(w))
        terms += MISMATCH * (abs(self.drift) + self.space.rates * self.space.sizes)
        slack = MISMATCH * terms + 20 * abs(expected - self._by_differences(v, 5))
        agrees = abs(given - expected) <= slack + EPSILON * self.rate * abs(v)
        wrong = np.isfinite(slack) & ~agrees
        if wrong.any():
            raise InputError(
                f"The jacobian does not match differences of b in row {np.argmax(wrong)}, at x = "
                f"{spelled(self._state)}. Entry [i, j] must be ∂bᵢ/∂xⱼ. Correct it, or omit it."
            )
        try:
            asymmetry = abs(w @ given - v @ self.vjp(w))
        except InputError:
            return
        if asymmetry > MISMATCH * norm(w) * norm(given):
            raise InputError("The jacobian's rmatvec is not the transpose of its matvec.")

    def _error_of_long_steps(self, v: Array, product: Array) -> Array | float:
        """The error of `product` = Db v, if far shorter differences agree on another value.

        The steps come from the sizes. If those are far too large, they step over a feature.
        """
        if self.system.jacobian is not None:
            return 0.0
        first = self._by_differences(v, SHORT_STEPS[0])
        errors = abs(product - first)
        if not np.any(errors > GROSS * abs(product)):
            return 0.0
        scatter = np.ptp([first, *(self._by_differences(v, s) for s in SHORT_STEPS[1:])], axis=0)
        return np.where((scatter < GROSS * errors) & (first != 0), errors, 0.0)

    @property
    def _can_factorise(self) -> bool:
        is_small = isinstance(self._matrix, np.ndarray) and self.x.size <= LARGEST_DENSE
        return is_small or sparse.issparse(self._matrix)

    @cached_property
    def _symmetric_solver(self) -> Operator:
        part = sparse.csr_array(self._matrix + self._matrix.T) / 2
        gershgorin = np.max(abs(part).sum(axis=1) + 2 * np.minimum(part.diagonal(), 0))
        return _factorised(part, 2 * abs(gershgorin) + REGULARISATION * self.rates, self.rates)

    @cached_property
    def _newton_solver(self) -> Operator:
        return _factorised(self._matrix, REGULARISATION * self.rates, self.rates)

    @cached_property
    def _matrix(self) -> Any:
        """Db in the space's coordinates, or None if there are only differences."""
        if self.system.jacobian is None:
            return self._dense if self.x.size <= SMALL_SYSTEM or self.space.needs_dense else None
        matrix, units = self.system.evaluate_jacobian(self._state), self.space.units
        if matrix is None:  # outside its domain
            size = self.x.size
            return np.full((size, size), np.nan) if size <= LARGEST_DENSE else None
        if self.space.axes is not None:
            return self.space.encode((matrix @ self.space.decode(np.eye(self.x.size)).T).T).T
        if np.all(units == units[0]):
            return matrix
        if isinstance(matrix, LinearOperator):
            return LinearOperator(
                matrix.shape,
                lambda v: matrix.matvec(units * v) / units,
                lambda w: matrix.rmatvec(w / units) * units,
                dtype=float,
            )
        return sparse.diags_array(1 / units) @ matrix @ sparse.diags_array(units)

    @cached_property
    def _dense(self) -> Array:
        if self.space.axes is None:
            return self._dense_by_differences()
        # Terms that cancel are noisy, and Richardson's extrapolation allows longer steps.
        return (4 * self._dense_by_differences(4) - self._dense_by_differences(8)) / 3

    def _dense_by_differences(self, coarseness: float = 1.0) -> Array:
        space, rows = self.space, self.space.decode(np.eye(self.x.size))
        scales = coarseness * space.scales.coarseness * space.scales.sizes
        return space.encode(differenced(self.system.evaluate_rows, self._state, rows, scales)).T

    def _by_differences(self, v: Array, coarseness: float = 1.0) -> Array:
        space = self.space
        scales = coarseness * space.scales.coarseness * space.scales.sizes
        return space.encode(directional(self.system.evaluate, self._state, space.decode(v), scales))


def spelled(state: Array) -> str:
    """The first few components, for a message."""
    return f"[{', '.join(f'{value:.6g}' for value in state[:8])}{', ...' * (state.size > 8)}]"


def _factorised(matrix: Any, shifts: Array, rates: Array) -> Operator:
    """A solver for diag(shifts) − matrix. Dividing by `rates` lets slow rows be pivots too."""
    weights = 1 / (rates + abs(shifts))
    try:
        if not sparse.issparse(matrix):
            inverse = np.linalg.inv(weights[:, None] * (np.diag(shifts) - matrix))
            return (inverse * weights).__matmul__
        weighted = sparse.diags_array(weights) @ (sparse.diags_array(shifts) - matrix)
        factors = SparseLU(weighted)
        return lambda force: factors.solve((weights * force.T).T)
    except (RuntimeError, np.linalg.LinAlgError):
        return lambda force: force * math.nan  # singular: the caller shortens its step

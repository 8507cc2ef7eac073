"""Thermal noise, whose covariance is the mobility A(f) of ∂f/∂t = −A(f) δE/δf + rest.

That is the fluctuation-dissipation relation: with no rest and no flow, the stationary density is
exp(−E/T). The action measures a velocity v by v·A⁻¹v = |Wv|², with W = (S⁻¹AS⁻¹)^(−1/2) S⁻¹.
Here S² is the symbol of A with its coefficients averaged, so that the root takes few Lanczos steps
on any grid. Nothing is assumed of A but that it is symmetric and positive.
"""

from functools import cached_property

import numpy as np

from phasegad.core.arrays import Array, norm
from phasegad.core.errors import InputError
from phasegad.fields.base import space_names
from phasegad.fields.linearization import BATCH_SIZE
from phasegad.fields.mobility import MobilityEquations
from phasegad.fields.operator.field_operator import FieldOperator, Partials
from phasegad.fields.preconditioners.stiffness import coefficient
from phasegad.fields.space import space_of
from phasegad.fields.tables import FieldTables
from phasegad.linalg.inverse_root import inverse_root
from phasegad.spectral.modes import interleaved
from phasegad.systems.noise import Whitening

# Two products with A agree if they differ by less than this share.
SAME_PRODUCT = 1e-9


class Mobility:
    """The operator A on the grid of `tables`, in the coordinates of their space.

    The states at which it is taken are `lifted` rows. It acts on the fields' free values alone.
    """

    def __init__(self, tables: FieldTables, equations: MobilityEquations) -> None:
        self.space, self.equations, system = tables.space, equations, tables.system
        self.lifted, self._is_fixed = tables.lifted, bool(tables.wall_values)
        space, count = self.space, 2 * self.space.count
        doubled = space_of(space.basis, (None,) * count, (1.0,) * count, ())
        known = system.formula_constants() | space_names(space.grid)
        graph = equations.product.graph(())
        self._operator = FieldOperator(graph, doubled, known, system.own_operators())
        self._scales = np.ravel([np.broadcast_to(each, space.basis.size) for each in space.scales])

    def product(self, rows: Array, forces: Array) -> Array:
        """A(x) times a force, for each row x."""
        return self._product(rows, self.space.unrotated(forces))

    def gradient(self, rows: Array, left: Array, right: Array) -> Array:
        """The gradient of left·A(x) right with respect to x."""
        left, right = self.space.unrotated(left), self.space.unrotated(right)
        weights = self._paired(np.zeros_like(rows), left)
        pulled = self._operator.product(self._partials(rows, right), weights, adjoint=True)
        return self.space.rotated(pulled[:, : rows.shape[1]] * self._scales * self.space.free_modes)

    def diagonal(self, rows: Array) -> Array:
        """The symbol of A for each coordinate, with its coefficients averaged over all `rows`."""
        count, shape = self.space.count, self.space.basis.modes.shape
        partials, symbols = self._partials(rows, np.zeros_like(rows)), []
        for i in range(count, 2 * count):
            total = np.zeros(shape)
            for chain, symbol in self._operator.symbols.routes[i][i]:
                total += np.nan_to_num(coefficient(chain, partials)).mean() * np.real(symbol)
            symbols.append(interleaved(total))
        diagonal = self.space.diagonal(np.concatenate(symbols) * self._inverse_scales**2)
        return np.where(diagonal > 0, diagonal, 1.0) * self.space.free

    @cached_property
    def is_plain(self) -> bool:
        """Whether A is the mobility of the model's inner product, so that the noise is white."""
        if not self.equations.is_constant:
            return False
        force = self._random_forces()[:1]
        units = np.repeat(self.space.units, self.space.basis.size)
        change = self.product(0 * force, force) * units**2 - force
        return norm(change) <= SAME_PRODUCT * norm(force)

    def check_symmetric(self, x: Array) -> None:
        """Raise `InputError` unless A is symmetric at `x`, or not defined there."""
        rows = np.array([self.lifted(x)] * 2)
        sizes = np.sqrt(np.where(self.space.free, self.diagonal(rows), 1.0))
        forces = self._random_forces()
        images = self.product(rows, forces / sizes) / sizes
        if abs(forces[0] @ images[1] - forces[1] @ images[0]) > SAME_PRODUCT * norm(images):
            raise InputError(
                'noise="thermal" needs a symmetric mobility, and what multiplies dE here is not. '
                "Write a conserved term as div(M*grad(dE(u))), and give dE(v) in the equation of u "
                "the same factor as dE(u) in that of v."
            )
        if not self._is_fixed:
            return
        on_walls = forces * self.space.free_modes
        on_walls -= self.space.unrotated(self.space.rotated(on_walls))
        if norm(self._product(rows, on_walls) / sizes**2) > SAME_PRODUCT * norm(on_walls):
            raise InputError(
                'noise="thermal" cannot serve here: the dE of a field with a wall_value drives a '
                "field that is free on that wall. Fix both there, or leave noise out."
            )

    def check(self, x: Array) -> None:
        """Raise `InputError` unless A is symmetric and positive at `x`."""
        self.check_symmetric(x)
        if not np.isfinite(ThermalWhitening(self, x[None]).apply(self._random_forces()[:1])).all():
            where = "" if self.equations.is_constant else " at the start or the end"
            raise InputError(
                f'noise="thermal" needs a positive mobility, and what multiplies -dE{where} is '
                "negative, or vanishes for some change of the fields. Check its sign and its range."
            )

    @cached_property
    def _inverse_scales(self) -> Array:
        return self.space.free_modes / self._scales

    def _product(self, rows: Array, unrotated: Array) -> Array:
        outputs, _ = self._operator.evaluate(self._paired(rows, unrotated))
        return self.space.rotated(outputs[:, rows.shape[1] :] * self._inverse_scales)

    def _paired(self, rows: Array, forces: Array) -> Array:
        """The coefficients of the fields, and then those of the potentials."""
        return np.hstack([rows * self._scales, forces * self._inverse_scales])

    def _partials(self, rows: Array, forces: Array) -> Partials:
        return self._operator.partials(self._operator.evaluate(self._paired(rows, forces))[1])

    def _random_forces(self) -> Array:
        return np.random.default_rng(0).standard_normal((2, self.space.free.size)) * self.space.free


class ThermalWhitening(Whitening):
    """The operator W at each of `rows`. It gives NaN where the mobility is not positive."""

    def __init__(self, mobility: Mobility, rows: Array) -> None:
        self._mobility, self._space = mobility, mobility.space
        self._rows = mobility.lifted(rows)
        self._sizes = np.sqrt(mobility.diagonal(self._rows[:: len(_batches(rows))]))
        self._weights = self._space.free / np.where(self._space.free, self._sizes, 1.0)
        self._known: list[tuple[Array, Array]] = []

    @property
    def sizes(self) -> Array:
        return np.broadcast_to(self._sizes, self._rows.shape)

    def apply(self, vectors: Array) -> Array:
        return self._powers(vectors * self._weights)[0]

    def transposed(self, vectors: Array) -> Array:
        return self._powers(vectors)[0] * self._weights

    def gradient(self, left: Array, right: Array) -> Array:
        """W may turn with x as it likes, and dW = −½ W dA A⁻¹ is the choice that costs least."""
        pulled = self._powers(left)[0] * self._weights
        solved = self._powers(right * self._weights)[1] * self._weights
        parts = [
            self._mobility.gradient(self._rows[b], pulled[b], solved[b]) for b in _batches(left)
        ]
        return np.vstack(parts) / -2

    def _powers(self, vectors: Array) -> Array:
        """The powers −½ and −1 of S⁻¹AS⁻¹, times `vectors`. A gradient asks for each twice."""
        for known, powers in self._known:
            if np.array_equal(known, vectors):
                return powers
        rows = np.broadcast_to(self._rows, vectors.shape)
        parts = [self._powers_at(rows[b], vectors[b]) for b in _batches(rows)]
        self._known.append((vectors.copy(), np.concatenate(parts, axis=1)))
        return self._known[-1][1]

    def _powers_at(self, rows: Array, vectors: Array) -> tuple[Array, Array]:
        weights = self._weights
        return inverse_root(lambda v: weights * self._mobility.product(rows, weights * v), vectors)


def _batches(rows: Array) -> list[slice]:
    """Groups of rows so small that a Lanczos basis for each takes little memory."""
    size = max(1, BATCH_SIZE // rows.shape[1])
    return [slice(first, first + size) for first in range(0, len(rows), size)]

"""Solves with the stiff part of a field's Jacobian, L = −(stiffness) + γ u·∇.

In Fourier coefficients each mode of u couples a mode of the field to one other. So a flow of few
modes makes L a sparse matrix, and the leading modes of any other flow stand in for it. Where the
flow is weak, L is left diagonal. Between walls, the mean of the flow along them stands in for it.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from phasegad.core.arrays import Array
from phasegad.fields.preconditioners.stiffness import Reaction
from phasegad.fields.space import FieldSpace
from phasegad.linalg.sparse_lu import SparseLU
from phasegad.spectral.basis import Basis
from phasegad.spectral.lobatto import lobatto
from phasegad.spectral.modes import interleaved
from phasegad.systems.linearization import Solver

# Advection becomes implicit when, on some mode, its rate passes the first share of the damping.
# It is then implicit on all modes where it passes the second.
STRONG, NOTICEABLE = 0.8, 0.2
# A mode of the flow counts if it is among this many largest, and has this share of the largest.
MOST_FLOW_MODES, FAINT_MODE = 24, 1e-3
# One factorisation serves for rates within a factor of 2, and for frequencies and speeds within
# these relative steps.
FREQUENCY_STEP, SPEED_STEP = 0.1, 0.25
FACTORISATIONS_KEPT = 24

# The rounded strength and largest damping of each field, which stand for a stiffness.
Key = tuple[float, ...]


class ImplicitAdvection:
    """Sparse LU factors of shift − L, kept for reuse. `flow` lists γu as (component, axis)."""

    def __init__(self, space: FieldSpace, flow: list[tuple[Array, int]]) -> None:
        self._space, self.flow = space, flow
        self._solvers: dict[tuple[Any, ...], Solver] = {}
        self._stiffnesses: dict[Key, Array] = {}
        self._strengths: dict[tuple[Any, ...], float] = {}

    def solver(self, shift: complex, reaction: Key, velocity: Array | None) -> Solver | None:
        """An approximate solver for shift − L in a moving frame, or None if the flow is weak."""
        if not (reaction and math.isfinite(abs(shift))):
            return None
        rate = _rounded_down(shift.real)
        if (strength := self._strength(rate, reaction)) < STRONG:
            return None
        step = SPEED_STEP * self._speed / strength
        speeds = () if velocity is None else tuple(step * np.round(velocity / step))
        frequency_steps = round(math.asinh(shift.imag / rate) / FREQUENCY_STEP)
        frequency = rate * math.sinh(FREQUENCY_STEP * frequency_steps)
        key = (complex(rate, frequency) if shift.imag else rate, reaction, speeds)
        solver = self._solvers.pop(key, None) or self._factorised(*key)
        self._solvers[key] = solver
        for oldest in list(self._solvers)[:-FACTORISATIONS_KEPT]:
            self._solvers.pop(oldest, None)
        # The rounded rate is the lower one. For a time step, that errs on the side of damping.
        return lambda force, adjoint: solver(force, adjoint) * (rate / shift.real)

    def key(self, reactions: Sequence[Reaction]) -> Key:
        """The key of a stiffness that serves all states with such `reactions`, or () if NaN."""
        if not math.isfinite(sum(each.strength for each in reactions)):
            return ()
        strengths = [2 * _rounded_down(each.strength) for each in reactions]
        key = (*strengths, *(_rounded_down(each.damping.largest) for each in reactions))
        if key not in self._stiffnesses:
            rates = [each.stiffness(s) for each, s in zip(reactions, strengths, strict=True)]
            self._stiffnesses[key] = np.concatenate(rates)
        return key

    def _strength(self, rate: float, reaction: Key) -> float:
        """The largest ratio, over the modes, of the advection's rate to the damping."""
        if (rate, reaction) not in self._strengths:
            shares = self._frequencies / (rate + self._stiffnesses[reaction])
            self._strengths[rate, reaction] = float(shares.max())
        return self._strengths[rate, reaction]

    def _factorised(self, shift: complex, reaction: Key, velocity: tuple[float, ...]) -> Solver:
        from scipy import sparse  # slow to import, and a weak flow has no need of it

        stiffness = self._stiffnesses[reaction]
        diagonal = shift + stiffness
        chosen = np.flatnonzero(self._frequencies > NOTICEABLE * (shift.real + stiffness))
        matrix = sparse.diags_array(diagonal, format="csr") - self._matrix
        for axis, speed in enumerate(velocity):
            matrix -= speed * self._uniform_matrices[axis]
        # The matrix is a positive diagonal plus a skew part, so it needs no pivoting.
        factors = SparseLU(
            matrix[chosen][:, chosen],
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0.0,
            options={"SymmetricMode": True},
        )

        def solve(force: Array, adjoint: bool) -> Array:
            solution = force / diagonal
            solution[..., chosen] = factors.solve(force[..., chosen].T, adjoint).T
            return solution

        return solve

    @cached_property
    def _speed(self) -> float:
        return max(abs(u).max() for u, _ in self.flow)

    @cached_property
    def _frequencies(self) -> Array:
        """A bound on the rate |γu·k| of advection along the periodic axes, for each coordinate."""
        modes, periodic = self._space.basis.modes, self._space.grid.periodic
        terms = (abs(u).max() * abs(modes.slopes[a]) for u, a in self.flow if a in periodic)
        turning = interleaved(sum(terms, np.zeros(modes.shape)))
        return self._space.free * np.tile(turning, self._space.count)

    @cached_property
    def _matrix(self) -> Any:
        return sum(advection_matrix(self._space, u, axis) for u, axis in self.flow)

    @cached_property
    def _uniform_matrices(self) -> list[Any]:
        axes = range(self._space.grid.ndim)
        return [advection_matrix(self._space, np.ones(1), axis) for axis in axes]


def advection_matrix(space: FieldSpace, u: Array, axis: int) -> Any:
    """A sparse matrix for u ∂ along `axis`."""
    from scipy import sparse

    u = np.broadcast_to(u, space.grid.shape)
    one = (_channel_matrix if space.grid.walls else _periodic_matrix)(space.basis, u, axis)
    blocks = [
        sparse.diags_array(free / scale) @ one @ sparse.diags_array(free * scale)
        for free, scale in zip(space.blocks(space.free_modes), space.scales, strict=True)
    ]
    for field, modes in enumerate(space.walls):
        for rotation in modes.rotations[::-1] if modes else ():
            turn = rotation.sparse()
            blocks[field] = turn.T @ blocks[field] @ turn
    matrix = sparse.csr_array(sparse.block_diag(blocks))
    matrix.eliminate_zeros()
    return matrix


def _channel_matrix(basis: Basis, u: Array, axis: int) -> Any:
    """The matrix of u ∂ between walls, with u replaced by its mean profile across each pair."""
    from scipy import sparse

    grid, shape = basis.grid, basis.modes.shape
    product = u.mean() * sparse.eye_array(math.prod(shape))
    for place in (grid.ndim - 1 - grid.axes.index(name) for name in grid.walls):
        wall = lobatto(shape[place])
        profile = np.moveaxis(u, place, 0).reshape(shape[place], -1).mean(axis=1) - u.mean()
        matrix = wall.to_modes * profile @ wall.modes
        matrix[abs(matrix) <= FAINT_MODE * abs(u).max()] = 0
        before, after = (
            sparse.eye_array(math.prod(s)) for s in (shape[:place], shape[place + 1 :])
        )
        product = product + sparse.kron(before, sparse.kron(sparse.csr_array(matrix), after))
    slope = sparse.diags_array(np.broadcast_to(basis.modes.wavenumbers[axis], shape).ravel())
    return sparse.kron(product @ slope, [[0, -1], [1, 0]], format="csr")


def _periodic_matrix(basis: Basis, u: Array, axis: int) -> Any:
    """The matrix of u ∂ in a periodic box, with u replaced by its leading Fourier modes."""
    from scipy import sparse

    modes, shape = basis.modes, np.array(u.shape)[:, None]
    kept = np.flatnonzero(modes.multiplicity)
    places = np.array(np.unravel_index(kept, modes.shape))
    # For each mode of the full spectrum: the entry that holds it, and −1 if as its conjugate.
    entry, sign = np.empty(u.shape, int), np.empty(u.shape)
    for side in (-1, 1):
        entry[tuple(side * places % shape)], sign[tuple(side * places % shape)] = kept, side
    amplitude = basis.amplitude.ravel()
    slope = np.broadcast_to(1j * modes.slopes[axis], modes.shape).ravel()
    rows, columns, values = [], [], []
    for wave, coefficient in _leading_modes(u):
        place = tuple((places - wave[:, None]) % shape)
        source, flip = entry[place], sign[place]
        weight = coefficient * flip * slope[source] * amplitude[source] / amplitude[kept]
        rows += [2 * kept, 2 * kept, 2 * kept + 1, 2 * kept + 1]
        columns += [2 * source, 2 * source + 1] * 2
        values += [weight.real, -flip * weight.imag, weight.imag, flip * weight.real]
    row, column, value = map(np.concatenate, (rows, columns, values))
    return sparse.csr_array((value, (row, column)), (basis.size,) * 2)


def _leading_modes(u: Array) -> list[tuple[Array, complex]]:
    """The mode numbers and the coefficient of each of the largest Fourier modes of `u`."""
    spectrum = np.fft.fftn(u, norm="forward")
    sizes = abs(spectrum)
    # Just above a rival's size, so that a mode and its conjugate stay or go together.
    rival = np.sort(sizes, axis=None)[-MOST_FLOW_MODES - 1 :][0] * (sizes.size > MOST_FLOW_MODES)
    least = min(max(FAINT_MODE * sizes.max(), 1.001 * rival), 0.999 * sizes.max())
    for part in (spectrum.real, spectrum.imag):
        part[abs(part) < FAINT_MODE * least] = 0  # rounding would fill the matrix
    return [(wave, spectrum[tuple(wave)]) for wave in np.argwhere(sizes > least)]


def _rounded_down(rate: float) -> float:
    """The largest power of 2 that is not above `rate`."""
    return float(2.0 ** math.floor(math.log(rate, 2))) if rate > 0 else 0.0

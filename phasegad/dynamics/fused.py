"""A fast path for the commonest plain GAD on a large grid: the v form, of index 1.

On a large grid a step is bound by memory, and NumPy passes over it some sixty times. Here the work
between the transforms is three compiled loops on buffers that stay in place. The steps are those of
`GeneralMotion`, to rounding, and a test holds the two together.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyfftw

from phasegad.core.arrays import Array, norm
from phasegad.core.threads import in_parallel, threads_for
from phasegad.dynamics.stepper import Stepper
from phasegad.models.field_operator import FieldLinearization
from phasegad.spectral.transforms import plan
from phasegad.steady.comoving import Comoving

SMALLEST_SIZE = 10_000
# Loading Numba takes about a second, so the loops wait until NumPy has spent that long.
POINT_STEPS_BEFORE_LOADING = 1.5e7

_point_steps = 0.0


def speed_up(stepper: Stepper, method: str) -> None:
    """Call this at each step. It moves the stepper to the fast path, if and when that pays."""
    global _point_steps
    if isinstance(stepper.motion, FusedMotion) or method not in ("simplified", "gradient"):
        return
    at = stepper.at.base
    if isinstance(at, FieldLinearization) and at.x.size >= SMALLEST_SIZE:
        _point_steps += at.x.size
        is_plain = at.operator.has_unit_mobility and at.operator.cubic and len(stepper.frame) == 1
        is_plain = is_plain and not at.has_implicit_advection
        if is_plain and _point_steps > POINT_STEPS_BEFORE_LOADING:
            stepper.motion = FusedMotion(stepper.at, stepper.frame[0], stepper.tau, stepper.dt)


class FusedMotion:
    """For a model of unit mobility whose W′ is a cubic. `fused_loops` describes the buffers."""

    def __init__(self, start: Comoving, v: Array, tau: float, dt: float) -> None:
        from phasegad.dynamics import fused_loops

        at = start.base
        assert isinstance(at, FieldLinearization)
        self._symmetry, self.rate, self.stable_step = start.symmetry, at.rate, math.inf
        self._loops, self._operator, self._tau = fused_loops, at.operator, tau
        operator, space = at.operator, at.space
        shape, half, parts = space.shape, space.modes.shape, 2 * (1 + len(operator.flow))
        rows, self._threads = math.prod(shape[:-1]), threads_for(at.x.size)
        spectra = pyfftw.empty_aligned((parts, *half), complex)
        fields = spectra.view(float)[..., : shape[-1]]  # in place, to halve the memory in use
        self._inverses = [plan(spectra[i], fields[i], "FFTW_BACKWARD") for i in range(parts)]
        self._forwards = [plan(fields[i], spectra[i], "FFTW_FORWARD") for i in range(2)]
        self._state = np.array([at.x, v]).reshape(2, rows, -1)
        # It only judges the step's size and undoes a rejected one, so single precision will do.
        self._velocity = np.zeros(self._state.shape, np.float32)
        self._spectra = spectra.view(float).reshape(parts, rows, -1)
        # Rows differ in their weights only at the ends, so a small table holds them all.
        weights = np.stack(
            [each.reshape(rows, -1) for each in (space.analysis, space.synthesis)], 1
        )
        ends = weights[:, 0, [0, 1, -2, -1]]
        _, firsts, kinds = np.unique(ends, return_index=True, return_inverse=True, axis=0)
        damping = operator.damping.reshape(rows, -1)
        self._arrays = (
            self._state,
            self._velocity,
            self._spectra,
            damping,
            weights[firsts],
            kinds.ravel(),
        )
        symbols = [space.modes.first_derivatives[axis].imag for _, axis in operator.flow]
        self._wavenumbers = _by_row_and_column(symbols, half)
        speeds = _by_rows([u for u, _ in operator.flow], shape)
        self._reaction = (self._spectra, shape[-1], speeds, np.array(operator.cubic))
        self._implicit = (operator.growth, dt, dt / tau)
        self._prepare(dt)

    @property
    def at(self) -> Comoving:
        base = FieldLinearization(self._operator, self._state[0].flatten())
        return Comoving(base, self._symmetry, self._symmetry.directions[:0])

    @property
    def frame(self) -> Array:
        return self._state[1].reshape(1, -1) / self._length

    @property
    def growth(self) -> Array:
        return np.array([[self._rate]])

    def advance(self, dt: float) -> list[tuple[float, float]]:
        speeds = self._move(dt)
        return list(zip(speeds, self._evaluate(dt), strict=True))

    def retreat(self, dt: float) -> None:
        self._state[0] -= self._step * self._velocity[0]
        self._state[1] -= self._step / self._tau * self._velocity[1]
        self._prepare(dt)

    def _prepare(self, dt: float) -> None:
        """Evaluate without moving."""
        self._spectra[:2] = 0
        self._along, self._rate, self._length = 0.0, 0.0, norm(self._state[1])
        self._move(0.0)
        self._evaluate(dt)

    def _move(self, dt: float) -> list[float]:
        """Step with the velocities that were last evaluated, and return their sizes."""
        self._step = dt
        numbers = (self._along, self._rate, 1 / self._length, dt, dt / self._tau)
        arguments = (*self._arrays, self._implicit, *self._wavenumbers, numbers)
        return [math.sqrt(square) for square in self._over_rows(self._loops.move, arguments)]

    def _evaluate(self, dt: float) -> list[float]:
        """Transform the fields, and return the changes of the two velocities."""
        size, self._implicit = self._state[0].size, (self._operator.growth, dt, dt / self._tau)
        in_parallel(pyfftw.FFTW.execute, self._inverses, size)
        self._over_rows(self._loops.react, self._reaction)
        in_parallel(pyfftw.FFTW.execute, self._forwards, size)
        bb, bv, jv, vv, *sums = self._over_rows(
            self._loops.measure, (*self._arrays, self._implicit)
        )
        self.residual = math.sqrt(bb / self._operator.space.grid.volume)
        self._length = math.sqrt(vv)
        self._along, self._rate = bv / self._length, jv / vv
        # |d − c qv|² = |d|² − 2c ⟨d, qv⟩ + c² |qv|², since c is known only after the pass.
        terms = ((2 * bv / vv, *sums[:3]), (self._rate, *sums[3:]))
        return [math.sqrt(abs(dd - 2 * c * dq + c * c * qq)) for c, dd, dq, qq in terms]

    def _over_rows(self, loop: Any, arguments: tuple[Any, ...]) -> Sequence[float]:
        """What `loop` returns, summed over each thread's share of the rows."""
        rows, threads = self._state.shape[1], self._threads
        if threads == 1:
            return loop(0, rows, *arguments)

        def share(i: int) -> Any:
            return loop(rows * i // threads, rows * (i + 1) // threads, *arguments)

        shares = in_parallel(share, range(threads), self._state[0].size)
        return [sum(column) for column in zip(*shares, strict=True)]


def _by_row_and_column(symbols: list[Array], half: tuple[int, ...]) -> tuple[Array, Array]:
    """A wavenumber varies along one axis, so it is a term for its row plus one for its column."""
    full = np.array([np.broadcast_to(k, half) for k in symbols or [np.zeros(1)]])
    full = full.reshape(len(full), -1, half[-1])
    return full[:, :, 0].copy(), full[:, 0, :].copy()


def _by_rows(speeds: list[Array], shape: tuple[int, ...]) -> Array:
    """The flow as [component, row, column], with one column if it does not vary along x."""
    narrow = (*shape[:-1], max((u.shape[-1] for u in speeds), default=1))
    rows = [np.broadcast_to(u, narrow).reshape(-1, narrow[-1]) for u in speeds]
    return np.array(rows) if rows else np.empty((0, 1, 1))

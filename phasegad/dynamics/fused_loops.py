"""The three compiled loops of `FusedMotion`. Each works on the rows from `first` to `last`.

Arrays are indexed [part, row, column]. `state` holds the position x and the direction v, and
`velocity` their damped rates of change. `spectra` and `fields` hold φ and v, and then the same two
for each derivative that the flow needs. They are one buffer: a row of a field is the first `n`
numbers of the spectrum's. `weights[kinds[row]]` is a row's analysis and synthesis.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba

from phasegad.core.arrays import Array

# Sums may be reordered, which lets them vectorise. NaN must still propagate.
_OPTIONS: Any = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}


def _compiled(loop: Callable[..., Any]) -> Any:
    """`loop` as machine code. Any trouble with Numba's cache costs time and nothing else."""
    uncached = numba.njit(**_OPTIONS)(loop)
    try:
        cached = numba.njit(cache=True, **_OPTIONS)(loop)
    except (RuntimeError, OSError):  # there is no folder that it may write its cache to
        return uncached

    def run(*arguments: Any) -> Any:
        if not uncached.signatures:
            try:
                return cached(*arguments)
            except Exception:  # a full or damaged cache, which fails before the loop starts
                with suppress(Exception):
                    cached.recompile()  # empties the cache, for the next run to fill
        return uncached(*arguments)

    return run


@_compiled
def react(
    first: int, last: int, fields: Array, n: int, speeds: Array, cubic: Array
) -> tuple[float]:
    """In place: φ becomes W′(φ) − γ u·∇φ, and v becomes W″(φ) v − γ u·∇v."""
    c0, c1, c2, c3 = cubic
    for row in range(first, last):
        phi, v = fields[0, row], fields[1, row]
        for i in range(n):
            v[i] *= (3 * c3 * phi[i] + 2 * c2) * phi[i] + c1
            phi[i] = ((c3 * phi[i] + c2) * phi[i] + c1) * phi[i] + c0
        for part in range(2, len(fields)):
            total, slope, u = fields[part % 2, row], fields[part, row], speeds[part // 2 - 1, row]
            if u.size == 1:
                speed = u[0]
                for i in range(n):
                    total[i] -= speed * slope[i]
            else:
                for i in range(n):
                    total[i] -= u[i] * slope[i]
    return (0.0,)


@_compiled
def measure(
    first: int,
    last: int,
    state: Array,
    velocity: Array,
    spectra: Array,
    damping: Array,
    weights: Array,
    kinds: Array,
    implicit: tuple[float, float, float],
) -> tuple[float, ...]:
    """⟨b, b⟩, ⟨s, v⟩, ⟨Db v, v⟩ and ⟨v, v⟩, then three sums for the change of each velocity."""
    bb = bv = jv = vv = x_dd = x_dv = x_vv = v_dd = v_dv = v_vv = 0.0
    for row in range(first, last):
        x, v, dx, dv = state[0, row], state[1, row], velocity[0, row], velocity[1, row]
        of_x, of_v, decay = spectra[0, row], spectra[1, row], damping[row]
        analysis = weights[kinds[row], 0]
        for i in range(x.size):
            b = -(decay[i] * x[i] + analysis[i] * of_x[i])
            image = -(decay[i] * v[i] + analysis[i] * of_v[i])
            q_x, q_v = _implicit_factors(decay[i], implicit)
            bb, bv, jv, vv = bb + b * b, bv + q_x * b * v[i], jv + image * v[i], vv + v[i] * v[i]
            d, qv = q_x * b - dx[i], v[i]
            x_dd, x_dv, x_vv = x_dd + d * d, x_dv + d * qv, x_vv + qv * qv
            d, qv = q_v * image - dv[i], q_v * v[i]
            v_dd, v_dv, v_vv = v_dd + d * d, v_dv + d * qv, v_vv + qv * qv
    return bb, bv, jv, vv, x_dd, x_dv, x_vv, v_dd, v_dv, v_vv


@_compiled
def move(
    first: int,
    last: int,
    state: Array,
    velocity: Array,
    spectra: Array,
    damping: Array,
    weights: Array,
    kinds: Array,
    implicit: tuple[float, float, float],
    k_row: Array,
    k_column: Array,
    numbers: tuple[float, ...],
) -> tuple[float, float]:
    """Step, and fill `spectra` for the inverse transforms. Returns the squares of the speeds."""
    along, rate, to_unit, step_x, step_v = numbers
    speed_x = speed_v = 0.0
    for row in range(first, last):
        x, v, dx, dv = state[0, row], state[1, row], velocity[0, row], velocity[1, row]
        of_x, of_v, decay = spectra[0, row], spectra[1, row], damping[row]
        analysis, synthesis = weights[kinds[row], 0], weights[kinds[row], 1]
        for i in range(x.size):
            position, direction = x[i], to_unit * v[i]
            b = -(decay[i] * position + analysis[i] * of_x[i])
            image = -(decay[i] * direction + analysis[i] * to_unit * of_v[i])
            q_x, q_v = _implicit_factors(decay[i], implicit)
            ascent, turn = q_x * b - 2 * along * direction, q_v * (image - rate * direction)
            speed_x, speed_v = speed_x + ascent * ascent, speed_v + turn * turn
            position, direction = position + step_x * ascent, direction + step_v * turn
            x[i], v[i], dx[i], dv[i] = position, direction, ascent, turn
            of_x[i], of_v[i] = synthesis[i] * position, synthesis[i] * direction
        for part in range(2, len(spectra)):
            source, slope = spectra[part % 2, row], spectra[part, row]
            offset, columns = k_row[part // 2 - 1, row], k_column[part // 2 - 1]
            for j in range(columns.size):
                k = offset + columns[j]
                slope[2 * j], slope[2 * j + 1] = -k * source[2 * j + 1], k * source[2 * j]
    return speed_x, speed_v


@numba.njit(**_OPTIONS)
def _implicit_factors(decay: float, implicit: tuple[float, float, float]) -> tuple[float, float]:
    """1 / (1 + dt stiffness) for the position's dt and the direction's, with one division."""
    growth, dt_x, dt_v = implicit
    first, second = 1 + dt_x * (decay + growth), 1 + dt_v * (decay + growth)
    inverse = 1 / (first * second)
    return second * inverse, first * inverse

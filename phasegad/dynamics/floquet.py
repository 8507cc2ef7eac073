"""The rightmost Floquet exponents of an orbit.

A block of random directions is carried round and round, and made orthonormal after each leg. The
fastest growing ones take over, so none can be missed, and no product is formed that would overflow.
"""

import numpy as np

from phasegad.core.arrays import Array, remove
from phasegad.dynamics.legs import Legs
from phasegad.steady.spectrum import Spectrum

# This many exponents are wanted at least, with this many more directions to speed them up.
WANTED, GUARDS = 3, 3
MOST_TURNS = 60
# Directions that overlap by less than this after a turn belong to different multipliers.
SEPARATE = 1e-7
# A stable exponent needs only this relative accuracy.
STABLE_ACCURACY = 1e-4
# An exponent is uncertain by this many times the orbit's own accuracy, for each leg.
SENSITIVITY = 10.0


def floquet(legs: Legs, directions: Array, accuracy: float, guess: Spectrum | None) -> Spectrum:
    """Without the zeros of the flow itself and of translations along `directions`."""
    space, neutral = legs.system.space, legs.neutral(directions)
    carriers = legs.carriers()
    room, period = space.dimension - len(neutral[0]), legs.duration * len(carriers)
    floor, rng = SENSITIVITY * accuracy / legs.duration, np.random.default_rng(0)
    rows = legs.starts[:0] if guess is None else space.adopt(guess.vectors, guess.space)
    values, wanted = np.empty(0, complex), max(WANTED, len(rows))
    for _ in range(MOST_TURNS):
        size = min(room, wanted + GUARDS)
        rows = np.vstack([rows, *(space.noise(rng) for _ in range(size - len(rows)))])[:size]
        first = _factorised(remove(rows, neutral[0]))[0]
        rows, triangles = first, []
        for k, carry in enumerate(carriers):
            rows, triangle = _factorised(remove(carry(rows), neutral[(k + 1) % len(carriers)]))
            triangles.append(triangle)
        earlier, values = values, _exponents(first @ rows.T, triangles, period)
        wanted = min(room, max(WANTED, int(np.sum(values.real > -floor)) + 2))
        wanted += 0 < wanted < size and 0 < values[wanted - 1].imag < np.pi / period
        if min(len(earlier), size) < wanted:
            continue
        errors = abs(values[:wanted].real - earlier[:wanted].real)
        is_stable = values[:wanted].real < 0
        if np.all(errors <= floor + STABLE_ACCURACY * is_stable * abs(values[:wanted].real)):
            return Spectrum(
                values[:wanted], errors + floor, rows[:wanted], space, len(neutral[0]), True
            )
    # Stable exponents in a crowd converge slowly, and their sign is all that the index needs.
    errors = (
        MOST_TURNS * abs(values[: len(earlier)].real - earlier[: len(values)].real)[:wanted] + floor
    )
    is_sure = len(errors) == wanted and bool(np.all(errors < abs(values[:wanted].real)))
    count = len(errors)
    return Spectrum(values[:count], errors, rows[:count], space, len(neutral[0]), is_sure)


def _factorised(rows: Array) -> tuple[Array, Array]:
    """Orthonormal rows, and the triangle that gives the old ones. Zero columns stay zero."""
    used = np.flatnonzero(rows.any(axis=0))
    factor, triangle = np.linalg.qr(np.nan_to_num(rows[:, used].T))
    frame = np.zeros_like(rows)
    frame[: factor.shape[1], used] = factor.T
    return frame, np.pad(triangle, ((0, len(rows) - len(triangle)), (0, 0)))


def _exponents(turn: Array, triangles: list[Array], period: float) -> Array:
    """Of `turn` times the product of the triangles, block by block, from the right."""
    size = len(turn)
    cuts = [0, *(i for i in range(1, size) if abs(turn[i:, :i]).max() < SEPARATE), size]
    logarithms = []
    for block in map(slice, cuts, cuts[1:]):
        product, growth = np.eye(block.stop - block.start), 0.0
        for triangle in triangles:
            product = triangle[block, block] @ product
            largest = abs(product).max(initial=1e-300)
            product, growth = product / largest, growth + np.log(largest)
        multipliers = np.linalg.eigvals(turn[block, block] @ product).astype(complex)
        logarithms += list(growth + np.log(multipliers + 1e-300))
    values = np.array(logarithms, complex) / period
    return values[np.argsort(-values.real, kind="stable")]

"""The weak-noise rate of a gradient system (Eyring, Kramers and Langer).

rate = λ/2π · √(det H₀ / |det H|) · exp(−ΔE/T), where H = −Db at the saddle has the one negative
eigenvalue −λ, and H₀ is that of the stable state. Each translation leaves the determinant, and
gives the length of the curve of translated states over √(2πT).

With thermal noise and a mobility A, the drift is −A∇E. The determinants are then still those of the
Hessian of E, and λ is the rate of growth at the saddle (Langer, Ann. Phys. 54, 258, 1969).
"""

import copy
import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve, eigh_tridiagonal

from phasegad.core.arrays import Array, orthonormal, row_norms
from phasegad.core.errors import InputError
from phasegad.core.run import check_time, report
from phasegad.core.tolerances import NEARLY_STEADY, SOLVED
from phasegad.linalg.lanczos import lanczos
from phasegad.linalg.newton import newton
from phasegad.steady.low_modes import submatrix
from phasegad.steady.moving_frame import MovingFrame, at_steady_state
from phasegad.steady.refinement import NEWTON_REACH
from phasegad.steady.spectrum.eigenvalues import Spectrum, rightmost
from phasegad.systems.base import Discretisation

# This many of the least damped coordinates form a matrix. Random probes measure the rest.
DENSE_COORDINATES = 1100
# With no barrier at all, the formula gives this share of the saddle's rate of growth.
RARE = 1 / (2 * math.pi)
# A sample is the mean of a few probes, which share one pass over that matrix.
FEWEST_SAMPLES, MOST_SAMPLES, PROBES_AT_ONCE, LANCZOS_STEPS = 8, 100, 4, 10
# A wave belongs to a pattern if it has this share of the strongest one's amplitude.
FAINTEST_WAVE = 1e-3
# Over the width of the noise, the mean curvature along a mode may change by this factor.
MOST_STIFFENING = 2.0
# The other modes follow it until they are steady, or at least to this relative residual.
ROUGHLY_RELAXED = 1e-5


class Estimate(NamedTuple):
    """The formula holds only if a transition `is_rare` on the time that the crossing takes.

    The energy must also be quadratic as far as the noise reaches: it `is_harmonic`.
    """

    log_rate: float
    error: float
    is_rare: bool
    is_harmonic: bool


def kramers(
    discretisation: Discretisation,
    stable: Array,
    saddle: Array,
    barrier: float,
    temperature: float,
    error: float,
    seed: int,
) -> Estimate:
    """The formula's rate, with the determinants sampled to a standard error of about `error`."""
    plain = discretisation.with_plain_mobility()
    low, top = (at_steady_state(plain, plain.resample(x, discretisation)) for x in (stable, saddle))
    spectrum, basin = rightmost(top), rightmost(low)
    if (
        top.relative_residual > NEARLY_STEADY
        or spectrum.index != 1
        or spectrum.marginal
        or basin.marginal
    ):
        raise InputError(
            'method "kramers" needs a saddle of index 1, and no marginal eigenvalue there or at '
            'the start. Use method "splitting".'
        )
    curvature, rng = spectrum.values[0].real, np.random.default_rng(seed)
    growth = curvature
    if plain is not discretisation:
        growth = rightmost(at_steady_state(discretisation, saddle)).values[0].real
    unstable = orthonormal(spectrum.vectors[:1])
    report("determinants", 0, 2)
    first, one = _log_determinant(low, error, rng)
    report("determinants", 1, 2)
    second, other = _log_determinant(top.without(unstable), error, rng)
    report("determinants", 2, 2)
    freedom = _log_freedom(top, temperature) - _log_freedom(low, temperature)
    determinants = (first - second - math.log(curvature)) / 2
    prefactor = math.log(growth / (2 * math.pi)) + determinants + freedom
    log_rate = prefactor - barrier / temperature
    is_harmonic = all(
        _is_harmonic(plain, *pair, temperature) for pair in ((low, basin), (top, spectrum))
    )
    is_rare = log_rate < math.log(RARE * growth)
    return Estimate(log_rate, math.hypot(one, other) / 2, is_rare, is_harmonic)


def _is_harmonic(
    discretisation: Discretisation,
    linearization: MovingFrame,
    spectrum: Spectrum,
    temperature: float,
) -> bool:
    """Whether the drift along each slow mode is linear as far as the noise reaches.

    Near a bifurcation a mode is so soft that higher terms hold it, whatever the barrier.
    """
    vectors = spectrum.vectors / row_norms(spectrum.vectors)[:, None]
    for value, vector in zip(spectrum.values.real, vectors, strict=True):
        width = math.sqrt(temperature / abs(value))
        points = linearization.x + np.outer((width, -width), vector)
        if _is_linear(discretisation.drifts(points) @ vector, value * width):
            continue
        # An interface that shifts leaves the straight line, so the other modes must follow it.
        held = np.vstack([linearization.neutral, vector])
        forces = [_relaxed_drift(discretisation, x, held) @ vector for x in points]
        if not _is_linear(np.array(forces), value * width):
            return False
    return True


def _is_linear(forces: Array, expected: float) -> bool:
    """Whether the `forces` to either side of a steady state are near ±`expected`."""
    return bool(1 / MOST_STIFFENING < (forces[0] - forces[1]) / (2 * expected) < MOST_STIFFENING)


def _relaxed_drift(discretisation: Discretisation, x: Array, held: Array) -> Array:
    """The drift once all directions but the orthonormal rows `held` have come to rest, or NaN."""
    symmetry = copy.copy(discretisation.symmetry)
    symmetry.conserved = held

    def linearize(x: Array) -> MovingFrame:
        return MovingFrame(discretisation.linearize(x), symmetry, symmetry.directions[:0])

    root = newton(linearize, linearize(x), SOLVED, ROUGHLY_RELAXED, NEWTON_REACH)
    return np.full_like(x, np.nan) if root is None else root.base.drift


def _log_freedom(linearization: MovingFrame, temperature: float) -> float:
    """The logarithm of the volume that the state's translations sweep out, in units of √(2πT)."""
    count, symmetry = len(linearization.directions), linearization.symmetry
    if not count:
        return 0.0
    slopes = [
        symmetry.derivative(linearization.x, each) for each in symmetry.periods * symmetry.box
    ]
    edges = np.array(slopes) @ linearization.neutral[:count].T
    volume, chosen = max(
        (abs(np.linalg.det(edges[list(chosen)])), chosen)
        for chosen in itertools.combinations(range(len(edges)), count)
    )
    volume /= _repeats(linearization.space.decode(linearization.x), symmetry.periods[list(chosen)])
    return math.log(volume) - count / 2 * math.log(2 * math.pi * temperature)


def _repeats(state: Array, periods: Array) -> int:
    """How many translations within these `periods` of the box give the same state again.

    That is the volume of a cell of the lattice of its wavenumbers, found by Euclid's algorithm.
    """
    axes = np.flatnonzero(periods.any(axis=0))
    places = (-1 - axes).tolist()
    varying = state - state.mean(axis=tuple(places), keepdims=True)
    amplitudes = abs(np.fft.fftn(varying, axes=places))
    sizes = np.array(state.shape)[places]
    waves = np.argwhere(amplitudes > FAINTEST_WAVE * amplitudes.max())[:, places]
    waves, repeats = ((waves + sizes // 2) % sizes - sizes // 2) @ periods[:, axes].T, 1
    for column in waves.T:
        while len(rows := np.flatnonzero(column)):
            least = rows[abs(column[rows]).argmin()]
            multiples, remainders = np.divmod(column, column[least])
            if remainders.any():
                multiples[least] = 0
            else:
                repeats *= abs(int(column[least]))
            waves -= np.outer(multiples, waves[least])
    return repeats


def _log_determinant(
    linearization: MovingFrame, error: float, rng: np.random.Generator
) -> tuple[float, float]:
    """log det(−Db) without the neutral directions, and its standard error.

    The slow coordinates form a dense matrix. Stochastic Lanczos quadrature measures the rest.
    """
    rates = np.broadcast_to(linearization.rates, linearization.x.shape)
    free = np.flatnonzero(linearization.space.free)
    order = free[np.argsort(rates[free], kind="stable")]
    low, high = order[:DENSE_COORDINATES], order[DENSE_COORDINATES:]

    def hessian(rows: Array) -> Array:
        """−Db, but with the eigenvalue `rate` in the neutral directions, which is divided out."""
        check_time()
        inside = linearization.project(rows)
        return linearization.rate * (rows - inside) - linearization.jvps(inside)

    matrix = submatrix(hessian, low, linearization.x.size)
    factor = cho_factor((matrix + matrix.T) / 2)
    total = 2 * np.log(factor[0].diagonal()).sum() - len(linearization.neutral) * math.log(
        linearization.rate
    )
    if not len(high):
        return total, 0.0
    scales = rates[high] ** -0.5

    def complement(z: Array) -> Array:
        """The Schur complement, scaled to be near the identity, times several probes in a row."""
        rows = np.zeros((PROBES_AT_ONCE, linearization.x.size))
        rows[:, high] = scales * z.reshape(PROBES_AT_ONCE, -1)
        rows[:, low] = -cho_solve(factor, hessian(rows)[:, low].T, check_finite=False).T
        return (scales * hessian(rows)[:, high]).ravel()

    samples, spread = list[float](), math.inf
    while len(samples) < FEWEST_SAMPLES or (spread > error and len(samples) < MOST_SAMPLES):
        probe = rng.choice((-1.0, 1.0), PROBES_AT_ONCE * len(high))
        values, vectors = eigh_tridiagonal(*lanczos(complement, probe, LANCZOS_STEPS)[:2])
        samples.append(len(high) * vectors[0] ** 2 @ np.log(values))
        spread = float(np.std(samples)) / math.sqrt(max(1, len(samples) - 1))
    return total + np.log(rates[high]).sum() + float(np.mean(samples)), spread

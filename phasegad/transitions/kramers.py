"""The weak-noise rate of a gradient system (Eyring, Kramers and Langer).

rate = λ/2π · √(det H₀ / |det H|) · exp(−ΔE/T), where H = −Db at the saddle has the one negative
eigenvalue −λ, and H₀ is that of the stable state. Each translation leaves the determinant, and
gives the length of the curve of translated states over √(2πT).
"""

import itertools
import math

import numpy as np
from scipy.linalg import cho_factor, cho_solve, eigh_tridiagonal

from phasegad.core.arrays import Array, norm, orthonormal
from phasegad.core.errors import InputError
from phasegad.linalg.lanczos import lanczos
from phasegad.steady.comoving import Comoving, at_steady_state
from phasegad.steady.low_modes import submatrix
from phasegad.steady.spectrum import rightmost
from phasegad.systems.base import System
from phasegad.transitions.descent import ON_TOP
from phasegad.transitions.gradient import rise

# This many of the least damped coordinates form a matrix. Random probes measure the rest.
DENSE_COORDINATES = 1100
FEWEST_PROBES, MOST_PROBES, LANCZOS_STEPS = 8, 300, 10


def kramers(
    system: System, stable: Array, saddle: Array, temperature: float, error: float, seed: int
) -> tuple[float, float]:
    """The logarithm of the rate, and its standard error, which aims at `error`."""
    low, top = at_steady_state(system, stable), at_steady_state(system, saddle)
    spectrum = rightmost(top)
    if top.misfit > ON_TOP or spectrum.index != 1 or spectrum.marginal or rightmost(low).marginal:
        raise InputError(
            'method "kramers" needs a saddle of index 1, and no marginal eigenvalue there or at '
            'the start. Use method "splitting".'
        )
    growth, rng = spectrum.values[0].real, np.random.default_rng(seed)
    unstable = orthonormal(spectrum.vectors[:1])
    (first, one), (second, other) = (
        _log_determinant(at, error, rng) for at in (low, top.without(unstable))
    )
    barrier = system.energy(system.decode(saddle)) - system.energy(system.decode(stable))
    barrier = rise(system, stable, saddle) if math.isnan(barrier) else barrier
    freedom = _log_freedom(top, temperature) - _log_freedom(low, temperature)
    prefactor = math.log(math.sqrt(growth) / (2 * math.pi)) + (first - second) / 2 + freedom
    return prefactor - barrier / temperature, math.hypot(one, other) / 2


def _log_freedom(at: Comoving, temperature: float) -> float:
    """Of the volume that the state's translations sweep out, in units of √(2πT)."""
    count, box = len(at.directions), np.array(at.symmetry.box)
    if not count:
        return 0.0
    edges = (
        np.array([at.symmetry.derivative(at.x, edge) for edge in np.diag(box)])
        @ at.neutral[:count].T
    )
    volume = max(
        abs(np.linalg.det(np.array(rows))) for rows in itertools.combinations(edges, count)
    )
    return math.log(volume) - count / 2 * math.log(2 * math.pi * temperature)


def _log_determinant(at: Comoving, error: float, rng: np.random.Generator) -> tuple[float, float]:
    """Of −Db without the directions that `at` leaves out, and its standard error."""
    rates = np.broadcast_to(at.rates, at.x.shape)
    free = np.flatnonzero(at.space.free)
    order = free[np.argsort(rates[free], kind="stable")]
    low, high = order[:DENSE_COORDINATES], order[DENSE_COORDINATES:]

    def hessian(v: Array) -> Array:
        """What is left out gets the eigenvalue `rate`, which is divided out below."""
        inside = at.project(v)
        return at.rate * (v - inside) - at.jvps(np.atleast_2d(inside)).reshape(v.shape)

    matrix = submatrix(hessian, low, at.x.size)
    factor = cho_factor((matrix + matrix.T) / 2)
    total = 2 * np.log(factor[0].diagonal()).sum() - len(at.neutral) * math.log(at.rate)
    if not len(high):
        return total, 0.0
    scales = rates[high] ** -0.5

    def complement(z: Array) -> Array:
        """Schur's, scaled to be near the identity."""
        v = np.zeros(at.x.size)
        v[high] = scales * z
        v[low] = -cho_solve(factor, hessian(v)[low], check_finite=False)
        return scales * hessian(v)[high]

    samples, spread = list[float](), math.inf
    while len(samples) < FEWEST_PROBES or (spread > error and len(samples) < MOST_PROBES):
        probe = rng.choice((-1.0, 1.0), len(high))
        values, vectors = eigh_tridiagonal(*lanczos(complement, probe, LANCZOS_STEPS)[:2])
        samples.append(norm(probe) ** 2 * vectors[0] ** 2 @ np.log(values))
        spread = float(np.std(samples)) / math.sqrt(max(1, len(samples) - 1))
    return total + np.log(rates[high]).sum() + float(np.mean(samples)), spread

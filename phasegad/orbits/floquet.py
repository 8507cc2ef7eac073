"""The rightmost Floquet exponents of an orbit, and the evidence that none is missed.

An exponent is log(μ)/P, where the multiplier μ is an eigenvalue of the monodromy matrix and P is
the period. Periodic QR sweeps propagate a block of directions until the fastest growing ones have
taken it over. Exponents in a cluster would take too long that way, so Davidson's method finds
those. Last, with time steps of half the length, it searches all other directions from white noise.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from phasegad.core.arrays import Array
from phasegad.linalg.davidson import SAFETY, Eigenpairs, davidson
from phasegad.orbits.monodromy import Monodromy, QRSweep, logarithm
from phasegad.orbits.segments import MOST_STEPS, Segments, fastest_of
from phasegad.steady.spectrum.eigenvalues import Spectrum
from phasegad.stepping.exponential import false_damping

# This many exponents are wanted at least, with this many more directions to speed them up.
WANTED, GUARDS = 3, 3
MOST_SWEEPS, MOST_ROUNDS = 8, 12
# A stable exponent needs only this relative accuracy.
STABLE_ACCURACY = 1e-4
# Halving the time steps may change a stable exponent, or an unstable one, by this share.
STABLE_CHANGE, UNSTABLE_CHANGE = 0.1, 1e-4
# An exponent is uncertain by this many times the orbit's own accuracy, for each segment.
SENSITIVITY = 10.0
# Noise has about 1/√dimension in any one direction. This share of that must show in a residual.
SHOWING = 0.2
# A row that one segment shrinks past this power of the orbit's accuracy is lost in the flow's
# error. Segments are halved, up to this many. After that, its exponent has this relative error.
DEEPEST, MOST_SEGMENTS, DROWNED_ERROR = 0.7, 512, 0.5


def floquet(
    segments: Segments, directions: Array, accuracy: float, guess: Spectrum | None
) -> Spectrum:
    """The exponents, without the zeros of the flow and of the translations along `directions`."""
    search = _Search(segments, directions, accuracy)
    space = segments.discretisation.space
    rows = segments.starts[:0] if guess is None else space.resample(guess.vectors, guess.space)
    for _ in range(MOST_ROUNDS):
        spectrum = search.leading(rows)
        if not (spectrum.converged and len(spectrum.values)):
            return spectrum
        qr_sweep, rows = search.qr_sweep(spectrum.vectors), spectrum.vectors
        is_drowned = qr_sweep.growths.min(axis=0) < DEEPEST * np.log(accuracy)
        if (
            is_drowned.any()
            and search.segments.steps > 1
            and len(search.segments.starts) < MOST_SEGMENTS
        ):
            search.use(search.segments.halved())
            continue
        changes, missed = search.checked(spectrum, qr_sweep)
        rows = np.vstack([missed.vectors, rows])
        if search.segments.steps < MOST_STEPS and search.is_rough(spectrum, changes):
            search.halve_steps()
        elif not len(missed.values):
            changes += is_drowned * DROWNED_ERROR * abs(spectrum.values.real)
            return replace(spectrum.widened(changes), converged=missed.converged)
    return replace(spectrum, converged=False)


class _Search:
    """A search for the logarithms of the multipliers, which are the exponents times the period."""

    def __init__(self, segments: Segments, directions: Array, accuracy: float) -> None:
        self._space = segments.discretisation.space
        self._period = segments.duration * len(segments.starts)
        self._directions = directions
        self.use(segments)
        self._neutral = len(self._monodromy.left_out[0])
        self.room = self._space.dimension - self._neutral
        self._floor = SENSITIVITY * accuracy * len(segments.starts)
        self._fastest = fastest_of(segments.discretisation, segments.starts).explicit_rate
        self._rng = np.random.default_rng(0)

    def use(self, segments: Segments) -> None:
        self.segments = segments
        self._monodromy = Monodromy.of(segments, self._directions)
        self._finer = self._with_half_steps()

    def qr_sweep(self, rows: Array) -> QRSweep:
        return self._monodromy.qr_sweep(rows)

    def halve_steps(self) -> None:
        self.segments = self.segments.with_steps(2 * self.segments.steps)
        self._monodromy, self._finer = self._finer, self._with_half_steps()

    def leading(self, rows: Array) -> Spectrum:
        """The rightmost exponents that `rows` and some noise lead to."""
        wanted, earlier = max(WANTED, len(rows)), np.empty(0)
        for _ in range(MOST_SWEEPS):
            spare = min(self.room, wanted + GUARDS) - len(rows)
            qr_sweep = self.qr_sweep(np.vstack([rows, self._noise(spare)])[: self.room])
            order = _from_the_right(qr_sweep.logarithms)
            found, rows = qr_sweep.logarithms[order], qr_sweep.frames[-1]
            if (wanted := self._wanted(found)) <= len(earlier):
                errors = abs(found[:wanted].real - earlier[:wanted].real)
                if np.all(errors <= self._tolerances(found[:wanted])):
                    return self._spectrum(found[:wanted], errors, qr_sweep.vectors[order[:wanted]])
            earlier = found
        return self._in_a_cluster(
            qr_sweep, max(cut for cut in qr_sweep.cuts if cut < max(wanted, 1))
        )

    def checked(self, spectrum: Spectrum, qr_sweep: QRSweep) -> tuple[Array, Eigenpairs]:
        """How far each exponent moves when the steps are halved, and the multipliers missed.

        A missed multiplier is unstable, or much nearer to that than the last one that is known.
        """
        finer = self._finer.qr_sweep(spectrum.vectors)
        changes = 2 * abs((finer.growths - qr_sweep.growths).sum(axis=0)) / self._period
        if (known := len(spectrum.values)) == self.room:
            return changes, Eigenpairs(np.empty(0), spectrum.vectors[:0], np.empty(0))
        limit, share = np.exp(spectrum.values[-1].real * self._period / 2), SHOWING / self.room**0.5
        pairs = _largest(
            self._finer.without(finer, known),
            self._noise(GUARDS),
            lambda values: max(1, int(np.sum(abs(values) > limit))),
            lambda values: share * np.maximum(abs(1 - abs(values)), self._floor),
        )
        is_missed = abs(pairs.values) > limit
        missed = pairs._replace(values=pairs.values[is_missed], vectors=pairs.vectors[is_missed])
        return changes, missed

    def is_rough(self, spectrum: Spectrum, changes: Array) -> bool:
        """Whether steps that suit the orbit are too long for the small changes about it."""
        real, segments = spectrum.values.real, self.segments
        allowed = spectrum.errors + np.where(real > 0, UNSTABLE_CHANGE, STABLE_CHANGE) * abs(real)
        damping = false_damping(self._fastest, segments.duration / segments.steps)
        may_hide = len(real) < self.room and damping > STABLE_CHANGE * abs(real[-1])
        return may_hide or bool(np.any(changes > allowed))

    def _with_half_steps(self) -> Monodromy:
        return Monodromy.of(self.segments.with_steps(2 * self.segments.steps), self._directions)

    def _in_a_cluster(self, qr_sweep: QRSweep, settled: int) -> Spectrum:
        """The exponents by Davidson's method, if only the first `settled` rows have converged."""
        known = qr_sweep.logarithms[:settled]
        pairs = _largest(
            self._monodromy.without(qr_sweep, settled),
            qr_sweep.frames[-1][settled:],
            lambda values: max(1, self._wanted(np.append(known, logarithm(values))) - settled),
            lambda values: abs(values) * self._tolerances(logarithm(values)) / SAFETY,
        )
        found = np.append(known, logarithm(pairs.values))
        errors = np.append(np.zeros(settled), pairs.errors / abs(pairs.values))
        # If they still have not converged, their signs are all that the index needs.
        is_sure = pairs.converged or bool(np.all(errors < abs(found.real)))
        is_whole = len(found) >= self._wanted(found)
        vectors = np.vstack([qr_sweep.vectors[:settled], pairs.vectors])
        order = _from_the_right(found)
        spectrum = self._spectrum(found[order], errors[order], vectors[order])
        return replace(spectrum, converged=is_sure and is_whole)

    def _wanted(self, logarithms: Array) -> int:
        """The number of exponents that includes two stable ones, and splits no complex pair."""
        count = min(self.room, max(WANTED, int(np.sum(logarithms.real > -self._floor)) + 2))
        return count + bool(0 < count < len(logarithms) and 0 < logarithms[count - 1].imag < np.pi)

    def _tolerances(self, logarithms: Array) -> Array:
        return self._floor + STABLE_ACCURACY * np.maximum(-logarithms.real, 0)

    def _noise(self, count: int) -> Array:
        """Rows of white noise, since a pattern of any wavelength may be the one that grows."""
        free = self._space.free
        return self._rng.standard_normal((max(count, 0), free.size)) * free

    def _spectrum(self, logarithms: Array, errors: Array, vectors: Array) -> Spectrum:
        values, errors = logarithms / self._period, (errors + self._floor) / self._period
        return Spectrum(values, errors, vectors, self._space, self._neutral, True)


def _from_the_right(values: Array) -> Array:
    return np.argsort(-values.real, kind="stable")


def _largest(
    monodromy: Monodromy,
    start: Array,
    wanted: Callable[[Array], int],
    tolerances: Callable[[Array], Array],
) -> Eigenpairs:
    left_out = monodromy.left_out[0]
    return davidson(
        monodromy, lambda rows, _: rows, left_out, start, wanted, tolerances, by_modulus=True
    )

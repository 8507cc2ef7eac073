"""Detect a bifurcation between two points of a branch, locate it, and name its kind.

| between the two points                  | kind                                          |
| a complex pair crosses the axis         | hopf                                          |
| a real eigenvalue crosses, and p turns  | fold                                          |
| a real eigenvalue crosses, and p goes on| branch                                        |
| p turns, and nothing crosses            | branch: a pitchfork, met from its side branch |

The spectra are those of the moving frame, so the zeros of translations play no part.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.polynomial import Polynomial
from scipy.interpolate import BarycentricInterpolator, CubicHermiteSpline
from scipy.optimize import brentq, linear_sum_assignment

from phasegad.branches.chart import Bordered, Chart, Point
from phasegad.core.arrays import Array, norm, row_norms
from phasegad.steady.spectrum import Spectrum

# Relative to its change over the step, the real part under which an eigenvalue is critical.
CRITICAL = 1e-5


class StepTooLong(Exception):
    """The step holds more than one event, or the curve could not be followed within it."""


def bifurcation_between(chart: Chart, old: Point, new: Point) -> tuple[str, Point] | None:
    """The kind and the place of the one bifurcation between two points, if there is one."""
    low, high = sorted((old.spectrum, new.spectrum), key=lambda spectrum: spectrum.index)
    turns = chart.direction(old)[-1] * chart.direction(new)[-1] < -1e-14
    # At the end of an interval the symmetry may be higher, and an eigenvalue a translation's.
    undecided = _near_zero(low) + max(0, low.neutral - high.neutral) - _near_zero(high)
    jump = high.index - low.index if high.index > low.index + max(0, undecided) else 0
    before, after = _matched(old.spectrum, new.spectrum)
    if np.sum(before * after < 0) > jump and low.neutral == high.neutral:
        raise StepTooLong
    if not (jump or turns):
        return None
    arc = _Arc(chart, old, new, high)
    if not jump:
        point = arc.turning_point()
        return "branch", _marked(point, CRITICAL * abs(high.values).min())
    # Eigenvalues that are marginal all along lie between the stable and the unstable ones.
    crossing = slice(low.index, high.index + min(low.marginal, high.marginal))
    change = abs(high.values[crossing].real).sum() + abs(low.values[crossing].real).sum()
    if low.marginal - _near_zero(low) > high.marginal - _near_zero(high):
        # Without damping, eigenvalues wait on the axis and leave it like a square root.
        point, small = arc.departure_point(low.index), 1e-2 * change
    else:
        point, small = arc.crossing_point(crossing, 1e-4 * CRITICAL * change), CRITICAL * change
    critical, errors = point.spectrum.values[crossing], point.spectrum.errors[crossing]
    is_hopf = bool(np.any(abs(critical.imag) > 10 * (small + errors)))
    if np.any(abs(critical.real) > small + errors) or (is_hopf and turns):
        raise StepTooLong
    kind = "hopf" if is_hopf else "fold" if turns and jump == 1 else "branch"
    return kind, _marked(point, small)


def unresolved_between(old: Point, new: Point) -> tuple[str, Point] | None:
    """The same for two points so close that whatever lies between them is one event."""
    before, after = _matched(old.spectrum, new.spectrum)
    if not np.any(before * after < 0):
        return None
    critical = new.spectrum.values[abs(new.spectrum.values.real).argmin()]
    return "hopf" if critical.imag else "branch", _marked(new, 2 * abs(critical.real))


def steps_to_axis(old: Spectrum, new: Spectrum) -> float:
    """After how many more such steps an eigenvalue would reach the imaginary axis."""
    before, after = _matched(old, new)
    nearing = (before * after > 0) & (abs(after) < abs(before))
    return float(np.min(after[nearing] / (before - after)[nearing], initial=np.inf))


def _matched(old: Spectrum, new: Spectrum) -> tuple[Array, Array]:
    """The real parts of the eigenvalues at two points, in pairs. Marginal ones are 0.

    Eigenvectors help to pair them, or two real eigenvalues could swap places unseen.
    """
    earlier = new.space.adopt(old.vectors, old.space)
    overlaps = abs(earlier @ new.vectors.T) / np.outer(row_norms(earlier), row_norms(new.vectors))
    reals = np.add.outer(old.values.imag == 0, new.values.imag == 0, dtype=int)
    unlike = np.choose(reals, [0.5, 1.0, 1 - overlaps])  # two pairs, one of each, or two reals
    distances = abs(old.values[:, None] - new.values) / (max(old.scale, new.scale) or 1.0)
    pairs = linear_sum_assignment(unlike + 0.1 * distances**2)
    before, after = (
        (each.values.real * (abs(each.values.real) > each.errors))[chosen]
        for each, chosen in zip((old, new), pairs, strict=True)
    )
    return before, after


def _near_zero(spectrum: Spectrum) -> int:
    """How many marginal eigenvalues do not oscillate."""
    return int(np.sum(abs(spectrum.values) <= 2 * spectrum.errors))


def _marked(point: Point, small: float) -> Point:
    """The point, with its critical eigenvalues marginal, as they truly are."""
    real = abs(point.spectrum.values.real)
    is_critical = real <= max(small, real.min())
    return replace(point, spectrum=point.spectrum.widened(2 * real * is_critical))


class _Arc:
    """The curve between two points, as a function of the fraction s of their chord."""

    def __init__(self, chart: Chart, old: Point, new: Point, guess: Spectrum) -> None:
        self.chart, self.guess, self.ends = chart, guess, (old, new)
        self.known = {0.0: chart.locate(old), 1.0: chart.locate(new)}
        chord = self.known[1.0] - self.known[0.0]
        self.length, self.normal = norm(chord), chord / norm(chord)
        tangents = [chart.direction(point) for point in (old, new)]
        slopes = [self.length * tangent / (tangent @ self.normal) for tangent in tangents]
        self.cubic = CubicHermiteSpline([0, 1], list(self.known.values()), slopes)

    def crossing_point(self, crossing: slice, negligible: float) -> Point:
        """Where the real parts of the eigenvalues `crossing`, counted from the right, sum to 0."""

        def real_part(spectrum: Spectrum) -> float:
            total = spectrum.values[crossing].real.sum()
            return total if abs(total) > negligible else 0.0

        return self._root(real_part)

    def departure_point(self, index: int) -> Point:
        """Where the index rises above `index`, by bisection."""
        return self._root(lambda spectrum: 1.0 if spectrum.index > index else -1.0)

    def _root(self, test: Callable[[Spectrum], float]) -> Point:
        points = {0.0: self.ends[0], 1.0: self.ends[1]}

        def tested(s: float) -> float:
            if s not in points:
                points[s] = self.chart.point(self._corrected(s), self.guess)
                self.guess = points[s].spectrum
            return test(points[s].spectrum)

        if tested(0.0) * tested(1.0) > 0:
            raise StepTooLong
        root = brentq(tested, 0.0, 1.0, xtol=1e-10, disp=False)
        tested(root)
        return points[root]

    def turning_point(self) -> Point:
        """Where p turns, by interpolation: the equations are singular at the point itself."""
        estimate = brentq(lambda s: self.cubic(s, 1)[-1], 0.0, 1.0)
        nodes = estimate + np.array([-3, 3, -2, 2, -1, 1]) / 8
        points = np.array([self._corrected(s).x for s in nodes])
        turns = Polynomial.fit(nodes, points[:, -1], 5).deriv().roots()
        s = turns[abs(turns - estimate).argmin()].real
        guess = BarycentricInterpolator(nodes, points)(s)
        at = self.chart.correct(guess, np.append(0 * guess[:-1], 1.0), 0.1 * self.length)
        at = at or self.chart.correct(guess, self.normal, 0.1 * self.length)
        if at is None:
            raise StepTooLong
        point = self.chart.point(at, self.guess)
        if abs(point.spectrum.values).min() > 0.1 * max(
            abs(end.spectrum.values).min() for end in self.ends
        ):
            raise StepTooLong  # no eigenvalue vanishes, so the turn is not understood
        return point

    def _corrected(self, s: float) -> Bordered:
        # The guess uses what is known nearby, since near a branch point it must be good enough
        # to tell the two branches apart.
        nodes = sorted(self.known, key=lambda node: abs(node - s))[:2]
        misses = [self.known[node] - self.cubic(node) for node in nodes]
        guess = self.cubic(s) + BarycentricInterpolator(nodes, misses)(s)
        if (at := self.chart.correct(guess, self.normal, 0.3 * self.length)) is None:
            raise StepTooLong
        self.known[s] = at.x
        return at

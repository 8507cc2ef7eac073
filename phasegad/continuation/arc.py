"""The piece of a curve between two nodes, on which events are located.

Hermite's cubic through the ends gives a guess of any point between them, which Newton's method
corrects. Brent's method then finds where a test function, such as a real part, changes its sign.
"""

from collections.abc import Callable
from functools import cached_property
from statistics import median
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from phasegad.continuation.chart import Chart, CurveEquations, Node
from phasegad.core.arrays import Array, norm, orthonormal, remove, row_norms
from phasegad.steady.spectrum.eigenvalues import Spectrum, joined

# A root is found to the first share of the arc, and Newton may move a guess by the second.
ROOT_ACCURACY, REACH = 1e-9, 0.3
# A component of a unit tangent under this is rounding.
VERTICAL = 1e-7
# Along orbits with a marginal exponent, one under this may be the error of the time steps.
VERTICAL_WHEN_MARGINAL = 1e-2
# A move is along some directions if they hold this share of it.
ALONG = 0.7
# A smaller move in a chart may be the error of its ends.
LEAST_MOVE = 1e-7
# Forces count as the same within this factor. An eigenvalue dips if it falls to this share.
SAME_FORCE, DIP = 2.0, 0.5
# A singular turn is interpolated from these places, in units of at least this share of the arc.
STENCIL, SPACING = (-1, 1, -2, 2, -3, 3), 1 / 8


class StepTooLong(Exception):
    """What happens within the step cannot be told, or the curve cannot be followed within it."""


class Arc:
    """The curve from `old` to `new`, as a function of the fraction s of their chord."""

    def __init__(self, chart: Chart, old: Node, new: Node) -> None:
        self.chart, self.old, self.new = chart, old, new
        self._known = {0.0: chart.locate(old), 1.0: chart.locate(new)}
        self._nodes = {0.0: old, 1.0: new}
        self._chord = self._known[1.0] - self._known[0.0]
        self.length = norm(self._chord)
        self.normal = self._chord / self.length
        self.tangents = [chart.direction(old), chart.direction(new)]

    @property
    def turns(self) -> bool:
        """Whether the parameter changes its direction."""
        before, after = (tangent[-1] for tangent in self.tangents)
        return bool(before * after < 0) and not self.is_vertical

    @property
    def is_vertical(self) -> bool:
        """Whether the parameter moves too little to show a direction."""
        return all(abs(tangent[-1]) <= self._least_slope for tangent in self.tangents)

    @property
    def _least_slope(self) -> float:
        is_marginal = self.old.spectrum.marginal and self.new.spectrum.marginal
        is_inexact = is_marginal and not self.chart.problem.is_steady
        return VERTICAL_WHEN_MARGINAL if is_inexact else VERTICAL

    def overshoots(self, node: Node) -> bool:
        """Whether the parameter at `node` lies beyond that at both ends."""
        low, high = sorted((self.old.value, self.new.value))
        slack = VERTICAL * self.chart.scales[-1]
        return not low - slack <= node.value <= high + slack

    def runs_along(self, node: Node) -> bool:
        """Whether the state moves along the eigenvectors that are marginal at `node`."""
        spectrum, moved = node.spectrum, self._chord[: self.chart.shape[1]]
        null = self.chart.discretisation.space.resample(
            spectrum.vectors[spectrum.is_marginal], spectrum.space
        )
        return norm(orthonormal(null) @ moved) > ALONG * norm(moved)

    @cached_property
    def turning_places(self) -> list[float]:
        """The fractions s at which the parameter turns on Hermite's cubic."""
        first, last = (self.length * t[-1] / (t @ self.normal) for t in self.tangents)
        rise = self._chord[-1]
        if max(abs(first), abs(last)) <= self._least_slope * self.length:
            return []
        slope = [3 * (first + last - 2 * rise), 6 * rise - 4 * first - 2 * last, first]
        if abs(first) > abs(slope[0]) + abs(slope[1]):
            return []
        roots = np.roots(slope).astype(complex)
        return [root.real for root in roots if not root.imag and 0 < root.real < 1]

    @cached_property
    def real_parts(self) -> tuple[Array, Array]:
        """The real part of each eigenvalue at the two ends. Marginal ones count as 0."""
        before, after = (
            (each.values.real * ~each.is_marginal)[chosen]
            for each, chosen in zip(
                (self.old.spectrum, self.new.spectrum), self._pairs, strict=True
            )
        )
        return before, after

    @property
    def may_hide_folds(self) -> bool:
        """Whether the state moved so far along an eigenvector that its eigenvalue must have dipped.

        The parameter drives it at a speed of force / eigenvalue. So with a steady force, the mean
        speed gives the mean eigenvalue, however tiny two folds are in the units of the chart.
        """
        if self.turns:
            return False
        size, rise = self.chart.shape[1], self._chord[-1]
        old, new = self.old.spectrum, self.new.spectrum
        for i, j, before, after in zip(*self._pairs, *self.real_parts, strict=True):
            if before * after <= 0 or old.values[i].imag or new.values[j].imag:
                continue
            vector = new.vectors[j] / norm(new.vectors[j])
            moved = vector @ self._chord[:size]
            if not LEAST_MOVE < abs(moved) < abs(rise):
                continue
            first, last = (
                abs(value) * (vector @ tangent[:size]) / tangent[-1] * rise / moved
                for value, tangent in zip((before, after), self.tangents, strict=True)
            )
            is_steady_force = first / SAME_FORCE < last < first * SAME_FORCE
            if is_steady_force and _dips(abs(before), (first + last) / 2, abs(after)):
                return True
        return False

    @cached_property
    def _pairs(self) -> tuple[Array, Array]:
        return _matched(self.old.spectrum, self.new.spectrum)

    def node(self, s: float, with_tangent: bool = False) -> Node:
        """The point of the curve at the fraction `s`, with its spectrum."""
        if s not in self._nodes:
            linearization = self.corrected(s)
            nearest = sorted(self._nodes, key=lambda known: abs(known - s))[:2]
            guess = joined(
                [self._nodes[known].spectrum for known in nearest], linearization.steady.space
            )
            heading = self.normal if with_tangent else None
            self._nodes[s] = self.chart.node(
                linearization, linearization.spectrum(guess, verify=False), heading
            )
        return self._nodes[s]

    def root(self, test: Callable[[Node], float], with_tangents: bool = False) -> float:
        """The s at which `test` changes its sign. Nodes from earlier roots narrow the search."""
        from scipy.optimize import brentq  # slow to import

        places = sorted(self._nodes)
        values = [test(self._nodes[s]) for s in places]
        for i in range(len(places) - 1):
            if values[i] * values[i + 1] <= 0:
                return brentq(
                    lambda s: test(self.node(s, with_tangents)),
                    places[i],
                    places[i + 1],
                    xtol=ROOT_ACCURACY,
                    disp=False,
                )
        raise StepTooLong

    def singular_turn(self, widest: float = 0.0) -> Node:
        """The node at which the parameter turns, interpolated since the equations are singular.

        Points too near are inexact. So they may start `widest` apart, and close in while it helps.
        """
        [estimate] = self.turning_places
        turn, spacing = self._cubic(estimate), max(widest, SPACING * self.length)
        change, is_found = np.inf, False
        while spacing >= SPACING * self.length and change > ROOT_ACCURACY:
            better, spacing = self._turn_near(turn, spacing), spacing / 2
            if better is None:
                continue
            if is_found:
                change, before = abs(better[-1] - turn[-1]), change
                if change > before:
                    break
            turn, is_found = better, True
        for normal in (self.chart.along_parameter(1), self.normal):
            if is_found and (
                linearization := self.chart.correct(turn, normal, REACH * self.length)
            ):
                return self.chart.node(
                    linearization, linearization.spectrum(self.new.spectrum, verify=False)
                )
        raise StepTooLong

    def corrected(self, s: float) -> CurveEquations:
        # The guess uses what is known nearby, since near a branch point it must be good enough
        # to tell the two branches apart.
        places = np.array(sorted(self._known, key=lambda known: abs(known - s))[:2])
        misses = np.array([self._known[place] - self._cubic(place) for place in places])
        guess = self._cubic(s) + _interpolated(places, misses, s)
        if (linearization := self.chart.correct(guess, self.normal, REACH * self.length)) is None:
            raise StepTooLong
        self._known[s] = linearization.x
        return linearization

    def _turn_near(self, middle: Array, spacing: float) -> Array | None:
        """The turn of the polynomial through three points of the curve on each side of `middle`."""
        places, points = np.array(STENCIL), np.empty((0, middle.size))
        for i, place in enumerate(places):
            straight = middle + place * spacing * self.normal
            guess = straight if i < 2 else _interpolated(places[:i], points, place)
            if (linearization := self.chart.correct(guess, self.normal, spacing)) is None:
                return None
            points = np.vstack([points, linearization.x])
        slope = Polynomial.fit(places, points[:, -1], len(places) - 1).deriv()
        turns = slope.roots().astype(complex)
        nearest = turns[abs(turns).argmin()]
        if nearest.imag or abs(nearest) > 1:
            return None
        return _interpolated(places, points, nearest.real)

    def _cubic(self, s: float) -> Array:
        """Hermite's curve through the ends, with their tangents."""
        first, last = (self.length * t / (t @ self.normal) - self._chord for t in self.tangents)
        return self._known[0.0] + s * self._chord + s * (1 - s) * ((1 - s) * first - s * last)


def _interpolated(places: Array, values: Array, s: float) -> Array:
    """Lagrange's polynomial through the rows of `values`."""
    weights = [
        np.prod((s - np.delete(places, i)) / (place - np.delete(places, i)))
        for i, place in enumerate(places)
    ]
    return weights @ values


def _dips(first: float, mean: float, last: float) -> bool:
    """Whether the parabola with these positive ends and this mean falls well under both ends."""
    sag = 3 * (first + last) - 6 * mean
    if sag <= abs(last - first):
        return False
    return (first + last) / 2 - sag / 4 - (last - first) ** 2 / (4 * sag) < DIP * min(first, last)


class _Planes(NamedTuple):
    """Unit `rows`, orthogonal within a complex pair. `pairing` is 1 for a row and its partner."""

    rows: Array
    pairing: Array


def _planes(values: Array, vectors: Array) -> _Planes:
    rows, pairing = vectors / row_norms(vectors)[:, None], np.eye(len(values))
    for i in np.flatnonzero((values.imag[:-1] > 0) & (values.imag[1:] < 0)):
        across = remove(rows[i + 1], rows[i : i + 1])
        rows[i + 1], pairing[i : i + 2, i : i + 2] = across / (norm(across) or 1.0), 1
    return _Planes(rows, pairing)


def _matched(old: Spectrum, new: Spectrum) -> tuple[Array, Array]:
    """The positions of the eigenvalues at two points, in pairs.

    Eigenvectors help to pair them, or two eigenvalues could swap places unseen. A complex pair is
    known by its plane, which also holds the real eigenvectors that it may split into.
    """
    from scipy.optimize import linear_sum_assignment  # slow to import

    if not (len(old.values) and len(new.values)):
        return np.empty(0, int), np.empty(0, int)
    earlier = _planes(old.values, new.space.resample(old.vectors, old.space))
    later = _planes(new.values, new.vectors)
    squares = earlier.pairing @ (earlier.rows @ later.rows.T) ** 2 @ later.pairing
    unlike = 1 - np.sqrt(squares / np.minimum.outer(earlier.pairing.sum(0), later.pairing.sum(0)))
    sizes = abs(old.values[:, None]) + abs(new.values)
    distances = abs(old.values[:, None] - new.values) / (sizes + median(sizes.flat) + 1e-300)
    return linear_sum_assignment(np.nan_to_num(unlike) + 0.5 * distances**2)

"""A curve x(s), 0 ≤ s ≤ 1, that is a polynomial on each of a few pieces.

A minimum action path is smooth in its arclength, but for corners at the steady states that it
passes. So a polynomial of low degree from one corner to the next holds it to many digits. Each is
stored by its values at Chebyshev points, and integrated by Gauss-Legendre quadrature. See
Trefethen, *Approximation Theory and Approximation Practice* (2013).
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import roots_legendre

from phasegad.core.arrays import Array

# There are this many Gauss points for each degree, and this many times more in a fine quadrature.
DENSITY, FINER = 1.5, 2.3


class Quadrature(NamedTuple):
    """Gauss points at `places` in s, with `weights` that add up to 1.

    The matrices `values` and `steps` turn the nodes of a curve into x and into weight × dx/ds.
    """

    places: Array
    weights: Array
    values: Array
    steps: Array


class Mesh:
    """Pieces between `corners` in s, which share about `degree` nodes among them.

    A short piece gets more than its share, since most of the detail lies near the corners.
    """

    def __init__(
        self, degree: int, corners: Sequence[float] = (), density: float = DENSITY
    ) -> None:
        self._density = density
        self.degree, self._edges = degree, np.array([0.0, *corners, 1.0])
        self._widths = np.diff(self._edges)
        self._degrees = np.ceil(degree * np.sqrt(self._widths)).astype(int)

    @cached_property
    def places(self) -> Array:
        """The value of s at each node. Two pieces share the node at their corner."""
        inner = [self._in_s(i, chebyshev.chebpts2(n + 1)[1:]) for i, n in enumerate(self._degrees)]
        return np.concatenate([[0.0], *inner])

    @cached_property
    def quadrature(self) -> Quadrature:
        return self._gauss(self._density)

    @cached_property
    def fine_quadrature(self) -> Quadrature:
        return self._gauss(FINER * self._density)

    def denser(self) -> "Mesh":
        """The same nodes, with the fine quadrature as its plain one."""
        return Mesh(self.degree, self._edges[1:-1].tolist(), FINER * self._density)

    def matrix(self, places: Array, derivative: int = 0) -> Array:
        """The matrix that turns the nodes of a curve into x, or a derivative of it, at `places`."""
        matrix, first = np.zeros((len(places), len(self.places))), 0
        pieces = np.searchsorted(self._edges[1:-1], places)
        for i, (n, width) in enumerate(zip(self._degrees, self._widths, strict=True)):
            series = np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts2(n + 1), n))
            series = chebyshev.chebder(series, derivative, 2 / width)
            local = 2 * (places[pieces == i] - self._edges[i]) / width - 1
            terms = chebyshev.chebvander(local, len(series) - 1)
            matrix[pieces == i, first : first + n + 1] = terms @ series
            first += n
        return matrix

    def _gauss(self, points_per_degree: float) -> Quadrature:
        rules = [roots_legendre(math.ceil(points_per_degree * n)) for n in self._degrees]
        places = np.concatenate([self._in_s(i, rule[0]) for i, rule in enumerate(rules)])
        weights = np.concatenate([self._widths[i] / 2 * rule[1] for i, rule in enumerate(rules)])
        steps = weights[:, None] * self.matrix(places, derivative=1)
        return Quadrature(places, weights, self.matrix(places), steps)

    def _in_s(self, piece: int, local: Array) -> Array:
        return self._edges[piece] + self._widths[piece] * (1 + local) / 2


class Curve(NamedTuple):
    """The curve through the rows `nodes`, which lie at the places of `mesh`."""

    mesh: Mesh
    nodes: Array

    def at(self, places: Array) -> Array:
        """The points at `places`, which run from 0 to 1. The ends are kept to the last digit."""
        points = self.mesh.matrix(places) @ self.nodes
        points[[0, -1]] = self.nodes[[0, -1]]
        return points

    def images(self, segments: int) -> Array:
        """The ends of `segments` equal steps in s."""
        return self.at(np.linspace(0, 1, segments + 1))

    def on(self, mesh: Mesh) -> "Curve":
        return Curve(mesh, self.at(mesh.places))

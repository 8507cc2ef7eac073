"""The predictor of continuation: a guess of the next node from the last few.

It integrates the polynomial through their tangents, as the Adams-Bashforth methods do.
"""

import numpy as np

from phasegad.continuation.chart import Chart, Node
from phasegad.core.arrays import Array, norm
from phasegad.steady.spectrum.eigenvalues import Spectrum, joined

NODES_KEPT = 4
# A guess that bends by more than this angle comes from a change of scales, not from the curve.
MOST_BEND = 0.5


class Predictor:
    """The last nodes of a curve. They only improve guesses, so a run can resume without them."""

    def __init__(self) -> None:
        self._nodes: list[Node] = []

    def begin_at(self, node: Node) -> None:
        """Forget the earlier nodes, unless `node` is the last of them."""
        if not (self._nodes and self._nodes[-1] is node):
            self._nodes = [node]

    def add(self, node: Node) -> None:
        self._nodes = [*self._nodes, node][-NODES_KEPT:]

    def ahead(self, chart: Chart, step: float) -> Array:
        """A guess in the plane that lies `step` along the last tangent, by Adams and Bashforth.

        A polynomial through the nodes would magnify what Newton leaves along a very slow mode.
        """
        tangents = np.array([chart.direction(node) for node in self._nodes])
        heading, powers = tangents[-1], np.arange(len(tangents))
        places = np.array([(chart.locate(node) - chart.origin) @ heading for node in self._nodes])
        weights = np.linalg.solve((places / step) ** powers[:, None], 1 / (powers + 1))
        slope = (weights / (tangents @ heading)) @ tangents
        return chart.origin + step * (slope if norm(slope - heading) < MOST_BEND else heading)

    def spectrum(self) -> Spectrum:
        """The last spectrum with the eigenvectors of all nodes, which nearly span the next ones."""
        spectra = [node.spectrum for node in self._nodes]
        return joined(spectra[::-1], spectra[-1].space)

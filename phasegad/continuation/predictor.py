"""The last few nodes of a curve, and what they foretell about the next."""

import numpy as np

from phasegad.continuation.chart import Chart, Node
from phasegad.core.arrays import Array, norm
from phasegad.steady.spectrum.eigenvalues import Spectrum, joined

NODES_KEPT = 4
# A guess that bends by more than this angle comes from a change of scales, not from the curve.
MOST_BEND = 0.5


class Predictor:
    """It only makes guesses better, so a run that resumes without it finds the same nodes."""

    def __init__(self) -> None:
        self._nodes: list[Node] = []

    def begin_at(self, node: Node) -> None:
        """Forget all, unless `node` is the last one."""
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
        """The last one, with the eigenvectors of all nodes: the next lie nearly in their span."""
        spectra = [node.spectrum for node in self._nodes]
        return joined(spectra[::-1], spectra[-1].space)

"""The equations of a field model, apart from its grid size and the values of its parameters."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from phasegad.fields.operator.graph import DERIVATIVES, OperatorGraph
from phasegad.formulas.tape import Tape, Term

# The names of two arrays: the area of wall per volume, and the flow along an axis.
SURFACE, FLOW = "#surface", "#u{}"


@dataclass(frozen=True, eq=False)
class FieldEquations:
    """The `drifts` of the fields without the flow, and any `energy` density and `variations`.

    `means` name the parameter that holds each conserved field's mean. `constants` are the names
    that stand for numbers.
    """

    tape: Tape
    drifts: Mapping[str, Term]
    energy: Term | None
    variations: Sequence[Term]
    means: Mapping[str, str | None]
    constants: Collection[str]
    walls: str
    _graphs: dict[tuple[int, ...], OperatorGraph] = field(default_factory=dict)
    _on_grid: dict[int, tuple[OperatorGraph, Term]] = field(default_factory=dict)

    def graph(self, flow_axes: tuple[int, ...]) -> OperatorGraph:
        """The drifts, with γ u·∇ along these axes."""
        if flow_axes not in self._graphs:
            graph, name = self._empty(), self._name
            for each, drift in self.drifts.items():
                for axis in flow_axes:
                    speed = name("gamma") * name(FLOW.format(axis))
                    drift = drift + speed * name(each).call(DERIVATIVES[axis])
                graph.output(drift)
            self._graphs[flow_axes] = graph
        return self._graphs[flow_axes]

    def on_grid(self, term: Term) -> tuple[OperatorGraph, Term]:
        """A network whose channels give `term`, and that as a pointwise function of them."""
        if term.position not in self._on_grid:
            graph = self._empty()
            self._on_grid[term.position] = graph, graph.grounded(term)
        return self._on_grid[term.position]

    @cached_property
    def has_wall_energy(self) -> bool:
        return any(SURFACE in drift.names for drift in self.drifts.values())

    @cached_property
    def has_nyquist(self) -> bool:
        """False if two first derivatives stand for a second: they leave that mode undamped."""
        graph = self.graph(())
        sources = len(self.drifts)
        return not any(
            source >= sources and np.any([monomial.count(d) % 2 for d in DERIVATIVES])
            for form in graph.forms
            for source, monomial in form
        )

    def _empty(self) -> OperatorGraph:
        offsets = {
            each: self._name(mean) if (mean := self.means.get(each)) else self.tape.term(0)
            for each in self.drifts
        }
        return OperatorGraph(self.tape, offsets, self.constants, self.walls)

    def _name(self, name: str) -> Term:
        return self.tape.record("name", name)

"""The equations ∂f/∂t = drift(f) + γ u·∇f of a model, as symbolic terms.

They know which axes have walls, but neither the grid's size nor the values of the parameters. So
one set serves every grid and every point of a branch.
"""

import copy
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property, lru_cache

import numpy as np

from phasegad.fields.induced_flow import induced_advection, induced_velocity
from phasegad.fields.operator.graph import DERIVATIVES, OperatorGraph
from phasegad.formulas.formula import FORMULAS_KEPT
from phasegad.formulas.tape import Tape, Term

# The names of two arrays: the area of wall per volume, and the flow along an axis.
SURFACE, FLOW = "#surface", "#u{}"


class FieldEquations:
    """The `drifts` of the fields without the flow, and any `energy` density and its `variations`.

    `means` gives, for each conserved field, the name of the parameter that holds its mean.
    The `constrained` ones keep it through an average, and not as a divergence does.
    `constants` are the names that stand for numbers. Each graph is compiled once, on first use.
    """

    induced_axes = 0
    """The number of components of the flow v that the fields induce, or 0 without a viscosity."""

    def __init__(
        self,
        tape: Tape,
        drifts: Mapping[str, Term],
        energy: Term | None,
        variations: Sequence[Term],
        means: Mapping[str, str | None],
        constants: Collection[str],
        walls: str,
        constrained: Collection[str] = (),
    ) -> None:
        self.tape, self.drifts, self.energy, self.variations = tape, drifts, energy, variations
        self.means, self.constants, self.walls = means, constants, walls
        self.constrained = constrained
        self._graphs: dict[tuple[int, ...], OperatorGraph] = {}
        self._on_grid: dict[int, tuple[OperatorGraph, Term]] = {}

    def graph(self, flow_axes: tuple[int, ...]) -> OperatorGraph:
        """The operator graph of the drifts, with γ u·∇ along the `flow_axes` and any −v·∇."""
        if flow_axes not in self._graphs:
            graph, name = self._empty(), self._name
            for each, drift in self.drifts.items():
                for axis in flow_axes:
                    speed = name("gamma") * name(FLOW.format(axis))
                    drift = drift + speed * name(each).call(DERIVATIVES[axis])
                graph.output(drift - self._advection[each] if self.induced_axes else drift)
            self._graphs[flow_axes] = graph
        return self._graphs[flow_axes]

    def on_grid(self, term: Term) -> tuple[OperatorGraph, Term]:
        """A graph for `term`, and `term` as a pointwise function of that graph's channels."""
        if term.position not in self._on_grid:
            graph = self._empty()
            self._on_grid[term.position] = graph, graph.grounded(term)
        return self._on_grid[term.position]

    def without_means(self, fields: Collection[str]) -> "FieldEquations":
        """The same equations, for walls that these `fields` can pass through."""
        opened = copy.copy(self)
        opened.means = mean_names([name for name in self.means if name not in fields])
        opened.constrained = [name for name in self.constrained if name not in fields]
        opened._graphs, opened._on_grid = {}, {}
        return opened

    @cached_property
    def induced_velocity(self) -> list[Term]:
        return induced_velocity(self._potentials, self.induced_axes)

    @cached_property
    def _advection(self) -> dict[str, Term]:
        return induced_advection(self._potentials, self.induced_axes)

    @property
    def _potentials(self) -> dict[str, Term]:
        return dict(zip(self.drifts, self.variations, strict=True))

    @cached_property
    def has_wall_energy(self) -> bool:
        return any(SURFACE in drift.names for drift in self.drifts.values())

    @cached_property
    def has_nyquist(self) -> bool:
        """Whether to keep the Nyquist mode. A product of first derivatives would not damp it."""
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


@lru_cache(FORMULAS_KEPT)
def with_induced_flow(equations: FieldEquations, ndim: int) -> FieldEquations:
    """The same `equations` in a fluid. Their `constants` must include the viscosity."""
    viscous = copy.copy(equations)
    viscous.has_nyquist = equations.has_nyquist
    viscous.induced_axes, viscous._graphs = ndim, {}
    return viscous


def mean_names(conserved: Sequence[str]) -> dict[str, str]:
    """The name of the parameter that holds the mean of each of the `conserved` fields."""
    return {name: "mean" if len(conserved) == 1 else f"mean_{name}" for name in conserved}

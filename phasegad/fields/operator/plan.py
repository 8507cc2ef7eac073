"""The transform plan of an operator graph on one grid: the factors between its transforms.

Taking modes to the grid and taking values to modes are adjoints of each other. So the plan of the
adjoint is that of the same graph run backwards, with channels and stages in each other's places.
This is reverse-mode differentiation, and exact to rounding.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from phasegad.core.arrays import Array
from phasegad.fields.operator.graph import Form
from phasegad.fields.operator.nodes import NODES, Port
from phasegad.fields.operator.symbols import Symbols
from phasegad.fields.space import FieldSpace
from phasegad.formulas.program import Registers
from phasegad.spectral.lobatto import lobatto
from phasegad.spectral.modes import interleaved

# Matrices along the axes with walls: the name of each, and its axis.
Across = tuple[tuple[str, int], ...]


class Link(NamedTuple):
    """A source's modes times the table named `factors`, which is complex or laid out as floats."""

    source: int
    factors: str
    is_complex: bool


class ToGrid(NamedTuple):
    """An inverse transform of the sum of `links`. It `is_shared` if several steps read it."""

    links: tuple[Link, ...]
    across: Across
    is_shared: bool
    port: Port | None  # if the values come from a node instead


class ToModes(NamedTuple):
    """A forward transform that gives `source`. It `is_magnified` if a derivative follows."""

    source: int
    reads: tuple[tuple[int, tuple[int, int]], ...]  # a `ToGrid`, and the key of its coefficient
    across: Across
    is_magnified: bool
    port: Port | None  # if the values go to a node instead


class Wiring(NamedTuple):
    """A plan without its tables, which is the same for most grids and parameters."""

    fields: int
    to_grid: tuple[ToGrid, ...]
    to_modes: tuple[ToModes, ...]
    outputs: tuple[tuple[Link, ...], ...]


class TransformPlan(NamedTuple):
    wiring: Wiring
    tables: Registers


def forward_plan(symbols: Symbols, space: FieldSpace) -> TransformPlan:
    """The plan for the drift, and for products with Db."""
    graph, basis, count, tables = symbols.graph, space.basis, space.count, _Tables(space)
    before = [*space.scales, *[basis.analysis] * len(graph.stages)]
    magnified = {source for form in graph.forms for source, monomial in form if monomial}

    def links(form: Form, after: Array) -> tuple[Link, ...]:
        by_source = symbols.of(form).items()
        return tuple(tables.link(s, symbol, before[s] * after) for s, symbol in by_source)

    to_grid = tuple(
        ToGrid(
            links(channel.form, basis.synthesis),
            tables.across(channel.slopes, "slope"),
            sum(key[1] == a for key in graph.partials) > 1,
            tables.node(channel.port),
        )
        for a, channel in enumerate(graph.channels)
    )
    to_modes = tuple(
        ToModes(
            count + m,
            tuple((key[1], key) for key in graph.partials if key[0] == m),
            tables.across(stage.slopes, "divergence"),
            count + m in magnified,
            stage.port,
        )
        for m, stage in enumerate(graph.stages)
    )
    free = space.blocks(space.free_modes)
    outputs = (links(form, free[i] / space.scales[i]) for i, form in enumerate(graph.outputs))
    return TransformPlan(Wiring(count, to_grid, to_modes, tuple(outputs)), tables.by_name)


def backward_plan(symbols: Symbols, space: FieldSpace) -> TransformPlan:
    """The plan for products with Dbᵀ."""
    graph, basis, count, tables = symbols.graph, space.basis, space.count, _Tables(space)
    by_sink, free = [symbols.of(form) for form in graph.forms], space.blocks(space.free_modes)
    before = [*(free[i] / space.scales[i] for i in range(count))]
    before += [basis.analysis] * len(graph.channels)

    def links(source: int, after: Array) -> tuple[Link, ...]:
        return tuple(
            tables.link(sink, np.conj(each[source]), before[sink] * after)
            for sink, each in enumerate(by_sink)
            if source in each
        )

    to_grid = tuple(
        ToGrid(
            links(count + m, basis.synthesis),
            tables.across(stage.slopes, "slope", -1),
            sum(key[0] == m for key in graph.partials) > 1,
            tables.node(stage.port),
        )
        for m, stage in enumerate(graph.stages)
    )
    to_modes = tuple(
        ToModes(
            count + a,
            tuple((key[0], key) for key in graph.partials if key[1] == a),
            tables.across(channel.slopes, "divergence", -1),
            space.mobilities[0] is not None,
            channel.port,
        )
        for a, channel in reversed(list(enumerate(graph.channels)))
    )
    outputs = (links(i, free[i] * space.scales[i]) for i in range(count))
    return TransformPlan(Wiring(count, to_grid, to_modes, tuple(outputs)), tables.by_name)


def without_decay(plan: TransformPlan, decays: Array) -> TransformPlan:
    """The plan for b(x) + decay × x, where `decays` has a row for each field."""
    outputs, tables = [], dict(plan.tables)
    for field, links in enumerate(plan.wiring.outputs):
        own = [link for link in links if link.source == field and not link.is_complex]
        rest = tuple(link for link in links if link not in own)
        tables[name := f"#rest {field}"] = decays[field] + sum(tables[link.factors] for link in own)
        outputs.append((*rest, Link(field, name, False)) if tables[name].any() else rest)
    return TransformPlan(plan.wiring._replace(outputs=tuple(outputs)), tables)


class _Tables:
    """The arrays of a plan, each under a name of its own."""

    def __init__(self, space: FieldSpace) -> None:
        self._grid, self._shape = space.grid, space.basis.modes.shape
        self.by_name: Registers = {}

    def link(self, source: int, symbol: Array, scales: Array) -> Link:
        if symbol.ndim == 0:
            return Link(source, self._add(symbol * scales), False)
        if symbol.dtype.kind == "c":
            factors = symbol * scales[::2].reshape(self._shape)
            return Link(source, self._add(factors.ravel()), True)
        whole = symbol if symbol.shape == self._shape else np.broadcast_to(symbol, self._shape)
        return Link(source, self._add(interleaved(whole) * scales), False)

    def across(self, axes: Sequence[int], kind: str, sign: int = 1) -> Across:
        n, length = self._grid.n, self._grid.length
        return tuple(
            (self._add(getattr(lobatto(n[a]), kind) * (sign / length[a])), a) for a in axes
        )

    def node(self, port: Port | None) -> Port | None:
        """Keep the operator of a `port` under its name, and pass the port on."""
        if port:
            self.by_name["#node", port.name] = NODES[port.name].on_grid(self._grid)
        return port

    def _add(self, table: Array) -> str:
        name = f"#table {len(self.by_name)}"
        self.by_name[name] = table
        return name

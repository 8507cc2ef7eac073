"""An operator graph on uniform states, many at once, with no grid and no transform.

Only the mode k = 0 is left, so each linear operator is a number.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from phasegad.core.sharing import shared
from phasegad.fields.operator.field_operator import Partials
from phasegad.fields.operator.graph import OperatorGraph
from phasegad.fields.operator.nodes import NODES
from phasegad.fields.operator.symbols import Operators, Symbols, long_waves, symbols_of
from phasegad.formulas.expression import Expression
from phasegad.formulas.tape import Term


class Uniform:
    """`graph` on uniform states. `known` holds the parameters, and one position x, y, z."""

    def __init__(
        self, graph: OperatorGraph, known: Mapping[str, Any], operators: Operators, ndim: int
    ) -> None:
        self._graph, self._known, self._operators, self._ndim = graph, known, operators, ndim
        self._expressions: dict[int, Expression] = {}

    def __call__(self, term: Term, fields: Sequence[Any]) -> Any:
        """Evaluate a pointwise function of the graph's channels, at these values of the fields."""
        return self._evaluated(term, self._channels(fields))

    def partials(self, fields: Sequence[Any]) -> Partials:
        values = self._channels(fields)
        return {key: self._evaluated(term, values) for key, term in self._graph.partials.items()}

    @cached_property
    def _weights(self) -> list[dict[int, float]]:
        symbols = symbols_of(self._graph, long_waves(self._ndim), self._known, self._operators)
        return shared(1, _source_weights, symbols)

    @cached_property
    def _means(self) -> list[float]:
        return [self._evaluated(mean, {}) for mean in self._graph.fields.values()]

    def _channels(self, fields: Sequence[Any]) -> dict[str, Any]:
        graph, values = self._graph, dict[str, Any]()

        def source(position: int) -> Any:
            if position < len(fields):
                mean = self._means[position]
                return fields[position] - mean if mean else fields[position]
            stage = graph.stages[position - len(fields)]
            return 0.0 if stage.slopes else self._evaluated(stage.term, values)

        for channel, weights in zip(graph.channels, self._weights, strict=True):
            terms = [weight * source(position) for position, weight in weights.items()]
            values[channel.name] = sum(terms[1:], terms[0]) if terms else 0.0
        return values

    def _evaluated(self, term: Term, values: Mapping[str, Any]) -> Any:
        if term.position not in self._expressions:
            self._expressions[term.position] = Expression(term, self._known)
        return self._expressions[term.position](values)


def _source_weights(symbols: Symbols) -> list[dict[int, float]]:
    """For each channel, the factor at k = 0 of each source that contributes to it."""
    graph = symbols.graph
    by_channel = [{} if each.slopes else symbols.of(each.form) for each in graph.channels]
    sources = {stage.port: len(graph.fields) + m for m, stage in enumerate(graph.stages)}
    for weights, channel in zip(by_channel, graph.channels, strict=True):
        if channel.port:
            weights[sources[channel.port]] = np.array(NODES[channel.port.name].on_uniform)
    return [{s: w.real.item() for s, w in each.items() if w.item()} for each in by_channel]

"""A network on uniform states, many at once, with no grid."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

from phasegad.formulas.expression import Expression
from phasegad.formulas.tape import Term
from phasegad.models.field_operator import Partials
from phasegad.models.network import Network
from phasegad.models.symbols import Operators, Symbols, long_waves


class Uniform:
    """`known` holds the parameters, and one position for the terms that depend on it."""

    def __init__(
        self, network: Network, known: Mapping[str, Any], operators: Operators, ndim: int
    ) -> None:
        self._network, self._known = network, known
        self._symbols = Symbols(long_waves(ndim), known, operators)
        self._expressions: dict[int, Expression] = {}

    def __call__(self, term: Term, fields: Sequence[Any]) -> Any:
        """A pointwise function of the network's channels, for these values of the fields."""
        return self._evaluated(term, self._channels(fields))

    def partials(self, fields: Sequence[Any]) -> Partials:
        values = self._channels(fields)
        return {key: self._evaluated(term, values) for key, term in self._network.partials.items()}

    @cached_property
    def _weights(self) -> list[dict[int, float]]:
        symbols = [self._symbols.of(channel.form) for channel in self._network.channels]
        return [{s: w.real.item() for s, w in each.items() if w.item()} for each in symbols]

    def _channels(self, fields: Sequence[Any]) -> dict[str, Any]:
        network, values = self._network, dict[str, Any]()

        def source(position: int) -> Any:
            if position < len(fields):
                return fields[position] - self._evaluated([*network.fields.values()][position], {})
            stage = network.stages[position - len(fields)]
            return 0.0 if stage.slopes else self._evaluated(stage.term, values)

        for channel, weights in zip(network.channels, self._weights, strict=True):
            total = sum(weight * source(position) for position, weight in weights.items())
            values[channel.name] = 0.0 if channel.slopes else total
        return values

    def _evaluated(self, term: Term, values: Mapping[str, Any]) -> Any:
        if term.position not in self._expressions:
            self._expressions[term.position] = Expression(term, self._known)
        return self._expressions[term.position](values)

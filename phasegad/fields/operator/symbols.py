"""The symbols of an operator graph: the factor by which each linear form multiplies each mode.

The derivative ∂ has the symbol ik, and the Laplacian −k². With its coefficients frozen, the whole
Jacobian has a symbol too: a sum over the routes through the graph from a field to a drift. A route
through an `average` is global and has no such symbol, so those are listed apart.
"""

import functools
from collections.abc import Callable, Mapping, Sequence
from operator import mul
from typing import Any, NamedTuple

import numpy as np

from phasegad.core.arrays import Array
from phasegad.core.sharing import ByValue, shared
from phasegad.fields.operator.graph import DERIVATIVES, Form, Monomial, OperatorGraph
from phasegad.formulas.calculus import AVERAGE, FUNCTIONS_OF_LAPLACIAN
from phasegad.formulas.expression import Expression
from phasegad.formulas.tape import Term
from phasegad.spectral.modes import Waves

# A model's own operators, each a function of the symbol k² of −Δ.
Operators = Mapping[str, Callable[[Array], Any]]
# Partial derivatives in a graph, as (stage, channel), whose product is a coefficient of Db.
Chain = tuple[tuple[int, int], ...]
# While routes are traced, this entry of a chain marks one that has passed through an average.
_GLOBAL = (-1, -1)


class Route(NamedTuple):
    """One term of the frozen Jacobian: the derivatives in `chain`, multiplied, times `symbol`."""

    chain: Chain
    symbol: Array


class Symbols:
    """The symbols of `graph` on `waves`. Get them from `symbols_of`, which shares them."""

    def __init__(
        self,
        graph: OperatorGraph,
        waves: Waves,
        numbers: tuple[float, ...],
        operators: tuple[tuple[str, ByValue], ...],
    ) -> None:
        self.graph, self.waves = graph, waves
        self._values = dict(zip(graph.linear_names, numbers, strict=True))
        self._operators = {name: symbol.values for name, symbol in operators}
        self._products: dict[Monomial, Array] = {}
        self._numbers: dict[int, float] = {}

    def of(self, form: Form) -> dict[int, Array]:
        """The symbol for each source. It is complex only if it holds an odd derivative."""
        symbols: dict[int, Array] = {}
        for (source, monomial), coefficient in form.items():
            part = self._number(coefficient) * self._product(monomial)
            symbols[source] = symbols[source] + part if source in symbols else part
        return symbols

    @functools.cached_property
    def routes(self) -> list[list[list[Route]]]:
        """The local terms of the frozen Jacobian, as [to field][from field]."""
        return self._chosen_routes(is_global=False)

    @functools.cached_property
    def global_routes(self) -> list[list[list[Route]]]:
        """The other terms, with the symbols that they would have without their averages."""
        return self._chosen_routes(is_global=True)

    def _chosen_routes(self, is_global: bool) -> list[list[list[Route]]]:
        def chosen(routes: list[Route]) -> list[Route]:
            kept = (route for route in routes if (_GLOBAL in route.chain) == is_global)
            return [Route(chain[chain.count(_GLOBAL) :], symbol) for chain, symbol in kept]

        return [[chosen(routes) for routes in row] for row in self._all_routes]

    def _steps(self, form: Form) -> list[tuple[int, Array, Chain]]:
        """Each source of `form` with its symbol, and with the mark `_GLOBAL` if it is averaged."""
        parts: dict[Chain, Form] = {}
        for (source, monomial), coefficient in form.items():
            rest = tuple(each for each in monomial if each != AVERAGE)
            part = parts.setdefault((_GLOBAL,) * (len(monomial) - len(rest)), {})
            part[source, rest] = coefficient
        return [(*each, mark) for mark, part in parts.items() for each in self.of(part).items()]

    @functools.cached_property
    def _all_routes(self) -> list[list[list[Route]]]:
        """Trace the routes. A derivative across walls counts as if its modes were plane waves."""
        graph = self.graph
        count, partials = len(graph.fields), graph.partials
        reached: list[dict[tuple[int, Chain], Any]] = [{(j, ()): 1.0} for j in range(count)]
        # Equal partial derivatives go by one name, so that their routes merge.
        first = {term.position: key for key, term in reversed(partials.items())}

        def through(form: Form, factor: Any, link: Chain) -> dict[tuple[int, Chain], Any]:
            found: dict[tuple[int, Chain], Any] = {}
            for source, symbol, mark in self._steps(form):
                for (field, chain), earlier in reached[source].items():
                    key = (field, tuple(sorted(chain + link + mark)))
                    found[key] = found.get(key, 0.0) + factor * symbol * earlier
            return found

        for m, stage in enumerate(graph.stages):
            total: dict[tuple[int, Chain], Any] = {}
            for a, channel in enumerate(graph.channels):
                if (m, a) in partials:
                    factor = self._across(channel.slopes + stage.slopes)
                    link = (first[partials[m, a].position],)
                    for key, symbol in through(channel.form, factor, link).items():
                        total[key] = total.get(key, 0.0) + symbol
            reached.append(total)
        ends = [through(form, 1.0, ()) for form in graph.outputs]
        return [
            [[Route(c, s) for (field, c), s in end.items() if field == j] for j in range(count)]
            for end in ends
        ]

    def _across(self, axes: Sequence[int]) -> Any:
        factor: Any = 1.0
        for axis in axes:
            factor = factor * 1j * self.waves.slopes[axis]
        return factor

    def _number(self, term: Term) -> float:
        if term.position not in self._numbers:
            number = term.number
            self._numbers[term.position] = (
                Expression(term, self._values)({}) if number is None else number
            )
        return self._numbers[term.position]

    def _product(self, monomial: Monomial) -> Array:
        if monomial not in self._products:
            powers = [self._power(each, monomial.count(each)) for each in dict.fromkeys(monomial)]
            self._products[monomial] = np.asarray(functools.reduce(mul, powers or [1.0]))
        return self._products[monomial]

    def _power(self, operator: str, power: int) -> Any:
        """The symbol of one operator, raised to `power`."""
        k2 = self.waves.k2
        if operator in DERIVATIVES:
            axis = DERIVATIVES.index(operator)
            odd = self._across([axis] * (power % 2))
            return odd if power == 1 else (-self.waves.squares[axis]) ** (power // 2) * odd
        if operator in FUNCTIONS_OF_LAPLACIAN:
            return FUNCTIONS_OF_LAPLACIAN[operator](k2) ** power
        symbol = self._operators[operator]
        return symbol if power == 1 else symbol**power


def symbols_of(
    graph: OperatorGraph, waves: Waves, values: Mapping[str, Any], operators: Operators
) -> Symbols:
    """The symbols at these `values`. Models that differ only in pointwise terms share them."""
    numbers = tuple(values[name] for name in graph.linear_names)
    own = tuple((name, ByValue(operators[name](waves.k2))) for name in graph.own_operators)
    return shared(waves.k2.size, Symbols, graph, waves, numbers, own)


@functools.cache
def long_waves(ndim: int) -> Waves:
    """The single wave k = 0."""
    return Waves.plane([np.zeros(1)] * ndim)

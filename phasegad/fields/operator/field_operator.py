"""An operator graph on one grid: the drift b, the product Db v, and its exact adjoint Dbᵀ w.

Every vector may have leading dimensions, which are transformed in one batch.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from phasegad.core.arrays import Array, Operator
from phasegad.core.sharing import shared
from phasegad.fields.operator.graph import OperatorGraph
from phasegad.fields.operator.plan import backward_plan, forward_plan, without_decay
from phasegad.fields.operator.programs import drift_program, product_program
from phasegad.fields.operator.symbols import Operators, Symbols, symbols_of
from phasegad.fields.space import FieldSpace
from phasegad.formulas.expression import Expression
from phasegad.formulas.program import Program, Registers
from phasegad.spectral.transforms import transforms

# The derivative of each stage by each channel at the grid points, by (stage, channel).
Partials = Mapping[tuple[int, int], Any]


class FieldOperator:
    """`graph`, compiled for `space`. `known` holds the values of its parameters and arrays.

    A `lift` is the `unrotated` vector that is added to each state, to give it its values on walls.
    """

    def __init__(
        self,
        graph: OperatorGraph,
        space: FieldSpace,
        known: Mapping[str, Any],
        operators: Operators,
        lift: Array | None = None,
    ) -> None:
        self.graph, self.space, self.known, self._lift = graph, space, known, lift
        self.symbols = symbols_of(graph, space.basis.modes, known, operators)
        self._plans = shared(space.free.size, _Plans, self.symbols, space)
        self._constants: Registers = {}
        for stage in graph.stages:
            self._constants |= Expression(stage.term, known).constants

    def evaluate(self, x: Array) -> tuple[Array, dict[str, Array]]:
        """The outputs, and the values of the channels that are needed afterwards."""
        with np.errstate(all="ignore"):
            registers = self._run(self._plans.drift, self._constants, x, self._lift)
        return registers["result"], {name: registers[name] for name in self.graph.lasting_channels}

    def nonlinear(self, decay: Array) -> Operator:
        """The function x → b(x) + decay × x. The decay often cancels the linear part of b."""
        if self.space.walls:  # the plan is in the modes of the basis, where it is not diagonal
            return lambda x: self.evaluate(x)[0] + decay * x
        wiring, tables = without_decay(self._plans.forward, self.space.blocks(decay))
        loaded = _Loaded(drift_program(wiring, self.graph, ()), tables)
        return lambda x: self._run(loaded, self._constants, x)["result"]

    def partials(self, values: Mapping[str, Array]) -> Partials:
        """The coefficients of the Jacobian, from the values of the channels."""
        found = {position: each(values) for position, each in self._partials.items()}
        return {key: found[term.position] for key, term in self.graph.partials.items()}

    def product(self, partials: Partials, v: Array, adjoint: bool = False) -> Array:
        """Db v, or Dbᵀ v if `adjoint`, at the state that gave the `partials`."""
        loaded = self._plans.adjoint if adjoint else self._plans.product
        return self._run(loaded, partials, v)["result"]

    def _run(
        self, loaded: "_Loaded", given: Mapping[Any, Any], x: Array, lift: Array | None = None
    ) -> Registers:
        fft = transforms(self.space.grid, x.shape[:-1])
        registers = {**loaded.tables, **given, "fft": fft, "source": fft.source}
        registers["spectrum"] = fft.spectrum
        registers["x"] = np.ascontiguousarray(self.space.unrotated(x))
        if lift is not None:
            registers["x"] = registers["x"] + lift
        registers["result"] = np.empty(x.shape)
        registers = loaded.program.run(registers)
        if self.space.walls and self.graph.outputs:
            registers["result"] = self.space.rotated(registers["result"])
        return registers

    @cached_property
    def _partials(self) -> dict[int, Expression]:
        terms = self.graph.partials.values()
        return {term.position: Expression(term, self.known, is_even=True) for term in terms}


class _Loaded(NamedTuple):
    program: Program
    tables: Registers


class _Plans:
    """The programs and their tables, which operators with the same linear part share."""

    def __init__(self, symbols: Symbols, space: FieldSpace) -> None:
        self._symbols, self._space, graph = symbols, space, symbols.graph
        self.forward = wiring, tables = forward_plan(symbols, space)
        self.drift = _Loaded(drift_program(wiring, graph, graph.lasting_channels), tables)

    @cached_property
    def product(self) -> _Loaded:
        return _Loaded(product_program(self.forward.wiring), self.forward.tables)

    @cached_property
    def adjoint(self) -> _Loaded:
        wiring, tables = backward_plan(self._symbols, self._space)
        return _Loaded(product_program(wiring), tables)

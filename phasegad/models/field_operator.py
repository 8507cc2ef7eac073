"""A network laid out on a grid: its drift, its Jacobian and the exact adjoint.

Every vector may have leading dimensions, which are transformed in one batch.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from phasegad.core.arrays import Array, Operator
from phasegad.core.sharing import ByValue, shared
from phasegad.formulas.expression import Expression
from phasegad.formulas.program import Program, Registers
from phasegad.models.circuits import backward_circuit, forward_circuit, without_decay
from phasegad.models.field_space import FieldSpace
from phasegad.models.network import Network
from phasegad.models.programs import drift_program, product_program
from phasegad.models.symbols import Operators, Symbols, symbols_of
from phasegad.spectral.transforms import transforms

Partials = Mapping[tuple[int, int], Any]


class FieldOperator:
    """All of `network` that does not depend on the state. `known` holds its other names."""

    def __init__(
        self, network: Network, space: FieldSpace, known: Mapping[str, Any], operators: Operators
    ) -> None:
        self.network, self.space, self.known = network, space, known
        self.symbols = symbols_of(network, space.basis.modes, known, operators)
        self._programs = shared(space.free.size, _Programs, self.symbols, space)
        self._constants: Registers = {}
        for stage in network.stages:
            self._constants |= Expression(stage.term, known).constants

    def evaluate(self, x: Array) -> tuple[Array, dict[str, Array]]:
        """The outputs, and the values of the channels that are needed afterwards."""
        with np.errstate(all="ignore"):
            registers = self._run(self._programs.drift, self._constants, x)
        return registers["result"], {name: registers[name] for name in self._programs.kept}

    def nonlinear(self, decay: Array) -> Operator:
        """The outputs plus `decay` times the vector. That often cancels their linear part."""
        program = shared(decay.size, _nonlinear_program, self._programs, ByValue(decay))
        return lambda x: self._run(program, self._constants, x)["result"]

    def partials(self, values: Mapping[str, Array]) -> Partials:
        """The coefficients of the Jacobian, from the values of the channels."""
        found = {position: each(values) for position, each in self._partials.items()}
        return {key: found[term.position] for key, term in self.network.partials.items()}

    def product(self, partials: Partials, v: Array, adjoint: bool = False) -> Array:
        program = self._programs.adjoint if adjoint else self._programs.product
        return self._run(program, partials, v)["result"]

    def _run(self, program: Program, given: Mapping[Any, Any], x: Array) -> Registers:
        fft = transforms(self.space.grid, x.shape[:-1])
        registers = {"fft": fft, "source": fft.source, "spectrum": fft.spectrum, **given}
        registers["x"], registers["result"] = np.ascontiguousarray(x), np.empty(x.shape)
        return program.run(registers)

    @cached_property
    def _partials(self) -> dict[int, Expression]:
        terms = self.network.partials.values()
        return {term.position: Expression(term, self.known, is_even=True) for term in terms}


class _Programs:
    """What operators share if their linear parts are the same."""

    def __init__(self, symbols: Symbols, space: FieldSpace) -> None:
        self._symbols, self._space, self.network = symbols, space, symbols.network
        self.circuit, self.kept = forward_circuit(symbols, space), self.network.lasting_channels
        self.drift = drift_program(self.circuit, self.network, self.kept)

    @cached_property
    def product(self) -> Program:
        return product_program(self.circuit)

    @cached_property
    def adjoint(self) -> Program:
        return product_program(backward_circuit(self._symbols, self._space))


def _nonlinear_program(programs: _Programs, decay: ByValue) -> Program:
    return drift_program(without_decay(programs.circuit, decay.values), programs.network, ())

"""A transform plan written out as NumPy calls, with few passes over memory and few arrays.

A program reads the plan's tables and the register "x", and fills "result". The registers "source"
and "spectrum" are the buffers of the transforms in "fft".
"""

from collections.abc import Sequence
from functools import lru_cache, partial
from operator import itemgetter, methodcaller

import numpy as np

from phasegad.core.arrays import Array, row_norms
from phasegad.fields.operator.graph import OperatorGraph
from phasegad.fields.operator.nodes import GridOperator, Port
from phasegad.fields.operator.plan import Link, ToGrid, ToModes, Wiring
from phasegad.formulas.expression import write
from phasegad.formulas.program import Program, Register
from phasegad.spectral.lobatto import applied

# A mode under this share of the values' norm is the transform's rounding.
ROUNDING = 4e-15


@lru_cache(maxsize=64)
def drift_program(wiring: Wiring, graph: OperatorGraph, kept: tuple[str, ...]) -> Program:
    """The program for the drift. It also reads the constants of the stages.

    The channels that are `kept` stay in the registers under their names.
    """
    writer, names = _Writer(wiring), [channel.name for channel in graph.channels]
    done: set[int] = set()
    for position, (step, stage) in enumerate(zip(wiring.to_modes, graph.stages, strict=True)):
        later = {names[a] for each in wiring.to_modes[position + 1 :] for a, _ in each.reads}
        spare = stage.term.names.intersection(names) - later.union(kept)
        new = sorted({a for a, _ in step.reads} - done, key=lambda a: (names[a] in spare, a))
        for a in new:
            # The last to be transformed may stay in the buffer.
            writer.to_grid(wiring.to_grid[a], names[a], a != new[-1] or names[a] not in spare)
        done.update(new)
        write(writer, stage.term, names, spare, "source")
        writer.to_modes(step)
    for a, name in enumerate(names):
        if a not in done and name in kept:
            writer.to_grid(wiring.to_grid[a], name, True)
    return writer.finished()


@lru_cache(maxsize=64)
def product_program(wiring: Wiring) -> Program:
    """The program for Db v or Dbᵀ w. It also reads the partial derivatives, under their keys."""
    writer, done = _Writer(wiring), set()
    for step in wiring.to_modes:
        if not step.reads:
            writer.call(None, _clear, "source")
        for count, (a, key) in enumerate(step.reads):
            is_shared, values = wiring.to_grid[a].is_shared, f"values {a}"
            if a not in done:
                writer.to_grid(wiring.to_grid[a], values, is_shared)
                done.add(a)
            if count == 0:
                writer.call(None, np.multiply, key, values, "source")
            else:
                writer.call("term", np.multiply, key, values, *([] if is_shared else [values]))
                writer.call(None, np.add, "source", "term", "source")
        writer.to_modes(step)
    return writer.finished()


class _Writer(Program):
    def __init__(self, wiring: Wiring) -> None:
        super().__init__()
        self._wiring, self._filled = wiring, set[Register]()
        self._modes: dict[int, Register] = {0: "x"}
        self._outputs: list[Register] = ["result"]
        if wiring.fields > 1:
            self._modes, self._outputs = dict(enumerate(self._split("x"))), self._split("result")

    def to_grid(self, step: ToGrid, target: Register, is_lasting: bool) -> None:
        """Transform to the grid. The next transform overwrites `target`, unless `is_lasting`."""
        if step.port:
            self._from_node(step.port, target)
            return
        self._filled.discard("spectrum")
        for link in step.links:
            self._add(link, self._modes[link.source], "spectrum")
        if not step.links:
            self.call(None, _clear, "spectrum")
        self.call(target, methodcaller("inverse", is_lasting), "fft")
        for matrix, axis in step.across:
            self.call(target, partial(applied, axis=axis), matrix, target)

    def to_modes(self, step: ToModes) -> None:
        """Transform what waits in "source", and add it to the outputs."""
        if step.port:
            self.call(("input", step.port.use, step.port.slot), np.copy, "source")
            return
        for matrix, axis in step.across:
            self.call("term", partial(applied, axis=axis), matrix, "source")
            self.call(None, np.copyto, "source", "term")
        self.call(None, methodcaller("forward"), "fft")
        if step.is_magnified:
            self.call(None, _drop_rounding, "spectrum", "source")
        if any(link.source == step.source for each in self._wiring.to_grid for link in each.links):
            self._modes[step.source] = self.call(f"modes {step.source}", np.copy, "spectrum")
        for field, links in enumerate(self._wiring.outputs):
            for link in links:
                if link.source == step.source:
                    self._add(link, "spectrum", self._outputs[field])

    def finished(self) -> Program:
        """Add the terms that are linear in the fields, which need no transform."""
        count = self._wiring.fields
        for field, links in enumerate(self._wiring.outputs):
            for link in links:
                if link.source < count:
                    self._add(link, self._modes[link.source], self._outputs[field], "spectrum")
            if not links:
                self.call(None, _clear, self._outputs[field])
        return self

    def _from_node(self, port: Port, target: Register) -> None:
        """Fetch one output of a node, which is applied when the first of them is needed."""
        if (outputs := ("outputs", port.use)) not in self._filled:
            inputs = [("input", port.use, slot) for slot in range(port.slots)]
            self._filled.add(self.call(outputs, _apply_node, ("#node", port.name), *inputs))
        self.call(target, itemgetter(port.slot), outputs)

    def _split(self, vectors: str) -> list[Register]:
        """Registers that view the block of each field in the register `vectors`."""
        count = self._wiring.fields
        return [
            self.call(f"{vectors} {i}", partial(_block, i, count), vectors) for i in range(count)
        ]

    def _add(self, link: Link, modes: Register, total: Register, *scratch: Register) -> None:
        """Add the factors of `link` times `modes` to `total`, or fill it with that."""
        multiply, factors = _complex_product if link.is_complex else np.multiply, link.factors
        if total in self._filled:
            self.call("term", multiply, factors, modes, *scratch)
            self.call(None, np.add, total, "term", total)
        else:
            self.call(None, multiply, factors, modes, total)
            self._filled.add(total)


def _apply_node(operator: GridOperator, *inputs: Array) -> Sequence[Array] | Array:
    return operator(inputs)


def _complex_product(factors: Array, modes: Array, out: Array | None = None) -> Array:
    """Complex `factors` times `modes`. The modes and the result are laid out as floats."""
    out = np.empty(modes.shape) if out is None else out
    np.multiply(factors, modes.view(complex), out.view(complex))
    return out


def _block(field: int, count: int, vectors: Array) -> Array:
    size = vectors.shape[-1] // count
    return vectors[..., field * size : (field + 1) * size]


def _clear(array: Array) -> None:
    array[...] = 0


def _drop_rounding(modes: Array, values: Array) -> None:
    """Zero the modes that are only rounding, which a derivative would magnify past a tolerance."""
    sizes = row_norms(values.reshape(*modes.shape[:-1], -1))
    modes[abs(modes) < ROUNDING * sizes[..., None]] = 0

"""A circuit written out as a program, with few passes over memory and few arrays.

It reads the register "x" and fills "result". "source" and "spectrum" are the buffers of "fft".
"""

from collections.abc import Collection
from operator import getitem, methodcaller

import numpy as np

from phasegad.core.arrays import Array, row_norms
from phasegad.formulas.expression import write
from phasegad.formulas.program import Program, Register
from phasegad.models.circuits import Circuit, Link, ToGrid, ToModes
from phasegad.models.network import Network
from phasegad.spectral.lobatto import applied

# A mode under this share of the values' norm is the transform's rounding.
ROUNDING = 4e-15


def drift_program(circuit: Circuit, network: Network, kept: Collection[str]) -> Program:
    """It takes the constants of the stages. The channels that are `kept` stay under their names."""
    writer, names = _Writer(circuit), [channel.name for channel in network.channels]
    done: set[int] = set()
    for position, (step, stage) in enumerate(zip(circuit.to_modes, network.stages, strict=True)):
        later = {names[a] for each in circuit.to_modes[position + 1 :] for a, _ in each.reads}
        spare = stage.term.names.intersection(names) - later.union(kept)
        new = sorted({a for a, _ in step.reads} - done, key=lambda a: (names[a] in spare, a))
        for a in new:
            # The last to be transformed may stay in the buffer.
            writer.to_grid(circuit.to_grid[a], names[a], a != new[-1] or names[a] not in spare)
        done.update(new)
        write(writer, stage.term, names, spare, "source")
        writer.to_modes(step)
    for a, name in enumerate(names):
        if a not in done and name in kept:
            writer.to_grid(circuit.to_grid[a], name, True)
    return writer.finished()


def product_program(circuit: Circuit) -> Program:
    """It takes the partial derivatives, each under its key."""
    writer, done = _Writer(circuit), set()
    for step in circuit.to_modes:
        if not step.reads:
            writer.call(None, _clear, "source")
        for count, (a, key) in enumerate(step.reads):
            is_shared, values = circuit.to_grid[a].is_shared, f"values {a}"
            if a not in done:
                writer.to_grid(circuit.to_grid[a], values, is_shared)
                done.add(a)
            if count == 0:
                writer.call(None, np.multiply, key, values, "source")
            else:
                writer.call("term", np.multiply, key, values, *([] if is_shared else [values]))
                writer.call(None, np.add, "source", "term", "source")
        writer.to_modes(step)
    return writer.finished()


class _Writer(Program):
    def __init__(self, circuit: Circuit) -> None:
        super().__init__()
        self._circuit, self._filled = circuit, set[Register]()
        self._modes: dict[int, Register] = {0: "x"}
        self._outputs: list[Register] = ["result"]
        if len(circuit.blocks) > 1:
            self._modes, self._outputs = dict(enumerate(self._split("x"))), self._split("result")

    def to_grid(self, step: ToGrid, target: Register, is_lasting: bool) -> None:
        """Unless it `is_lasting`, `target` is a buffer that the next transform overwrites."""
        self._filled.discard("spectrum")
        for link in step.links:
            self._add(link, self._modes[link.source], "spectrum")
        if not step.links:
            self.call(None, _clear, "spectrum")
        self.call(target, methodcaller("inverse", is_lasting), "fft")
        for matrix, axis in step.across:
            self.call(target, applied, self.constant(matrix), target, self.constant(axis))

    def to_modes(self, step: ToModes) -> None:
        """Transform what waits in "source", and add it to the outputs."""
        for matrix, axis in step.across:
            self.call("term", applied, self.constant(matrix), "source", self.constant(axis))
            self.call(None, np.copyto, "source", "term")
        self.call(None, methodcaller("forward"), "fft")
        if step.is_magnified:
            self.call(None, _drop_rounding, "spectrum", "source")
        if any(link.source == step.source for each in self._circuit.to_grid for link in each.links):
            self._modes[step.source] = self.call(f"modes {step.source}", np.copy, "spectrum")
        for field, links in enumerate(self._circuit.outputs):
            for link in links:
                if link.source == step.source:
                    self._add(link, "spectrum", self._outputs[field])

    def finished(self) -> Program:
        count = len(self._circuit.blocks)
        for field, links in enumerate(self._circuit.outputs):
            for link in links:
                if link.source < count:
                    self._add(link, self._modes[link.source], self._outputs[field], "spectrum")
            if not links:
                self.call(None, _clear, self._outputs[field])
        return self

    def _split(self, vectors: str) -> list[Register]:
        """Into a view for each field."""
        blocks = enumerate(map(self.constant, self._circuit.blocks))
        return [self.call(f"{vectors} {field}", getitem, vectors, each) for field, each in blocks]

    def _add(self, link: Link, modes: Register, total: Register, *scratch: Register) -> None:
        """Add the factors of `link` times `modes` to `total`, or fill it with that."""
        multiply, factors = (
            _complex_product if link.is_complex else np.multiply,
            self.constant(link.factors),
        )
        if total in self._filled:
            self.call("term", multiply, factors, modes, *scratch)
            self.call(None, np.add, total, "term", total)
        else:
            self.call(None, multiply, factors, modes, total)
            self._filled.add(total)


def _complex_product(factors: Array, modes: Array, out: Array | None = None) -> Array:
    """Of `modes` that are laid out as floats, as the result is."""
    out = np.empty(modes.shape) if out is None else out
    np.multiply(factors, modes.view(complex), out.view(complex))
    return out


def _clear(array: Array) -> None:
    array[...] = 0


def _drop_rounding(modes: Array, values: Array) -> None:
    """A symbol that grows with k would magnify the transform's rounding past any tolerance."""
    sizes = row_norms(values.reshape(*modes.shape[:-1], -1))
    modes[abs(modes) < ROUNDING * sizes[..., None]] = 0

"""A network laid out on a grid: its drift, its Jacobian and the exact adjoint.

Every vector may have leading dimensions, which are transformed in one batch.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from phasegad.core.arrays import Array, row_norms
from phasegad.core.sharing import shared
from phasegad.formulas.expression import Expression
from phasegad.models.circuits import (
    Circuit,
    Link,
    ToGrid,
    ToModes,
    backward_circuit,
    forward_circuit,
)
from phasegad.models.field_space import FieldSpace
from phasegad.models.network import Network
from phasegad.models.symbols import Operators, symbols_of
from phasegad.spectral.lobatto import applied
from phasegad.spectral.transforms import Transforms, transforms

ROUNDING = 4e-15

Partials = Mapping[tuple[int, int], Any]
Sources = dict[int, Array]


class FieldOperator:
    """All of `network` that does not depend on the state. `known` holds its other names."""

    def __init__(
        self, network: Network, space: FieldSpace, known: Mapping[str, Any], operators: Operators
    ) -> None:
        self.network, self.space, self.known = network, space, known
        self.symbols = symbols_of(network, space.basis.modes, known, operators)
        self._forward = shared(space.free.size, forward_circuit, self.symbols, space)
        self._terms = [Expression(stage.term, known) for stage in network.stages]

    def evaluate(self, x: Array) -> tuple[Array, dict[str, Array]]:
        """The outputs, and the values of the channels."""
        circuit, channels = self._forward, self.network.channels
        fft, sources = transforms(self.space.grid, x.shape[:-1]), self._by_field(x)
        values: dict[str, Array] = {}
        for term, stage in zip(self._terms, circuit.to_modes, strict=True):
            for a, _ in stage.reads:
                if channels[a].name not in values:
                    values[channels[a].name] = _values(fft, circuit.to_grid[a], sources).copy()
            term(values, out=fft.source)
            modes = _modes(fft, stage)
            is_last = stage is circuit.to_modes[-1] and len(values) == len(channels)
            sources[stage.source] = modes if is_last else modes.copy()
        for channel, step in zip(channels, circuit.to_grid, strict=True):
            if channel.name not in values:
                values[channel.name] = _values(fft, step, sources).copy()
        return self._outputs(circuit, sources, x), values

    def partials(self, values: Mapping[str, Array]) -> Partials:
        """The coefficients of the Jacobian, from the values of the channels."""
        found = {position: each(values) for position, each in self._partials.items()}
        return {key: found[term.position] for key, term in self.network.partials.items()}

    def product(self, partials: Partials, v: Array, adjoint: bool = False) -> Array:
        circuit = self._backward if adjoint else self._forward
        fft, sources = transforms(self.space.grid, v.shape[:-1]), self._by_field(v)
        kept: dict[int, Array] = {}
        for stage in circuit.to_modes:
            total = None
            for a, key in stage.reads:
                step = circuit.to_grid[a]
                values = kept[a] if a in kept else _values(fft, step, sources)
                if step.is_shared and a not in kept:
                    kept[a] = values.copy()
                if total is None:
                    total = np.multiply(partials[key], values, fft.source)
                else:
                    total += np.multiply(partials[key], values, None if step.is_shared else values)
            if total is None:
                fft.source[...] = 0
            modes = _modes(fft, stage)
            sources[stage.source] = modes if stage is circuit.to_modes[-1] else modes.copy()
        return self._outputs(circuit, sources, v)

    def _outputs(self, circuit: Circuit, sources: Sources, like: Array) -> Array:
        total = np.empty(like.shape)
        for links, block in zip(circuit.outputs, self._by_field(total).values(), strict=False):
            _sum(links, sources, block)
        return total

    def _by_field(self, x: Array) -> Sources:
        x = np.ascontiguousarray(x)
        if self.space.count == 1:
            return {0: x}
        size = self.space.basis.size
        return {i: x[..., i * size : (i + 1) * size] for i in range(self.space.count)}

    @cached_property
    def _partials(self) -> dict[int, Expression]:
        return {t.position: Expression(t, self.known) for t in self.network.partials.values()}

    @cached_property
    def _backward(self) -> Circuit:
        return shared(self.space.free.size, backward_circuit, self.symbols, self.space)


def _sum(links: list[Link], sources: Sources, out: Array) -> None:
    is_empty = True
    for source, factors, is_complex in links:
        modes, total = sources[source], out
        if is_complex:
            modes, total = modes.view(complex), out.view(complex)
        if is_empty:
            np.multiply(factors, modes, total)
        else:
            total += factors * modes
        is_empty = False
    if is_empty:
        out[...] = 0


def _values(fft: Transforms, step: ToGrid, sources: Sources) -> Array:
    """In a buffer that the next transform overwrites."""
    _sum(step.links, sources, fft.spectrum)
    values = fft.inverse()
    for matrix, axis in step.across:
        values = applied(matrix, values, axis)
    return values


def _modes(fft: Transforms, step: ToModes) -> Array:
    """Of what waits in `fft.source`, in a buffer that the next transform overwrites."""
    for matrix, axis in step.across:
        fft.source[...] = applied(matrix, fft.source, axis)
    modes = fft.forward()
    if step.is_magnified:
        # A symbol that grows with k would magnify the transform's rounding past any tolerance.
        sizes = row_norms(fft.source.reshape(*modes.shape[:-1], -1))
        modes[abs(modes) < ROUNDING * sizes[..., None]] = 0
    return modes

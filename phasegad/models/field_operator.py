"""A network laid out on a grid: its drift, its Jacobian and the exact adjoint.

Taking modes to the grid and taking values to modes are adjoints of each other. So the adjoint is
the same network run backwards, with its channels and its stages in each other's places. Every
vector may have leading dimensions, which are transformed in one batch.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from phasegad.core.arrays import Array, row_norms
from phasegad.formulas.expression import Expression
from phasegad.models.field_space import FieldSpace
from phasegad.models.network import Network
from phasegad.models.symbols import Operators, Symbols
from phasegad.spectral.lobatto import applied, lobatto
from phasegad.spectral.modes import interleaved
from phasegad.spectral.transforms import Transforms, transforms

ROUNDING = 4e-15

# A source, and the factors for its modes: as floats if they are real, or else complex.
Link = tuple[int, Array]
Partials = Mapping[tuple[int, int], Any]


class _ToGrid(NamedTuple):
    links: list[Link]
    across: list[tuple[Array, int]]  # matrices along the axes with walls
    is_shared: bool


class _ToModes(NamedTuple):
    source: int
    reads: list[tuple[int, tuple[int, int]]]  # a `_ToGrid`, and the key of its coefficient
    across: list[tuple[Array, int]]
    is_magnified: bool


class _Circuit(NamedTuple):
    to_grid: list[_ToGrid]
    to_modes: list[_ToModes]
    outputs: list[list[Link]]


class FieldOperator:
    """All of `network` that does not depend on the state. `known` holds its other names."""

    def __init__(
        self, network: Network, space: FieldSpace, known: Mapping[str, Any], operators: Operators
    ) -> None:
        self.network, self.space, self.known = network, space, known
        self.symbols = Symbols(space.basis.modes, known, operators)
        self._terms = [Expression(stage.term, known) for stage in network.stages]

    def evaluate(self, x: Array) -> tuple[Array, dict[str, Array]]:
        """The outputs, and the values of the channels."""
        circuit, channels = self._forward, self.network.channels
        fft, sources = self._sources(x)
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
        fft, sources = self._sources(v)
        kept: dict[int, Array] = {}
        for stage in circuit.to_modes:
            if not stage.reads:
                fft.source[...] = 0
            for count, (a, key) in enumerate(stage.reads):
                step = circuit.to_grid[a]
                values = kept[a] if a in kept else _values(fft, step, sources)
                if step.is_shared and a not in kept:
                    kept[a] = values.copy()
                if count == 0:
                    np.multiply(partials[key], values, out=fft.source)
                else:
                    fft.source += np.multiply(
                        partials[key], values, out=None if step.is_shared else values
                    )
            modes = _modes(fft, stage)
            sources[stage.source] = modes if stage is circuit.to_modes[-1] else modes.copy()
        return self._outputs(circuit, sources, v)

    def _sources(self, x: Array) -> tuple[Transforms, dict[int, Array]]:
        fft, x = transforms(self.space.grid, x.shape[:-1]), np.ascontiguousarray(x)
        return fft, dict(enumerate(self._by_field(x)))

    def _outputs(self, circuit: _Circuit, sources: dict[int, Array], like: Array) -> Array:
        total = np.empty(like.shape)
        for links, block in zip(circuit.outputs, self._by_field(total), strict=False):
            _sum(links, sources, block)
        return total

    def _by_field(self, x: Array) -> Sequence[Array]:
        if self.space.count == 1:
            return (x,)
        size = self.space.basis.size
        return [x[..., first : first + size] for first in range(0, x.shape[-1], size)]

    @cached_property
    def _partials(self) -> dict[int, Expression]:
        return {t.position: Expression(t, self.known) for t in self.network.partials.values()}

    @cached_property
    def _forward(self) -> _Circuit:
        network, space, basis = self.network, self.space, self.space.basis
        count, free = space.count, space.blocks(space.free)
        before = [*space.scales, *[basis.analysis] * len(network.stages)]
        forms = [channel.form for channel in network.channels] + network.outputs
        magnified = {source for form in forms for source, monomial in form if monomial}

        def links(symbols: dict[int, Array], after: Array) -> list[Link]:
            return [(s, self._factors(symbol, before[s] * after)) for s, symbol in symbols.items()]

        to_grid = [
            _ToGrid(
                links(self.symbols.of(channel.form), basis.synthesis),
                self._across(channel.slopes, "slope"),
                sum(key[1] == a for key in network.partials) > 1,
            )
            for a, channel in enumerate(network.channels)
        ]
        to_modes = [
            _ToModes(
                count + m,
                [(key[1], key) for key in network.partials if key[0] == m],
                self._across(stage.slopes, "divergence"),
                count + m in magnified,
            )
            for m, stage in enumerate(network.stages)
        ]
        outputs = [
            links(self.symbols.of(form), free[i] / space.scales[i])
            for i, form in enumerate(network.outputs)
        ]
        return _Circuit(to_grid, to_modes, outputs)

    @cached_property
    def _backward(self) -> _Circuit:
        network, space, basis = self.network, self.space, self.space.basis
        count, free = space.count, space.blocks(space.free)
        forms = network.outputs + [channel.form for channel in network.channels]
        symbols = [self.symbols.of(form) for form in forms]
        before = [*(free[i] / space.scales[i] for i in range(count))]
        before += [basis.analysis] * len(network.channels)

        def links(source: int, after: Array) -> list[Link]:
            return [
                (sink, self._factors(np.conj(each[source]), before[sink] * after))
                for sink, each in enumerate(symbols)
                if source in each
            ]

        to_grid = [
            _ToGrid(
                links(count + m, basis.synthesis),
                self._across(stage.slopes, "slope", -1),
                sum(key[0] == m for key in network.partials) > 1,
            )
            for m, stage in enumerate(network.stages)
        ]
        to_modes = [
            _ToModes(
                count + a,
                [(key[0], key) for key in network.partials if key[1] == a],
                self._across(channel.slopes, "divergence", -1),
                space.mobilities[0] is not None,
            )
            for a, channel in reversed(list(enumerate(network.channels)))
        ]
        outputs = [links(i, free[i] * space.scales[i]) for i in range(count)]
        return _Circuit(to_grid, to_modes, outputs)

    def _factors(self, symbol: Array, scales: Array) -> Array:
        if symbol.ndim == 0:
            return symbol * scales
        shape = self.space.basis.modes.shape
        if symbol.dtype.kind == "c":
            return (symbol * scales[::2].reshape(shape)).ravel()
        whole = symbol if symbol.shape == shape else np.broadcast_to(symbol, shape)
        return interleaved(whole) * scales

    def _across(self, axes: Sequence[int], kind: str, sign: int = 1) -> list[tuple[Array, int]]:
        grid = self.space.grid
        return [(getattr(lobatto(grid.n[a]), kind) * (sign / grid.length[a]), a) for a in axes]


def _sum(links: list[Link], sources: dict[int, Array], out: Array) -> None:
    if not links:
        out[...] = 0
    for count, (source, factors) in enumerate(links):
        modes, total = sources[source], out
        if factors.dtype.kind == "c":
            modes, total = modes.view(complex), out.view(complex)
        if count == 0:
            np.multiply(factors, modes, out=total)
        else:
            total += factors * modes


def _values(fft: Transforms, step: _ToGrid, sources: dict[int, Array]) -> Array:
    """In a buffer that the next transform overwrites."""
    _sum(step.links, sources, fft.spectrum)
    values = fft.inverse()
    for matrix, axis in step.across:
        values = applied(matrix, values, axis)
    return values


def _modes(fft: Transforms, step: _ToModes) -> Array:
    """Of what waits in `fft.source`, in a buffer that the next transform overwrites."""
    for matrix, axis in step.across:
        fft.source[...] = applied(matrix, fft.source, axis)
    modes = fft.forward()
    if step.is_magnified:
        # A symbol that grows with k would magnify the transform's rounding past any tolerance.
        sizes = row_norms(fft.source.reshape(*modes.shape[:-1], -1))
        modes[abs(modes) < ROUNDING * sizes[..., None]] = 0
    return modes

"""The linear part of a network on one grid: the factors between transforms, in the order of use.

Taking modes to the grid and taking values to modes are adjoints of each other. So the adjoint is
the same network run backwards, with its channels and its stages in each other's places.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from phasegad.core.arrays import Array
from phasegad.models.field_space import FieldSpace
from phasegad.models.symbols import Symbols
from phasegad.spectral.lobatto import lobatto
from phasegad.spectral.modes import interleaved


class Link(NamedTuple):
    """The `factors` for the modes of a source: laid out as floats, unless they are complex."""

    source: int
    factors: Array
    is_complex: bool


class ToGrid(NamedTuple):
    links: list[Link]
    across: list[tuple[Array, int]]  # matrices along the axes with walls
    is_shared: bool


class ToModes(NamedTuple):
    source: int
    reads: list[tuple[int, tuple[int, int]]]  # a `ToGrid`, and the key of its coefficient
    across: list[tuple[Array, int]]
    is_magnified: bool


class Circuit(NamedTuple):
    to_grid: list[ToGrid]
    to_modes: list[ToModes]
    outputs: list[list[Link]]
    blocks: list[Any]  # the index of each field in a vector


def forward_circuit(symbols: Symbols, space: FieldSpace) -> Circuit:
    network, basis, count = symbols.network, space.basis, space.count
    before = [*space.scales, *[basis.analysis] * len(network.stages)]
    magnified = {source for form in network.forms for source, monomial in form if monomial}

    def links(by_source: dict[int, Array], after: Array) -> list[Link]:
        return [_link(space, s, symbol, before[s] * after) for s, symbol in by_source.items()]

    to_grid = [
        ToGrid(
            links(symbols.of(channel.form), basis.synthesis),
            _across(space, channel.slopes, "slope"),
            sum(key[1] == a for key in network.partials) > 1,
        )
        for a, channel in enumerate(network.channels)
    ]
    to_modes = [
        ToModes(
            count + m,
            [(key[1], key) for key in network.partials if key[0] == m],
            _across(space, stage.slopes, "divergence"),
            count + m in magnified,
        )
        for m, stage in enumerate(network.stages)
    ]
    free = space.blocks(space.free)
    outputs = [
        links(symbols.of(form), free[i] / space.scales[i]) for i, form in enumerate(network.outputs)
    ]
    return Circuit(to_grid, to_modes, outputs, _blocks(space))


def backward_circuit(symbols: Symbols, space: FieldSpace) -> Circuit:
    network, basis, count = symbols.network, space.basis, space.count
    by_sink, free = [symbols.of(form) for form in network.forms], space.blocks(space.free)
    before = [*(free[i] / space.scales[i] for i in range(count))]
    before += [basis.analysis] * len(network.channels)

    def links(source: int, after: Array) -> list[Link]:
        return [
            _link(space, sink, np.conj(each[source]), before[sink] * after)
            for sink, each in enumerate(by_sink)
            if source in each
        ]

    to_grid = [
        ToGrid(
            links(count + m, basis.synthesis),
            _across(space, stage.slopes, "slope", -1),
            sum(key[0] == m for key in network.partials) > 1,
        )
        for m, stage in enumerate(network.stages)
    ]
    to_modes = [
        ToModes(
            count + a,
            [(key[0], key) for key in network.partials if key[1] == a],
            _across(space, channel.slopes, "divergence", -1),
            space.mobilities[0] is not None,
        )
        for a, channel in reversed(list(enumerate(network.channels)))
    ]
    outputs = [links(i, free[i] * space.scales[i]) for i in range(count)]
    return Circuit(to_grid, to_modes, outputs, _blocks(space))


def without_decay(circuit: Circuit, decay: Array) -> Circuit:
    """The circuit whose outputs are larger by `decay` times the vector."""
    outputs = []
    for field, links in enumerate(circuit.outputs):
        rest, factors = [], decay[circuit.blocks[field]]
        for link in links:
            if link.source == field and not link.is_complex:
                factors = factors + link.factors
            else:
                rest.append(link)
        outputs.append([*rest, Link(field, factors, False)] if factors.any() else rest)
    return circuit._replace(outputs=outputs)


def _blocks(space: FieldSpace) -> list[Any]:
    size = space.basis.size
    return [np.s_[..., field * size : (field + 1) * size] for field in range(space.count)]


def _link(space: FieldSpace, source: int, symbol: Array, scales: Array) -> Link:
    if symbol.ndim == 0:
        return Link(source, symbol * scales, False)
    shape = space.basis.modes.shape
    if symbol.dtype.kind == "c":
        return Link(source, (symbol * scales[::2].reshape(shape)).ravel(), True)
    whole = symbol if symbol.shape == shape else np.broadcast_to(symbol, shape)
    return Link(source, interleaved(whole) * scales, False)


def _across(
    space: FieldSpace, axes: Sequence[int], kind: str, sign: int = 1
) -> list[tuple[Array, int]]:
    grid = space.grid
    return [(getattr(lobatto(grid.n[a]), kind) * (sign / grid.length[a]), a) for a in axes]

"""How many points a state of a field model needs."""

import functools
import itertools
import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from phasegad.core.arrays import Array
from phasegad.core.errors import TOO_COARSE
from phasegad.core.sharing import shared
from phasegad.fields.coupled_modes import may_grow
from phasegad.fields.linearization import FieldLinearization
from phasegad.fields.operator.graph import OperatorGraph
from phasegad.fields.operator.symbols import Symbols, symbols_of
from phasegad.fields.preconditioners.stiffness import FieldSymbol
from phasegad.fields.space import Mobilities
from phasegad.spectral.grid import Grid
from phasegad.spectral.modes import Waves, interleaved
from phasegad.spectral.resolution import fast_size, points_needed, tail

if TYPE_CHECKING:
    from phasegad.models.field_model import FieldModel

# A grid keeps the modes that could be unstable, with this factor to spare on their damping.
ACTIVE_MARGIN = 1.5
# Fewer points along an axis save no time.
FEWEST_WORKING_POINTS = 16
# The relative size of the highest modes above which a state is under-resolved.
UNRESOLVED_TAIL = 3e-3
# Modes under this share of the whole are resolved by any measure.
ROUNDING_TAIL = 1e-12
# A polynomial needs this many times the points of a Fourier series for one wave.
POLYNOMIAL_COST = np.pi / 2


class Demand(NamedTuple):
    """Along one axis: how a state's modes decay, and the highest one that could be unstable."""

    curve: Array
    active: int


def points(
    model: "FieldModel", linearization: FieldLinearization, accuracy: float
) -> tuple[int, ...]:
    """The fewest points along each axis that hold the state to `accuracy`."""
    grid, n = model.grid, []
    for axis, (curve, active) in enumerate(_demands(model, linearization)):
        needed = max(
            points_needed(curve, accuracy),
            (2 * active + 2) * (1 if axis in grid.periodic else POLYNOMIAL_COST),
            model._velocity.points_needed[axis] if model.parameters["gamma"] else 0,
            model._variable_coefficients.points_needed[axis],
            FEWEST_WORKING_POINTS,
        )
        n.append(min(grid.n[axis], fast_size(math.ceil(needed))))
    return tuple(n)


def advice(model: "FieldModel", linearization: FieldLinearization) -> str | None:
    """A sentence, if the model's grid is too coarse for the state."""
    plain = [
        curve
        for block in linearization.space.coefficients(linearization.x)
        for curve in linearization.space.basis.decay(block)
    ]
    if all(tail(curve) <= ROUNDING_TAIL * curve[0] for curve in plain):
        return None
    curves = [each.curve for each in _demands(model, linearization)]
    worst = max(map(tail, curves))
    if not worst > UNRESOLVED_TAIL:
        return None
    better = [
        max(n, fast_size(points_needed(curve, 1e-3 * UNRESOLVED_TAIL)))
        for n, curve in zip(model.grid.n, curves, strict=True)
    ]
    return (
        f"{TOO_COARSE} to resolve this state: its highest {'' if model.grid.walls else 'Fourier '}"
        f"modes still have {worst:.1e} of its amplitude. "
        f"Try n = {'x'.join(map(str, better))} or more."
    )


def symbols_on(model: "FieldModel", waves: Waves, graph: OperatorGraph) -> list[FieldSymbol]:
    """Of each field, on other `waves` than the grid's."""
    symbols = symbols_of(graph, waves, model._numbers, model._operators)
    return shared(waves.k2.size, _field_symbols, symbols, model._mobilities(waves))


def _field_symbols(symbols: Symbols, mobilities: Mobilities) -> list[FieldSymbol]:
    ones = np.ones(symbols.waves.k2.shape)
    return [
        FieldSymbol(symbols.routes[i][i], ones if mobility is None else mobility.values)
        for i, mobility in enumerate(mobilities)
    ]


def damping_of(model: "FieldModel", linearization: FieldLinearization, waves: Waves) -> list[Array]:
    """The least S of each field on `waves`, with the coefficients of `linearization`."""
    symbols = symbols_on(model, waves, linearization.discretisation.operator.graph)
    return [
        each.damping(linearization.partials, linearization.discretisation.inside).least
        for each in symbols
    ]


@functools.lru_cache(maxsize=16)
def lines(grid: Grid) -> Waves:
    """The waves along x that the grid holds, then those along y, and so on."""
    counts = np.array(grid.n) // 2 + 1
    axes = np.repeat(range(grid.ndim), counts)
    numbers = np.concatenate([np.arange(count) for count in counts])
    return Waves.plane(
        [2 * np.pi * numbers * (axes == a) / size for a, size in enumerate(grid.length)]
    )


def _demands(model: "FieldModel", linearization: FieldLinearization) -> list[Demand]:
    """One state is often tried at several accuracies, so it remembers these."""
    graph = linearization.discretisation.operator.graph  # which differs where a flow is switched on
    symbols = model._lines if graph is model._graph else symbols_on(model, lines(model.grid), graph)
    if linearization.demands is None or linearization.demands[0] is not symbols:
        dampings = _along_axes(model.grid, symbols, linearization)
        limits = [
            ACTIVE_MARGIN * (each.instability + each.strength / 8)
            for each in linearization.reactions
        ]
        actives = [max(map(_highest, by_field, limits)) for by_field in zip(*dampings, strict=True)]
        if linearization.space.count > 1:
            actives = list(map(max, actives, _active_by_coupling(model, linearization)))
        linearization.demands = symbols, list(map(Demand, _decay(linearization, dampings), actives))
    return linearization.demands[1]


def _active_by_coupling(model: "FieldModel", linearization: FieldLinearization) -> list[int]:
    graph, waves = linearization.discretisation.operator.graph, lines(model.grid)
    grows = may_grow(symbols_of(graph, waves, model._numbers, model._operators), linearization)
    return [int(np.flatnonzero(each).max(initial=0)) for each in _by_axis(model.grid, grows)]


def _along_axes(
    grid: Grid, symbols: list[FieldSymbol], linearization: FieldLinearization
) -> list[list[Array]]:
    """S for each field, along each axis, for each mode number."""
    return [
        _by_axis(
            grid, each.damping(linearization.partials, linearization.discretisation.inside).least
        )
        for each in symbols
    ]


def _by_axis(grid: Grid, values: Array) -> list[Array]:
    """Values on the `lines`, apart."""
    ends = [0, *itertools.accumulate(n // 2 + 1 for n in grid.n)]
    return [values[first:last] for first, last in itertools.pairwise(ends)]


def _highest(symbol: Array, damping: float) -> int:
    """The highest mode number whose symbol is within `damping` of the least, if it varies."""
    excess = symbol - symbol.min()
    [active] = (excess < damping).nonzero()
    return int(active[-1]) if len(active) and excess.any() else 0


def _decay(linearization: FieldLinearization, dampings: list[list[Array]]) -> list[Array]:
    """Against the interfaces, however few they are; or against one blob, if it is faint."""
    space, curves = linearization.space, []
    for i, block in enumerate(space.coefficients(linearization.x)):
        reaction = linearization.reactions[i]
        rate, symbol = reaction.instability or reaction.strength or 1.0, reaction.damping.least
        cells = math.prod(1 + _highest(each, rate) for each in dampings[i])
        weights = interleaved(np.minimum(1, abs(symbol - symbol[0]) / rate))
        blob = linearization.amplitudes[i] ** 2 / 4 / cells * space.grid.volume
        size = math.sqrt(max(float(weights @ block**2), blob))
        curves.append([curve / size for curve in space.basis.decay(block)])
    return [functools.reduce(np.maximum, each) for each in zip(*curves, strict=True)]

"""The number of grid points that a state needs along each axis.

A grid must hold the state's own modes down to an accuracy, every wave that could be unstable about
it, and the features of the flow and of any variable coefficient. The first is read from the decay
of the spectral coefficients, and the second from the symbol of the Jacobian.
"""

import functools
import itertools
import math

import numpy as np

from phasegad.core.arrays import Array
from phasegad.fields.coupled_modes import may_grow
from phasegad.fields.linearization import Demand, FieldLinearization
from phasegad.fields.tables import FieldTables, axis_waves
from phasegad.spectral.grid import Grid
from phasegad.spectral.modes import interleaved
from phasegad.spectral.resolution import fast_size, points_needed, tail

# A grid keeps the modes that could be unstable, with this factor to spare on their damping.
ACTIVE_MARGIN = 1.5
# Fewer points along an axis save no time.
FEWEST_WORKING_POINTS = 16
# The relative size of the highest modes above which a state is under-resolved.
UNRESOLVED_TAIL = 3e-3


def points_for(full: FieldTables, point: FieldLinearization, accuracy: float) -> tuple[int, ...]:
    """The fewest points along each axis, up to those of `full`, that hold a state to `accuracy`."""
    grid, n = full.grid, []
    for axis, (curve, active) in enumerate(_demands(full, point)):
        # For one wave, a polynomial needs π/2 times the points of a Fourier series.
        cost = 1 if axis in grid.periodic else np.pi / 2
        needed = max(
            points_needed(curve, accuracy),
            (2 * active + 2) * cost,
            full.velocity.points_needed[axis] if full.velocity else 0,
            full.variable_coefficients.points_needed[axis],
            FEWEST_WORKING_POINTS,
        )
        n.append(min(grid.n[axis], fast_size(math.ceil(needed))))
    return tuple(map(min, grid.n, _admitted(full, n)))


def _admitted(tables: FieldTables, n: list[int]) -> tuple[int, ...]:
    """At least `n` points, on a grid that has the model's symmetry."""
    group = tables.system.symmetry_group
    return tuple(n) if group is None else group.admitted(n)


def resolution_warning(point: FieldLinearization) -> str | None:
    """A sentence for the user, if the state's own grid is too coarse for it."""
    space, grid = point.space, point.space.grid
    plain = [curve for block in space.coefficients(point.x) for curve in space.basis.decay(block)]
    if all(tail(curve) <= 1e-12 * curve[0] for curve in plain):  # resolved by any measure
        return None
    curves = [each.curve for each in _demands(point.tables, point)]
    worst = max(map(tail, curves))
    if not worst > UNRESOLVED_TAIL:
        return None
    better = [
        max(n, fast_size(points_needed(curve, 1e-3 * UNRESOLVED_TAIL)))
        for n, curve in zip(grid.n, curves, strict=True)
    ]
    return (
        "The grid is too coarse to resolve this state: "
        f"its highest {'' if grid.walls else 'Fourier '}"
        f"modes still have {worst:.1e} of its amplitude. "
        f"Try n = {'x'.join(map(str, _admitted(point.tables, better)))} or more."
    )


def _demands(full: FieldTables, point: FieldLinearization) -> list[Demand]:
    """What the state asks of each axis. It is remembered, as several accuracies are often tried."""
    grid, graph = full.grid, point.tables.graph  # the graphs differ where a flow is switched on
    symbols = full.axis_symbols if graph is full.graph else full.symbols_on(axis_waves(grid), graph)
    if point.demands is None or point.demands[0] is not symbols:
        dampings = [_by_axis(grid, each) for each in point.least_dampings(symbols)]
        growths = [r.instability + (r.walls.growth if r.walls else 0) for r in point.reactions]
        limits = [
            ACTIVE_MARGIN * (g + r.bulk / 8) for g, r in zip(growths, point.reactions, strict=True)
        ]
        actives = [max(map(_highest, by_field, limits)) for by_field in zip(*dampings, strict=True)]
        if point.space.count > 1:
            actives = list(map(max, actives, _active_by_coupling(full, point)))
        point.demands = symbols, list(map(Demand, _decay(point, dampings), actives))
    return point.demands[1]


def _active_by_coupling(full: FieldTables, point: FieldLinearization) -> list[int]:
    """The highest mode number, along each axis, that the fields could make grow together."""
    grows = may_grow(full.graph_symbols(axis_waves(full.grid), point.tables.graph), point)
    return [int(np.flatnonzero(each).max(initial=0)) for each in _by_axis(full.grid, grows)]


def _by_axis(grid: Grid, values: Array) -> list[Array]:
    """Split values on the `axis_waves` into an array for each axis."""
    ends = [0, *itertools.accumulate(n // 2 + 1 for n in grid.n)]
    return [values[first:last] for first, last in itertools.pairwise(ends)]


def _highest(symbol: Array, damping: float) -> int:
    """The highest mode number whose symbol is within `damping` of the least, if it varies."""
    excess = symbol - symbol.min()
    [active] = (excess < damping).nonzero()
    return int(active[-1]) if len(active) and excess.any() else 0


def _decay(point: FieldLinearization, dampings: list[list[Array]]) -> list[Array]:
    """For each axis, the relative size of the modes from each number on, in the worst field.

    Sizes are relative to the field's interfaces, however few they are, or to one droplet of the
    field's amplitude if that is larger.
    """
    space, curves = point.space, []
    for i, block in enumerate(space.coefficients(point.x)):
        reaction = point.reactions[i]
        rate, symbol = reaction.instability or reaction.bulk or 1.0, reaction.damping.least
        cells = math.prod(1 + _highest(each, rate) for each in dampings[i])
        weights = interleaved(np.minimum(1, abs(symbol - symbol[0]) / rate))
        droplet = point.amplitudes[i] ** 2 / 4 / cells * space.grid.volume
        size = math.sqrt(max(float(weights @ block**2), droplet))
        curves.append([curve / size for curve in space.basis.decay(block)])
    return [functools.reduce(np.maximum, each) for each in zip(*curves, strict=True)]

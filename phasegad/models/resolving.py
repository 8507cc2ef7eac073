"""How many points a state of a field model needs."""

import math
from typing import TYPE_CHECKING

import numpy as np

from phasegad.core.arrays import Array
from phasegad.core.errors import TOO_COARSE
from phasegad.models.linearization import FieldLinearization
from phasegad.models.stiffness import FieldSymbol
from phasegad.models.symbols import Symbols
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
# A polynomial needs this many times the points of a Fourier series for one wave.
POLYNOMIAL_COST = np.pi / 2


def points(model: "FieldModel", at: FieldLinearization, accuracy: float) -> tuple[int, ...]:
    """The fewest of the model's points that hold the state `at`, of any level, to `accuracy`."""
    grid, dampings, n = model.grid, _along_axes(model, at), []
    limits = [ACTIVE_MARGIN * (each.instability + each.strength / 8) for each in at.reactions]
    for axis, curve in enumerate(_decay(at, dampings)):
        active = max(
            _highest(each[axis], limit) for each, limit in zip(dampings, limits, strict=True)
        )
        needed = max(
            points_needed(curve, accuracy),
            (2 * active + 2) * (1 if axis in grid.periodic else POLYNOMIAL_COST),
            model._velocity.points_needed[axis] if model.parameters["gamma"] else 0,
            model._scenery.points_needed[axis],
            FEWEST_WORKING_POINTS,
        )
        n.append(min(grid.n[axis], fast_size(needed)))
    return tuple(n)


def advice(model: "FieldModel", at: FieldLinearization) -> str | None:
    """A sentence, if the model's grid is too coarse for the state."""
    curves = _decay(at, _along_axes(model, at))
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


def damping_of(model: "FieldModel", at: FieldLinearization, waves: Waves) -> list[Array]:
    """The least S of each field on other `waves` than the grid's, with the coefficients of `at`."""
    operator = at.level.operator
    routes = Symbols(waves, operator.known, model._operators()).routes(operator.network)
    dampings = []
    for i, name in enumerate(model.fields):
        mobility = model._mobility(name, waves.k2)
        symbol = FieldSymbol(
            routes[i][i], np.ones(waves.k2.shape) if mobility is None else mobility
        )
        dampings.append(symbol.damping(at.partials, at.level.inside).least)
    return dampings


def _along_axes(model: "FieldModel", at: FieldLinearization) -> list[list[Array]]:
    """S for each field, along each axis, for each mode number that the model's grid has."""
    grid = model.grid
    lines = [
        2 * np.pi * np.arange(n // 2 + 1) / size
        for n, size in zip(grid.n, grid.length, strict=True)
    ]
    wavenumbers = [
        np.concatenate([line * (axis == other) for other, line in enumerate(lines)])
        for axis in range(grid.ndim)
    ]
    ends = np.cumsum([len(line) for line in lines])[:-1]
    return [np.split(each, ends) for each in damping_of(model, at, Waves.plane(wavenumbers))]


def _highest(symbol: Array, damping: float) -> int:
    """The highest mode number whose symbol is within `damping` of the least. 0 if none is damped."""
    is_active = symbol - symbol.min() < damping
    return int(np.flatnonzero(is_active).max(initial=0)) if np.ptp(symbol) else 0


def _decay(at: FieldLinearization, dampings: list[list[Array]]) -> list[Array]:
    """Against the interfaces, however few they are; or against one blob, if it is faint."""
    space, curves = at.space, []
    for i, block in enumerate(space.coefficients(at.x)):
        reaction = at.reactions[i]
        rate, symbol = reaction.instability or reaction.strength or 1.0, reaction.damping.least
        cells = math.prod(1 + _highest(each, rate) for each in dampings[i])
        weights = interleaved(np.minimum(1, abs(symbol - symbol[0]) / rate))
        blob = at.amplitudes[i] ** 2 / 4 / cells * space.grid.volume
        size = math.sqrt(max(float(weights @ block**2), blob))
        curves.append([curve / size for curve in space.basis.decay(block)])
    return [np.max(each, axis=0) for each in zip(*curves, strict=True)]

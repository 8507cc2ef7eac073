"""The start "nucleus": a droplet of the stable phase, near the critical size.

It has a tanh profile between the two wells of the energy. As in classical nucleation theory, its
radius is the one at which the energy peaks. All lengths come from the model, so any units work.
"""

import math
from collections.abc import Callable

import numpy as np

from phasegad.core.arrays import Array
from phasegad.core.errors import InputError
from phasegad.fields.discretisation import FieldDiscretisation
from phasegad.fields.metastable import rough_step
from phasegad.fields.wall_values import WallValues
from phasegad.fields.wells import FINE_STEPS, Wells
from phasegad.spectral.grid import Grid
from phasegad.spectral.modes import Waves
from phasegad.spectral.motions import Group
from phasegad.systems.base import State

# Each trial radius is this many times the last.
GROWTH = 1.3
# The largest radii, as shares of the box: of a ball or a cylinder, and of a slab.
LARGEST_BALL, LARGEST_SLAB = 0.48, 0.25
# Beside a firm wall, each trial takes this many steps in time, which form the boundary layer.
LAYER_STEPS = 3
# Beside a fixed wall that attracts it, a droplet is also tried at these many radii from the wall.
OFF_WALL = np.array([0.5, 1.0, 1.5])


def nucleus_of(full: FieldDiscretisation) -> Array:
    """The model's nucleus. It sits where the flow strains least, or on a wall that favours it.

    Along the axes that a symmetry pins, it sits on the symmetry's centre.
    """
    grid, tables, group = full.grid, full.tables, full.system.symmetry_group
    if group is not None and group.changes_sign_of(0):
        raise InputError(
            f"start 'nucleus' is a droplet in a uniform phase, but the symmetry {group} changes "
            "the sign of that phase. Give another start, such as 'stripe-x'."
        )
    is_conserved, mean = bool(tables.equations.means), tables.means[0]
    if len(full.system.fields) > 1 or tables.equations.energy is None:
        raise InputError("start 'nucleus' needs one field and its energy. Give another start.")
    if (wells := tables.bulk.wells) is None:
        where = "is metastable at this mean" if is_conserved else "has two wells"
        raise InputError(
            f"start 'nucleus' needs an energy that {where}, and this one shows no such "
            "thing. Give another start, such as a formula."
        )

    held = State(full, full.vector_of(np.full(grid.shape, wells.metastable))).refitted()
    is_held, fixed = held.discretisation is not full, tables.wall_values.get(0)
    width = _interface_width(full, wells)
    layers = _boundary_layers(grid, fixed.condition.axes if fixed else (), width)

    def trial(phi: Array) -> State:
        if is_conserved:
            phi = phi - grid.integral(phi) / grid.volume + mean
        if fixed:
            phi = fixed.lift + (phi - fixed.lift) * layers
        state = State(held.discretisation, held.discretisation.encode(phi))
        for _ in range(LAYER_STEPS if is_held else 0):
            state = rough_step(state)
        return state

    def energy(phi: Array) -> float:
        discretisation, x, _ = trial(phi)
        return discretisation.energy(x)

    centre = tables.velocity.calmest_point if tables.velocity else np.array(grid.length) / 2
    if not (is_held or fixed):
        return nucleus(grid, wells, width, centre, energy, grid.walls, group)
    middle = np.where([axis in grid.walls for axis in grid.axes], np.divide(grid.length, 2), centre)
    middle, upper = _attracted(fixed, wells, middle) if fixed else (middle, ())

    def flipped_energy(phi: Array) -> float:
        return energy(np.flip(phi, upper))

    def placed(centre: Array, walls: str) -> Array:
        return np.flip(nucleus(grid, wells, width, centre, flipped_energy, walls, group), upper)

    places = _places(grid, wells, fixed, is_held)
    found = [placed(middle, walls) for walls in places]
    if fixed and places[0] == grid.walls and group is None:
        # A wall that is only partly wetted holds a droplet whose centre is off it.
        axis = fixed.condition.axes[-1]
        is_inside = abs(found[1] - wells.stable) < abs(found[1] - wells.metastable)
        offsets = is_inside * abs(grid.coordinates[grid.axes[axis]] - middle[axis])
        for distance in np.minimum(OFF_WALL * max(offsets.max(), width), middle[axis]):
            found.append(
                placed(np.where(np.arange(grid.ndim) == axis, distance, middle), places[1])
            )
    discretisation, x, _ = trial(
        min(found, key=lambda each: np.nan_to_num(energy(each), nan=np.inf))
    )
    return discretisation.decode(x)


def _attracted(fixed: WallValues, wells: Wells, middle: Array) -> tuple[Array, tuple[int, ...]]:
    """Where the values on the walls are nearest to the stable phase.

    Returns `middle`, moved there along the periodic axes, and the dimensions of a field in which
    that is on the upper wall.
    """
    grid, centre, upper = fixed.grid, middle.copy(), []
    appeal = fixed.lift * np.sign(wells.stable - wells.metastable)
    best = np.unravel_index(appeal.argmax(), grid.shape)[::-1]
    for axis, name in enumerate(grid.axes):
        if np.ptp(appeal, axis=-1 - axis).max() <= fixed.rounding:
            continue
        if axis in grid.periodic:
            centre[axis] = grid.coordinates[name].flat[best[axis]]
        elif 2 * best[axis] >= grid.n[axis]:
            upper.append(-1 - axis)
    return centre, tuple(upper)


def _places(grid: Grid, wells: Wells, fixed: WallValues | None, is_held: bool) -> list[str]:
    """The sets of walls that the nucleus may sit on, where some walls may repel it."""
    held = [grid.axes[axis] for axis in fixed.condition.axes] if fixed else []
    places = ["".join(axis for axis in grid.walls if axis not in held)]
    if fixed and np.any((fixed.lift - wells.metastable) * (wells.stable - wells.metastable) > 0):
        places.insert(0, grid.walls)
    return list(dict.fromkeys([*places, ""] if is_held else places))


def _boundary_layers(grid: Grid, axes: tuple[int, ...], width: float) -> Array:
    """A factor that is 0 on the walls of the `axes`, and 1 beyond a few times `width` from them."""
    factor = np.ones(1)
    for axis in axes:
        position, length = grid.coordinates[grid.axes[axis]], grid.length[axis]
        factor = factor * np.tanh(position / width) * np.tanh((length - position) / width)
    return factor


def _interface_width(full: FieldDiscretisation, wells: Wells) -> float:
    """The inverse of the wavenumber at which the gradient energy matches the wells' hump."""
    match = 8 * wells.hump / (wells.stable - wells.metastable) ** 2
    point = full.linearize(full.vector_of(np.full(full.grid.shape, wells.metastable)))
    waves = Waves.plane([FINE_STEPS * (axis == 0) for axis in range(full.grid.ndim)])
    [symbol] = point.dampings_on(waves)
    return 1 / FINE_STEPS[np.argmax(symbol - symbol[0] >= match)]


def nucleus(
    grid: Grid,
    wells: Wells,
    width: float,
    centre: Array,
    energy: Callable[[Array], float],
    walls: str,
    group: Group | None = None,
) -> Array:
    """The stable phase in the metastable one, of the size at which its energy peaks.

    It is a ball about `centre`. Where the box is too small for that, it is a cylinder, or a slab in
    the middle of the box; and a slab of half the box, where the wells are equally deep. Along
    the axes `walls`, it sits on the lower wall. A `group` centres it, and may repeat it.
    """
    middle, sizes = np.divide(grid.length, 2), grid.length
    if group is not None:
        centre, middle = group.centre(grid, centre), group.centre(grid, middle)
        walls = "".join(a for a in walls if not group.is_pinned[grid.axes.index(a)])
        sizes = tuple(size / group.repeats(axis) for axis, size in enumerate(sizes))
    # A wall is a mirror, which doubles the box.
    lengths = {a: size * (1 + (a in walls)) for a, size in zip(grid.axes, sizes, strict=True)}
    # The last axis to close up is y, since shear along x leaves such a slab alone.
    axes = sorted(grid.axes, key=lambda axis: (lengths[axis], axis == "y"))
    while True:
        distance = _distance(grid, axes, centre if len(axes) > 1 else middle, walls)
        distance = distance if group is None else group.least_image(distance, grid)

        def field(radius: float, distance: Array = distance) -> Array:
            inside = np.tanh((distance + radius) / width) - np.tanh((distance - radius) / width)
            return wells.metastable + (wells.stable - wells.metastable) * inside / 2

        largest = lengths[axes[0]] * (LARGEST_BALL if len(axes) > 1 else LARGEST_SLAB)
        radius = _first_peak(lambda each: energy(field(each)), 0.02 * width, largest)
        if radius is not None or len(axes) == 1:
            return field(radius or largest)
        axes.pop(0)


def _distance(grid: Grid, axes: list[str], centre: Array, walls: str) -> Array:
    """The distance along `axes` from `centre`, or from the lower wall on an axis of `walls`."""
    square = np.zeros(grid.shape)
    for axis, length, middle in zip(grid.axes, grid.length, centre, strict=True):
        if axis in axes and axis in walls:
            square += grid.coordinates[axis] ** 2
        elif axis in axes and axis in grid.walls:
            square += (grid.coordinates[axis] - middle) ** 2
        elif axis in axes:
            square += ((grid.coordinates[axis] - middle + length / 2) % length - length / 2) ** 2
    return np.sqrt(square)


def _first_peak(height: Callable[[float], float], smallest: float, largest: float) -> float | None:
    """The radius of the first maximum of `height`, refined by a parabola. None if there is none."""
    count = math.ceil(math.log(largest / smallest, GROWTH))
    heights: list[float] = []
    for radius in largest / GROWTH ** np.arange(count, -1, -1):
        heights.append(height(radius))
        if len(heights) > 2 and heights[-3] < heights[-2] > heights[-1]:
            radii = GROWTH ** np.array([-2.0, -1, 0])
            curvature, slope, _ = np.polyfit(radii, np.subtract(heights[-3:], heights[-2]), 2)
            return float(-radius * slope / (2 * curvature))
    return None

"""A model of fields on one grid, by the pseudo-spectral method.

A state is held as the coefficients of its modes. Derivatives act on those, and nonlinear terms on
the values at the grid points (Boyd, Chebyshev and Fourier Spectral Methods, 2001). A coarser
discretisation keeps the lowest modes alone, so moving a state between two grids is exact but for
the modes that are cut off.
"""

import math
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from phasegad.core.arrays import Array, Operator, norm
from phasegad.core.errors import InputError
from phasegad.fields.base import NUCLEUS, FieldSystem
from phasegad.fields.linearization import BATCH_SIZE, FieldLinearization
from phasegad.fields.metastable import metastable_energy, metastable_energy_between_fixed_walls
from phasegad.fields.resolution import points_for, resolution_warning
from phasegad.fields.space import FieldSpace
from phasegad.fields.symmetry import FieldSymmetry
from phasegad.fields.tables import FieldTables, FirmWalls
from phasegad.fields.thermal import Mobility, ThermalWhitening
from phasegad.spectral.grid import FEWEST_POINTS
from phasegad.systems.base import Discretisation, State
from phasegad.systems.batch import Batch, Chunks
from phasegad.systems.noise import Whitening

# The equations at recent times are kept, for at most so many times and grid points in all.
TIMES_KEPT, POINTS_KEPT = 1024, 2**21


class FieldDiscretisation(Discretisation):
    """`system` on its grid. Its `known_sizes` are the amplitudes of the fields at a nearby state.

    `tables` may be given if they are known already, or if the fields have other units than 1.
    """

    system: FieldSystem
    horizon = 40.0
    is_semilinear = True
    is_truncated = True
    may_be_uncoupled = False

    def __init__(self, system: FieldSystem, tables: FieldTables | None = None) -> None:
        self.system, self.grid = system, system.grid
        self.tables = tables or FieldTables(system)
        self._latest: FieldLinearization | None = None
        self._tables_by_time: dict[float, FieldTables] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker gets none of the tables, and builds its own."""
        return _in_units, (self.system, self.tables.units, self.tables.walls)

    @cached_property
    def space(self) -> FieldSpace:
        return self.tables.space

    @cached_property
    def symmetry(self) -> FieldSymmetry:
        """The symmetries at the time that has the fewest, since a flow may vanish at another."""
        tables = [self.at_time(time).tables for time in self.system.typical_times]

        def is_odd(x: Array, sizes: Array | None = self.system.known_sizes) -> bool:
            return all(_is_odd(each, sizes, x) for each in tables)

        found = [FieldSymmetry(each, is_odd) for each in tables]
        return min(found, key=lambda each: len(each.directions)) if found[1:] else found[0]

    def at_time(self, time: float) -> "FieldDiscretisation":
        if not self.system.depends_on_time or time == self.system.frozen_time:
            return self
        kept = self._tables_by_time
        if (tables := kept.get(time)) is None:
            if len(kept) >= min(TIMES_KEPT, POINTS_KEPT / self.grid.size):
                kept.clear()
            system = self.system.at_time(time)
            tables = kept[time] = FieldTables(system, self.tables.units, self.tables.walls)
            tables.space = self.space
        return FieldDiscretisation(tables.system, tables)

    def origin_velocity(self, time: float) -> Array | None:
        return self.at_time(time).tables.lift_rate if self.system.has_moving_wall_values else None

    def with_parameters(self, /, **changes: float) -> "FieldDiscretisation":
        return _in_units(
            self.system.with_parameters(**changes), self.tables.units, self.tables.walls
        )

    def with_amplitudes(
        self, amplitudes: Array, latest: FieldLinearization | None = None
    ) -> "FieldDiscretisation":
        """A discretisation with the same tables. It need not compute `latest` again."""
        resized = FieldDiscretisation(self.system.with_known_sizes(amplitudes), self.tables)
        resized._latest = latest
        return resized

    def coarsened_for(
        self, state: State, accuracy: float, rescale: bool = True
    ) -> "FieldDiscretisation":
        return self._on_grid_for(state, accuracy, rescale).refitted_to(state)

    def refitted_to(self, state: State) -> "FieldDiscretisation":
        """The same grid and units, with the wall modes that suit `state`."""
        if not self.tables.equations.has_wall_energy:
            return self
        terms = [each.walls for each in self.linearize(state.vector_on(self)).reactions]
        walls = tuple(each.suited_modes() for each in terms if each)
        walls = walls if any(walls) else ()
        return (
            self if walls == self.tables.walls else _in_units(self.system, self.tables.units, walls)
        )

    def without_wall_modes(self) -> "FieldDiscretisation":
        return _in_units(self.system, self.tables.units)

    def _on_grid_for(self, state: State, accuracy: float, rescale: bool) -> "FieldDiscretisation":
        source = state.discretisation
        assert isinstance(source, FieldDiscretisation)
        point = source.linearize(state.x)
        n = self._points_for(source, state.x, accuracy) if accuracy else self.grid.n
        units, amplitudes = _units_for(point) if rescale else None, point.amplitudes
        for known in (source, self):
            has_same_parameters = known.system.formula_values == self.system.formula_values
            if known.grid.n == n and known.tables.units == units and has_same_parameters:
                return known if known._suits(amplitudes) else known.with_amplitudes(amplitudes)
        coarse = self.system.with_grid(self.grid.truncated(n))
        return _in_units(coarse.with_known_sizes(amplitudes), units)

    def _points_for(
        self, source: "FieldDiscretisation", x: Array, accuracy: float
    ) -> tuple[int, ...]:
        """The points that `x` needs at all times. Without a period, any may yet be needed."""
        if not self.system.depends_on_time:
            return points_for(self.tables, source.linearize(x), accuracy)
        if self.system.period_of_forcing is None:
            return self.grid.n
        needs = [
            points_for(self.at_time(time).tables, source.at_time(time).linearize(x), accuracy)
            for time in self.system.typical_times
        ]
        return tuple(np.max(needs, axis=0).tolist())

    def encode(self, state: ArrayLike) -> Array:
        # A conserved mean or a fixed value is no coordinate, so that it can be continued.
        has_offset = self._offset is not None and np.shape(state) == self.space.shape
        return super().encode(np.subtract(state, self._offset) if has_offset else state)

    def decode(self, x: Array) -> Array:
        values = self.space.decode(x)
        for field, fixed in self.tables.wall_values.items():  # exactly, and not to rounding
            values.reshape(-1, *self.grid.shape)[field, fixed.condition.is_on_wall] = 0
        return values if self._offset is None else values + self._offset

    def linearize(self, x: Array) -> FieldLinearization:
        # Parts of a solver ask in turn about one vector, or views of it. None changes it in place.
        latest = self._latest
        if latest and (latest.x is x or (x.base is not None and np.array_equal(latest.x, x))):
            return latest
        latest = self._latest = FieldLinearization(self.tables, x, self.system.known_sizes)
        return latest

    def linearize_all(self, rows: Array) -> Batch:
        parts = [FieldLinearization(self.tables, part, None) for part in _batches(rows)]
        return parts[0] if len(parts) == 1 else Chunks(parts, len(parts[0].x))

    def nonlinear(self, decay: Array | None) -> Operator:
        assert decay is not None
        nonlinear = self.tables.operator.nonlinear(decay * self.space.free)

        def in_batches(rows: Array) -> Array:
            if rows.ndim == 1 or len(parts := _batches(rows)) == 1:
                return nonlinear(rows)
            return np.vstack([nonlinear(part) for part in parts])

        return in_batches

    def noise_increments(self, rows: Array, rng: np.random.Generator) -> Array:
        """White noise. A seed gives the same field whatever the wall modes are."""
        return self.space.rotated(rng.standard_normal(rows.shape) * self.space.free_modes)

    @cached_property
    def mobility(self) -> Mobility | None:
        """The operator that multiplies −δE/δf, unless it is that of the inner product."""
        equations = self.system.mobility_equations()
        mobility = None if equations is None else Mobility(self.tables, equations)
        return None if mobility is None or mobility.is_plain else mobility

    def whitening(self, rows: Array) -> Whitening | None:
        return None if self._covariance is None else ThermalWhitening(self._covariance, rows)

    def check_noise(self, rows: Array, is_sampled: bool = False) -> None:
        if self._covariance is None:
            return
        if is_sampled and self.system.has_induced_flow:
            raise InputError(
                "evolve and splitting cannot sample the thermal noise of a model with a viscosity. "
                'Use minimum_action_path or method "kramers", or leave the viscosity out.'
            )
        if is_sampled:
            raise InputError(
                'evolve and splitting cannot sample noise="thermal" with this mobility: they serve '
                "only -dE(f) and lap(dE(f)), for which it is white. Use minimum_action_path, or "
                'method "kramers". A constant factor can go into the unit of time.'
            )
        for x in rows:
            self._covariance.check(x)

    def noise_mismatch(self, x: Array) -> str | None:
        with suppress(InputError):  # these equations have no thermal noise
            if self._covariance is None and self.mobility is not None:
                self.mobility.check(x)
                return (
                    "The noise is white, and does not match the mobility: "
                    'for a system at a temperature, give the model noise="thermal".'
                )
        return None

    @property
    def is_in_equilibrium(self) -> bool:
        covariance = self._covariance
        return not (covariance is None or covariance.equations.has_rest or self.tables.velocity)

    def with_plain_mobility(self) -> "FieldDiscretisation":
        if self._covariance is None:
            return self
        system = self.system.with_white_noise(self.system.plain_equations())
        return FieldDiscretisation(system)

    @property
    def _covariance(self) -> Mobility | None:
        """The covariance of the noise, unless that is white."""
        is_thermal = self.system.has_thermal_noise or self.system.has_induced_flow
        return self.mobility if is_thermal else None

    def noise_caveat(self) -> str | None:
        if self.grid.ndim == 1:
            return None
        points = "x".join(map(str, self.grid.n))
        return f"It belongs to the grid {points}: white noise has no limit on finer ones."

    def energy(self, x: Array) -> float:
        density = self.tables.energy_density
        return math.nan if density is None else self.grid.integral(density(x))

    @property
    def descends_its_energy(self) -> bool:
        return self.system.descends_its_energy

    def metastable_energy(self, x: Array) -> float:
        if self.tables.equations.energy is None:
            return math.nan
        if not self.tables.wall_values:
            return metastable_energy(self, self.linearize(x))
        is_uniform = np.isclose(np.square(self.symmetry.directions).sum(axis=0), 1)
        n = tuple(np.where(is_uniform, FEWEST_POINTS, self.grid.n).tolist())
        thin = _in_units(self.system.with_grid(self.grid.truncated(n)), self.tables.units)
        return metastable_energy_between_fixed_walls(self, self.linearize(x), thin)

    def own_start(self) -> State | None:
        with suppress(InputError):
            return State(self, self.system.begin(NUCLEUS).vector_on(self))
        return None

    def warning(self, x: Array) -> str | None:
        return resolution_warning(self.linearize(x))

    @cached_property
    def _offset(self) -> Any:
        """The conserved means and the lifts, shaped to be added to a state, or None."""
        means, fixed = self.tables.means, self.tables.wall_values
        if not (any(means) or fixed):
            return None
        parts = [fixed[i].lift if i in fixed else mean for i, mean in enumerate(means)]
        if len(parts) == 1:
            return parts[0]
        return np.array(np.broadcast_arrays(*parts, np.empty((1,) * self.grid.ndim))[:-1])

    def _suits(self, amplitudes: Array) -> bool:
        """Whether the known amplitudes of the fields are within a factor of 2 of these."""
        known = self.system.known_sizes
        return known is not None and abs(np.log(amplitudes / known)).max() < math.log(2)


def _in_units(
    system: FieldSystem, units: tuple[float, ...] | None, walls: FirmWalls = ()
) -> FieldDiscretisation:
    return FieldDiscretisation(system, FieldTables(system, units, walls))


def _units_for(point: FieldLinearization) -> tuple[float, ...] | None:
    """Units in which the fields of this state have about one size. None if they have so already.

    They are powers of 4, so that they seldom change.
    """
    space = point.space
    if space.count == 1:
        return None
    sizes = point.amplitudes * space.lengths * space.units
    powers = np.trunc(np.log(sizes / sizes[0]) / np.log(4.0))
    return tuple((4.0**powers).tolist()) if powers.any() else None


def _batches(rows: Array) -> list[Array]:
    size = max(1, BATCH_SIZE // rows.shape[1])
    return [rows[first : first + size] for first in range(0, len(rows), size)] or [rows]


def _is_odd(tables: FieldTables, sizes: Array | None, x: Array) -> bool:
    """Whether changing the sign of all fields about their means is a symmetry, near `x`."""
    state_scale = FieldLinearization(tables, x, sizes).state_scale
    probe = x / 2 + state_scale / 10 * tables.space.noise(np.random.default_rng(0))
    one, other = (tables.homogeneous_operator.evaluate(sign * probe)[0] for sign in (1, -1))
    return norm(one + other) <= 1e-10 * norm(one)

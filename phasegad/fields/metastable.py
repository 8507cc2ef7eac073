"""The energy of the metastable state, above which a saddle's barrier is measured.

The candidates are the wells of the bulk energy that lie downhill from the saddle's least and
greatest values; a conserved field stays at its mean. Where a wall or an impurity makes such a state
uneven, Newton's method relaxes it. The metastable state is the highest candidate that is stable.

Fixed values on walls can hold a state that is near no well, so their lift is a candidate too.
"""

from collections.abc import Iterator

import numpy as np

from phasegad.core.arrays import Array
from phasegad.core.run import check_time
from phasegad.fields.linearization import FieldLinearization
from phasegad.fields.tables import FieldTables
from phasegad.fields.wells import well_below
from phasegad.linalg.davidson import davidson
from phasegad.linalg.newton import newton
from phasegad.systems.base import Discretisation, State

# Stability is judged to this share of the typical rate, on a grid of this accuracy.
ROUGH = 1e-3
# Between fixed walls, a candidate of over this many coordinates moves to a grid of this accuracy.
SMALL, FINE = 2**11, 1e-9
# Two energies that differ by less than this share are the same.
SAME_ENERGY = 1e-9
# Boundary layers have formed when the relative residual is under this, or after so many steps.
FORMED, MOST_STEPS = 1e-2, 200


def metastable_energy(discretisation: Discretisation, saddle: FieldLinearization) -> float:
    """The energy of the metastable state below `saddle`, or NaN if no candidate is stable."""
    tables, energies = saddle.tables, []
    is_uneven = tables.variable_coefficients.components or tables.equations.has_wall_energy
    for values in _wells_below(saddle, discretisation.system.known_sizes):
        if not _damps_every_wave(tables, values):
            continue
        if is_uneven or not discretisation.descends_its_energy:
            uniform = np.multiply.outer(values, np.ones(tables.grid.shape))
            start = uniform.reshape(tables.space.shape)
            energies.append(
                _relaxed_energy(discretisation, start, tables.equations.has_wall_energy)
            )
        else:
            energies.append(tables.grid.volume * float(tables.bulk.energy(*values)))
    return max(filter(np.isfinite, energies), default=np.nan)


def metastable_energy_between_fixed_walls(
    full: Discretisation, saddle: FieldLinearization, thin: Discretisation
) -> float:
    """The `metastable_energy`, where every candidate needs boundary layers.

    `thin` is `full` with few points along the axes on which no candidate varies.
    """
    tables, top, highest = saddle.tables, full.energy(saddle.x), -np.inf
    for values, is_well in _candidates(saddle, full.system.known_sizes):
        lowest = highest if full.descends_its_energy else -np.inf
        if (state := _at_rest(_start(thin, values), lowest)) is None:
            continue
        energy = state.discretisation.energy(state.x)
        # A saddle leads up to no state, unless a flow drives it there.
        is_reached = energy <= top + SAME_ENERGY * abs(top) or (is_well and tables.velocity)
        if is_reached and energy - SAME_ENERGY * abs(energy) > highest and _is_stable(state, full):
            highest = energy
    return highest if np.isfinite(highest) else np.nan


def _candidates(
    saddle: FieldLinearization, sizes: Array | None
) -> Iterator[tuple[list[float], bool]]:
    """The uniform values of each candidate, and whether it is a well. The highest comes first."""
    tables, fixed = saddle.tables, saddle.tables.wall_values
    wells = [values for values in _wells_below(saddle, sizes) if np.isfinite(values).all()]
    for values in sorted(wells, key=lambda values: -float(tables.bulk.energy(*values))):
        yield values, True
    means = [(fixed[i].lift if i in fixed else f).mean() for i, f in enumerate(saddle.fields)]
    if not (wells and _damps_every_wave(tables, means)):  # or else the lift leads to a well
        yield [np.nan if i in fixed else mean for i, mean in enumerate(means)], False


def _start(discretisation: Discretisation, values: list[float]) -> State:
    """The state with these uniform `values` off the walls. A field with NaN is its lift."""
    lifts = discretisation.decode(np.zeros(discretisation.space.free.size))
    uniform = np.repeat(values, lifts.size // len(values)).reshape(lifts.shape)
    return State(
        discretisation, discretisation.vector_of(np.where(np.isnan(uniform), lifts, uniform))
    )


def _at_rest(start: State, lowest: float) -> State | None:
    """The steady state that `start` relaxes to, or None. It is dropped once below `lowest`."""
    finest, is_large, state = start.discretisation, start.x.size > SMALL, rough_step(start)
    for step in range(MOST_STEPS):
        if np.isfinite(lowest) and state.discretisation.energy(state.x) < lowest:
            return None
        if not np.isfinite(residual := state.linearize().relative_residual):
            return None
        if residual <= FORMED:
            break
        state = rough_step(state.coarsened(finest, ROUGH) if is_large and step % 8 == 0 else state)
    state = state.coarsened(finest, FINE) if is_large else state
    root = newton(state.discretisation.linearize, state.linearize(), 1e-10, 1e-8)
    return None if root is None else State(state.discretisation, root.x)


def _is_stable(state: State, full: Discretisation) -> bool:
    """Whether a steady state between fixed walls is stable on the `full` grid.

    One field of second order obeys the maximum principle. So it is stable where W″ > 0, and its
    leading eigenvector varies along no axis on which the state is uniform.
    """
    point = state.linearize()
    assert isinstance(point, FieldLinearization)
    equations = point.tables.equations
    if not full.descends_its_energy or equations.induced_axes:
        return not _is_unstable(state.on(full))
    is_convex = not (point.reactions[0].instability or equations.has_wall_energy)
    return is_convex or not _is_unstable(state)


def _wells_below(saddle: FieldLinearization, sizes: Array | None) -> Iterator[list[float]]:
    """The values of the fields in each candidate. `sizes` are their amplitudes, if known."""
    tables = saddle.tables
    free = [i for i, name in enumerate(tables.system.fields) if name not in tables.equations.means]
    if not free:
        yield tables.means
        return
    sizes = saddle.amplitudes if sizes is None else sizes
    fields = saddle.fields
    for place in (fields[free[0]].argmin(), fields[free[0]].argmax()):
        values = [f.flat[place] if i in free else tables.means[i] for i, f in enumerate(fields)]
        for i in free * (3 if len(free) > 1 else 1):  # several fields go downhill in turn

            def derivative(phi: Array, i: int = i, values: list[float] = values) -> Array:
                return tables.bulk.derivative(*values[:i], phi, *values[i + 1 :], by=i)

            # The error of the energy is the square of this accuracy.
            values[i] = well_below(derivative, values[i], sizes[i], accuracy=1e-6)
        yield values


def _damps_every_wave(tables: FieldTables, values: list[float]) -> bool:
    """Whether each field alone is linearly stable at these uniform `values`.

    An average gives the uniform mode a rate of its own, which `_is_unstable` judges later.
    """
    partials, least = tables.uniform.partials(values), []
    for symbol in tables.symbols:
        damping = symbol.damping(partials)
        lowest = (
            damping.least[damping.softest_wave] if tables.graph.has_averages else damping.lowest
        )
        least.append(symbol.curvature(partials) + lowest)
    return bool(np.min(least) > 0)


def _relaxed_energy(discretisation: Discretisation, start: Array, has_walls: bool) -> float:
    """The energy of the steady state near `start`, or NaN if there is no stable one."""
    state = State(discretisation, discretisation.vector_of(start))
    discretisation, x, _ = _with_boundary_layers(state) if has_walls else state
    first = discretisation.linearize(x)
    root = newton(discretisation.linearize, first, 1e-12, 1e-8)
    if root is None or _is_unstable(State(discretisation, root.x)):
        return np.nan
    return discretisation.energy(root.x)


def _with_boundary_layers(state: State) -> State:
    """Follow the dynamics from a uniform `state`, in rough steps, until it suits its walls.

    Newton's method cannot start from it, as a firm wall moves the field by its whole amplitude.
    """
    for _ in range(MOST_STEPS):
        state = rough_step(state)
        if not state.linearize().relative_residual > FORMED:
            break
    return state


def rough_step(state: State) -> State:
    """One semi-implicit step of the dynamics, which at once takes firm walls to their values."""
    check_time()
    state = state.refitted()
    point = state.linearize()
    return State(state.discretisation, point.x + point.solve(point.drift, point.rate))


def _is_unstable(state: State) -> bool:
    """Whether the leading eigenvalue is positive, as a wall or a second field may make it."""
    point, rng = state.coarsened(state.discretisation, ROUGH).linearize(), np.random.default_rng(0)
    leading = davidson(
        point.jvps,
        lambda rows, _: point.precondition(rows),
        np.empty((0, point.x.size)),
        np.array([point.space.noise(rng) for _ in range(3)]),
        lambda _: 1,
        lambda values: ROUGH * point.rate + 0.05 * abs(values.real),  # only its sign matters
    )
    return bool(leading.values[0].real > ROUGH * point.rate)

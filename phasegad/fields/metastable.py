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
# Between fixed walls, a candidate is solved on a grid of this accuracy.
FINE = 1e-9
# Boundary layers have formed when the relative residual is under this, or after so many steps.
FORMED, MOST_STEPS = 1e-2, 200


def metastable_energy(discretisation: Discretisation, saddle: FieldLinearization) -> float:
    """The energy of the metastable state below `saddle`, or NaN if no candidate is stable."""
    tables, energies = saddle.tables, []
    if tables.wall_values:
        return _between_fixed_walls(discretisation, saddle)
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


def _between_fixed_walls(full: Discretisation, saddle: FieldLinearization) -> float:
    """The `metastable_energy`, where every candidate needs boundary layers."""
    tables, fixed = saddle.tables, saddle.tables.wall_values
    wells = [v for v in _wells_below(saddle, full.system.known_sizes) if np.isfinite(v).all()]
    wells.sort(key=lambda values: -float(tables.bulk.energy(*values)))
    starts = [np.multiply.outer(values, np.ones(tables.grid.shape)) for values in wells]
    on_walls = [
        fixed[i].lift.mean() if i in fixed else f.mean() for i, f in enumerate(saddle.fields)
    ]
    if not (wells and _damps_every_wave(tables, on_walls)):  # or else it leads to a well
        lifts = [fixed[i].lift if i in fixed else value for i, value in enumerate(on_walls)]
        starts.append(np.array([np.broadcast_to(each, tables.grid.shape) for each in lifts]))
    # With no flow, a state above the saddle in energy is not one that the saddle leads down to.
    top = np.inf if tables.velocity else full.energy(saddle.x)
    highest = -np.inf
    for start in starts:
        state = State(full, full.vector_of(start.reshape(tables.space.shape)))
        energy = _energy_at_rest(state, highest if full.descends_its_energy else -np.inf)
        if highest < energy <= top + ROUGH**2 * abs(top):
            highest = energy
    return highest if np.isfinite(highest) else np.nan


def _energy_at_rest(start: State, lowest: float) -> float:
    """The energy of the stable state that `start` relaxes to. NaN if it falls below `lowest`."""
    full = start.discretisation
    state = rough_step(start)
    for step in range(MOST_STEPS):
        if np.isfinite(lowest) and state.discretisation.energy(state.x) < lowest:
            return np.nan
        if not np.isfinite(residual := state.linearize().relative_residual):
            return np.nan
        if residual <= FORMED:
            break
        state = rough_step(state.coarsened(full, ROUGH) if step % 8 == 0 else state)
    state = state.coarsened(full, FINE)
    root = newton(state.discretisation.linearize, state.linearize(), 1e-12, 1e-8)
    if root is None:
        return np.nan
    assert isinstance(root, FieldLinearization)
    state = State(state.discretisation, root.x)
    is_convex = not (root.reactions[0].instability or root.tables.equations.has_wall_energy)
    if not (is_convex and full.descends_its_energy) and _is_unstable(state):
        return np.nan
    return full.energy(state.vector_on(full))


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

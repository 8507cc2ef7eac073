"""Getting onto a branch of orbits, and deciding where it ends."""

import math
from collections.abc import Iterator

import numpy as np

from phasegad.continuation.branch import Entry
from phasegad.continuation.chart import Family, Node
from phasegad.continuation.orbit_family import OrbitFamily
from phasegad.continuation.run import TROUBLE, Run
from phasegad.continuation.stepper import FIRST_STEP, ContinuationStepper
from phasegad.core.arrays import Array, norm
from phasegad.orbits.recurrence import orbit_guess_of
from phasegad.orbits.shooting import OrbitGuess, quality_for, translations_of
from phasegad.results.orbit import Orbit
from phasegad.results.saddle import Saddle
from phasegad.steady.moving_frame import at_steady_state, moving_frame
from phasegad.steady.spectrum.eigenvalues import critical_pair, rightmost
from phasegad.systems.base import Discretisation, State

# In extents: the amplitude of the first orbit beside a Hopf point, and the least of any later one.
FIRST_AMPLITUDE, LAST_AMPLITUDE = 0.02, 0.01
# The parameter of that first orbit is unknown, so Newton may move it by the whole interval.
FIRST_REACH = 1.0
# A step is at most this share of the amplitude, so that none passes through a Hopf point.
AMPLITUDE_SHARE = 0.75
# A period grows without bound once it is this many times the least, and it moves the parameter by
# under this share of its span as it grows by a factor e.
LONG_PERIOD, STALLED = 2.0, 2e-3
# Over the last growth by this factor, its slowest speed must also have fallen with this power of
# the period, as it does near a steady state and not in a canard.
LAST_GROWTH, SLOWING = 1.2, 1.5
# Or that speed is under this many extents in a period.
AT_REST = 1e-4
# A branch has ended at a Hopf point that lies within this share of the span.
SAME_HOPF = 0.01
SHRANK = "shrank to a Hopf point"


def orbit_batches(run: Run, start: Saddle | Orbit, stop: float) -> Iterator[list[Entry]]:
    """The branch of an `Orbit`, or else those from the Hopf points among the run's entries."""
    family = run.stepper.family
    if isinstance(start, Orbit):
        yield from _follow(
            run, *_from_orbit(family, orbit_guess_of(family.full, start), stop), start, 0
        )
        return
    reached: list[float] = []
    for saddle in [entry.saddle for entry in run.entries if entry.kind == "hopf"]:
        [value] = run.values(saddle)
        if all(abs(value - each) > SAME_HOPF * family.spans[-1] for each in reached):
            number = run.entries[-1].branch + 1
            yield from _follow(run, *_from_hopf(family, run.point(saddle)), saddle, number)
            if run.entries[-1].ending.startswith(SHRANK):
                reached.append(run.values(run.entries[-1].saddle)[-1])


def _follow(
    run: Run, stepper: ContinuationStepper, node: Node | None, origin: Saddle | Orbit, number: int
) -> Iterator[list[Entry]]:
    family, step, folds = stepper.family, FIRST_STEP, 0
    assert isinstance(family, OrbitFamily)
    if node is None:
        where = run.where(run.values(origin)[-1])
        yield [Entry(origin, number, step, ending=f"{TROUBLE} at {where}: {family.dead_end}")]
        return
    nodes, ending = [node], ""
    while not ending:
        longest = AMPLITUDE_SHARE * max(_amplitude(node), LAST_AMPLITUDE)
        if (advance := stepper.advance(node, min(step, longest))) is None:
            ending = f"{TROUBLE} at {run.where(node.value)}: {family.dead_end}"
            break
        events = [Entry(family.orbit(each), number, step, kind) for kind, each in advance.events]
        yield [Entry(family.orbit(node), number, step), *events]
        folds += sum(each.kind == "fold" for each in events)
        node, step = advance.node, advance.next_step
        nodes.append(node)
        ending = _ending(run, nodes, folds)
    yield [Entry(family.orbit(node), number, step, ending=ending)]


def _ending(run: Run, nodes: list[Node], folds: int) -> str:
    node = nodes[-1]
    if _amplitude(node) < LAST_AMPLITUDE:
        return f"{SHRANK} near {run.where(node.value)}"
    if _period_diverges(run.stepper.family, nodes):
        return f"ended near {run.where(node.value)}, where its period grows without bound"
    return run.limit_reached(node.value, folds, len(run.entries) + 1)


def _period_diverges(family: Family, nodes: list[Node]) -> bool:
    node, periods = nodes[-1], np.exp([each.scalars[0] for each in nodes])
    discretisation, period = node.discretisation, periods[-1]
    is_stalled = (
        abs(node.tangent[-1] / family.spans[-1]) < STALLED * node.tangent[node.vectors.size]
    )
    if not (is_stalled and period > LONG_PERIOD * periods.min()):
        return False
    position = np.flatnonzero(LAST_GROWTH * periods < period)[-1]
    earlier = nodes[position]
    rows = discretisation.resample(earlier.vectors, earlier.discretisation)
    before, now = (
        _slowest(family.at(discretisation, earlier.scalars), rows),
        _slowest(discretisation, node.vectors),
    )
    is_at_rest = now * period < AT_REST * discretisation.linearize(node.vectors[0]).state_scale
    return bool(is_at_rest or now < before * (periods[position] / period) ** SLOWING)


def _slowest(discretisation: Discretisation, rows: Array) -> float:
    return min(norm(moving_frame(discretisation, x).drift) for x in rows)


def _amplitude(node: Node) -> float:
    return OrbitGuess(node.discretisation, node.vectors, node.scalars).amplitude


def _from_orbit(
    steady: Family, orbit_guess: OrbitGuess, stop: float
) -> tuple[ContinuationStepper, Node | None]:
    """The tracer for the orbits through `orbit_guess`, and the node there, facing `stop`."""
    family, value = (
        _family(steady, orbit_guess),
        orbit_guess.discretisation.system.parameters[steady.names[-1]],
    )
    chart = family.chart(
        orbit_guess.discretisation, orbit_guess.starts, np.append(orbit_guess.scalars, value)
    )
    stepper = ContinuationStepper(family)
    return stepper, stepper.start(chart, chart.along_parameter(stop - value))


def _from_hopf(steady: Family, point: State) -> tuple[ContinuationStepper, Node | None]:
    """The same for the orbits that are born at a Hopf point, facing away from it."""
    discretisation, x, _ = point.coarsened(point.discretisation, quality_for(steady.full).accuracy)
    linearization, count = at_steady_state(discretisation, x), quality_for(steady.full).segments
    spectrum = rightmost(linearization)
    pair, angles = critical_pair(spectrum.values), 2 * np.pi * np.arange(count) / count
    circle = np.transpose([np.cos(angles), -np.sin(angles)]) @ spectrum.vectors[pair : pair + 2]
    circle *= FIRST_AMPLITUDE * linearization.state_scale * math.sqrt(count) / norm(circle)
    period = 2 * np.pi / spectrum.values[pair].imag
    travelled = (
        translations_of(State(discretisation, x + circle[0])) @ linearization.velocity * period
    )
    scalars = np.append(math.log(period), travelled / max(discretisation.symmetry.box, default=1))
    family = _family(steady, OrbitGuess(discretisation, x + circle, scalars))
    chart = family.chart(
        discretisation,
        x + circle,
        np.append(scalars, discretisation.system.parameters[steady.names[-1]]),
    )
    heading = chart.resample(np.append(circle, np.zeros(len(scalars) + 1)), discretisation)
    stepper = ContinuationStepper(family)
    return stepper, stepper.start(chart, heading / norm(heading), FIRST_REACH)


def _family(steady: Family, orbit_guess: OrbitGuess) -> OrbitFamily:
    return OrbitFamily(
        **vars(steady),
        directions=translations_of(State(orbit_guess.discretisation, orbit_guess.starts[0])),
    )

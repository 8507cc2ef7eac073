"""Where a branch of orbits begins: at an orbit that is given, or at a Hopf point.

Beside a Hopf point x with eigenvalue iω and eigenvector q, the first guess is the small ellipse
x + ε Re(q exp(iωt)), of period 2π/ω. Newton's method keeps its amplitude and finds the parameter.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from phasegad.continuation.branch import Entry
from phasegad.continuation.chart import Node
from phasegad.continuation.driver import Departure, at_dead_end
from phasegad.continuation.family import Family
from phasegad.continuation.forced_family import ForcedFamily
from phasegad.continuation.orbit_family import OrbitChart, OrbitFamily, has_shrunk
from phasegad.continuation.stepper import FIRST_STEP, ContinuationStepper
from phasegad.core.arrays import norm
from phasegad.orbits.recurrence import orbit_guess_of
from phasegad.orbits.shooting import OrbitGuess, quality_for, translations_of
from phasegad.results.ending import Ending
from phasegad.results.orbit import Orbit
from phasegad.results.saddle import Solution
from phasegad.steady.moving_frame import at_steady_state
from phasegad.steady.spectrum.eigenvalues import critical_pair, rightmost
from phasegad.systems.base import State

# The amplitude of the first orbit beside a Hopf point, in state scales.
FIRST_AMPLITUDE = 0.02
# The parameter of that first orbit is unknown, so Newton may move it by the whole interval.
FIRST_REACH = 1.0
# A branch has ended at a Hopf point that lies within this share of the span.
SAME_HOPF = 0.01


def from_orbit(steady: Family, orbit: Orbit, stop: float) -> Departure:
    """The branch through `orbit`, in the parameter and the interval of `steady`."""
    [value] = steady.values(orbit)
    stepper, chart = _stepper_and_chart(steady, orbit_guess_of(steady.full, orbit), value)
    return _departure(stepper, stepper.start(chart, chart.along_parameter(stop - value)), orbit, 0)


def from_hopf_points(steady: Family, entries: Sequence[Entry]) -> Iterator[Departure]:
    """The branches that are born at the Hopf points in `entries`. One that joins two comes once."""
    reached: list[float] = []
    for saddle in [entry.saddle for entry in entries if entry.kind == "hopf"]:
        [value] = steady.values(saddle)
        if any(abs(value - each) <= SAME_HOPF * steady.spans[-1] for each in reached):
            continue
        stepper, node = _beside_hopf_point(steady, steady.state_of(saddle), value)
        yield _departure(stepper, node, saddle, entries[-1].branch + 1)
        if entries[-1].ending is Ending.COMPLETE and stepper.node and has_shrunk(stepper.node):
            reached.append(stepper.node.value)


def _departure(
    stepper: ContinuationStepper, node: Node | None, origin: Solution, number: int
) -> Departure:
    if node is None:
        return Departure(stepper, None, [at_dead_end(stepper, Entry(origin, number, FIRST_STEP))])
    return Departure(stepper, node, [Entry(stepper.solution(node), number, FIRST_STEP)])


def _beside_hopf_point(
    steady: Family, state: State, value: float
) -> tuple[ContinuationStepper, Node | None]:
    """A stepper for the orbits that are born here, and its first node, facing away from here."""
    quality = quality_for(steady.full)
    discretisation, x, _ = state.coarsened(state.discretisation, quality.accuracy)
    linearization, count = at_steady_state(discretisation, x), quality.segments
    spectrum = rightmost(linearization)
    pair, angles = critical_pair(spectrum.values), 2 * np.pi * np.arange(count) / count
    ellipse = np.transpose([np.cos(angles), -np.sin(angles)]) @ spectrum.vectors[pair : pair + 2]
    ellipse *= FIRST_AMPLITUDE * linearization.state_scale * math.sqrt(count) / norm(ellipse)
    period = 2 * np.pi / spectrum.values[pair].imag
    directions = translations_of(State(discretisation, x + ellipse[0]))
    travelled = directions @ linearization.velocity * period
    scalars = np.append(math.log(period), travelled / max(discretisation.symmetry.box, default=1))
    guess = OrbitGuess(discretisation, x + ellipse, scalars)
    stepper, chart = _stepper_and_chart(steady, guess, value)
    heading = chart.resample(np.append(ellipse, np.zeros(len(scalars) + 1)), discretisation)
    return stepper, stepper.start(chart, heading / norm(heading), FIRST_REACH)


def _stepper_and_chart(
    steady: Family, guess: OrbitGuess, value: float
) -> tuple[ContinuationStepper, OrbitChart]:
    directions = translations_of(State(guess.discretisation, guess.starts[0]))
    family_type = ForcedFamily if guess.is_forced else OrbitFamily
    family = family_type(**vars(steady), directions=directions)
    chart = family.chart(guess.discretisation, guess.starts, np.append(guess.scalars, value))
    return ContinuationStepper(family), chart

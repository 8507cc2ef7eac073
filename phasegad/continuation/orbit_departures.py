"""Where a branch of orbits begins: at an orbit that is given or was saved, or at a Hopf point.

Beside a Hopf point x with eigenvalue iω and eigenvector q, the first guess is the small ellipse
x + ε Re(q exp(iωt)), of period 2π/ω. Newton's method keeps its amplitude and finds the parameter.
"""

import math
from collections.abc import Generator, Sequence
from itertools import groupby

import numpy as np

from phasegad.continuation.branch import Entry
from phasegad.continuation.chart import Node
from phasegad.continuation.driver import Departure, at_dead_end
from phasegad.continuation.family import Family
from phasegad.continuation.forced_family import ForcedFamily
from phasegad.continuation.orbit_family import OrbitChart, OrbitFamily, passes_near
from phasegad.continuation.stepper import FIRST_STEP, ContinuationStepper
from phasegad.core.arrays import Array, norm
from phasegad.core.tolerances import SAME_STATE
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
# A branch has ended at a Hopf point that lies within this share of the span, if their frequencies
# agree to the second share.
SAME_HOPF, SAME_FREQUENCY = 0.01, 0.1


def from_orbit(steady: Family, orbit: Orbit, stop: float) -> Departure:
    """The branch through `orbit`, in the parameter and the interval of `steady`."""
    [value], (stepper, chart) = steady.values(orbit), stepper_at(steady, orbit)
    return _departure(stepper, stepper.start(chart, chart.along_parameter(stop - value)), orbit, 0)


def from_last_orbit(steady: Family, entries: Sequence[Entry], switch: bool) -> Departure:
    """The branch of orbits that an earlier run left unfinished."""
    *_, before, last = curves_of(entries)[entries[-1].branch]
    stepper, chart = stepper_at(steady, last.saddle, switch and last.branch > 0)
    return Departure(stepper, stepper.start(chart, -towards(chart, before.saddle)), [])


def from_hopf_points(
    steady: Family, entries: Sequence[Entry]
) -> Generator[Departure, None, list[int]]:
    """The branches that are born at Hopf points, and that `entries` do not hold yet.

    One that joins two points comes once. Returns the numbers of all these branches.
    """
    numbers: list[int] = []
    for saddle in [entry.saddle for entry in entries if entry.kind == "hopf"]:
        curves, [value] = curves_of(entries), steady.values(saddle)
        if any(_shrinks_to(steady, curves[number], saddle) for number in numbers):
            continue
        stepper, node = _beside_hopf_point(steady, steady.state_of(saddle), value)
        departure = _departure(stepper, node, saddle, entries[-1].branch + 1)
        [first] = departure.entries
        known = (
            number for number, curve in curves.items() if is_same_start(steady, curve[0], first)
        )
        numbers.append(next(known, first.branch))
        if numbers[-1] == first.branch:
            yield departure
    return numbers


def curves_of(entries: Sequence[Entry]) -> dict[int, list[Entry]]:
    """The entries of each curve, by its number."""
    return {number: list(curve) for number, curve in groupby(entries, lambda each: each.branch)}


def stepper_at(
    steady: Family, orbit: Orbit, is_side_branch: bool = False
) -> tuple[ContinuationStepper, OrbitChart]:
    """A stepper for the family of `orbit`, and the chart whose origin it is."""
    [value] = steady.values(orbit)
    return _stepper_and_chart(steady, orbit_guess_of(steady.full, orbit), value, is_side_branch)


def towards(chart: OrbitChart, orbit: Orbit) -> Array:
    """The unit vector from the origin to an `orbit` nearby, less any change in its travel."""
    family = chart.problem
    guess, scalars = orbit_guess_of(family.full, orbit), chart.unpack(chart.origin)[1]
    scalars[0], scalars[-1] = guess.scalars[0], family.values(orbit)[-1]
    chord = chart.resample(np.append(guess.starts, scalars), family.full) - chart.origin
    return chord / norm(chord)


def is_same_start(
    steady: Family, first: Entry, second: Entry, distance: float = SAME_STATE
) -> bool:
    """Whether two curves begin with one orbit, or with images of one, within this `distance`."""
    one, other = first.saddle, second.saddle
    if not (isinstance(one, Orbit) and isinstance(other, Orbit)):
        return False
    moved = abs(steady.values(one) - steady.values(other))[-1] / steady.spans[-1]
    if max(moved, abs(math.log(one.period / other.period))) > distance:
        return False
    return passes_near(other, steady.state_of(one), distance)


def _shrinks_to(steady: Family, curve: Sequence[Entry], hopf: Solution) -> bool:
    """Whether a `curve` of orbits has ended at this Hopf point."""
    if curve[-1].ending is not Ending.COMPLETE:
        return False
    before, last = (each.saddle for each in curve[-2:])
    [value], [at_hopf] = steady.values(last), steady.values(hopf)
    frequency = hopf.eigenvalues[critical_pair(hopf.eigenvalues)].imag
    return bool(
        abs(value - at_hopf) <= SAME_HOPF * steady.spans[-1]
        and abs(last.period * frequency / (2 * np.pi) - 1) <= SAME_FREQUENCY
        and norm(last.states.std(axis=0)) < norm(before.states.std(axis=0))
    )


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
    steady: Family, guess: OrbitGuess, value: float, is_side_branch: bool = False
) -> tuple[ContinuationStepper, OrbitChart]:
    directions = translations_of(State(guess.discretisation, guess.starts[0]))
    family_type = ForcedFamily if guess.is_forced else OrbitFamily
    family = family_type(**vars(steady), directions=directions, is_side_branch=is_side_branch)
    chart = family.chart(guess.discretisation, guess.starts, np.append(guess.scalars, value))
    return ContinuationStepper(family), chart

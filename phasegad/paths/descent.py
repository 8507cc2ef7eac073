"""The descent from a saddle: the flow ẋ = b(x) along its unstable manifold, at no cost."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from phasegad.core.arrays import Array, norm, row_norms
from phasegad.core.run import check_time
from phasegad.core.tolerances import NEARLY_STEADY, SAME_PATH_POINT, SOLVED, STEADY, STOPPED_SPEED
from phasegad.gad.stepper import Stepper
from phasegad.paths.action import length_of
from phasegad.steady.moving_frame import at_steady_state, moving_frame
from phasegad.steady.refinement import newton_solve
from phasegad.steady.spectrum.eigenvalues import rightmost
from phasegad.systems.base import Discretisation, State
from phasegad.systems.coarsening import finest

MOST_STEPS = 3000
# In state scales: the first push, the least distance between two kept states, and the longest way.
PUSH, SPACING, LONGEST = 5e-3, 1e-3, 100.0
# Further on, the kept states lie this share of the way apart.
THINNING = 0.03
STEP_TOLERANCE = 0.2
# Newton's method may finish a descent each time that its speed has fallen to this share.
SLOWED = 0.03


class Descent(NamedTuple):
    """The `states` of a descent from the saddle on, and whether it came to rest."""

    states: Array
    has_settled: bool

    def leads_to(self, discretisation: Discretisation, x: Array) -> bool:
        """Whether the descent ends at `x`, or at a translate of it."""
        there, here = discretisation.symmetry.invariants(np.array([x, self.states[-1]]))
        weights = weights_at(discretisation, self.states[[0, -1]])
        distance = norm(weights * (there - here))
        return self.has_settled and distance < SAME_PATH_POINT * length_of(weights * self.states)


def weights_at(discretisation: Discretisation, rows: Array) -> Array | float:
    """Weights that put lengths in units of the noise, or of the system if the noise is singular."""
    if (whitening := discretisation.whitening(rows)) is None:
        return 1.0
    if ((sizes := whitening.sizes.mean(axis=0)) > 0).all():
        return 1 / sizes
    return finest(discretisation, discretisation, rows, 0).resample(
        np.ones(rows.shape[1]), discretisation
    )


def descents(
    discretisation: Discretisation, top: Array, direction: Array | None = None
) -> list[Descent]:
    """The descents from `top` to both sides of `direction`.

    By default that is the unstable direction, and there are none unless `top` is a saddle.
    """
    return [_relaxed(discretisation, top, push) for push in _pushes(discretisation, top, direction)]


def descent_to(discretisation: Discretisation, top: Array, bottom: Array) -> Descent | None:
    """A descent from `top` that leads to `bottom`, if `top` is a saddle and has one."""
    sides = _sides(discretisation, top, bottom - top)
    return next((side for side in sides if side.leads_to(discretisation, bottom)), None)


def onward(discretisation: Discretisation, ascent: Array) -> Descent | None:
    """The descent from the end of `ascent` that leads elsewhere; or else, that goes straight on."""
    straight_on = None
    for side in _sides(discretisation, ascent[-1], ascent[-1] - ascent[-2]):
        if not side.leads_to(discretisation, ascent[0]):
            return side
        straight_on = straight_on or side
    return straight_on


def beyond(
    full: Discretisation, discretisation: Discretisation, side: Descent | None, ascent: Array
) -> tuple[Array, str]:
    """The images of the descent along `side`, and the state that they lead to."""
    if side is None:
        return np.empty((0, full.space.free.size)), ""
    count = len(ascent) * length_of(side.states) / length_of(ascent)
    images = evenly(side.states, int(np.clip(count, 4, len(ascent))))[1:]
    images = full.resample(images, discretisation)
    if not side.has_settled:
        return images, " Beyond the saddle, the flow did not come to rest."
    fitted, x, _ = State(full, images[-1]).refitted()
    if rest := newton_solve(fitted, x, STEADY / 10):
        images[-1] = full.resample(rest.x, fitted)
    where = (
        "back to the start"
        if side.leads_to(discretisation, ascent[0])
        else "to another steady state"
    )
    return images, f" Beyond the saddle, the flow leads {where}."


def evenly(states: Array, segments: int) -> Array:
    """Evenly spaced points of the polygon through `states`, which are too many for a spline."""
    distances = np.append(0, np.cumsum(row_norms(np.diff(states, axis=0))))
    places = np.interp(np.linspace(0, distances[-1], segments + 1), distances, range(len(states)))
    before = np.minimum(places.astype(int), len(states) - 2)
    return states[before] + (places - before)[:, None] * (states[before + 1] - states[before])


def _sides(discretisation: Discretisation, top: Array, heading: Array) -> Iterator[Descent]:
    """The descents from `top`, each computed when it is asked for: first that along `heading`."""
    for push in sorted(_pushes(discretisation, top), key=lambda push: -heading @ push):
        yield _relaxed(discretisation, top, push)


def _pushes(
    discretisation: Discretisation, top: Array, direction: Array | None = None
) -> list[Array]:
    linearization = at_steady_state(discretisation, top)
    if direction is None:
        if (
            linearization.relative_residual > NEARLY_STEADY
            or (spectrum := rightmost(linearization, accuracy=1e-3)).index == 0
        ):
            return []
        direction = spectrum.vectors[0]
    push = direction * (PUSH * linearization.state_scale / norm(direction))
    return [push, -push]


def _relaxed(discretisation: Discretisation, top: Array, push: Array) -> Descent:
    """Follow the flow from `top` + `push` until it comes to rest, as the GAD of index 0."""
    x, state_scale = top + push, norm(push) / PUSH
    linearize = partial(moving_frame, discretisation)
    stepper = Stepper(linearize, linearize(x), np.empty((0, x.size)), tolerance=STEP_TOLERANCE)
    states, fastest, travelled, slowed = [top, x], 0.0, 0.0, SLOWED
    for _ in range(MOST_STEPS):
        check_time()
        if not stepper.step() or travelled > LONGEST * state_scale:
            break
        linearization = stepper.linearization
        fastest = max(fastest, linearization.residual)
        if linearization.residual < STOPPED_SPEED * fastest:
            return Descent(np.array([*states, linearization.x]), True)
        if linearization.residual < slowed * fastest:
            slowed *= SLOWED
            rest = _attractor_within(discretisation, linearization.x, THINNING * travelled)
            if rest is not None:
                return Descent(np.array([*states, rest]), True)
        if (distance := norm(linearization.x - states[-1])) > max(
            SPACING * state_scale, THINNING * travelled
        ):
            states.append(linearization.x)
            travelled += distance
    return Descent(np.array(states), False)


def _attractor_within(discretisation: Discretisation, x: Array, distance: float) -> Array | None:
    """The stable steady state within `distance` of `x`, if Newton's method finds one."""
    rest = newton_solve(discretisation, x, SOLVED)
    if rest is None or norm(rest.x - x) > distance:
        return None
    return (
        None if rightmost(at_steady_state(discretisation, rest.x), accuracy=1e-2).index else rest.x
    )

"""`minimum_action_path`: the most likely way from a stable state over a saddle."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from phasegad.core.arrays import Array, norm, real_array, remove
from phasegad.core.errors import InputError, lookup, whole
from phasegad.core.memory import BYTES_PER_VALUE, check_room
from phasegad.core.progress import Callback, callback
from phasegad.core.threads import numerics
from phasegad.paths.action import Action
from phasegad.paths.action_path import ActionPath
from phasegad.paths.ascent import (
    GRID_ACCURACY,
    Ascent,
    by_descents,
    by_minimising,
    first_path_of,
    onto_orbit,
)
from phasegad.paths.descent import beyond
from phasegad.paths.gradient import is_gradient, over_saddles, to_saddle
from phasegad.results.orbit import Orbit
from phasegad.search.find import find_saddle
from phasegad.steady.moving_frame import at_rest, at_steady_state, moving_frame
from phasegad.steady.refinement import is_steady
from phasegad.steady.settings import begin
from phasegad.steady.spectrum.eigenvalues import rightmost
from phasegad.systems.base import Discretisation, System
from phasegad.systems.coarsening import finest

# The ends may differ in what is conserved by this share of their distance.
SAME_SUM = 1e-3
# A first path is minimised for this many rounds, or for fewer if it need only lead to the saddles.
FIRST_ROUNDS, ROUNDS_TO_SADDLES = 6, 2
FEWEST_IMAGES, MOST_IMAGES = 9, 10_000
# Each image is held at least so many times on the whole grid.
COPIES_PER_IMAGE = 3
# Ends within this many extents are one state. Whether an end is stable is judged this roughly.
SAME_STATE, ROUGH = 1e-9, 1e-2
# An end travels if its misfit at rest is this many times that in its frame, and at least this.
TRAVEL_CONTRAST, SLOWEST_TRAVEL = 1e3, 1e-8


def minimum_action_path(
    system: System,
    start: Any,
    end: Any,
    *,
    images: int | None = None,
    first_path: "ArrayLike | ActionPath | None" = None,
    seed: int = 0,
    progress: Callback | bool | None = None,
) -> ActionPath:
    """Minimise the action S = ½ ∫ |ẋ − b|² dt from `start` to `end`, over paths and durations.

    An array or a result is used as it is, and `end` may be an `Orbit`. A name or a formula first
    relaxes to a steady state: `start` to a stable one, and `end` to an index-1 saddle, unless it is
    one of the uniform wells. `images` fixes the number of images up to `end`; by default it doubles
    until the action has settled. `first_path` is a list of states to start from.
    """
    images = checked_images(images)
    segments = None if images is None else images - 1
    settings, report = {"images": images, "seed": whole("seed", seed)}, callback(progress)
    with numerics():
        if images is not None:
            size = math.prod(begin(system, start).discretisation.space.shape)
            check_room("images", images, COPIES_PER_IMAGE * BYTES_PER_VALUE * size)
        full, first, last = _ends(system, start, end)
        discretisation = finest(full, full, [first, last], GRID_ACCURACY, rescale=False)
        ends = discretisation.resample(np.array([first, last]), full)
        action = Action(discretisation, _free_translations(full, end, last))
        rng = np.random.default_rng(seed)
        is_stable = _is_stable(discretisation, ends[0])
        may_descend = first_path is None and is_stable and is_gradient(discretisation, *ends)
        chain = to_saddle(discretisation, *ends) if may_descend else None
        if chain is None:
            given = None if first_path is None else _checked_path(full, discretisation, first_path)
            rounds = ROUNDS_TO_SADDLES if may_descend else FIRST_ROUNDS
            path = first_path_of(action, ends, given, rounds, rng, report)
            chain = over_saddles(discretisation, path) if may_descend else None
        ascent: Ascent
        if chain is not None:
            ascent = by_descents(full, discretisation, chain, first, last, segments)
        elif isinstance(end, Orbit):
            orbit = _vectors(full, end.states, end.system)
            path, last, doubt = onto_orbit(full, action, path, orbit)
            ascent = by_minimising(full, action, path, first, last, segments, rng, report)
            ascent = ascent._replace(error=ascent.error + doubt)
        else:
            ascent = by_minimising(full, action, path, first, last, segments, rng, report)
        further, destination = beyond(full, ascent.discretisation, ascent.further, ascent.images)
        near = full.resample(ascent.images, ascent.discretisation).copy()
        near[0], near[-1] = first, last
        states = np.array([full.decode(x) for x in (*near, *further)])
        energies = np.array([full.energy(full.encode(state)) for state in states])
    verdict = (
        "A local minimum of the action" if ascent.converged else "The minimisation did not settle"
    )
    remark = "" if is_stable else " The start is not a stable state."
    return ActionPath(
        full.system,
        states=states,
        energies=energies,
        actions=np.cumsum(np.pad(ascent.costs, (1, len(further)))),
        action=ascent.total,
        action_error=ascent.error,
        end_image=len(near) - 1,
        converged=ascent.converged,
        status=f"{verdict}: {ascent.total:.7g} ± {ascent.error:.1g}.{remark}{destination}",
        settings=settings,
    )


def checked_images(images: int | None) -> int | None:
    if images is not None and not FEWEST_IMAGES <= whole("images", images) <= MOST_IMAGES:
        raise InputError(f"images must be from {FEWEST_IMAGES} to {MOST_IMAGES}, not {images}.")
    return None if images is None else int(images)


def _ends(system: System, start: Any, end: Any) -> tuple[Discretisation, Array, Array]:
    full, first, _ = begin(system, start)
    last = begin(full.system, end).x
    if first.shape != last.shape:
        raise InputError(f"start has {first.size} components, but end has {last.size}.")
    full.linearize(first).vjp(first)  # which says so if there is no adjoint
    first = _steady(full, "start", start, first, index=0)
    last = _steady(full, "end", end, last, index=0 if lookup(end, ("minus", "plus")) else 1)
    if norm(last - first) <= SAME_STATE * full.linearize(first).state_scale:
        raise InputError("start and end are the same state, so there is no path to find.")
    if norm(last - first - remove(last - first, full.conserved_directions)) > SAME_SUM * norm(
        last - first
    ):
        raise InputError(
            "start and end differ in a sum that the system and its noise conserve. "
            "To let the noise change it, give ODE(..., noise=1)."
        )
    whitening = full.whitening(middle := ((first + last) / 2)[None])
    if whitening is not None and not np.isfinite(whitening.apply(middle)).all():
        raise InputError(
            "The noise is singular between start and end: it misses some direction, so most paths "
            "have an infinite action. Add a little noise there. evolve and splitting need none."
        )
    return full, first, last


def _steady(full: Discretisation, name: str, given: Any, x: Array, index: int) -> Array:
    """The steady state that a name or a formula stands for."""
    is_text = isinstance(given, str) or (
        isinstance(given, dict) and any(isinstance(v, str) for v in given.values())
    )
    if not is_text or is_steady(at_rest(full, x)):
        return x
    found = find_saddle(full.system, given, index)
    if not found.converged:
        raise InputError(f"{name} {given!r:.60} leads to no state of index {index}. {found.status}")
    return begin(full.system, found).x


def _vectors(full: Discretisation, states: Array, origin: System) -> Array:
    if states.shape[1:] == full.space.shape:
        return np.array([full.vector_of(state) for state in states])
    return np.array([full.system.begin(state, origin).x for state in states])


def _checked_path(full: Discretisation, discretisation: Discretisation, first_path: Any) -> Array:
    if isinstance(first_path, ActionPath):
        states, origin = first_path.states[1 : first_path.end_image], first_path.system
    else:
        states, origin = real_array("first_path", first_path), full.system
        if states.shape[1:] != full.space.shape or not len(states):
            raise InputError(f"first_path must be a list of states of shape {full.space.shape}.")
    return discretisation.resample(_vectors(full, states, origin), full)


def _is_stable(discretisation: Discretisation, x: Array) -> bool:
    linearization = at_steady_state(discretisation, x)
    return (
        linearization.relative_residual < ROUGH
        and not rightmost(linearization, accuracy=ROUGH).index
    )


def _free_translations(full: Discretisation, end: Any, last: Array) -> Array:
    """The symmetries, if the end travels along them: a path must then keep up with it."""
    linearization = moving_frame(full, last)
    travels = (
        end.velocity.any()
        if isinstance(end, Orbit)
        else linearization.base.relative_residual
        > max(TRAVEL_CONTRAST * linearization.relative_residual, SLOWEST_TRAVEL)
    )
    return full.symmetry.directions[: None if travels else 0]

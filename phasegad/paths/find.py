"""`minimum_action_path`: the most likely way from a stable state over a saddle.

With weak noise, that way minimises the Freidlin-Wentzell action S = ½ ∫ |ẋ − b|² dt. In a gradient
system it is a descent run backwards (`gradient.py`). Otherwise the geometric form of the action
(`action.py`) is minimised over polynomial curves (`ascent.py`).
"""

import math
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from phasegad.core.arrays import Array, norm, real_array, remove
from phasegad.core.errors import InputError, lookup, whole
from phasegad.core.memory import BYTES_PER_VALUE, check_room
from phasegad.core.progress import Callback
from phasegad.core.run import OutOfTime, check_time, no_time_limit, report, running
from phasegad.core.tolerances import PATH_ACCURACY, SAME_INPUT
from phasegad.paths.action import Action
from phasegad.paths.action_path import ActionPath
from phasegad.paths.ascent import (
    Ascent,
    by_descents,
    by_minimising,
)
from phasegad.paths.descent import beyond
from phasegad.paths.drafts import drafting
from phasegad.paths.first_paths import carried, first_path_of, onto_orbit, resolving_ends
from phasegad.paths.gradient import is_gradient, to_saddle
from phasegad.paths.network import cheapest_chain
from phasegad.results.ending import Ending
from phasegad.results.orbit import Orbit
from phasegad.results.series import Store
from phasegad.search.find import find_saddle
from phasegad.steady.moving_frame import at_rest, at_steady_state, moving_frame
from phasegad.steady.refinement import is_steady
from phasegad.steady.settings import begin
from phasegad.steady.spectrum.eigenvalues import rightmost
from phasegad.systems.base import Discretisation, System
from phasegad.systems.coarsening import finest

# The ends may differ in what is conserved by this share of their distance.
SAME_SUM = 1e-3
FEWEST_IMAGES, MOST_IMAGES = 9, 10_000
# Each image is held at least so many times on the whole grid.
COPIES_PER_IMAGE = 3
# The stability of the start is judged to this accuracy.
ROUGH = 1e-2
# An end travels if its relative residual at rest is this many times that in its moving frame, and
# at least this.
TRAVEL_CONTRAST, SLOWEST_TRAVEL = 1e3, 1e-8


def minimum_action_path(
    system: System,
    start: Any,
    end: Any,
    *,
    images: int | None = None,
    first_path: "ArrayLike | ActionPath | None" = None,
    seed: int = 0,
    checkpoint: Store | None = None,
    time_limit: float | None = None,
    progress: Callback | bool | None = None,
) -> ActionPath:
    """Minimise the action S = ½ ∫ |ẋ − b|² dt from `start` to `end`, over paths and durations.

    Parameters
    ----------
    system : System
        A model, a `PDE` or an `ODE`.
    start, end
        An array or a result is used as it is, and `end` may be an `Orbit`. A name or a formula
        first relaxes to a steady state: `start` to a stable one, and `end` to an index-1 saddle,
        unless it is one of the uniform wells.
    images : int, optional
        The number of images up to `end`. By default they grow until the action has converged.
    first_path : ActionPath or list of states, optional
        The path from which the minimisation starts. It may be one for nearby parameters.
    seed : int
        Fixes the random bends of the first paths.
    checkpoint : Checkpoint, optional
        Its file gets each draft, and then the result. A resumed run goes on from the last draft.
    time_limit : float, optional
        Seconds after which the best path so far is returned, unconverged.
    progress : callable or bool, optional
        Called with ``(stage, done, total)``. True draws a bar.

    Returns
    -------
    ActionPath
        A local minimum, with its `action`, `action_error` and `states`.

    Examples
    --------
    >>> import phasegad as pg
    >>> path = pg.minimum_action_path(pg.ODE({"x": "x - x^3"}), [-1], [0])
    >>> path.ending, round(path.action, 6)
    ('converged', 0.5)
    """
    images, seed = checked_images(images), whole("seed", seed)
    settings = {"images": images, "seed": seed}
    with running(time_limit, progress), ExitStack() as stack:
        with no_time_limit():
            full, first, last = _given_ends(system, start, end)
            if images is not None:
                size = math.prod(full.space.shape)
                check_room("images", images, COPIES_PER_IMAGE * BYTES_PER_VALUE * size)
            given = None if first_path is None else _checked_path(full, first_path)
        drafts = stack.enter_context(drafting(checkpoint, full.system, settings))
        latest = deque([_straight_line(full, first, last)], maxlen=1)
        further = np.empty((0, first.size))
        try:
            report("ends", 0)
            check_time()
            first, last = _steady_ends(full, start, end, first, last)
            latest.append(_straight_line(full, first, last))
            if earlier := drafts.resumed(full, first, None if isinstance(end, Orbit) else last):
                if earlier.converged:
                    return earlier
                first_path, given = earlier, _checked_path(full, earlier)
            if given is not None and isinstance(first_path, ActionPath):
                given = carried(given, np.array([first, last]))
            discretisation = finest(full, full, [first, last], PATH_ACCURACY, rescale=False)
            action = Action(discretisation, _free_translations(full, end, last))
            is_stable = _is_stable(discretisation, discretisation.resample(first, full))
            orbit = _vectors(full, end.states, end.system) if isinstance(end, Orbit) else None
            ascents = _ascents(full, action, first, last, given, orbit, images, seed, is_stable)
            for ascent in ascents:
                latest.append(ascent)
                if ascent.ending is Ending.TIME_LIMIT:  # as that of every draft is
                    drafts.save(partial(_result, full, ascent, further, "", settings))
            further, destination = beyond(
                full, ascent.discretisation, ascent.further, ascent.images
            )
            status = _verdict(ascent, is_stable) + destination
            status = " ".join(filter(None, [status, full.noise_mismatch(first)]))
        except OutOfTime:
            ascent = latest[0]._replace(error=np.nan, ending=Ending.TIME_LIMIT)
            status = (
                "The time limit passed before the action had converged. "
                "Allow more time, or go on with this result as first_path."
            )
        return drafts.finish(_result(full, ascent, further, status, settings))


def _straight_line(full: Discretisation, first: Array, last: Array) -> Ascent:
    """The draft that stands until a path has been minimised. Its action is not computed."""
    images = np.linspace(first, last, FEWEST_IMAGES)
    return Ascent(full, (first, last), images, np.full(FEWEST_IMAGES - 1, np.nan))


def _ascents(
    full: Discretisation,
    action: Action,
    first: Array,
    last: Array,
    given: Array | None,
    orbit: Array | None,
    images: int | None,
    seed: int,
    is_stable: bool,
) -> Iterator[Ascent]:
    """Yield ever better drafts of the ascent, and at last the finished one."""
    discretisation, rng = action.discretisation, np.random.default_rng(seed)
    ends = discretisation.resample(np.array([first, last]), full)
    segments = None if images is None else images - 1
    if given is None and is_stable and is_gradient(discretisation, *ends):
        if chain := to_saddle(discretisation, *ends):
            yield by_descents(full, discretisation, chain, first, last, segments)
            return
        if chain := cheapest_chain(full, first, last, rng):
            yield by_descents(full, full, chain, first, last, segments)
            return
    action = resolving_ends(full, action, np.array([first, last]))
    path = first_path_of(full, action, np.array([first, last]), given, rng)
    yield Ascent(action.discretisation, (first, last), path, action.along(path))
    winding_error = 0.0
    if orbit is not None:
        path, last, winding_error = onto_orbit(full, action, path, orbit)
    for ascent in by_minimising(full, action, path, first, last, segments, rng):
        yield ascent._replace(error=ascent.error + winding_error)


def _verdict(ascent: Ascent, is_stable: bool) -> str:
    is_minimum = ascent.ending is Ending.CONVERGED
    verdict = "A local minimum of the action" if is_minimum else "The minimisation did not settle"
    remark = "" if is_stable else " The start is not a stable state."
    return f"{verdict}: {ascent.total:.7g} ± {ascent.error:.1g}.{remark}"


def _result(
    full: Discretisation, ascent: Ascent, further: Array, status: str, settings: dict[str, Any]
) -> ActionPath:
    """The ascent on the full grid, followed by the images `further` of the descent."""
    near = full.resample(ascent.images, ascent.discretisation).copy()
    near[0], near[-1] = ascent.ends
    states = np.array([full.decode(x) for x in (*near, *further)])
    return ActionPath(
        full.system,
        states=states,
        energies=np.array([full.energy(full.encode(state)) for state in states]),
        actions=np.cumsum(np.pad(ascent.costs, (1, len(further)))),
        action=ascent.total,
        action_error=ascent.error,
        end_image=len(near) - 1,
        converged=ascent.ending is Ending.CONVERGED,
        status=f"{status} {full.system.subspace_note()}".strip(),
        settings=settings,
        ending=ascent.ending,
    )


def checked_images(images: int | None) -> int | None:
    if images is not None and not FEWEST_IMAGES <= whole("images", images) <= MOST_IMAGES:
        raise InputError(f"images must be from {FEWEST_IMAGES} to {MOST_IMAGES}, not {images}.")
    return None if images is None else int(images)


def _given_ends(system: System, start: Any, end: Any) -> tuple[Discretisation, Array, Array]:
    full, first, _ = begin(system, start)
    last = begin(full.system, end).x
    if first.shape != last.shape:
        raise InputError(f"start has {first.size} components, but end has {last.size}.")
    full.linearize(first).vjp(first)  # which says so if there is no adjoint
    return full, first, last


def _steady_ends(
    full: Discretisation, start: Any, end: Any, first: Array, last: Array
) -> tuple[Array, Array]:
    """Relax the ends that were given as text, and check that a path can join them."""
    first = _steady(full, "start", start, first, index=0)
    last = _steady(full, "end", end, last, index=0 if lookup(end, ("minus", "plus")) else 1)
    if norm(last - first) <= SAME_INPUT * full.linearize(first).state_scale:
        raise InputError("start and end are the same state, so there is no path to find.")
    chord = last - first
    if norm(chord - remove(chord, full.conserved_directions)) > SAME_SUM * norm(chord):
        raise InputError(
            "start and end differ in a sum that the system and its noise conserve. "
            "To let the noise change it, give ODE(..., noise=1)."
        )
    full.check_noise(np.array([first, last]))
    whitening = full.whitening(middle := ((first + last) / 2)[None])
    if whitening is not None and not np.isfinite(whitening.apply(middle)).all():
        raise InputError(
            "The noise is singular between start and end: it misses some direction, so most paths "
            "have an infinite action. Add a little noise there. evolve and splitting need none."
        )
    return first, last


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


def _checked_path(full: Discretisation, first_path: Any) -> Array:
    if isinstance(first_path, ActionPath):
        states, origin = first_path.states[: first_path.end_image + 1], first_path.system
    else:
        states, origin = real_array("first_path", first_path), full.system
        if states.shape[1:] != full.space.shape or not len(states):
            raise InputError(f"first_path must be a list of states of shape {full.space.shape}.")
    return _vectors(full, states, origin)


def _is_stable(discretisation: Discretisation, x: Array) -> bool:
    linearization = at_steady_state(discretisation, x)
    return (
        linearization.relative_residual < ROUGH
        and not rightmost(linearization, accuracy=ROUGH).index
    )


def _free_translations(full: Discretisation, end: Any, last: Array) -> Array:
    """The directions of translation if the end travels, so that a path must keep up; else none."""
    linearization = moving_frame(full, last)
    travels = (
        end.velocity.any()
        if isinstance(end, Orbit)
        else linearization.base.relative_residual
        > max(TRAVEL_CONTRAST * linearization.relative_residual, SLOWEST_TRAVEL)
    )
    return full.symmetry.directions[: None if travels else 0]

"""`minimum_action_path`: the most likely way from a stable state over a saddle."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from phasegad.core.arrays import Array, norm, real_array
from phasegad.core.errors import InputError, lookup, whole
from phasegad.core.progress import Callback, Progress, callback
from phasegad.core.record import Record, Result, Variable
from phasegad.core.threads import numerics
from phasegad.core.values import freeze_fields
from phasegad.search.find import find_saddle
from phasegad.steady.comoving import at_rest, at_steady_state, comoving
from phasegad.steady.records import record_of
from phasegad.steady.refinement import is_steady
from phasegad.steady.settings import begin
from phasegad.steady.spectrum import rightmost
from phasegad.systems.base import System
from phasegad.transitions.action import Action, respaced
from phasegad.transitions.descent import descent

# The relative error of the action at which the images are no longer doubled.
ACCURACY = 2e-4
SEGMENTS = (20, 40, 80, 160, 320, 640)
GRID_ACCURACY = 1e-4


@dataclass(frozen=True, eq=False, repr=False)
class ActionPath(Result):
    """A local minimum of the action. `states[end_image]` is the end that was asked for.

    If that is a saddle, the images after it follow its unstable manifold down, at no cost.
    `action` is extrapolated in the number of images, and `action_error` estimates the error of
    the discretisation. `actions` holds the action spent up to each image.
    """

    system: System
    states: Array
    energies: Array
    actions: Array
    action: float
    action_error: float
    end_image: int
    converged: bool
    status: str
    settings: Mapping[str, Any]

    def __post_init__(self) -> None:
        freeze_fields(self)

    def __repr__(self) -> str:
        return f"ActionPath({len(self.states)} images: {self.status})"

    def to_record(self) -> Record:
        name, dims, _ = self.system.layout()
        numbers = np.arange(len(self.states), dtype=np.int32)
        variables = {
            name: Variable(("image", *dims), self.states, "state along the path"),
            "energy": Variable(("image",), self.energies, "free energy"),
            "cumulative_action": Variable(("image",), self.actions, "action spent up to the image"),
            "path_position": Variable(("image",), numbers, "number of the image"),
            "action": Variable((), self.action, "Freidlin-Wentzell action, a local minimum"),
            "action_error": Variable((), self.action_error, "estimated error of the action"),
            "end_image": Variable((), np.int32(self.end_image), "image at which the ascent ends"),
            "converged": Variable((), self.converged, "the minimisation converged"),
            "status": Variable((), self.status, "what was found"),
        }
        return record_of("path", self.system, self.settings, variables)

    @classmethod
    def from_values(
        cls, system: System, values: Mapping[str, Any], settings: Mapping[str, Any]
    ) -> Self:
        return cls(
            system,
            values[system.layout()[0]],
            values["energy"],
            values["cumulative_action"],
            float(values["action"]),
            float(values["action_error"]),
            int(values["end_image"]),
            bool(values["converged"]),
            str(values["status"]),
            dict(settings),
        )


def minimum_action_path(
    system: System,
    start: Any,
    end: Any,
    *,
    images: int | None = None,
    first_path: "ArrayLike | ActionPath | None" = None,
    seed: int = 0,
    progress: Callback | None = None,
) -> ActionPath:
    """Minimise the action S = ½ ∫ |ẋ − b|² dt from `start` to `end`, over paths and durations.

    An array or a result is used as it is. A name or a formula first relaxes to a steady state:
    `start` to a stable one, and `end` to an index-1 saddle, unless it is one of the uniform wells.
    `images` fixes the number of images up to `end`; by default it doubles until the action has
    settled. `first_path` is a list of states to start from, in place of a few bent lines.
    """
    images = checked_images(images)
    segments = None if images is None else images - 1
    settings, report = {"images": images, "seed": whole("seed", seed)}, callback(progress)
    with numerics():
        system, first, last = _ends(system, start, end)
        given = None if first_path is None else _checked_path(system, first_path)
        level = _finest(system, system, [first, last])
        action = Action(level, _free_translations(system, last))
        ends = level.space.adopt(np.array([first, last]), system.space)
        if given is None:
            path = _best_first_path(action, ends, np.random.default_rng(seed), report)
        else:
            path = np.vstack([ends[0], level.space.adopt(given, system.space), ends[1]])
        best = _converged(system, action, path, segments, report)

        # What the full grid changes is a correction, and counts as an error too.
        ascent = system.space.adopt(best.images, best.action.system.space).copy()
        ascent[0], ascent[-1] = first, last
        costs = Action(system, action.directions).along(ascent)
        change = costs.sum() - best.action.along(best.images).sum()
        total, error = max(0.0, best.total + change), best.error + abs(change)
        negligible = 1e-6 * best.action.scale(best.images)
        allowed = (0.05 if segments else 10 * ACCURACY) * total + negligible
        converged = bool(best.has_settled and error <= allowed)

        remark = "" if _is_stable(level, ends[0]) else " The start is not a stable state."
        beyond, destination = descent(system, best.action.system, ascent)
        states = np.array([system.decode(x) for x in (*ascent, *beyond)])
    spent = np.cumsum(np.pad(costs, (1, len(beyond)))) * (total / costs.sum() if total else 0)
    verdict = "A local minimum of the action" if converged else "The minimisation did not settle"
    return ActionPath(
        system,
        states=states,
        energies=np.array([system.energy(state) for state in states]),
        actions=spent,
        action=float(total),
        action_error=float(error),
        end_image=len(ascent) - 1,
        converged=converged,
        status=f"{verdict}: {total:.7g} ± {error:.1g}.{remark}{destination}",
        settings=settings,
    )


def checked_images(images: int | None) -> int | None:
    if images is not None and not 9 <= whole("images", images) <= 10_000:
        raise InputError(f"images must be from 9 to 10000, not {images}.")
    return None if images is None else int(images)


class _Minimum(NamedTuple):
    action: Action
    images: Array
    total: float
    error: float
    has_settled: bool


def _ends(system: System, start: Any, end: Any) -> tuple[System, Array, Array]:
    system, first = begin(system, start)
    last = begin(system, end)[1]
    if first.shape != last.shape:
        raise InputError(f"start has {first.size} components, but end has {last.size}.")
    system.linearize(first).vjp(first)  # which says so if there is no adjoint
    first = _steady(system, "start", start, first, index=0)
    last = _steady(system, "end", end, last, index=0 if lookup(end, ("minus", "plus")) else 1)
    if norm(last - first) <= 1e-9 * system.linearize(first).extent:
        raise InputError("start and end are the same state, so there is no path to find.")
    return system, first, last


def _steady(system: System, name: str, given: Any, x: Array, index: int) -> Array:
    """The steady state that a name or a formula stands for."""
    if not isinstance(given, str) or is_steady(at_rest(system, x)):
        return x
    found = find_saddle(system, given, index)
    if not found.converged:
        raise InputError(f"{name} {given!r:.60} leads to no state of index {index}. {found.status}")
    return begin(system, found)[1]


def _checked_path(system: System, first_path: Any) -> Array:
    if isinstance(first_path, ActionPath):
        states = first_path.states[1 : first_path.end_image]
        return np.array([system.begin(state, first_path.system)[1] for state in states])
    states = real_array("first_path", first_path)
    if states.shape[1:] != system.space.shape or not len(states):
        raise InputError(f"first_path must be a list of states of shape {system.space.shape}.")
    return np.array([system.vector_of(state) for state in states])


def _finest(system: System, source: System, images: Iterable[Array]) -> System:
    """The cheapest version of `system` that resolves all `images`, vectors of `source`."""
    levels = (system.adapted(x, source, GRID_ACCURACY, rescale=False) for x in images)
    return max(levels, key=lambda level: level.space.dimension)


def _is_stable(system: System, x: Array) -> bool:
    at = at_steady_state(system, x)
    return at.misfit < 1e-2 and not rightmost(at, accuracy=1e-2).index


def _free_translations(system: System, end: Array) -> Array:
    """The symmetries, if the end travels along them: a path must then keep up with it."""
    at = comoving(system, end)
    travels = at.base.misfit > max(1e3 * at.misfit, 1e-8)
    return system.symmetry.directions[: None if travels else 0]


def _best_first_path(
    action: Action, ends: Array, rng: np.random.Generator, report: Callback
) -> Array:
    """Lines that are bent at random, since a straight one may lie on a line of symmetry."""
    s, chord = np.linspace(0, 1, SEGMENTS[0] + 1)[:, None], ends[1] - ends[0]
    one, other = (norm(chord) * action.system.space.noise(rng) for _ in range(2))
    paths: list[Array] = []
    for bend in (bends := (0.15 * one, -0.15 * one, 0.45 * other)):
        report(Progress("first paths", len(paths), len(bends)))
        for share in (1, 0.3, 0.1, 0):  # less of a bend, where the drift is not defined
            line = ends[0] + s * chord + 4 * s * (1 - s) * share * bend
            line[-1] = ends[1]
            line = respaced(line, SEGMENTS[0])
            if np.isfinite(action.along(line)).all():
                break
        paths.append(action.minimised(line, 0.1 * ACCURACY, rounds=6)[0])
    # Coarse images can cut corners, so compare the curves on finer ones.
    totals = [action.along(respaced(path, 4 * SEGMENTS[0])).sum() for path in paths]
    if np.isnan(totals).all():
        raise InputError("The drift is NaN between start and end. Give a first_path around that.")
    return paths[np.nanargmin(totals)]


def _converged(
    system: System, action: Action, path: Array, segments: int | None, report: Callback
) -> _Minimum:
    """Double the images, and extrapolate the action, whose error falls with their square."""
    counts: tuple[int, ...] = SEGMENTS
    if segments is not None:
        counts = (*(count for count in SEGMENTS if 3 * count <= segments), segments // 2, segments)
    earlier, total = 1, np.nan
    for count in counts:
        report(Progress("images", count + 1))
        level = _finest(system, action.system, path[:: len(path) // 6 or 1])
        if level.space.dimension > action.system.space.dimension:
            path = level.space.adopt(path, action.system.space)
            action = Action(level, action.directions)
        path, has_settled = action.minimised(
            respaced(path, count), 0.01 * ACCURACY, max(8, 1200 // count)
        )
        coarser, total = total, action.along(path).sum()
        correction, earlier = (total - coarser) / ((count / earlier) ** 2 - 1), count
        # Images can step over a barrier, on two grids alike. Points between them would see it.
        error = max(abs(correction), abs(action.along(respaced(path, 3 * count)).sum() - total))
        if segments is None and error <= ACCURACY * total + 1e-7 * action.scale(path):
            break
    error += 0.1 * ACCURACY * total  # for the minimiser
    return _Minimum(action, path, total + correction, error, has_settled)

"""`minimum_action_path`: the most likely way from a stable state over a saddle."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from phasegad.analysis.action import Action, respaced
from phasegad.core.arrays import Array, norm, real_array, row_norms
from phasegad.core.errors import InputError, whole
from phasegad.core.progress import Callback, Progress, silent
from phasegad.core.record import Record, Result, Variable
from phasegad.core.threads import numerics
from phasegad.core.values import freeze_fields
from phasegad.solvers.comoving import comoving
from phasegad.solvers.find import find_saddle
from phasegad.solvers.saddle import Saddle, record_of
from phasegad.solvers.settings import begin
from phasegad.solvers.spectrum import rightmost
from phasegad.solvers.steady import settle
from phasegad.solvers.stepper import Stepper
from phasegad.systems.base import System

# The relative error of the action at which the images are no longer doubled.
ACCURACY = 2e-4
FIRST_SEGMENTS, MOST_SEGMENTS = 20, 640
FIRST_PATHS = 3
GRID_ACCURACY = 1e-4


@dataclass(frozen=True, eq=False, repr=False)
class Path(Result):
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
        return f"Path({len(self.states)} images: {self.status})"

    def to_record(self) -> Record:
        name, dims, _ = self.system.layout()
        variables = {
            name: Variable(("image", *dims), self.states, "state along the path"),
            "energy": Variable(("image",), self.energies, "free energy"),
            "cumulative_action": Variable(("image",), self.actions, "action spent up to the image"),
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
            system, values[system.layout()[0]], values["energy"], values["cumulative_action"],
            float(values["action"]), float(values["action_error"]), int(values["end_image"]),
            bool(values["converged"]), str(values["status"]), dict(settings),
        )  # fmt: skip


def minimum_action_path(
    system: System,
    start: Any,
    end: Any,
    *,
    images: int | None = None,
    first_path: "ArrayLike | Path | None" = None,
    seed: int = 0,
    progress: Callback | None = None,
) -> Path:
    """Minimise the action S = ½ ∫ |ẋ − b|² dt from `start` to `end`, over paths and durations.

    An array or a result is used as it is. A name or a formula first relaxes to a steady state:
    `start` to a stable one, and `end` to an index-1 saddle, unless it is one of the uniform wells.
    `images` fixes the number of images up to `end`; by default it doubles until the action has
    settled. `first_path` is a list of states to start from, in place of a few bent lines.
    """
    segments = None if images is None else whole("images", images, 9) - 1
    settings = {"images": images, "seed": whole("seed", seed)}
    report = progress or silent
    with numerics():
        system, first = begin(system, start)
        last = begin(system, end)[1]
        if first.shape != last.shape:
            raise InputError(f"start has {first.size} components, but end has {last.size}.")
        system.linearize(first).vjp(first)  # which says so if there is no adjoint
        given = None if first_path is None else _checked_path(system, first_path)
        first = _steady(system, "start", start, first, index=0)
        last = (
            _steady(system, "end", end, last, index=0 if end in ("minus", "plus") else 1)
            if isinstance(end, str)
            else last
        )
        if norm(last - first) <= 1e-9 * system.space.extent(first):
            raise InputError("start and end are the same state, so there is no path to find.")
        level = max((system.coarsened(x, system, GRID_ACCURACY) for x in (first, last)), key=_size)
        action = Action(level, _free_translations(system, last))
        ends = level.space.adopt(np.array([first, last]), system.space)
        if given is None:
            path = _best_first_path(action, ends, np.random.default_rng(seed), report)
        else:
            path = np.vstack([ends[:1], level.space.adopt(given, system.space), ends[1:]])
        action, path, total, error, settled = _converge(system, action, path, segments, report)
        ascent = system.space.adopt(path, action.system.space).copy()
        ascent[0], ascent[-1] = first, last
        costs = Action(system, action.directions).along(ascent)
        on_full_grid = costs.sum() - action.along(path).sum()
        total, error = max(0.0, total + on_full_grid), error + abs(on_full_grid)
        descent, destination = _descent(system, action.system, ascent)
        states = np.array([system.decode(x) for x in (*ascent, *descent)])
    spent = np.cumsum(
        [0, *costs * (total / costs.sum() if costs.sum() else 0), *np.zeros(len(descent))]
    )
    is_accurate = segments is not None or error <= 10 * ACCURACY * total + 1e-7 * action.scale(path)
    converged = bool(settled and is_accurate)
    verdict = "A local minimum of the action" if converged else "The minimisation did not settle"
    status = f"{verdict}: {total:.7g} ± {error:.1g}.{destination}"
    energies = np.array([system.energy(state) for state in states])
    return Path(
        system, states, energies, spent, total, error, len(ascent) - 1, converged, status, settings
    )


def _size(system: System) -> int:
    return system.space.dimension


def _steady(system: System, name: str, given: Any, x: Array, index: int) -> Array:
    """The steady state that a name or a formula stands for."""
    if not isinstance(given, str) or system.linearize(x).residual <= 1e-10:
        return x
    found: Saddle = find_saddle(system, given, index)
    if not found.converged:
        raise InputError(f"{name} {given!r:.60} leads to no state of index {index}. {found.status}")
    return begin(system, found)[1]


def _checked_path(system: System, first_path: Any) -> Array:
    if isinstance(first_path, Path):
        states = first_path.states[: first_path.end_image + 1]
        return np.array([system.begin(state, first_path.system)[1] for state in states[1:-1]])
    states = real_array("first_path", first_path)
    if states.shape[1:] != system.space.shape or not len(states):
        raise InputError(f"first_path must be a list of states of shape {system.space.shape}.")
    return np.array([system.encode(state) * system.space.free for state in states])


def _free_translations(system: System, end: Array) -> Array:
    """The symmetries, if the end travels along them: a path must then keep up with it."""
    at = comoving(system, end)
    travels = (
        at.residual < 1e-3 * at.base.residual and at.base.residual > 1e-8 * at.typical_residual
    )
    return system.symmetries[: None if travels else 0]


def _best_first_path(
    action: Action, ends: Array, rng: np.random.Generator, report: Callback
) -> Array:
    """Lines that are bent at random, since a straight one may lie on a line of symmetry."""
    s, paths = np.linspace(0, 1, FIRST_SEGMENTS + 1)[:, None], []
    for attempt in range(FIRST_PATHS):
        report(Progress("first paths", attempt, FIRST_PATHS))
        if attempt % 2 == 0:
            bend = 0.15 * (1 + attempt) * norm(ends[1] - ends[0]) * action.system.space.noise(rng)
        line = ends[0] + s * (ends[1] - ends[0]) + (-1) ** attempt * 4 * s * (1 - s) * bend
        paths.append(action.minimised(respaced(line, FIRST_SEGMENTS), 0.1 * ACCURACY, rounds=6)[0])
    # Coarse images can cut corners, so compare the curves on finer ones.
    totals = [action.along(respaced(path, 4 * FIRST_SEGMENTS)).sum() for path in paths]
    if np.isnan(totals).all():
        raise InputError(
            "The drift is NaN between start and end. Give a first_path that avoids that."
        )
    return paths[np.nanargmin(totals)]


def _converge(
    system: System, action: Action, path: Array, segments: int | None, report: Callback
) -> tuple[Action, Array, float, float, bool]:
    """Double the images, and extrapolate the action, whose error falls with their square."""
    counts = [
        FIRST_SEGMENTS * 2**i
        for i in range(MOST_SEGMENTS.bit_length())
        if FIRST_SEGMENTS * 2**i <= MOST_SEGMENTS
    ]
    if segments is not None:
        counts = [*(count for count in counts if 3 * count <= segments), segments // 2, segments]
    totals: list[float] = []
    for i, count in enumerate(counts):
        report(Progress("images", count + 1))
        level = max(
            (
                system.coarsened(x, action.system, GRID_ACCURACY)
                for x in path[:: len(path) // 6 or 1]
            ),
            key=_size,
        )
        if _size(level) > _size(action.system):
            path, action = (
                level.space.adopt(path, action.system.space),
                Action(level, action.directions),
            )
        path, settled = action.minimised(respaced(path, count), 0.01 * ACCURACY)
        totals.append(float(action.along(path).sum()))
        if i > 0:
            correction = (totals[-1] - totals[-2]) / ((count / counts[i - 1]) ** 2 - 1)
            if segments is None and abs(correction) <= ACCURACY * totals[-1] + 1e-8 * action.scale(
                path
            ):
                break
    return (
        action,
        path,
        totals[-1] + correction,
        abs(correction) + 0.1 * ACCURACY * totals[-1],
        settled,
    )


def _descent(system: System, level: System, ascent: Array) -> tuple[Array, str]:
    """The unstable manifold of the path's end, on the far side, and a sentence on where it leads."""
    path = level.space.adopt(ascent, system.space)
    at, nothing = comoving(system, ascent[-1]), (ascent[:0], "")
    if at.residual > 1e-6 * at.typical_residual:
        return nothing
    spectrum = rightmost(
        comoving(level, path[-1], level.neutral_directions(path[-1])), accuracy=1e-4
    )
    if spectrum.index == 0:
        return nothing
    spacing, extent = row_norms(np.diff(path, axis=0)).mean(), level.space.extent(path[-1])
    push = spectrum.vectors[0] * min(0.3 * spacing, 0.01 * extent) / norm(spectrum.vectors[0])
    push *= np.sign(push @ (path[-1] - path[-2])) or 1
    for side in (push, -push):
        states, has_settled = _relax(level, path[-1] + side, 30 * spacing * len(path))
        returns = norm(states[-1] - path[0]) < 1e-2 * norm(path[-1] - path[0])
        if not returns:
            break
    length = row_norms(np.diff(states, axis=0)).sum()
    count = int(np.clip(length / spacing, 4, len(path)))
    descent = system.space.adopt(
        respaced(np.vstack([path[-1:], states]), count)[1:], level.space
    ).copy()
    if not has_settled:
        return descent, " Beyond the saddle, the flow did not come to rest."
    if rest := settle(system, descent[-1], 1e-11):
        descent[-1] = rest.x
    where = "back to the start" if returns else "to another steady state"
    return descent, f" Beyond the saddle, the flow leads {where}."


def _relax(system: System, x: Array, longest: float) -> tuple[Array, bool]:
    """The states along the flow from `x`, and whether it came to rest."""
    linearize = partial(comoving, system)
    stepper = Stepper(linearize, linearize(x), np.empty((0, x.size)), "simplified", tolerance=0.05)
    states, fastest, travelled = [x], 0.0, 0.0
    for _ in range(10_000):
        if not stepper.step() or travelled > longest:
            break
        fastest, at = max(fastest, stepper.at.residual), stepper.at
        has_settled = at.residual < 1e-6 * fastest
        if (distance := norm(at.x - states[-1])) > 1e-4 * longest or has_settled:
            states.append(at.x)
            travelled += distance
        if has_settled:
            return np.array(states), True
    return np.array(states), False

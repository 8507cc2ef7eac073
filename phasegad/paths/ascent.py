"""The part of a path up to its end: a first guess, and then as many images as its error needs.

The midpoint rule's error falls with the square of the number of images, so that number is doubled
and the action is extrapolated by Richardson's method.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from phasegad.core.arrays import Array, norm, remove
from phasegad.core.errors import InputError
from phasegad.core.run import report
from phasegad.core.tolerances import PATH_ACCURACY, STEADY
from phasegad.paths.action import Action, length_of
from phasegad.paths.descent import Descent, descents, evenly, onward
from phasegad.paths.gradient import Chain, climbs, rise, way_along
from phasegad.paths.minimiser import minimised, off_a_ridge
from phasegad.paths.shortcuts import cores, rewound, unfolded
from phasegad.results.ending import Ending
from phasegad.steady.refinement import newton_solve
from phasegad.systems.base import Discretisation
from phasegad.systems.coarsening import finest

# The relative error of the action at which the images are no longer doubled.
ACCURACY = 2e-4
SEGMENTS = (20, 40, 80, 160, 320, 640)
# The ends of a path are wound anew if that may gain this share of the action.
SHORTCUT_GAIN = ACCURACY / 2
# First paths are bent by these shares of the chord, the first two along one random direction.
BENDS = (0.15, -0.15, 0.45)
# A path winds on along an orbit by this many quarters of a period at most.
MOST_QUARTERS = 12
# The energies of the steady states of a chain are right to this share.
CHAIN_ERROR = 1e-8


class Ascent(NamedTuple):
    """The `images` of an ascent, the `costs` between them, and the descent `further`.

    `ends` are its first and last image on the full grid. The defaults are those of a draft, which
    is returned only if the time runs out before a better one is found.
    """

    discretisation: Discretisation
    ends: tuple[Array, Array]
    images: Array
    costs: Array
    error: float = np.nan
    ending: Ending = Ending.TIME_LIMIT
    further: Descent | None = None

    @property
    def total(self) -> float:
        return float(self.costs.sum())


def first_path_of(
    action: Action,
    ends: Array,
    given: Array | None,
    rounds: int,
    rng: np.random.Generator,
) -> Array:
    """The `given` path, or else the cheapest of a few roughly minimised lines.

    They are bent at random, since a straight one may lie on a line of symmetry.
    """
    if given is not None:
        return np.vstack([ends[0], given, ends[1]])
    s, chord = np.linspace(0, 1, SEGMENTS[0] + 1)[:, None], ends[1] - ends[0]
    discretisation = action.discretisation
    one, other = (
        norm(chord) * remove(discretisation.space.noise(rng), discretisation.conserved_directions)
        for _ in range(2)
    )
    paths: list[Array] = []
    for size, direction in zip(BENDS, (one, one, other), strict=True):
        report("first paths", len(paths), len(BENDS))
        for share in (1, 0.3, 0.1, 0):  # less of a bend, where the drift is not defined
            line = ends[0] + s * chord + 4 * s * (1 - s) * share * size * direction
            line[-1] = ends[1]
            line = action.respaced(line, SEGMENTS[0])
            if np.isfinite(action.along(line)).all():
                break
        paths.append(minimised(action, line, 5 * ACCURACY, rounds)[0])
    totals = [_fair_total(action, path) for path in paths]
    if np.isnan(totals).all():
        raise InputError("The drift is NaN between start and end. Give a first_path around that.")
    return paths[np.nanargmin(totals)]


def _fair_total(action: Action, path: Array) -> float:
    """The action on four times as many images, for comparing paths: few images can cut corners."""
    return float(action.along(action.respaced(path, 4 * len(path))).sum())


def onto_orbit(
    full: Discretisation, action: Action, path: Array, orbit: Array
) -> tuple[Array, Array, float]:
    """Wind on along the rows `orbit`, which is free, while that helps.

    Gives the path, its end, and how much more winding might still gain.
    """
    rows, quarter = action.discretisation.resample(orbit, full), len(orbit) // 4
    phase, totals = 0, [_fair_total(action, path)]
    for turn in range(MOST_QUARTERS):
        report("quarters of the orbit", turn)
        more = rows.take(range(phase + 1, phase + quarter + 1), axis=0, mode="wrap")
        longer = action.respaced(np.vstack([path, more]), SEGMENTS[1] + 4 * turn)
        path = minimised(action, longer, 0.1 * ACCURACY, rounds=6)[0]
        phase = (phase + quarter) % len(orbit)
        totals.append(_fair_total(action, path))
        if turn and totals[-2] - totals[-1] < ACCURACY * totals[-1]:
            return path, orbit[phase], ACCURACY * totals[-1]
    over_last_period = totals[-5] - totals[-1]
    return path, orbit[phase], over_last_period


def by_descents(
    full: Discretisation,
    discretisation: Discretisation,
    chain: Chain,
    first: Array,
    last: Array,
    segments: int | None,
) -> Ascent:
    """The ascent of a gradient system: each climb costs twice the rise between its ends."""
    corners = [
        first,
        *(full.resample(each[-1], discretisation) for each in chain.stretches[:-1]),
        last,
    ]
    ways = [
        way_along(full, discretisation, stretch, *pair)
        for stretch, pair in zip(chain.stretches, itertools.pairwise(corners), strict=True)
    ]
    offset = 0.0
    # An end may lie a little off its steady state, and on either side of it.
    if (rest := newton_solve(full, first, STEADY)) is not None and rest.x is not first:
        offset += abs(rise(full, np.array([first, rest.x])).value)
    if (rest := newton_solve(full, last, STEADY)) is not None and rest.x is not last:
        ways[-1][-1] = rest.x
        ways.append(np.array([rest.x, last]))
        offset += abs(rise(full, ways[-1]).value)
    rises, errors = np.transpose([rise(full, way) for way in ways])
    images = evenly(np.vstack(chain.stretches), segments or SEGMENTS[1] * len(chain.stretches))
    costs, total = (
        np.maximum(climbs(discretisation, images), 0),
        2 * float(np.maximum(rises, 0).sum()),
    )
    error = (CHAIN_ERROR if len(corners) == 2 else PATH_ACCURACY / 10) * total
    error += 2 * (offset + float(errors.sum()))
    ending = Ending.CONVERGED if error <= 10 * ACCURACY * total else Ending.INACCURATE
    costs = costs * total / costs.sum()
    return Ascent(discretisation, (first, last), images, costs, error, ending, chain.further)


def by_minimising(
    full: Discretisation,
    action: Action,
    path: Array,
    first: Array,
    last: Array,
    segments: int | None,
    rng: np.random.Generator,
) -> Iterator[Ascent]:
    """Yield a draft for each number of images, and then the ascent with its extrapolated action."""
    counts = tuple(each for each in SEGMENTS if 2 * each > len(path) - 1 or each >= SEGMENTS[2])
    if segments is not None:
        counts = (*(count for count in SEGMENTS if 3 * count <= segments), segments // 2, segments)
    earlier, total = 1, np.nan
    for count in counts:
        report("images", count + 1)
        discretisation = finest(
            full, action.discretisation, path[:: len(path) // 6 or 1], PATH_ACCURACY, False
        )
        if discretisation.space.dimension > action.discretisation.space.dimension:
            path = discretisation.resample(path, action.discretisation)
            path[[0, -1]] = discretisation.resample(np.array([first, last]), full)
            action = Action(discretisation, action.directions)
        path, has_settled = _minimum(
            action, action.respaced(path, count), rng if count == counts[1] else None
        )
        path, has_settled = _shortened(action, path, has_settled)
        costs = action.along(path)
        yield Ascent(action.discretisation, (first, last), path, costs)
        coarser, total = total, costs.sum()
        correction, earlier = (total - coarser) / ((count / earlier) ** 2 - 1), count
        # Images can step over a barrier, on two grids alike. Points between them would see it.
        error = max(
            abs(correction), abs(action.along(action.respaced(path, 3 * count)).sum() - total)
        )
        error = max(error, _waste(action, path))
        if segments is None and error <= ACCURACY * total + 1e-7 * action.scale(path):
            break
    discretisation = action.discretisation
    change = _change_on_a_finer_grid(full, action, path, first, last)
    total = max(0.0, total + correction + change)
    error += 0.1 * ACCURACY * total + abs(change)  # the first is for the minimiser
    allowed = (0.05 if segments else 10 * ACCURACY) * total + 1e-6 * action.scale(path)
    further = (
        onward(discretisation, descents(discretisation, path[-1]), path)
        if length_of(path)
        else None
    )
    costs = costs * (total / costs.sum() if total else 0)
    ending = Ending.CONVERGED if error <= allowed else Ending.INACCURATE
    if not has_settled:
        ending = Ending.NOT_FOUND
    yield Ascent(discretisation, (first, last), path, costs, float(error), ending, further)


def _minimum(action: Action, path: Array, rng: np.random.Generator | None) -> tuple[Array, bool]:
    """Minimise the action from `path`. With `rng`, also test the result for a way further down."""
    rounds = max(8, 1200 // len(path))
    path, has_settled = minimised(action, path, 0.02 * ACCURACY, rounds)
    if rng is not None and has_settled and (lower := off_a_ridge(action, path, rng)) is not None:
        return minimised(action, lower, 0.02 * ACCURACY, rounds)
    return path, has_settled


def _waste(action: Action, path: Array) -> float:
    return sum(core.waste for core in cores(action, path) if core is not None)


def _shortened(action: Action, path: Array, has_settled: bool) -> tuple[Array, bool]:
    """The minimum near a shortcut, if there is one and it is cheaper."""
    other = unfolded(path)
    if _waste(action, other) > SHORTCUT_GAIN * action.along(path).sum():
        other = rewound(action, other)
    elif len(other) == len(path):
        return path, has_settled
    found = _minimum(action, action.respaced(other, len(path) - 1), None)
    is_cheaper = _fair_total(action, found[0]) < _fair_total(action, path)
    return found if is_cheaper else (path, has_settled)


def _change_on_a_finer_grid(
    full: Discretisation, action: Action, path: Array, first: Array, last: Array
) -> float:
    """The change of the action on a finer grid, which serves as a correction and as an error."""
    discretisation = action.discretisation
    finer = finest(full, discretisation, path[:: len(path) // 4], PATH_ACCURACY**2, rescale=False)
    images = finer.resample(path, discretisation).copy()
    images[[0, -1]] = finer.resample(np.array([first, last]), full)
    return float(Action(finer, action.directions).along(images).sum() - action.along(path).sum())

"""The part of a path up to its end: by descents, or as a curve of the degree that its error needs.

The degree is raised until the action stops changing. It converges faster than any power of the
degree where the path is smooth, so the last change is a generous estimate of the error.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator

from phasegad.core.arrays import Array
from phasegad.core.run import report
from phasegad.core.tolerances import PATH_ACCURACY, STEADY
from phasegad.paths.action import Action, Segments, length_of
from phasegad.paths.curve import Curve, Mesh
from phasegad.paths.descent import Descent, evenly, onward
from phasegad.paths.gradient import Chain, climbs, rise, way_along
from phasegad.paths.minimiser import ACCURACY, IMAGES_PER_DEGREE, minimised, off_a_ridge
from phasegad.paths.shortcuts import cores, rewound, unfolded
from phasegad.results.ending import Ending
from phasegad.steady.refinement import newton_solve
from phasegad.systems.base import Discretisation
from phasegad.systems.coarsening import finest

DEGREES = (10, 16, 26, 42, 68, 110, 178)
# The first degree is the least that keeps within this share of a first path's length from it.
FIT = 3e-3
# A path has a corner where the drift falls under this share of its peaks on both sides.
CORNER = 0.2
# There is at most one corner for this many degrees.
DEGREES_PER_CORNER = 4
# Each degree is minimised to this share of the action, in at most this many rounds.
SETTLED, ROUNDS = ACCURACY / 10, 30
# Two degrees may agree by chance, so no error is taken to fall by more than this factor at once.
FASTEST_DECAY = 8
# The minimiser may stall this share above the minimum, as it does where a spiral must wind on.
UNSETTLED = ACCURACY / 4
# The ends of a path are wound anew if that may gain this share of the action.
SHORTCUT_GAIN = ACCURACY / 2
# The energies of the steady states of a chain are right to this share.
CHAIN_ERROR = 1e-8
# Each stretch of a chain is returned in this many segments.
CHAIN_SEGMENTS = 40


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
    needed = CHAIN_SEGMENTS * len(chain.stretches)
    parts = max(1, needed // (segments or needed))  # a user's few images may step over a barrier
    points = evenly(np.vstack(chain.stretches), parts * (segments or needed))
    images, total = points[::parts], 2 * float(np.maximum(rises, 0).sum())
    costs = np.maximum(climbs(discretisation, points), 0).reshape(-1, parts).sum(axis=1)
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
    """Yield a draft for each degree, and then the finished ascent, from the images `path`."""
    degrees = _degrees(action, path, segments)
    curve, total, gain = action.curve_through(path, Mesh(degrees[0])), np.nan, np.nan
    for degree in degrees:
        count = segments or IMAGES_PER_DEGREE * degree
        report("images", count + 1)
        action, curve = _regridded(full, action, curve, (first, last), PATH_ACCURACY)
        curve, has_settled = _minimum(action, curve, degree)
        if degree == degrees[0] and has_settled and (lower := off_a_ridge(action, curve, rng)):
            curve, has_settled = _minimum(action, lower, degree)
        curve, has_settled = _shortened(action, curve, has_settled)
        fine = action.of(curve, is_fine=True)
        images, costs = _evenly_spaced(curve, fine, count)
        yield Ascent(action.discretisation, (first, last), images, costs)
        expected, gain = gain / FASTEST_DECAY, abs(fine.total - total)
        total, scale = fine.total, fine.scale
        # Gauss points can step over a barrier, at two degrees alike. More of them would see it.
        error = max(gain, abs(action.of(curve).total - total))
        error = max(error, expected, _waste(action, _outline(curve)))
        if error <= ACCURACY * total + 1e-7 * scale:
            break
    finer, finer_curve = _regridded(full, action, curve, (first, last), PATH_ACCURACY**2)
    change = finer.of(finer_curve).total - action.of(curve).total
    if change > ACCURACY * total:  # stiff modes that the curve lacks cost much until they relax
        finer_curve, _ = minimised(finer, finer_curve, SETTLED, ROUNDS)
        change = finer.of(finer_curve).total - action.of(curve).total
    total = max(0.0, total + change)
    error += UNSETTLED * total + abs(change)
    allowed = (0.05 if segments else 10 * ACCURACY) * total + 1e-6 * scale
    further = onward(action.discretisation, images) if length_of(images) else None
    costs = costs * (total / costs.sum() if total else 0)
    ending = Ending.CONVERGED if error <= allowed else Ending.INACCURATE
    if not has_settled:
        ending = Ending.NOT_FOUND
    yield Ascent(action.discretisation, (first, last), images, costs, float(error), ending, further)


def _degrees(action: Action, path: Array, segments: int | None) -> list[int]:
    """At least two degrees: from the first that holds `path`, to at most that of its `segments`."""
    most = min(segments or DEGREES[-1], DEGREES[-1])
    degrees = [each for each in DEGREES if 1.5 * each <= most] or [2 * most // 3]
    degrees.append(most)
    while len(degrees) > 2 and IMAGES_PER_DEGREE * degrees[1] < len(path):
        if action.fit_error(path, degrees[0]) < FIT:
            break
        del degrees[0]
    return degrees


def _regridded(
    full: Discretisation, action: Action, curve: Curve, ends: tuple[Array, Array], accuracy: float
) -> tuple[Action, Curve]:
    """The action and the curve on a finer grid, if they need one for this `accuracy`."""
    discretisation = action.discretisation
    finer = finest(full, discretisation, curve.images(6), accuracy, rescale=False)
    if finer.space.dimension <= discretisation.space.dimension:
        return action, curve
    nodes = finer.resample(curve.nodes, discretisation).copy()
    nodes[[0, -1]] = finer.resample(np.array(ends), full)
    return Action(finer, action.directions), Curve(curve.mesh, nodes)


def _minimum(action: Action, curve: Curve, degree: int) -> tuple[Curve, bool]:
    """Minimise the action at this `degree`, in pieces that meet at the corners of `curve`."""
    places, speeds = curve.mesh.fine_quadrature.places, action.of(curve, is_fine=True).speeds
    mesh = Mesh(degree, _corners(places, speeds, degree // DEGREES_PER_CORNER))
    return minimised(action, curve.on(mesh), SETTLED, ROUNDS)


def _corners(places: Array, speeds: Array, most: int) -> list[float]:
    """The `most` deepest minima of the `speeds` |b|, at which a path passes a steady state."""
    peaks = np.minimum(np.maximum.accumulate(speeds), np.maximum.accumulate(speeds[::-1])[::-1])
    dips = 1 + np.flatnonzero((speeds[1:-1] < speeds[:-2]) & (speeds[1:-1] <= speeds[2:]))
    deepest = sorted(dips[speeds[dips] < CORNER * peaks[dips]], key=lambda i: speeds[i] / peaks[i])
    corners = []
    for i in sorted(deepest[:most]):
        # Near a steady state, |b|² is a parabola.
        near = slice(i - 1, i + 2)
        a, b, _ = np.polyfit(places[near] - places[i], (speeds[near] / peaks[i]) ** 2, 2)
        corners.append(places[i] - b / (2 * a))
    return corners


def _evenly_spaced(curve: Curve, fine: Segments, count: int) -> tuple[Array, Array]:
    """The ends of `count` equally long steps along `curve`, and the action of each step."""
    if not np.isfinite(fine.total):
        return curve.images(count), np.full(count, np.nan)
    places = np.append(0, np.cumsum(curve.mesh.fine_quadrature.weights))
    distances = np.append(0, np.cumsum(fine.lengths))
    even = np.interp(np.linspace(0, distances[-1], count + 1), distances, places)
    spent = PchipInterpolator(places, np.append(0, np.cumsum(fine.costs)))
    return curve.at(even), np.diff(spent(even))


def _outline(curve: Curve) -> Array:
    """A polygon along `curve` that shows all its detail, at the ends too."""
    return curve.at(np.concatenate([[0], curve.mesh.fine_quadrature.places, [1]]))


def _waste(action: Action, path: Array) -> float:
    return sum(core.waste for core in cores(action, path) if core is not None)


def _shortened(action: Action, curve: Curve, has_settled: bool) -> tuple[Curve, bool]:
    """The minimum near a shortcut, if there is one and it is cheaper."""
    path, degree = _outline(curve), curve.mesh.degree
    other = unfolded(path)
    if (waste := _waste(action, other)) and waste > SHORTCUT_GAIN * action.of(curve).total:
        other = rewound(action, other)
    elif len(other) == len(path):
        return curve, has_settled
    found = _minimum(action, action.curve_through(other, Mesh(degree)), degree)
    is_cheaper = action.of(found[0], is_fine=True).total < action.of(curve, is_fine=True).total
    return found if is_cheaper else (curve, has_settled)

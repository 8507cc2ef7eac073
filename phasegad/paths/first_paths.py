"""The paths from which the minimisation starts: a descent run backwards, bent lines, or a user's.

Each is a list of images, roughly minimised as a polynomial of low degree.
"""

from collections.abc import Iterator

import numpy as np

from phasegad.core.arrays import Array, norm, remove, row_norms
from phasegad.core.errors import InputError
from phasegad.core.run import report
from phasegad.paths.action import Action, shares_of_length
from phasegad.paths.curve import Curve, Mesh
from phasegad.paths.descent import descent_to
from phasegad.paths.minimiser import ACCURACY, IMAGES_PER_DEGREE, excess, minimised
from phasegad.systems.base import Discretisation
from phasegad.systems.coarsening import finest

# The drift at the ends may be off by this share of that between them, or else these are tried.
DRIFT_ERROR, FINER_ACCURACIES = 3e-3, (1e-5, 1e-6, 1e-8)
# The degree of a descent, and that of a line, which must first find its valley.
DESCENT_DEGREE, LINE_DEGREE = 6, 10
# A given path is taken like a descent if it can shed the first share of its action, and if that
# degree holds it to the second share of its length.
FAR_OFF, ROUGH_FIT = 0.05, 0.02
# Each is minimised to this share of its action, in at most this many rounds.
ROUGH, ROUNDS = 5 * ACCURACY, 6
# Lines are bent by these shares of the chord, the first two along one random direction.
BENDS = (0.15, -0.15, 0.45)
# An end of an earlier path has only moved if it is within this share of the chord from the new one.
MOVED = 0.3
# A path winds on along an orbit by this many quarters of a period at most.
MOST_QUARTERS = 12
# It starts with this degree, and gains this much with each quarter.
ORBIT_DEGREE, DEGREE_PER_QUARTER = 16, 3


def resolving_ends(full: Discretisation, action: Action, ends: Array) -> Action:
    """The action on the coarsest grid that has the right drift at the `ends`, vectors of `full`.

    Stiff terms magnify what a grid cuts off, so one that holds a saddle may not leave it steady.
    """
    true_drifts, chord = full.drifts(ends), ends[1] - ends[0]
    typical = row_norms(full.drifts(ends[0] + np.outer((0.25, 0.5, 0.75), chord))).max()
    discretisation = action.discretisation
    for accuracy in FINER_ACCURACIES:
        drifts = discretisation.drifts(discretisation.resample(ends, full))
        error = row_norms(full.resample(drifts, discretisation) - true_drifts).max()
        if not error > DRIFT_ERROR * typical:
            break
        discretisation = finest(full, full, ends, accuracy, rescale=False)
    return Action(discretisation, action.directions)


def first_path_of(
    full: Discretisation, action: Action, ends: Array, given: Array | None, rng: np.random.Generator
) -> Array:
    """The path through the inner images `given`, or else the cheapest of a few guesses.

    `ends` and `given` are vectors of `full`. The path is on the discretisation of `action`.
    """
    images = ends if given is None else np.vstack([ends[0], given, ends[1]])
    images = action.discretisation.resample(images, full)
    if given is not None:
        return _roughed_in(action, images)
    report("first paths", 0)
    curves = []
    for guess in _guesses(action, images, rng):
        curves.append(minimised(action, guess, ROUGH, ROUNDS)[0])
        report("first paths", len(curves))
    # Few points can step over a barrier, so the curves are compared on more.
    totals = [action.of(curve, is_fine=True).total for curve in curves]
    if np.isnan(totals).all():
        raise InputError("The drift is NaN between start and end. Give a first_path around that.")
    return curves[np.nanargmin(totals)].images(IMAGES_PER_DEGREE * LINE_DEGREE)


def carried(images: Array, ends: Array) -> Array:
    """The inner `images` of an earlier path, moved along with its ends to the new `ends`.

    A gap at an end would cost a kink, and most of what the earlier path saves. An end that is far
    from the old one is another state, though, and the path is left to run on to it.
    """
    moves = ends - images[[0, -1]]
    moves[[norm(move) > MOVED * norm(ends[1] - ends[0]) for move in moves]] = 0
    shares = shares_of_length(np.diff(images, axis=0))[1:-1, None]
    return images[1:-1] + (1 - shares) * moves[0] + shares * moves[1]


def _roughed_in(action: Action, images: Array) -> Array:
    """The `images`, minimised at a low degree if they are far from a minimum.

    A long way down lets a curve of higher degree tie knots where the drift is weak.
    """
    is_far_off = excess(action, action.curve_through(images, Mesh(LINE_DEGREE))) > FAR_OFF
    if not (is_far_off and action.fit_error(images, DESCENT_DEGREE) < ROUGH_FIT):
        return images
    curve = action.curve_through(images, Mesh(DESCENT_DEGREE))
    return minimised(action, curve, ROUGH, ROUNDS)[0].images(IMAGES_PER_DEGREE * LINE_DEGREE)


def _guesses(action: Action, ends: Array, rng: np.random.Generator) -> Iterator[Curve]:
    """The descent from the end to the start, run backwards, and lines that are bent at random.

    The descent is exact in a gradient system. It gives a field the right interfaces, which a line
    takes many times as long to find. In an ODE lines are cheap, and may reach other valleys.
    """
    discretisation = action.discretisation
    if (descent := descent_to(discretisation, ends[1], ends[0])) is not None:
        images = np.vstack([ends[0], carried(descent.states[::-1], ends), ends[1]])
        curve = action.curve_through(images, Mesh(DESCENT_DEGREE))
        yield curve
        if discretisation.is_truncated and np.isfinite(action.of(curve).total):
            return
    one, other = (
        remove(discretisation.space.noise(rng), discretisation.conserved_directions)
        for _ in range(2)
    )
    for size, direction in zip(BENDS, (one, one, other), strict=True):
        yield _bent_line(action, ends, size * norm(ends[1] - ends[0]) * direction)


def _bent_line(action: Action, ends: Array, bend: Array) -> Curve:
    s = np.linspace(0, 1, 2 * LINE_DEGREE + 1)[:, None]
    for share in (1, 0.3, 0.1, 0):  # less of a bend, where the drift is not defined
        line = (1 - s) * ends[0] + s * ends[1] + 4 * s * (1 - s) * share * bend
        curve = action.curve_through(line, Mesh(LINE_DEGREE))
        if np.isfinite(action.of(curve).total):
            break
    return curve


def onto_orbit(
    full: Discretisation, action: Action, path: Array, orbit: Array
) -> tuple[Array, Array, float]:
    """Wind on along the rows `orbit`, which is free, while that helps.

    Gives the path, its end, and how much more winding might still gain.
    """
    rows, quarter = action.discretisation.resample(orbit, full), len(orbit) // 4
    phase, totals = 0, [float(action.along(path).sum())]
    for turn in range(MOST_QUARTERS):
        report("quarters of the orbit", turn)
        more = rows.take(range(phase + 1, phase + quarter + 1), axis=0, mode="wrap")
        mesh = Mesh(ORBIT_DEGREE + DEGREE_PER_QUARTER * turn)
        longer = action.curve_through(np.vstack([path, more]), mesh)
        curve = minimised(action, longer, 0.1 * ACCURACY, ROUNDS)[0]
        path, phase = curve.images(IMAGES_PER_DEGREE * mesh.degree), (phase + quarter) % len(orbit)
        totals.append(action.of(curve, is_fine=True).total)
        if turn and totals[-2] - totals[-1] < ACCURACY * totals[-1]:
            return path, orbit[phase], ACCURACY * totals[-1]
    over_last_period = totals[-5] - totals[-1]
    return path, orbit[phase], over_last_period

"""Branch switching: the first step off a branch point, or past a symmetry that is broken.

The *trunk* is the branch that is already known. The others leave it along null vectors of Db. So a
short step is taken along each null vector, across the trunk, and corrected in the plane normal to
that step. The steps that fall back onto the trunk, or onto an image of a known branch, are dropped.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from phasegad.continuation.chart import Chart, CurveEquations, Node
from phasegad.continuation.stepper import FIRST_STEP, ContinuationStepper
from phasegad.core.arrays import Array, norm, orthonormal, remove
from phasegad.core.tolerances import STEADY, UNPINNED_ACCURACY
from phasegad.steady.moving_frame import at_steady_state
from phasegad.steady.refinement import newton_solve
from phasegad.steady.slow_modes import shape_in_place, slide
from phasegad.steady.spectrum.eigenvalues import rightmost
from phasegad.systems.base import State

# First steps are tried at these lengths, and Newton may move each by this many times its length.
FIRST_STEPS, FIRST_REACH = FIRST_STEP * 0.25 ** np.arange(3), 5.0
# A step across the trunk meets a branch at a small angle only this many lengths away.
SLANTED_REACH = 50.0
# Two first steps are on one branch, or on its images, if they agree to this share of their length.
# If their lengths differ, they are allowed more, up to the second share.
LIKENESS, ROUGH_LIKENESS = 0.015, 0.2
# A branch is sought beside the trunk, within this share of the way from the branch point.
BESIDE = 0.1
# Newton cannot tell two roots apart that are nearer than this in a chart.
SAME_ROOT = 2e-5
# Where a pattern dies out, more eigenvalues vanish than were seen to: those within this factor.
ALSO_NULL = 10.0
# For each null vector, this many random combinations of them are tried.
COMBINATIONS = 6
# A direction with less than this share across the trunk leads back onto it.
ACROSS = 0.2
# A trunk with less than this share along the parameter may run along a null vector.
STEEP = 0.3
# A state lies on a branch if Newton moves it by fewer state scales as the symmetry breaks.
IN_PLACE = 1e-2


def first_nodes(
    stepper: ContinuationStepper,
    chart: Chart,
    trunk: Array,
    neighbours: list[Array],
    nullity: int,
    seen: list[CurveEquations],
) -> Iterator[Node]:
    """A first node on each branch that leaves the branch point at the origin of `chart`.

    The one along `trunk`, through the `neighbours`, is left out, as are those whose first
    steps are in `seen`, which may grow meanwhile. Images of each other count as one. At least
    `nullity` eigenvalues vanish there.
    """
    spectrum = rightmost(at_steady_state(chart.discretisation, chart.state))
    sizes = abs(spectrum.values)
    order = np.argsort(sizes)
    null = orthonormal(
        spectrum.vectors[order[sizes[order] <= ALSO_NULL * sizes[order[:nullity]].max()]]
    )
    on_trunk = list(filter(None, (first_step(chart, way) for way in (trunk, -trunk))))
    across = filter(None, (first_step(chart, way) for way in _directions_off(null, trunk)))
    off_trunk = (
        linearization
        for linearization in across
        if not any(_are_alike(linearization, other) for other in on_trunk)
    )
    is_simple = len(null) == 1 and abs(trunk[-1]) >= STEEP
    beside = _steps_beside(chart, neighbours, null[0]) if is_simple else ()
    for linearization in itertools.chain(off_trunk, beside):
        if not any(_are_alike(linearization, other) for other in seen):
            seen.append(linearization)
            yield stepper.examined(linearization, spectrum, _direction_of(linearization))


def past_broken_symmetry(
    stepper: ContinuationStepper, start: State, value: float, side: float
) -> tuple[State, Node] | None:
    """The start and a first node, if moving the parameter to this `side` breaks a translation.

    Of the translated copies of `start`, only a few lie on branches. If it is none of those, it
    slides to a place that is stable, and so keeps its index.
    """
    if not len(start.discretisation.symmetry.neutral(start.x)):
        return None
    family = stepper.family
    low, high = family.bounds
    scalars = np.array([np.clip(value + np.sign(side) * FIRST_STEP * family.spans[0], low, high)])
    discretisation, x, _ = start.coarsened(family.at(family.full, scalars), UNPINNED_ACCURACY)
    if len(at_steady_state(discretisation, x).neutral) >= len(at_steady_state(*start[:2]).neutral):
        return None
    shape, root = shape_in_place(discretisation, x), newton_solve(discretisation, x, STEADY)
    if shape is None or root is None or norm(root.x - shape.x) > IN_PLACE * root.state_scale:
        rested = slide(discretisation, x)
        root = None if rested is None else newton_solve(discretisation, rested, STEADY)
        back = root and newton_solve(
            start.discretisation,
            State(discretisation, root.x).on(start.discretisation).x,
            STEADY / 100,
        )
        if not (root and back):
            return None
        start = State(start.discretisation, back.x)
    chart = family.chart(discretisation, root.x[None], scalars)
    node = stepper.start(chart, chart.along_parameter(side))
    return None if node is None else (start, node)


def first_step(chart: Chart, direction: Array) -> CurveEquations | None:
    """A step from the origin onto a branch, of a length that does not depend on `direction`.

    A step across the branch lands further out than one along it, so it is taken again.
    """
    linearization = _step(chart, direction, SLANTED_REACH)
    return linearization and _step(chart, _direction_of(linearization), FIRST_REACH)


def _steps_beside(chart: Chart, neighbours: list[Array], null: Array) -> Iterator[CurveEquations]:
    """Steps onto a branch that crosses at so small an angle that it passes for the trunk.

    Along `null`, the drift is then a parabola. Newton finds the root on the side it comes from.
    """
    for neighbour, sign in itertools.product(neighbours, (1, -1)):
        width = BESIDE * norm(neighbour - chart.origin)
        guess = neighbour + sign * width * np.append(null, 0)
        linearization = chart.correct(guess, chart.along_parameter(1), 2 * width)
        if linearization is not None and SAME_ROOT < norm(linearization.x - neighbour) < width:
            yield linearization


def _direction_of(step: CurveEquations) -> Array:
    chord = step.x - step.chart.origin
    return chord / norm(chord)


def _step(chart: Chart, direction: Array, reach: float) -> CurveEquations | None:
    low, high = chart.problem.bounds
    for step in FIRST_STEPS:
        linearization = chart.correct(chart.origin + step * direction, direction, reach * step)
        if linearization is not None and low < linearization.scalars[-1] < high:
            return linearization
    return None


def _directions_off(null: Array, trunk: Array) -> Iterator[Array]:
    """Unit vectors across `trunk` towards the other branches, from the null vectors of Db."""
    null = np.pad(null, ((0, 0), (0, 1)))
    candidates = list(null)
    if len(null) > 1:  # which combinations lead to branches is not known, so try many
        weights = np.random.default_rng(0).normal(size=(COMBINATIONS * len(null), len(null)))
        candidates += list(weights @ null)
    # Where the trunk leaves the parameter as it is, the other branch varies it.
    if abs(trunk[-1]) < STEEP:
        candidates.append(np.append(0 * trunk[:-1], 1.0))
    for candidate in candidates:
        across = remove(candidate, trunk[None])
        if norm(across) > ACROSS:
            yield across / norm(across)
            yield -across / norm(across)


def _are_alike(first: CurveEquations, second: CurveEquations) -> bool:
    """Whether two first steps are on one branch, or on images of it."""
    one, other = (each.x - each.chart.origin for each in (first, second))
    shorter, longer = sorted((norm(one), norm(other)))
    share = min(LIKENESS + 2 * (1 - shorter / longer), ROUGH_LIKENESS)
    has_same_origin = np.array_equal(first.chart.origin, second.chart.origin)
    if has_same_origin and norm(_direction_of(first) - _direction_of(second)) < share:
        return True
    here, there = (State(each.discretisation, each.steady.x) for each in (first, second))
    return abs(one[-1] - other[-1]) < share * longer and here.is_image_of(there, share * longer)

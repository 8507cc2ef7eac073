"""Find the places at which a weak flow leaves a localised pattern at rest.

To first order in the flow the pattern keeps its shape φ, and its position X obeys Ẋ = V(X), where
V makes b(φ(· − X)) + V·∇φ orthogonal to the translations. In a plane this motion can circle a
vortex almost without damping, so following it, as the GAD and `slide` do, never reaches the centre.
But V costs one evaluation of the drift. So it is sampled over the whole box, and Newton's method
solves V(X) = 0 from each local minimum of |V|.
"""

import itertools
from collections.abc import Callable

import numpy as np

from phasegad.core.arrays import Array, norm, remove
from phasegad.core.run import check_time
from phasegad.steady.moving_frame import moving_frame
from phasegad.steady.slow_modes import loose_directions
from phasegad.systems.base import Discretisation

# The number of samples along each axis, in a plane and in space.
SAMPLES = {2: 12, 3: 6}
# In units of the samples' spacing: the step of a difference, and the accuracy of a place.
DIFFERENCE, ACCURACY = 1e-2, 1e-3
NEWTON_STEPS = 8


def held_axes(discretisation: Discretisation, x: Array) -> Array:
    """The axes along which the position of the pattern `x` matters, as unit rows."""
    free = discretisation.symmetry.directions
    weights = np.sum(remove(loose_directions(discretisation, x), free) ** 2, axis=0)
    return np.eye(len(weights))[np.argsort(-weights)[: round(weights.sum())]]


def can_circle(discretisation: Discretisation, x: Array) -> bool:
    """Whether the position of the pattern `x` matters along two axes or more."""
    symmetry = discretisation.symmetry
    is_possible = len(symmetry.box) - len(symmetry.directions) > 1
    return is_possible and len(held_axes(discretisation, x)) > 1


def resting_places(discretisation: Discretisation, x: Array) -> list[Array]:
    """The shifts that take a pattern that `can_circle` to a zero of V, the most stable first."""
    symmetry, axes = discretisation.symmetry, held_axes(discretisation, x)
    directions, count = loose_directions(discretisation, x), SAMPLES[len(axes)]
    lattice = axes * symmetry.box / count

    def velocity(position: Array) -> Array:
        """V at this `position`, with both in units of the lattice."""
        check_time()
        shifted = symmetry.shifted(x, position @ lattice)
        moving = moving_frame(discretisation, shifted, directions).velocity
        return axes @ (remove(moving, symmetry.directions) / symmetry.box) * count

    positions = np.array(list(np.ndindex((count,) * len(axes))), float)
    speeds = np.reshape([norm(velocity(each)) for each in positions], (count,) * len(axes))
    zeros = [_zero_near(velocity, each) for each in positions[_is_local_minimum(speeds).ravel()]]
    found = sorted((each for each in zeros if each is not None), key=lambda each: each[0])
    return [position @ lattice for _, position in found]


def _is_local_minimum(values: Array) -> Array:
    """For each entry of a periodic array, whether none of its neighbours is smaller."""
    axes = tuple(range(values.ndim))
    steps = itertools.product((-1, 0, 1), repeat=values.ndim)
    return values <= np.min([np.roll(values, step, axes) for step in steps], axis=0)


def _zero_near(velocity: Callable[[Array], Array], position: Array) -> tuple[float, Array] | None:
    """The growth rate of the least stable motion at a nearby zero of `velocity`, and that zero."""
    for _ in range(NEWTON_STEPS):
        here = velocity(position)
        beside = [velocity(position + step) for step in DIFFERENCE * np.eye(len(position))]
        jacobian = (beside - here).T / DIFFERENCE
        if not np.isfinite(jacobian).all():
            break
        step = np.linalg.lstsq(jacobian, -here, rcond=ACCURACY)[0]
        position = position + step / max(1.0, norm(step))
        if norm(step) < ACCURACY:
            return np.linalg.eigvals(jacobian).real.max(), position
    return None

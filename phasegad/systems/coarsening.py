"""The choice of a discretisation for each purpose: how coarse it may be, and when to change it.

`full` is always the discretisation that the user asked for. `core.tolerances` has the accuracies.
"""

import operator
from collections.abc import Iterable

from phasegad.core.arrays import Array
from phasegad.systems.base import Discretisation, State


def is_finer(one: Discretisation, other: Discretisation) -> bool:
    """Whether `one` has more points than `other` along some axis."""
    return any(map(operator.gt, one.space.shape, other.space.shape))


def is_much_coarser(one: Discretisation, other: Discretisation) -> bool:
    """Whether `one` has so few modes that resampling to it from `other` saves time."""
    return 2 * one.space.dimension <= other.space.dimension


def discretisation_for(full: Discretisation, state: State, accuracy: float) -> Discretisation:
    """Like `coarsened_for`, but the state's own grid or the full one, if either is near in size."""
    own = state.discretisation
    if accuracy and is_much_coarser(own, full):
        needed = full.coarsened_for(state, accuracy)
        if not (is_finer(needed, own) or is_much_coarser(needed, own)):
            return own
        if is_much_coarser(needed, full):
            return needed
    return full.coarsened_for(state, 0)


def finest(
    full: Discretisation,
    source: Discretisation,
    vectors: Iterable[Array],
    accuracy: float,
    rescale: bool = True,
) -> Discretisation:
    """The largest of the coarsenings of `full` that hold the `vectors` of `source`."""
    needed = [full.coarsened_for(State(source, x), accuracy, rescale) for x in vectors]
    return max(needed, key=lambda each: each.space.dimension)

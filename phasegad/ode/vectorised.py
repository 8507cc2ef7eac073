"""A user's function of one state, on many states at once."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from phasegad.core.arrays import Array, Operator
from phasegad.ode.scales import Scales

# Central differences go this share of each component's size to either side.
DIFFERENCE = 1e-5
# Trial states lie within this share of it, and their values must agree to the second number.
TRIAL_REACH, SAME = 0.3, 1e-12


def on_rows(function: Callable[[Array], Any], one: Operator, scales: Scales) -> Operator:
    """`one` for each row. Most functions take all in one call, as x[component, state]: try that."""

    def singly(states: Array) -> Array:
        return np.array([one(state) for state in states])

    def together(states: Array, checked: slice) -> Array | None:
        """None, unless the `checked` rows come out as they do alone."""
        with suppress(Exception), np.errstate(all="ignore"):  # it was not written for this
            found = np.moveaxis(_stacked(function(states.T.copy()), len(states)), -1, 0)
            if _agree(found[checked], singly(states[checked])):
                return found
        return None

    def guarded(states: Array) -> Array:
        # A function that branches on the norm of its argument may pass a trial, and fail later.
        found = together(states, slice(1))
        return singly(states) if found is None else found

    size = scales.sizes.size
    offsets = np.random.default_rng(0).uniform(0, TRIAL_REACH, (size + 2, size))
    return (
        singly if together(scales.anchor + scales.sizes * offsets, slice(None)) is None else guarded
    )


def _agree(found: Array, expected: Array) -> bool:
    return found.shape == expected.shape and bool(
        abs(found - expected).max() <= SAME * abs(expected).max()
    )


def _stacked(values: Any, count: int) -> Array:
    """Nested lists, whose entries are arrays of this length or constants, as one array."""
    if isinstance(values, list | tuple):
        return np.array([_stacked(each, count) for each in values], dtype=float)
    return values if np.ndim(values) else np.full(count, values)


def jacobians(function: Operator, states: Array, sizes: Array) -> Array:
    """Of a function on rows, as [state, ..., component]."""
    steps = DIFFERENCE * np.diag(sizes)
    moved = states[:, None, None] + np.array([steps, -steps])
    values = function(moved.reshape(-1, len(sizes)))
    values = np.moveaxis(values.reshape(*moved.shape[:3], *values.shape[1:]), 2, -1)
    return (values[:, 0] - values[:, 1]) / (2 * DIFFERENCE * sizes)

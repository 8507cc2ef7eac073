"""Evaluate a user's function of one state on many states, in one call if it allows that.

Most functions written with NumPy also work on an array x[component, state]. That is tried on some
states, and compared with one call for each.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from phasegad.core.arrays import Array, Operator
from phasegad.ode.scales import Scales


def on_rows(function: Callable[[Array], Any], one: Operator, scales: Scales) -> Operator:
    """The user's `function` for rows of states. `one` calls it on a single state, with checks."""

    def singly(states: Array) -> Array:
        return np.array([one(state) for state in states])

    def together(states: Array, checked: slice) -> Array | None:
        """The values from one call, or None unless the `checked` rows come out as they do alone."""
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
    offsets = np.random.default_rng(0).uniform(0, 0.3, (size + 2, size))
    trial = together(scales.anchor + scales.sizes * offsets, slice(None))
    return singly if trial is None else guarded


def _agree(found: Array, expected: Array) -> bool:
    if found.shape != expected.shape:
        return False
    return bool(abs(found - expected).max() <= 1e-12 * abs(expected).max())


def _stacked(values: Any, count: int) -> Array:
    """Nested lists, whose entries are arrays of this length or constants, as one array."""
    if isinstance(values, list | tuple):
        return np.array([_stacked(each, count) for each in values], dtype=float)
    return values if np.ndim(values) else np.full(count, values)

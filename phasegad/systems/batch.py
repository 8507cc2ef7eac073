"""The drift and the Jacobian at many vectors at once, for paths, orbits and ensembles."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Protocol

import numpy as np

from phasegad.core.arrays import Array, Operator


class Batch(Protocol):
    """Like a `Linearization`, with a row for each point.

    A batch of a single point multiplies any number of rows.
    """

    @property
    def drift(self) -> Array: ...
    def jvp(self, v: Array) -> Array: ...
    def vjp(self, w: Array) -> Array: ...


class Chunks:
    """A batch made of `parts`: smaller batches of `size` rows, or single points if it is None."""

    def __init__(self, parts: Sequence[Batch], size: int | None = None) -> None:
        self._parts, self._size = parts, size

    @cached_property
    def drift(self) -> Array:
        return np.vstack([part.drift for part in self._parts])

    def jvp(self, v: Array) -> Array:
        return np.vstack([part.jvp(rows) for part, rows in self._paired(v)])

    def vjp(self, w: Array) -> Array:
        return np.vstack([part.vjp(rows) for part, rows in self._paired(w)])

    def _paired(self, rows: Array) -> list[tuple[Batch, Array]]:
        if self._size is not None:
            return [(p, rows[i * self._size :][: self._size]) for i, p in enumerate(self._parts)]
        return [(self._parts[i % len(self._parts)], row) for i, row in enumerate(rows)]


class Matrices:
    """A batch of a small system, whose Jacobians are formed when they are first needed."""

    def __init__(self, drift: Array, jacobians: Callable[[], Array]) -> None:
        self.drift, self._jacobians = drift, jacobians

    def jvp(self, v: Array) -> Array:
        return (self._matrices @ v[:, :, None])[:, :, 0]

    def vjp(self, w: Array) -> Array:
        return (w[:, None, :] @ self._matrices)[:, 0, :]

    @cached_property
    def _matrices(self) -> Array:
        return self._jacobians()


def plus_decay(drift: Operator, decay: Array | None) -> Operator:
    """The function x → drift(x) + decay × x, which returns a new array."""

    def nonlinear(x: Array) -> Array:
        total = (0.0 if decay is None else decay) * x
        total += drift(x)
        return total

    return nonlinear


def jacobians(function: Operator, states: Array, sizes: Array) -> Array:
    """The Jacobian of a function on rows, at each of `states`, as [state, ..., component].

    `sizes` are the typical sizes of the components. Both sides of all central differences go
    through `function` in one call, since for a small system each call costs more than its rows.
    """
    share = 1e-5
    steps = share * np.diag(sizes)
    moved = states[:, None, None] + np.array([steps, -steps])
    values = function(moved.reshape(-1, len(sizes)))
    values = np.moveaxis(values.reshape(*moved.shape[:3], *values.shape[1:]), 2, -1)
    return (values[:, 0] - values[:, 1]) / (2 * share * sizes)

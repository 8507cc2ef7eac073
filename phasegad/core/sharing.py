"""Tables that models share, so that a change of one parameter does not build them all again."""

import functools
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np

from phasegad.core.arrays import Array

Table = TypeVar("Table")

# Tables of up to this size are kept, and this many of a kind. Larger ones would hold on to much
# memory, and take little time beside the work that is done with them.
LARGEST_SHARED, TABLES_KEPT = 2**15, 24


class ByValue:
    """An array as a key: equal to another that holds the same numbers."""

    def __init__(self, values: Any) -> None:
        self.values: Array = np.asarray(values)

    def __hash__(self) -> int:
        return hash(self.values.item(-1))

    def __eq__(self, other: Any) -> bool:
        mine, theirs = self.values, other.values
        return mine.shape == theirs.shape and mine.tobytes() == theirs.tobytes()


def shared(size: int, build: Callable[..., Table], *arguments: Hashable) -> Table:
    """`build(*arguments)`, which is a table of this `size`; or what that gave lately."""
    return (_remembering(build) if size <= LARGEST_SHARED else build)(*arguments)


@functools.cache
def _remembering(build: Callable[..., Table]) -> Callable[..., Table]:
    return functools.lru_cache(TABLES_KEPT)(build)

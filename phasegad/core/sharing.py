"""A cache of the tables that models share, so that a change of one parameter rebuilds few."""

import functools
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np

from phasegad.core.arrays import Array

Table = TypeVar("Table")


class ByValue:
    """An array wrapped as a cache key, which equals any other that holds the same numbers."""

    def __init__(self, values: Any) -> None:
        self.values: Array = np.asarray(values)

    def __hash__(self) -> int:
        return hash(self.values.item(-1))

    def __eq__(self, other: Any) -> bool:
        mine, theirs = self.values, other.values
        return mine.shape == theirs.shape and mine.tobytes() == theirs.tobytes()


def shared(size: int, build: Callable[..., Table], *arguments: Hashable) -> Table:
    """Return `build(*arguments)`, a table of `size` numbers, from a cache if it is small.

    A large table would hold on to much memory, and takes little time beside the work done with it.
    Never change a shared table in place.
    """
    return (_remembering(build) if size <= 2**15 else build)(*arguments)


@functools.cache
def _remembering(build: Callable[..., Table]) -> Callable[..., Table]:
    return functools.lru_cache(maxsize=24)(build)

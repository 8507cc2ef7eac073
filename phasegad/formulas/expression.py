"""The evaluation of a term on arrays."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from phasegad.formulas.tape import IMPLEMENTATIONS, Term

# A result overwrites an input that has served, if that holds at least this many numbers.
REUSED_SIZE = 4096


class _Instruction(NamedTuple):
    position: int
    function: Callable[..., Any]
    sources: list[int]
    spent: list[int]  # the sources that nothing later needs, and that are ours to overwrite


class Expression:
    """A term that is ready to be evaluated many times.

    All that follows from the `known` values alone is computed once, and kept in `constants`.
    """

    def __init__(self, term: Term, known: Mapping[str, Any] | None = None) -> None:
        self.term, known = term, known or {}
        self._variables: dict[int, str] = {}
        self._program: list[_Instruction] = []
        fixed: dict[int, Any] = {}
        with np.errstate(all="ignore"):
            for position, (kind, *rest) in term.steps().items():
                if kind == "name" and rest[0] not in known:
                    self._variables[position] = rest[0]
                elif kind in ("name", "number"):
                    fixed[position] = known[rest[0]] if kind == "name" else rest[0]
                elif all(each in fixed for each in rest):
                    fixed[position] = _function(kind, known)(*(fixed[each] for each in rest))
                else:
                    self._program.append(_Instruction(position, _function(kind, known), rest, []))
        self.names = frozenset(self._variables.values())
        last_use = {source: each for each in self._program for source in each.sources}
        self.constants = {p: fixed[p] for p in (*last_use, term.position) if p in fixed}
        if all(isinstance(each.function, np.ufunc) for each in self._program):
            for each in self._program[:-1]:
                last_use[each.position].spent.append(each.position)

    def derivative(self, name: str) -> "Expression":
        return Expression(self.term.derivative(name))

    def __call__(self, values: Mapping[str, Any]) -> Any:
        results = self.constants | {p: values[name] for p, name in self._variables.items()}
        with np.errstate(all="ignore"):
            for position, function, sources, spent in self._program:
                arguments = [results[each] for each in sources]
                free = [results.pop(each) for each in spent]
                if (
                    free
                    and free[0].size >= REUSED_SIZE
                    and np.broadcast(*arguments).shape == free[0].shape
                ):
                    results[position] = function(*arguments, out=free[0])
                else:
                    results[position] = function(*arguments)
        return results[self.term.position]


def _function(operation: str, known: Mapping[str, Any]) -> Callable[..., Any]:
    return IMPLEMENTATIONS.get(operation) or known[operation]

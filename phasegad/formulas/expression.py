"""The evaluation of a term on arrays."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from phasegad.core.arrays import Array
from phasegad.formulas.tape import IMPLEMENTATIONS, Step, Tape, Term, inputs

# A result overwrites an input that has served, if a variable holds at least this many numbers.
REUSED_SIZE = 4096
PLANS_KEPT = 256


class _Instruction(NamedTuple):
    position: int
    operation: str
    function: Callable[..., Any] | None  # None for an `outside` one
    sources: list[int]
    spent: list[int]  # the sources that nothing later needs, and that are ours to overwrite


class _Plan(NamedTuple):
    """The steps of a term, by what they wait for. `setup` needs known values alone."""

    numbers: dict[int, float]
    known: dict[int, str]
    variables: dict[int, str]
    setup: list[_Instruction]
    program: list[_Instruction]
    constants: list[int]  # what the program takes from the setup


class Expression:
    """A term that is ready to be evaluated many times.

    All that follows from the `known` values alone is computed once, and kept in `constants`.
    """

    def __init__(self, term: Term, known: Mapping[str, Any] | None = None) -> None:
        self.term, self._known = term, known or {}
        self.names = term.names.difference(self._known)
        self._plan = plan = _planned(term.tape, term.position, self.names)
        fixed = plan.numbers | {p: self._known[name] for p, name in plan.known.items()}
        self._run(plan.setup, fixed)
        self.constants = {position: fixed[position] for position in plan.constants}

    def derivative(self, name: str) -> "Expression":
        return Expression(self.term.derivative(name))

    def __call__(self, values: Mapping[str, Any], out: Array | None = None) -> Any:
        """The result is `out`, if that is given."""
        results, is_large = self.constants.copy(), False
        for position, name in self._plan.variables.items():
            value = results[position] = values[name]
            is_large = is_large or getattr(value, "size", 1) >= REUSED_SIZE
        self._run(self._plan.program, results, out, is_large)
        result = results[self.term.position]
        if out is None or result is out:
            return result
        out[...] = result
        return out

    def _run(
        self,
        program: list[_Instruction],
        results: dict[int, Any],
        out: Array | None = None,
        is_large: bool = False,
    ) -> None:
        if not program:
            return
        last = self.term.position
        with np.errstate(all="ignore"):
            for position, operation, function, sources, spent in program:
                first, target = results[sources[0]], out if position == last else None
                arguments = (first, results[sources[1]]) if len(sources) > 1 else (first,)
                if function is None:
                    results[position] = self._known[operation](*arguments)
                    continue
                for each in spent if is_large else ():
                    free = results.pop(each)
                    if target is None and np.broadcast(*arguments).shape == free.shape != ():
                        target = free
                results[position] = function(*arguments, target)


@functools.lru_cache(PLANS_KEPT)
def _planned(tape: Tape, result: int, variables: frozenset[str]) -> _Plan:
    plan, varying = _Plan({}, {}, {}, [], [], []), set()
    for position, step in Term(tape, result).steps().items():
        if step[0] == "number":
            plan.numbers[position] = step[1]
        elif step[0] == "name" and step[1] not in variables:
            plan.known[position] = step[1]
        elif step[0] == "name":
            plan.variables[position] = step[1]
            varying.add(position)
        elif varying.isdisjoint(inputs(step)):
            plan.setup.append(_instruction(position, step))
        else:
            plan.program.append(_instruction(position, step))
            varying.add(position)
    last_use = {source: each for each in plan.program for source in each.sources}
    plan.constants.extend(each for each in (*last_use, result) if each not in varying)
    if all(each.function for each in plan.program):
        for each in plan.program[:-1]:
            last_use[each.position].spent.append(each.position)
    return plan


def _instruction(position: int, step: Step) -> _Instruction:
    return _Instruction(position, step[0], IMPLEMENTATIONS.get(step[0]), list(inputs(step)), [])

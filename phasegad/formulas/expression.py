"""Compiling a term to a `Program` of NumPy calls, with constant folding and reuse of arrays.

The register of a variable is its name. That of any other step is its position on the tape, so that
a user's constant cannot clash with a register of the program that a term is written into.
"""

import functools
import operator
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from phasegad.formulas.program import Program, Register
from phasegad.formulas.tape import IMPLEMENTATIONS, Step, Tape, Term, inputs


class Expression:
    """A compiled term, which is called with the values of its variables.

    All that depends only on the `known` values is computed once, and kept in `constants`. `is_even`
    promises that every variable will be an array of the result's shape, so arrays can be reused.
    """

    def __init__(
        self, term: Term, known: Mapping[str, Any] | None = None, is_even: bool = False
    ) -> None:
        self.term, known = term, known or {}
        self.names = term.names.difference(known)
        self._plan = plan = _planned(term.tape, term.position, self.names, is_even)
        fixed = plan.numbers | {register: known[name] for register, name in plan.known.items()}
        if plan.setup:
            with np.errstate(all="ignore"):
                plan.setup.run(fixed)
        self.constants = {register: fixed[register] for register in plan.constants}

    def derivative(self, name: str) -> "Expression":
        return Expression(self.term.derivative(name))

    def __call__(self, values: Mapping[str, Any]) -> Any:
        if not self.names:
            return self.constants[self._plan.result]
        registers = dict[Register, Any](values.items()) | self.constants
        with np.errstate(all="ignore"):
            return self._plan.program.run(registers)[self._plan.result]


def write(
    program: Program,
    term: Term,
    variables: Collection[str],
    spare: Collection[Register] | None = None,
    out: Register | None = None,
) -> Register:
    """Append to `program` the steps that depend on `variables`. Returns the result's register.

    Giving `spare` promises that the variables have the result's shape. Intermediate arrays are then
    overwritten after their last use, and so are the variables in `spare`. The result goes into the
    array in the register `out`, if that is given.
    """
    steps = _varying(term, variables)
    calls = {position: step for position, step in steps.items() if inputs(step)}
    in_place = spare is not None and all(step[0] in IMPLEMENTATIONS for step in calls.values())
    last_use = {source: position for position, step in calls.items() for source in inputs(step)}
    where = _registers(term, variables)
    free = [out] if out and in_place else []
    for position, step in calls.items():
        sources = [where[each] for each in inputs(step)]
        free += [
            where[each]
            for each in dict.fromkeys(inputs(step))
            if last_use[each] == position and (each in calls or where[each] in (spare or ()))
        ]
        if position == term.position and out and in_place:
            free.append(out)
        if is_reused := bool(free):
            where[position] = free.pop()
        _call(
            program, where[position], step, sources + [where[position]] * (is_reused and in_place)
        )
    if out and where[term.position] != out:
        program.call(None, np.copyto, out, where[term.position])
    return out or where[term.position]


class _Plan(NamedTuple):
    """The two programs of a term.

    `setup` runs once, on the `numbers` and the `known` names, and gives the `constants`. `program`
    runs at each call, and leaves its value in the register `result`.
    """

    numbers: dict[Register, Any]
    known: dict[Register, str]
    setup: Program | None
    constants: set[Register]
    program: Program
    result: Register


@functools.lru_cache(maxsize=256)
def _planned(tape: Tape, position: int, variables: frozenset[str], is_even: bool) -> _Plan:
    term, setup, program = Term(tape, position), Program(), Program()
    steps, varying = term.steps(), _varying(term, variables)
    where = _registers(term, variables)
    numbers = {where[p]: step[1] for p, step in steps.items() if step[0] == "number"}
    outside = {step[0] for step in steps.values() if inputs(step)}.difference(IMPLEMENTATIONS)
    fixed = [p for p, step in steps.items() if inputs(step) and p not in varying]
    for each in fixed:
        _call(setup, each, steps[each], [where[source] for source in inputs(steps[each])])
    needed = {position}.union(*map(inputs, varying.values())).difference(varying)
    names = {
        where[p]: step[1] for p, step in steps.items() if step[0] == "name" and p not in varying
    }
    return _Plan(
        numbers,
        names | {name: name for name in outside},
        setup if fixed else None,
        {where[each] for each in needed} | outside,
        program,
        write(program, term, variables, () if is_even else None),
    )


def _varying(term: Term, variables: Collection[str]) -> dict[int, Step]:
    """The steps of `term` that depend on the `variables`, by position."""
    found: dict[int, Step] = {}
    for position, step in term.steps().items():
        is_variable = step[0] == "name" and step[1] in variables
        if is_variable or any(each in found for each in inputs(step)):
            found[position] = step
    return found


def _registers(term: Term, variables: Collection[str]) -> dict[int, Register]:
    return {
        position: step[1] if step[0] == "name" and step[1] in variables else position
        for position, step in term.steps().items()
    }


def _call(program: Program, target: Register, step: Step, sources: list[Register]) -> None:
    if step[0] in IMPLEMENTATIONS:
        program.call(target, IMPLEMENTATIONS[step[0]], *sources)
    else:  # an `outside` function, which is among the known values
        program.call(target, operator.call, step[0], *sources)

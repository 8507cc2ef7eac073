"""Straight-line programs: lists of function calls that read and write named registers.

On a coarse grid, deciding what to compute takes longer than computing it. So that is decided once,
and written down as a program.
"""

from collections.abc import Callable, Hashable
from operator import itemgetter
from typing import Any

Register = Hashable
Registers = dict[Register, Any]


class Program:
    """A list of calls, which is built once and run many times."""

    def __init__(self) -> None:
        self._calls: list[tuple[Register, Callable[..., Any], itemgetter[Any], bool]] = []

    def call(self, target: Register, function: Callable[..., Any], *sources: Register) -> Register:
        """Add the step `target` = `function`(*`sources`)."""
        self._calls.append((target, function, itemgetter(*sources), len(sources) == 1))
        return target

    def run(self, registers: Registers) -> Registers:
        """Make the calls in order. This changes `registers` in place, and returns them."""
        for target, function, fetch, is_single in self._calls:
            arguments = fetch(registers)
            registers[target] = function(arguments) if is_single else function(*arguments)
        return registers

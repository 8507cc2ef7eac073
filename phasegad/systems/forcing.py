"""How equations depend on the time t: whether they do, when they change, and whether they repeat.

The formulas are evaluated at many times at once, with random numbers for the position and the
fields. That shows a short pulse or a fast oscillation, over which an integrator might step unaware.
"""

import math
import re
import zlib
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from phasegad.core.arrays import Array
from phasegad.core.errors import InputError, positive
from phasegad.formulas.formula import parse
from phasegad.formulas.tape import IMPLEMENTATIONS, Term, inputs

TIME = "t"
# The formulas are evaluated for this many random states, at this many times in each window.
STATES, TIMES = 16, 2048
# A change is marked each time that a term has moved by this share of its range.
CHANGE = 0.25
# A window with more changes than it can resolve is split into so many parts, at most so often.
PARTS, MOST_SPLITS = 8, 6
# A difference is rounding under the first share of a term's size, or the second of its range.
ROUNDING, SAME = 1e-13, 1e-8
# What must hold at all times is tested at these shares of the span, and at so many changes.
SHARES, MOST_CHANGES = (0.0, 0.1459, 0.382, 0.618, 0.8541), 6


def uses_time(sources: object, declared: Collection[str]) -> bool:
    """Whether t means the time in these formulas, which may be nested in lists and mappings.

    A `declared` t wins. So does a declared T that no formula spells as such.
    """
    words = set(_words(sources))
    return TIME in words and TIME not in declared and ("T" in words or "T" not in declared)


def checked_period(given: object, depends_on_time: bool) -> float | str | None:
    """A user's `forcing_period`, as a file holds it."""
    if given is None:
        return None
    if not isinstance(given, str | Real):
        raise InputError(f"forcing_period must be a number or a formula, not {given!r:.60}.")
    if not depends_on_time:
        raise InputError(
            "forcing_period needs a formula that uses the time t, and none does. Leave it out, "
            "or rename any parameter or field that is called t."
        )
    return given if isinstance(given, str) else positive("forcing_period", given)


class Changes(NamedTuple):
    """The `times` at which the equations change, and how long each change takes."""

    times: Array
    durations: Array


class Forcing:
    """The `terms` that hold t, at these `constants`. `lengths` gives the box along each axis."""

    def __init__(
        self, terms: Sequence[Term], constants: Mapping[str, float], lengths: Mapping[str, float]
    ) -> None:
        self._terms = [term for term in terms if TIME in term.names]
        self._constants, self._lengths = constants, lengths
        self._windows: dict[tuple[float, float], Changes] = {}

    def period(self, given: float | str) -> float:
        """The value of a `forcing_period`."""
        if not isinstance(given, str):
            return given
        value = parse(given, self._constants, "forcing_period")(self._numbers)
        return positive(f"forcing_period = {given}", float(value))

    def check_period(self, period: float) -> None:
        """Raise `InputError` unless the terms repeat after `period`, and go on doing so."""
        times = _spread(0, period, TIMES // 8)
        first, *later = (self._values(times + turns * period) for turns in (0, 1, 2, 7, 100))
        size = abs(np.nan_to_num(first)).max(axis=1, keepdims=True)
        allowed = SAME * np.ptp(np.nan_to_num(first), axis=1, keepdims=True) + ROUNDING * size
        for turns, values in zip((1, 2, 7, 100), later, strict=True):
            if not np.isclose(values, first, 0, turns * allowed, equal_nan=True).all():
                raise InputError(
                    f"The equations do not repeat after forcing_period = {period:.12g}. Give their "
                    'period as a formula of the parameters, like "2*pi/omega", or leave it out.'
                )

    def typical_times(self, span: float) -> list[float]:
        """A few times from 0 to `span` that between them show what the equations can be."""
        changes = self._changes(0.0, span).times
        chosen = changes[:: math.ceil(len(changes) / MOST_CHANGES) or 1]
        return [share * span for share in SHARES] + chosen.tolist()

    def longest_step(self, time: float, end: float) -> float:
        """The longest step from `time` that passes over no change, in a run from 0 to `end`."""
        first, width = 0.0, end
        for _ in range(MOST_SPLITS):
            if len(self._changes(first, width).times) < TIMES / 4:
                break
            width /= PARTS
            first += width * min((time - first) // width, PARTS - 1)
        times, durations = self._changes(first, width)
        reach = (times + durations)[times > time].min(initial=first + width * (1 + 1 / TIMES))
        return max(float(reach) - time, CHANGE * width / TIMES)

    @cached_property
    def _numbers(self) -> dict[str, Any]:
        """The constants as NumPy's numbers, which give infinity where Python's raise an error."""
        return {name: np.float64(value) for name, value in self._constants.items()}

    def _changes(self, first: float, width: float) -> Changes:
        if (first, width) not in self._windows:
            times = _spread(first, width, TIMES)
            values = self._values(times)
            values = values[np.isfinite(values).all(axis=1)]
            ranges = np.ptp(values, axis=1)
            varies = ranges > ROUNDING * abs(values).max(axis=1)
            moves = (abs(np.diff(values[varies])) / ranges[varies, None]).max(axis=0, initial=0)
            [cells] = np.diff(np.cumsum(moves) // CHANGE, prepend=0).nonzero()
            durations = np.diff(times)[cells] * CHANGE / moves[cells]
            self._windows[first, width] = Changes(times[cells + 1], durations)
        return self._windows[first, width]

    def _values(self, times: Array) -> Array:
        """A row for each term and random state, with a column for each of the `times`."""
        with np.errstate(all="ignore"):
            rows = [self._evaluated(term, times) for term in self._terms]
        return np.vstack([np.empty((0, len(times))), *rows])

    def _evaluated(self, term: Term, times: Array) -> Array:
        found: dict[int, Any] = {}
        for position, step in term.steps().items():
            arguments = [found[each] for each in inputs(step)]
            if step[0] == "number":
                found[position] = np.float64(step[1])
            elif step[0] == "name":
                found[position] = times if step[1] == TIME else self._named(step[1])
            elif step[0] in IMPLEMENTATIONS:
                found[position] = IMPLEMENTATIONS[step[0]](*arguments)
            else:  # an operator in space, which changes no dependence on time
                found[position] = _random(step[0]) * sum(arguments)
        return np.broadcast_to(found[term.position], (STATES, len(times)))

    def _named(self, name: str) -> Any:
        if name in self._numbers:
            return self._numbers[name]
        if name in self._lengths:
            return self._lengths[name] * _random(name)
        return _random(name) * np.resize([1, 1, -1, 10], (STATES, 1))


def _random(name: str) -> Array:
    """A column of numbers from 0 to 1, evenly spread and in an order that belongs to `name`."""
    rng = np.random.default_rng(zlib.crc32(name.encode()))
    return (rng.permutation(STATES) + rng.random(STATES))[:, None] / STATES


def _spread(first: float, width: float, count: int) -> Array:
    """Times over a window. They are uneven, so that no oscillation can hide between them."""
    places = np.arange(count) + np.random.default_rng(0).uniform(0.25, 0.75, count)
    return first + width * places / count


def _words(source: object) -> Iterator[str]:
    if isinstance(source, str):
        yield from re.findall(r"[^\W\d]\w*", re.sub("[⁰¹²³⁴⁵⁶⁷⁸⁹]", " ", source))
    elif isinstance(source, Mapping | list | tuple):
        for each in source.values() if isinstance(source, Mapping) else source:
            yield from _words(each)

"""Decide whether the mean of a term over the box vanishes, whatever its fields and parameters.

That is so for f − average(f), and for f − g × average(f)/average(g). The test is the randomised one
for polynomial identities (Schwartz and Zippel): evaluate the term at random values on a few points,
in exact arithmetic modulo a large prime. So it needs no tolerance, and knows no units. Any function
beyond + − × / is replaced by a random one, so an identity that rests on its properties is missed.
"""

import random
from collections import defaultdict
from collections.abc import Collection
from typing import Any

from phasegad.formulas.calculus import AVERAGE
from phasegad.formulas.tape import Term, inputs, is_pointwise

PRIME, POINTS = 10**18 + 9, 7

_ARITHMETIC = {
    "+": lambda a, b: a + b,
    "-": lambda a, b: a - b,
    "*": lambda a, b: a * b,
    "/": lambda a, b: a * pow(b, -1, PRIME) if b else 1,
}


def has_no_mean(
    term: Term,
    constants: Collection[str],
    walls: str,
    assumed: Collection[int] = (),
    knows_averages: bool = True,
) -> bool:
    """Whether the mean of `term` is zero, if that of the terms at the positions `assumed` is.

    The names in `constants` stand for numbers. Unless the test `knows_averages`, each average is
    just one more number.
    """
    rng = random.Random(0)
    drawn = defaultdict[Any, int](lambda: rng.randrange(PRIME))
    slopes, found = [f"d{axis}" for axis in walls], dict[int, list[int]]()
    for position, step in term.steps().items():
        operation, arguments = step[0], [found[each] for each in inputs(step)]
        is_centred = position in assumed
        if operation == "number":
            values = [_ARITHMETIC["/"](*step[1].as_integer_ratio())] * POINTS
        elif operation == "name":
            values = [drawn[step, step[1] in constants or -1 - point] for point in range(POINTS)]
        elif operation in _ARITHMETIC:
            values = list(map(_ARITHMETIC[operation], *arguments))
        elif is_pointwise(operation):
            values = [drawn[operation, *each] for each in zip(*arguments, strict=True)]
        elif operation == AVERAGE:
            values = [_mean(arguments[0]) if knows_averages else drawn[step]] * POINTS
        else:  # a derivative has no mean, unless it is a plain one across walls
            values = [drawn[operation, point, *arguments[0]] for point in range(POINTS)]
            is_centred |= operation not in slopes
        offset = _mean(values) if is_centred else 0
        found[position] = [(value - offset) % PRIME for value in values]
    return _mean(found[term.position]) == 0


def _mean(values: list[int]) -> int:
    return sum(values) * pow(POINTS, -1, PRIME) % PRIME

"""A case of the census, the register of the regimes that draw cases, and the verdict on one."""

import warnings
import zlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from benchmarks.census.judges import Wrong
from phasegad import InputError


class Case(NamedTuple):
    """A problem, and how to judge its answer.

    `run` takes a `time_limit`, and returns a result. `judge` is given a result that claims success,
    and raises `Wrong` if it is false. `judge_point` does so for each converged point of a series,
    however that ended. Without `has_answer`, none is known, and an honest failure is right.
    """

    label: str
    run: Callable
    judge: Callable
    has_answer: bool = True
    judge_point: Callable | None = None


class Regime(NamedTuple):
    draw: Callable[[np.random.Generator], Case]
    weight: float
    stream: int


REGIMES: dict[str, Regime] = {}


def regime(weight, stream=None):
    """Register a function as a regime, which a mixed census draws in proportion to `weight`.

    Its random `stream` follows from its name, so a new regime changes no other's cases.
    """

    def register(draw):
        name = draw.__name__
        REGIMES[name] = Regime(
            draw, weight, zlib.crc32(name.encode()) if stream is None else stream
        )
        return draw

    return register


def case_of(name, seed):
    return REGIMES[name].draw(np.random.default_rng([REGIMES[name].stream, seed]))


def regime_of(seed):
    """The name of the regime to which a mixed census gives this seed."""
    weights = np.array([each.weight for each in REGIMES.values()])
    return str(np.random.default_rng(seed).choice(list(REGIMES), p=weights / weights.sum()))


def verdict_on(case, result):
    """Whether `result` is "right", "failed" or "wrong", and why."""
    claims_success = result.ending in ("converged", "complete")
    try:
        if case.judge_point:
            for point in result:
                if point.converged:
                    case.judge_point(point)
        if claims_success:
            case.judge(result)
    except Wrong as flaw:
        return "wrong", f"{flaw}. It said: {result.status}"
    except (ValueError, IndexError) as error:
        return "wrong", f"the judge cannot read it: {error!r}. It said: {result.status}"
    if claims_success or not case.has_answer:
        return "right", ""
    return "failed", f"{result.ending}: {result.status}"


def attempt(case, time_limit):
    """The result of the case, or the exception that it raised."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return case.run(time_limit=time_limit)
    except Exception as error:
        return error


def verdict_on_error(case, error):
    """A refusal is an honest failure. A crash never is."""
    if isinstance(error, InputError) and not case.has_answer:
        return "right", ""
    return "failed", f"{type(error).__name__}: {error}"


def log_uniform(rng, low, high, size=None):
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def signs(rng, size=None):
    return rng.choice([-1.0, 1.0], size)

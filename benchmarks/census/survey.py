"""Run cases, list those that were not right, and count the verdicts of each regime."""

import time
from functools import partial
from typing import NamedTuple

import numpy as np
from loky import ProcessPoolExecutor
from threadpoolctl import threadpool_limits

import benchmarks.census.regimes  # noqa: F401 (fills REGIMES)
from benchmarks.census.cases import (
    REGIMES,
    attempt,
    case_of,
    regime_of,
    verdict_on,
    verdict_on_error,
)
from benchmarks.measure import report

# A computation that takes longer has failed.
SECONDS = 20
SEARCH_COUNTS = {"shear": 300, "strong": 40, "thin": 40, "boxes": 12, "units": 300}


class Outcome(NamedTuple):
    """`seconds` is the verb's time on the clock, and `cost` the CPU time with the judge's."""

    regime: str
    seed: int
    label: str
    has_answer: bool
    verdict: str
    reason: str
    seconds: float
    cost: float


def outcome_of(name, seed, time_limit=SECONDS):
    with threadpool_limits(1):
        cpu = time.process_time()
        case = case_of(name, seed)
        started = time.perf_counter()
        result = attempt(case, time_limit)
        seconds = time.perf_counter() - started
        verdict = (verdict_on_error if isinstance(result, Exception) else verdict_on)(case, result)
        cost = time.process_time() - cpu
    return Outcome(name, seed, case.label, case.has_answer, *verdict, seconds, cost)


def draws(names, count, first_seed=0):
    """Pairs of a regime and a seed: `count` for each of `names`, or else `count` over all."""
    seeds = range(first_seed, first_seed + count)
    if names:
        return [(name, seed) for name in names for seed in seeds]
    return [(regime_of(seed), seed) for seed in seeds]


def survey(pairs, workers=1, time_limit=SECONDS):
    """Run the cases, print what they came to, and return whether the targets were met."""
    outcomes = []
    for each in _outcomes(pairs, workers, time_limit):
        outcomes.append(each)
        if each.verdict != "right":
            print(f"  {each.verdict}: {each.regime} --count 1 --first-seed {each.seed}")
            print(f"      {each.label}\n      {each.reason:.300}", flush=True)

    titles = ("cases", "solvable", "right", "failed", "wrong", "median s", "90 % s", "mean CPU")
    print(f"\n  {'regime':<18}" + "".join(f"{title:>9}" for title in titles))
    for name in REGIMES:
        if own := [each for each in outcomes if each.regime == name]:
            _print_row(name, own)
    _print_row("all", outcomes)

    solvable = max(1, sum(each.has_answer for each in outcomes))
    failed, wrong = 100 * _count(outcomes, "failed") / solvable, _count(outcomes, "wrong")
    report("failed, of those with a known answer", failed, "%", at_most=1)
    report("wrong", wrong, at_most=0)
    return failed <= 1 and not wrong


def census():
    """Random models and starts in each regime: how many are right, failed and wrong."""
    survey([pair for name, count in SEARCH_COUNTS.items() for pair in draws([name], count)])
    survey(draws([], 1000))


def _outcomes(pairs, workers, time_limit):
    task, (names, seeds) = partial(outcome_of, time_limit=time_limit), zip(*pairs, strict=True)
    if workers == 1:
        yield from map(task, names, seeds)
    else:
        with ProcessPoolExecutor(workers) as pool:
            yield from pool.map(task, names, seeds)


def _count(outcomes, verdict):
    return sum(each.verdict == verdict for each in outcomes)


def _print_row(name, outcomes):
    counts = [len(outcomes), sum(each.has_answer for each in outcomes)]
    counts += [_count(outcomes, verdict) for verdict in ("right", "failed", "wrong")]
    times = [*np.quantile([each.seconds for each in outcomes], [0.5, 0.9])]
    times.append(np.mean([each.cost for each in outcomes]))
    cells = [f"{count:>9}" for count in counts] + [f"{seconds:>9.2f}" for seconds in times]
    print(f"  {name:<18}" + "".join(cells))

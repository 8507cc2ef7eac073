"""Sweeps, branches and curves of bifurcations, whose events are known in closed form."""

from functools import partial

import numpy as np

import phasegad as pg
from benchmarks.census.cases import Case, regime
from benchmarks.census.judges import require, require_close
from benchmarks.census.regimes.fields import chafee_infante
from benchmarks.census.regimes.odes import disguised, fold


def cusp(z, r, a):
    """Its folds lie at r = ±2 (a/3)^(3/2)."""
    return r + a * z - z**3


def brusselator(z, r, a):
    """Its root (a, r/a) has a Hopf point at r = 1 + a²."""
    x, y = z[..., 0], z[..., 1]
    return np.stack([a - (r + 1) * x + x**2 * y, r * x - x**2 * y], axis=-1)


def point_judge(disguise, index=None):
    return lambda point: disguise.judge(point, index, **point.system.parameters)


def judge_events(branch, kinds, values, end, tolerance):
    found = [each.kind for each in branch.bifurcations]
    require(found == kinds, f"the events are {found}, and not {kinds}")
    require_close("the events", [each.value for each in branch.bifurcations], values, tolerance)
    require_close("the last value", branch.values[-1], end, tolerance)


def follow(system, start, index, parameter, stop, time_limit):
    first = pg.find_saddle(system, start, index, time_limit=time_limit)
    return pg.follow_branch(first, parameter, stop, time_limit=time_limit)


@regime(weight=1.5)
def sweep(rng):
    a = rng.uniform(0.5, 2)
    values = np.linspace(*rng.uniform(-0.95, 0.95, 2), 5) * 2 * (a / 3) ** 1.5
    disguise, system, label = disguised(rng, cusp, 1, most=60, r=0.0, a=a)

    def judge(found):
        require_close("the values", [each.system.parameters["r"] for each in found], values, 0)
        require(all(each.converged for each in found), "a point has not converged")

    run = partial(pg.sweep, system, "r", values, disguise.state(rng.uniform(-1, 1, 1)))
    return Case(f"a = {a:.3g}, {label}", run, judge, judge_point=point_judge(disguise, 1))


@regime(weight=2)
def branch(rng):
    """Round one fold and back, round the two folds of an S, or through a Hopf point."""
    a = rng.uniform(0.7, 1.5)
    turn, hopf = 2 * (a / 3) ** 1.5, 1 + a**2
    core, z, parameters, stop, kinds, values, end = [
        (fold, [-a], {"r": -(a**2)}, 1.0, ["fold"], [0.0], -(a**2)),
        (cusp, [-2.0], {"r": 2 * a - 8, "a": a}, 2.0, ["fold", "fold"], [turn, -turn], 2.0),
        (brusselator, [a, 1 / a], {"r": 1.0, "a": a}, 4.0, ["hopf"], [hopf], 4.0),
    ][rng.integers(3)]
    disguise, system, label = disguised(rng, core, len(z), most=60, **parameters)
    run = partial(follow, system, disguise.state(z), 0, "r", stop)
    judge = partial(
        judge_events, kinds=kinds, values=values, end=end, tolerance=10 * disguise.accuracy
    )
    label = f"{core.__name__}, a = {a:.3g}, {label}"
    return Case(label, run, judge, judge_point=point_judge(disguise))


@regime(weight=0.7)
def field_branch(rng):
    """The uniform state between walls gains an unstable wave j where κ (jπ/L)² is the rate."""
    model, box, _, rate, top, judge_point, label = chafee_infante(rng)
    kappa = model.parameters["kappa"]
    *values, stop = rate * (box.length / (np.pi * (top + np.array([0, 1, 1.5])))) ** 2
    run = partial(follow, model, np.zeros(box.shape), top, "kappa", stop)
    judge = partial(
        judge_events, kinds=["branch"] * 2, values=values, end=stop, tolerance=1e-6 * kappa
    )
    return Case(label, run, judge, judge_point=judge_point)


@regime(weight=0.5)
def curve(rng):
    """A curve of folds or of Hopf points."""
    a, stop = rng.uniform(0.7, 1.5, 2)
    core, z, r, exact = [
        (cusp, [-1.5], 1.5 * a - 1.5**3, lambda a: 2 * (a / 3) ** 1.5),
        (brusselator, [a, 1 / a], 1.0, lambda a: 1 + a**2),
    ][rng.integers(2)]
    disguise, system, label = disguised(rng, core, len(z), most=10, r=r, a=a)

    def run(time_limit):
        first = follow(system, disguise.state(z), 0, "r", exact(a) + 0.5, time_limit)
        if not first.bifurcations:
            return first
        return pg.follow_bifurcation(first, 0, "a", stop, time_limit=time_limit)

    def judge(found):
        require(hasattr(found, "other_values"), "the branch has missed its bifurcation")
        tolerance = 10 * disguise.accuracy
        require_close("the curve", found.other_values, exact(np.array(found.values)), tolerance)
        judge_events(found, [], [], stop, tolerance)

    label = f"{core.__name__}, a from {a:.3g} to {stop:.3g}, {label}"
    return Case(label, run, judge, judge_point=point_judge(disguise))

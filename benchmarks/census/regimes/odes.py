"""Steady states of ODEs that are stiff, have no root, start from tiny values, or turn freely."""

from functools import partial

import numpy as np

import phasegad as pg
from benchmarks.census.cases import Case, log_uniform, regime, signs
from benchmarks.census.judges import require
from benchmarks.census.judges.odes import Disguise, judge_root

METHODS = ("simplified", "simplified-adjoint", "original")


def rotation(rng, n):
    return np.linalg.qr(rng.normal(size=(n, n)))[0]


def disguised(rng, core, slow, most=200, ratio=1e9, **parameters):
    """Hide a `core` of `slow` components among at most `most`, with rates up to `ratio`.

    Returns the disguise, its ODE and a label. Half of the ODEs are given their Jacobian.
    """
    n = round(log_uniform(rng, max(3, slow + 1), most))
    fast_rates = np.geomspace(log_uniform(rng, 10, ratio), 3, n - slow)
    bend, offset = rng.uniform(-0.5, 0.5, 2) * (rng.random(2) < 0.3)
    units, time = 1.0, 1.0
    if rng.random() < 0.5:
        # Above 50 components, the manual asks for one unit for all.
        units, time = log_uniform(rng, 1e-6, 1e6, n if n <= 50 else 1), log_uniform(rng, 1e-6, 1e6)
    disguise = Disguise(core, fast_rates, rotation(rng, n), bend, offset, units, time)
    jacobian = disguise.jacobian if rng.random() < 0.5 else None
    label = f"{disguise}, {'exact' if jacobian else 'no'} Jacobian"
    return disguise, pg.ODE(disguise.drift, jacobian, parameters), label


def wells(rates):
    """Double wells side by side. The index of a root is the number of its zeros."""
    return lambda z: rates * (z - z**3)


def fold(z, r):
    return r + z**2


@regime(weight=12)
def stiff(rng):
    slow = rng.integers(1, 4)
    index, start = int(rng.integers(slow + 1)), rng.uniform(-1.3, 1.3, slow)
    disguise, system, label = disguised(rng, wells(rng.uniform(0.3, 1, slow)), slow)
    run = partial(pg.find_saddle, system, disguise.state(start, rng.normal(0, 0.1)), index)
    label = f"index {index} from z = {start.round(2)}, {label}"
    return Case(label, run, partial(disguise.judge, index=index))


@regime(weight=4)
def near_fold(rng):
    """z′ = r + z² has two roots if r < 0, and none if r > 0."""
    r, index = signs(rng) * log_uniform(rng, 1e-3, 1), int(rng.integers(2))
    disguise, system, label = disguised(rng, fold, 1, r=r)
    start = disguise.state(rng.uniform(-1, 0.5, 1), rng.normal(0, 0.1))
    # A hopeless search would use all its steps.
    run = partial(pg.find_saddle, system, start, index, **({"max_steps": 500} if r > 0 else {}))
    judge = partial(disguise.judge, index=index, r=r)
    return Case(f"index {index}, r = {r:.3g}, {label}", run, judge, has_answer=r < 0)


def with_tiny_components(rng, start):
    is_tiny = rng.permutation(len(start)) <= rng.integers(len(start))
    tiny = rng.choice([-1, 0, 1], len(start)) * 10 ** -log_uniform(rng, 6, 300, len(start))
    return np.where(is_tiny, tiny, start)


def plain_wells(rng, n):
    """Double wells, each along its own axis, perhaps in random units."""
    *units, time = log_uniform(rng, 1e-6, 1e6, n + 1) if rng.random() < 0.5 else np.ones(n + 1)
    return Disguise(wells(rng.uniform(0.3, 1, n)), np.zeros(0), np.eye(n), units=units, time=time)


@regime(weight=10)
def tiny(rng):
    n = rng.integers(2, 6)
    disguise, index = plain_wells(rng, n), int(rng.integers(n + 1))
    start = with_tiny_components(rng, rng.uniform(-1.3, 1.3, n))
    run = partial(pg.find_saddle, pg.ODE(disguise.drift), disguise.state(start), index)
    label = f"index {index} from z = {start}, {disguise}"
    return Case(label, run, partial(disguise.judge, index=index))


@regime(weight=1.5)
def landscape(rng):
    """Two double wells have nine roots, which all lie downhill from the origin."""
    if rng.random() < 0.5:
        disguise = plain_wells(rng, 2)
        system, label = pg.ODE(disguise.drift), str(disguise)
    else:
        disguise, system, label = disguised(rng, wells(rng.uniform(0.3, 1, 2)), 2, most=8)
    start = with_tiny_components(rng, rng.uniform(-0.1, 0.1, 2))

    def judge(found):
        roots = {tuple(disguise.unmasked(each.state)[0].round()) for each in found}
        require(len(roots) == len(found) == 9, f"{len(found)} states hold {len(roots)} of 9 roots")

    run = partial(pg.explore_landscape, system, disguise.state(start))
    return Case(f"from z = {start}, {label}", run, judge, judge_point=disguise.judge)


@regime(weight=5)
def plain_gad(rng):
    """The plain dynamics converges only from near a saddle."""
    slow, method = rng.integers(1, 4), str(rng.choice(METHODS))
    index = int(rng.integers(1, slow + 1))
    start = signs(rng, slow) * (np.arange(slow) >= index) + rng.uniform(-0.25, 0.25, slow)
    disguise, system, label = disguised(rng, wells(rng.uniform(0.3, 1, slow)), slow, most=20)
    run = partial(pg.run_gad, system, disguise.state(start), index, method=method)
    label = f"{method}, index {index} from z = {start.round(2)}, {label}"
    return Case(label, run, partial(disguise.judge, index=index))


def lennard_jones(x):
    apart = x.reshape(-1, 1, 2) - x.reshape(1, -1, 2)
    squares = np.sum(apart**2, axis=-1, keepdims=True) + np.eye(len(apart))[..., None]
    return np.sum(24 * (2 * squares**-7 - squares**-4) * apart, axis=1).ravel()


@regime(weight=0.3)
def cluster(rng):
    """Seven atoms in a plane, which are free to move and to turn."""
    ring = 2 ** (1 / 6) * np.exp(1j * np.pi * np.arange(6) / 3)
    noise = rng.uniform(0.02, 0.1)
    start = np.append(ring, 0).view(float) + rng.normal(0, noise, 14)
    run = partial(pg.find_saddle, pg.ODE(lennard_jones), start)
    return Case(f"noise {noise:.2g}", run, partial(judge_root, drift=lennard_jones, index=1))

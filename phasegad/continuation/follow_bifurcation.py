"""`follow_bifurcation`: where a bifurcation lies as a second parameter moves."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from phasegad.continuation.bifurcation_family import KINDS, BifurcationFamily
from phasegad.continuation.branch import Bifurcation, Branch, Curve, Entry
from phasegad.continuation.chart import Chart
from phasegad.continuation.follow_branch import checked_interval
from phasegad.continuation.run import Run
from phasegad.continuation.steady_family import Bordered
from phasegad.continuation.stepper import FIRST_STEP, ContinuationStepper
from phasegad.core.errors import InputError, whole
from phasegad.core.progress import Callback, callback
from phasegad.core.threads import numerics
from phasegad.results.saddle import Saddle
from phasegad.results.series import Store
from phasegad.steady.settings import begin
from phasegad.steady.spectrum.eigenvalues import critical_pair
from phasegad.steady.verdict import warn_if_unresolved
from phasegad.systems.base import Discretisation


def follow_bifurcation(
    branch: Branch,
    bifurcation: Bifurcation | int,
    parameter: str,
    stop: float,
    *,
    max_points: int = 2000,
    checkpoint: Store | None = None,
    progress: Callback | bool | None = None,
) -> Curve:
    """Follow one of `branch.bifurcations`, or the one at that position, as `parameter` moves.

    The branch's own parameter changes along with it. The curve ends on `stop`, at a cusp or a
    Bogdanov-Takens point, or when it has turned back to the first value.
    """
    kind, _, position = _checked_bifurcation(branch, bifurcation)
    saddle = branch[position]
    parameter, (low, high) = checked_interval(saddle.system, parameter, stop)
    if parameter == branch.parameter:
        raise InputError(f"The branch is already in {parameter}. Give a second parameter.")
    tolerance = branch.settings["tolerance"]
    settings = {
        "parameter": parameter,
        "other": branch.parameter,
        "kind": kind,
        "stop": float(stop),
        "tolerance": tolerance,
    }
    with numerics():
        full = _scaled_before(branch, position).with_parameters(**saddle.system.parameters)
        saddle = replace(saddle, system=full.system)
        names, spans = (branch.parameter, parameter), (float(np.ptp(branch.values)), high - low)
        rate, middle = _rate_of(branch, saddle, kind), float(np.mean(branch.values))
        copies = saddle.marginal - len(full.symmetry.conserved) - (2 if kind == "hopf" else 1)
        family = BifurcationFamily(
            full, names, spans, (low, high), tolerance, kind, rate, middle, copies
        )
        run = Run(ContinuationStepper(family), whole("max_points", max_points, 2))
        batches = partial(_batches, run, family, saddle, float(stop))
        curve = run.result(Curve, saddle, settings, batches, checkpoint, callback(progress))
    warn_if_unresolved(curve)
    return curve


def _checked_bifurcation(branch: Branch, bifurcation: Bifurcation | int) -> Bifurcation:
    if not isinstance(branch, Branch) or isinstance(branch, Curve):
        raise InputError(f"follow_bifurcation takes a result of follow_branch, not {branch!r:.60}.")
    known = branch.bifurcations
    listed = "; ".join(f"{i}: {each.kind} at {each.value:.8g}" for i, each in enumerate(known))
    if isinstance(bifurcation, int | np.integer) and -len(known) <= bifurcation < len(known):
        bifurcation = known[bifurcation]
    if not isinstance(bifurcation, Bifurcation) or bifurcation not in known:
        raise InputError(
            f"{bifurcation!r:.60} is no bifurcation of this branch, which has {listed or 'none'}."
        )
    if bifurcation.kind not in KINDS:
        raise InputError(f"A {bifurcation.kind} point cannot be followed. The branch has {listed}.")
    if not isinstance(branch[bifurcation.point], Saddle):
        raise InputError(
            f"Only bifurcations of steady states can be followed, not of orbits: {listed}."
        )
    return bifurcation


def _scaled_before(branch: Branch, position: int) -> Discretisation:
    """At the last plain point before this one. At a bifurcation the drift may show no scale."""
    special = {each.point for each in branch.bifurcations}
    plain = branch[max(set(range(position)) - special, default=position)]
    return begin(plain.system, plain).discretisation


def _rate_of(branch: Branch, saddle: Saddle, kind: str) -> float:
    """The frequency of a Hopf point, or else the system's own rate, away from the bifurcation."""
    if kind == "hopf":
        return float(saddle.eigenvalues[critical_pair(saddle.eigenvalues)].imag)
    rates = []
    for end in (branch[0], branch[-1]):
        state = begin(end.system, end)
        rates.append(float(np.min(state.coarsened(state.discretisation, 0).linearize().rates)))
    return max(rates)


def _batches(
    run: Run, family: BifurcationFamily, saddle: Saddle, stop: float
) -> Iterator[list[Entry]]:
    if not run.entries:
        yield [Entry(saddle, 0, FIRST_STEP)]
    if not run.entries[-1].ending:
        chart = _chart_at(run, family, run.entries[-1].saddle)
        yield from run.follow(run.stepper.start(chart, run.heading(chart, stop)))


def _chart_at(run: Run, family: BifurcationFamily, saddle: Saddle) -> Chart:
    """A file holds no null vectors, so they are found again."""
    chart, values = run.chart_at(saddle), run.values(saddle)
    state = chart.unpack(chart.origin)[0][0]
    linearization = Bordered(
        chart, chart.origin, chart.origin, chart.discretisation.symmetry.neutral(state)
    )
    vectors, scalars = family.unknowns(linearization.steady, linearization.sensitivity(-2))
    vectors = np.vstack([state, vectors])
    if 0 < len(family.symmetry_null_vectors(chart.discretisation, vectors)) < saddle.marginal - 1:
        raise InputError(
            "Waves in several directions grow at this point, so it cannot be followed. "
            "Take one of them alone: in 1-D, or in a box with unequal sides."
        )
    return Chart(family, chart.discretisation, vectors, np.append(scalars, values))

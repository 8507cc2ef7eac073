"""`follow_bifurcation`: where a bifurcation lies as a second parameter moves.

The method is pseudo-arclength continuation of the extended systems in `bifurcation_family.py`.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from phasegad.continuation.bifurcation_family import KINDS, BifurcationFamily
from phasegad.continuation.branch import Bifurcation, Branch, Curve, Entry
from phasegad.continuation.driver import Departure, Driver
from phasegad.continuation.follow_branch import checked_interval
from phasegad.continuation.stepper import FIRST_STEP, ContinuationStepper
from phasegad.core.errors import InputError
from phasegad.core.progress import Callback
from phasegad.core.run import no_time_limit, running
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
    time_limit: float | None = None,
) -> Curve:
    """Follow a fold, a Hopf point or a branch point as a second parameter moves.

    The branch's own parameter changes along with it. The curve ends on `stop`, at a cusp or a
    Bogdanov-Takens point, or when it has turned back to the first value.

    Parameters
    ----------
    branch : Branch
        A result of `follow_branch`.
    bifurcation : Bifurcation or int
        One of `branch.bifurcations`, or its position among them.
    parameter : str
        The name of the second parameter.
    stop : float
        The value towards which it moves.
    max_points : int
        The number of points at which the run stops, as incomplete.
    checkpoint : Checkpoint, optional
        A file that gets the points as they are found, and from which a run can resume.
    progress : callable or bool, optional
        A function that is told the number of points so far, or True for a progress bar.
    time_limit : float, optional
        The seconds after which the run returns what it has, with the ending "time-limit".

    Returns
    -------
    Curve
        The bifurcation at each pair of parameters, and the special points among them.

    Examples
    --------
    >>> import phasegad as pg
    >>> system = pg.ODE({"x": "p - 2*q - x^2"}, parameters={"p": 1, "q": 0})
    >>> branch = pg.follow_branch(pg.find_saddle(system, [1], index=0), "p", -1, max_folds=1)
    >>> curve = pg.follow_bifurcation(branch, 0, "q", 0.25)
    >>> print(f"The fold has moved to p = {curve.other_values[-1]:.4f}")
    The fold has moved to p = 0.5000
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
    with running(time_limit, progress):
        with no_time_limit():
            full = _scaled_before(branch, position).with_parameters(**saddle.system.parameters)
            rate = _rate_of(branch, saddle, kind)
        start = replace(saddle, system=full.system)
        names, spans = (branch.parameter, parameter), (float(np.ptp(branch.values)), high - low)
        middle = float(np.mean(branch.values))
        copies = saddle.marginal - len(full.symmetry.conserved) - (2 if kind == "hopf" else 1)
        family = BifurcationFamily(
            full, names, spans, (low, high), tolerance, kind, rate, middle, copies
        )
        departures = partial(_departures, family, start, float(stop))
        curve = Driver(family, start, settings, max_points, checkpoint).run(Curve, departures)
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
    """The discretisation of the last regular point, since a bifurcation may show no scale."""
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


def _departures(
    family: BifurcationFamily, start: Saddle, stop: float, entries: Sequence[Entry]
) -> Iterator[Departure]:
    """The one curve, from its start or from where an earlier run left it."""
    new = [] if entries else [Entry(start, 0, FIRST_STEP)]
    known = [*entries, *new]
    if not known[-1].ending:
        stepper, chart = ContinuationStepper(family), family.extended_chart(known[-1].saddle)
        yield Departure(stepper, stepper.start(chart, family.heading(chart, known, stop)), new)

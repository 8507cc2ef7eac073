"""Which transition state the sheared Allen-Cahn equation has, over the plane of γ and κ."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from phasegad.continuation.branch import Curve
from phasegad.continuation.follow_bifurcation import follow_bifurcation
from phasegad.continuation.follow_branch import follow_branch
from phasegad.core.record import Record, Row, Variable, file_attributes, padded
from phasegad.models.named import AllenCahn
from phasegad.orbits.edge import track_edge
from phasegad.results.orbit import Orbit
from phasegad.results.saddle import Saddle
from phasegad.search.find import find_saddle
from phasegad.spectral.grid import Grid

POINTS = 32
# Most curves begin at the paper's κ, and run to either end of the range.
KAPPA, KAPPA_RANGE = 0.01, (0.005, 0.02)
# The fold bounds a region at small κ only, and cannot be followed far beyond this.
FOLD_KAPPA_RANGE = (0.005, 0.015)
# Two variations of a state are equal within this share of their sum.
SAME_VARIATION = 1e-6


class Family(NamedTuple):
    """A branch from `start` between two `gammas`. Its first `curves` bifurcations are followed."""

    flow: str
    start: str
    gammas: tuple[float, float]
    curves: int
    kappa: float = KAPPA


class Sample(NamedTuple):
    flow: str
    gamma: float
    kappa: float


# A curve takes steps in proportion to the range of its branch, so these are wide.
FAMILIES = (
    Family("shear", "stripe-x", (0.0, 0.1), 2),
    Family("cellular", "stripe-x", (0.005, 0.0597), 1),
    Family("cellular", "cross", (0.3, 0.055), 2),
    # Those end at a Bogdanov-Takens point, and this one lies beyond it.
    Family("cellular", "cross", (0.2, 0.03), 1, kappa=0.015),
)
# One in each region that is wide enough for a label.
SAMPLES = (
    Sample("shear", 0.025, 0.015),
    Sample("shear", 0.14, 0.012),
    Sample("cellular", 0.025, 0.013),
    Sample("cellular", 0.14, 0.015),
    Sample("cellular", 0.1, 0.0075),
)


def regimes() -> Record:
    curves = [each for family in FAMILIES for each in _curves(family)]
    found = [(sample, state) for sample in SAMPLES for state in _transition_states(sample)]
    complete = int(all(curve.complete for *_, curve in curves))
    attributes = file_attributes("regimes") | {"complete": complete}
    return Record(attributes, _curve_table(curves) | _sample_table(found))


def name_of(found: Saddle | Orbit) -> str:
    """Name a state: a lamellar one varies along one axis, and the cross equally along both."""
    if isinstance(found, Orbit):
        return "periodic orbit"
    least, most = sorted(np.var(found.state, axis=axis).mean() for axis in (0, 1))
    slack = SAME_VARIATION * (least + most)
    return "lamellar" if least < slack else "cross" if most - least < slack else "twisted"


def _model(flow: str, gamma: float, kappa: float) -> AllenCahn:
    return AllenCahn(Grid(POINTS, POINTS), kappa=kappa, flow=flow, gamma=gamma)


def _curves(family: Family) -> Iterator[tuple[str, str, Curve]]:
    """Yield the curves of a family's bifurcations, each with its flow and its saddle's name."""
    first, stop = family.gammas
    saddle = find_saddle(_model(family.flow, first, family.kappa), family.start)
    branch = follow_branch(saddle, "gamma", stop, max_folds=1)
    for bifurcation in branch.bifurcations[: family.curves]:
        for kappa in FOLD_KAPPA_RANGE if bifurcation.kind == "fold" else KAPPA_RANGE:
            curve = follow_bifurcation(branch, bifurcation, "kappa", kappa)
            yield family.flow, name_of(branch[bifurcation.point]), curve


def _transition_states(sample: Sample) -> list[Saddle | Orbit]:
    """The index-1 states of a sample. Shear allows two at once, where an edge would show one."""
    model = _model(*sample)
    if sample.flow != "shear":
        return [track_edge(model, "minus", "plus")]
    saddles = [find_saddle(model, start) for start in ("stripe-x", "stripe-y")]
    return [*{name_of(each): each for each in saddles}.values()]


def _curve_table(curves: list[tuple[str, str, Curve]]) -> Row:
    flows, families, each = zip(*curves, strict=True)
    longest, along = max(map(len, each)), ("curve", "step")
    gammas = [padded(curve.other_values, longest) for curve in each]
    kappas = [padded(curve.values, longest) for curve in each]
    ends = [
        "".join(kind for kind, _, point in curve.bifurcations if point == len(curve) - 1)
        for curve in each
    ]
    return {
        "curve_flow": Variable(("curve",), list(flows), "name of the flow"),
        "curve_family": Variable(("curve",), list(families), "family of the saddle"),
        "curve_kind": Variable(("curve",), [curve.kind for curve in each], "kind of bifurcation"),
        "curve_end": Variable(("curve",), ends, "special point at which the curve ends, if any"),
        "curve_gamma": Variable(along, gammas, "shear rate, padded with NaN"),
        "curve_kappa": Variable(along, kappas, "kappa, padded with NaN"),
    }


def _sample_table(found: list[tuple[Sample, Saddle | Orbit]]) -> Row:
    samples, states = zip(*found, strict=True)
    columns = {
        "flow": ([each.flow for each in samples], "name of the flow"),
        "gamma": ([each.gamma for each in samples], "shear rate"),
        "kappa": ([each.kappa for each in samples], "kappa"),
        "name": ([name_of(each) for each in states], "kind of transition state"),
        "period": ([getattr(each, "period", np.nan) for each in states], "NaN if steady"),
        "converged": ([each.converged for each in states], "verified, with index 1"),
    }
    pictures = Variable(("sample", "y", "x"), [each.state for each in states], "transition state")
    return {k: Variable(("sample",), *column) for k, column in columns.items()} | {"phi": pictures}

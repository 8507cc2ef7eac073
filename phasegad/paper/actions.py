"""The least action to each family of saddles under shear, and where shear helps."""

import math

import numpy as np

from phasegad.core.record import Record, Variable
from phasegad.paper.sheared import model
from phasegad.paths.broken_symmetry import breaks_symmetry
from phasegad.paths.find import minimum_action_path
from phasegad.paths.path_sweep import PathSweep
from phasegad.paths.sweep import sweep_paths
from phasegad.results.records import record_of

# The twisted saddle has index 1 at the first of these shear rates only.
LOW_RATES, HIGH_RATES = (
    (0.0, 0.02, 0.035, 0.0525),
    (0.065, 0.08, 0.1, 0.15, 0.3, 0.6, 1.0),
)
POINTS, BISECTIONS, FRAMES = 32, 3, 5


def actions() -> Record:
    rates = LOW_RATES + HIGH_RATES
    paths = {"twisted": _paths(LOW_RATES, "stripe-x"), "lamellar": _paths(rates, "stripe-y")}
    lamellar = paths["lamellar"]
    window = [_edge(lamellar, lamellar.splits[i]) for i in (0, -1)]
    best = min(lamellar, key=lambda path: path.action)
    frames = best.states[np.linspace(0, best.end_image, FRAMES + 1)[1:].astype(int)]
    variables = {
        "family": Variable(("family",), list(paths), "family of the saddle"),
        "gamma": Variable(("gamma",), np.array(rates), "shear rate"),
        "window": Variable(("end",), window, "shear rates between which the path varies along x"),
        "cheapest_gamma": Variable((), best.system.parameters["gamma"], "shear rate of that path"),
        "cheapest_path": Variable(("image", "y", "x"), frames, "states on the cheapest path"),
    }
    for name, meaning, missing in (
        ("action", "minimum action from phi = -1", np.nan),
        ("action_error", "estimated error of the action", np.nan),
        ("converged", "the minimisation converged, if there is a saddle", True),
    ):
        rows = [[getattr(path, name) for path in row] for row in paths.values()]
        table = [row + [missing] * (len(rates) - len(row)) for row in rows]
        variables[name] = Variable(("family", "gamma"), table, meaning)
    return record_of("actions", model("shear", points=POINTS), {}, variables)


def _paths(rates: tuple[float, ...], saddle: str) -> PathSweep:
    return sweep_paths(model("shear", points=POINTS), "gamma", rates, "minus", saddle)


def _edge(paths: PathSweep, split: tuple[float, float]) -> float:
    """Bisect a split for the shear rate at which the path begins to vary along x."""
    low, high = map(paths.values.tolist().index, split)
    varying, flat = (low, high) if paths.breaks_symmetry[low] else (high, low)
    inside, outside = paths.values[[varying, flat]]
    for _ in range(BISECTIONS):
        middle = math.sqrt(inside * outside)
        path = minimum_action_path(
            model("shear", middle, POINTS), "minus", "stripe-y", first_path=paths[varying]
        )
        is_inside = breaks_symmetry(path) and path.action < paths[flat].action
        inside, outside = (middle, outside) if is_inside else (inside, middle)
    return math.sqrt(inside * outside)

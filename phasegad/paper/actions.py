"""The least action to each family of saddles under shear, and where shear helps."""

import math

import numpy as np

from phasegad.core.record import Record, Variable
from phasegad.paper.sheared import model
from phasegad.paths.action_path import ActionPath
from phasegad.paths.find import minimum_action_path
from phasegad.results.records import record_of

# The twisted saddle has index 1 at the first of these shear rates only.
LOW_RATES, HIGH_RATES = (
    (0.0, 0.02, 0.035, 0.0525),
    (0.065, 0.08, 0.1, 0.15, 0.3, 0.6, 1.0),
)
POINTS, BISECTIONS, FRAMES = 32, 3, 5
# A path varies along x if the standard deviation of φ along some line passes this.
VARIES = 0.02


def actions() -> Record:
    rates = LOW_RATES + HIGH_RATES
    paths = {
        "twisted": [_path(gamma, "stripe-x") for gamma in LOW_RATES],
        "lamellar": [_path(gamma) for gamma in rates],
    }
    inside = np.flatnonzero([_varies(path) for path in paths["lamellar"]])
    lamellar = paths["lamellar"]
    window = [
        _edge(lamellar[i], lamellar[i + side]) for i, side in ((inside[0], -1), (inside[-1], 1))
    ]
    best = min(paths["lamellar"], key=lambda path: path.action)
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


def _path(gamma: float, saddle: str = "stripe-y", first: ActionPath | None = None) -> ActionPath:
    return minimum_action_path(model("shear", gamma, POINTS), "minus", saddle, first_path=first)


def _varies(path: ActionPath) -> bool:
    return bool(path.states[: path.end_image].std(axis=-1).max() > VARIES)


def _edge(varying: ActionPath, flat: ActionPath) -> float:
    """Bisect for the shear rate at which a path like `varying` stops being the cheaper one."""
    inside, outside = (each.system.parameters["gamma"] for each in (varying, flat))
    for _ in range(BISECTIONS):
        middle = math.sqrt(inside * outside)
        path = _path(middle, first=varying)
        is_inside = _varies(path) and path.action < flat.action
        inside, outside = (middle, outside) if is_inside else (inside, middle)
    return math.sqrt(inside * outside)

"""How Stokes flow moves the branch point and the fold of the twisted saddle under shear."""

import numpy as np

from phasegad.continuation.follow_branch import follow_branch
from phasegad.core.record import Record, Variable, stack
from phasegad.models.named import AllenCahn
from phasegad.results.records import record_of
from phasegad.results.saddle import Saddle
from phasegad.search.find import find_saddle
from phasegad.spectral.grid import Grid

POINTS = 48
# The fluidity is 1/η, so the paper's model is that of fluidity 0.
FLUIDITIES = (0, 0.25, 0.5, 1, 1.5, 2, 3, 4, 5)
# Each branch starts at a γ where the paper's saddle still has index 1, and runs to its fold.
FIRST_GAMMA, LAST_GAMMA = 0.05, 0.4
PICTURED_VISCOSITIES = (10.0, 1.0, 0.2)
EVENTS = {"branch": "γ at the branch point", "fold": "γ at the fold"}


def viscosity() -> Record:
    branches = [
        follow_branch(_twisted(1 / each if each else None), "gamma", LAST_GAMMA, max_folds=1)
        for each in FLUIDITIES
    ]
    variables = {
        "fluidity": Variable(
            ("fluidity",), np.array(FLUIDITIES, float), "inverse of the viscosity"
        ),
        "viscosity": Variable(("viscosity",), np.array(PICTURED_VISCOSITIES), "viscosity"),
    }
    is_complete = all(branch.complete for branch in branches)
    for kind, meaning in EVENTS.items():
        gammas = [
            next((each.value for each in branch.bifurcations if each.kind == kind), np.nan)
            for branch in branches
        ]
        variables[f"{kind}_gamma"] = Variable(("fluidity",), np.array(gammas), meaning)
        is_complete &= bool(np.isfinite(gammas).all())
    saddles = [_twisted(each) for each in PICTURED_VISCOSITIES]
    variables |= stack([each.row() for each in saddles], {"viscosity": len(saddles)})
    record = record_of("viscosity", saddles[0].system, {}, variables)
    record.attributes["complete"] = int(is_complete)
    return record


def _twisted(viscosity: float | None) -> Saddle:
    model = AllenCahn(Grid(POINTS, POINTS), 0.01, gamma=FIRST_GAMMA, viscosity=viscosity)
    return find_saddle(model, "stripe-x")

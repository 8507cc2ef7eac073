"""The sheared Allen-Cahn equation of the paper's section III C: κ = 0.01 on 128 × 128 points."""

import numpy as np

from phasegad.continuation.branch import Branch
from phasegad.continuation.follow_branch import follow_branch
from phasegad.core.record import Record, Variable, file_attributes
from phasegad.models.flows import Flow
from phasegad.models.named import AllenCahn
from phasegad.search.find import find_saddle
from phasegad.spectral.grid import Grid
from phasegad.sweeps.sweep import Sweep, sweep

PANELS = {
    "shear": (0.005, 0.02, 0.035, 0.05, 0.065, 0.08),
    "cellular": (0.005, 0.02, 0.05, 0.0575, 0.0585, 0.1),
}
# A file holds many states of each branch and orbit, and these grids resolve them.
BRANCH_POINTS, ORBIT_POINTS = 48, 32
# The range of γ that holds the Hopf points of both families in the cellular flow.
GAP = (0.0593, 0.075)


def model(flow: str, gamma: float = 0.0, points: int = 128) -> AllenCahn:
    return AllenCahn(Grid(points, points), kappa=0.01, flow=flow, gamma=gamma)


def flows() -> Record:
    formulas = {"shear": "u = (sin 2πy, 0)", "cellular": "u = (sin 2πy, sin 2πx)"}
    grid = Grid(16, 16)
    velocities = [Flow(name, grid, {}).on(grid, {}).components for name in formulas]
    variables = {
        "flow": Variable(("flow",), list(formulas), "name of the flow"),
        "formula": Variable(("flow",), list(formulas.values()), "definition of the flow"),
    }
    for axis, name in enumerate(grid.axes):
        # With the end point, so that the picture fills the box.
        closed = [
            np.pad(np.broadcast_to(u[axis], grid.shape), (0, 1), mode="wrap") for u in velocities
        ]
        variables[name] = Variable(
            (name,), np.linspace(0, 1, grid.n[axis] + 1), f"position along {name}"
        )
        variables[f"u_{name}"] = Variable(("flow", "y", "x"), closed, f"{name} component of u")
    return Record(file_attributes("flows"), variables)


def panels(flow: str) -> Sweep:
    return sweep(model(flow), "gamma", PANELS[flow], "stripe-x")


def branch(flow: str, start: str, first: float, stop: float, points: int = BRANCH_POINTS) -> Branch:
    saddle = find_saddle(model(flow, first, points), start)
    return follow_branch(saddle, "gamma", stop, switch=True)


def cellular_branches() -> Branch:
    """The steady branches in the cellular flow, on the same grid as the orbits of their figure."""
    return branch("cellular", "cross", 0.1, 0.0, ORBIT_POINTS)


def cellular_orbits() -> Branch:
    """The cross over the gap, and the orbits from its Hopf point."""
    cross = find_saddle(model("cellular", GAP[1], ORBIT_POINTS), "cross")
    return follow_branch(cross, "gamma", GAP[0], orbits=True)

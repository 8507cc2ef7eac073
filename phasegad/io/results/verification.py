"""The last checks of `load`: a file's states lie on its grid, and are steady for its parameters."""

import json
from dataclasses import replace
from typing import Any

import numpy as np

from phasegad.core.arrays import rms
from phasegad.core.record import Row
from phasegad.core.threads import numerics
from phasegad.core.tolerances import SOLVED
from phasegad.io.results.arrangement import INNER, Edited
from phasegad.io.results.layout import state_layout, stored_names
from phasegad.results.orbit import Orbit
from phasegad.results.saddle import Saddle
from phasegad.results.stored import StoredSystem
from phasegad.spectral.grid import AXES
from phasegad.spectral.lobatto import lobatto
from phasegad.steady.moving_frame import at_steady_state
from phasegad.steady.refinement import newton_solve

# The relative error of a state that was stored in single precision.
ROUNDED = 1e-5
# A residual that is computed again differs from the stored one by rounding.
RESIDUAL_SLACK = 10
_AS_START = "One field of it can still be a start, as FILE:{}"


def check_layout(attributes: dict[str, Any], variables: Row) -> None:
    """Refuse states that were cropped, thinned, sliced or renamed."""
    model = json.loads(attributes["model"])
    grid, (name, expected) = model.get("grid"), state_layout(model)
    name = {"trajectory": "trajectory", "rate": "reactive_state"}.get(
        attributes["phasegad_result"], name
    )
    if name == "reactive_state" and name not in variables:
        return  # a rate from a formula has no states
    states = variables[name]
    if tuple(dim for dim in states.dims if dim in INNER) != expected:
        raise Edited(f"its states no longer have the dimensions ({', '.join(expected)})")
    names, stored = list(model.get("equations", ())), variables.get("component_name")
    if names and stored is not None and list(stored.data) != names:
        raise Edited(f"its components are no longer {', '.join(names)}, in this order")
    for axis, n, length in zip(AXES, grid["n"], grid["length"], strict=False) if grid else ():
        if axis not in variables:
            raise Edited(f"its coordinate {axis} is gone, so the order of the points is not known")
        points = variables[axis].data
        own = lobatto(n).points if axis in grid.get("walls", "") else np.arange(n) / n
        if points.shape != (n,) or abs(points / length - own).max() > ROUNDED:
            raise Edited(f"its {axis} is no longer the model's {n} points. {_as_start(model)}")


def verified(saddle: Saddle, is_rounded: bool) -> Saddle:
    """Check that `saddle` is as steady as it claims. Newton restores a rounded one's digits."""
    if saddle.index < 0 or isinstance(saddle, Orbit) or isinstance(saddle.system, StoredSystem):
        return saddle
    system = saddle.system.with_parameters()  # a copy, which takes its work arrays with it
    with numerics():
        if rms(system.drift(saddle.state)) <= RESIDUAL_SLACK * saddle.residual:
            return saddle
        start = system.begin(saddle.state)
        full, x, _ = start.coarsened(start.discretisation, 0)
        linearization = at_steady_state(full, x)
        is_whole = rms(full.decode(x) - saddle.state) <= ROUNDED * rms(saddle.state)
        if is_whole and is_rounded:
            root = newton_solve(full, x, 1e-13, reach=100 * ROUNDED)
            if root is not None:
                return replace(saddle, state=full.decode(root.x))
        is_near = linearization.relative_residual <= SOLVED
        if is_whole and (is_near or linearization.residual <= RESIDUAL_SLACK * saddle.residual):
            return saddle
    values = ", ".join(f"{name} = {value:g}" for name, value in system.parameters.items())
    raise Edited(
        f"a state in it is not steady for its model{f' at {values}' if values else ''}. It was "
        f"altered or packed, or it comes from another model than this. "
        f"{_as_start(system.describe())}"
    )


def _as_start(model: dict[str, Any]) -> str:
    return _AS_START.format(stored_names(model)[0])

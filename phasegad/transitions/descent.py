"""The second half of a transition: down the saddle's unstable manifold, at no cost in action."""

from functools import partial

import numpy as np

from phasegad.core.arrays import Array, norm, row_norms
from phasegad.dynamics.stepper import Stepper
from phasegad.steady.comoving import at_steady_state, comoving
from phasegad.steady.refinement import settle
from phasegad.steady.spectrum import rightmost
from phasegad.systems.base import System
from phasegad.transitions.action import respaced

MOST_STEPS = 10_000


def descent(system: System, level: System, ascent: Array) -> tuple[Array, str]:
    """The images beyond the end of `ascent`, and a sentence on where they lead.

    There are none unless that end is a saddle. The flow is followed on the coarse `level`.
    """
    at = comoving(system, ascent[-1])
    if at.misfit > 1e-6:
        return ascent[:0], ""
    path = level.space.adopt(ascent, system.space)
    top, length = path[-1], row_norms(np.diff(path, axis=0)).sum()
    spectrum = rightmost(at_steady_state(level, top), accuracy=1e-4)
    if spectrum.index == 0:
        return ascent[:0], ""
    push = spectrum.vectors[0] * (0.3 * length / len(path) / norm(spectrum.vectors[0]))
    push *= np.sign(push @ (top - path[-2])) or 1
    for side in (push, -push):  # onward first
        states, has_settled = _relax(level, top + side, 30 * length)
        returns = norm(states[-1] - path[0]) < 1e-2 * length
        if not returns:
            break
    count = len(path) * row_norms(np.diff(states, axis=0)).sum() / length
    images = respaced(np.vstack([top, states]), int(np.clip(count, 4, len(path))))[1:]
    images = system.space.adopt(images, level.space)
    if not has_settled:
        return images, " Beyond the saddle, the flow did not come to rest."
    if rest := settle(system, images[-1], 1e-11):
        images[-1] = rest.x
    where = "back to the start" if returns else "to another steady state"
    return images, f" Beyond the saddle, the flow leads {where}."


def _relax(system: System, x: Array, longest: float) -> tuple[Array, bool]:
    """The states along the flow from `x`, and whether it came to rest. It is the GAD of index 0."""
    linearize = partial(comoving, system)
    stepper = Stepper(linearize, linearize(x), np.empty((0, x.size)), tolerance=0.05)
    states, fastest, travelled = [x], 0.0, 0.0
    for _ in range(MOST_STEPS):
        if not stepper.step() or travelled > longest:
            break
        at = stepper.at
        fastest = max(fastest, at.residual)
        if at.residual < 1e-6 * fastest:
            return np.array([*states, at.x]), True
        if (distance := norm(at.x - states[-1])) > 1e-4 * longest:
            states.append(at.x)
            travelled += distance
    return np.array(states), False

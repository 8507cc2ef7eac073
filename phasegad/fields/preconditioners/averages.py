"""The rates of global couplings: the terms of Db that pass through an `average`.

The term a(x) average(b(x) v) has rank one. It is no part of the symbol that describes waves, and
says nothing of the grid that they need. With constant a and b it acts on the uniform mode alone,
and joins the stiff part if it damps that. Any other stays explicit, with the norm rms(a) rms(b).
"""

import math
from collections.abc import Sequence

import numpy as np

from phasegad.fields.operator.field_operator import Partials
from phasegad.fields.operator.symbols import Route
from phasegad.fields.preconditioners.stiffness import Reaction
from phasegad.fields.space import FieldSpace


def add_averages(
    reaction: Reaction, routes: Sequence[Route], partials: Partials, space: FieldSpace
) -> None:
    """Give a field's `reaction` the rates of the global `routes` from that field to itself."""
    mode = reaction.symbol.first_mode
    constant = dict(routes).get((), np.zeros(())).flat[0].real
    if constant < 0 and mode == 0 and not space.walls:  # no wall mode is uniform
        reaction.uniform_decay = -float(constant)
        routes = [route for route in routes if route.chain]
    reaction.global_rate = global_bound(routes, partials, space, mode) / reaction.symbol.slowest


def global_bound(
    routes: Sequence[Route], partials: Partials, space: FieldSpace, mode: int
) -> float:
    """Bound the rate of global `routes` by Hölder's inequality, with derivatives on `mode`."""
    grid, total = space.grid, 0.0
    for chain, symbol in routes:
        if weight := abs(np.broadcast_to(symbol, space.basis.modes.shape).flat[mode]):
            powers = (
                np.broadcast_to(abs(partials[key]) ** len(chain), grid.shape) for key in chain
            )
            norms = ((grid.integral(each) / grid.volume) ** (1 / len(chain)) for each in powers)
            total += weight * math.prod(norms)
    return total

"""The flow that the fields induce, as symbolic terms: model H without inertia.

    ∂f/∂t = ... − v·∇f,    ηΔv − ∇p + Σ (δE/δf) ∇f = 0,    ∇·v = 0

See Hohenberg and Halperin, Rev. Mod. Phys. 49, 435 (1977). The term v·∇f is linear in δE/δf, and
the operator between them, the *Stokes mobility*, is symmetric and never negative.
"""

from collections.abc import Mapping

from phasegad.fields.operator.graph import DERIVATIVES
from phasegad.fields.operator.nodes import node_outputs
from phasegad.formulas.tape import Term

VISCOSITY = "viscosity"


def induced_velocity(potentials: Mapping[str, Term], ndim: int) -> list[Term]:
    """The components of v, from the chemical potential δE/δf of each field f."""
    tape = next(iter(potentials.values())).tape
    force = [
        sum((mu * tape.record("name", f).call(d) for f, mu in potentials.items()), tape.term(0))
        for d in DERIVATIVES[:ndim]
    ]
    return [each / tape.record("name", VISCOSITY) for each in node_outputs("stokes", force)]


def induced_advection(potentials: Mapping[str, Term], ndim: int) -> dict[str, Term]:
    """The term v·∇f of each field f."""
    velocity = list(zip(induced_velocity(potentials, ndim), DERIVATIVES, strict=False))
    tape = velocity[0][0].tape
    return {
        f: sum((v * tape.record("name", f).call(d) for v, d in velocity), tape.term(0))
        for f in potentials
    }

"""The mobility of a model: the operator A in ∂f/∂t = −A(f) δE/δf + rest.

Each δE/δf is given a name of its own, the chemical potential μ of that field. The equations are
then split, as symbolic terms, into the part −Aμ and the rest. With a viscosity, A also holds the
Stokes mobility of `induced_flow.py`.
"""

from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

from phasegad.core.errors import InputError
from phasegad.fields.equations import FieldEquations
from phasegad.fields.induced_flow import induced_advection
from phasegad.formulas.calculus import AVERAGE
from phasegad.formulas.formula import FORMULAS_KEPT
from phasegad.formulas.tape import Term, inputs, is_pointwise

# The name of a field's chemical potential.
POTENTIAL = "#mu_{}"


class MobilityEquations(NamedTuple):
    """The `product` (f, μ) → (0, Aμ), as equations for twice as many fields.

    A model `has_rest` if its equations hold more than −Aμ. A `is_constant` if no field enters it.
    """

    product: FieldEquations
    has_rest: bool
    is_constant: bool


def mobility_of(drifts: Mapping[str, Term], model: FieldEquations) -> MobilityEquations:
    """Split the `drifts` of a `model`, which are written in the names of the potentials."""
    potentials = [POTENTIAL.format(name) for name in drifts]
    products, has_rest = {}, False
    for (name, drift), potential in zip(drifts.items(), potentials, strict=True):
        linear, rest = _split(drift, potentials, f"equations.{name}")
        if potential not in linear.names:
            noise = "With a viscosity, the noise" if model.induced_axes else 'noise="thermal"'
            raise InputError(
                f"{noise} is set by what multiplies dE({name}) in equations.{name}, which "
                f"has none. Give the energy, and write the equation with it, as in -dE({name}) or "
                f"div(M*grad(dE({name})))."
            )
        products[potential], has_rest = -linear, has_rest or rest.number != 0
    tape = drift.tape
    if model.induced_axes:
        names = {name: tape.record("name", POTENTIAL.format(name)) for name in drifts}
        for name, term in induced_advection(names, model.induced_axes).items():
            products[POTENTIAL.format(name)] += term
    outputs = dict.fromkeys(drifts, tape.term(0)) | products
    product = FieldEquations(tape, outputs, None, [], model.means, model.constants, model.walls)
    is_constant = all(each.names.isdisjoint(drifts) for each in products.values())
    return MobilityEquations(product, has_rest, is_constant)


@lru_cache(FORMULAS_KEPT)
def with_plain_mobility(model: FieldEquations) -> FieldEquations:
    """The equations −μ, or Δμ for a conserved field, with the energy and the modes of `model`."""
    pairs = zip(model.drifts, model.variations, strict=True)
    diffusing = model.means.keys() - model.constrained  # the space holds a constrained mean
    drifts = {name: mu.call("lap") if name in diffusing else -mu for name, mu in pairs}
    plain = FieldEquations(
        model.tape,
        drifts,
        model.energy,
        model.variations,
        model.means,
        model.constants,
        model.walls,
        model.constrained,
    )
    plain.has_nyquist = model.has_nyquist
    return plain


def _split(term: Term, potentials: list[str], label: str) -> tuple[Term, Term]:
    """The part of `term` that is linear in the `potentials`, and the part that is free of them."""
    tape, zero = term.tape, term.tape.term(0)
    parts: dict[int, tuple[Term, Term]] = {}
    for position, step in term.steps().items():
        whole, operation = Term(tape, position), step[0]
        linear = [parts[each][0] for each in inputs(step)]
        rest = [parts[each][1] for each in inputs(step)]
        holds = [each.number != 0 for each in linear]
        if not any(holds):
            is_potential = operation == "name" and step[1] in potentials
            parts[position] = (whole, zero) if is_potential else (zero, whole)
        elif operation in ("+", "-"):
            parts[position] = tape.apply(operation, *linear), tape.apply(operation, *rest)
        elif operation == "*" and not all(holds):
            parts[position] = linear[0] * rest[1] + rest[0] * linear[1], rest[0] * rest[1]
        elif operation == "/" and not holds[1]:
            parts[position] = linear[0] / rest[1], rest[0] / rest[1]
        elif not is_pointwise(operation):
            vanishes = rest[0].number == 0 if operation == AVERAGE else rest[0].number is not None
            other = zero if vanishes else rest[0].call(operation)
            parts[position] = linear[0].call(operation), other
        else:
            raise InputError(
                f'noise="thermal" needs equations that are linear in dE, and {label} is not, so '
                "it has no mobility. Leave noise out."
            )
    return parts[term.position]

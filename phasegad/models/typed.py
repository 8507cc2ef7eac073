"""Parse the formulas of a `PDE` into `FieldEquations`.

This also takes the variations δE/δf of the energy, and finds which fields are conserved.
"""

import functools
from collections.abc import Mapping
from typing import NamedTuple

from phasegad.core.errors import InputError
from phasegad.fields.equations import SURFACE, FieldEquations
from phasegad.fields.mobility import POTENTIAL, MobilityEquations, mobility_of
from phasegad.fields.operator.graph import OperatorGraph
from phasegad.formulas.calculus import FieldParser, variation
from phasegad.formulas.formula import FORMULAS_KEPT, UnknownName, checked_text
from phasegad.formulas.tape import Tape, Term
from phasegad.spectral.grid import Grid


class Typed(NamedTuple):
    """The parsed `equations`, and each argument of `invlap` after the name of its formula."""

    equations: FieldEquations
    inverted: list[tuple[str, Term]]


def read_equations(
    drifts: Mapping[str, str],
    energy: str | None,
    wall_energy: str | None,
    constants: tuple[str, ...],
    grid: Grid,
) -> Typed:
    """Parse the formulas, in which the names in `constants` stand for numbers."""
    return _read(
        tuple((name, checked_text(text, f"equations.{name}")) for name, text in drifts.items()),
        None if energy is None else checked_text(energy, "energy"),
        None if wall_energy is None else checked_text(wall_energy, "wall_energy"),
        constants,
        grid.axes,
        grid.walls,
    )


@functools.lru_cache(FORMULAS_KEPT)
def read_mobility(
    texts: tuple[tuple[str, str], ...], model: FieldEquations, axes: tuple[str, ...]
) -> MobilityEquations:
    """Parse the equations of `model` again, with a name in the place of each dE."""
    tape, fields = Tape(), list(model.drifts)
    names = {name: tape.record("name", POTENTIAL.format(name)) for name in fields}
    drifts = {
        name: FieldParser(text, fields, model.constants, name, tape, axes, names).formula()
        for name, text in texts
    }
    return mobility_of(drifts, model)


@functools.lru_cache(FORMULAS_KEPT)
def _read(
    texts: tuple[tuple[str, str], ...],
    energy_text: str | None,
    wall_text: str | None,
    constants: tuple[str, ...],
    axes: tuple[str, ...],
    walls: str,
) -> Typed:
    tape, fields, parsers = Tape(), [name for name, _ in texts], []

    def read(text: str, label: str, variations: Mapping[str, Term]) -> Term:
        parsers.append(FieldParser(text, fields, constants, label, tape, axes, variations))
        try:
            return parsers[-1].formula()
        except UnknownName as error:
            hint = "A field needs an equation, and a parameter a value."
            raise InputError(f"{error} {hint}") from None

    energy = None if energy_text is None else read(energy_text, "energy", {})
    if energy is not None and wall_text is not None:
        energy = energy + tape.record("name", SURFACE) * read(wall_text, "wall_energy", {})
    variations = {} if energy is None else {name: variation(energy, name) for name in fields}
    drifts = {name: read(text, f"equations.{name}", variations) for name, text in texts}
    if wall_text is not None and not any(each.has_variation for each in parsers):
        raise InputError(
            "wall_energy acts through dE. Give the energy too, and write the equation with it, "
            f"as in -dE({fields[0]})."
        )
    plain = OperatorGraph(tape, dict.fromkeys(fields, tape.term(0)), constants, walls)
    conserved = [name for name, drift in drifts.items() if plain.conserves(drift)]
    means = {name: "mean" if len(conserved) == 1 else f"mean_{name}" for name in conserved}
    return Typed(
        FieldEquations(tape, drifts, energy, list(variations.values()), means, constants, walls),
        [(each.field, term) for each in parsers for term in each.inverted],
    )

"""Parse the formulas of a `PDE` into `FieldEquations`.

This also takes the variations δE/δf of the energy, and finds which fields are conserved.
"""

import functools
from collections.abc import Collection, Mapping
from typing import NamedTuple

from phasegad.core.errors import InputError
from phasegad.fields.equations import SURFACE, FieldEquations, mean_names
from phasegad.fields.mobility import POTENTIAL, MobilityEquations, mobility_of
from phasegad.formulas.calculus import FieldParser, Vector, variation
from phasegad.formulas.definitions import Definitions, Text
from phasegad.formulas.formula import FORMULAS_KEPT, UnknownName, checked_text
from phasegad.formulas.tape import Tape, Term
from phasegad.models.conservation import Conservation, conservation_of
from phasegad.spectral.grid import Grid


class Typed(NamedTuple):
    """The parsed `equations`, and each argument of `invlap` after the name of its formula.

    `unused` lists the definitions that no formula needs.
    """

    equations: FieldEquations
    inverted: list[tuple[str, Term]]
    conservation: Conservation
    unused: list[str]


def read_equations(
    drifts: Mapping[str, str],
    energy: str | None,
    wall_energy: str | None,
    constants: tuple[str, ...],
    grid: Grid,
    definitions: Mapping[str, Text] | None = None,
    mean: object = None,
) -> Typed:
    """Parse the formulas, in which the names in `constants` stand for numbers.

    The user's `mean` says which fields they take to be conserved.
    """
    return _read(
        tuple((name, checked_text(text, f"equations.{name}")) for name, text in drifts.items()),
        None if energy is None else checked_text(energy, "energy"),
        None if wall_energy is None else checked_text(wall_energy, "wall_energy"),
        constants,
        grid.axes,
        grid.walls,
        tuple((definitions or {}).items()),
        tuple(mean) if isinstance(mean, Mapping) else () if mean is None else None,
    )


@functools.lru_cache(FORMULAS_KEPT)
def read_mobility(
    texts: tuple[tuple[str, str], ...],
    defined: tuple[tuple[str, Text], ...],
    model: FieldEquations,
    axes: tuple[str, ...],
) -> MobilityEquations:
    """Parse the equations of `model` again, with a name in the place of each dE."""
    reader = _Reader(model.drifts, model.constants, axes, dict(defined))
    for name in model.drifts:
        reader.variations[name] = reader.tape.record("name", POTENTIAL.format(name))
    drifts = {name: reader.read(text, name) for name, text in texts}
    return mobility_of(drifts, model)


@functools.lru_cache(FORMULAS_KEPT)
def _read(
    texts: tuple[tuple[str, str], ...],
    energy_text: str | None,
    wall_text: str | None,
    constants: tuple[str, ...],
    axes: tuple[str, ...],
    walls: str,
    defined: tuple[tuple[str, Text], ...],
    given_means: tuple[str, ...] | None,
) -> Typed:
    fields = [name for name, _ in texts]
    reader = _Reader(fields, constants, axes, dict(defined))
    tape, read, parsers, variations = reader.tape, reader.read, reader.parsers, reader.variations
    energy = None if energy_text is None else read(energy_text, "energy")
    if energy is not None and wall_text is not None:
        energy = energy + tape.record("name", SURFACE) * read(wall_text, "wall_energy")
    if energy is not None:
        variations.update({name: variation(energy, name) for name in fields})
    drifts = {name: read(text, f"equations.{name}") for name, text in texts}
    unused = reader.definitions.read_unused(reader.parse)
    if wall_text is not None and not any(each.has_variation for each in parsers):
        raise InputError(
            "wall_energy acts through dE. Give the energy too, and write the equation with it, "
            f"as in -dE({fields[0]})."
        )
    advections = {position: v for each in parsers for position, v in each.advections.items()}
    conservation = conservation_of(drifts, advections, given_means, constants, walls)
    means = mean_names(conservation.fields)
    return Typed(
        FieldEquations(
            tape,
            drifts,
            energy,
            list(variations.values()),
            means,
            constants,
            walls,
            conservation.constrained,
        ),
        [(each.field, term) for each in parsers for term in each.inverted],
        conservation,
        unused,
    )


class _Reader:
    """A reader of one model's formulas onto one `tape`. In them, dE gives the `variations`."""

    def __init__(
        self,
        fields: Collection[str],
        constants: Collection[str],
        axes: tuple[str, ...],
        definitions: Mapping[str, Text],
    ) -> None:
        self._fields, self._constants, self._axes = fields, constants, axes
        self.tape, self.definitions = Tape(), Definitions(definitions)
        self.variations: dict[str, Term] = {}
        self.parsers: list[FieldParser] = []

    def read(self, text: str, label: str) -> Term:
        return self.definitions.read(text, label, self.parse)

    def parse(self, text: Text, label: str) -> Term:
        if not isinstance(text, str):
            return Vector([self.parse(part, f"{label}[{i}]") for i, part in enumerate(text)])
        known = self.tape, self._axes, self.variations, self.definitions.terms
        self.parsers.append(
            parser := FieldParser(text, self._fields, self._constants, label, *known)
        )
        is_definition = label.partition(".")[2] in self.definitions.texts
        try:
            return parser.number_or_vector() if is_definition else parser.formula()
        except UnknownName as error:
            hint = "A field needs an equation, and a parameter a value."
            raise InputError(f"{error} {hint}") from None

"""Terms that differ only in their names and numbers, which NumPy can evaluate together."""

from collections.abc import Collection, Iterable
from typing import Any, NamedTuple

from phasegad.formulas.tape import Step, Tape, Term, inputs


class Shape(NamedTuple):
    """One `term` that stands for those at the places `rows` of a list.

    Where they differ it has a blank. `blanks` gives the name or number that each fills in there.
    """

    term: Term
    rows: list[int]
    blanks: dict[str, list[Any]]


def by_shape(terms: Iterable[Term], variables: Collection[str]) -> list[Shape]:
    """A blank stands for `variables` alone, for other names alone, or for numbers alone."""
    groups: dict[tuple[Step, ...], dict[int, list[Step]]] = {}
    for row, term in enumerate(terms):
        steps = _renumbered(term)
        outline = tuple(step if inputs(step) else (step[0], step[1] in variables) for step in steps)
        groups.setdefault(outline, {})[row] = steps
    return [_merged(group) for group in groups.values()]


def _renumbered(term: Term) -> list[Step]:
    """Its steps, as they would be on a tape that held nothing else."""
    places = {position: place for place, position in enumerate(term.steps())}
    return [
        (step[0], *(places[each] for each in inputs(step))) if inputs(step) else step
        for step in term.steps().values()
    ]


def _merged(group: dict[int, list[Step]]) -> Shape:
    tape, blanks = Tape(), {}
    for place, steps in enumerate(zip(*group.values(), strict=True)):
        if len(set(steps)) == 1:
            term = tape.record(*steps[0])
        else:
            blanks[f"#{place}"] = [step[1] for step in steps]
            term = tape.record("name", f"#{place}")
    return Shape(term, list(group), blanks)

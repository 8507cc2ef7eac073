"""Grouping terms that differ only in names and numbers, so that NumPy evaluates them together."""

from collections.abc import Collection, Iterable
from typing import Any, NamedTuple

from phasegad.formulas.tape import Step, Tape, Term, inputs


class Shape(NamedTuple):
    """One template `term` for all the terms at the positions `rows` of a list.

    The template has a placeholder wherever they differ. `blanks` gives, for each placeholder, the
    name or number that each of the terms has there.
    """

    term: Term
    rows: list[int]
    blanks: dict[str, list[Any]]


def by_shape(terms: Iterable[Term], variables: Collection[str]) -> list[Shape]:
    """Group `terms` by template. A placeholder never mixes `variables`, other names and numbers."""
    groups: dict[tuple[Step, ...], dict[int, list[Step]]] = {}
    for row, term in enumerate(terms):
        steps = _renumbered(term)
        outline = tuple(step if inputs(step) else (step[0], step[1] in variables) for step in steps)
        groups.setdefault(outline, {})[row] = steps
    return [_merged(group) for group in groups.values()]


def _renumbered(term: Term) -> list[Step]:
    """The steps of `term`, numbered as on a tape that holds nothing else."""
    places = {position: place for place, position in enumerate(term.steps())}
    return [
        (step[0], *(places[each] for each in inputs(step))) if inputs(step) else step
        for step in term.steps().values()
    ]


def _merged(group: dict[int, list[Step]]) -> Shape:
    """The template of a `group` of terms that have the same operations in the same order."""
    tape, blanks = Tape(), {}
    for place, steps in enumerate(zip(*group.values(), strict=True)):
        if len(set(steps)) == 1:
            term = tape.record(*steps[0])
        else:
            blanks[f"#{place}"] = [step[1] for step in steps]
            term = tape.record("name", f"#{place}")
    return Shape(term, list(group), blanks)

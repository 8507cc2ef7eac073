"""Which fields of a `PDE` keep their mean, and why.

An equation conserves its field if it is a divergence, or if a term like −average(f) takes out what
the others add. Advection v·∇f conserves too, if v has no divergence. The text alone cannot show
that, so it counts only for a field whose mean the user gives, and v is then tested on the grid.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from phasegad.core.arrays import Array, rms
from phasegad.core.errors import InputError
from phasegad.fields.operator.graph import OperatorGraph
from phasegad.fields.tables import FieldTables
from phasegad.formulas.calculus import AVERAGE
from phasegad.formulas.means import has_no_mean
from phasegad.formulas.tape import Term

# A divergence under this share of the derivatives that make it up is rounding.
NEGLIGIBLE = 1e-6


class Conservation(NamedTuple):
    """The conserved `fields`, and those of them that are `constrained` by an average.

    `velocities` lists each v that must have no divergence, after the field that it carries.
    """

    fields: list[str]
    constrained: list[str]
    velocities: list[tuple[str, Sequence[Term]]]


def conservation_of(
    drifts: Mapping[str, Term],
    advections: Mapping[int, Sequence[Term]],
    given: Collection[str] | None,
    constants: Collection[str],
    walls: str,
) -> Conservation:
    """Find the conserved fields. `advections` holds the v of each v·∇f, by its position.

    `given` names the fields whose means the user gave. It is None for one number, which serves the
    fields that are plainly conserved, if there are any.
    """
    tape = next(iter(drifts.values())).tape
    graph = OperatorGraph(tape, dict.fromkeys(drifts, tape.term(0)), constants, walls)

    def conserves(name: str, assumed: Collection[int] = (), knows_averages: bool = True) -> bool:
        return has_no_mean(drifts[name], constants, walls, assumed, knows_averages)

    divergences = [name for name, drift in drifts.items() if graph.conserves(drift)]
    others = [name for name in drifts if name not in divergences]
    # For each other conserved field, the advection terms that must have no mean.
    needs = {name: set[int]() for name in others if _averages(drifts[name]) and conserves(name)}
    if given is None:
        given = () if divergences or needs else others
    for name in others:
        terms = advections.keys() & drifts[name].steps().keys()
        if name in given and terms and conserves(name, terms):
            needs[name] = {each for each in terms if not conserves(name, terms - {each})}
    return Conservation(
        [name for name in drifts if name in divergences or name in needs],
        [name for name in needs if not conserves(name, needs[name], knows_averages=False)],
        [(name, advections[each]) for name in needs for each in sorted(needs[name])],
    )


def check_divergence(name: str, velocity: Sequence[Term], tables: FieldTables, x: Array) -> None:
    """Refuse a `velocity` that has a divergence at the state `x`, or passes through a wall."""
    grid, parts, size = tables.grid, [], 0.0
    for axis, length, component in zip(grid.axes, grid.length, velocity, strict=True):
        parts.append(tables.on_grid(component.call(f"div{axis}"))(x).copy())
        size += rms(parts[-1]) + rms(tables.on_grid(component)(x)) / length
    if not rms(sum(parts[1:], parts[0])) <= NEGLIGIBLE * size:
        fault = "has a divergence" + ", or passes through a wall" * bool(grid.walls)
        raise InputError(
            f"mean: equations.{name} does not conserve {name}, since the v of a term "
            f"dot(v, grad(f)) {fault}. Write div(f*v) in its place, or give no mean for {name}."
        )


def _averages(term: Term) -> bool:
    return any(step[0] == AVERAGE for step in term.steps().values())

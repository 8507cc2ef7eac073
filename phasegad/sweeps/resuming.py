"""Resuming a sweep: the points that its file holds, and the scouts for those that it lacks."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace

from phasegad.core.record import Row, mapped
from phasegad.results.ending import Ending
from phasegad.results.saddle import Saddle
from phasegad.results.series import (
    Values,
    edited,
)
from phasegad.results.variables import variable_name
from phasegad.steady.settings import Settings
from phasegad.sweeps.chain import Scout
from phasegad.sweeps.plan import Plan
from phasegad.systems.base import State, System


def finished_points(rows: Sequence[Values], plan: Plan, system: System) -> dict[int, Values]:
    """The rows of an earlier run by their positions, but for those lost to an error."""
    found: dict[int, Values] = {}
    for row in rows:
        position = _position(row, plan)
        if position in found:
            raise edited(f"it holds the point {plan.parameters_at(position)} twice")
        found[position] = row
    ending = variable_name(system, "ending")
    return {position: row for position, row in found.items() if row[ending] != Ending.ERROR}


def _position(row: Values, plan: Plan) -> int:
    """The position of a stored row in the plan, checked against its parameters."""
    for name in ("sweep_position", *plan.values):
        if name not in row:
            raise edited(f"it lacks {name!r}")
    stored = float(row["sweep_position"])
    if not (stored.is_integer() and 0 <= stored < plan.size):
        raise edited(f"{stored:g} is no sweep_position of its {plan.size} points")
    for name, value in plan.parameters_at(int(stored)).items():
        if row[name] != value:
            raise edited(f"it has {name} = {row[name]} where the sweep has {value}")
    return int(stored)


def remaining_scouts(
    scouts: list[Scout], finished: Mapping[int, Values], plan: Plan
) -> list[Scout]:
    """A scout for each stretch of missing points, which starts from the last saddle before it."""
    remaining = []
    for scout in scouts:
        rows = [finished.get(position) for position in range(scout.chain, plan.size, plan.chains)]
        first, last_saddle = 0, None
        for is_missing, group in itertools.groupby(rows, lambda row: row is None):
            stretch = list(group)
            end = first + len(stretch)
            if is_missing:
                if last_saddle is not None:
                    values = {name: float(last_saddle[name]) for name in plan.values}
                    source = scout.start.discretisation.with_parameters(**values)
                    x = source.vector_of(last_saddle[source.system.layout()[0]])
                    scout = replace(scout, start=State(source, x), is_warm=True)
                remaining.append(replace(scout, done=first, values=scout.values[:end]))
            for row in stretch:
                if row is not None and row["converged"]:
                    last_saddle = row
            first = end
    return remaining


def as_rows(
    finished: Mapping[int, Values], system: System, plan: Plan, settings: Settings
) -> Sequence[Row]:
    """The `finished` points as a running sweep writes them, whatever the layout of their file."""

    def row(position: int) -> Row:
        varied = system.with_parameters(**plan.parameters_at(position))
        return plan.row(
            position, Saddle.from_values(varied, finished[position], settings.as_dict())
        )

    return mapped(row, list(finished))

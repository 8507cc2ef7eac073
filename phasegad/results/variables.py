"""The table by which a result becomes the variables of a file, and is made from them again.

A result lists its `VARIABLES` once. To save another attribute, add a line to that list:

    Stored("barrier", "free energy above the start", is_optional=True)

Give it `is_optional` if earlier files lack it, or else fill it in `io/results/migration.py`.
"""

from collections.abc import Iterable, Mapping
from dataclasses import fields
from operator import attrgetter
from types import EllipsisType
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from phasegad.core.record import FIELD, STATE, Result, Row, Variable, flow_name, free_name
from phasegad.core.values import freeze_fields
from phasegad.results.ending import Ending
from phasegad.systems.base import System

Values = Mapping[str, Any]
_SCALAR_TYPES = (float, int, bool, str, Ending)


class Stored(NamedTuple):
    """An attribute of a result, and the variable that holds it in a file."""

    attribute: str
    """A field of the dataclass. Anything else, such as a property, is written but not read."""
    meaning: str
    dims: tuple[str | EllipsisType, ...] = ()
    """`...` stands for the dimensions of a state."""
    name: str = ""
    """The variable's name, if it is not the attribute's. `STATE` is the system's name for it."""
    is_optional: bool = False
    """Whether a file may lack the variable. The attribute is then None, or has its default."""
    induces_flow: bool = False
    """Whether these are states, beside which a model with a viscosity stores their flow."""


ENDING = Stored("ending", "why the computation stopped")
STATUS = Stored("status", "what was found")


class SystemResult(Result):
    """A frozen dataclass with a `system`, whose `VARIABLES` say how a file holds it."""

    VARIABLES: ClassVar[tuple[Stored, ...]]
    system: System

    def __post_init__(self) -> None:
        freeze_fields(self)

    def variables(self) -> Row:
        """The variables that the table lists, except those whose attribute is None."""
        contents = {each: attrgetter(each.attribute)(self) for each in self.VARIABLES}
        return as_variables(self.system, contents)

    @classmethod
    def from_values(cls, system: System, values: Values, settings: Values, **known: Any) -> Self:
        """The result whose variables have these `values`. The `known` attributes are not read."""
        types = {each.name: each.type for each in fields(cls)}  # type: ignore[arg-type]
        attributes = {"system": system, "settings": dict(settings)} | known
        for stored, name in _names(system, cls.VARIABLES).items():
            if stored.attribute in attributes or stored.attribute not in types:
                continue
            if name in values or not stored.is_optional:
                attributes[stored.attribute] = _from_file(values[name], types[stored.attribute])
            elif not hasattr(cls, stored.attribute):  # it has no default
                attributes[stored.attribute] = None
        return cls(**attributes)


def as_variables(system: System, contents: Mapping[Stored, Any]) -> Row:
    """A variable for each value that is not None, with the names and dimensions of `system`."""
    state_dims, variables = system.layout()[1], {}
    for stored, name in _names(system, contents).items():
        if (value := contents[stored]) is not None:
            dims = [dim for each in stored.dims for dim in (state_dims if each is ... else [each])]
            variables[name] = Variable(tuple(dims), _for_file(value), stored.meaning)
            for axis, flow in system.flows_of(value).items() if stored.induces_flow else ():
                variables[variable_name(system, flow_name(stored.name, axis))] = Variable(
                    tuple(dim for dim in dims if dim != FIELD), flow, f"induced flow along {axis}"
                )
    return variables


def variable_name(system: System, name: str) -> str:
    """What the files of `system` call our variable `name`, which a field or parameter may bear."""
    return free_name(name, _users_names(system))


def _users_names(system: System) -> set[str]:
    state, dims, coordinates = system.layout()
    return {*system.parameters, *(coordinates[FIELD].data if FIELD in dims else [state])}


def _names(system: System, table: Iterable[Stored]) -> dict[Stored, str]:
    state, taken = system.layout()[0], _users_names(system)
    return {
        each: state if each.name == STATE else free_name(each.name or each.attribute, taken)
        for each in table
    }


def _for_file(value: Any) -> Any:
    if isinstance(value, Ending):
        return value.value
    is_whole_number = isinstance(value, int | np.integer) and not isinstance(value, bool)
    return np.int32(value) if is_whole_number else value


def _from_file(value: Any, kind: Any) -> Any:
    return kind(np.asarray(value).item()) if kind in _SCALAR_TYPES else np.asarray(value)

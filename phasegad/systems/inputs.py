"""A state of one system as the start of another, whose fields or components have names too."""

from typing import Any

from phasegad.core.errors import InputError
from phasegad.systems.base import System


def matched_by_name(state: Any, origin: System | None, system: System) -> Any:
    """A state of `origin` in the order of `system`. If they share no name, the order is kept."""
    if origin is None:
        return state
    given, wanted = _names(origin), _names(system)
    if given == wanted or set(given).isdisjoint(wanted):
        return state
    if missing := [name for name in wanted if name not in given]:
        raise InputError(
            f"The start is a state of {', '.join(given):.200}, and has nothing for {missing[0]}. "
            f"Give a start for each of {', '.join(wanted):.200}."
        )
    return state[[given.index(name) for name in wanted]]


def _names(system: System) -> list[str]:
    coordinates = system.layout()[2]
    names = coordinates.get("field") or coordinates.get("component_name")
    return [] if names is None else [str(name) for name in names.data]

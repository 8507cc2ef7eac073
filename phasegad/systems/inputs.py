"""Checks of what a user gives to any system: its parameters, and a start from another system."""

from collections.abc import Mapping
from typing import Any

from phasegad.core.errors import InputError, finite
from phasegad.systems.base import System


def checked_parameters(parameters: Mapping[str, Any] | None) -> dict[str, float]:
    """A user's named parameters, as finite floats."""
    if not isinstance(parameters, Mapping | None):
        raise InputError("parameters must map names to numbers, like {'h': 0.15}.")
    for name in parameters or {}:
        if not (isinstance(name, str) and name.isidentifier()):
            raise InputError(f"The parameter name {name!r} must be letters, digits and _.")
    return {name: finite(name, value) for name, value in (parameters or {}).items()}


def matched_by_name(state: Any, origin: System | None, system: System) -> Any:
    """A state of `origin` in the order of `system`'s fields or components, if they share names."""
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

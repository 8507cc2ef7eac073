"""What stands in for a system that a file describes but cannot hold."""

from typing import Any, NoReturn

from phasegad.core.errors import InputError
from phasegad.core.record import Row
from phasegad.core.values import FrozenDict
from phasegad.systems.base import System


class StoredSystem(System):
    """A system that has its description, parameters and layout, but refuses to compute."""

    _description: dict[str, Any]
    _layout: tuple[str, tuple[str, ...], Row]

    def __init__(
        self,
        description: dict[str, Any],
        layout: tuple[str, tuple[str, ...], Row] = ("state", ("component",), {}),
    ) -> None:
        parameters = FrozenDict(description.get("parameters", {}))
        self._set(parameters=parameters, _description=description, _layout=layout)

    def __repr__(self) -> str:
        return f"<{self._description['kind']}, described only>"

    def describe(self) -> dict[str, Any]:
        return self._description | {"parameters": dict(self.parameters)}

    def layout(self) -> tuple[str, tuple[str, ...], Row]:
        return self._layout

    def _refuse(self, *arguments: Any) -> NoReturn:
        raise InputError(
            "This result's system is Python code, which a file cannot hold. In Python, pass it "
            "again: load(path, system=...)."
        )

    begin = discretise = _refuse  # type: ignore[assignment]

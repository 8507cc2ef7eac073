"""Read-only objects and mappings, from which systems and results are built."""

from typing import Any

import numpy as np


class Immutable:
    """A value whose attributes are set once, with `_set`, while it is being built."""

    def _set(self, **attributes: Any) -> None:
        self.__dict__.update(attributes)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"{type(self).__name__} is immutable: make a new one to set {name}.")


class FrozenDict(dict[str, Any]):
    """A read-only dict. Unlike a mapping proxy, it can be sent to a worker process."""

    def _refuse(self, *args: Any, **kwargs: Any) -> Any:
        raise TypeError("This mapping is read-only. For a system, use with_parameters().")

    __setitem__ = __delitem__ = __ior__ = _refuse
    clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return FrozenDict, (dict(self),)


def freeze_fields(result: object) -> None:
    """Make the arrays and dicts of a frozen dataclass read-only."""
    for name, value in vars(result).items():
        if isinstance(value, np.ndarray):
            value.flags.writeable = False
        elif type(value) is dict:
            vars(result)[name] = FrozenDict(value)

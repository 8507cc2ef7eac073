"""The points of a sweep, and the checks of the values and starts that give them."""

import hashlib
import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from phasegad.core.arrays import real_array
from phasegad.core.errors import InputError
from phasegad.core.memory import check_room
from phasegad.core.record import Row, Variable
from phasegad.results.saddle import Saddle
from phasegad.results.series import (
    ROW_OVERHEAD,
    parameter_name,
)
from phasegad.systems.base import System


class Plan:
    """The points of a sweep: an array with an axis for each parameter, and one for the starts.

    A point's *position* is its index in that array, flattened. Chains run along the first axis.
    """

    def __init__(self, settings: Mapping[str, Any]) -> None:
        self.values = {name: np.array(values) for name, values in settings["values"].items()}
        self.starts: list[str] = settings["starts"]
        self.dims = {name: len(values) for name, values in self.values.items()}
        if len(self.starts) > 1:
            self.dims["start"] = len(self.starts)
        self.parameter = next(iter(self.values))
        self.size = math.prod(self.dims.values())
        self.chains = self.size // self.dims[self.parameter]

    def parameters_at(self, position: int) -> dict[str, float]:
        place = np.unravel_index(position, tuple(self.dims.values()))
        return {
            name: float(self.values[name][i]) for name, i in zip(self.values, place, strict=False)
        }

    def row(self, position: int, saddle: Saddle, is_flat: bool = True) -> Row:
        row = saddle.row()
        row["sweep_position"] = Variable((), position, "index in the flattened sweep")
        for name, value in self.parameters_at(position).items() if is_flat else ():
            row[name] = Variable((), value, f"parameter {name}")
        return row


def checked_values(system: System, parameter: Any, values: Any) -> dict[str, list[float]]:
    names, lists = ([parameter], [values]) if isinstance(parameter, str) else (parameter, values)
    checked = {}
    for name, each in itertools.zip_longest(names, lists):
        if name is None or each is None:
            raise InputError("sweep needs one list of values for each parameter.")
        name = parameter_name(system, name)
        if isinstance(each, range):  # which takes no memory until it is read
            check_room("values", max(0, (each.stop - each.start) // each.step), ROW_OVERHEAD)
        array = real_array("values", list(each) if isinstance(each, Iterator) else each)
        if name in checked:
            raise InputError(f"The parameter {name!r} is given twice.")
        if array.ndim != 1 or not array.size:
            raise InputError(f"values must be a list of one number or more, for {name!r}.")
        for value in np.unique(array):
            system.with_parameters(**{name: value})
        checked[name] = array.tolist()
    if not checked:
        raise InputError("sweep needs a parameter.")
    return checked


def fingerprint(start: Any) -> str:
    """Text that tells this start from another, when a run is resumed."""
    if isinstance(start, str):
        return start
    if isinstance(start, Mapping):
        return "; ".join(f"{name}={fingerprint(start[name])}" for name in sorted(start))
    state = real_array("start", getattr(start, "state", start))
    largest = abs(state).max(initial=0)
    rounded = np.append(np.round(state / (largest or 1), 6) + 0.0, float(f"{largest:.5g}"))
    return f"array {hashlib.sha256(rounded.tobytes()).hexdigest()[:10]}"

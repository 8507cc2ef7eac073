"""A result as plain named arrays: what a file or a Dataset holds, without either library."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar, overload

import numpy as np

from phasegad.core.arrays import Array
from phasegad.core.errors import InputError
from phasegad.core.notebook import as_html
from phasegad.core.version import FILE_FORMAT, VERSION

if TYPE_CHECKING:
    import xarray

Item = TypeVar("Item")

# In memory, several fields are one variable with a dimension for them. In a file, each has its own.
STATE, FIELD = "state", "field"
_SPACE = ("z", "y", "x")
# Readers know these dimensions by their names, so a sweep lies along none of them.
KNOWN_DIMS = frozenset({FIELD, *_SPACE})
# What files call their own variables and dimensions. These belong to a whole series, and no row.
SHARED_NAMES = frozenset({
    "bifurcation_kind", "bifurcation_point", "bifurcation_value", "component_name", "edge_from",
    "edge_to", "orbit_point", "orbit_states",
})  # fmt: skip
TRAJECTORY_NAMES = frozenset(
    {"trajectory", "trajectory_direction", "trajectory_energy", "trajectory_residual"}
)
MODEL_ARRAY = "model_array"  # and then a number
# No parameter that varies can have one of these names.
_TAKEN_IN_SERIES = SHARED_NAMES | TRAJECTORY_NAMES | {
    STATE, "axis", "bifurcation", "branch", "component", "converged", "direction",
    "eigenvalue_error", "eigenvalue_imag", "eigenvalue_real", "energy", "field_characters",
    "landscape_position", "marginal", "mode", "point", "point_ending", "point_kind", "residual",
    "saddle_index", "start", "start_characters", "status", "step", "sweep_position", "velocity",
}  # fmt: skip
# No field can have one of these, since it goes into results of every kind.
_TAKEN = _TAKEN_IN_SERIES | {
    FIELD, "action", "action_error", "barrier", "cumulative_action", "edge", "end_image", "image",
    "moment", "orbit", "path_position", "period", "phase", "reactive_number", "reactive_residual",
    "reactive_state", "reactive_time", "time", "variable",
}  # fmt: skip
# The names of format 2 never change. A later one gives way to a user's: see `free_name`.
_FIXED_NAMES = _TAKEN | {"log_rate", "rate", "relative_error", "standard_error", "step_bias"}


class Variable(NamedTuple):
    """An array, with the names of its dimensions and its meaning."""

    dims: tuple[str, ...]
    data: Any
    long_name: str

    @property
    def attributes(self) -> dict[str, str]:
        """The CF attributes. The models are dimensionless, which CF writes as "1"."""
        return {"long_name": self.long_name, "units": "1"}


Row = dict[str, Variable]


@dataclass(frozen=True)
class Record:
    """Attributes, variables, and the rows that stack along the leading dimensions `row_dims`.

    The rows stay apart so that a long result can pass to or from a file piece by piece.
    """

    attributes: dict[str, Any]
    variables: Row
    rows: Sequence[Row] = ()
    row_dims: dict[str, int] = field(default_factory=dict)

    def with_fields_apart(self) -> "Record":
        """This record with a variable for each field, as a file holds it."""
        if FIELD not in self.variables:
            return self
        names = self.variables[FIELD].data
        rows = mapped(lambda row: _apart(row, names), self.rows)
        return replace(self, variables=_apart(self.variables, names), rows=rows)


class Result(ABC):
    """Something that `save` can write."""

    @abstractmethod
    def to_record(self) -> Record: ...

    def _repr_html_(self) -> str:
        return as_html(self)

    def to_dataset(self) -> "xarray.Dataset":
        """The Dataset that `xarray.open_dataset` would read from the saved result."""
        record = self.to_record()
        return as_dataset(stack(record.rows, record.row_dims) | record.variables, record.attributes)


def as_dataset(variables: Row, attributes: dict[str, Any]) -> "xarray.Dataset":
    import xarray  # slow to import, and most programs never need it

    variables = Record(attributes, variables).with_fields_apart().variables
    contents = {name: (each.dims, each.data, each.attributes) for name, each in variables.items()}
    return xarray.Dataset(contents, attrs=attributes)


def free_name(name: str, users_names: Container[str]) -> str:
    """The name of one of our variables, with "_" added if a field or a parameter has that name.

    Thus a new variable of the format never takes away a name that a model could use before.
    """
    while name in users_names and name not in _FIXED_NAMES:
        name += "_"
    return name


def flow_name(states: str, axis: str) -> str:
    """The variable for a component of the flow that the variable `states` induces."""
    prefix = "" if states == STATE else f"{states.removesuffix('_states')}_"
    return f"{prefix}induced_flow_{axis}"


def check_field_name(name: str) -> None:
    """Refuse a name under which a file could not hold a field."""
    if name in _TAKEN or name.startswith(MODEL_ARRAY):
        raise InputError(f"The field {name!r} has the name of a variable in files: rename it.")


def check_varied_name(name: str, layout: tuple[str, tuple[str, ...], Row]) -> None:
    """Refuse a name under which a series of states of this `layout` could not hold a parameter."""
    state, dims, _ = layout
    if name in {*_TAKEN_IN_SERIES, state, *dims} or name.startswith(MODEL_ARRAY):
        raise InputError(f"The parameter {name!r} has the name of a variable in files: rename it.")


def _apart(variables: Row, names: Iterable[str]) -> Row:
    """The variables, with one for each field in place of the state."""
    state = variables.get(STATE)
    if state is None or FIELD not in state.dims:
        return variables
    dims = tuple(dim for dim in state.dims if dim != FIELD)
    parts = np.moveaxis(state.data, state.dims.index(FIELD), 0)
    fields = {
        str(name): Variable(dims, data, f"field {name}")
        for name, data in zip(names, parts, strict=True)
    }
    return fields | {name: each for name, each in variables.items() if name != STATE}


def joined(fields: Sequence[Variable]) -> Variable:
    """The state that consists of `fields`, whose dimensions are the same."""
    dims = fields[0].dims
    place = next((i for i, dim in enumerate(dims) if dim in _SPACE), len(dims))
    data = np.stack([each.data for each in fields], place)
    return Variable((*dims[:place], FIELD, *dims[place:]), data, STATE)


def file_attributes(kind: str) -> dict[str, Any]:
    """What every file of ours says about itself."""
    return {
        "Conventions": "CF-1.11",
        "title": f"phasegad {kind}",
        # With no date, so that the same result always makes the same Dataset.
        "history": f"Computed by phasegad {VERSION}",
        "phasegad_format": FILE_FORMAT,
        "phasegad_version": VERSION,
        "phasegad_result": kind,
    }


def stack(rows: Iterable[Row], row_dims: dict[str, int]) -> Row:
    """Join rows along new leading dimensions. NaN pads short paths and lists of eigenvalues."""
    rows = list(with_equal_images(list(rows)))
    stacked = {}
    for name, first in rows[0].items() if rows else ():
        columns = [row[name].data for row in rows]
        if first.dims == ("mode",):
            width = max(len(column) for column in columns)
            columns = [padded(column, width) for column in columns]
        data = np.array(columns)
        data = data.reshape(*row_dims.values(), *data.shape[1:])
        stacked[name] = Variable((*row_dims, *first.dims), data, first.long_name)
    return stacked


def with_equal_images(rows: Sequence[Row], least: int = 0) -> Sequence[Row]:
    """The rows, with NaN to make their paths equally long, and no shorter than `least`."""
    if not rows or "path_position" not in rows[0]:
        return rows
    count = max(least, *(len(row["path_position"].data) for row in rows))

    def filled(variable: Variable) -> Variable:
        is_path = variable.dims[:1] == ("image",)
        return variable._replace(data=padded(variable.data.T, count).T) if is_path else variable

    return mapped(lambda row: {name: filled(each) for name, each in row.items()}, rows)


def padded(values: Array, width: int) -> Array:
    """`values`, filled with NaN along their last axis up to `width`."""
    filling = np.full((*values.shape[:-1], width - values.shape[-1]), np.nan)
    return np.concatenate([values, filling], axis=-1)


class LazySequence(Sequence[Item]):
    """A sequence whose items are made when they are asked for, and not kept."""

    def __init__(self, length: int, make: Callable[[int], Item]) -> None:
        self._positions, self._make = range(length), make

    def __len__(self) -> int:
        return len(self._positions)

    @overload
    def __getitem__(self, position: int) -> Item: ...
    @overload
    def __getitem__(self, position: slice) -> list[Item]: ...
    def __getitem__(self, position: int | slice) -> Item | list[Item]:
        if isinstance(position, slice):
            return [self._make(each) for each in self._positions[position]]
        return self._make(self._positions[position])


class LazyMapping(Mapping[str, Item]):
    """A mapping whose values are made when they are asked for, and not kept."""

    def __init__(self, names: Sequence[str], make: Callable[[str], Item]) -> None:
        self._names, self._make = names, make

    def __len__(self) -> int:
        return len(self._names)

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __getitem__(self, name: str) -> Item:
        if name not in self._names:
            raise KeyError(name)
        return self._make(name)


def mapped(function: Callable[[Any], Item], items: Sequence[Any]) -> Sequence[Item]:
    """Like `map`, but the result has a length and can be read again."""
    return LazySequence(len(items), lambda position: function(items[position]))

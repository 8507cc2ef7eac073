"""The part of a record that all results of a system share."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from phasegad.core.arrays import Array
from phasegad.core.record import (
    FIELD,
    STATE,
    Record,
    Row,
    Variable,
    check_field_name,
    file_attributes,
)
from phasegad.systems.base import System


def record_of(
    kind: str,
    system: System,
    settings: Mapping[str, Any],
    variables: Row,
    rows: Sequence[Row] = (),
    row_dims: dict[str, int] | None = None,
) -> Record:
    """A record of `variables`, with all that a reader needs to rebuild the system."""
    state, dims, variables_of_system = system.layout()
    if FIELD in dims:
        for each in variables_of_system[FIELD].data:
            check_field_name(str(each))
    elif state != STATE:
        check_field_name(state)
    axes = tuple(dim for dim in dims if dim != FIELD)
    variables = variables_of_system | variables

    def stored_apart(array: Array) -> dict[str, str]:
        name = f"model_array_{sum(each.startswith('model_array') for each in variables)}"
        variables[name] = Variable(axes, array, "an array in the model's definition")
        return {"variable": name}

    attributes = file_attributes(kind) | {
        "model": json.dumps(system.describe(), default=stored_apart),
        "settings": json.dumps(dict(settings)),
    }
    if row_dims:
        attributes["phasegad_rows"] = " ".join(row_dims)
    if kind == "landscape":  # so that a reader can tell whether states were cut from the file
        attributes["state_count"] = len(rows)
    return Record(attributes, variables, rows, row_dims or {})

"""How the states of a described model lie in a file, known without building the model."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from phasegad.core.record import FIELD, STATE, Row, joined
from phasegad.io.results.arrangement import Edited, transposed
from phasegad.spectral.grid import AXES

Description = Mapping[str, Any]


def stored_names(model: Description) -> tuple[str, ...]:
    """The variables of a file that hold the state."""
    return tuple(model.get("equations", ["phi"])) if "grid" in model else (STATE,)


def users_names(model: Description) -> set[str]:
    """The names of the fields and the parameters, to which our newer variables give way."""
    return {*stored_names(model), *model.get("parameters", ())}


def state_layout(model: Description) -> tuple[str, tuple[str, ...]]:
    """The name and the dimensions of a state, with its fields joined."""
    if "grid" not in model:
        return STATE, ("component",)
    names, axes = stored_names(model), tuple(AXES[: len(model["grid"]["n"])][::-1])
    return (names[0], axes) if len(names) == 1 else (STATE, (FIELD, *axes))


def with_fields_joined(model: Description, variables: Row, kind: str) -> Row:
    """The variables with the fields as one state, and `field` in the model's order."""
    names = stored_names(model)
    if len(names) == 1:
        return variables
    variables = _in_field_order(variables, names)
    present = [name for name in names if name in variables]
    # They were not read, or it is a trajectory, or a rate, whose own variables may have such names.
    if not present or kind == "rate":
        return variables
    if missing := [name for name in names if name not in present]:
        raise Edited(f"its field {missing[0]} is gone")
    dims = variables[names[0]].dims
    if FIELD in dims or any(set(variables[name].dims) != set(dims) for name in names):
        raise Edited(f"its fields {', '.join(names)} no longer have the model's dimensions")
    others = {name: each for name, each in variables.items() if name not in names}
    return others | {STATE: joined([transposed(variables[name], dims) for name in names])}


def _in_field_order(variables: Row, names: tuple[str, ...]) -> Row:
    found = np.ravel(variables[FIELD].data).tolist() if FIELD in variables else []
    if sorted(found) != sorted(names):
        raise Edited(f"its coordinate {FIELD} no longer lists {', '.join(names)}")
    if tuple(found) == names:
        return variables
    order = [found.index(name) for name in names]
    return {
        name: each._replace(data=each.data.take(order, each.dims.index(FIELD)))
        if FIELD in each.dims
        else each
        for name, each in variables.items()
    }

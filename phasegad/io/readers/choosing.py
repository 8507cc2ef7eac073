"""Chooses the variable of a file, and the part of it, that "u", "u[-1]" or "u[x,y,-1]" means."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from phasegad.core.arrays import real_array
from phasegad.core.errors import InputError, lookup, suggestion
from phasegad.io.readers.stored_field import Axis, Request, StoredField, Unusable, is_proportional
from phasegad.spectral.grid import AXES, FEWEST_POINTS

_WHOLE_NUMBER = r"[-+]?[0-9]{1,18}"
_ENTRY = rf"\s*(?:{_WHOLE_NUMBER}|[:xyz])\s*"
_INDEXED = re.compile(rf"(.*)\[({_ENTRY}(?:,{_ENTRY})*)\]\s*")

Shape = tuple[int, ...]
# The entries between the brackets: positions, ":" and names of axes.
Index = list[str]
Key = tuple[int | slice, ...]


def without_unit(name: str) -> str:
    """The name without a unit in brackets at its end: "x" for "x (mm)"."""
    return re.sub(r"\s*(\([^()]*\)|\[[^\[\]]*\])$", "", name)


def choose_variable(request: Request, variables: Mapping[str, Any]) -> tuple[str, Index]:
    """The name of the variable that holds the field, and the index that the user gave it.

    Each of the `variables` has a shape. If the one that is meant is `Unusable`, that is an error.
    """
    shapes = {name: each.shape for name, each in variables.items()}
    word, index = request.variable or "", []
    # A name may itself end in brackets, as "phi [1]" does.
    if not lookup(word, shapes) and (indexed := _INDEXED.fullmatch(word)):
        word, index = indexed[1], [entry.strip() for entry in indexed[2].split(",")]
    names = _matching_names(word or request.field, shapes) or _in_group(request, word, shapes)
    if word and not names:
        advice = " An index looks like [-1] or [:,:,0]." if word.endswith(("]", ")")) else ""
        raise InputError(
            f"Unknown variable {word!r} of {request.path}. {suggestion(word, shapes)}{advice}"
        )
    # A file that names none of the model's fields is one start for all of them.
    if not word and any(_is_of_another_field(request, name) for name in shapes):
        names = [name for name in names if not _is_of_another_field(request, name)]
        if not names:
            raise _missing_field(request, shapes)
    names = names or _possible_fields(request, shapes)
    if not names:
        raise InputError(f"{request.path} holds no field: no array of numbers but coordinates.")
    if len(names) > 1:
        shown = names[:20]
        listed = ", ".join(map(repr, shown))
        if len(shown) < len(names):
            listed += f", and so on up to {names[-1]!r}"
        raise InputError(
            f"{request.path} holds several fields: {listed}. "
            f"Choose one, as in {request.selector(names[0])}."
        )
    [name] = names
    if isinstance(variable := variables[name], Unusable):
        raise InputError(
            f"{request.path}: {name} is {variable.what}. Save the field as a plain array of real "
            "numbers, or choose another variable, as in FILE:VARIABLE."
        )
    return name, index


def choose_part(
    request: Request,
    name: str,
    index: Index,
    shape: Shape,
    axes: Sequence[Axis],
    read: Callable[[Key], Any],
) -> StoredField:
    """Read one field of an array, and drop its axes of length 1. Only that part is `read`."""
    entries = _entry_for_each_axis(request, name, index, shape, axes)
    key: list[int | slice] = []
    kept = []
    for entry, size, axis in zip(entries, shape, axes, strict=True):
        if _is_position(entry):
            if not -size <= int(entry) < size:
                raise InputError(
                    f"{request.path}: {name} has no position {entry} along an axis of length "
                    f"{size}. Count from 0 to {size - 1}, or back from -1."
                )
            key.append(int(entry) % size)
        elif size == 1:
            key.append(0)
        else:
            key.append(slice(None))
            kept.append(axis if entry == ":" else replace(axis, name=entry))
    label = f"{name}[{','.join(index)}]" if index else name
    values = real_array(f"{request.path}: {label}", read(tuple(key)))
    return StoredField(label, values, tuple(kept))


def _matching_names(word: str, names: Iterable[str]) -> list[str]:
    """The name that equals `word`, or else all that do so without their unit and group."""
    if name := lookup(word.removeprefix("/"), names):
        return [name]
    return [name for name in names if lookup(word, [_base_name(name)])]


def _base_name(name: str) -> str:
    return without_unit(name).rpartition("/")[2]


def _in_group(request: Request, word: str, shapes: Mapping[str, Shape]) -> list[str]:
    """The possible fields in a group or struct that has the name of the variable."""
    members = {
        name: shape
        for name, shape in shapes.items()
        if lookup(word or request.field, name.split("/")[:-1])
    }
    return _possible_fields(request, members)


def _is_of_another_field(request: Request, name: str) -> bool:
    return lookup(_base_name(name), [request.field, *request.other_fields]) in request.other_fields


def _missing_field(request: Request, names: Iterable[str]) -> InputError:
    field, listed = request.field, ", ".join(map(repr, names))
    example = ";".join([*(f"{each}=FILE" for each in request.other_fields), f"{field}=0"])
    return InputError(
        f"{request.path} has nothing for the field {field}: it holds {listed:.200}. Add a "
        f"variable {field}, or give each field a start of its own, as in '{example}'."
    )


def _possible_fields(request: Request, shapes: Mapping[str, Shape]) -> list[str]:
    grid = request.grid
    arrays = [name for name, shape in shapes.items() if max(shape, default=0) > 1]
    large_enough = [
        name
        for name in arrays
        if grid.size in shapes[name]
        or sum(size >= FEWEST_POINTS for size in shapes[name]) >= grid.ndim
    ]
    return large_enough or arrays


def _is_position(entry: str) -> bool:
    return bool(re.fullmatch(_WHOLE_NUMBER, entry))


def _entry_for_each_axis(
    request: Request, name: str, index: Index, shape: Shape, axes: Sequence[Axis]
) -> Index:
    """Complete `index` with ":" for the axes that it leaves out."""
    grid = request.grid
    long = [dim for dim, size in enumerate(shape) if size > 1]
    if not all(map(_is_position, index)):
        choices = [list(range(len(shape))), long]
        dims = next((each for each in choices if len(each) == len(index)), None)
        if dims is None:
            raise InputError(
                f"{request.path}: {name} has shape {shape}, so its index needs {len(shape)} "
                f"entries, not {len(index)}."
            )
    else:
        dims = _series_dims(request, shape, axes, len(index))
        if dims is None or len(dims) != len(index):
            raise _ambiguous_part(request, name, shape, axes, dims)
    entries = [":"] * len(shape)
    for dim, entry in zip(dims, index, strict=True):
        if entry in AXES and axes[dim].name in grid.axes and entry != axes[dim].name:
            raise InputError(
                f"{request.path} states that axis {dim} of {name} is {axes[dim].name}, not {entry}."
            )
        entries[dim] = entry
    return entries


def _series_dims(
    request: Request, shape: Shape, axes: Sequence[Axis], count: int
) -> list[int] | None:
    """The axes that count fields, as time does, or None if the file does not show which they are.

    Axes of length 1 are among them only if the user's `count` of positions includes them.
    """
    grid = request.grid
    long = [dim for dim, size in enumerate(shape) if size > 1]
    others = [dim for dim, axis in enumerate(axes) if axis.name not in grid.axes]
    if len(shape) - len(others) == grid.ndim:
        series = [dim for dim in others if dim in long]
        return others[:count] if count == len(others) or not series else series
    if count == 0 and len(long) <= grid.ndim:
        return []
    rests = {dim: tuple(shape[each] for each in long if each != dim) for dim in others}
    exact = [dim for dim in others if rests[dim] in (grid.shape, (grid.size,))]
    similar = [dim for dim in others if is_proportional(rests[dim], grid)]
    found = exact or similar
    return found if len(found) == 1 else None


def _ambiguous_part(
    request: Request, name: str, shape: Shape, axes: Sequence[Axis], series: list[int] | None
) -> InputError:
    """The error for an index that does not pick one field, with an example of one that does."""
    grid = request.grid
    sizes = ", ".join(
        f"{a.name}: {n}" if a.name else str(n) for a, n in zip(axes, shape, strict=True)
    )
    fact = f"{request.path}: {name} has shape ({sizes}), and the grid has {grid.ndim} dimension(s)."
    if series:
        last = f"{name}[{','.join(['-1'] * len(series))}]"
        return InputError(
            f"{fact} So it holds several fields. Choose one by its position, from 0 for the first "
            f"to -1 for the last, as in {request.selector(last)}."
        )
    extra = sum(size > 1 for size in shape) - grid.ndim
    if extra <= 0:
        return InputError(f"{fact} It is one field at most, so leave out the index.")
    positions, space = ["-1"] * extra, list(grid.axes[::-1])
    first, last = (f"{name}[{','.join(each)}]" for each in (positions + space, space + positions))
    return InputError(
        f"{fact} If it holds several fields, say which one and along which axis, as in "
        f"{request.selector(first)} or {last}."
    )

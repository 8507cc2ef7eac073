"""Reads fields from text tables, which have a row for each point or a matrix of values."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np

from phasegad.core.errors import InputError
from phasegad.io.readers.choosing import Index, choose_part, choose_variable, without_unit
from phasegad.io.readers.stored_field import (
    DEFAULT_NAME,
    Axis,
    Request,
    StoredField,
    from_points,
    is_evenly_spaced,
    is_proportional,
)
from phasegad.io.readers.tables import Row, Table, is_number, read_table
from phasegad.spectral.grid import AXES, FEWEST_POINTS

TIME = "time"
_POSITION = r"(?:pos|position|coords?|coordinates?)"
_UNIT_SUFFIX = r"(?:\s*/.*| in \S+|[ _](?:[cmnuµμ]?m))?"
# ParaView numbers the coordinates, as in Points:0.
_COORDINATE_COLUMNS = {
    axis: re.compile(
        rf"(?:{axis}(?:[-_ ]?{_POSITION})?|{_POSITION}[-_ ]?{axis}"
        rf"|points[:_ ](?:{number}|{axis})){_UNIT_SUFFIX}"
    )
    for number, axis in enumerate(AXES)
}
_AXIS_WORD = re.compile(r"(?<![a-z])(?<![0-9])(?<![0-9] )[xyz](?![a-z])")


def read_table_field(request: Request) -> StoredField:
    table = read_table(request.path)
    headers = [names for names in table.headers() if len(names) >= table.width]
    # A header with more names than there are columns counts only if none fits exactly.
    for names in sorted(headers, key=len):
        if _is_header(table, names):
            return _from_columns(request, table, names)
    table = _without_empty_first_columns(table)
    if table.width == request.grid.ndim + 1:
        names = _assumed_names(request, table)
        field = _from_columns(request, table, names)
        return replace(field, name=f"{field.name} (columns taken as {' '.join(names)})")
    return _from_matrix(request, table)


def _coordinate(column: str) -> str | None:
    """The axis whose coordinates a column of this name holds."""
    plain = without_unit(column).lower()
    if plain == TIME or without_unit(column) == "t":  # T is a temperature
        return TIME
    return next((a for a, form in _COORDINATE_COLUMNS.items() if form.fullmatch(plain)), None)


def _is_header(table: Table, names: list[str]) -> bool:
    """Whether `names` include a coordinate, and are no title that happens to mention one."""
    is_split_like_data = table.delimiter is not None and any(
        table.delimiter.join(names).replace(" ", "") in re.sub('[ "]', "", heading)
        for heading in table.headings
    )
    fits = len(names) == table.width or is_split_like_data
    return fits and any(_coordinate(name) in AXES for name in names)


def _without_empty_first_columns(table: Table) -> Table:
    while all(not row.cells[0] for row in table.rows):
        rows = [Row(row.line, row.cells[1:]) for row in table.rows]
        table = replace(table, rows=rows, has_blanks=True)
    return table


def _assumed_names(request: Request, table: Table) -> list[str]:
    """Name the columns x, y, z and then the value, unless a heading speaks against that order."""
    axes = request.grid.axes
    header = next((names for names in table.headers() if len(names) == table.width), [])
    counters = {"i", "j", "k", "row", "col", "column"}  # these do not say which way x runs
    has_counters = len(axes) > 1 and any(name.lower() in counters for name in header[:-1])
    for heading in table.headings:
        mentioned = [a for a in dict.fromkeys(_AXIS_WORD.findall(heading.lower())) if a in axes]
        if has_counters or mentioned != sorted(mentioned):
            raise InputError(
                f"{request.path}: its heading {heading.strip()!r:.80} does not show which column "
                f"is which. Put one name above each, as in {','.join(axes)},{DEFAULT_NAME}."
            )
    table.check_rectangular()
    is_named = header and request.variable and request.variable.lower() == header[-1].lower()
    return [*axes, header[-1] if is_named else DEFAULT_NAME]


def _from_columns(request: Request, table: Table, names: list[str]) -> StoredField:
    path, grid = request.path, request.grid
    coordinates: dict[str, int] = {}
    fields: dict[str, int] = {}
    for column, name in enumerate(names):
        axis = None if name == request.variable else _coordinate(name)
        if axis in coordinates:
            raise InputError(f"{path} has two columns for {axis}. Rename or remove one.")
        if axis:
            coordinates[axis] = column
        elif _may_be_field(request, table, name, column):
            is_unique = name and names.count(name) == 1
            fields[name if is_unique else f"{name or 'column'}#{column + 1}"] = column
    for axis in grid.axes:
        if axis not in coordinates:
            raise InputError(
                f"{path} has no column {axis}, which the grid needs. Its columns are "
                f"{', '.join(map(repr, names)):.200}: rename one."
            )
    if not any(row.cell(column) for column in fields.values() for row in table.rows):
        spare = [names[column] for axis, column in coordinates.items() if axis not in grid.axes]
        advice = f" If {spare[0]} holds them, write {request.selector(spare[0])}." if spare else ""
        raise InputError(f"{path} has a column x, but no column of values.{advice}")
    _check_no_cell_is_lost(table, list(fields.values()))
    name, index = choose_variable(request, dict.fromkeys(fields, np.empty(len(table.rows))))
    axes = [axis for axis in (TIME, *AXES[::-1]) if axis in coordinates]
    *places, values = table.numbers([*(coordinates[axis] for axis in axes), fields[name]]).T
    field = from_points(path, name, dict(zip(axes, places, strict=True)), values)
    return _part(request, field, index)


def _check_no_cell_is_lost(table: Table, columns: list[int]) -> None:
    """Refuse a row that lacks a cell, since its later numbers would land in the wrong columns."""
    last = max(column for column in columns if any(row.cell(column) for row in table.rows))
    for row in table.rows:
        if len(row.cells) <= last:
            raise InputError(
                f"{table.path}, line {row.line}: column {last + 1} has no value. Fill it in."
            )


def _may_be_field(request: Request, table: Table, name: str, column: int) -> bool:
    """Whether a column may hold a field: it is not text, nor an unnamed column of row numbers."""
    cells = [row.cell(column) for row in table.rows if row.cell(column)]
    if not name:
        return column > 0 and any(map(is_number, cells))
    is_remarks = cells and not any(map(_is_value, cells))
    return not is_remarks or without_unit(name).lower() == request.field.lower()


def _is_value(cell: str) -> bool:
    """Whether the cell is a number, be it complex, infinite or NaN."""
    try:
        complex(re.sub(r"\*?(im|[iI])$", "j", cell.replace(" ", "").replace("+-", "-")))
    except ValueError:
        return is_number(cell)
    return True


def _from_matrix(request: Request, table: Table) -> StoredField:
    grid = request.grid
    _, index = choose_variable(request, {DEFAULT_NAME: np.empty((len(table.rows), table.width))})
    table.check_rectangular()
    if grid.ndim == 2 and min(len(table.rows), table.width) >= FEWEST_POINTS:
        field = _labelled_matrix(request, table, index)
    else:
        field = StoredField(DEFAULT_NAME, table.numbers(range(table.width)), (Axis(), Axis()))
    values = field.values
    is_complete = is_proportional(values.shape, grid)
    if not is_complete:
        is_complete = values.size == grid.size or grid.size in values.shape
        is_labelled = any(axis.points is not None for axis in field.axes)
        if not is_labelled and (blocks := _count_blocks(table)) > 1:
            field = StoredField(field.name, np.array(np.split(values, blocks)), (Axis(),) * 3)
            is_complete = is_proportional(field.values.shape[1:], grid)
    if table.has_blanks and not is_complete:
        raise InputError(
            f"{request.path} has an empty row or column, and without it has shape {values.shape}, "
            f"unlike the grid's {grid.shape}. Fill in the missing values, or if none is missing, "
            "remove the empty cells."
        )
    return _part(request, field, index)


def _labelled_matrix(request: Request, table: Table, index: Index) -> StoredField:
    """Read a matrix. Its first row and column are coordinates if they are evenly spaced."""
    first = table.rows[0]
    corner = first.cells[0]
    filled = replace(table, rows=[Row(first.line, ["0", *first.cells[1:]]), *table.rows[1:]])
    matrix = (table if is_number(corner) else filled).numbers(range(table.width))
    top, left = int(is_evenly_spaced(matrix[0, 1:])), int(is_evenly_spaced(matrix[1:, 0]))
    if not is_number(corner) and not (top and left):
        raise InputError(
            f"{request.path}, line {first.line}, column 1: {corner!r:.40} is not a number."
        )
    points = (matrix[top:, 0] if left else None, matrix[0, left:] if top else None)
    names = ("", "") if {"x", "y"} <= set(index) else _matrix_axes(request, corner)
    return StoredField(DEFAULT_NAME, matrix[top:, left:], tuple(map(Axis, names, points)))


def _matrix_axes(request: Request, corner: str) -> tuple[str, str]:
    """The axes of the rows and the columns, if the corner names the column below it."""
    if _coordinate(corner.partition("\\")[0].strip()) == "x" and "/y" not in corner.lower():
        return "x", "y"
    if _AXIS_WORD.findall(corner.lower())[:1] == ["x"]:
        raise InputError(
            f"{request.path}: the corner {corner!r:.40} does not show whether there is a row for "
            f"each x. If so, write {request.selector('phi[x,y]')}; if not, phi[y,x]."
        )
    return ("y", "x") if "y" in _AXIS_WORD.findall(corner.lower()) else ("", "")


def _count_blocks(table: Table) -> int:
    """The number of matrices of one size that blank lines or comments separate."""
    rows = table.rows
    starts = [i for i, (a, b) in enumerate(pairwise(rows), 1) if b.line > a.line + 1]
    heights = set(np.diff([0, *starts, len(rows)]))
    is_stack = len(heights) == 1 and min(*heights, table.width) >= FEWEST_POINTS
    return len(starts) + 1 if is_stack else 1


def _part(request: Request, field: StoredField, index: Index) -> StoredField:
    values = field.values
    return choose_part(request, field.name, index, values.shape, field.axes, values.__getitem__)

"""Tables of numbers as people and spreadsheets save them."""

import csv
import re
from pathlib import Path

import numpy as np

from phasegad.core.arrays import Array
from phasegad.core.errors import InputError
from phasegad.io.text import read_text

LARGEST_TABLE = 2**28
_NUMBER = re.compile(r"[-+]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eEdD][-+]?[0-9]+)?")
# A spreadsheet's errors, like #DIV/0! and #N/A, only look like comments.
_COMMENT = re.compile(r"^\s*(%+|#(?![A-Z][A-Z/0]*[!?]|N/?[AVD]\b)#*)\s*")

# The cells of each line, with its number.
Rows = list[tuple[int, list[str]]]


def read_table(path: Path) -> tuple[list[str], Array]:
    """The column names in lower case, if a row above the numbers gives them, and the numbers."""
    text = read_text(path, LARGEST_TABLE).replace("−", "-")
    lines = [(i, line) for i, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;|"')]
    data_lines = [line for _, line in lines if not _COMMENT.match(line)]
    if not data_lines:
        raise InputError(f"{path} holds no numbers.")
    delimiter = _delimiter(path, data_lines)
    width = len(_cells(data_lines[-1], delimiter))
    names: list[str] = []
    rows: Rows = []
    for number, line in lines:
        cells = _cells(_COMMENT.sub("", line), delimiter)
        if not (_COMMENT.match(line) or (not rows and _is_heading(cells, width))):
            rows.append((number, cells))
        elif not rows:
            names = [re.split(r"[ (\[/]", cell.lower())[0] for cell in cells]  # without units
    values = _numbers(path, _with_corner(path, rows) if rows and width > 3 else rows)
    if names[:1] == ["x"] and values.shape[1] == 1:
        raise InputError(f"{path} has a column x, but no column of values.")
    return names if len(names) == values.shape[1] else [], values


def is_ramp(values: Array) -> bool:
    """A periodic field has no even ramp, so a first row or column that is one holds labels."""
    steps = np.diff(values)
    return steps.size > 0 and bool(np.all(abs(steps - steps.mean()) < 0.01 * abs(steps.mean())))


def _with_corner(path: Path, rows: Rows) -> Rows:
    """Fill the empty corner of a matrix with labelled rows and columns, but no missing value."""
    number, cells = rows[0]
    if cells[0] or not rows[-1][1][0]:
        return rows
    filled = [(number, ["0", *cells[1:]]), *rows[1:]]
    values = _numbers(path, filled)
    return filled if is_ramp(values[1:, 0]) else rows


def _is_heading(cells: list[str], width: int) -> bool:
    """A row of the table's width that is mostly numbers is data with a mistake, and no heading."""
    numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)
    return numbers < len(cells) and (len(cells) != width or 2 * numbers < width)


def _delimiter(path: Path, lines: list[str]) -> str | None:
    """What separates the cells; None for spaces."""
    body = [re.sub(r'"[^"]*"', "0.", line).strip(" ") for line in lines[len(lines) // 2 :]]
    text = "\n".join(body)
    for mark in ";\t|":
        if mark in text:
            return mark
    if "," not in text or re.search(r"[0-9] +[-+0-9]", text):
        return None
    if all(re.fullmatch(r"[-+]?\d+(,\d+([eE][-+]?\d+)?)?", line) for line in body):
        raise InputError(
            f"{path}: {lines[-1].strip()!r} could be one number with a decimal comma, or two. "
            "Write decimals with a point, or separate the columns with semicolons."
        )
    return ","


def _cells(line: str, delimiter: str | None) -> list[str]:
    try:
        cells = (
            next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
            if delimiter
            else line.split()
        )
    except csv.Error:
        cells = [line]
    cells = [cell.strip(' \t"') for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _numbers(path: Path, rows: Rows) -> Array:
    if not rows:
        raise InputError(f"{path} holds no row of numbers.")
    while all(len(cells) > 1 and not cells[0] for _, cells in rows):  # an empty first column
        rows = [(number, cells[1:]) for number, cells in rows]
    marks = set()
    for number, cells in rows:
        for column, cell in enumerate(cells, 1):
            if not _NUMBER.fullmatch(cell):
                raise InputError(
                    f"{path}, line {number}, column {column}: {cell!r:.40} is not a number."
                )
        if len(cells) != (width := len(rows[0][1])):
            raise InputError(
                f"{path}, line {number}: {len(cells)} numbers, but line {rows[0][0]} has {width}."
            )
        marks |= set("".join(cells)) & set(".,")
        if len(marks) > 1:
            raise InputError(
                f"{path}, line {number}: decimal points and commas are mixed. Use one."
            )
    plain = str.maketrans(",dD", ".ee")
    return np.array([[float(cell.translate(plain)) for cell in cells] for _, cells in rows])

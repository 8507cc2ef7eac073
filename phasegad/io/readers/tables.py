"""Splits a text table, as people and spreadsheets save one, into headings, cells and numbers."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from phasegad.core.arrays import Array
from phasegad.core.errors import InputError
from phasegad.io.readers.text import read_text

_NUMBER = re.compile(r"[-+]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eEdD][-+]?[0-9]+)?")
# A spreadsheet's errors, like #DIV/0! and #N/A, only look like comments.
_COMMENT = re.compile(r"^\s*(%+|#(?![A-Z][A-Z/0]*[!?]|N/?[AVD]\b)#*)\s*")
# In a header that is split at spaces, a unit in brackets belongs to the name before it.
_SPACED_NAME = re.compile(r'"[^"]*"|[^\s(\[]+(?:\s*(?:\([^)]*\)|\[[^\]]*\])|\S)*')
_LIST_OF_NAMES = re.compile(r"^(columns?|variables|fields)\s*[:=]\s*", re.IGNORECASE)
_PLAIN_NUMBER = str.maketrans(",dD", ".ee")


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True)
class Table:
    """The lines above the data, and the data's rows without their trailing empty cells."""

    path: Path
    delimiter: str | None
    headings: list[str]
    rows: list[Row]
    # Whether empty rows or columns of cells were left out, which may be missing values.
    has_blanks: bool

    @property
    def width(self) -> int:
        return max(len(row.cells) for row in self.rows)

    def headers(self) -> list[list[str]]:
        """Each way to split a heading into names, from the heading nearest to the data.

        A header that was typed by hand need not have the delimiter of the data.
        """
        found = []
        for heading in reversed(self.headings):
            heading = _LIST_OF_NAMES.sub("", heading)
            marks = [mark for mark in (self.delimiter, *",;\t") if mark and mark in heading]
            found += [_trimmed(_cells(heading, mark)) for mark in marks]
            if self.delimiter not in marks:
                found.append(re.split(r"\s{2,}", heading.strip()))
                found.append([name.strip('",') for name in _SPACED_NAME.findall(heading)])
        return found

    def numbers(self, columns: Sequence[int]) -> Array:
        """The numbers in `columns`, as a matrix with a row for each row of the table."""
        marks: set[str] = set()
        values = []
        for row in self.rows:
            cells = [row.cell(column) for column in columns]
            for column, cell in zip(columns, cells, strict=True):
                if not is_number(cell):
                    raise InputError(
                        f"{self.path}, line {row.line}, column {column + 1}: {cell!r:.40} is not "
                        "a number."
                    )
            marks |= set("".join(cells)) & set(".,")
            if len(marks) > 1:
                raise InputError(
                    f"{self.path}, line {row.line}: decimal points and commas are mixed. Use one."
                )
            values.append([float(cell.translate(_PLAIN_NUMBER)) for cell in cells])
        return np.array(values)

    def check_rectangular(self) -> None:
        first = self.rows[0]
        for row in self.rows:
            if len(row.cells) != len(first.cells):
                raise InputError(
                    f"{self.path}, line {row.line}: {len(row.cells)} numbers, but line "
                    f"{first.line} has {len(first.cells)}."
                )


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def read_table(path: Path) -> Table:
    lines = read_text(path, most_bytes=2**28).replace("−", "-").split("\n")
    data_lines = [line for line in lines if _has_content(line) and not _COMMENT.match(line)]
    if not data_lines:
        raise InputError(f"{path} holds no numbers.")
    delimiter = _delimiter(path, data_lines)
    last = _trimmed(_cells(data_lines[-1], delimiter))
    headings: list[str] = []
    rows: list[Row] = []
    has_blanks = False
    for number, line in enumerate(lines, 1):
        if not _has_content(line):
            has_blanks |= delimiter is not None and delimiter in line
            continue
        cells = _cells(line, delimiter)
        filled = _trimmed(cells)
        if _COMMENT.match(line):
            if not rows:
                headings.append(_COMMENT.sub("", line))
        elif not rows and _is_heading(filled, last, follows_heading=bool(headings)):
            headings.append(line)
        else:
            rows.append(Row(number, filled))
            has_blanks |= len(filled) < len(cells)
    if not rows:
        raise InputError(f"{path} holds no row of numbers.")
    return Table(path, delimiter, headings, rows, has_blanks)


def _has_content(line: str) -> bool:
    return bool(line.strip(' \t,;|"'))


def _is_heading(cells: list[str], last: list[str], follows_heading: bool) -> bool:
    """Whether a line is a heading. One much like the `last` row is data, even with a mistake."""
    numbers = [cell for cell in cells if is_number(cell)]
    if len(numbers) == len([cell for cell in cells if cell]):
        return False
    is_units = follows_heading and set(numbers) == {"1"} and not is_number(cells[0])
    if not numbers or is_units:
        return True
    if len(cells) == len(last):
        return 2 * len(numbers) < sum(map(is_number, last))
    # A title may give the sizes of three axes. A line of more numbers and few words is data.
    return len(numbers) <= 3 or 2 * len(numbers) <= len(cells)


def _delimiter(path: Path, lines: list[str]) -> str | None:
    """The character that separates the cells, or None for spaces."""
    body = [re.sub(r'"[^"]*"', "0.", line).strip(" ") for line in lines[len(lines) // 2 :]]
    for mark in ";\t|":
        if 2 * sum(mark in line for line in body) > len(body):  # not just in a remark
            return mark
    text = "\n".join(body)
    if "," not in text or re.search(r"[0-9] +[-+0-9]", text):
        return None
    if all(re.fullmatch(r"[-+]?\d+(,\d+([eE][-+]?\d+)?)?", line) for line in body):
        raise InputError(
            f"{path}: {lines[-1].strip()!r} could be one number with a decimal comma, or two. "
            "Write decimals with a point, or separate the columns with semicolons."
        )
    return ","


def _cells(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        cells = line.split()
    else:
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        except csv.Error:
            cells = [line]
    return [cell.strip(' \t"') for cell in cells]


def _trimmed(cells: list[str]) -> list[str]:
    end = len(cells)
    while end and not cells[end - 1]:
        end -= 1
    return cells[:end]

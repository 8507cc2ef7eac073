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


def read_table(path: Path) -> tuple[list[str], Array]:
    """The column names in lower case, if a row above the numbers gives them, and the numbers."""
    text = read_text(path, LARGEST_TABLE).replace("−", "-")
    lines = [
        (number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;|"')
    ]
    data_lines = [line for _, line in lines if not line.lstrip().startswith(("#", "%"))]
    if not data_lines:
        raise InputError(f"{path} holds no numbers.")
    delimiter = _delimiter(path, data_lines)
    names: list[str] = []
    rows: list[tuple[int, list[str]]] = []
    width = len(_cells(data_lines[-1], delimiter))
    for number, line in lines:
        cells = _cells(line.lstrip(" #%"), delimiter)
        is_numeric = [bool(_NUMBER.fullmatch(cell)) for cell in cells]
        is_heading = (
            not rows
            and not all(is_numeric)
            and (len(cells) != width or 2 * sum(is_numeric) < width)
        )
        if is_heading or line.lstrip().startswith(("#", "%")):
            names = [cell.lower() for cell in cells] if not rows and len(cells) == width else names
        elif (
            not rows
            and width > 3
            and cells[1:] == [str(i) for i in range(width - 1)]
            and not cells[0]
        ):
            names = ["index"]  # a pandas frame, with its row and column numbers
        else:
            rows.append((number, cells))
    values = _numbers(path, rows)
    if names == ["index"]:
        return [], values[:, 1:]
    if values.shape[1] > 3 and np.array_equal(values[0], np.arange(values.shape[1])):
        return [], values[1:]  # the column numbers
    return names, values


def _delimiter(path: Path, lines: list[str]) -> str | None:
    """What separates the cells; None for spaces."""
    body = "\n".join(re.sub(r'"[^"]*"', "0", line).strip(" ") for line in lines[len(lines) // 2 :])
    for mark in ";\t|":
        if mark in body:
            return mark
    if "," not in body or re.search(r"[0-9] +[-+0-9]", body):
        return None
    if "." not in body and all(
        re.fullmatch(r"[-+]?\d+(,\d+([eE][-+]?\d+)?)?", each) for each in body.split("\n")
    ):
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


def _numbers(path: Path, rows: list[tuple[int, list[str]]]) -> Array:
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

"""Parses a TOML study file, checks its keys and their types, and explains its mistakes."""

import re
import tomllib
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from phasegad.core.errors import InputError, lookup, suggestion
from phasegad.io.readers.text import read_text


class _Table(BaseModel):
    """A table's keys and types. The functions that take the values know ranges and defaults."""

    model_config = ConfigDict(strict=True, extra="forbid")


class _Model(_Table):
    kind: str | None = Field(None, description="text in quotes")
    kappa: float | None = None
    gamma: float | None = None
    viscosity: float | None = None
    mean: float | dict[str, float] | None = Field(
        None, description="a number, or numbers by field, like { u = 0.1 }"
    )
    r: float | None = None
    q: float | None = None
    flow: str | list[str | float] | dict[str, str] | None = Field(
        None, description='a name, a list of formulas, or { stream = "formula" }'
    )
    potential: str | None = Field(None, description="a formula in quotes")
    equations: dict[str, str] | None = Field(
        None, description='formulas by name, like { u = "lap(u) + u - u^3" }'
    )
    definitions: dict[str, str | list[str | float]] | None = Field(
        None, description='formulas in quotes by name, like { m = "average(u^2)" }'
    )
    energy: str | None = Field(None, description="a formula in quotes")
    wall_value: float | str | dict[str, float | str | dict[str, float | str]] | None = Field(
        None,
        description="a number, a formula in quotes, or those by field or axis, like { y = -1 }",
    )
    forcing_period: float | str | None = Field(
        None, description='a number, or a formula in quotes like "2*pi/omega"'
    )
    wall_energy: str | None = Field(None, description="a formula in quotes")
    symmetry: str | list[str] | None = Field(
        None, description='a text in quotes, like "-x, -y", or a list of them'
    )
    noise: str | list[float] | list[list[float]] | None = Field(
        None,
        description='"thermal"; or for an ODE a matrix, like [[1, 0], [0.5, 1]], or its diagonal, '
        "like [1, 0.5]",
    )
    parameters: dict[str, float] | None = Field(
        None, description="numbers by name, like { h = 0.15 }"
    )


class _Grid(_Table):
    n: int | list[int] | None = Field(None, description="a whole number, or a list of them")
    length: float | str | list[float | str] | None = Field(
        None, description="a number, or a list of them"
    )
    derivatives: str | None = Field(None, description='"spectral" or "fd2"')
    walls: str | None = Field(None, description='axes in quotes, like "y" or "xy"')


class _Search(_Table):
    start: str | list[float] | dict[str, str | float] | None = Field(
        None,
        description="a name, a formula or a file name, in quotes; a table of those by field; "
        "or for an ODE a list of numbers",
    )
    index: int | None = Field(None, description="a whole number")
    method: str | None = Field(None, description="text in quotes")
    tolerance: float | None = None
    tau: float | None = None
    seed: int | None = Field(None, description="a whole number")
    max_steps: int | None = Field(None, description="a whole number")
    time_limit: float | None = Field(None, description="a number of seconds, without quotes")


_TABLES: dict[str, type[_Table]] = {"model": _Model, "grid": _Grid, "search": _Search}


def read_tables(path: Path) -> dict[str, dict[str, Any]]:
    """The tables of a study file, with their keys spelled as in the manual."""
    text = read_text(path, most_bytes=2**20)
    try:
        contents = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {_explained(error, text)}") from error
    if not contents:
        raise InputError(f"{path} is empty. A study has the tables [model], [grid] and [search].")
    tables = {}
    for name, entries in _with_known_keys(path, contents, list(_TABLES), "at the top").items():
        if not isinstance(entries, dict):
            raise InputError(f"{path}: {name} must be a table, written [{name}].")
        fields = _TABLES[name].model_fields
        entries = _with_known_keys(path, entries, list(fields), f"in [{name}]")
        try:
            tables[name] = _TABLES[name](**entries).model_dump(exclude_unset=True)
        except ValidationError as error:
            key = str(error.errors()[0]["loc"][0])
            expected = fields[key].description or "a number without quotes"
            raise InputError(
                f"{path}: {name}.{key} must be {expected}, not {entries[key]!r:.60}."
            ) from error
    return tables


def _with_known_keys(
    path: Path, entries: dict[str, Any], known: list[str], where: str
) -> dict[str, Any]:
    """Spell the keys of `entries` as in `known`, and refuse unknown or repeated ones."""
    greek = {"κ": "kappa", "γ": "gamma", "τ": "tau"}
    respelled = {}
    for key, value in entries.items():
        name = lookup(greek.get(key, key), known)
        if name is None:
            homes = [table for table, schema in _TABLES.items() if lookup(key, schema.model_fields)]
            advice = f"It belongs in [{homes[0]}]." if homes else suggestion(key, known)
            raise InputError(f"{path}: unknown key {key!r} {where}. {advice}")
        if name in respelled:
            raise InputError(f"{path}: {name} is given twice {where}. Keep one.")
        respelled[name] = value
    return respelled


def _explained(error: Exception, text: str) -> str:
    """The parser's complaint, the line that caused it, and the likely fix."""
    if not (found := re.search(r"at line (\d+)", str(error))):
        return f"{error}."
    line = text.split("\n")[int(found[1]) - 1].strip()
    hints = (
        (r"[“”‘’]", "Use straight quotes."),
        (r"\\", "Write a path with /, or in single quotes."),
        (r"^[^=\[]*$", "If this line is a title or a remark, start it with #."),
        (r"\d,\d", "Write decimals with a point, not a comma."),
        (r";", "Separate the items of a list with commas, and end a line without a semicolon."),
        (r"=\s*−", "Write a number's minus sign as -."),
        (r"=\s*[-+]?\.\d", "Write a zero before the decimal point."),
        (r"=\s*[^\W\d]", "Put text and formulas in quotes."),
    )
    hint = next((hint for pattern, hint in hints if re.search(pattern, line)), "")
    return f"{error}: {line!r:.100}. {hint}".strip()

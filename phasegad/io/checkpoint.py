"""A file that grows with a sweep or a continuation, and is whole at every moment.

A netCDF file that is being appended to is not safe from `kill -9`, and writing it anew each time
costs time that grows with the square of its length. So there are two copies. New rows go to the
hidden one, which then takes the visible one's name in one step. The old visible copy becomes the
hidden one, and catches up the next time. Each row is thus written twice.
"""

import json
import os
import shutil
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from phasegad.analysis.series import Values
from phasegad.core.atomic import PathLike, draft_name, publish, remove_stale_drafts, writable
from phasegad.core.errors import InputError
from phasegad.core.record import LazyMapping, LazySequence, Record, Row, Variable, mapped
from phasegad.io import netcdf
from phasegad.io.results import undamaged

SECONDS_BETWEEN_WRITES = 1.0


class Checkpoint:
    """Pass one to `sweep` or `follow_branch` to have their points saved to `path` as they finish.

    With `resume`, the points that the file already holds are kept, if it is of the same study.
    """

    def __init__(self, path: PathLike, resume: bool = False) -> None:
        self._path, self._resume = writable(path), resume

    @contextmanager
    def recording(self, header: Record) -> Iterator[Sequence[Values]]:
        remove_stale_drafts(self._path)
        self._header, self._due = header, 0.0
        self._hidden: Path | None = None
        self._behind: list[Row] = []  # the rows that only the visible copy has
        self._pending: list[Row] = []
        self._modes = 0  # the room for eigenvalues in the file, or 0 if it is not ours yet
        if self._resume and self._path.exists():
            self._adopt_file()
        try:
            yield mapped(_values, self._saved_rows())
        finally:
            try:
                self._flush()
            finally:
                self._drop_hidden()

    def extend(self, rows: Sequence[Row], variables: Row | None = None) -> None:
        self._pending = [*self._pending, *rows]
        self._header = replace(self._header, variables=self._header.variables | (variables or {}))
        is_large = len(self._pending) * netcdf.row_bytes(rows[0]) > netcdf.BATCH_BYTES
        if is_large or time.monotonic() >= self._due:
            self._flush()

    def finished_rows(self) -> Sequence[Values]:
        self._flush()
        return mapped(_values, self._saved_rows())

    def finish(self, record: Record) -> None:
        self._flush()
        if list(record.row_dims) == list(self._header.row_dims):
            self._header = replace(record, rows=())
            self._swap_in()
        else:
            netcdf.write(self._path, record)

    def _adopt_file(self) -> None:
        found, wanted = netcdf.read_attributes(self._path), self._header.attributes
        small = netcdf.read(self._path, fields=False)
        with undamaged(self._path):
            if found["phasegad_result"] != wanted["phasegad_result"]:
                self._refuse(f"it holds a {found['phasegad_result']}")
            for part in ("model", "settings"):
                if name := _difference(json.loads(found[part]), json.loads(wanted[part])):
                    self._refuse(f"its {name} is different")
            with netcdf.opened(self._path) as file:
                for name, variable in self._header.variables.items():
                    if name.startswith("model_array") and not np.array_equal(
                        file[name][...], variable.data
                    ):
                        self._refuse("its flow is different")
                self._can_grow = file.dimensions[found["phasegad_rows"].split()[0]].isunlimited()
            self._modes = small["eigenvalue_real"].data.shape[-1]

    def _refuse(self, reason: str) -> None:
        raise InputError(
            f"Cannot resume {self._path.name}: it is of another study, as {reason}. "
            "Repeat the first run's input, or choose another output file."
        )

    def _saved_rows(self) -> Sequence[Mapping[str, Variable]]:
        return netcdf.read_rows(self._path) if self._modes else ()

    def _flush(self) -> None:
        if not self._pending:
            return
        # An interruption in here must not make the rows be written twice.
        rows, self._pending = self._pending, []
        modes = max(len(row["eigenvalue_real"].data) for row in rows)
        if modes <= self._modes and self._can_grow:
            self._swap_in(rows)
        else:
            saved = self._saved_rows()
            count = len(saved) + len(rows)
            joined = LazySequence(
                count, lambda i: dict(saved[i]) if i < len(saved) else rows[i - len(saved)]
            )
            self._drop_hidden()
            dims = dict.fromkeys(self._header.row_dims, count)
            netcdf.write(
                self._path, replace(self._header, rows=joined, row_dims=dims), growing=True
            )
            self._modes, self._can_grow = max(modes, self._modes), True
        self._due = time.monotonic() + SECONDS_BETWEEN_WRITES

    def _swap_in(self, rows: Sequence[Row] = ()) -> None:
        """Bring the hidden copy up to date with `rows`, and exchange the two copies."""
        try:
            if self._hidden is None or self._hidden.stat().st_nlink > 1:
                raise OSError("there is no hidden copy that is ours alone")
            netcdf.append(self._hidden, replace(self._header, rows=[*self._behind, *rows]))
        except OSError:  # also when a reader still holds it open
            self._drop_hidden()
            self._hidden = draft_name(self._path)
            shutil.copyfile(self._path, self._hidden)
            netcdf.append(self._hidden, replace(self._header, rows=rows))
        updated, self._hidden, self._behind = self._hidden, draft_name(self._path), list(rows)
        try:
            with suppress(OSError):  # without hard links, the next write makes a copy
                os.link(self._path, self._hidden)
            publish(updated, self._path)
        finally:
            updated.unlink(missing_ok=True)

    def _drop_hidden(self) -> None:
        if self._hidden is not None:
            self._hidden.unlink(missing_ok=True)
        self._hidden = None


def _values(row: Mapping[str, Variable]) -> Values:
    return LazyMapping(list(row), lambda name: row[name].data)


def _difference(found: object, wanted: object, name: str = "definition") -> str | None:
    """The name of the first entry in which two JSON values differ."""
    if isinstance(found, dict) and isinstance(wanted, dict) and list(found) == list(wanted):
        inner = "" if name != "values" else "list of values for "
        return next(
            filter(None, (_difference(found[k], wanted[k], inner + k) for k in found)), None
        )
    return None if found == wanted and not isinstance(found, dict) else name

"""A file that grows with a sweep, a continuation or a trajectory, and is always whole.

A netCDF file that is being appended to is not safe from `kill -9`, and writing it anew each time
costs time that grows with the square of its length. So there are two copies. New rows go to the
hidden one, which then takes the visible one's name in one step. The old visible copy becomes the
hidden one, and catches up the next time. Each row is thus written twice.
"""

import os
import shutil
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from phasegad.core.arrays import Array
from phasegad.core.atomic import (
    FileInUse,
    PathLike,
    draft_name,
    naming_full_disk,
    publish,
    remove_stale_drafts,
    unused_name,
    writable,
)
from phasegad.core.errors import InputError
from phasegad.core.locking import sole_writer
from phasegad.core.memory import check_room, disk_limit
from phasegad.core.notice import notify
from phasegad.core.record import LazyMapping, LazySequence, Record, Row, Variable
from phasegad.io.results import netcdf
from phasegad.io.results.edits import read_result
from phasegad.io.results.handles import note_stale_readers
from phasegad.io.results.migration import migrated_rows
from phasegad.io.results.resumable import check_resumable, check_same_study
from phasegad.io.results.save_load import undamaged
from phasegad.io.results.unfinished import sparing_unfinished
from phasegad.results.series import Values

SECONDS_BETWEEN_WRITES = 1.0
SECONDS_WHILE_IN_USE = 30.0


class Checkpoint:
    """A file to which a sweep, a branch, a trajectory or a path is saved as it is computed.

    The file is whole at every moment, and `load` reads it. A file that another run is writing is
    refused.

    Parameters
    ----------
    path : str or path
        The netCDF file.
    resume : bool
        Whether to keep the points that the file already holds, which must be of the same study.
        Otherwise an unfinished file is set aside, under a name that a warning gives.

    Examples
    --------
    >>> import phasegad as pg
    >>> system = pg.ODE({"x": "x - a"}, parameters={"a": 0})
    >>> checkpoint = pg.Checkpoint("sweep.nc", resume=True)
    >>> pg.sweep(system, "a", [1, 2], [0], checkpoint=checkpoint).converged
    True
    >>> pg.load("sweep.nc").values.tolist()
    [1.0, 2.0]
    """

    def __init__(self, path: PathLike, resume: bool = False) -> None:
        self._path, self._resume = writable(path), resume

    @contextmanager
    def recording(self, header: Record) -> Iterator[Sequence[Values]]:
        with sole_writer(self._path):
            note_stale_readers(self._path)
            earlier = self._begin(header)
            try:
                yield earlier
            finally:
                try:
                    self._flush_or_rescue()
                finally:
                    self._drop_hidden()

    def _begin(self, header: Record) -> Sequence[Values]:
        remove_stale_drafts(self._path)
        self._header, self._due = header, 0.0
        self._as_left = ""  # the outline of the file when we last wrote or adopted it
        self._hidden: Path | None = None
        self._behind: list[Row] = []  # the rows that only the visible copy has
        self._pending: list[Row] = []
        self._width = 0  # the room for eigenvalues, or for images, in the file
        self._is_ours = self._can_grow = self._is_in_use = False
        self._given: list[Sequence[Mapping[str, Variable]]] = []  # what `finished_rows` reads
        self._kept: Sequence[Row] | None = None  # what is to take the place of the file's rows
        return self._adopt_file() if self._resume and self._path.exists() else ()

    def check_room(self, name: str, count: int, row_bytes: int) -> None:
        check_room(name, count, 2 * row_bytes, disk_limit(self._path))  # there are two copies

    def keep(self, rows: Sequence[Row], *, is_changed: bool = False) -> None:
        if is_changed or not self._can_grow or len(rows) != len(self._saved_rows()):
            self._kept, self._can_grow = rows, False

    def extend(self, rows: Sequence[Row], variables: Row | None = None) -> None:
        self._pending = [*self._pending, *rows]
        self._header = replace(self._header, variables=self._header.variables | (variables or {}))
        is_large = len(self._pending) * netcdf.row_bytes(rows[0]) > netcdf.BATCH_BYTES
        if (is_large and not self._is_in_use) or time.monotonic() >= self._due:
            self._flush_or_wait()

    def finished_rows(self) -> Sequence[Values]:
        self._flush()
        self._check_unchanged()
        given = self._given = [self._saved_rows()]
        return LazySequence(len(given[0]), lambda i: _values(given[0][i]))

    def finish(self, record: Record, *, is_reordered: bool = False) -> None:
        self._flush()
        self._check_unchanged()
        has_same_dims = list(record.row_dims) == list(self._header.row_dims)
        if self._can_grow and has_same_dims and not is_reordered:
            self._header = replace(record, rows=())
            self._swap_in()
        else:
            self._drop_hidden()
            netcdf.write(self._path, record)
        self._as_left = netcdf.outline(self._path)
        if self._given and has_same_dims and not is_reordered:
            self._given[0] = netcdf.read_rows(self._path)  # the same rows, in the file's new copy

    @contextmanager
    def drafting(self, header: Record) -> Iterator[Values | None]:
        with sole_writer(self._path):
            note_stale_readers(self._path)
            self._is_ours = self._resume and self._path.exists()
            if self._is_ours:
                check_same_study(self._path, header)
            yield _values(read_result(self._path)[1]) if self._is_ours else None

    def save_draft(self, record: Record, *, is_final: bool = False) -> None:
        try:
            with nullcontext() if self._is_ours else sparing_unfinished(self._path):
                netcdf.write(self._path, record)
            self._is_ours = True
        except FileInUse as error:
            if is_final:
                netcdf.write(other := unused_name(self._path, "new"), record)
                raise FileInUse(f"{error} The result is in {other}.") from error
            notify(f"{error} The run goes on, and saves its path when it can.")

    def _adopt_file(self) -> Sequence[Values]:
        """Take over the file of an earlier run, and give its rows."""
        check_resumable(self._path, self._header)
        self._as_left = netcdf.outline(self._path)
        with undamaged(self._path):
            self._can_grow = netcdf.can_grow(self._path)  # not so in an older format
            small = netcdf.read(self._path, fields=False)
            self._width, self._is_ours = _width(small), True
            rows, coordinates = self._saved_rows(), _coordinates(small)
            orbits = netcdf.read_orbits(self._path)

        def values(i: int) -> Values:
            row, extra = _values(rows[i]), {name: each[i] for name, each in coordinates.items()}
            if i in orbits:
                extra["orbit_states"] = orbits[i]
            return LazyMapping([*row, *extra], lambda name: (extra if name in extra else row)[name])

        return LazySequence(len(rows), values)

    def _saved_rows(self) -> Sequence[Mapping[str, Variable]]:
        if self._kept is not None:
            return self._kept
        if not self._is_ours:
            return ()
        return migrated_rows(netcdf.read_attributes(self._path), netcdf.read_rows(self._path))

    def _flush(self) -> None:
        if not self._pending:
            return
        # An interruption in here must not make the rows be written twice.
        rows, self._pending = self._pending, []
        try:
            self._add(rows)
        except FileInUse:
            self._pending = rows
            raise
        self._due, self._is_in_use = time.monotonic() + SECONDS_BETWEEN_WRITES, False

    def _flush_or_wait(self) -> None:
        """Write the rows that wait. While the file cannot be replaced, they stay in memory."""
        try:
            self._flush()
        except FileInUse as error:
            if not self._is_in_use:
                notify(f"{error} The run goes on, and saves its points when it can.")
            self._due, self._is_in_use = time.monotonic() + SECONDS_WHILE_IN_USE, True

    def _flush_or_rescue(self) -> None:
        """Write the rows that wait at the end of a run: to another file, if need be."""
        try:
            self._flush()
        except FileInUse as error:
            other = unused_name(self._path, "unfinished")
            netcdf.write(other, self._whole_record(self._pending), growing=True)
            raise FileInUse(f"{error} All finished points are in {other}: resume that.") from error

    def _add(self, rows: Sequence[Row]) -> None:
        self._check_unchanged()
        if max(map(_width, rows)) <= self._width and self._can_grow:
            self._swap_in(rows)
        else:
            self._drop_hidden()
            with nullcontext() if self._is_ours else sparing_unfinished(self._path):
                netcdf.write(self._path, self._whole_record(rows), growing=True)
            self._width = _width(netcdf.read(self._path, fields=False))
            self._is_ours, self._can_grow, self._kept = True, True, None
        self._as_left = netcdf.outline(self._path)

    def _whole_record(self, rows: Sequence[Row]) -> Record:
        """The saved rows, and then `rows`."""
        saved = self._saved_rows()
        count = len(saved) + len(rows)
        joined = LazySequence(
            count, lambda i: dict(saved[i]) if i < len(saved) else rows[i - len(saved)]
        )
        dims = dict.fromkeys(self._header.row_dims, count)
        return replace(self._header, rows=joined, row_dims=dims)

    def _check_unchanged(self) -> None:
        """Never add to the points of a writer that no lock has kept out."""
        if self._as_left and self._path.exists() and netcdf.outline(self._path) != self._as_left:
            raise InputError(
                f"Another program has written {self._path} during this run, which therefore stops. "
                "Give each run its own output file."
            )

    def _swap_in(self, rows: Sequence[Row] = ()) -> None:
        """Bring the hidden copy up to date with `rows`, and exchange the two copies."""
        try:
            if self._hidden is None or self._hidden.stat().st_nlink > 1:
                raise OSError("there is no hidden copy that is ours alone")
            netcdf.append(self._hidden, replace(self._header, rows=[*self._behind, *rows]))
        except OSError:  # also when a reader still holds it open
            self._drop_hidden()
            self._hidden = draft_name(self._path)
            with naming_full_disk(self._path):
                shutil.copyfile(self._path, self._hidden)
                netcdf.append(self._hidden, replace(self._header, rows=rows))
        updated, self._hidden, self._behind = self._hidden, draft_name(self._path), list(rows)
        try:
            with suppress(OSError):  # without hard links, the next write makes a copy
                os.link(self._path, self._hidden)
            with naming_full_disk(self._path):
                publish(updated, self._path)
        except FileInUse:
            self._drop_hidden()  # it does not lag behind, as the next write would assume
            raise
        finally:
            updated.unlink(missing_ok=True)

    def _drop_hidden(self) -> None:
        if self._hidden is not None:
            with suppress(FileNotFoundError, PermissionError):  # on Windows, a reader may hold it
                self._hidden.unlink()
        self._hidden = None


def _width(variables: Row) -> int:
    """The length of the lists of eigenvalues, or of the paths. Frames have neither."""
    lists = variables.keys() & {"eigenvalue_real", "path_position"}
    return max((variables[name].data.shape[-1] for name in lists), default=0)


def _values(row: Mapping[str, Variable]) -> Values:
    return LazyMapping(list(row), lambda name: row[name].data)


def _coordinates(variables: Row) -> dict[str, Array]:
    """The values that a file holds once for a line or plane of rows, repeated for each row."""
    marker = variables[netcdf.row_marker(variables)]
    dims, shape = marker.dims, marker.data.shape
    columns = {}
    for name, variable in variables.items():
        if set(variable.dims) < set(dims):
            absent = [axis for axis, dim in enumerate(dims) if dim not in variable.dims]
            columns[name] = np.broadcast_to(np.expand_dims(variable.data, absent), shape).ravel()
    return columns

"""What sweeps, branches and landscapes share: they are sequences of saddles, saved row by row."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any, Protocol, overload

import numpy as np

from phasegad.core.arrays import Array
from phasegad.core.errors import InputError, choose
from phasegad.core.memory import BYTES_PER_VALUE, check_room
from phasegad.core.record import Record, Result, Row, check_varied_name
from phasegad.core.values import freeze_fields
from phasegad.results.saddle import Saddle
from phasegad.results.variables import Values
from phasegad.systems.base import System


@dataclass(frozen=True, eq=False, repr=False)
class Series(Result):
    """A sequence of the `saddles` of one `system`."""

    system: System
    saddles: Sequence[Saddle]
    settings: Mapping[str, Any]

    def __post_init__(self) -> None:
        freeze_fields(self)

    def __len__(self) -> int:
        return len(self.saddles)

    def __iter__(self) -> Iterator[Saddle]:
        return iter(self.saddles)

    @overload
    def __getitem__(self, position: int) -> Saddle: ...
    @overload
    def __getitem__(self, position: slice) -> Sequence[Saddle]: ...
    def __getitem__(self, position: int | slice) -> Saddle | Sequence[Saddle]:
        return self.saddles[position]

    @property
    def energies(self) -> Array:
        return np.array([saddle.energy for saddle in self])

    @property
    def barriers(self) -> Array:
        return np.array([saddle.barrier for saddle in self])

    @property
    def indices(self) -> Array:
        return np.array([saddle.index for saddle in self], dtype=int)


# Wherever a row is kept, Python's objects for it take at least so many bytes of memory.
ROW_OVERHEAD = 200


class Store(Protocol):
    """Where a long computation keeps its finished rows. `Checkpoint` is one."""

    def recording(self, header: Record) -> AbstractContextManager[Sequence[Values]]:
        """Start the study that `header` describes. Gives the rows that an earlier run finished."""

    def check_room(self, name: str, count: int, row_bytes: int) -> None:
        """Refuse a `count` of rows, which the user calls `name`, that there is no room to keep."""

    def keep(self, rows: Sequence[Row], *, is_changed: bool = False) -> None:
        """Go on from `rows` alone: those of the earlier run, in their order, less any to redo.

        With `is_changed`, their values may differ from the stored ones too.
        """

    def extend(self, rows: Sequence[Row], variables: Row | None = None) -> None:
        """Add rows, and replace the small `variables` that grow with them."""

    def finished_rows(self) -> Sequence[Values]:
        """All the rows so far, read as they are needed."""

    def finish(self, record: Record, *, is_reordered: bool = False) -> None:
        """End the study with `record` as its result, which holds the rows so far."""

    def drafting(self, header: Record) -> AbstractContextManager[Values | None]:
        """Start a study whose result is replaced whole. Gives the draft of an earlier run."""

    def save_draft(self, record: Record, *, is_final: bool = False) -> None:
        """Replace the draft by `record`."""


def recording(checkpoint: Store | None, header: Record) -> AbstractContextManager[Sequence[Values]]:
    """A block in which `checkpoint` records a run. It gives the earlier rows, if there are any."""
    return nullcontext(()) if checkpoint is None else checked_store(checkpoint).recording(header)


def check_room_for_rows(checkpoint: Store | None, name: str, count: int, size: int) -> None:
    """Refuse `count` rows of `size` numbers, if the checkpoint or memory cannot hold them."""
    row_bytes = BYTES_PER_VALUE * size
    if checkpoint is not None:
        checked_store(checkpoint).check_room(name, count, row_bytes)
    check_room(name, count, ROW_OVERHEAD + (row_bytes if checkpoint is None else 0))


def checked_store(checkpoint: Store) -> Store:
    if not hasattr(checkpoint, "recording"):
        raise InputError(f"checkpoint must be a Checkpoint(path), not {checkpoint!r:.60}.")
    return checkpoint


def edited(reason: str) -> InputError:
    """The error for a file from which a run cannot go on, because of what a user did to it."""
    return InputError(
        f"Cannot resume a file that another program has changed: {reason}. "
        "Resume the original, or choose another output file."
    )


def parameter_name(system: System, name: object) -> str:
    """The parameter of `system` that a user means by `name`."""
    if not isinstance(system, System):
        raise InputError(f"{system!r:.60} is not a system.")
    chosen = choose("parameter", name, system.parameters)
    check_varied_name(chosen, system.layout())
    return chosen


def varied(settings: Mapping[str, Any]) -> list[str]:
    """The parameters that change from point to point of a series with these settings."""
    names = [settings[key] for key in ("other", "parameter") if key in settings]
    return names or list(settings.get("values", ()))

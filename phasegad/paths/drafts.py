"""The drafts of one long path in a checkpoint, from the last of which a later run goes on."""

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from phasegad.core.arrays import Array, norm
from phasegad.core.errors import InputError
from phasegad.core.run import no_time_limit
from phasegad.core.tolerances import SAME_PATH_POINT
from phasegad.paths.action_path import ActionPath
from phasegad.results.ending import Ending
from phasegad.results.records import record_of
from phasegad.results.series import Store, checked_store
from phasegad.systems.base import Discretisation, System

SECONDS_BETWEEN_DRAFTS = 1.0
STATUS_OF_DRAFT = "This is a draft: the run was interrupted, or is still going. Resume to go on."


class Drafts:
    """Saves the drafts of a path to `checkpoint`, if there is one, which held the `earlier` one."""

    def __init__(self, checkpoint: Store | None, earlier: ActionPath | None = None) -> None:
        self._checkpoint, self._due = checkpoint, 0.0
        # A path with no action is only the straight line that stood in for a draft.
        self._earlier = earlier if earlier and np.isfinite(earlier.action) else None

    def resumed(self, full: Discretisation, first: Array, last: Array | None) -> ActionPath | None:
        """The earlier path, if any, which must have these ends. One to an orbit has no `last`."""
        if (earlier := self._earlier) is None:
            return None
        start, end = (full.vector_of(earlier.states[i]) for i in (0, earlier.end_image))
        miss = norm(start - first) + (0 if last is None else norm(end - last))
        if not miss <= SAME_PATH_POINT * norm(end - start):
            raise InputError(
                "Cannot resume a path that joins other states. "
                "Repeat the first run's input, or choose another output file."
            )
        return earlier

    def save(self, draft: Callable[[], ActionPath]) -> None:
        """Make a draft and save it, unless one was saved a moment ago."""
        if self._checkpoint is not None and time.monotonic() >= self._due:
            with no_time_limit():
                path = replace(draft(), ending=Ending.INTERRUPTED, status=STATUS_OF_DRAFT)
            self._checkpoint.save_draft(path.to_record())
            self._due = time.monotonic() + SECONDS_BETWEEN_DRAFTS

    def finish(self, path: ActionPath) -> ActionPath:
        """Save the result, unless it has no action and the earlier path has one."""
        if self._checkpoint is not None and not (self._earlier and np.isnan(path.action)):
            self._checkpoint.save_draft(path.to_record(), is_final=True)
        return path


@contextmanager
def drafting(
    checkpoint: Store | None, system: System, settings: Mapping[str, Any]
) -> Iterator[Drafts]:
    """A block in which the drafts of a path with these `settings` go to `checkpoint`."""
    if checkpoint is None:
        yield Drafts(None)
        return
    with checked_store(checkpoint).drafting(record_of("path", system, settings, {})) as values:
        earlier = ActionPath.from_values(system, values, settings) if values else None
        yield Drafts(checkpoint, earlier)

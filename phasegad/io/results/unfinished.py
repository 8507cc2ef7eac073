"""An unfinished run is hours of work, so a new file of the same name never destroys it."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from phasegad.core.atomic import PathLike, replacing, unused_name, writable
from phasegad.core.errors import InputError
from phasegad.core.notice import notify
from phasegad.io.results import netcdf
from phasegad.io.results.migration import migrated_attributes
from phasegad.results.ending import Ending

RESUMABLE = ("sweep", "branch", "curve", "trajectory", "path", "path_sweep")


@contextmanager
def sparing_unfinished(path: PathLike) -> Iterator[None]:
    """Give an unfinished run at `path` another name, if this block replaces the file."""
    target = writable(path)
    if not _is_unfinished(target):
        yield
        return
    before, aside = target.stat(), _second_name(target)
    try:
        yield
    finally:
        if os.path.samestat(before, target.stat()):  # the block failed, and replaced nothing
            aside.unlink()
        else:
            notify(
                f"{target.name} held an unfinished run, which is now {aside}. "
                "To finish that run, resume it under its new name."
            )


def _is_unfinished(path: Path) -> bool:
    try:
        attributes = migrated_attributes(netcdf.read_attributes(path))
    except InputError:  # there is no file, or none of ours
        return False
    is_open = attributes.get("phasegad_result") in RESUMABLE and not attributes.get("complete", 1)
    # Hamilton's flow is a trajectory with no rows, and cannot be resumed.
    can_go_on = "phasegad_rows" in attributes or attributes.get("phasegad_result") == "path"
    return is_open and can_go_on and attributes.get("ending") != Ending.BLEW_UP


def _second_name(path: Path) -> Path:
    """Give the file a second, unused name. It keeps the first, so a kill can lose nothing."""
    name = unused_name(path, "unfinished")
    try:
        os.link(path, name)
    except OSError:  # a file system without hard links
        with replacing(name) as draft:
            shutil.copyfile(path, draft)
    return name

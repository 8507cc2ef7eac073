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
from phasegad.results.trajectory import BLEW_UP

RESUMABLE = ("sweep", "branch", "curve", "trajectory")


@contextmanager
def sparing_unfinished(path: PathLike) -> Iterator[None]:
    """For a block that replaces `path`. An unfinished run that was there gets another name."""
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
        attributes = netcdf.read_attributes(path)
    except InputError:  # there is no file, or none of ours
        return False
    is_open = attributes.get("phasegad_result") in RESUMABLE and not attributes.get("complete", 1)
    return is_open and not str(attributes.get("outcome")).startswith(BLEW_UP)


def _second_name(path: Path) -> Path:
    """Give the file a second, unused name. It keeps the first, so a kill can lose nothing."""
    name = unused_name(path, "unfinished")
    try:
        os.link(path, name)
    except OSError:  # a file system without hard links
        with replacing(name) as draft:
            shutil.copyfile(path, draft)
    return name

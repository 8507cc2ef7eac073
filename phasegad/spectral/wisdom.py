"""A disk cache of FFTW's measured plans, its *wisdom*. A broken cache costs only time."""

import os
import platform
import zlib
from contextlib import suppress
from pathlib import Path

import platformdirs

from phasegad.core.atomic import replacing
from phasegad.core.errors import InputError
from phasegad.spectral.fftw import pyfftw


def wisdom_path() -> Path:
    """The cache file for this build and machine. Clusters share home folders, not processors."""
    folder = os.environ.get("PHASEGAD_CACHE") or platformdirs.user_cache_dir("phasegad")
    build = f"{platform.node()} {Path(pyfftw.__file__).stat().st_size}"
    return Path(folder) / f"wisdom-{zlib.crc32(build.encode()):08x}"


def load_wisdom() -> bool:
    """Add the cached wisdom to FFTW's own. Returns False if it is missing or damaged."""
    try:
        checksum, _, wisdom = wisdom_path().read_bytes().partition(b"\n")
    except OSError:
        return False
    return checksum == _checksum(wisdom) and bool(pyfftw.import_wisdom((wisdom, b"", b""))[0])


def save_wisdom() -> None:
    """Cache what FFTW knows, together with what other processes have cached meanwhile."""
    load_wisdom()
    wisdom = pyfftw.export_wisdom()[0]
    with suppress(OSError, InputError):
        wisdom_path().parent.mkdir(parents=True, exist_ok=True)
        with replacing(wisdom_path()) as draft:
            draft.write_bytes(_checksum(wisdom) + b"\n" + wisdom)


def _checksum(wisdom: bytes) -> bytes:
    return b"%08x" % zlib.crc32(wisdom)

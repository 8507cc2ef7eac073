"""Reads a user's text file, in whatever encoding it was saved."""

import codecs
from pathlib import Path

from phasegad.core.errors import InputError

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_SPACES = str.maketrans(
    {"\u00a0": " ", "\u202f": " ", "\u2009": " ", "\ufeff": None, "\u200b": None}
)


def read_text(path: Path, most_bytes: int) -> str:
    """The text of a file, with plain line ends and spaces."""
    try:
        with path.open("rb") as file:
            data = file.read(most_bytes + 1)
    except OSError as error:
        raise InputError(
            f"Cannot read {path}: {(error.strerror or 'unknown error').lower()}."
        ) from error
    if len(data) > most_bytes:
        raise InputError(
            f"{path} is too large for a file of its kind: the limit is {most_bytes:,} bytes."
        )
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:2]:  # UTF-16 without a mark
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeError:
        # The file is in a legacy code page. Only its ASCII carries meaning, so losing the rest can
        # cause an error, but no wrong value.
        text = "\0" if encoding else data.decode("ascii", errors="replace")
    if "\0" in text:
        raise InputError(f"{path} is not a text file, or is cut short. Save it as UTF-8 text.")
    return text.translate(_SPACES).replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")

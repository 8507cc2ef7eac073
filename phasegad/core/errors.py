"""The package's one error and one warning, and the checks that raise the error."""

import difflib
import math
import numbers
import unicodedata
from collections.abc import Iterable

# How a result's status begins its sentence on an under-resolved state.
TOO_COARSE = "The grid is too coarse"
MOST_LISTED = 80


class InputError(ValueError):
    """The input cannot be used. The message names the cause and the fix."""


class ResolutionWarning(UserWarning):
    """The grid is too coarse for the state that was found."""


def finite(name: str, value: object) -> float:
    """`value` as a float, if it is a finite real number."""
    if type(value) is float and math.isfinite(value):
        return value
    if getattr(value, "ndim", None) == 0 and hasattr(value, "item"):
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    return float(value)


def positive(name: str, value: object) -> float:
    """`value` as a float, if it is finite and above zero."""
    number = finite(name, value)
    if number <= 0:
        raise InputError(f"{name} must be positive, not {number:g}.")
    return number


def whole(name: str, value: object, least: int = 0) -> int:
    """`value` as an int, if it is a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def lookup(word: object, choices: Iterable[str]) -> str | None:
    """The choice that `word` spells: exactly, or else up to letter case, font and _ for -."""
    choices = list(choices)
    if not isinstance(word, str):
        return None
    if word in choices:
        return word
    matches = [choice for choice in choices if _plain(choice) == _plain(word)]
    return matches[0] if len(matches) == 1 else None


def choose(name: str, word: object, choices: Iterable[str]) -> str:
    """Like `lookup`, but an unknown word is an error."""
    choices = list(choices)
    match = lookup(word, choices)
    if match is None:
        raise InputError(f"Unknown {name} {word!r}. {suggestion(word, choices)}")
    return match


def suggestion(word: object, choices: Iterable[str]) -> str:
    """A sentence or two with the nearest choice, and a list of them."""
    choices = list(dict.fromkeys(choices))
    spellings = {_plain(choice): choice for choice in choices}
    if not spellings:
        return "There are none to choose from."
    nearest = difflib.get_close_matches(_plain(str(word)), spellings, n=1)
    guess = f"Did you mean {spellings[nearest[0]]!r}? " if nearest else ""
    listed = ", ".join(choices[:MOST_LISTED])
    rest = f", and {len(choices) - MOST_LISTED} more" * (len(choices) > MOST_LISTED)
    return f"{guess}Choose from: {listed}{rest}."


def _plain(word: str) -> str:
    # Python itself turns a keyword µ into μ.
    return unicodedata.normalize("NFKC", word).strip().lower().replace("_", "-")

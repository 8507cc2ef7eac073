"""The package's public error and warning, and the checks of input that raise the error."""

import difflib
import math
import numbers
import unicodedata
from collections.abc import Iterable

MOST_LISTED = 80


class InputError(ValueError):
    """The input cannot be used. The message names the cause and the fix.

    This is a `ValueError`. A search that merely fails raises nothing: its result says why.

    Examples
    --------
    >>> import phasegad as pg
    >>> try:
    ...     pg.Grid(64, 64, length=-1)
    ... except pg.InputError as error:
    ...     print(error)
    length must be positive, not -1.
    """


class ResolutionWarning(UserWarning):
    """The grid is too coarse for the state that was found.

    The result is still returned, but may be far from the solution of the continuous equations.
    Repeat the computation on a finer grid, with the result as its start.

    Examples
    --------
    >>> import warnings
    >>> import phasegad as pg
    >>> model = pg.AllenCahn(pg.Grid(16), kappa=0.002, flow="none")
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     saddle = pg.find_saddle(model, "stripe-x")
    >>> any(each.category is pg.ResolutionWarning for each in caught)
    True
    """


def finite(name: str, value: object) -> float:
    """Return `value` as a float, or raise `InputError` unless it is a finite real number."""
    if type(value) is float and math.isfinite(value):
        return value
    if getattr(value, "ndim", None) == 0 and hasattr(value, "item"):
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    return float(value)


def positive(name: str, value: object) -> float:
    """Return `value` as a float, or raise `InputError` unless it is finite and above zero."""
    number = finite(name, value)
    if number <= 0:
        raise InputError(f"{name} must be positive, not {number:g}.")
    return number


def whole(name: str, value: object, least: int = 0) -> int:
    """Return `value` as an int, or raise `InputError` unless it is an integer ≥ `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def lookup(word: object, choices: Iterable[str]) -> str | None:
    """The choice that `word` matches, exactly or else ignoring case, font and _ for -; or None."""
    choices = list(choices)
    if not isinstance(word, str):
        return None
    if word in choices:
        return word
    matches = [choice for choice in choices if _plain(choice) == _plain(word)]
    return matches[0] if len(matches) == 1 else None


def choose(name: str, word: object, choices: Iterable[str]) -> str:
    """The choice that `word` matches, as in `lookup`. An unknown word raises `InputError`."""
    choices = list(choices)
    match = lookup(word, choices)
    if match is None:
        raise InputError(f"Unknown {name} {word!r}. {suggestion(word, choices)}")
    return match


def suggestion(word: object, choices: Iterable[str]) -> str:
    """Advice for an error message: the choice nearest to `word`, and a list of the choices."""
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

"""The lookup of a formula's words, and the rules on which names a user may declare."""

import unicodedata
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from phasegad.core.errors import InputError
from phasegad.core.notice import notify
from phasegad.formulas.tape import FUNCTIONS, Tape

# This list never grows: any other built-in name gives way to a declared one.
RESERVED = frozenset({
    "pi", "sin", "cos", "tan", "atan", "sinh", "cosh", "tanh", "atanh",
    "exp", "log", "sqrt", "abs", "sign",
})  # fmt: skip

_ALIASES = {
    "π": "pi", "φ": "phi", "κ": "kappa", "γ": "gamma", "ln": "log", "laplacian": "lap",
    "arcsin": "asin", "arccos": "acos", "arctan": "atan", "arctanh": "atanh",
}  # fmt: skip
# Pi is left out, since that is how Mathematica writes π.
_GREEK_CAPITALS = (
    "Alpha", "Beta", "Gamma", "Delta", "Epsilon", "Zeta", "Eta", "Theta", "Iota", "Kappa", "Lambda",
    "Mu", "Nu", "Xi", "Omicron", "Rho", "Sigma", "Tau", "Upsilon", "Phi", "Chi", "Psi", "Omega",
)  # fmt: skip

_is_stored = ContextVar("is_stored", default=False)


class Names:
    """The `declared` names and the `functions` that a set of formulas may use."""

    def __init__(self, declared: Iterable[str], functions: Collection[str] = FUNCTIONS) -> None:
        self.declared, self.functions = dict.fromkeys(declared), functions
        self._by_letters: dict[str, list[str]] = {}
        for name in self.declared:
            self._by_letters.setdefault(_normal(name).lower(), []).append(name)

    def __iter__(self) -> Iterator[str]:
        return iter([*self.declared, "pi", *self.functions])

    def declared_as(self, word: str) -> str | None:
        """The declared name that equals `word`, perhaps in another font (µ for μ); or None."""
        if word in self.declared:
            return word
        alike = [name for name in self._in_any_case(word) if _normal(name) == _normal(word)]
        return alike[0] if len(alike) == 1 else None

    def meaning(self, word: str, is_called: bool) -> str | None:
        """The name that `word` stands for, or None. `is_called` says that a bracket follows it."""
        if name := self.declared_as(word):
            return name
        word = _normal(word)
        if (alias := _ALIASES.get(word)) in self.declared and alias not in self.functions:
            return alias
        plain = _ALIASES.get(word.lower(), word.lower())
        built_in = next((each for each in ("pi", *self.functions) if each.lower() == plain), None)
        if word in ("pi", "π") or (is_called and built_in):
            return built_in
        alike = self._in_any_case(word) or self._in_any_case(plain) * (not built_in)
        return alike[0] if len(alike) == 1 else built_in

    def _in_any_case(self, word: str) -> list[str]:
        return self._by_letters.get(_normal(word).lower(), [])


def check_free(label: str, names: Iterable[str], taken: Collection[str] = ()) -> None:
    """Refuse to declare a name that is reserved, or `taken` by the model."""
    for name in names:
        if name in RESERVED:
            raise InputError(f"{label}: {name!r} has its own meaning in a formula. Rename it.")
        if name in taken:
            raise InputError(f"{label}: the name {name!r} is taken. Choose another.")


def check_letter_case(tapes: Iterable[Tape], in_use: Iterable[str] = ()) -> None:
    """Refuse a word that matches a name only if case is ignored, when they may be two quantities.

    Any other such word gets a notice. The `tapes` hold all the formulas of one model, and `in_use`
    lists the names that the model uses outside them.
    """
    spellings = {word: name for tape in tapes for word, name in tape.spellings.items()}
    used = {*map(_normal, spellings), *map(_normal, in_use)}
    for word, name in spellings.items():
        written, meant = _normal(word), _normal(name)
        if meant in (written, _ALIASES.get(written)):
            continue
        is_letter_in_both_cases = len(written) == 1 and meant in used
        may_differ = is_letter_in_both_cases or any(map(_is_greek_capital, (written, meant)))
        if may_differ and not _is_stored.get():
            raise InputError(
                f"A formula uses the unknown name {word!r}, which may be another quantity than "
                f"{name!r}. Declare {word}, or write {name}."
            )
        notify(f"{word!r} in a formula is read as {name!r}.")


@contextmanager
def as_stored() -> Iterator[None]:
    """Turn the errors of `check_letter_case` into notices, so that a stored model still loads."""
    token = _is_stored.set(True)
    try:
        yield
    finally:
        _is_stored.reset(token)


def _is_greek_capital(word: str) -> bool:
    """Whether `word` is a capital Greek letter, perhaps with an index: Γ, Gamma_1 or Omega0."""
    return "Α" <= word[0] <= "Ω" or word.split("_")[0].rstrip("0123456789") in _GREEK_CAPITALS


def _normal(word: str) -> str:
    return unicodedata.normalize("NFKC", word)

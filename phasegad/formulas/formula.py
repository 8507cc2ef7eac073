"""A recursive-descent parser for a user's formula, which is never run as Python.

sum     = product {("+" | "-") product}
product = signed {("*" | "/") signed}
signed  = {"+" | "-"} atom ["^" signed]
atom    = number | name | function "(" sum ")" | "(" sum ")"
"""

import functools
import math
import re
import unicodedata
from collections.abc import Collection, Mapping
from typing import NoReturn

from phasegad.core.errors import InputError, suggestion
from phasegad.formulas.expression import Expression
from phasegad.formulas.names import Names
from phasegad.formulas.tape import Tape, Term

LONGEST_FORMULA = 2000
DEEPEST_NESTING = 40
# Scripts build models in loops, so this many parsed formulas are cached.
FORMULAS_KEPT = 64

_SIGNS = str.maketrans("−–‐‑×·⋅∗÷∆", "----****/Δ")
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-")
_TOKEN = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|π|[^\W\d]\w*|\*\*|\S")


def parse(text: str, names: Collection[str], field: str) -> Expression:
    """Parse `text` as a formula in the variables `names`. Error messages begin with `field`."""
    return _parsed(checked_text(text, field), tuple(names), field)


def checked_text(text: object, field: str) -> str:
    """Return `text`, or raise `InputError` unless it is a string of an allowed length."""
    if not isinstance(text, str):
        raise InputError(f"{field} must be a formula, given as text, not {text!r:.60}.")
    if len(text) > LONGEST_FORMULA:
        raise InputError(
            f"{field}: the formula is too long, with {len(text)} characters. "
            f"The limit is {LONGEST_FORMULA}."
        )
    return text


@functools.lru_cache(FORMULAS_KEPT)
def _parsed(text: str, names: tuple[str, ...], field: str) -> Expression:
    return Expression(Parser(text, Names(names), field).formula())


def _tokens(text: str) -> list[str]:
    """Split `text` into tokens, with superscripts and typographic signs in their plain forms."""
    text = re.sub("[⁰¹²³⁴⁵⁶⁷⁸⁹⁻]+", lambda found: f"^({found[0].translate(_SUPERSCRIPTS)})", text)
    # Letters stay as they are, since ϕ and φ may be declared as two names.
    text = unicodedata.normalize("NFC", text)
    text = "".join(c if c.isalpha() else unicodedata.normalize("NFKC", c) for c in text)
    text = text.translate(_SIGNS)
    return ["^" if token == "**" else token for token in _TOKEN.findall(text)]


class UnknownName(InputError):
    """A formula uses a name that stands for nothing."""


class Unread(Exception):
    """A formula uses the definition `name`, which has to be read first."""

    def __init__(self, name: str) -> None:
        self.name = name


class Parser:
    """A parser of one formula onto a `Tape`, with one method for each rule of the grammar.

    `definitions` gives the terms that some of the `names` stand for, or None for an unread one.
    """

    def __init__(
        self,
        text: str,
        names: Names,
        field: str,
        tape: Tape | None = None,
        definitions: Mapping[str, Term | None] | None = None,
    ) -> None:
        self.text, self.names, self.field = text, names, field
        self.definitions = definitions or {}
        self.tokens = ["", *reversed(_tokens(text))]  # a stack, with "" for the end
        self.tape = tape or Tape()
        self.depth = 0

    def formula(self) -> Term:
        if "=" in self.tokens:
            self.fail("write only the right side, without the = and what comes before it")
        term = self.sum()
        self.expect("")
        return term

    def sum(self) -> Term:
        term = self.product()
        while self.tokens[-1] in ("+", "-"):
            term = self.apply(self.tokens.pop(), term, self.product())
        return term

    def product(self) -> Term:
        term = self.signed()
        while self.tokens[-1] in ("*", "/"):
            term = self.apply(self.tokens.pop(), term, self.signed())
        return term

    def signed(self) -> Term:
        if self.depth > DEEPEST_NESTING:
            self.fail(f"it is nested too deeply. The limit is {DEEPEST_NESTING} levels")
        self.depth += 1
        if self.tokens[-1] in ("+", "-"):
            sign = self.tape.term(-1.0 if self.tokens.pop() == "-" else 1.0)
            term = self.apply("*", sign, self.signed())
        else:
            term = self.atom()
            if self.tokens[-1] == "^":
                term = self.apply(self.tokens.pop(), term, self.signed())
        self.depth -= 1
        return term

    def atom(self) -> Term:
        token = self.tokens[-1]
        if token == "(":
            return self.bracketed()
        if re.match(r"\.?[0-9]", token):
            return self.checked(self.tape.term(float(self.tokens.pop())))
        if not token.isidentifier():
            self.fail(f"a number or a name should come before {_shown(token)}")
        self.tokens.pop()
        is_called = self.tokens[-1] == "("
        name = self.names.meaning(token, is_called)
        if name is None:
            self.fail(f"unknown name {token!r}. {self.advice(token)}", UnknownName)
        self.tape.spellings[token] = name
        if name == "pi":
            return self.tape.term(math.pi)
        if name not in self.names.functions:
            return self.named(name)
        if is_called and self.names.declared_as(token):
            self.fail(f"{token!r} is a declared name, and so no function. Rename it, or add a *")
        is_declared = name in self.names.declared and not is_called
        return self.named(name) if is_declared else self.call(name)

    def named(self, name: str) -> Term:
        if name not in self.definitions:
            return self.tape.record("name", name)
        if (term := self.definitions[name]) is None:
            raise Unread(name)
        return term if term.tape is self.tape else self.tape.graft(term)

    def advice(self, word: str) -> str:
        """Advice on what to write in place of the unknown `word` that has just been read."""
        if word == "e" and self.tokens[-1] == "^":
            return "Write the exponential as exp(...)"
        return suggestion(word, self.names)[:-1]

    def call(self, function: str) -> Term:
        return self.apply(function, self.bracketed())

    def bracketed(self) -> Term:
        self.expect("(")
        term = self.sum()
        self.expect(")")
        return term

    def expect(self, wanted: str) -> None:
        token = self.tokens.pop()
        if token == wanted:
            return
        if token == "." and self.tokens[-1] in ("^", "*", "/"):
            self.fail(f"write {self.tokens[-1]} in place of .{self.tokens[-1]}")
        if token == ",":
            self.fail("it has a comma. Write decimals with a point")
        if wanted != "(" and (token in ("(", "∇") or token[:1].isalnum()):
            self.fail(f"an operator is missing before {token!r}. Write products with *")
        self.fail(f"{_shown(wanted)} should come in place of {_shown(token)}")

    def apply(self, operation: str, *arguments: Term) -> Term:
        if operation == "/" and arguments[1].number == 0:
            self.fail("it divides by zero")
        return self.checked(self.tape.apply(operation, *arguments))

    def checked(self, term: Term) -> Term:
        if term.number is not None and not math.isfinite(term.number):
            self.fail("a constant in it is too large or undefined")
        return term

    def fail(self, reason: str, error: type[InputError] = InputError) -> NoReturn:
        shown = self.text if len(self.text) <= 80 else self.text[:77] + "..."
        raise error(f"{self.field}: cannot read the formula {shown!r}: {reason}.")


def _shown(token: str) -> str:
    return repr(token) if token else "the end"

"""Named sub-expressions, which formulas and other definitions may use in any order.

A parser that meets a definition which has not been read yet gives up. That definition is read
first, and the parser starts again. So a long chain of definitions needs no deep recursion.
"""

import numbers
from collections.abc import Callable, Collection, Mapping

from phasegad.core.errors import InputError
from phasegad.formulas.formula import Unread, checked_text
from phasegad.formulas.names import check_free
from phasegad.formulas.tape import Term

# A formula, or one for each component of a vector.
Text = str | tuple[str, ...]
# A function from a text and the label for its errors to its term.
Parse = Callable[[Text, str], Term]


class Definitions:
    """The `texts` of the definitions by name, and their `terms`, which are None until read."""

    def __init__(self, texts: Mapping[str, Text]) -> None:
        self.texts = texts
        self.terms: dict[str, Term | None] = dict.fromkeys(texts)

    def read(self, text: Text, label: str, parse: Parse) -> Term:
        """Parse `text`, after the definitions that it needs."""
        waiting: list[str] = []
        while True:
            try:
                if not waiting:
                    return parse(text, label)
                name = waiting[-1]
                self.terms[name] = parse(self.texts[name], f"definitions.{name}")
                waiting.pop()
            except Unread as unread:
                if unread.name in waiting:
                    raise _circular(waiting[waiting.index(unread.name) :]) from None
                waiting.append(unread.name)

    def read_unused(self, parse: Parse) -> list[str]:
        """Read the definitions that nothing has needed, to show any mistake, and list them."""
        unused = [name for name, term in self.terms.items() if term is None]
        for name in unused:
            self.read(self.texts[name], f"definitions.{name}", parse)
        return unused


def check_used(unused: list[str]) -> None:
    if unused:
        raise InputError(
            f"definitions: {unused[0]!r} is in no equation or energy. Use it, or remove it."
        )


def checked_definitions(
    definitions: object, taken: Mapping[str, Collection[str]], components: int = 0
) -> dict[str, Text]:
    """The user's `definitions`, checked. A vector has this many `components`, if there are any.

    `taken` lists the names that are in use, under what they are, such as "a parameter".
    """
    if definitions is None:
        return {}
    if not isinstance(definitions, Mapping):
        raise InputError(
            f'definitions must map names to formulas, like {{"m": "u^2"}}, not {definitions!r:.60}.'
        )
    for name in definitions:
        if not (isinstance(name, str) and name.isidentifier()):
            raise InputError(f"definitions: the name {name!r} must be letters, digits and _.")
        for meaning, names in taken.items():
            if name in names:
                raise InputError(f"definitions: {name!r} is already {meaning}. Rename it.")
    check_free("definitions", definitions)
    return {
        name: _checked(text, f"definitions.{name}", components)
        for name, text in definitions.items()
    }


def _checked(text: object, label: str, components: int) -> Text:
    if isinstance(text, numbers.Real):
        raise InputError(f"{label} must be a formula in quotes. A number belongs in parameters.")
    if not (components and isinstance(text, list | tuple)):
        return checked_text(text, label)
    if len(text) != components:
        raise InputError(
            f"{label}: a vector has one formula for each axis, so {components} and not {len(text)}."
        )
    return tuple(
        checked_text(str(each) if isinstance(each, numbers.Real) else each, label) for each in text
    )


def _circular(names: list[str]) -> InputError:
    way = f", through {' → '.join([*names, names[0]])}" if len(names) > 1 else ""
    return InputError(
        f"definitions.{names[0]} uses itself{way}. A definition is only a short name for its "
        "formula, and is not solved for. Write it without itself, or give it an equation."
    )

"""The drift of an ODE from formulas, with its exact Jacobian by symbolic differentiation.

Equations that differ only in their names and numbers are evaluated together, as arrays. So a
lattice of thousands of components costs a few NumPy calls.
"""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np
from scipy import sparse

from phasegad.core.arrays import Array
from phasegad.core.errors import InputError, choose
from phasegad.formulas.definitions import Definitions, Text, check_used, checked_definitions
from phasegad.formulas.expression import Expression
from phasegad.formulas.formula import Parser, checked_text
from phasegad.formulas.names import Names, check_free, check_letter_case
from phasegad.formulas.shapes import Shape, by_shape
from phasegad.formulas.tape import Tape, Term
from phasegad.systems.forcing import TIME, uses_time


class FormulaDrift:
    """b(x, **parameters), with a formula for each named component. x may be [component, ...].

    If it `depends_on_time`, it takes t among the parameters.
    """

    def __init__(
        self, texts: Mapping[str, str], parameters: Collection[str], definitions: object = None
    ) -> None:
        _check_definition(texts, parameters)
        self.texts, self.names = dict(texts), tuple(texts)
        taken = {"a component": texts, "a parameter": parameters}
        self.definitions = checked_definitions(definitions, taken)
        declared = [*texts, *parameters, *self.definitions]
        self.depends_on_time = uses_time([texts, self.definitions], declared)
        constants = [*parameters, TIME] if self.depends_on_time else parameters
        self.terms = terms = _terms(texts, constants, Definitions(self.definitions))
        used = set[str]().union(*(term.names for term in terms))
        for name in parameters:
            if name not in used:
                raise InputError(f"No equation uses the parameter {name!r}. Use it, or remove it.")
        places = {name: place for place, name in enumerate(texts)}
        self._groups = [_Group(shape, places) for shape in by_shape(terms, places)]

    def __call__(self, x: Array, /, **parameters: float) -> Array:
        x = self._checked(x)
        rates = np.empty(x.shape)
        for group in self._groups:
            rates[group.rows] = group.rate(group.values(x, parameters))
        return rates

    def jacobian(self, x: Array, /, **parameters: float) -> Array:
        x = self._checked(x)
        matrix = np.zeros((len(x), *x.shape))
        for rows, columns, derivatives in self._entries(x, parameters):
            matrix[rows, columns] = derivatives
        return matrix

    def sparse_jacobian(self, x: Array, /, **parameters: float) -> sparse.csr_array:
        """The Jacobian at a single state."""
        x = self._checked(x)
        blocks = [np.broadcast_arrays(*each) for each in self._entries(x, parameters)]
        if not blocks:
            return sparse.csr_array((x.size, x.size))
        rows, columns, derivatives = map(np.hstack, zip(*blocks, strict=True))
        return sparse.csr_array((derivatives, (rows, columns)), shape=(x.size, x.size))

    def in_order(self, start: Mapping[str, Any]) -> list[Any]:
        """The values of a start that names its components."""
        values = {
            name if name in self.texts else choose("component", name, self.names): value
            for name, value in start.items()
        }
        if missing := [name for name in self.names if name not in values]:
            raise InputError(f"start has no value for {', '.join(missing)}. Give one for each.")
        return [values[name] for name in self.names]

    def _entries(self, x: Array, parameters: Mapping[str, float]) -> Iterator[tuple[Any, Any, Any]]:
        for group in self._groups:
            values = group.values(x, parameters)
            for name, columns in group.columns.items():
                yield group.rows, columns, group.derivatives[name](values)

    def _checked(self, x: Array) -> Array:
        if len(x) != len(self.names):
            raise InputError(
                f"A state of this ODE has {len(self.names)} components "
                f"({', '.join(self.names)}), not {len(x)}."
            )
        return np.asarray(x)


class _Group:
    """Equations of one form, in the `rows`. `columns` gives the components behind each name."""

    def __init__(self, shape: Shape, places: Mapping[str, int]) -> None:
        self.rows = np.array(shape.rows) if len(shape.rows) > 1 else shape.rows[0]
        self.rate = Expression(shape.term)
        self.columns: dict[str, Any] = {}
        self._numbers: dict[str, Array] = {}
        self._parameters: dict[str, list[str]] = {}
        self._shared: list[str] = []
        for name in sorted(shape.term.names):
            if name in places:
                self.columns[name] = places[name]
            elif (filled := shape.blanks.get(name)) is None:
                self._shared.append(name)
            elif filled[0] in places:
                self.columns[name] = np.array([places[each] for each in filled])
            elif isinstance(filled[0], str):
                self._parameters[name] = filled
            else:
                self._numbers[name] = np.array(filled)
        self.derivatives = {name: self.rate.derivative(name) for name in self.columns}

    def values(self, x: Array, parameters: Mapping[str, float]) -> dict[str, Any]:
        values: dict[str, Any] = {name: x[columns] for name, columns in self.columns.items()}
        for name in self._shared:
            values[name] = parameters[name]
        by_equation = (-1,) + (1,) * (x.ndim - 1)
        for name, numbers in self._numbers.items():
            values[name] = numbers.reshape(by_equation)
        for name, filled in self._parameters.items():
            given = [parameters[each] for each in filled]
            if TIME in filled and np.ndim(parameters[TIME]):  # a time for each state
                values[name] = np.array(np.broadcast_arrays(*given))
            else:
                values[name] = np.reshape(given, by_equation)
        return values


def _terms(
    texts: Mapping[str, str], parameters: Collection[str], definitions: Definitions
) -> list[Term]:
    """Parse each equation onto a tape of its own."""
    known, tapes = Names([*texts, *definitions.texts, *parameters]), list[Tape]()

    def parse(text: Text, label: str) -> Term:
        tapes.append(Tape())
        return Parser(
            checked_text(text, label), known, label, tapes[-1], definitions.terms
        ).formula()

    terms = [definitions.read(text, f"equations.{name}", parse) for name, text in texts.items()]
    check_used(definitions.read_unused(parse))
    check_letter_case(tapes)
    return terms


def _check_definition(texts: Mapping[str, str], parameters: Collection[str]) -> None:
    if not texts:
        raise InputError('An ODE needs at least one equation, as in {"x": "x - x^3", "y": "-y"}.')
    for name, text in texts.items():
        if not (isinstance(name, str) and name.isidentifier()):
            raise InputError(f"The component name {name!r} must be letters, digits and _.")
        if not isinstance(text, str):
            raise InputError(f"equations.{name} must be a formula in quotes, not {text!r:.60}.")
        if name in parameters:
            raise InputError(f"{name!r} is both a component and a parameter. Rename one of them.")
    check_free("equations", texts)
    check_free("parameters", parameters)

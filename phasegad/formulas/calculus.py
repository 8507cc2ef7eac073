"""Formulas for fields: differential operators, vectors, and the variation of an energy.

The variational derivative δE/δf of E = ∫ e comes from reverse-mode differentiation of the density
e, in which each linear operator is replaced by its adjoint. That is integration by parts.

On a tape, `dx` is a plain derivative, and `divx` is the derivative of a flux, which passes no wall.
Each is minus the adjoint of the other. All other operators are self-adjoint.
"""

import re
from collections.abc import Callable, Collection, Mapping, Sequence

import numpy as np

from phasegad.core.arrays import Array
from phasegad.formulas.formula import Parser
from phasegad.formulas.names import Names
from phasegad.formulas.tape import FUNCTIONS, Tape, Term, chain_rule, factored, inputs, is_pointwise

AVERAGE = "average"
# The operators that are functions of the Laplacian, each with its symbol as a function of k².
FUNCTIONS_OF_LAPLACIAN: dict[str, Callable[[Array], Array]] = {
    "lap": lambda k2: -k2,
    "invlap": lambda k2: -1 / np.where(k2 > 0, k2, np.inf),
    AVERAGE: lambda k2: 1.0 * (k2 == 0),
}
OPERATORS = ("dx", "dy", "dz", "grad", "div", "dot", *FUNCTIONS_OF_LAPLACIAN, "dE")
# A formula may grow to this many operations as its vectors and variations are written out.
MOST_STEPS = 20_000
# The ways to write the Laplacian and its square, as tokens, each with its power.
_LAPLACIAN_SIGNS = {
    "∇ ^ ( 2 )": 1, "∇ ^ 2": 1, "∇ ^ ( 4 )": 2, "∇ ^ 4": 2, "Δ ^ ( 2 )": 2, "Δ ^ 2": 2, "Δ": 1,
}  # fmt: skip
# Other words and signs for an average or an integral over the box.
_AVERAGE_WORDS = ("avg", "mean2", "integral", "integrate", "int", "sum")
_AVERAGE_SIGNS = ("<", "⟨", "〈", "∫")
_WRITE_AVERAGE = "average(...) for the mean over the box, and multiply by its size for an integral"


class Vector(Term):
    """A vector of terms, one for each axis. It exists only during parsing, never on the tape."""

    def __init__(self, parts: Sequence[Term], is_gradient: bool = False) -> None:
        self.tape, self.parts, self.is_gradient = parts[0].tape, parts, is_gradient


class FieldParser(Parser):
    """A parser of formulas that also hold the `OPERATORS` on fields.

    `variations` gives δE/δf for each field f, if there is an energy. `inverted` collects the
    arguments of `invlap`, and `advections` the v of each dot(v, grad(f)), by its position.
    """

    def __init__(
        self,
        text: str,
        fields: Collection[str],
        constants: Collection[str],
        field: str,
        tape: Tape,
        axes: Sequence[str],
        variations: Mapping[str, Term],
        definitions: Mapping[str, Term | None],
    ) -> None:
        names = Names([*fields, *definitions, *constants, *axes], (*FUNCTIONS, *OPERATORS))
        super().__init__(text, names, field, tape, definitions)
        self.fields, self.axes, self.variations = fields, axes, variations
        self.inverted: list[Term] = []
        self.advections: dict[int, Sequence[Term]] = {}
        self.has_variation = False

    def formula(self) -> Term:
        return self.number(self.number_or_vector(), "the whole formula")

    def number_or_vector(self) -> Term:
        term = super().formula()
        if len(self.tape.steps) > MOST_STEPS:
            self.fail(f"written out, it is too long. The limit is {MOST_STEPS} operations")
        return term

    def atom(self) -> Term:
        word = self.tokens[-1]
        if word in _AVERAGE_SIGNS:
            self.fail(f"write {_WRITE_AVERAGE}")
        if word.lower() == "mean" and self.tokens[-2] == "(":
            self.fail("write average(...) for the mean over the box, or mean*(...) for a product")
        if word[:1] == "Δ" and self.is_field(word[1:]) and not self.names.meaning(word, False):
            self.tokens[-1:] = [word[1:], "Δ"]
        power = self.laplacian_sign()
        if not power:
            if word == "∇":
                self.fail("write grad(u) for ∇u, div(a) for ∇·a, and lap(u) or ∇²(u) for ∇²u")
            return super().atom()
        is_bracketed = self.tokens[-1] == "("
        term = self.number(super().atom(), "the argument of lap")
        if self.tokens[-1] == "^" and not is_bracketed:
            self.fail("a power after a Laplacian can mean two things. Write lap(u^3) or lap(u)^3")
        for _ in range(power):
            term = self.apply("lap", term)
        return term

    def laplacian_sign(self) -> int:
        """Read a sign like ∇² if a field or a bracket follows it. Returns its power, or 0."""
        if self.names.declared_as(self.tokens[-1]):
            return 0
        for sign, power in _LAPLACIAN_SIGNS.items():
            count = len(sign.split())
            *ahead, operand = self.tokens[: -count - 2 : -1]
            if ahead == sign.split() and (operand == "(" or self.is_field(operand)):
                del self.tokens[-count:]
                return power
        return 0

    def is_field(self, word: str) -> bool:
        name = self.names.meaning(word, is_called=False)
        return name in self.fields or name in self.definitions

    def advice(self, word: str) -> str:
        stem, _, axes = word.rpartition("_")
        if word.lower() in _AVERAGE_WORDS and self.tokens[-1] == "(":
            return f"Write {_WRITE_AVERAGE}"
        if word == "del2":
            return "Write the Laplacian as lap(...). MATLAB's del2 is a quarter of it in 2-D"
        if self.is_field(stem) and re.fullmatch("[xyz]+", axes):
            nested = "".join(f"d{axis}(" for axis in axes) + stem + ")" * len(axes)
            return f"Write the derivative as {nested}"
        return super().advice(word)

    def call(self, function: str) -> Term:
        if function == "dot":
            return self.dot()
        self.expect("(")
        argument = self.sum()
        if function in ("dx", "dy", "dz") and self.tokens[-1] == ",":
            self.fail(
                f"{function} takes one argument. Write a second derivative as "
                f"{function}({function}(...)), and decimals with a point"
            )
        self.expect(")")
        if function == "div":
            parts = zip(self.axes, self.vector(argument, "div").parts, strict=True)
            return sum((part.call(f"div{axis}") for axis, part in parts), self.tape.term(0))
        if function == AVERAGE and isinstance(argument, Vector):
            return Vector([part.call(AVERAGE) for part in argument.parts])
        argument = self.number(argument, f"the argument of {function}")
        if function == "grad":
            return Vector([argument.call(f"d{axis}") for axis in self.axes], is_gradient=True)
        if function == "dE":
            return self.variation(argument)
        if function in ("dx", "dy", "dz"):
            if function[1] not in self.axes:
                self.fail(f"{function} needs a {function[1]} axis, which this grid lacks")
            is_flux = _holds_slope(argument, function)
            return argument.call(f"div{function[1]}" if is_flux else function)
        if function == "invlap":
            self.inverted.append(argument)
        return self.apply(function, argument)

    def dot(self) -> Term:
        self.expect("(")
        first = self.vector(self.sum(), "dot")
        if self.tokens.pop() != ",":
            self.fail("dot takes two vectors, as in dot(grad(u), grad(u))")
        second = self.vector(self.sum(), "dot")
        self.expect(")")
        pairs = zip(first.parts, second.parts, strict=True)
        product = sum((a * b for a, b in pairs), self.tape.term(0))
        if first.is_gradient or second.is_gradient:
            velocity = first if second.is_gradient else second
            # Only the part without a numerical factor is sure to stay in the whole formula.
            self.advections[factored(product)[1].position] = velocity.parts
        return product

    def variation(self, argument: Term) -> Term:
        kind, name = self.tape.steps[argument.position][:2]
        if not self.variations:
            self.fail("dE needs an energy, and can be used only in an equation. Give energy=...")
        if kind != "name" or name not in self.variations:
            self.fail(f"dE takes the name of a field: {', '.join(self.variations)}")
        self.has_variation = True
        return self.variations[name]

    def apply(self, operation: str, *arguments: Term) -> Term:
        apply, pattern = super().apply, tuple(isinstance(each, Vector) for each in arguments)
        if not any(pattern):
            return apply(operation, *arguments)
        match operation, pattern:
            case ("+" | "-", (True, True)) | ("*", (False, True)) | ("*" | "/", (True, False)):
                columns = [getattr(each, "parts", [each] * len(self.axes)) for each in arguments]
                return Vector([apply(operation, *pair) for pair in zip(*columns, strict=True)])
        self.fail(
            f"{operation!r} meets a vector where a number belongs. "
            "Use dot(a, b) or div(a), or dx, dy or dz for one component"
        )

    def number(self, term: Term, place: str) -> Term:
        if isinstance(term, Vector):
            self.fail(f"{place} is a vector, where a number belongs. Use dot(a, b) or div(a)")
        return term

    def vector(self, term: Term, function: str) -> Vector:
        if not isinstance(term, Vector):
            self.fail(f"{function} needs a vector, such as grad(u), and not a number")
        return term


def variation(density: Term, name: str) -> Term:
    """The variational derivative of ∫ `density` with respect to the field `name`."""
    tape, steps = density.tape, density.steps()
    target, zero = tape.record("name", name).position, tape.term(0)
    varying = {target}
    for position, step in steps.items():
        if varying.intersection(inputs(step)):
            varying.add(position)
    weights = {density.position: tape.term(1)}
    for position in sorted(varying & steps.keys(), reverse=True):
        operation, sources = steps[position][0], inputs(steps[position])
        weight, arguments = weights.get(position, zero), [Term(tape, each) for each in sources]
        for source in varying.intersection(sources):
            if is_pointwise(operation):
                seeds = [weight if each == source else zero for each in sources]
                share = chain_rule(operation, Term(tape, position), arguments, seeds)
            else:
                share = _adjoint(operation, weight)
            weights[source] = weights.get(source, zero) + share
    return weights.get(target, zero)


def _adjoint(operator: str, term: Term) -> Term:
    """Apply the adjoint of a linear `operator` to `term`."""
    if operator[:-1] == "div":
        return -term.call(f"d{operator[-1]}")
    if operator[:-1] == "d":
        return -term.call(f"div{operator[-1]}")
    return term.call(operator)


def _holds_slope(term: Term, slope: str) -> bool:
    """Whether `term` is a flux: it holds the derivative `slope`, not differentiated again."""
    holding: set[int] = set()
    for position, step in term.steps().items():
        is_passed_on = step[0] not in (*FUNCTIONS_OF_LAPLACIAN, f"div{slope[1]}")
        if step[0] == slope or (is_passed_on and holding.intersection(inputs(step))):
            holding.add(position)
    return term.position in holding

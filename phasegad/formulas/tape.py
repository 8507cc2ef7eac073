"""Expressions as a list of operations (a tape, or Wengert list), and their exact derivatives.

Derivatives come from forward-mode automatic differentiation, which appends to the same tape. See
Griewank and Walther, *Evaluating Derivatives*, 2nd ed. (2008).

Operations refer to earlier ones by position and none is listed twice, so a derivative is at most
a few times longer than its expression. A computer algebra system gives no such bound: it may
take for ever to simplify a short tower of powers.
"""

import math
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

# A step is ("number", value), ("name", text), or (operation, position[, position]). An operation
# that is not listed here is an operator on fields, or an `outside` function.
Step = tuple[Any, ...]


def _sech(x: Any, out: Any = None) -> Any:
    return np.divide(1.0, np.cosh(x), out)


def _erf(x: Any, out: Any = None) -> Any:
    from scipy.special import erf  # slow to import

    return erf(x, out=out)


OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power,
}  # fmt: skip
FUNCTIONS: dict[str, Callable[..., Any]] = {
    "sin": np.sin, "cos": np.cos, "tan": np.tan,
    "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan,
    "sinh": np.sinh, "cosh": np.cosh, "tanh": np.tanh, "sech": _sech, "atanh": np.arctanh,
    "exp": np.exp, "log": np.log, "log10": np.log10, "erf": _erf,
    "sqrt": np.sqrt, "abs": np.absolute, "sign": np.sign,
}  # fmt: skip
IMPLEMENTATIONS = OPERATIONS | FUNCTIONS
# Numerical factors are multiplied out only between this and its inverse, so that none overflows.
SMALLEST_FACTOR = 1e-200

# Models with the same formulas share a tape, on whichever threads they run.
_recording = threading.Lock()


class Tape:
    """The steps from which a family of terms is computed.

    `spellings` gives the name that each word was read as, if the terms come from text.
    """

    def __init__(self) -> None:
        self.steps: list[Step] = []
        self._positions: dict[Step, int] = {}
        self.needs: dict[int, dict[int, Step]] = {}
        self.names: dict[int, frozenset[str]] = {}
        self.spellings: dict[str, str] = {}

    def record(self, *step: Any) -> "Term":
        """The term for `step`, which is appended unless the tape already has it."""
        with _recording:
            if step not in self._positions:
                self._positions[step] = len(self.steps)
                self.steps.append(step)
        return Term(self, self._positions[step])

    def term(self, value: "Term | float") -> "Term":
        return value if isinstance(value, Term) else self.record("number", float(value))

    def graft(self, term: "Term") -> "Term":
        """Copy a term of another tape onto this one."""
        copies: dict[int, Term] = {}
        for position, step in term.steps().items():
            sources = [copies[each].position for each in inputs(step)]
            copies[position] = self.record(step[0], *sources) if sources else self.record(*step)
        return copies[term.position]

    def apply(self, operation: str, *arguments: "Term | float") -> "Term":
        """The term `operation(*arguments)`, simplified where that is trivial."""
        terms = [self.term(argument) for argument in arguments]
        if operation in IMPLEMENTATIONS and all(term.number is not None for term in terms):
            with np.errstate(all="ignore"):
                return self.term(IMPLEMENTATIONS[operation](*(term.number for term in terms)))
        if len(terms) == 2 and (
            simpler := _simplified(operation, *terms) or _gathered(operation, *terms)
        ):
            return simpler
        positions = [term.position for term in terms]
        return self.record(
            operation, *(sorted(positions) if operation in ("+", "*") else positions)
        )


def _operator(operation: str, reflected: bool = False) -> Callable[["Term", Any], "Term"]:
    def method(self: "Term", other: Any) -> "Term":
        return self.tape.apply(operation, *((other, self) if reflected else (self, other)))

    return method


class Term:
    """A position on a tape. Python's operators and NumPy's functions build new terms from it."""

    def __init__(self, tape: Tape, position: int) -> None:
        self.tape, self.position = tape, position

    __add__, __radd__ = _operator("+"), _operator("+", reflected=True)
    __sub__, __rsub__ = _operator("-"), _operator("-", reflected=True)
    __mul__, __rmul__ = _operator("*"), _operator("*", reflected=True)
    __truediv__, __rtruediv__ = _operator("/"), _operator("/", reflected=True)
    __pow__, __rpow__ = _operator("^"), _operator("^", reflected=True)

    def __neg__(self) -> "Term":
        return -1.0 * self

    def __abs__(self) -> "Term":
        return self.call("abs")

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *arguments: Any) -> "Term":
        if ufunc is np.square:
            return self * self
        for operation, implementation in IMPLEMENTATIONS.items():
            if ufunc is implementation:
                return self.tape.apply(operation, *arguments)
        raise TypeError(f"numpy.{ufunc.__name__} has no symbolic derivative here")

    def call(self, function: str) -> "Term":
        return self.tape.apply(function, self)

    @property
    def number(self) -> float | None:
        """The term's value, if it is a constant."""
        kind, *rest = self.tape.steps[self.position]
        return rest[0] if kind == "number" else None

    @property
    def names(self) -> frozenset[str]:
        known = self.tape.names
        if self.position not in known:
            steps = self.steps().values()
            known[self.position] = frozenset(step[1] for step in steps if step[0] == "name")
        return known[self.position]

    def steps(self) -> dict[int, Step]:
        """The steps that this term needs, in order."""
        tape = self.tape
        if self.position not in tape.needs:
            needed = {self.position}
            for position in range(self.position, -1, -1):
                if position in needed:
                    needed.update(inputs(tape.steps[position]))
            tape.needs[self.position] = {each: tape.steps[each] for each in sorted(needed)}
        return tape.needs[self.position]

    def derivative(self, name: str) -> "Term":
        """The partial derivative with respect to `name`, as a term on the same tape."""
        slopes: dict[int, Term] = {}
        for position, step in self.steps().items():
            if sources := inputs(step):
                slopes[position] = chain_rule(
                    step[0],
                    Term(self.tape, position),
                    [Term(self.tape, each) for each in sources],
                    [slopes[each] for each in sources],
                )
            else:
                slopes[position] = self.tape.term(step == ("name", name))
        return slopes[self.position]


def inputs(step: Step) -> Step:
    """The positions of the steps whose results `step` uses."""
    return () if step[0] in ("name", "number") else step[1:]


def outside(name: str, order: int = 0) -> str:
    """The operation that calls the Python function `name`, or its derivative of this `order`."""
    return f"@{name}" + "′" * order


def is_pointwise(operation: str) -> bool:
    return operation in IMPLEMENTATIONS or operation.startswith("@")


def _simplified(operation: str, left: Term, right: Term) -> Term | None:
    """The result if an operand is 0 or 1, or a power is a small integer; otherwise None."""
    match operation, left.number, right.number:
        case ("+" | "-", _, 0) | ("*" | "/" | "^", _, 1) | ("*" | "/", 0, _):
            return left
        case ("+", 0, _) | ("*", 1, _) | ("*", _, 0):
            return right
        case ("^", _, 0):
            return left.tape.term(1)
        case ("^", _, float(power)) if power in range(2, 17):
            # Multiplication is many times faster than NumPy's power.
            return left ** (power // 2) * left ** (power - power // 2)
    return None


def _gathered(operation: str, left: Term, right: Term) -> Term | None:
    """The result with numerical factors pulled out, which saves array operations; or None."""
    (a, u), (b, v) = factored(left), factored(right)
    tape = left.tape
    if operation in ("*", "/") and (a, b) != (1, 1) and b:
        factor = tape.apply(operation, a, b)
        if not SMALLEST_FACTOR < abs(factor.number or 0) < 1 / SMALLEST_FACTOR or (
            operation == "/" and u.number
        ):
            return None
        core = tape.apply(operation, u, v)
        is_one = factor.number == 1
        return core if is_one else tape.record("*", *sorted((factor.position, core.position)))
    if operation in ("+", "-"):
        b = b if operation == "+" else -b
        if left.number == 0:
            return b * v
        if u.position == v.position:
            return (a + b) * u
        if abs(a) == abs(b) and (a, abs(b)) != (1, 1) and None is u.number is v.number:
            return a * (u + v if a == b else u - v)
    return None


def factored(term: Term) -> tuple[float, Term]:
    """Split `term` into a numerical factor and the rest."""
    if term.number is not None:
        return term.number, term.tape.term(1)
    operation, *rest = term.tape.steps[term.position]
    for factor, core in (rest, rest[::-1]) if operation == "*" else ():
        if (number := Term(term.tape, factor).number) is not None:
            return number, Term(term.tape, core)
    return 1.0, term


# The derivative of each function, in terms of its argument u and its value f.
_SLOPES: dict[str, Callable[[Term, Term], Term]] = {
    "sin": lambda u, f: u.call("cos"),
    "cos": lambda u, f: -u.call("sin"),
    "tan": lambda u, f: 1 + f * f,
    "asin": lambda u, f: 1 / (1 - u * u).call("sqrt"),
    "acos": lambda u, f: -1 / (1 - u * u).call("sqrt"),
    "atan": lambda u, f: 1 / (1 + u * u),
    "sinh": lambda u, f: u.call("cosh"),
    "cosh": lambda u, f: u.call("sinh"),
    "tanh": lambda u, f: 1 - f * f,
    "sech": lambda u, f: -f * u.call("tanh"),
    "atanh": lambda u, f: 1 / (1 - u * u),
    "exp": lambda u, f: f,
    "log": lambda u, f: 1 / u,
    "log10": lambda u, f: 1 / math.log(10) / u,
    "erf": lambda u, f: 2 / math.sqrt(math.pi) * (-u * u).call("exp"),
    "sqrt": lambda u, f: 0.5 / f,
    "abs": lambda u, f: u.call("sign"),
    "sign": lambda u, f: 0 * u,
}


def chain_rule(operation: str, result: Term, arguments: list[Term], slopes: list[Term]) -> Term:
    """The derivative of `result` = operation(*arguments), if theirs are `slopes`."""
    if operation in FUNCTIONS:
        return _SLOPES[operation](arguments[0], result) * slopes[0]
    if operation.startswith("@"):
        return arguments[0].call(operation + "′") * slopes[0]
    (u, v), (du, dv) = arguments, slopes
    match operation:
        case "*":
            return du * v + u * dv
        case "/":
            return (du - result * dv) / v
        case "^":
            return v * u ** (v - 1) * du + result * u.call("log") * dv
    return result.tape.apply(operation, du, dv)

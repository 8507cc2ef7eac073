"""Arithmetic expressions as a list of operations, to evaluate on arrays and to differentiate.

Operations refer to earlier ones by position and none is listed twice, so a derivative is at most
a few times longer than its expression. A computer algebra system gives no such bound: it may
take for ever to simplify a short tower of powers.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

# A step is ("number", value), ("name", text), or (operation, position[, position]). An operation
# that is not listed here is an operator on fields, or an `outside` function.
Step = tuple[Any, ...]

OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power,
}  # fmt: skip
FUNCTIONS: dict[str, Callable[..., Any]] = {
    "sin": np.sin, "cos": np.cos, "tan": np.tan, "atan": np.arctan,
    "sinh": np.sinh, "cosh": np.cosh, "tanh": np.tanh, "atanh": np.arctanh,
    "exp": np.exp, "log": np.log, "sqrt": np.sqrt, "abs": np.absolute, "sign": np.sign,
}  # fmt: skip
_IMPLEMENTATIONS = OPERATIONS | FUNCTIONS


class Tape:
    """The steps from which a family of terms is computed."""

    def __init__(self) -> None:
        self.steps: list[Step] = []
        self._positions: dict[Step, int] = {}

    def record(self, *step: Any) -> "Term":
        if step not in self._positions:
            self._positions[step] = len(self.steps)
            self.steps.append(step)
        return Term(self, self._positions[step])

    def term(self, value: "Term | float") -> "Term":
        return value if isinstance(value, Term) else self.record("number", float(value))

    def graft(self, term: "Term") -> "Term":
        """A term of another tape, on this one."""
        copies: dict[int, Term] = {}
        for position, step in term.steps().items():
            sources = [copies[each].position for each in inputs(step)]
            copies[position] = self.record(step[0], *sources) if sources else self.record(*step)
        return copies[term.position]

    def apply(self, operation: str, *arguments: "Term | float") -> "Term":
        """The term `operation(*arguments)`, simplified where that is trivial."""
        terms = [self.term(argument) for argument in arguments]
        if operation in _IMPLEMENTATIONS and all(term.number is not None for term in terms):
            with np.errstate(all="ignore"):
                return self.term(_IMPLEMENTATIONS[operation](*(term.number for term in terms)))
        simpler = _simplified(operation, *terms) if len(terms) == 2 else None
        return simpler or self.record(operation, *(term.position for term in terms))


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
        for operation, implementation in _IMPLEMENTATIONS.items():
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
        return frozenset(step[1] for step in self.steps().values() if step[0] == "name")

    def steps(self) -> dict[int, Step]:
        """The steps that this term needs, in order."""
        needed = {self.position}
        for position in range(self.position, -1, -1):
            if position in needed:
                needed.update(inputs(self.tape.steps[position]))
        return {position: self.tape.steps[position] for position in sorted(needed)}

    def derivative(self, name: str) -> "Term":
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


class Expression:
    """A term that is ready to be evaluated many times.

    All that follows from the `known` values alone is computed once, and kept in `constants`.
    """

    def __init__(self, term: Term, known: Mapping[str, Any] | None = None) -> None:
        self.term, steps, known = term, term.steps(), known or {}
        self._variables: dict[int, str] = {}
        self._program: list[tuple[int, Callable[..., Any], Step]] = []
        fixed: dict[int, Any] = {}
        for position, (kind, *rest) in steps.items():
            if kind == "name" and rest[0] not in known:
                self._variables[position] = rest[0]
            elif kind in ("name", "number"):
                fixed[position] = known[rest[0]] if kind == "name" else rest[0]
            elif all(each in fixed for each in rest):
                with np.errstate(all="ignore"):
                    fixed[position] = _function(kind, known)(*(fixed[each] for each in rest))
            else:
                self._program.append((position, _function(kind, known), tuple(rest)))
        self.names = frozenset(self._variables.values())
        last_use = {each: position for position, _, sources in self._program for each in sources}
        self.constants = {p: fixed[p] for p in (*last_use, term.position) if p in fixed}
        # Fields are large, so each is dropped as soon as it has served.
        self._spent = [
            [each for each in set(sources) if last_use[each] == position]
            for position, _, sources in self._program
        ]

    def derivative(self, name: str) -> "Expression":
        return Expression(self.term.derivative(name))

    def __call__(self, values: Mapping[str, Any]) -> Any:
        results = self.constants | {p: values[name] for p, name in self._variables.items()}
        with np.errstate(all="ignore"):
            for (position, function, sources), spent in zip(
                self._program, self._spent, strict=True
            ):
                results[position] = function(*[results[each] for each in sources])
                for each in spent:
                    del results[each]
        return results[self.term.position]


def inputs(step: Step) -> Step:
    return () if step[0] in ("name", "number") else step[1:]


def outside(name: str, order: int = 0) -> str:
    """The operation for a function that is among the known values, or for its derivative."""
    return f"@{name}" + "′" * order


def is_pointwise(operation: str) -> bool:
    return operation in _IMPLEMENTATIONS or operation.startswith("@")


def _function(operation: str, known: Mapping[str, Any]) -> Callable[..., Any]:
    return _IMPLEMENTATIONS.get(operation) or known[operation]


def _simplified(operation: str, left: Term, right: Term) -> Term | None:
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


_SLOPES: dict[str, Callable[[Term, Term], Term]] = {
    "sin": lambda u, f: u.call("cos"),
    "cos": lambda u, f: -u.call("sin"),
    "tan": lambda u, f: 1 + f * f,
    "atan": lambda u, f: 1 / (1 + u * u),
    "sinh": lambda u, f: u.call("cosh"),
    "cosh": lambda u, f: u.call("sinh"),
    "tanh": lambda u, f: 1 - f * f,
    "atanh": lambda u, f: 1 / (1 - u * u),
    "exp": lambda u, f: f,
    "log": lambda u, f: 1 / u,
    "sqrt": lambda u, f: 0.5 / f,
    "abs": lambda u, f: u.call("sign"),
    "sign": lambda u, f: 0 * u,
}


def chain_rule(operation: str, result: Term, arguments: list[Term], slopes: list[Term]) -> Term:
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

"""The bulk energy W(φ) of a phase-field model, with its first two derivatives."""

import inspect
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from phasegad.core.arrays import Array
from phasegad.core.errors import InputError
from phasegad.formulas.expression import Expression, Tape
from phasegad.formulas.formula import parse
from phasegad.models.wells import amplitude

DOUBLE_WELL = "(1 - phi^2)^2 / 4"

PotentialLike = str | Callable[..., Any] | Sequence[Callable[..., Any]]


class Potential:
    """W, W′ and W″, from a formula, from one callable, or from three.

    A callable takes φ, and by name those parameters that it wants. `text` is the formula, if
    there is one, and `names` are the parameters in use.
    """

    def __init__(self, source: PotentialLike, parameters: Mapping[str, float]) -> None:
        self.text = source if isinstance(source, str) else None
        self._derivatives: Sequence[Expression | _PythonFunction]
        if isinstance(source, str) or callable(source):
            bulk = _expression(source, parameters)
            slope = bulk.derivative("phi")
            self._derivatives = (bulk, slope, slope.derivative("phi"))
        elif isinstance(source, Sequence) and len(source) == 3 and all(map(callable, source)):
            functions: Sequence[Any] = source
            self._derivatives = [_PythonFunction(each, parameters) for each in functions]
            self._check_against_differences(parameters)
        else:
            raise InputError("potential must be a formula, a callable W, or three: (W, W′, W″).")
        self.names = frozenset().union(*(each.names for each in self._derivatives)) - {"phi"}

    def __call__(self, phi: Array, parameters: Mapping[str, float], derivative: int = 0) -> Array:
        values = self._derivatives[derivative]({**parameters, "phi": phi})
        return values if np.shape(values) == phi.shape else np.broadcast_to(values, phi.shape)

    def cubic_slope(self, parameters: Mapping[str, float]) -> tuple[float, ...]:
        """The coefficients of W′, lowest first, if it is a cubic as most are; else nothing."""
        slope, at_zero = self._derivatives[1], {**parameters, "phi": 0.0}
        terms = _taylor_terms(slope) if isinstance(slope, Expression) else []
        return tuple(float(term(at_zero)) / math.factorial(n) for n, term in enumerate(terms))

    def _check_against_differences(self, parameters: Mapping[str, float]) -> None:
        """Around zero, and over the range of φ that the potential itself sets."""
        with np.errstate(all="ignore"):
            curvature = partial(self, parameters=parameters, derivative=2)
            at_zero = abs(curvature(np.zeros(1))[0])
            size = amplitude(curvature, np.zeros(1), at_zero) if 0 < at_zero < np.inf else 1.0
        phi, h = np.linspace(-0.93, 0.91, 24) * size, 1e-6 * size
        for order, name in ((1, "W′"), (2, "W″")):
            with np.errstate(all="ignore"):
                above, below = (self(phi + step, parameters, order - 1) for step in (h, -h))
                differences, given = (above - below) / (2 * h), self(phi, parameters, order)
            defined = np.isfinite(differences)
            slack = 1e-5 * abs(differences[defined]).max(initial=0.0)
            slack += 1e-8 * abs(above[defined]).max(initial=0.0) / size
            if not (abs(given - differences)[defined] <= slack).all():
                raise InputError(
                    f"potential: {name} does not match differences of the function before it. "
                    "Correct it, or give W alone."
                )


class _PythonFunction:
    """A user's callable, behind the interface of an `Expression`."""

    def __init__(self, function: Callable[..., Any], parameters: Collection[str]) -> None:
        self.function = function
        try:
            wanted = list(inspect.signature(function).parameters.values())[1:]
        except ValueError:  # built-in functions have no signature
            wanted = []
        takes_all = any(each.kind is each.VAR_KEYWORD for each in wanted)
        self.names = frozenset(
            name for name in parameters if takes_all or any(each.name == name for each in wanted)
        )

    def __call__(self, values: Mapping[str, Any]) -> Any:
        return self.function(values["phi"], **{name: values[name] for name in self.names})


def _expression(source: Any, parameters: Collection[str]) -> Expression:
    if isinstance(source, str):
        return parse(source, ["phi", *parameters], "potential")
    return _traced(_PythonFunction(source, parameters))


def _taylor_terms(slope: Expression) -> list[Expression]:
    """`slope` and its first three derivatives, if it is a cubic in φ."""
    operations = {step[0] for step in slope.term.steps().values()}
    if not operations <= {"number", "name", "+", "-", "*", "/"} or len(slope.term.steps()) > 100:
        return []
    terms = [slope]
    for _ in range(4):
        terms.append(terms[-1].derivative("phi"))
    return terms[:4] if terms[4].term.number == 0 else []


def _traced(function: _PythonFunction) -> Expression:
    """The expression that a callable computes, found by calling it on symbols."""
    tape = Tape()
    symbols = {name: tape.record("name", name) for name in ("phi", *function.names)}
    try:
        return Expression(tape.term(function(symbols)))
    except (TypeError, AttributeError, ValueError) as error:
        raise InputError(
            f"potential: cannot differentiate the callable ({error}). Write it with arithmetic "
            "and NumPy's elementary functions, or give three callables: (W, W′, W″)."
        ) from error

"""The bulk energy W(φ) of a phase-field model, with its first two derivatives."""

import inspect
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from phasegad.core.arrays import Array
from phasegad.core.errors import InputError
from phasegad.fields.wells import amplitude
from phasegad.formulas.formula import parse
from phasegad.formulas.tape import Tape, Term, outside

DOUBLE_WELL = "(1 - phi^2)^2 / 4"

PotentialLike = str | Callable[..., Any] | Sequence[Callable[..., Any]]


class Potential:
    """W as a `term`, from a formula, from one callable, or from three: W, W′ and W″.

    A callable takes φ, and by name those parameters that it wants; one alone may take `places` too.
    `text` is the formula, if there is one, and `names` are all that is in use.
    """

    def __init__(
        self, source: PotentialLike, parameters: Mapping[str, float], places: Collection[str]
    ) -> None:
        self.text = source if isinstance(source, str) else None
        self._given: list[_PythonFunction] = []
        if isinstance(source, str):
            self.term = parse(source, ["phi", *parameters, *places], "potential").term
        elif callable(source):
            self.term = _traced(_PythonFunction(source, parameters, places))
        elif isinstance(source, Sequence) and len(source) == 3 and all(map(callable, source)):
            functions: Sequence[Any] = source
            self._given = [_PythonFunction(each, parameters) for each in functions]
            self._check_against_differences(parameters)
            self.term = Tape().record("name", "phi").call(outside("W"))
        else:
            raise InputError("potential must be a formula, a callable W, or three: (W, W′, W″).")
        self.names = self.term.names.union(*(each.names for each in self._given))

    def functions(self, parameters: Mapping[str, float]) -> dict[str, Callable[[Any], Array]]:
        """The `outside` functions of the term."""
        return {
            outside("W", order): partial(self._evaluate, parameters=parameters, derivative=order)
            for order in range(len(self._given))
        }

    def _evaluate(self, phi: Any, parameters: Mapping[str, float], derivative: int) -> Array:
        values = self._given[derivative]({**parameters, "phi": np.atleast_1d(phi)})
        return np.broadcast_to(values, np.shape(phi) or 1).reshape(np.shape(phi))

    def _check_against_differences(self, parameters: Mapping[str, float]) -> None:
        """Around zero, and over the range of φ that the potential itself sets."""
        with np.errstate(all="ignore"):
            curvature = partial(self._evaluate, parameters=parameters, derivative=2)
            at_zero = abs(curvature(np.zeros(1))[0])
            size = amplitude(curvature, 0.0, at_zero) if 0 < at_zero < np.inf else np.nan
        size = size if size > 0 else 1.0
        phi, h = np.linspace(-0.93, 0.91, 24) * size, 1e-6 * size
        for order, name in ((1, "W′"), (2, "W″")):
            with np.errstate(all="ignore"):
                above, below = (
                    self._evaluate(phi + step, parameters, order - 1) for step in (h, -h)
                )
                differences, given = (
                    (above - below) / (2 * h),
                    self._evaluate(phi, parameters, order),
                )
            defined = np.isfinite(differences)
            slack = 1e-5 * abs(differences[defined]).max(initial=0.0)
            slack += 1e-8 * abs(above[defined]).max(initial=0.0) / size
            if not (abs(given - differences)[defined] <= slack).all():
                raise InputError(
                    f"potential: {name} does not match differences of the function before it. "
                    "Correct it, or give W alone."
                )


class _PythonFunction:
    """A user's callable, which takes its arguments from a mapping."""

    def __init__(
        self,
        function: Callable[..., Any],
        parameters: Collection[str],
        places: Collection[str] = (),
    ) -> None:
        self.function = function
        try:
            wanted = list(inspect.signature(function).parameters.values())[1:]
        except ValueError:  # built-in functions have no signature
            wanted = []
        takes_all = any(each.kind is each.VAR_KEYWORD for each in wanted)
        named = {each.name for each in wanted} & {*parameters, *places}
        self.names = frozenset(named.union(parameters) if takes_all else named)

    def __call__(self, values: Mapping[str, Any]) -> Any:
        return self.function(values["phi"], **{name: values[name] for name in self.names})


def _traced(function: _PythonFunction) -> Term:
    """The expression that a callable computes, found by calling it on symbols."""
    tape = Tape()
    symbols = {name: tape.record("name", name) for name in ("phi", *function.names)}
    try:
        return tape.term(function(symbols))
    except (TypeError, AttributeError, ValueError) as error:
        raise InputError(
            f"potential: cannot differentiate the callable ({error}). Write it with arithmetic "
            "and NumPy's elementary functions, or give three callables: (W, W′, W″)."
        ) from error

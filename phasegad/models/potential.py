"""The bulk energy W(φ) of a phase-field model, as a term that can be differentiated.

A formula is parsed, and a single callable is traced on symbols. Three callables (W, W′, W″) are
used as they are, after a check against finite differences.
"""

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
from phasegad.linalg.differences import derivative

DOUBLE_WELL = "(1 - phi^2)^2 / 4"

PotentialLike = str | Callable[..., Any] | Sequence[Callable[..., Any]]


class Potential:
    """W as a `term`, from a formula, from one callable, or from three: W, W′ and W″.

    A callable takes φ, and by name those parameters that it wants; one alone may take `places` too.
    `text` is the formula, if there is one, and `names` are the names that W uses.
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
        """The given W, W′ and W″ at these `parameters`, by the names that `term` calls them."""
        return {
            outside("W", order): partial(self._evaluate, parameters=parameters, order=order)
            for order in range(len(self._given))
        }

    def _evaluate(self, phi: Any, parameters: Mapping[str, float], order: int) -> Array:
        values = self._given[order]({**parameters, "phi": np.atleast_1d(phi)})
        return np.broadcast_to(values, np.shape(phi) or 1).reshape(np.shape(phi))

    def _check_against_differences(self, parameters: Mapping[str, float]) -> None:
        """Check W′ and W″ around zero, over the range of φ that the potential itself sets."""
        with np.errstate(all="ignore"):
            curvature = partial(self._evaluate, parameters=parameters, order=2)
            at_zero = abs(curvature(np.zeros(1))[0])
            size = amplitude(curvature, 0.0, at_zero) if 0 < at_zero < np.inf else np.nan
        size = size if size > 0 else 1.0
        phi, h = np.linspace(-0.93, 0.91, 24) * size, 1e-6 * size

        def shifted(order: int, step: float) -> Array:
            return self._evaluate(phi + step, parameters, order)

        for order, name in ((1, "W′"), (2, "W″")):
            with np.errstate(all="ignore"):
                before, given = shifted(order - 1, 0.0), shifted(order, 0.0)
                differences = derivative(partial(shifted, order - 1), h)
            defined = np.isfinite(differences)
            slack = 1e-5 * abs(differences[defined]).max(initial=0.0)
            slack += 1e-8 * abs(before[defined]).max(initial=0.0) / size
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

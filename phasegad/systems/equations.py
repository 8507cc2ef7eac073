"""The right-hand side of an ODE from formulas, with its exact Jacobian."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from phasegad.core.arrays import Array
from phasegad.core.errors import InputError, choose
from phasegad.formulas.formula import parse
from phasegad.formulas.tape import FUNCTIONS

_EXAMPLE = '{"x": "x - x^3", "y": "-y"}'


class Equations:
    """b(x, **parameters), with a formula for each named component. x may be [component, ...]."""

    def __init__(self, texts: Mapping[str, str], parameters: Collection[str]) -> None:
        _check_definition(texts, parameters)
        self.texts, self.names = dict(texts), tuple(texts)
        known = [*texts, *parameters]
        self._rates = [parse(text, known, f"equations.{name}") for name, text in texts.items()]
        self._slopes = {
            (row, column): rate.derivative(name)
            for row, rate in enumerate(self._rates)
            for column, name in enumerate(self.names)
            if name in rate.names
        }
        for name in parameters:
            if not any(name in rate.names for rate in self._rates):
                raise InputError(f"No equation uses the parameter {name!r}. Use it, or remove it.")

    def __call__(self, x: Array, /, **parameters: float) -> Array:
        values, rates = self._values(x, parameters), np.empty(np.shape(x))
        for row, rate in enumerate(self._rates):
            rates[row] = rate(values)
        return rates

    def jacobian(self, x: Array, /, **parameters: float) -> Array:
        values, matrix = self._values(x, parameters), np.zeros((len(x), *np.shape(x)))
        for place, slope in self._slopes.items():
            matrix[place] = slope(values)
        return matrix

    def in_order(self, start: Mapping[str, Any]) -> list[Any]:
        """The values of a start that names its components."""
        values = {choose("component", name, self.names): value for name, value in start.items()}
        if missing := [name for name in self.names if name not in values]:
            raise InputError(f"start has no value for {', '.join(missing)}. Give one for each.")
        return [values[name] for name in self.names]

    def _values(self, x: Array, parameters: Mapping[str, float]) -> dict[str, Any]:
        if len(x) != len(self.names):
            raise InputError(
                f"A state of this ODE has {len(self.names)} components "
                f"({', '.join(self.names)}), not {len(x)}."
            )
        return {**parameters, **dict(zip(self.names, x, strict=True))}


def _check_definition(texts: Mapping[str, str], parameters: Collection[str]) -> None:
    if not texts:
        raise InputError(f"An ODE needs at least one equation, as in {_EXAMPLE}.")
    for name, text in texts.items():
        if not (isinstance(name, str) and name.isidentifier()):
            raise InputError(f"The component name {name!r} must be letters, digits and _.")
        if not isinstance(text, str):
            raise InputError(f"equations.{name} must be a formula in quotes, not {text!r:.60}.")
        if name in parameters:
            raise InputError(f"{name!r} is both a component and a parameter. Rename one of them.")
    for name in (*texts, *parameters):
        if name in ("pi", *FUNCTIONS):
            raise InputError(f"The name {name!r} has its own meaning in a formula. Rename it.")

"""The bulk energy W(φ): a model's energy density on uniform states, and its derivatives."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from phasegad.core.arrays import Array
from phasegad.fields.equations import FieldEquations
from phasegad.fields.operator.graph import OperatorGraph
from phasegad.fields.operator.uniform import Uniform
from phasegad.fields.wells import Wells, nearest_wells
from phasegad.formulas.tape import Term


class Bulk:
    """The energy density of `equations`, as a function of the uniform values of the fields.

    `uniform` restricts a graph to uniform states. `mean` is the first field's, if it is conserved.
    """

    def __init__(
        self,
        equations: FieldEquations,
        uniform: Callable[[OperatorGraph], Uniform],
        mean: float | None,
    ) -> None:
        assert equations.energy is not None
        self._mean = mean
        self._terms: list[tuple[Uniform, Term]] = []
        for term in (equations.energy, *equations.variations):
            graph, pointwise = equations.on_grid(term)
            self._terms.append((uniform(graph), pointwise))

    def energy(self, *fields: Any) -> Array:
        return self._evaluated(0, fields)

    def derivative(self, *fields: Any, by: int = 0) -> Array:
        """The derivative of the energy density by the field at position `by`."""
        return self._evaluated(1 + by, fields)

    @cached_property
    def wells(self) -> Wells | None:
        """The wells of W for one field, or of W − μφ with μ = W′(mean) if it is conserved."""
        if self._mean is None:
            return nearest_wells(self.energy, self.derivative, None)
        mu = self.derivative(np.array([self._mean]))[0]
        return nearest_wells(
            lambda phi: self.energy(phi) - mu * phi,
            lambda phi: self.derivative(phi) - mu,
            self._mean,
        )

    def _evaluated(self, position: int, fields: tuple[Any, ...]) -> Array:
        uniform, term = self._terms[position]
        values, shape = np.asarray(uniform(term, fields)), np.broadcast(*fields).shape
        return values if values.shape == shape else np.broadcast_to(values, shape)

"""A model's energy on uniform states, and the metastable state that it gives."""

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from phasegad.core.arrays import Array
from phasegad.fields.linearization import FieldLinearization
from phasegad.fields.operator.uniform import Uniform
from phasegad.fields.wells import Wells, nearest_wells, well_below
from phasegad.formulas.tape import Term
from phasegad.linalg.davidson import davidson
from phasegad.linalg.newton import newton

if TYPE_CHECKING:
    from phasegad.models.field_model import FieldModel

# The misfit to which a state that is not quite uniform is relaxed, and the least that will do.
RELAXED, NEARLY_RELAXED = 1e-12, 1e-8
# Several fields go downhill one after the other, this many times.
DESCENTS = 3
# In amplitudes. The error of the energy there goes as its square.
WELL_ACCURACY = 1e-6
# Its leading eigenvalue is found to this share of the rate, and of itself, from so many vectors.
ROUGH, SIGN_SHARE, TRIAL_VECTORS = 1e-3, 0.05, 3


class Bulk:
    """The energy density and its slopes, as functions of the fields' values."""

    def __init__(self, model: "FieldModel") -> None:
        density = model._equations.energy
        assert density is not None
        self._mean = model._means[0] if model.fields[0] in model._equations.means else None
        self._terms: list[tuple[Uniform, Term]] = []
        for term in (density, *model._equations.variations):
            graph, pointwise = model._equations.on_grid(term)
            self._terms.append((model._uniform(graph), pointwise))

    def energy(self, *fields: Any) -> Array:
        return self._evaluated(0, fields)

    def slope(self, *fields: Any, by: int = 0) -> Array:
        return self._evaluated(1 + by, fields)

    @cached_property
    def wells(self) -> Wells | None:
        """Of one field. If it is conserved, they are at the chemical potential of its mean."""
        if self._mean is None:
            return nearest_wells(self.energy, self.slope, None)
        pull = self.slope(np.array([self._mean]))[0]
        return nearest_wells(
            lambda phi: self.energy(phi) - pull * phi,
            lambda phi: self.slope(phi) - pull,
            self._mean,
        )

    def _evaluated(self, position: int, fields: tuple[Any, ...]) -> Array:
        uniform, term = self._terms[position]
        values, shape = np.asarray(uniform(term, fields)), np.broadcast(*fields).shape
        return values if values.shape == shape else np.broadcast_to(values, shape)


def metastable_energy(model: "FieldModel", x: Array) -> float:
    """Of the wells downhill from the state's extremes, the highest one that is stable."""
    linearization, energies = model.linearize(x), []
    is_uneven = model._variable_coefficients.components or model._equations.has_wall_energy
    for values in _wells_below(model, linearization):
        partials = linearization.discretisation.uniform(values)
        least = [
            s.curvature(partials) + s.damping(partials).lowest
            for s in linearization.discretisation.symbols
        ]
        if not np.min(least) > 0:
            continue
        if is_uneven or not model.descends_its_energy:
            energies.append(_relaxed_energy(model, values))
        else:
            energies.append(model.grid.volume * float(model._bulk.energy(*values)))
    return max(filter(np.isfinite, energies), default=np.nan)


def _wells_below(model: "FieldModel", linearization: FieldLinearization) -> Iterator[list[float]]:
    free = [i for i, name in enumerate(model.fields) if name not in model._equations.means]
    if not free:
        yield model._means
        return
    sizes = linearization.amplitudes if model._amplitudes is None else model._amplitudes
    for point in (linearization.fields[free[0]].argmin(), linearization.fields[free[0]].argmax()):
        values = [
            f.flat[point] if i in free else model._means[i]
            for i, f in enumerate(linearization.fields)
        ]
        for i in free * (DESCENTS if len(free) > 1 else 1):

            def slope(phi: Array, i: int = i, values: list[float] = values) -> Array:
                return model._bulk.slope(*values[:i], phi, *values[i + 1 :], by=i)

            values[i] = well_below(slope, values[i], sizes[i], WELL_ACCURACY)
        yield values


def _relaxed_energy(model: "FieldModel", values: list[float]) -> float:
    state = np.multiply.outer(values, np.ones(model.grid.shape)).reshape(model.space.shape)
    linearization = newton(
        model.linearize, model.linearize(model.vector_of(state)), RELAXED, NEARLY_RELAXED
    )
    if linearization is None or _is_unstable(model, linearization.x):
        return np.nan
    return model.energy_at(linearization.x)


def _is_unstable(model: "FieldModel", x: Array) -> bool:
    """A wall or a second field may do what the wells of the energy do not show."""
    discretisation = model.adapted(x, model, ROUGH)
    linearization, rng = (
        discretisation.linearize(discretisation.space.resample(x, model.space)),
        np.random.default_rng(0),
    )
    leading = davidson(
        linearization.jvps,
        lambda rows, _: linearization.precondition(rows),
        np.empty((0, linearization.x.size)),
        np.array([linearization.space.noise(rng) for _ in range(TRIAL_VECTORS)]),
        lambda _: 1,
        lambda values: ROUGH * linearization.rate + SIGN_SHARE * abs(values.real),
    )
    return bool(leading.values[0].real > ROUGH * linearization.rate)

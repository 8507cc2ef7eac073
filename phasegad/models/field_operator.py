"""The drift of a phase-field model, its Jacobian and the adjoint, by the pseudo-spectral method.

b(φ) = −M (S φ + W′(φ)) + γ u·∇φ

The symbol S and the mobility M act on the coefficients. W′ and u act on the grid.
"""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from phasegad.core.arrays import Array, norm
from phasegad.models.fourier_space import FourierSpace
from phasegad.models.potential import Potential
from phasegad.spectral.modes import interleaved
from phasegad.spectral.transforms import Transforms, transforms
from phasegad.systems.base import Linearization

ROUNDING = 4e-15


class FieldOperator:
    """The factors of b that do not depend on the state, laid out for one space."""

    def __init__(
        self,
        space: FourierSpace,
        symbol: Array,
        mobility: Array | None,
        velocity: list[Array],
        potential: Potential,
        parameters: Mapping[str, float],
        mean: float,
    ) -> None:
        self.mean = mean
        self.space, self.potential, self.parameters = space, potential, parameters
        self.has_unit_mobility = mobility is None
        self.mobility = space.free * (1.0 if mobility is None else interleaved(mobility))
        self.slowest_mobility = 1.0 if mobility is None else float(mobility[mobility > 0].min())
        self.growth = max(0.0, -float(symbol.min()))
        self.gap = float(np.min(symbol, where=symbol > 0, initial=np.inf))
        self.damping = self.mobility * interleaved(symbol)
        self.stiffness = self.damping + self.growth * self.mobility if self.growth else self.damping
        self.reaction_weight = (
            space.analysis if mobility is None else self.mobility * space.analysis
        )
        self.flow = [(u, axis) for axis, u in enumerate(velocity) if u.any()]

    def assemble(self, fft: Transforms, vector: Array) -> Array:
        """−M (S vector + r) + γ u·∇vector, where r is the field that waits in `fft.source`."""
        if self.has_unit_mobility:  # then one transform serves both terms
            self._subtract_advection(fft, vector)
            return self.gradient_part(fft.forward(), vector)
        spectrum = fft.forward()
        # A mobility that grows with k would magnify the transform's rounding past any tolerance.
        spectrum[abs(spectrum) < ROUNDING * norm(fft.source)] = 0
        total = self.gradient_part(spectrum, vector)
        if self.flow:
            fft.source[:] = 0
            self._subtract_advection(fft, vector)
            total -= self.space.free * self.space.analysis * fft.forward()
        return total

    def gradient_part(self, reaction: Array, vector: Array) -> Array:
        """−M (S vector + r), from the transform of r."""
        return -(self.damping * vector + self.reaction_weight * reaction)

    def adjoint_advection(self, fft: Transforms, w: Array) -> Array:
        """−γ M ∇·(u M⁻¹ w), the exact transpose of the discrete γ u·∇."""
        space = self.space
        values = space.values(fft, w if self.has_unit_mobility else self._inverse_mobility * w)
        divergence = np.zeros(space.modes.shape, complex)
        for u, axis in self.flow:
            np.multiply(u, values, out=fft.source)
            divergence += space.modes.first_derivatives[axis] * space.spectrum(fft.forward())
        return -self.reaction_weight * divergence.view(float).ravel()

    def _subtract_advection(self, fft: Transforms, vector: Array) -> None:
        for u, axis in self.flow:
            fft.source -= u * self.space.slope(fft, vector, axis)

    @cached_property
    def cubic(self) -> tuple[float, ...]:
        """The coefficients of W′, if it is a cubic."""
        return self.potential.cubic_slope(self.parameters)

    @cached_property
    def _inverse_mobility(self) -> Array:
        return self.space.free / np.where(self.space.free, self.mobility, 1.0)


class FieldLinearization(Linearization):
    space: FourierSpace

    def __init__(self, operator: FieldOperator, x: Array) -> None:
        self.operator, self.space, self.x = operator, operator.space, x
        self.phi = self.space.values(transforms(self.space.shape), x) + operator.mean

    @cached_property
    def drift(self) -> Array:
        operator, fft = self.operator, transforms(self.space.shape)
        fft.source[...] = operator.potential(self.phi, operator.parameters, derivative=1)
        return operator.assemble(fft, self.x)

    def jvp(self, v: Array) -> Array:
        return self.operator.assemble(self._with_reaction(v), v)

    def vjp(self, w: Array) -> Array:
        operator, fft = self.operator, self._with_reaction(w)
        total = operator.gradient_part(fft.forward(), w)
        return total + operator.adjoint_advection(fft, w) if operator.flow else total

    @cached_property
    def curvature(self) -> Array:
        """W″(φ)."""
        return self.operator.potential(self.phi, self.operator.parameters, derivative=2)

    @cached_property
    def reaction(self) -> float:
        """The strength of the terms that the stiff part competes with."""
        strongest = max(self.curvature.max(), -self.curvature.min()) + self.operator.growth
        return float(max(strongest, 0.1 * self.operator.gap))

    @property
    def rate(self) -> float:
        return self.reaction * self.operator.slowest_mobility

    @property
    def stiffness(self) -> Array:
        operator = self.operator
        if operator.has_unit_mobility:
            return operator.stiffness
        # M W″ is stiff too where M grows with k, so a bound on it joins the implicit part.
        excess = np.maximum(operator.mobility - operator.slowest_mobility, 0)
        return operator.stiffness + self.reaction * excess

    def implicit(self, force: Array, dt: float, adjoint: bool = False) -> Array:
        return force / (1 + dt * self.stiffness)

    def precondition(self, residual: Array) -> Array:
        return self._preconditioner * residual

    def _with_reaction(self, v: Array) -> Transforms:
        """The transforms, with W″(φ) v waiting in their source."""
        fft = transforms(self.space.shape)
        np.multiply(self.curvature, self.space.values(fft, v), out=fft.source)
        return fft

    @cached_property
    def _preconditioner(self) -> Array:
        operator = self.operator
        damping = operator.stiffness + 0.5 * self.reaction * operator.mobility
        return self.space.free / np.where(self.space.free, damping, 1.0)

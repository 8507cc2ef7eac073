"""The drift of a phase-field model, its Jacobian and the adjoint, by the pseudo-spectral method.

b(φ) = −M (S φ + W′(φ)) + γ u·∇φ

The symbol S and the mobility M act on the coefficients. W′ and u act on the grid.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from phasegad.core.arrays import Array, norm
from phasegad.spectral.modes import interleaved
from phasegad.spectral.transforms import Transforms, transforms
from phasegad.systems.base import Linearization
from phasegad.systems.fourier_space import FourierSpace

ROUNDING = 4e-15


class FieldOperator:
    """The factors of b that do not depend on the state, laid out for one space."""

    def __init__(
        self,
        space: FourierSpace,
        symbol: Array,
        mobility: Array | None,
        potential: Callable[[Array, int], Array],
        velocity: list[Array],
    ) -> None:
        self.space, self.potential = space, potential
        free, modes = space.free, space.modes
        self.mobility = free * (1.0 if mobility is None else interleaved(mobility))
        self.has_unit_mobility = mobility is None
        self.linear = -self.mobility * interleaved(symbol)
        self.growth = max(0.0, -symbol.min())
        self.gap = float(np.min(symbol, where=symbol > 0, initial=np.inf))
        self.stiffness = self.growth * self.mobility - self.linear
        self.slowest_mobility = self.mobility[free].min()
        self.reaction_weight = -self.mobility * space.analysis
        self.advection_weight = free * space.analysis
        # The adjoint of the field's synthesis is its analysis, and the reverse, but for M.
        self.adjoint_synthesis = space.synthesis * free / np.where(free, self.mobility, 1.0)
        synthesis = space.spectrum(space.synthesis).real
        self.flow = [
            (u, modes.first_derivative(axis), modes.first_derivative(axis) * synthesis)
            for axis, u in enumerate(velocity)
            if u.any()
        ]

    def values(self, fft: Transforms, vector: Array) -> Array:
        np.multiply(self.space.synthesis, vector, out=fft.flat_spectrum)
        return fft.inverse()

    def assemble(self, fft: Transforms, vector: Array) -> Array:
        """−M (S vector + r) + γ u·∇vector, where r is the field that waits in `fft.source`."""
        if self.has_unit_mobility:  # then one transform serves both terms
            self._subtract_advection(fft, vector)
            fft.forward()
            return self.linear * vector + self.reaction_weight * fft.flat_spectrum
        fft.forward()
        # A mobility that grows with k would magnify the transform's rounding past any tolerance.
        fft.flat_spectrum[abs(fft.flat_spectrum) < ROUNDING * norm(fft.source)] = 0
        total = self.linear * vector + self.reaction_weight * fft.flat_spectrum
        if self.flow:
            fft.source[...] = 0
            self._subtract_advection(fft, vector)
            fft.forward()
            total -= self.advection_weight * fft.flat_spectrum
        return total

    def adjoint_advection(self, fft: Transforms, w: Array) -> Array:
        """−γ M ∇·(u M⁻¹ w), the exact transpose of the discrete γ u·∇."""
        np.multiply(self.adjoint_synthesis, w, out=fft.flat_spectrum)
        values = fft.inverse()
        divergence = np.zeros_like(fft.spectrum)
        for u, derivative, _ in self.flow:
            np.multiply(u, values, out=fft.source)
            fft.forward()
            divergence += derivative * fft.spectrum
        return self.reaction_weight * divergence.view(float).ravel()

    def _subtract_advection(self, fft: Transforms, vector: Array) -> None:
        for u, _, gradient_synthesis in self.flow:
            np.multiply(gradient_synthesis, self.space.spectrum(vector), out=fft.spectrum)
            fft.source -= u * fft.inverse()


class FieldLinearization(Linearization):
    def __init__(self, operator: FieldOperator, x: Array, phi: Array) -> None:
        self.operator, self.space, self.x, self.phi = operator, operator.space, x, phi

    @cached_property
    def drift(self) -> Array:
        fft = transforms(self.phi.shape)
        fft.source[...] = self.operator.potential(self.phi, 1)
        return self.operator.assemble(fft, self.x)

    def jvp(self, v: Array) -> Array:
        fft = transforms(self.phi.shape)
        np.multiply(self.curvature, self.operator.values(fft, v), out=fft.source)
        return self.operator.assemble(fft, v)

    def vjp(self, w: Array) -> Array:
        operator, fft = self.operator, transforms(self.phi.shape)
        np.multiply(self.curvature, operator.values(fft, w), out=fft.source)
        fft.forward()
        total = operator.linear * w + operator.reaction_weight * fft.flat_spectrum
        return total + operator.adjoint_advection(fft, w) if operator.flow else total

    @cached_property
    def curvature(self) -> Array:
        """W″(φ)."""
        return self.operator.potential(self.phi, 2)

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

    def implicit(self, force: Array, dt: float) -> Array:
        return force / (1 + dt * self.stiffness)

    def precondition(self, residual: Array) -> Array:
        return self._preconditioner * residual

    @cached_property
    def _preconditioner(self) -> Array:
        operator = self.operator
        damping = operator.stiffness + 0.5 * self.reaction * operator.mobility
        return operator.space.free / np.where(operator.space.free, damping, 1.0)

"""The drift of a phase-field model, its Jacobian and the adjoint, by the pseudo-spectral method.

b(φ) = −M (S φ + W′(φ)) + γ u·∇φ

The symbol S and the mobility M act on the coefficients. W′ and u act on the grid.
"""

from collections.abc import Mapping
from functools import cached_property, partial

import numpy as np

from phasegad.core.arrays import Array, norm
from phasegad.models import wells
from phasegad.models.advection import ImplicitAdvection
from phasegad.models.field_space import FourierSpace
from phasegad.models.interfaces import CONTRAST, SLOWEST_SHARE, InterfaceModes
from phasegad.models.potential import Potential
from phasegad.spectral.modes import interleaved
from phasegad.spectral.transforms import Transforms, transforms
from phasegad.systems.linearization import Linearization

ROUNDING = 4e-15
# Steps keep to this share of the length at which the explicit W″ would make them unstable.
STABLE_SHARE = 0.85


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
        amplitude: float | None,
    ) -> None:
        self.mean, self.amplitude = mean, amplitude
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
        self.advection = (
            ImplicitAdvection(space, self.flow, self.stiffness_for) if self.flow else None
        )

    def stiffness_for(self, reaction: float) -> Array:
        """The decay rate that the stiff part gives each coordinate."""
        if self.has_unit_mobility:
            return self.stiffness
        # M W″ is stiff too where M grows with k, so a bound on it joins the implicit part.
        return self.stiffness + reaction * np.maximum(self.mobility - self.slowest_mobility, 0)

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

    @cached_property
    def rates(self) -> Array:
        return self._stiffness + self.rate / 2

    @cached_property
    def extent(self) -> float:
        # The mean says nothing of how far the wells are apart.
        size = self.operator.amplitude or self.amplitude
        return max(norm(self.x[1:]), size * self.space.unit)

    @cached_property
    def amplitude(self) -> float:
        """The size of φ that the potential sets, around this state."""
        curvature = partial(
            self.operator.potential, parameters=self.operator.parameters, derivative=2
        )
        return wells.amplitude(curvature, self.phi, self.reaction)

    def solve(
        self, force: Array, shift: complex, adjoint: bool = False, velocity: Array | None = None
    ) -> Array:
        advection = self.operator.advection
        if advection and (solver := advection.solver(shift, self.reaction, velocity)):
            return solver(force, adjoint)
        return force / (shift + self._stiffness)

    def precondition(self, residual: Array, velocity: Array | None = None) -> Array:
        correction = super().precondition(residual, velocity)
        return correction + self._interface_modes(residual) if self._interface_modes else correction

    def precondition_symmetric(self, residual: Array) -> Array:
        correction = residual / self.rates
        return correction + self._interface_modes(residual) if self._interface_modes else correction

    @property
    def stable_step(self) -> float:
        return STABLE_SHARE * 2 / self.rate

    @cached_property
    def instability(self) -> float:
        """The fastest that W″ and the symbol together could make a mode grow."""
        return max(0.0, self.operator.growth - float(self.curvature.min()))

    @cached_property
    def _interface_modes(self) -> InterfaceModes | None:
        operator = self.operator
        slowest = max(operator.gap, SLOWEST_SHARE * self.instability)
        is_plain = operator.has_unit_mobility and not operator.growth and self.instability
        if not (is_plain and self.reaction > CONTRAST * slowest) or self.has_implicit_advection:
            return None
        return InterfaceModes(self.space, self.x, operator.stiffness, slowest, self.instability)

    @property
    def has_implicit_advection(self) -> bool:
        advection = self.operator.advection
        return bool(advection and advection.solver(self.rate / 2, self.reaction, None))

    @cached_property
    def _stiffness(self) -> Array:
        return self.operator.stiffness_for(self.reaction)

    def _with_reaction(self, v: Array) -> Transforms:
        """The transforms, with W″(φ) v waiting in their source."""
        fft = transforms(self.space.shape)
        np.multiply(self.curvature, self.space.values(fft, v), out=fft.source)
        return fft

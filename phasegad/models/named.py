"""The built-in phase-field models. `PhaseField` explains the arguments that they share."""

from collections.abc import Mapping
from typing import Any, ClassVar

from phasegad.core.arrays import Array
from phasegad.core.errors import choose, positive
from phasegad.models.phase_field import PhaseField
from phasegad.spectral.grid import Grid


class _GinzburgLandau(PhaseField):
    """The models of the energy E = ∫ ½ κ |∇φ|² + W(φ)."""

    defaults: ClassVar[Mapping[str, float]] = {"kappa": 0.01}

    def __init__(self, grid: Grid, kappa: float = 0.01, **options: Any) -> None:
        super().__init__(grid, kappa=kappa, **options)

    def symbol(self, k2: Array) -> Array:
        return self.kappa * k2

    def check_parameters(self) -> None:
        positive("kappa", self.kappa)
        super().check_parameters()


class AllenCahn(_GinzburgLandau):
    """∂φ/∂t = κΔφ − W′(φ) + γ u·∇φ, the model of Gu and Zhou's last example.

    Options: `flow`, `gamma`, `potential` and `parameters`, as for `PhaseField`.
    """

    kind = "allen-cahn"
    gradient_terms = "κΔφ − W′(φ)"


class CahnHilliard(_GinzburgLandau):
    """∂φ/∂t = Δ(W′(φ) − κΔφ) + γ u·∇φ. It conserves `mean`, and its inner product is H⁻¹.

    Options: `flow`, `gamma`, `potential` and `parameters`, as for `PhaseField`.
    """

    kind = "cahn-hilliard"
    defaults: ClassVar[Mapping[str, float]] = {"kappa": 0.01, "mean": 0.0}
    gradient_terms = "Δ(W′(φ) − κΔφ)"

    def __init__(self, grid: Grid, kappa: float = 0.01, mean: float = 0.0, **options: Any) -> None:
        super().__init__(grid, kappa, mean=mean, **options)

    def mobility(self, k2: Array) -> Array:
        return k2


class SwiftHohenberg(PhaseField):
    """∂φ/∂t = rφ − (q² + Δ)²φ − W′(φ) + γ u·∇φ, whose patterns have the wavelength 2π/q.

    Options: `flow`, `gamma`, `potential` and `parameters`, as for `PhaseField`.
    """

    kind = "swift-hohenberg"
    defaults: ClassVar[Mapping[str, float]] = {"r": 0.2, "q": 1.0}
    default_potential = "phi^4 / 4"
    gradient_terms = "rφ − (q² + Δ)²φ − W′(φ)"

    def __init__(self, grid: Grid, r: float = 0.2, q: float = 1.0, **options: Any) -> None:
        super().__init__(grid, r=r, q=q, **options)

    def symbol(self, k2: Array) -> Array:
        return (self.q**2 - k2) ** 2 - self.r


MODELS: dict[str, type[PhaseField]] = {
    str(model.kind): model for model in (AllenCahn, CahnHilliard, SwiftHohenberg)
}


def build_model(description: Mapping[str, Any]) -> PhaseField:
    """The model whose `describe()` gives `description`."""
    model = MODELS[choose("model kind", description["kind"], MODELS)]
    grid, values = description["grid"], description["parameters"]
    own = {name: values[name] for name in (*model.defaults, "gamma")}
    return model(
        Grid(*grid["n"], length=grid["length"], derivatives=grid["derivatives"]),
        flow=description["flow"],
        potential=description["potential"],
        parameters={name: value for name, value in values.items() if name not in own},
        **own,
    )

"""The built-in phase-field models. `PhaseField` explains the arguments that they share."""

from collections.abc import Mapping
from typing import Any, ClassVar

from phasegad.core.arrays import Array
from phasegad.core.errors import choose, positive
from phasegad.models.field_model import FieldModel
from phasegad.models.pde import PDE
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

    Options: `flow`, `gamma`, `potential`, `wall_energy` and `parameters`, as for `PhaseField`.
    """

    kind = "allen-cahn"
    gradient_terms = "κΔφ − W′(φ)"


class CahnHilliard(_GinzburgLandau):
    """∂φ/∂t = Δ(W′(φ) − κΔφ) + γ u·∇φ. It conserves `mean`, and its inner product is H⁻¹.

    Options: `flow`, `gamma`, `potential`, `wall_energy` and `parameters`, as for `PhaseField`.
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

    Options: `flow`, `gamma`, `potential`, `wall_energy` and `parameters`, as for `PhaseField`.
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


def build_model(description: Mapping[str, Any]) -> FieldModel:
    """The model whose `describe()` gives `description`."""
    kind = choose("model kind", description["kind"], [*MODELS, "pde"])
    box, values = dict(description["grid"]), dict(description["parameters"])
    grid = Grid(*box.pop("n"), **box)
    shared: dict[str, Any] = {key: description.get(key) for key in ("flow", "wall_energy")}
    shared["gamma"] = values.pop("gamma", 0.0)
    if kind in MODELS:
        own = {name: values.pop(name) for name in MODELS[kind].defaults}
        potential = description["potential"]
        return MODELS[kind](grid, potential=potential, parameters=values, **shared, **own)
    equations = description.get("equations") or {}
    by_field = {f: values.pop(f"mean_{f}") for f in equations if f"mean_{f}" in values}
    mean = values.pop("mean", by_field or description.get("mean"))
    energy = description.get("energy")
    return PDE(grid, equations, parameters=values, energy=energy, mean=mean, **shared)

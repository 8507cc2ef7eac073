"""The built-in phase-field models, each with the advection γ u·∇φ added.

Allen-Cahn        ∂φ/∂t = κΔφ − W′(φ)                Acta Metall. 27, 1085 (1979)
Cahn-Hilliard     ∂φ/∂t = Δ(W′(φ) − κΔφ)             J. Chem. Phys. 28, 258 (1958)
Swift-Hohenberg   ∂φ/∂t = rφ − (q² + Δ)²φ − W′(φ)    Phys. Rev. A 15, 319 (1977)
"""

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
    """The model ∂φ/∂t = κΔφ − W′(φ) + γ u·∇φ, of Gu and Zhou's last example.

    Parameters
    ----------
    grid : Grid
        The box and its points.
    kappa : float, default 0.01
        The coefficient κ > 0 of the gradient energy. An interface has a width of about √κ.
    **options
        `flow`, `gamma`, `potential`, `wall_energy`, `wall_value`, `parameters`, `noise` and
        `symmetry`, as for `PhaseField`. The default potential is W = (1 − φ²)²/4.

    Returns
    -------
    AllenCahn
        An immutable system, whose inner product is L².

    Examples
    --------
    >>> import phasegad as pg
    >>> model = pg.AllenCahn(pg.Grid(32, 32), kappa=0.01, flow="shear", gamma=0.035)
    >>> round(model.energy("zero"), 6)
    0.25
    >>> pg.find_saddle(model, "stripe-x").index
    1
    """

    kind = "allen-cahn"
    gradient_terms = "κΔφ − W′(φ)"


class CahnHilliard(_GinzburgLandau):
    """The model ∂φ/∂t = Δ(W′(φ) − κΔφ) + γ u·∇φ, which conserves the mean of φ.

    Parameters
    ----------
    grid : Grid
        The box and its points.
    kappa : float, default 0.01
        The coefficient κ > 0 of the gradient energy. An interface has a width of about √κ.
    mean : float, default 0
        The mean of φ. It is a parameter, and so can be swept or continued.
    **options
        `flow`, `gamma`, `potential`, `wall_energy`, `parameters`, `noise` and `symmetry`, as for
        `PhaseField`. The default potential is W = (1 − φ²)²/4. The flow must have no divergence.

    Returns
    -------
    CahnHilliard
        An immutable system, whose inner product is H⁻¹.

    Examples
    --------
    >>> import phasegad as pg
    >>> model = pg.CahnHilliard(pg.Grid(64, length=32), kappa=1, mean=-0.7)
    >>> nucleus = pg.find_saddle(model, "nucleus")
    >>> round(float(nucleus.state.mean()), 6), round(nucleus.barrier, 4)
    (-0.7, 0.1422)
    """

    kind = "cahn-hilliard"
    defaults: ClassVar[Mapping[str, float]] = {"kappa": 0.01, "mean": 0.0}
    gradient_terms = "Δ(W′(φ) − κΔφ)"

    def __init__(self, grid: Grid, kappa: float = 0.01, mean: float = 0.0, **options: Any) -> None:
        super().__init__(grid, kappa, mean=mean, **options)

    def mobility(self, k2: Array) -> Array:
        return k2


class SwiftHohenberg(PhaseField):
    """The model ∂φ/∂t = rφ − (q² + Δ)²φ − W′(φ) + γ u·∇φ, which forms periodic patterns.

    Parameters
    ----------
    grid : Grid
        The box and its points.
    r : float, default 0.2
        The growth rate of the most unstable wave on φ = 0.
    q : float, default 1
        The wavenumber of that wave, so that patterns have the wavelength 2π/q.
    **options
        `flow`, `gamma`, `potential`, `wall_energy`, `parameters`, `noise` and `symmetry`, as for
        `PhaseField`. The default potential is W = φ⁴/4.

    Returns
    -------
    SwiftHohenberg
        An immutable system, whose inner product is L².

    Examples
    --------
    Stable rolls have an amplitude near √(4r/3).

    >>> import math
    >>> import phasegad as pg
    >>> model = pg.SwiftHohenberg(pg.Grid(32, length=2 * math.pi), r=0.03)
    >>> rolls = pg.find_saddle(model, "0.1*cos(x)", index=0)
    >>> round(float(rolls.state.max()), 2)
    0.2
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
    shared: dict[str, Any] = {
        key: description.get(key)
        for key in ("flow", "wall_energy", "wall_value", "noise", "symmetry", "forcing_period")
    }
    shared["gamma"] = values.pop("gamma", 0.0)
    # A file holds the viscosity among its parameters, and a study as a key.
    is_stored = description.get("induced_flow")
    shared["viscosity"] = values.pop("viscosity") if is_stored else description.get("viscosity")
    if kind in MODELS:
        own = {name: values.pop(name) for name in MODELS[kind].defaults}
        potential = description["potential"]
        return MODELS[kind](grid, potential=potential, parameters=values, **shared, **own)
    equations = description.get("equations") or {}
    by_field = {f: values.pop(f"mean_{f}") for f in equations if f"mean_{f}" in values}
    mean = values.pop("mean", by_field or description.get("mean"))
    stated = description.get("mean")
    if (
        isinstance(stated, Mapping)
        and not isinstance(mean, Mapping)
        and stated.keys() <= {*equations}
    ):
        mean = dict.fromkeys(stated, mean)  # one number would not say which field it belongs to
    shared["definitions"] = description.get("definitions")
    energy = description.get("energy")
    return PDE(grid, equations, parameters=values, energy=energy, mean=mean, **shared)

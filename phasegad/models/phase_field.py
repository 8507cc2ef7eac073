"""`PhaseField`: one field that descends a free energy while a flow carries it.

    ∂φ/∂t = −M δE/δφ + γ u·∇φ,    E = ∫ ½ φ S φ + W(φ) + ∮ w(φ)

S and the mobility M are functions of −Δ, W is the bulk energy, and w the energy of any walls.
"""

import functools
from abc import abstractmethod
from collections.abc import Mapping
from numbers import Real
from typing import Any, ClassVar

import numpy as np

from phasegad.core.arrays import Array
from phasegad.core.errors import InputError, suggestion
from phasegad.core.values import FrozenDict
from phasegad.fields.base import space_names
from phasegad.fields.equations import SURFACE, FieldEquations
from phasegad.fields.mobility import POTENTIAL, MobilityEquations, mobility_of
from phasegad.fields.operator.symbols import Operators
from phasegad.formulas.calculus import variation
from phasegad.formulas.formula import FORMULAS_KEPT, parse
from phasegad.formulas.names import check_free, check_letter_case
from phasegad.formulas.tape import Tape, Term
from phasegad.models.checks import check_grid, check_walls, viscosity_parameter
from phasegad.models.field_model import FieldModel
from phasegad.models.flows import FlowLike
from phasegad.models.potential import DOUBLE_WELL, Potential, PotentialLike
from phasegad.models.symmetry_text import SymmetryLike
from phasegad.models.wall_value import WallValueLike, read_wall_value
from phasegad.spectral.grid import Grid
from phasegad.systems.forcing import uses_time
from phasegad.systems.inputs import checked_parameters


class PhaseField(FieldModel):
    """The base of the models ∂φ/∂t = −M δE/δφ + γ u·∇φ, with E = ∫ ½ φ S φ + W(φ).

    A model is a subclass that gives the `symbol` S, its `defaults` for named parameters, and, if
    they differ from Allen-Cahn's, the `mobility` M and the `default_potential` W. A model whose
    mobility vanishes at k = 0 conserves its mean, and has a parameter `mean`.

    Parameters
    ----------
    grid : Grid
        The box and its points.
    flow : str, sequence or mapping, optional
        The flow u: "shear", "cellular", "couette", "none", one formula or array for each component,
        or ``{"stream": psi}``. The default is "shear" in a periodic box, "couette" between walls in
        y, and "none" in 1-D or between walls in x.
    gamma : float, default 0
        The strength γ of the flow.
    potential : str, callable or three callables, optional
        The bulk energy W: a formula in phi and x, y, z, a function of φ, or (W, W′, W″).
    wall_energy : str, optional
        A formula for the energy w(φ) per area of wall, which adds to E.
    wall_value : float, str or mapping, optional
        The fixed value of φ on the walls: a number, a formula in x, y, z and the parameters, or a
        mapping of those by axis. The model must be of second order, and not conserved.
    parameters : mapping of str to float, optional
        Further named numbers, which the potential, the walls and the flow may use.
    noise : "thermal", optional
        Noise whose covariance is the mobility M. For these models that is the default noise too.
    symmetry : str or list of str, optional
        Confines the model to the states with this symmetry, such as "-x, -y": the image of each
        axis, about the centre and in fractions of the box, and perhaps "-phi".
    viscosity : float, optional
        The viscosity η > 0 of a fluid that the field drives. It adds −v·∇φ, where v is
        the `induced_flow`: ηΔv − ∇p + (δE/δφ) ∇φ = 0 and ∇·v = 0, with no slip on walls.
    forcing_period : float or str, optional
        The time after which formulas that use the time t repeat: a number, or a formula of the
        parameters such as "2*pi/omega". Orbits need it, and `evolve` does not.
    **constants : float
        Values for the parameters in `defaults`.

    Returns
    -------
    PhaseField
        An immutable system, with `drift`, `jvp`, `vjp`, `inner`, `energy` and `with_parameters`.
        It has its `grid`, its `flow` and its parameters as attributes.

    Examples
    --------
    The phase-field crystal equation is the conserved relative of Swift-Hohenberg.

    >>> import phasegad as pg
    >>> class Crystal(pg.PhaseField):
    ...     defaults = {"r": 0.2, "mean": 0.0}
    ...     default_potential = "phi^4 / 4"
    ...
    ...     def symbol(self, k2):
    ...         return (1 - k2) ** 2 - self.r
    ...
    ...     def mobility(self, k2):
    ...         return k2
    >>> model = Crystal(pg.Grid(32, length=6.28), r=0.3)
    >>> pg.find_saddle(model, "stripe-x", index=0).converged
    True
    """

    descends_its_energy = True
    defaults: ClassVar[Mapping[str, float]] = {}
    default_potential: ClassVar[str] = DOUBLE_WELL
    gradient_terms: ClassVar[str] = "−M (S φ + W′(φ))"

    _potential: Potential
    _wall_energy: str | None

    def __init__(
        self,
        grid: Grid,
        *,
        flow: FlowLike | None = None,
        gamma: float = 0.0,
        potential: PotentialLike | None = None,
        wall_energy: str | None = None,
        wall_value: WallValueLike | None = None,
        parameters: Mapping[str, float] | None = None,
        noise: Any = None,
        symmetry: SymmetryLike | float | None = None,
        viscosity: float | None = None,
        forcing_period: float | str | None = None,
        **constants: float,
    ) -> None:
        if "symmetry" in self.defaults and isinstance(symmetry, Real):
            constants["symmetry"], symmetry = (
                float(symmetry),
                None,
            )  # a parameter of a user's own model
        if "wall_value" in self.defaults and isinstance(wall_value, Real):  # its own parameter
            constants["wall_value"], wall_value = float(wall_value), None
        check_grid(grid)
        check_walls(grid, wall_energy)
        if "noise" in self.defaults and noise is not None:  # a subclass's own parameter
            constants["noise"], noise = noise, None
        if "viscosity" in self.defaults and viscosity is not None:  # likewise
            constants["viscosity"], viscosity = viscosity, None
        if "forcing_period" in self.defaults and isinstance(forcing_period, Real):  # likewise
            constants["forcing_period"], forcing_period = float(forcing_period), None
        self._set_noise(noise)
        for name in constants.keys() - self.defaults.keys():
            known = [*self.defaults, "flow", "gamma", "potential", "wall_energy", "parameters"]
            known += ["wall_value", "noise", "symmetry", "viscosity", "forcing_period"]
            raise InputError(f"Unknown argument {name!r}. {suggestion(name, known)}")
        values = checked_parameters({**self.defaults, **constants, "gamma": gamma})
        extra = checked_parameters(parameters)
        values |= viscosity_parameter(viscosity, grid, extra)
        check_free("parameters", extra, [*values, "phi", "mean", *space_names(grid)])
        self._set(grid=grid, parameters=FrozenDict(values | extra), _wall_energy=wall_energy)
        source = self.default_potential if potential is None else potential
        formulas = [flow, source, wall_energy, wall_value, forcing_period]
        self._set_forcing(uses_time(formulas, self.parameters), forcing_period)
        self._set_flow(flow)
        self._set(_potential=Potential(source, self.formula_values, space_names(grid)))
        wall = self._wall_term()
        fixed = read_wall_value(wall_value, grid, ["phi"], self.formula_values)
        walls = [each.tape for each in (wall, *fixed.terms) if each is not None]
        check_letter_case([self._potential.term.tape, *walls, *self._flow.tapes], in_use=values)
        self._set(field_equations=self._written_out(wall))
        if viscosity is not None:
            self._induce_flow()
        self._set_wall_value(fixed)
        used = self.field_equations.drifts["phi"].names | self._flow.names | self._potential.names
        if unused := sorted(set(extra) - used - fixed.names):
            raise InputError(
                f"parameters: {unused[0]!r} is in neither the potential nor the flow. "
                "Use it there, or remove it."
            )
        self._check_period()
        self.check_parameters()
        self._set_symmetry(symmetry)

    @abstractmethod
    def symbol(self, k2: Array) -> Array:
        """The operator S, as a function of the symbol k² of −Δ."""

    def mobility(self, k2: Array) -> Array | float:
        """The mobility M, as a function of the symbol k² of −Δ."""
        return 1.0

    def __str__(self) -> str:
        potential = self._potential.text or "a Python callable"
        flows = self._advection_text.format("φ")
        return f"∂φ/∂t = {self.gradient_terms} + {flows},  W = {potential}\n{self!r}"

    def _wall_term(self) -> Term | None:
        return None if self._wall_energy is None else self._read(self._wall_energy, "wall_energy")

    def _read(self, text: str, label: str) -> Term:
        return parse(text, ["phi", *self.formula_values, *space_names(self.grid)], label).term

    def _formulas(self) -> dict[str, str]:
        texts = {"potential": self._potential.text, "wall_energy": self._wall_energy}
        return {label: text for label, text in texts.items() if text is not None}

    def _forces(self, formulas: Mapping[str, str]) -> list[tuple[int, Term]]:
        tape = self.field_equations.tape
        read = {label: self._read(text, label) for label, text in formulas.items()}
        energies = [tape.graft(read.get("potential", self._potential.term))]
        if "wall_energy" in read:
            energies.append(tape.record("name", SURFACE) * tape.graft(read["wall_energy"]))
        return [(0, variation(each, "phi")) for each in energies]

    def _written_out(self, wall: Term | None) -> FieldEquations:
        return _descent(
            self._potential.term,
            wall,
            has_mobility=type(self).mobility is not PhaseField.mobility,
            is_conserved=bool(np.all(self.mobility(np.zeros(1)) == 0)),
            constants=tuple(self.formula_constants()),
            walls=self.grid.walls,
        )

    def _definition(self) -> dict[str, Any]:
        walls = {} if self._wall_energy is None else {"wall_energy": self._wall_energy}
        return {"potential": self._potential.text, **walls}

    def mobility_symbol(self, field: str, k2: Array) -> Array | None:
        if type(self).mobility is PhaseField.mobility:
            return None
        mobility = self.mobility(k2)
        return None if np.equal(mobility, 1).all() else mobility * np.ones(k2.shape)

    def mobility_equations(self) -> MobilityEquations | None:
        return _mobility_in_fluid(self.field_equations) if self.has_induced_flow else None

    def plain_equations(self) -> FieldEquations:
        return self._written_out(self._wall_term())

    def own_operators(self) -> Operators:
        return {"symbol": self.symbol, "mobility": self.mobility}

    def outside_functions(self) -> Mapping[str, Any]:
        return self._potential.functions(self.formula_values)


@functools.lru_cache(FORMULAS_KEPT)
def _mobility_in_fluid(model: FieldEquations) -> MobilityEquations:
    potential = Tape().record("name", POTENTIAL.format("phi"))
    return mobility_of({"phi": -potential.call("mobility")}, model)


@functools.lru_cache(FORMULAS_KEPT)
def _descent(
    potential: Term,
    wall: Term | None,
    has_mobility: bool,
    is_conserved: bool,
    constants: tuple[str, ...],
    walls: str,
) -> FieldEquations:
    """The equations for −M δE/δφ, with S and M as the operators "symbol" and "mobility"."""
    tape = Tape()
    phi, local = tape.record("name", "phi"), tape.graft(potential)
    if wall is not None:
        local = local + tape.record("name", SURFACE) * tape.graft(wall)
    force = phi.call("symbol") + variation(local, "phi")
    drift = -force.call("mobility") if has_mobility else -force
    means = {"phi": "mean" if "mean" in constants else None} if is_conserved else {}
    energy = phi * phi.call("symbol") / 2 + local
    return FieldEquations(tape, {"phi": drift}, energy, [force], means, constants, walls)

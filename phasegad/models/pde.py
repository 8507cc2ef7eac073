"""`PDE`: a model of one or more fields from a user's own formulas.

    ∂f/∂t = equations[f] + γ u·∇f

The Jacobian, its adjoint, the stiff part and the conserved means are all derived from the text.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from phasegad.core.arrays import Array, rms
from phasegad.core.errors import InputError, finite
from phasegad.core.record import check_field_name
from phasegad.core.values import FrozenDict
from phasegad.fields.base import box_lengths, space_names
from phasegad.fields.discretisation import FieldDiscretisation
from phasegad.fields.equations import SURFACE, FieldEquations
from phasegad.fields.linearization import FieldLinearization
from phasegad.fields.mobility import MobilityEquations
from phasegad.formulas.definitions import Text, check_used, checked_definitions
from phasegad.formulas.names import check_free, check_letter_case
from phasegad.formulas.tape import Term
from phasegad.models.checks import check_grid, check_walls, viscosity_parameter
from phasegad.models.conservation import Conservation, check_divergence
from phasegad.models.field_model import FieldModel
from phasegad.models.flows import FlowLike
from phasegad.models.symmetry_text import SymmetryLike
from phasegad.models.typed import read_equations, read_mobility
from phasegad.models.wall_value import WallValueLike, conserved_error, read_wall_value
from phasegad.spectral.grid import Grid
from phasegad.spectral.modes import Waves
from phasegad.systems.forcing import TIME, uses_time
from phasegad.systems.inputs import checked_parameters

MOST_FIELDS = 16
_HOW_TO_CONSERVE = (
    "write the equation as a div(...), with div(f*v) for advection by v, or as g - average(g)"
)


class PDE(FieldModel):
    """The model ∂f/∂t = `equations`[f] + γ u·∇f, for each of up to 16 fields f.

    A formula may use the fields, the `parameters`, x, y, z, the box's lengths Lx, Ly, Lz, and the
    operators dx, dy, dz, grad, div, dot, lap and invlap. dE(f) is the variation δE/δf, and
    average(f) the mean of f over the box.

    Parameters
    ----------
    grid : Grid
        The box and its points.
    equations : mapping of str to str
        The right-hand side for each field, by the field's name.
    parameters : mapping of str to float, optional
        Named numbers, which can be swept or continued.
    definitions : mapping of str to str, optional
        Named formulas, which the equations, the energies and other definitions may use. A vector
        is a formula like ``"-grad(p)"``, or a list with a formula for each axis.
    energy : str, optional
        The density of a free energy E. It gives dE, and the `energy` and `barrier` of results.
    wall_energy : str, optional
        An energy per area of wall, which acts through dE.
    wall_value : float, str or mapping, optional
        Fixed values on the walls: a number, a formula in x, y, z and the parameters, or a mapping
        of those by field, by axis or by both. Such a field needs an equation of second order.
    mean : float or mapping of str to float, optional
        The mean of each conserved field. A field is conserved if its equation is a divergence, or
        has the form f - average(f).
    flow : str, sequence or mapping, optional
        The flow u, as for `PhaseField`.
    gamma : float, default 0
        The strength γ of the flow.
    noise : "thermal", optional
        Noise whose covariance is the mobility, which multiplies −dE in the equations. By default
        the noise is white in the model's inner product.
    symmetry : str or list of str, optional
        Confines the model to the states with this symmetry, as for `PhaseField`.
    viscosity : float, optional
        The viscosity η > 0 of a fluid that the energy drives. It adds −v·∇f, where v is
        the `induced_flow`: ηΔv − ∇p + Σ dE(f) ∇f = 0 and ∇·v = 0, with no slip on walls.
    forcing_period : float or str, optional
        The time after which formulas that use the time t repeat: a number, or a formula of the
        parameters such as "2*pi/omega". Orbits need it, and `evolve` does not.

    Returns
    -------
    PDE
        An immutable system, with `drift`, `jvp`, `vjp`, `inner`, `energy` and `with_parameters`.
        It has its `grid`, `flow`, `fields` and parameters as attributes.

    Examples
    --------
    >>> import phasegad as pg
    >>> equations = {"u": "0.01*lap(u) + u - u^3 - a*v", "v": "0.05*lap(v) + u - v"}
    >>> model = pg.PDE(pg.Grid(48), equations, parameters={"a": 0.05})
    >>> saddle = pg.find_saddle(model, {"u": "stripe-x", "v": "zero"})
    >>> saddle.index, saddle.state.shape
    (1, (2, 48))
    """

    kind = "pde"

    _texts: Mapping[str, Any]
    _defined: Mapping[str, Text]
    _inverted: list[tuple[str, Term]]

    def __init__(
        self,
        grid: Grid,
        equations: Mapping[str, str],
        *,
        parameters: Mapping[str, float] | None = None,
        definitions: Mapping[str, str | Sequence[str | float]] | None = None,
        energy: str | None = None,
        wall_energy: str | None = None,
        wall_value: WallValueLike | None = None,
        mean: float | Mapping[str, float] | None = None,
        flow: FlowLike | None = None,
        gamma: float = 0.0,
        noise: str | None = None,
        symmetry: SymmetryLike | None = None,
        viscosity: float | None = None,
        forcing_period: float | str | None = None,
    ) -> None:
        check_grid(grid)
        check_walls(grid, wall_energy)
        own = checked_parameters(parameters)
        _check_fields(equations, own, grid)
        texts = {"equations": dict(equations), "energy": energy, "wall_energy": wall_energy}
        mean_names = ["mean", *(f"mean_{name}" for name in equations)]
        check_free("parameters", own, [*mean_names, "gamma", *space_names(grid)])
        fluid = viscosity_parameter(viscosity, grid, [*own, *equations])
        taken = {
            "a field": equations,
            "a parameter": [*own, *fluid, "gamma", *mean_names],
            "a name of the grid": space_names(grid),
        }
        defined = checked_definitions(definitions, taken, grid.ndim)
        formulas = [texts, defined, flow, wall_value, forcing_period]
        self._set_forcing(uses_time(formulas, [*own, *equations, *defined]), forcing_period)
        time = [TIME] if self.depends_on_time else []
        constants = (*own, *fluid, *box_lengths(grid), "gamma", *mean_names, *time)
        typed = read_equations(equations, energy, wall_energy, constants, grid, defined, mean)
        check_used(typed.unused)
        fixed = read_wall_value(wall_value, grid, list(equations), [*own, *fluid, "gamma", *time])
        field_equations = _opened(typed.equations, fixed.formulas, mean)
        values = {"gamma": finite("gamma", gamma)} | _mean_values(mean, field_equations.means)
        self._set(
            grid=grid,
            parameters=FrozenDict(own | values | fluid),
            _texts=texts,
            _defined=defined,
            field_equations=field_equations,
            _inverted=typed.inverted,
        )
        if fluid:
            self._induce_flow()
        self._set_flow(flow)
        self._set_noise(noise)
        self._set_wall_value(fixed)
        check_letter_case([typed.equations.tape, *self._flow.tapes, *(t.tape for t in fixed.terms)])
        self._check_names(set(own) - fixed.names, set(mean_names) - values.keys())
        self._check_period()
        self.check_parameters()
        full = self._unconfined()
        for each in self.typical_times:
            self._check_inverted(full.at_time(each))
            self.at_time(each)._check_velocities(typed.conservation)
        if self.has_thermal_noise:
            _check_mobility(full)
        if all(symbol.has_fixed_order for symbol in full.tables.symbols):
            self._check_state(full.linearize(np.zeros(full.space.free.size)))
        self._set_symmetry(symmetry)

    def __str__(self) -> str:
        equations, flows = self._texts["equations"], self._advection_text
        lines = [f"∂{f}/∂t = {text} + {flows.format(f)}" for f, text in equations.items()]
        lines += [
            f"{key} = {self._texts[key]}" for key in ("energy", "wall_energy") if self._texts[key]
        ]
        for name, text in self._defined.items():
            lines.append(f"{name} = {text if isinstance(text, str) else list(text)}")
        return "\n".join([*lines, repr(self)])

    def mobility_equations(self) -> MobilityEquations:
        texts, defined = tuple(self._texts["equations"].items()), tuple(self._defined.items())
        return read_mobility(texts, defined, self.field_equations, self.grid.axes)

    def _check_names(self, own: set[str], absent_means: set[str]) -> None:
        equations = self.field_equations
        terms = [*equations.drifts.values(), equations.energy]
        used = self._flow.names.union(*(term.names for term in terms if term is not None))
        if unused := sorted(own - used):
            raise InputError(f"parameters: {unused[0]!r} is in no formula. Use it, or remove it.")
        if absent := sorted(used & absent_means):
            means = ", ".join(filter(None, equations.means.values())) or "none"
            raise InputError(
                f"A formula uses {absent[0]!r}, but the means of conserved fields are: {means}."
            )

    def _check_inverted(self, full: FieldDiscretisation) -> None:
        """Check, at a random state, that nothing under `invlap` has a mean."""
        x = _random_state(full)
        for label, term in self._inverted:
            values = full.tables.on_grid(term)(x)
            if abs(self.grid.integral(values)) > 1e-9 * self.grid.volume * rms(values):
                raise InputError(
                    f"{label}: invlap is applied to something with a mean, which has no inverse. "
                    "Take the mean out, as in invlap(phi - average(phi))."
                )

    def _check_velocities(self, conservation: Conservation) -> None:
        """Check that no v which carries a conserved field has a divergence, at a random state.

        Its parameters are shifted at random too, since a sweep or a branch may change them.
        """
        for name, velocity in conservation.velocities:
            rng, values = np.random.default_rng(0), dict(self.parameters)
            used = set[str]().union(*(each.names for each in velocity)) - self._flow.names
            for key in sorted(used & values.keys()):
                values[key] -= rng.uniform(0.01, 0.02) * (values[key] or -1.0)
            full = self._copy(parameters=FrozenDict(values))._unconfined()
            check_divergence(name, velocity, full.tables, _random_state(full))

    def _check_state(self, point: FieldLinearization) -> None:
        """Check the sign of the highest derivative, on waves far shorter than the grid's."""
        grid = self.grid
        for axis, (n, length) in enumerate(zip(grid.n, grid.length, strict=True)):
            k = np.array([0, 1e3, 1e4]) * np.pi * n / length
            waves = Waves.plane([k * (axis == other) for other in range(grid.ndim)])
            dampings = point.dampings_on(waves)
            for name, damping, reaction in zip(self.fields, dampings, point.reactions, strict=True):
                mobility = self.mobility_symbol(name, waves.k2)
                _, short, shorter = (damping + reaction.low) * (1 if mobility is None else mobility)
                if shorter < 2 * short < 0:
                    raise InputError(
                        f"equations.{name} is ill-posed: the shorter a wave in {grid.axes[axis]}, "
                        "the faster it grows. Check the sign of the highest derivative, as in "
                        f"+lap({name}) or -lap(lap({name})), and that any mobility is positive."
                    )

    def _formulas(self) -> dict[str, str]:
        energies = {key: self._texts[key] for key in ("energy", "wall_energy") if self._texts[key]}
        return energies | {f"equations.{f}": text for f, text in self._texts["equations"].items()}

    def _forces(self, formulas: Mapping[str, str]) -> list[tuple[int, Term]]:
        tape, constants = self.field_equations.tape, tuple(self.field_equations.constants)
        drifts = {name: formulas[f"equations.{name}"] for name in self.fields}
        shared = None, constants, self.grid, self._defined
        bulk = read_equations(drifts, formulas.get("energy"), *shared)
        forces = list(enumerate(map(tape.graft, bulk.equations.drifts.values())))
        if wall := formulas.get("wall_energy"):
            surface = tape.record("name", SURFACE)
            read = read_equations(drifts, wall, *shared).equations
            forces += enumerate(surface * tape.graft(each) for each in read.variations)
        return forces

    def _definition(self) -> dict[str, Any]:
        means = {
            name: self.parameters[str(mean)] for name, mean in self.field_equations.means.items()
        }
        tables: dict[str, Any] = {"equations": dict(self._texts["equations"])}
        if self._defined:
            tables["definitions"] = dict(self._defined)
        return {**self._texts, **tables, "mean": means or None}


def _random_state(full: FieldDiscretisation) -> Array:
    """A smooth state near the uniform one."""
    x = full.space.noise(np.random.default_rng(0))
    return x * (max(map(abs, full.tables.means)) or 1.0) / full.space.rms(x) / 10


def _check_mobility(full: FieldDiscretisation) -> None:
    """A mobility that varies with the fields need be positive only where a transition goes."""
    if mobility := full.mobility:
        check = mobility.check if mobility.equations.is_constant else mobility.check_symmetric
        check(_random_state(full))


def _check_fields(equations: object, parameters: Mapping[str, float], grid: Grid) -> None:
    if not isinstance(equations, Mapping) or not 0 < len(equations) <= MOST_FIELDS:
        raise InputError(
            f"equations must map 1 to {MOST_FIELDS} fields to their formulas, like "
            '{"phi": "0.01*lap(phi) + phi - phi^3"}.'
        )
    for name in equations:
        if not (isinstance(name, str) and name.isidentifier()):
            raise InputError(f"equations: the field name {name!r} must be letters, digits and _.")
        check_field_name(name)
    check_free("equations", equations, [*parameters, "gamma", "mean", *space_names(grid)])


def _opened(equations: FieldEquations, fixed: Collection[str], mean: object) -> FieldEquations:
    """The `equations`, in which a diffusing field that is `fixed` on walls is not conserved."""
    opened = [name for name in equations.means if name in fixed]
    for name in opened:
        is_only_choice = mean is not None and len(opened) == len(equations.means)
        has_mean = name in mean if isinstance(mean, Mapping) else is_only_choice
        if has_mean or name in equations.constrained:
            raise conserved_error(name)
    return equations.without_means(opened) if opened else equations


def _mean_values(mean: object, means: Mapping[str, str | None]) -> dict[str, float]:
    """The means of the conserved fields, by the names of the parameters that hold them."""
    if mean is not None and not means:
        raise InputError(f"mean: no field is conserved. Leave it out, or {_HOW_TO_CONSERVE}.")
    given = mean if isinstance(mean, Mapping) else dict.fromkeys(means, mean)
    for name in given.keys() - means.keys():
        raise InputError(
            f"mean: {name!r} is no conserved field. Those are: {', '.join(means)}. "
            f"Leave it out, or {_HOW_TO_CONSERVE}."
        )
    for name in means:
        if given.get(name) is None:
            raise InputError(
                f"equations.{name} conserves the mean of {name}, so give it, as in mean=0.0."
            )
    return {str(parameter): finite("mean", given[name]) for name, parameter in means.items()}

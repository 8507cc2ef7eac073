"""A model from a user's own equations."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from phasegad.core.arrays import rms
from phasegad.core.errors import InputError, finite
from phasegad.core.record import check_field_name
from phasegad.core.values import FrozenDict
from phasegad.fields.linearization import FieldLinearization
from phasegad.fields.resolution import damping_of
from phasegad.formulas.names import check_free, check_letter_case
from phasegad.formulas.tape import Term
from phasegad.models.checks import check_grid, check_walls
from phasegad.models.field_model import FieldModel
from phasegad.models.flows import FlowLike, box_lengths, space_names
from phasegad.models.typed import read_equations
from phasegad.spectral.grid import Grid
from phasegad.spectral.modes import Waves
from phasegad.systems.base import checked_parameters

MOST_FIELDS = 16
# The sign of the highest derivative is read at these multiples of the grid's highest wavenumber.
SHORT_WAVES = np.array([0, 1e3, 1e4])
# A field has no mean if that is under this share of its rms.
NO_MEAN = 1e-9


class PDE(FieldModel):
    """∂f/∂t = `equations`[f] + γ u·∇f for each field f.

    A formula may use the fields, the `parameters`, x, y, z and the operators dx, dy, dz, grad, div,
    dot, lap and invlap. dE(f) is δE/δf for the density `energy`, with `wall_energy` per area of
    wall. A field whose equation is a divergence is conserved, and needs its `mean`: one number, or
    a mapping by field. `flow` is as for `PhaseField`.
    """

    kind = "pde"

    _texts: Mapping[str, Any]
    _inverted: list[tuple[str, Term]]

    def __init__(
        self,
        grid: Grid,
        equations: Mapping[str, str],
        *,
        parameters: Mapping[str, float] | None = None,
        energy: str | None = None,
        wall_energy: str | None = None,
        mean: float | Mapping[str, float] | None = None,
        flow: FlowLike | None = None,
        gamma: float = 0.0,
    ) -> None:
        check_grid(grid)
        check_walls(grid, wall_energy)
        own = checked_parameters(parameters)
        _check_fields(equations, own, grid)
        texts = {"equations": dict(equations), "energy": energy, "wall_energy": wall_energy}
        mean_names = ["mean", *(f"mean_{name}" for name in equations)]
        check_free("parameters", own, [*mean_names, "gamma", *space_names(grid)])
        constants = (*own, *box_lengths(grid), "gamma", *mean_names)
        typed = read_equations(equations, energy, wall_energy, constants, grid)
        values = {"gamma": finite("gamma", gamma)} | _mean_values(mean, typed.equations.means)
        self._set(
            grid=grid,
            parameters=FrozenDict(own | values),
            _texts=texts,
            _equations=typed.equations,
            _inverted=typed.inverted,
        )
        self._set_flow(flow)
        check_letter_case([typed.equations.tape, *self._flow.tapes])
        self._check_names(set(own), set(mean_names) - values.keys())
        self.check_parameters()
        self._check_inverted()
        linearization = self.linearize(np.zeros(self.space.free.size))
        if all(symbol.has_fixed_order for symbol in linearization.discretisation.symbols):
            self._check_state(linearization)

    def __str__(self) -> str:
        lines = [f"∂{f}/∂t = {text} + γ u·∇{f}" for f, text in self._texts["equations"].items()]
        lines += [
            f"{key} = {self._texts[key]}" for key in ("energy", "wall_energy") if self._texts[key]
        ]
        return "\n".join([*lines, repr(self)])

    def _check_names(self, own: set[str], absent_means: set[str]) -> None:
        equations = self._equations
        terms = [*equations.drifts.values(), equations.energy]
        used = self._flow.names.union(*(term.names for term in terms if term is not None))
        if unused := sorted(own - used):
            raise InputError(f"parameters: {unused[0]!r} is in no formula. Use it, or remove it.")
        if absent := sorted(used & absent_means):
            means = ", ".join(filter(None, equations.means.values())) or "none"
            raise InputError(
                f"A formula uses {absent[0]!r}, but the means of conserved fields are: {means}."
            )

    def _check_inverted(self) -> None:
        x = self.space.noise(np.random.default_rng(0))
        x *= (max(map(abs, self._means)) or 1.0) / self.space.rms(x) / 10
        for label, term in self._inverted:
            values = self._on_grid(term)(x)
            if abs(self.grid.integral(values)) > NO_MEAN * self.grid.volume * rms(values):
                raise InputError(
                    f"{label}: invlap is applied to something with a mean, which has no inverse. "
                    "Take the mean out, as in invlap(phi - mean) for a conserved phi."
                )

    def _check_state(self, linearization: FieldLinearization) -> None:
        grid = self.grid
        for axis, (n, length) in enumerate(zip(grid.n, grid.length, strict=True)):
            k = SHORT_WAVES * np.pi * n / length
            waves = Waves.plane([k * (axis == other) for other in range(grid.ndim)])
            dampings = damping_of(self, linearization, waves)
            for name, damping, reaction in zip(
                self.fields, dampings, linearization.reactions, strict=True
            ):
                mobility = self._mobility(name, waves.k2)
                _, short, shorter = (damping + reaction.low) * (1 if mobility is None else mobility)
                if shorter < 2 * short < 0:
                    raise InputError(
                        f"equations.{name} is ill-posed: the shorter a wave in {grid.axes[axis]}, "
                        "the faster it grows. Check the sign of the highest derivative, as in "
                        f"+lap({name}) or -lap(lap({name})), and that any mobility is positive."
                    )

    def _definition(self) -> dict[str, Any]:
        means = {name: self.parameters[str(mean)] for name, mean in self._equations.means.items()}
        return {**self._texts, "equations": dict(self._texts["equations"]), "mean": means or None}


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


def _mean_values(mean: object, means: Mapping[str, str | None]) -> dict[str, float]:
    """By the names of their parameters."""
    if mean is not None and not means:
        raise InputError(
            "mean: no field is conserved. Leave it out, or write the equation as a div(...)."
        )
    given = mean if isinstance(mean, Mapping) else dict.fromkeys(means, mean)
    for name in given.keys() - means.keys():
        raise InputError(f"mean: {name!r} is no conserved field. Those are: {', '.join(means)}.")
    for name in means:
        if given.get(name) is None:
            raise InputError(
                f"equations.{name} conserves the mean of {name}, so give it, as in mean=0.0."
            )
    return {str(parameter): finite("mean", given[name]) for name, parameter in means.items()}

"""A user's flow u: by name, as formulas, as arrays, or from a stream function.

The stream function ψ gives u = (∂ψ/∂y, −∂ψ/∂x, 0). A flow must be periodic along the periodic axes,
and must not pass through a wall.
"""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from phasegad.core.arrays import Array, real_array
from phasegad.core.errors import InputError, choose, finite
from phasegad.fields.base import space_names
from phasegad.fields.profiles import Velocity, derivative
from phasegad.formulas.expression import Expression
from phasegad.formulas.formula import parse
from phasegad.spectral.grid import Grid
from phasegad.spectral.resolution import resample

NAMED_FLOWS = {
    "shear": ("sin(2*pi*y/Ly)",),
    "cellular": ("sin(2*pi*y/Ly)", "sin(2*pi*x/Lx)"),
    "couette": ("y - Ly/2",),
    "none": (),
}

# A jump of a flow, or its part across a wall, under this share of its speed is rounding.
NEGLIGIBLE = 1e-6

FlowLike = str | Sequence[Any] | Mapping[str, Any] | Array


class Flow:
    """A checked definition of a flow, which can be laid on any grid over the same box.

    `source` is the definition as it can be stored, and `names` are the parameters that it uses.
    `tapes` hold the formulas that the user wrote.
    """

    def __init__(
        self, source: FlowLike | None, grid: Grid, parameters: Mapping[str, float]
    ) -> None:
        source = _default(grid) if source is None else source
        names = [*space_names(grid), *parameters]
        self.source: Any
        self._components: list[Expression | Array]
        if isinstance(source, str):
            self.source = choose("flow", source, NAMED_FLOWS)
            formulas = NAMED_FLOWS[self.source]
            if formulas and grid.ndim == 1:
                raise InputError(f'flow {source!r} needs a y axis. In 1-D, use flow "none".')
            if self.source == "couette" and "y" not in grid.walls:
                raise InputError('flow "couette" runs between walls. Give the grid walls="y".')
            formulas = (*formulas, "0", "0", "0")[: grid.ndim]
            self._components = [parse(formula, names, "flow") for formula in formulas]
        elif isinstance(source, Mapping):
            if len(source) != 1 or grid.ndim == 1:
                raise InputError('A stream function is {"stream": psi}, on a 2-D or 3-D grid.')
            [(key, stream)] = source.items()
            choose("key of flow", key, ["stream"])
            self._components = _from_stream(_component(stream, grid, names), grid)
            self.source = {"stream": stream} if isinstance(stream, str) else self._components
        elif isinstance(source, Sequence | np.ndarray) and len(source) == grid.ndim:
            self._components = [_component(each, grid, names) for each in source]
            self.source = [
                component if isinstance(component, np.ndarray) else str(given)
                for given, component in zip(source, self._components, strict=True)
            ]
        else:
            raise InputError(
                f"flow must be a name ({', '.join(NAMED_FLOWS)}), a stream function, or "
                f"{grid.ndim} components, one for each axis of the grid."
            )
        expressions = [each for each in self._components if isinstance(each, Expression)]
        self.tapes = [] if isinstance(source, str) else [each.term.tape for each in expressions]
        self.terms = [each.term for each in expressions]
        self.names = frozenset().union(*(each.names for each in expressions)) & set(parameters)

    def __eq__(self, other: object) -> bool:
        """Compare the components by identity, since equal formulas are parsed to one object."""
        return isinstance(other, Flow) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def _identity(self) -> tuple[int, ...]:
        return tuple(map(id, self._components))

    def on(self, grid: Grid, parameters: Mapping[str, float]) -> Velocity:
        """The flow's values on `grid`, checked against its periodic axes and its walls."""
        return _velocity(self, grid, tuple((name, parameters[name]) for name in sorted(self.names)))


@functools.lru_cache(maxsize=32)
def _velocity(flow: Flow, grid: Grid, parameters: tuple[tuple[str, float], ...]) -> Velocity:
    components = []
    for name, component in zip(grid.axes, flow._components, strict=True):
        if isinstance(component, Expression):
            components.append(_evaluated(component, f"flow: u_{name}", grid, dict(parameters)))
        else:
            components.append(resample(component, grid.shape, grid.walls))
    velocity = Velocity(components, grid)
    for axis in map(grid.axes.index, grid.walls):
        if abs(components[axis].take([0, -1], -1 - axis)).max() > NEGLIGIBLE * max(velocity.speeds):
            name = grid.axes[axis]
            raise InputError(
                f"flow: u_{name} does not vanish at the walls {name} = 0 and L{name}, so it would "
                'pass through them. Use a flow along the walls, such as "couette" for walls="y".'
            )
    return velocity


def _component(source: object, grid: Grid, names: list[str]) -> Expression | Array:
    if isinstance(source, str):
        return parse(source, names, "flow")
    values = real_array("flow", source)
    if values.ndim == 0:
        return parse(repr(finite("flow", source)), names, "flow")
    if values.ndim != grid.ndim or any(
        size not in (1, n) for size, n in zip(values.shape, grid.shape, strict=True)
    ):
        raise InputError(f"flow: an array has shape {values.shape}, not the grid's {grid.shape}.")
    values = np.broadcast_to(values, grid.shape).copy()
    for axis in grid.periodic:
        steps = abs(values - np.roll(values, 1, axis=-1 - axis)).swapaxes(0, -1 - axis)
        if steps[0].max() > 2.5 * steps[1:].max() + 1e-12 * abs(values).max():
            raise _not_periodic("flow: an array", grid.axes[axis])
    return values


def _from_stream(stream: Expression | Array, grid: Grid) -> list[Expression | Array]:
    """The components (∂ψ/∂y, −∂ψ/∂x, 0) for the stream function ψ."""
    components: list[Expression | Array]
    if isinstance(stream, Expression):
        psi = stream.term
        terms = (psi.derivative("y"), -psi.derivative("x"), psi.tape.term(0))
        components = [Expression(term) for term in terms]
    else:
        components = [derivative(stream, 1, grid), -derivative(stream, 0, grid), 0 * stream]
    return components[: grid.ndim]


def _evaluated(u: Expression, label: str, grid: Grid, parameters: dict[str, float]) -> Array:
    names = space_names(grid) | parameters
    values = real_array(label, u(names) * np.ones((1,) * grid.ndim))
    for name, length in ((grid.axes[axis], grid.length[axis]) for axis in grid.periodic):
        jump = abs(u(names | {name: length}) - u(names | {name: 0.0}))
        between = u(names | {name: names[name] + length / np.pi})  # u may vanish on every point
        if not np.max(jump) <= NEGLIGIBLE * max(abs(values).max(), np.max(abs(between))):
            raise _not_periodic(label, name)
    return values


def _not_periodic(label: str, axis: str) -> InputError:
    return InputError(
        f"{label} is not periodic in {axis}: it jumps where the two sides of the box meet, and the "
        f"jump would act as an infinite shear. Use a periodic flow, like sin(2*pi*{axis}/L{axis}), "
        "or give the grid walls."
    )


def _default(grid: Grid) -> str:
    if grid.ndim == 1 or "x" in grid.walls:
        return "none"
    return "couette" if "y" in grid.walls else "shear"

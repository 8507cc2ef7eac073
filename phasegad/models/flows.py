"""Steady periodic flows u, by name, as formulas, from a stream function, or as arrays."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from phasegad.core.arrays import Array, real_array
from phasegad.core.errors import InputError, choose, finite
from phasegad.formulas.expression import Expression
from phasegad.formulas.formula import parse
from phasegad.spectral.grid import Grid, along
from phasegad.spectral.modes import modes_of
from phasegad.spectral.resolution import decay, points_needed, resample

NAMED_FLOWS = {
    "shear": ("sin(2*pi*y/Ly)",),
    "cellular": ("sin(2*pi*y/Ly)", "sin(2*pi*x/Lx)"),
    "none": (),
}

FlowLike = str | Sequence[Any] | Mapping[str, Any] | Array


def space_names(grid: Grid) -> dict[str, Any]:
    """What a formula on this grid may use: x, y, z and the box's lengths Lx, Ly, Lz."""
    lengths = {f"L{axis}": length for axis, length in zip(grid.axes, grid.length, strict=True)}
    return grid.coordinates | lengths


class Flow:
    """A checked definition of a flow, which can be laid on any grid over the same box.

    `source` is the definition as it can be stored, and `names` are the parameters that it uses.
    """

    def __init__(self, source: FlowLike, grid: Grid, parameters: Mapping[str, float]) -> None:
        names = [*space_names(grid), *parameters]
        self.source: Any
        self._components: list[Expression | Array]
        if isinstance(source, str):
            self.source = choose("flow", source, NAMED_FLOWS)
            formulas = NAMED_FLOWS[self.source]
            if formulas and grid.ndim == 1:
                raise InputError(f'flow {source!r} needs a y axis. In 1-D, use flow "none".')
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
        self.names = frozenset().union(*(each.names for each in expressions)) & set(parameters)

    def on(self, grid: Grid, parameters: Mapping[str, float]) -> "Velocity":
        return _velocity(self, grid, tuple((name, parameters[name]) for name in sorted(self.names)))


class Velocity:
    """A flow's components on a grid. Each has length 1 along the axes on which it is constant."""

    def __init__(self, components: list[Array], grid: Grid) -> None:
        self.components, self.grid = components, grid

    @functools.cached_property
    def gradient(self) -> list[list[Array]]:
        """∂ᵢuⱼ, as [i][j]."""
        axes = range(self.grid.ndim)
        return [[_derivative(u, axis, self.grid) for u in self.components] for axis in axes]

    @functools.cached_property
    def strain(self) -> Array:
        """The mean of ∂ᵢu · ∂ⱼu. Its null space holds the directions in which u is invariant."""
        return np.array(
            [
                [sum(np.mean(a * b) for a, b in zip(i, j, strict=True)) for j in self.gradient]
                for i in self.gradient
            ]
        )

    @functools.cached_property
    def points_needed(self) -> list[int]:
        """Along each axis, the fewest points that show the flow's features."""
        needed = [0] * self.grid.ndim
        for u in filter(np.any, self.components):
            spectrum = abs(np.fft.rfftn(np.broadcast_to(u, self.grid.shape)))
            for axis, curve in enumerate(
                decay((spectrum / spectrum.max()) ** 2, modes_of(self.grid))
            ):
                needed[axis] = max(needed[axis], 2 * points_needed(curve, 1e-2))
        return needed

    @property
    def calmest_point(self) -> Array:
        """Of the points where the flow strains least, the one nearest to the middle of the box."""
        grid, axes = self.grid, range(self.grid.ndim)
        strain = sum((self.gradient[i][j] + self.gradient[j][i]) ** 2 for i in axes for j in axes)
        strain = np.broadcast_to(strain, grid.shape)
        points = np.argwhere(strain <= strain.min() + 1e-9 * strain.max())[:, ::-1] / grid.n
        return points[np.square(points - 0.5).sum(axis=1).argmin()] * grid.length

    @property
    def is_incompressible(self) -> bool:
        divergence = sum(self.gradient[axis][axis] for axis in range(self.grid.ndim))
        return bool(np.mean(np.square(divergence)) <= 1e-12 * np.trace(self.strain))


@functools.lru_cache(maxsize=32)
def _velocity(flow: Flow, grid: Grid, parameters: tuple[tuple[str, float], ...]) -> Velocity:
    components = []
    for name, component in zip(grid.axes, flow._components, strict=True):
        if isinstance(component, Expression):
            components.append(_evaluated(component, f"flow: u_{name}", grid, dict(parameters)))
        else:
            components.append(resample(component, grid.shape))
    return Velocity(components, grid)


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
    for axis, name in enumerate(grid.axes):
        steps = abs(values - np.roll(values, 1, axis=-1 - axis)).swapaxes(0, -1 - axis)
        if steps[0].max() > 2.5 * steps[1:].max() + 1e-12 * abs(values).max():
            raise _not_periodic("flow: an array", name)
    return values


def _from_stream(stream: Expression | Array, grid: Grid) -> list[Expression | Array]:
    """u = (∂ψ/∂y, −∂ψ/∂x, 0)."""
    components: list[Expression | Array]
    if isinstance(stream, Expression):
        psi = stream.term
        terms = (psi.derivative("y"), -psi.derivative("x"), psi.tape.term(0))
        components = [Expression(term) for term in terms]
    else:
        components = [_derivative(stream, 1, grid), -_derivative(stream, 0, grid), 0 * stream]
    return components[: grid.ndim]


def _evaluated(u: Expression, label: str, grid: Grid, parameters: dict[str, float]) -> Array:
    names = space_names(grid) | parameters
    values = real_array(label, u(names) * np.ones((1,) * grid.ndim))
    for name, length in zip(grid.axes, grid.length, strict=True):
        jump = abs(u(names | {name: length}) - u(names | {name: 0.0}))
        between = u(names | {name: names[name] + length / np.pi})  # u may vanish on every point
        if not np.max(jump) <= 1e-6 * max(abs(values).max(), np.max(abs(between))):
            raise _not_periodic(label, name)
    return values


def _not_periodic(label: str, axis: str) -> InputError:
    return InputError(
        f"{label} is not periodic in {axis}: it jumps where the two sides of the box meet, and the "
        f"jump would act as an infinite shear. Use a periodic flow, like sin(2*pi*{axis}/L{axis})."
    )


def _derivative(values: Array, axis: int, grid: Grid) -> Array:
    n = values.shape[-1 - axis]
    symbol = along(axis, 2j * np.pi * np.arange(n // 2 + 1) / grid.length[axis], grid.ndim)
    return np.fft.irfft(symbol * np.fft.rfft(values, axis=-1 - axis), n, axis=-1 - axis)

"""Linear operators that mix the modes or several fields, and so have no symbol.

Each takes some fields on the grid to as many others, and is its own adjoint.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from phasegad.core.arrays import Array
from phasegad.formulas.tape import Term
from phasegad.spectral.grid import Grid
from phasegad.spectral.stokes import stokes_solver

# The arrays may have leading dimensions. The results are new arrays of the same shape.
GridOperator = Callable[[Sequence[Array]], Sequence[Array] | Array]


class Node(NamedTuple):
    """An operator `on_grid`, and the factor by which it multiplies uniform fields."""

    on_grid: Callable[[Grid], GridOperator]
    on_uniform: float


class Port(NamedTuple):
    """The input or output number `slot`, of `slots`, in one `use` of the node with this `name`."""

    name: str
    use: int
    slot: int
    slots: int


NODES = {"stokes": Node(stokes_solver, 0.0)}


def node_outputs(name: str, inputs: Sequence[Term]) -> list[Term]:
    """The terms for a node of several fields. That of a single field is `term.call(name)`."""
    return [inputs[0].tape.apply(f"{name}.{slot}", *inputs) for slot in range(len(inputs))]

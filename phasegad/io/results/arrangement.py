"""Undo what xarray and NCO do to the shape of variables: transposing, sorting, broadcasting."""

import math

import numpy as np

from phasegad.core.arrays import Array
from phasegad.core.record import MODEL_ARRAY, SHARED_NAMES, Row, Variable

# The dimensions within one saddle, in their order.
INNER = ("field", "z", "y", "x", "component", "mode", "axis")
# The relative difference that rounding a file to single precision can make.
SINGLE_ROUNDING = 1e-6
_SPECTRUM = ("eigenvalue_real", "eigenvalue_imag", "eigenvalue_error")
_WHOLE_NUMBERS = ("saddle_index", "marginal", "branch", "sweep_position", "landscape_position")
# What we store for each saddle. A parameter that does not vary may have the same name.
_OWN_NAMES = ("energy", "barrier", "residual", "converged", "status", "step", *_WHOLE_NUMBERS)


class Edited(Exception):
    """Why a result no longer makes sense. `undamaged` adds the name of its file."""


def in_order(variable: Variable) -> Variable:
    """The variable, transposed so that the dimensions of one saddle come last."""
    outer = [dim for dim in variable.dims if dim not in INNER]
    return transposed(variable, (*outer, *(dim for dim in INNER if dim in variable.dims)))


def sorted_along(variables: Row, dim: str) -> Row:
    """The variables, sorted so that the coordinate `dim` ascends, if there is one."""
    if dim not in variables or variables[dim].dims != (dim,):
        return variables
    order = np.argsort(variables[dim].data, kind="stable")
    if np.all(np.diff(order) > 0):
        return variables
    return {
        name: each._replace(data=each.data.take(order, each.dims.index(dim)))
        if dim in each.dims
        else each
        for name, each in variables.items()
    }


class Rows:
    """The saddles of a file as `columns` along one dimension, less those that were masked.

    `dims` are the dimensions along which they lay, and `along` tells on which of those each column
    depended. `shared` holds the other variables.
    """

    def __init__(self, variables: Row) -> None:
        index, energy = variables["saddle_index"], variables["energy"]
        if inner := [dim for dim in energy.dims if dim in INNER]:
            raise Edited(f"it was masked or joined along {inner[0]}, so it has no whole state")
        self.dims, self._shape = energy.dims, energy.data.shape
        self.dim = self.dims[0] if len(self.dims) == 1 else "point"
        self._kept = np.flatnonzero(self._spread(index) >= -1)  # a mask leaves NaN
        if not self._kept.size:
            raise Edited("no point is left in it")
        self.columns: Row = {}
        self.shared: Row = {}
        self.along: dict[str, tuple[str, ...]] = {}
        for name, variable in variables.items():
            self._add(name, variable)
        for name in self.columns.keys() & _WHOLE_NUMBERS:
            self[name] = self[name].astype(int)
        self["converged"] = self["converged"].astype(bool)
        self._sort_spectra()

    def __len__(self) -> int:
        return len(self._kept)

    def __getitem__(self, name: str) -> Array:
        return self.columns[name].data

    def __setitem__(self, name: str, data: Array) -> None:
        known = self.columns.get(name, Variable((self.dim,), data, name))
        self.columns[name] = known._replace(data=data)

    def is_label(self, name: str) -> bool:
        """Whether `name` is a column with one value for each saddle, as a parameter's is."""
        if name not in self.columns or name in _OWN_NAMES:
            return False
        return self[name].ndim == 1 and self[name].dtype.kind in "fiu"

    def places(self, dim: str) -> Array:
        """Where each saddle lay along `dim`."""
        return np.unravel_index(self._kept, self._shape)[self.dims.index(dim)]

    def read_as_decimals(self, name: str) -> None:
        """Make a column of single precision double, in such a way that 0.035 stays 0.035."""
        self[name] = self[name].astype(str).astype(float)

    def variables(self) -> Row:
        """The columns and the rest. A single saddle has no dimension for its row."""
        columns = self.columns
        if not self.dims:
            columns = {
                name: each._replace(dims=each.dims[1:], data=each.data[0, ...])
                for name, each in columns.items()
            }
        return self.shared | columns

    def _add(self, name: str, variable: Variable) -> None:
        own = tuple(dim for dim in variable.dims if dim not in self.dims)
        along = tuple(dim for dim in variable.dims if dim in self.dims)
        is_shared = name in SHARED_NAMES or name.startswith(MODEL_ARRAY) or name in own
        if is_shared and not along:
            self.shared[name] = variable
            return
        data = self._spread(variable)
        data = data if len(data) == len(self._kept) else data[self._kept]
        if not is_shared:
            self.columns[name] = Variable((self.dim, *own), data, variable.long_name)
            self.along[name] = along
        elif np.all(data == data[0]):  # masking and joining copy it to every row
            self.shared[name] = Variable(own, data[0], variable.long_name)
        elif name.startswith(MODEL_ARRAY):
            raise Edited("it joins the results of different flows")

    def _spread(self, variable: Variable) -> Array:
        """The values of `variable` for each row."""
        own = [dim for dim in variable.dims if dim not in self.dims]
        data = transposed(variable, (*(d for d in self.dims if d in variable.dims), *own)).data
        missing = [axis for axis, dim in enumerate(self.dims) if dim not in variable.dims]
        data = np.expand_dims(data, missing)
        inner = data.shape[len(self.dims) :]
        return np.broadcast_to(data, self._shape + inner).reshape(math.prod(self._shape), *inner)

    def _sort_spectra(self) -> None:
        if self["eigenvalue_real"].ndim != 2:
            raise Edited("its dimension mode is gone, and with it the list of eigenvalues")
        order = np.argsort(-self["eigenvalue_real"], axis=1, kind="stable")
        for name in _SPECTRUM:
            self[name] = np.take_along_axis(self[name], order, axis=1)


def transposed(variable: Variable, dims: tuple[str, ...]) -> Variable:
    data = np.transpose(variable.data, [variable.dims.index(dim) for dim in dims])
    return variable._replace(dims=dims, data=data)

"""Norms, projections and orthonormal bases. A set of vectors is always the rows of a matrix."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from phasegad.core.errors import InputError

Array = NDArray[Any]
Operator = Callable[[Array], Array]

EPSILON = float(np.finfo(float).eps)


def norm(vector: Array) -> float:
    """The Euclidean norm, without the overhead of `np.linalg.norm`."""
    square = np.vdot(vector, vector)
    if square < 1e-280 and vector.any():  # the square of a tiny vector underflows
        largest = float(abs(vector).max())
        return largest * norm(vector / largest)
    return math.sqrt(square)


def rms(values: Array) -> float:
    """The root mean square."""
    return norm(values) / math.sqrt(values.size)


def row_norms(rows: Array) -> Array:
    return np.sqrt(np.vecdot(rows, rows))


def gram(rows: Array) -> Array:
    """The Gram matrix `rows @ rows.T`. The copy avoids BLAS's `syrk`, which is slow on few rows."""
    return rows.dot(rows.copy().T)


def combine(weights: Array, rows: Array) -> Array:
    """The linear combination `weights @ rows`, which NumPy does slowly when there is one row."""
    return weights * rows[0] if len(rows) == 1 else weights.dot(rows)


def remove(vectors: Array, basis: Array) -> Array:
    """Project `vectors` onto the orthogonal complement of the orthonormal rows of `basis`."""
    if not len(basis):
        return vectors
    inside = combine(vectors.dot(basis.T), basis)
    return np.subtract(vectors, inside, out=inside)


def orthonormal(rows: Array) -> Array:
    """An orthonormal basis of the span of `rows`, which has fewer rows if they are dependent.

    The basis is made of combinations of the rows, so a coordinate that is zero in all of them stays
    exactly zero. A QR factorisation would not promise that.
    """
    if len(rows) == 1:
        return rows / size if (size := norm(rows)) > 1e-150 else rows[:0]
    products = gram(rows)
    scales = np.maximum(products.diagonal(), 1e-300) ** -0.5
    sizes, rotation = np.linalg.eigh(products * scales * scales[:, None])
    first = sizes.searchsorted(1e-12)  # smaller eigenvalues belong to dependent rows
    return ((rotation[:, first:] / np.sqrt(sizes[first:])).T * scales).dot(rows)


def orthonormalised(rows: Array) -> Array:
    """The orthonormal frame (R Rᵀ)^(−1/2) R nearest to the rows R, which is smooth in them."""
    if len(rows) <= 1 or not math.isfinite(norm(rows)):
        return rows * (1 / (norm(rows) or 1.0))
    sizes, rotation = np.linalg.eigh(gram(rows))
    return (rotation / np.sqrt(sizes)) @ rotation.T @ rows


def real_array(name: str, values: object, *, finite: bool = True) -> Array:
    """Convert a user's `values` to a float array, or raise an `InputError` that says why not."""
    try:
        array = np.asarray(values)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of numbers: {error}") from error
    if array.dtype.kind not in "fiub":
        found = "complex ones" if array.dtype.kind == "c" else f"{values!r:.60}"
        raise InputError(f"{name} must hold real numbers, not {found}.")
    if finite and not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or infinite values. Replace them with finite ones.")
    return array.astype(float, copy=False)

"""A growing orthonormal basis, its images under an operator, and the matrix between them."""

import numpy as np

from phasegad.core.arrays import Array, Operator, norm, orthonormal, remove, row_norms

# A row is new if this share of it lies outside the basis.
NEW_SHARE = 1e-9
# Rows are orthonormal if they miss that by less than this.
ORTHONORMAL = 1e-13
MOST_PASSES = 3


class Subspace:
    """It stays orthogonal to the orthonormal rows `excluded`, and `operator` takes rows.

    Entry (i, j) of `matrix` is the product of row i of the basis with the image of row j.
    """

    def __init__(self, operator: Operator, excluded: Array) -> None:
        self._operator, self._first, self.size = operator, len(excluded), 0
        self._rows, self._images = excluded, excluded[:0]
        self._matrix = np.empty((0, 0))

    @property
    def basis(self) -> Array:
        return self._rows[self._first : self._first + self.size]

    @property
    def images(self) -> Array:
        return self._images[: self.size]

    @property
    def matrix(self) -> Array:
        return self._matrix[: self.size, : self.size]

    def extend(self, rows: Array) -> int:
        """Add what is new in `rows`. Returns by how many rows the basis has grown."""
        old = self.size
        if old + len(rows) > len(self._images):
            self._make_room(old + 6 * len(rows))
        self.size += self._append(rows)
        if self.size > old:
            basis, images, matrix = self.basis, self.images, self.matrix
            images[old:] = self._operator(basis[old:])
            matrix[:, old:] = basis.dot(images[old:].T)
            matrix[old:, :old] = basis[old:].dot(images[:old].T)
        return self.size - old

    def shrink(self, weights: Array) -> None:
        """To the combinations of the basis that these orthonormal rows give."""
        basis, images, matrix = self.basis, self.images, self.matrix
        self.size = count = len(weights)
        basis[:count], images[:count] = weights.dot(basis), weights.dot(images)
        matrix[:count, :count] = weights.dot(matrix).dot(weights.T)

    def _append(self, rows: Array) -> int:
        """Write an orthonormal basis of the new part of `rows` behind the others, and count it."""
        end = self._first + self.size
        known = self._rows[:end]
        if len(rows) == 1:
            row = remove(remove(rows[0], known), known)  # again, for what rounding has left
            if is_new := (size := norm(row)) > NEW_SHARE * norm(rows):
                np.divide(row, size, out=self._rows[end])
            return int(is_new)
        new = remove(rows, known)
        are_new = row_norms(new) > NEW_SHARE * row_norms(rows)
        new = new if are_new.all() else new[are_new]
        for _ in range(MOST_PASSES):
            new = orthonormal(new)
            count = len(new)
            self._rows[end : end + count] = new
            # Nearly parallel rows are combined with large weights, which magnify rounding.
            overlaps = new.dot(self._rows[: end + count].T)
            overlaps.flat[end :: end + count + 1] -= 1
            if norm(overlaps) <= ORTHONORMAL:
                break
            new = new - overlaps[:, :end].dot(known)
        return count

    def _make_room(self, most: int) -> None:
        # Untouched memory costs nothing, so a search that needs no iteration does not pay for this.
        rows, images, matrix = self._rows[: self._first + self.size], self.images, self.matrix
        self._rows = np.empty((self._first + most, rows.shape[1]))
        self._images, self._matrix = np.empty((most, rows.shape[1])), np.empty((most, most))
        self._rows[: len(rows)], self.images[...], self.matrix[...] = rows, images, matrix

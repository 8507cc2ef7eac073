"""The search space of a Rayleigh-Ritz method: a basis V, its images A V, and the matrix Vᵀ A V.

New vectors are orthogonalised by repeated classical Gram-Schmidt.
"""

import numpy as np

from phasegad.core.arrays import Array, Operator, norm, orthonormal, remove, row_norms

# A row is new if more than this fraction of its norm lies outside the subspace.
INDEPENDENT = 1e-9


class Subspace:
    """A growing orthonormal basis, in rows, that stays orthogonal to the orthonormal `excluded`.

    `operator` acts on rows. Entry (i, j) of `matrix` is the product of row i of the basis with the
    image of row j.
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
        """Add the part of `rows` that lies outside the subspace. Returns the number of new rows."""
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
        """Replace the basis by its combinations with the orthonormal rows of `weights`."""
        basis, images, matrix = self.basis, self.images, self.matrix
        self.size = count = len(weights)
        basis[:count], images[:count] = weights.dot(basis), weights.dot(images)
        matrix[:count, :count] = weights.dot(matrix).dot(weights.T)

    def _append(self, rows: Array) -> int:
        """Store an orthonormal basis of the new part of `rows`. Returns its number of rows."""
        end = self._first + self.size
        known = self._rows[:end]
        if len(rows) == 1:
            row = remove(remove(rows[0], known), known)  # twice, because of rounding
            if is_new := (size := norm(row)) > INDEPENDENT * norm(rows):
                np.divide(row, size, out=self._rows[end])
            return int(is_new)
        new = remove(rows, known)
        are_new = row_norms(new) > INDEPENDENT * row_norms(rows)
        new = new if are_new.all() else new[are_new]
        for _ in range(3):
            new = orthonormal(new)
            count = len(new)
            self._rows[end : end + count] = new
            # Nearly parallel rows are combined with large weights, which magnify rounding.
            overlaps = new.dot(self._rows[: end + count].T)
            overlaps.flat[end :: end + count + 1] -= 1
            if norm(overlaps) <= 1e-13:  # orthonormal to rounding
                break
            new = new - overlaps[:, :end].dot(known)
        return count

    def _make_room(self, most: int) -> None:
        # Untouched memory costs nothing, so a search that needs no iteration does not pay for this.
        rows, images, matrix = self._rows[: self._first + self.size], self.images, self.matrix
        self._rows = np.empty((self._first + most, rows.shape[1]))
        self._images, self._matrix = np.empty((most, rows.shape[1])), np.empty((most, most))
        self._rows[: len(rows)], self.images[...], self.matrix[...] = rows, images, matrix

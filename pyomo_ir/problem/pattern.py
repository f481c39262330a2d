"""Where a sparse matrix has entries. The values travel apart, as a plain vector."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from pyomo_ir.arrays import Indices, Vector

# Below this many entries, building a SciPy matrix costs more than the product it serves.
FEW_ENTRIES = 5000


class Pattern:
    """Positions of the entries, sorted by row and then column, none twice."""

    def __init__(self, shape: tuple[int, int], rows: Indices, columns: Indices) -> None:
        self.shape = shape
        self.rows = np.asarray(rows, dtype=np.intp)
        self.columns = np.asarray(columns, dtype=np.intp)

    @classmethod
    def merged(
        cls, shape: tuple[int, int], rows: Indices, columns: Indices
    ) -> tuple["Pattern", Indices]:
        """The pattern of positions in any order, and the slot that each of them falls in."""
        width = max(shape[1], 1)
        keys, slots = np.unique(np.asarray(rows, np.int64) * width + columns, return_inverse=True)
        return cls(shape, keys // width, keys % width), slots

    @property
    def size(self) -> int:
        return len(self.rows)

    @cached_property
    def row_starts(self) -> Indices:
        return np.searchsorted(self.rows, np.arange(self.shape[0] + 1))

    def same_as(self, other: "Pattern") -> bool:
        return self is other or (
            self.shape == other.shape
            and np.array_equal(self.rows, other.rows)
            and np.array_equal(self.columns, other.columns)
        )

    def matrix(self, values: Vector) -> csr_array:
        return csr_array((values, self.columns, self.row_starts), shape=self.shape)

    def times(self, values: Vector, vector: Vector) -> Vector:
        if self.size > FEW_ENTRIES:
            return self.matrix(values) @ vector
        return sum_by(self.rows, values * vector[self.columns], self.shape[0])

    def transpose_times(self, values: Vector, vector: Vector) -> Vector:
        if self.size > FEW_ENTRIES:
            return self.matrix(values).T @ vector
        return sum_by(self.columns, values * vector[self.rows], self.shape[1])

    def symmetric_times(self, values: Vector, vector: Vector) -> Vector:
        """The product with the symmetric matrix of which this pattern is one triangle."""
        mirrored = self.transpose_times(values * self._off_diagonal, vector)
        return self.times(values, vector) + mirrored

    def diagonal(self, values: Vector) -> Vector:
        return sum_by(self.rows, np.where(self._off_diagonal, 0.0, values), self.shape[0])

    def row_maxima(self, values: Vector) -> Vector:
        """The largest magnitude in each row; zero in an empty one."""
        maxima = np.zeros(self.shape[0])
        if self.size:
            filled = self._filled_rows
            maxima[filled] = np.maximum.reduceat(np.abs(values), self.row_starts[filled])
        return maxima

    @cached_property
    def _filled_rows(self) -> Indices:
        return np.flatnonzero(np.diff(self.row_starts))

    @cached_property
    def _off_diagonal(self) -> Vector:
        return (self.rows != self.columns).astype(float)


def sum_by(slots: Indices, values: Vector, size: int) -> Vector:
    """Add each value into its slot of a new vector."""
    return np.bincount(slots, values, size).astype(float, copy=False)  # integer when empty

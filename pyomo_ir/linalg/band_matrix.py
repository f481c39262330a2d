"""A symmetric matrix that is a narrow band, but for a few last rows and columns.

[ A   B ]     LAPACK factors the band A, and the border is solved for by its
[ B'  C ]     Schur complement C - B' inv(A) B, which is small and dense.
"""

import numpy as np
from scipy.linalg.lapack import dgbtrf, dgbtrs, dgetrf, dgetrs, dpbtrf, dpotrf, dtbtrs
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, connected_components

from pyomo_ir.arrays import Indices, Matrix, Vector

# In a balanced matrix a smaller pivot may be the rounding of a zero.
SMALLEST_PIVOT = 1e-12


class BandMatrix:
    """For the entries of one triangle, each once, at `rows` and `columns` in the final order."""

    def __init__(self, rows: Indices, columns: Indices, size: int, border: int) -> None:
        self._core, self._border = size - border, border
        rows, columns = np.maximum(rows, columns), np.minimum(rows, columns)
        inside = rows < self._core
        self._inside = np.flatnonzero(inside) if border else slice(None)
        self._outside = np.flatnonzero(~inside)
        self._border_slots = rows[self._outside] - self._core, columns[self._outside]
        columns, depths = columns[inside], (rows - columns)[inside]
        self.width = width = int(depths.max(initial=0))
        # LAPACK's band storage, transposed. LU needs room above for the rows that it exchanges.
        self._cholesky_slots = columns * (width + 1) + depths
        self._lower_slots = columns * (3 * width + 1) + 2 * width + depths
        self._upper_slots = self._lower_slots + depths * (3 * width - 1)
        self._band: Matrix | None = None

    def is_positive_definite(self, values: Vector) -> bool:
        band = np.zeros((self._core, self.width + 1))
        band.ravel()[self._cholesky_slots] = values[self._inside]
        root, info = dpbtrf(band.T, lower=1, overwrite_ab=1)
        if info == 0 and self._border:
            edge, corner = self._border_blocks(values)
            half = dtbtrs(root, edge.T, uplo="L")[0]
            root, info = dpotrf(corner - half.T @ half)
        return bool(info == 0 and np.isfinite(root.sum()))

    def factor(self, values: Vector) -> bool:
        """LU with row exchanges. False if a pivot is too small to be trusted."""
        width = self.width
        if self._band is None:
            self._band = np.empty((self._core, 3 * width + 1))
        self._band.fill(0.0)
        flat = self._band.ravel()
        flat[self._lower_slots] = flat[self._upper_slots] = values[self._inside]
        self._factors, self._pivots, _ = dgbtrf(self._band.T, width, width, overwrite_ab=1)
        if not np.abs(self._factors[2 * width]).min() > SMALLEST_PIVOT:
            return False
        if not self._border:
            return True
        self._edge, corner = self._border_blocks(values)
        self._response = self._solve_band(self._edge.T)
        *self._corner_factors, _ = dgetrf(corner - self._edge @ self._response)
        terms = max(1.0, (np.abs(self._edge) @ np.abs(self._response)).max())
        return bool(np.abs(self._corner_factors[0].diagonal()).min() > SMALLEST_PIVOT * terms)

    def solve(self, right: Vector) -> Vector:
        first = self._solve_band(right[: self._core])
        if not self._border:
            return first
        last = dgetrs(*self._corner_factors, right[self._core :] - self._edge @ first)[0]
        return np.concatenate([first - self._response @ last, last])

    def _solve_band(self, right: Matrix) -> Matrix:
        return dgbtrs(self._factors, self.width, self.width, right, self._pivots)[0]

    def _border_blocks(self, values: Vector) -> tuple[Matrix, Matrix]:
        """B' and C."""
        rows = np.zeros((self._border, self._core + self._border))
        rows[self._border_slots] = values[self._outside]
        corner = rows[:, self._core :]
        return rows[:, : self._core], corner + np.tril(corner, -1).T


def narrow_order(rows: Indices, columns: Indices, size: int) -> Indices:
    """The nodes of an undirected graph, each component breadth first from one of its ends.

    SciPy's Cuthill-McKee order may start in the middle of a chain, which doubles the band.
    """
    tails = np.concatenate([rows, columns], dtype=np.int32)
    heads = np.concatenate([columns, rows], dtype=np.int32)
    graph = csr_array((np.ones(len(tails)), (tails, heads)), shape=(size, size))
    count, labels = connected_components(graph, connection="strong")
    order, seeds = np.arange(size), np.empty(count, np.int32)
    for _ in range(2):
        last = np.zeros(count, np.intp)
        np.maximum.at(last, labels[order], np.arange(size))
        seeds[:] = order[last]
        heads = np.concatenate([graph.indices, seeds], dtype=np.int32)
        starts = np.concatenate([graph.indptr, [len(heads)]], dtype=np.int32)
        rooted = csr_array((np.ones(len(heads)), heads, starts), shape=(size + 1, size + 1))
        order = breadth_first_order(rooted, size, return_predecessors=False)[1:]
    return order[np.argsort(labels[order], kind="stable")].astype(np.intp)

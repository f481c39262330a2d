"""The back end for a chain, such as optimal control of an ODE, whose KKT matrix is a narrow band.

LU gives no inertia. Instead a Cholesky factor of H + J'WJ, for any weights W, proves that H is
positive definite on the null space of J. Without that proof the general back end decides.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from pyomo_ir.arrays import Indices, Vector
from pyomo_ir.linalg.assembly import Assembly
from pyomo_ir.linalg.band_matrix import BandMatrix, narrow_order
from pyomo_ir.linalg.gram import pairs_within
from pyomo_ir.linalg.interface import BackEnd, Blocks, Verdict
from pyomo_ir.linalg.refinement import refined
from pyomo_ir.linalg.shortcut import Shortcut
from pyomo_ir.problem.pattern import Pattern, sum_by

# Each row or variable that is too full for the band costs one more solve in a factorisation.
WIDEST_BORDER = 8
# The weight of a row relative to the Hessian. It leaves the Hessian about eight digits.
ROW_WEIGHT = 1e7
# The diagonal is lowered by this part, so that rounding cannot be what makes the proof succeed.
MARGIN = 1e-14


def band_order(assembly: Assembly, widest: int) -> tuple[Indices, int] | None:
    """An order of the variables and rows, and how many at its end are the border; or None."""
    upper, size = assembly.upper, assembly.size
    degrees = np.diff(upper.row_starts) + np.bincount(upper.columns, minlength=size) - 2
    full = degrees > 2 * widest
    if (border := int(full.sum())) > WIDEST_BORDER:
        return None
    kept = ~(full[upper.rows] | full[upper.columns])
    rows, columns = upper.rows[kept], upper.columns[kept]
    order = narrow_order(rows, columns, size)
    order = np.concatenate([order[~full[order]], np.flatnonzero(full)])
    position = np.argsort(order)
    width = np.abs(position[rows] - position[columns]).max(initial=0)
    return (order, border) if width <= widest else None


class Banded(Shortcut):
    def __init__(
        self, assembly: Assembly, order: Indices, border: int, general: Callable[[], BackEnd]
    ) -> None:
        super().__init__(general)
        self._assembly, self._order, self._border = assembly, order, border
        self._position = position = np.argsort(order)
        upper = assembly.upper
        self._band = BandMatrix(position[upper.rows], position[upper.columns], len(order), border)

    @cached_property
    def _proof(self) -> "_ConvexityProof":
        return _ConvexityProof(self._assembly, self._order, self._border)

    def _factor(self, blocks: Blocks) -> Verdict | None:
        assembly, upper = self._assembly, self._assembly.upper
        if not (_is_dominant(assembly.hessian, blocks) or self._proof.holds(blocks)):
            # With no rows, the proof is also necessary.
            return None if assembly.rows else Verdict.INDEFINITE
        values = assembly.values(blocks)
        # Undo the barrier's large terms, then give each row a largest entry of 1.
        columns = (
            np.maximum(np.abs(values[assembly.diagonal_slots[: assembly.variables]]), 1.0) ** -0.5
        )
        largest = assembly.jacobian.row_maxima(blocks.jacobian * columns[assembly.jacobian.columns])
        largest = np.maximum(largest, blocks.dual_shift**0.5)
        scale = np.concatenate([columns, 1 / np.where(largest > 0, largest, 1.0)])
        if not self._band.factor(values * scale[upper.rows] * scale[upper.columns]):
            self._fail()
            return None
        values[assembly.diagonal_slots] /= 2
        self._scale, self._half = scale, upper.matrix(values)
        self._other_half = self._half.T
        return Verdict.CONVEX

    def _solve(self, right: Vector) -> Vector | None:
        def rough(right: Vector) -> Vector:
            return (
                self._scale * self._band.solve((self._scale * right)[self._order])[self._position]
            )

        return refined(rough, lambda x: self._half @ x + self._other_half @ x, right)


def _is_dominant(hessian: Pattern, blocks: Blocks) -> bool:
    """Whether Gershgorin's discs show that the upper left block has no negative eigenvalue."""
    lowest = blocks.diagonal
    if blocks.hessian is not None:
        sizes, own = np.abs(blocks.hessian), hessian.diagonal(blocks.hessian)
        others = hessian.symmetric_times(sizes, np.ones(len(lowest))) - np.abs(own)
        lowest = lowest + own - others
    return bool(lowest.min() >= 0)


class _ConvexityProof:
    """Forms H + J'WJ, in which the rows of the border have no weight."""

    def __init__(self, assembly: Assembly, order: Indices, border: int) -> None:
        self._jacobian = jacobian = assembly.jacobian
        hessian, count = assembly.hessian, assembly.variables
        position = np.argsort(order[order < count])
        in_border = np.zeros(len(order), bool)
        in_border[order[len(order) - border :]] = True
        weighed = np.flatnonzero(~in_border[count + jacobian.rows])
        self._left, self._right = pairs_within(jacobian.rows, weighed)
        diagonal = np.arange(count)
        pattern, self._slots = Pattern.merged(
            (count, count),
            np.concatenate([diagonal, hessian.rows, jacobian.columns[self._left]]),
            np.concatenate([diagonal, hessian.columns, jacobian.columns[self._right]]),
        )
        self._size, self._hessian_size = pattern.size, hessian.size
        self._band = BandMatrix(
            position[pattern.rows], position[pattern.columns], count, int(in_border[:count].sum())
        )

    def holds(self, blocks: Blocks) -> bool:
        hessian = np.zeros(self._hessian_size) if blocks.hessian is None else blocks.hessian
        largest = self._jacobian.row_maxima(blocks.jacobian)
        weights = (
            ROW_WEIGHT * np.abs(hessian).max(initial=0.0) / np.where(largest > 0, largest, 1) ** 2
        )
        if blocks.dual_shift:  # then the rows hold back a step only this much
            weights = np.minimum(weights, 1 / blocks.dual_shift)
        weighed = blocks.jacobian * np.sqrt(weights)[self._jacobian.rows]
        terms = [blocks.diagonal, hessian, weighed[self._left] * weighed[self._right]]
        values = sum_by(self._slots, np.concatenate(terms), self._size)
        values[self._slots[: len(blocks.diagonal)]] *= 1 - MARGIN
        return self._band.is_positive_definite(values)

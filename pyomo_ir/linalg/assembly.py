"""Puts the blocks into one symmetric matrix, by a map that is computed once."""

import numpy as np

from pyomo_ir.arrays import Vector
from pyomo_ir.linalg.interface import Blocks
from pyomo_ir.problem.pattern import Pattern


class Assembly:
    """`upper` is the upper triangle by rows, which is also the lower triangle by columns."""

    def __init__(self, hessian: Pattern, jacobian: Pattern) -> None:
        self.hessian, self.jacobian = hessian, jacobian
        self.rows, self.variables = jacobian.shape
        self.size = self.rows + self.variables
        diagonal = np.arange(self.size)
        self.upper, slots = Pattern.merged(
            (self.size, self.size),
            np.concatenate([diagonal, hessian.columns, jacobian.columns]),
            np.concatenate([diagonal, hessian.rows, jacobian.rows + self.variables]),
        )
        self.diagonal_slots = slots[: self.size]
        self._primal_slots, self._dual_slots = (
            slots[: self.variables],
            slots[self.variables : self.size],
        )
        self._hessian_slots = slots[self.size : self.size + hessian.size]
        self._jacobian_slots = slots[self.size + hessian.size :]

    def values(self, blocks: Blocks) -> Vector:
        values = np.zeros(self.upper.size)
        if blocks.hessian is not None:
            values[self._hessian_slots] = blocks.hessian
        values[self._jacobian_slots] = blocks.jacobian
        values[self._primal_slots] += blocks.diagonal
        if blocks.dual_shift:
            values[self._dual_slots] = -blocks.dual_shift
        return values

    def split(self, solution: Vector | None) -> tuple[Vector, Vector] | None:
        if solution is None:
            return None
        return solution[: self.variables], solution[self.variables :]

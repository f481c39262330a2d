"""The back end for few degrees of freedom: march for the states, and solve a small dense problem.

With J = [B N] split into states and controls, the columns of Z = [-inv(B) N; I] span the tangent
set, and the system reduces to the Hessian Z'HZ. Whatever this cannot do accurately goes to the
general back end.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.linalg import qr

from pyomo_ir.arrays import Indices, Vector
from pyomo_ir.linalg.interface import BackEnd, Blocks, Verdict
from pyomo_ir.linalg.marching import March
from pyomo_ir.linalg.partition import match_states
from pyomo_ir.linalg.refinement import refined
from pyomo_ir.problem.pattern import Pattern

# States this sensitive to the controls mean an unstable march; Z'HZ would lose twice the digits.
LARGEST_SENSITIVITY = 1e6
# New choices of controls, and failures in a row, before the general back end takes over for good.
MOST_REPAIRS, MOST_FAILURES = 3, 3
# An eigenvalue of the reduced Hessian, scaled to a unit diagonal, below which it is rounding.
ZERO_EIGENVALUE = 1e-13
# A barrier term above this can hide the rest of the reduced Hessian in its rounding.
OVERWHELMING = 1e6


class BlockTriangular:
    def __init__(self, hessian: Pattern, jacobian: Pattern, general: Callable[[], BackEnd]) -> None:
        self._hessian, self._jacobian, self._make_general = hessian, jacobian, general
        self._repairs = self._failures = 0
        self._factored: Vector | None = None  # the Jacobian whose march and Z are held
        self.marching = False  # whether the last factors are ours, not the general back end's
        self._choose(None)

    @cached_property
    def _general(self) -> BackEnd:
        return self._make_general()

    def factor(self, blocks: Blocks) -> Verdict:
        self._blocks, self.marching = blocks, False
        possible = not blocks.dual_shift and self._has_basis(blocks.jacobian)
        if possible and (verdict := self._reduce(blocks)) is not None:
            self.marching = True
            return verdict
        return self._general.factor(blocks)

    def solve(self, top: Vector, bottom: Vector) -> tuple[Vector, Vector] | None:
        if self.marching:
            solution = refined(self._solve_roughly, self._multiply, np.concatenate([top, bottom]))
            if solution is not None:
                self._failures = 0
                return solution[: len(top)], solution[len(top) :]
            self.marching, self._failures = False, self._failures + 1
            if self._general.factor(self._blocks) is not Verdict.CONVEX:
                return None
        return self._general.solve(top, bottom)

    def _choose(self, controls: Indices | None) -> None:
        matched = match_states(self._jacobian, controls)
        self._march = None if matched is None else March(self._jacobian, matched)
        if matched is not None:
            free = np.ones(self._jacobian.shape[1], bool)
            free[matched] = False
            self._controls = np.flatnonzero(free)

    def _has_basis(self, jacobian: Vector) -> bool:
        """Compute Z, choosing other controls if these make the march unstable."""
        if self._failures >= MOST_FAILURES:
            return False
        if jacobian is self._factored:
            return True
        self._factored, self._rows = None, self._jacobian.matrix(jacobian)
        while self._march is not None and self._march.factor(jacobian):
            self._basis = basis = np.zeros((self._jacobian.shape[1], len(self._controls)))
            basis[self._controls, np.arange(len(self._controls))] = 1.0
            if len(self._controls):
                basis[self._march.states] = self._march.solve(-(self._rows @ basis))
            largest = np.abs(basis).max(initial=0.0)
            if largest <= LARGEST_SENSITIVITY:
                self._factored = jacobian
                return True
            if self._repairs >= MOST_REPAIRS or not np.isfinite(largest):
                break
            # The variables that move most along the tangent set make the best controls.
            self._repairs += 1
            self._choose(qr(basis.T, mode="r", pivoting=True)[1][: basis.shape[1]])
        self._failures += 1
        return False

    def _reduce(self, blocks: Blocks) -> Verdict | None:
        """Factor Z'HZ. None if rounding hides whether it is convex."""
        self._lower = None if blocks.hessian is None else self._hessian.matrix(blocks.hessian)
        self._diagonal = blocks.diagonal
        if blocks.hessian is not None:
            self._diagonal = blocks.diagonal - self._hessian.diagonal(blocks.hessian)
        reduced = self._basis.T @ self._curve(self._basis)
        if not np.isfinite(reduced).all():
            return None
        scale = np.abs(reduced.diagonal()) ** -0.5
        scale[~np.isfinite(scale)] = 1.0
        values, vectors = np.linalg.eigh(scale[:, None] * reduced * scale)
        least = values.min(initial=1.0)
        if least > ZERO_EIGENVALUE:
            self._root = scale[:, None] * vectors / np.sqrt(values)  # inv(Z'HZ) = root root'
            return Verdict.CONVEX
        hidden = least > -ZERO_EIGENVALUE and blocks.diagonal.max() > OVERWHELMING
        return None if hidden else Verdict.INDEFINITE

    def _curve(self, steps: Vector) -> Vector:
        """The upper left block times one step, or a column of each."""
        product = (self._diagonal * steps.T).T
        if self._lower is not None:
            product += self._lower @ steps + self._lower.T @ steps
        return product

    def _multiply(self, solution: Vector) -> Vector:
        step, multipliers = np.split(solution, [self._jacobian.shape[1]])
        return np.concatenate([self._curve(step) + self._rows.T @ multipliers, self._rows @ step])

    def _solve_roughly(self, right: Vector) -> Vector:
        assert self._march is not None
        top, bottom = np.split(right, [self._jacobian.shape[1]])
        step, unbalanced = np.zeros(len(top)), top
        if bottom.any():
            step[self._march.states] = self._march.solve(bottom)
            unbalanced = top - self._curve(step)
        step += self._basis @ (self._root @ (unbalanced @ self._basis @ self._root))
        multipliers = self._march.solve_transposed((top - self._curve(step))[self._march.states])
        return np.concatenate([step, multipliers])

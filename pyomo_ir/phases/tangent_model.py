"""What the papers' methods know at a point: the Lagrangian's model, and whether it is a solution."""

from dataclasses import replace

import numpy as np

from pyomo_ir.arrays import Vector
from pyomo_ir.linalg.system import KKTSystem
from pyomo_ir.phases.box_saddle import below_saddle
from pyomo_ir.phases.curvature import Curvature
from pyomo_ir.phases.optimality import ROUNDING
from pyomo_ir.phases.quadratic import Minimiser
from pyomo_ir.phases.stopping import Stopping
from pyomo_ir.phases.tangent_set import TangentSet
from pyomo_ir.problem.slack_form import Point

# A step to a bound where the model has no value or slope stops at this part of the way.
SHORT_OF_BOUND = 0.99
# A step shorter than this, relative to each variable, changes nothing but rounding.
NEGLIGIBLE_STEP = 4 * ROUNDING


class TangentModel(TangentSet):
    """The quadratic model of L(z) = f(z) + multipliers . C(z) around a point."""

    def __init__(
        self,
        system: KKTSystem,
        stopping: Stopping,
        curvature: Curvature,
        point: Point,
        multipliers: Vector,
    ) -> None:
        super().__init__(system, point)
        self._stopping, self.multipliers = stopping, multipliers
        self.gradient = point.lagrangian_gradient(multipliers)
        self.blocks = curvature.blocks(point, multipliers)
        self._count = point.form.variable_count
        stopping.measure_rows_at(point)
        terms = abs(point.objective) + np.abs(point.gradient) @ np.abs(point.x)
        # How much of a difference in the Lagrangian, or in the violation, may be rounding alone.
        self.rounding = float(4 * ROUNDING * terms + np.abs(multipliers) @ stopping.row_rounding)
        self.violation_rounding = float(np.linalg.norm(stopping.row_rounding))

    def lagrangian(self, point: Point) -> float:
        if not point.defined:
            return np.inf
        return point.objective + float(self.multipliers @ point.residual)

    def length(self, step: Vector) -> float:
        """The largest move of a variable. On the tangent set that fixes the slacks' moves too."""
        return float(np.abs(step[: self._count]).max(initial=0.0))

    def reach(self, radius: float) -> Vector:
        """The half-widths of the trust region, which leaves the slacks free."""
        return np.where(np.arange(len(self.gradient)) < self._count, radius, np.inf)

    def within(self, radius: float) -> Minimiser:
        no_rows = np.zeros(len(self.multipliers))
        return self.solve(self.quadratic(self.gradient, self.blocks, no_rows, self.reach(radius)))

    def damped(self, diagonal: Vector) -> Minimiser:
        blocks = replace(self.blocks, diagonal=self.blocks.diagonal + diagonal)
        return self.minimise(self.gradient, blocks)

    def curvature_along(self, step: Vector) -> float:
        return float(step @ self._system.times(self.blocks, step))

    def negligible(self, step: Vector) -> bool:
        return bool((np.abs(step) <= NEGLIGIBLE_STEP * np.abs(self.point.x)).all())

    def trial(self, step: Vector) -> Point:
        """The point a step away, kept off any bound at which the model is singular."""
        trial, box = self.at(step), self.point.form.box
        landed = ((trial.x == box.lower) | (trial.x == box.upper)) & (trial.x != self.point.x)
        if landed[: self._count].any() and not trial.smooth:
            return self.at(SHORT_OF_BOUND * step)
        return trial

    def with_idle_slacks_following(self, trial: Point) -> Point:
        """Slacks off their bounds take their rows' values, so a row with room is never violated."""
        form, slacks = trial.form, trial.x[self._count :]
        if not (len(slacks) and trial.defined):
            return trial
        box, before = form.slack_box, self.point.x[self._count :]
        idle = (box.lower < np.minimum(slacks, before)) & (np.maximum(slacks, before) < box.upper)
        return trial.with_slacks(np.where(idle, box.project(trial.bodies[form.slack_rows]), slacks))

    def solution_or_lower(self, *estimates: Vector) -> Point | None:
        """The point itself if it is a solution, a lower one if it is a saddle, else None.

        It is judged with the best of the model's multipliers and the other `estimates`.
        """
        point, stopping, hessian = self.point, self._stopping, self.blocks.hessian
        multipliers = min(
            (*estimates, self.multipliers),
            key=lambda estimate: stopping.optimality.stationarity(point, estimate, hessian),
        )
        if not stopping.satisfied(point, multipliers, hessian):
            return None
        if hessian is None:
            return point
        if (lower := below_saddle(self._system, stopping, point, multipliers)) is None:
            return point
        stopping.withdraw()
        return lower

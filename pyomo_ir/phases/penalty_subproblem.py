"""Minimises the augmented Lagrangian over the box, by Newton steps in a trust region.

    L_rho(x) = min over the slacks s of  f(x) + multipliers . C(x, s) + rho |C(x, s)|^2 / 2

Each slack's best value is known in closed form, so it is never an unknown of the search. The
quadratic model keeps the slacks, and so foresees which inequalities a step makes active.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pyomo_ir.arrays import Vector
from pyomo_ir.linalg.interface import Blocks
from pyomo_ir.linalg.system import KKTSystem
from pyomo_ir.phases.curvature import Curvature
from pyomo_ir.phases.quadratic import Quadratic
from pyomo_ir.phases.stopping import Stopping
from pyomo_ir.phases.tangent_model import TangentModel
from pyomo_ir.problem.scaling import STEEPEST_SLOPE
from pyomo_ir.problem.slack_form import Point

ACCEPTED, EASY = 0.01, 0.5  # parts of the model's decrease that a step must, and should, give
SHRINK, GROW = 0.25, 4.0
MOST_TRIALS = 30


class PenaltySubproblem:
    def __init__(
        self, system: KKTSystem, stopping: Stopping, curvature: Curvature, radius: float
    ) -> None:
        self._system, self._stopping, self._curvature = system, stopping, curvature
        self.radius = radius
        self.multipliers, self.penalty = np.zeros(0), 1.0

    def with_best_slacks(self, point: Point) -> Point:
        """Section 3 of Gockenbach's notes, for a row with any range."""
        form = point.form
        shifted = (point.bodies + self.multipliers / self.penalty)[form.slack_rows]
        return point.with_slacks(form.slack_box.project(shifted)) if point.defined else point

    def next_multipliers(self, point: Point) -> Vector:
        """(8) and (9) of Martinez and Prudente (2012). A row with room gets exactly 0."""
        form, updated = point.form, self.multipliers + self.penalty * point.residual
        slacks = point.x[form.variable_count :]
        updated[
            form.slack_rows[(form.slack_box.lower < slacks) & (slacks < form.slack_box.upper)]
        ] = 0
        return updated

    def error(self, point: Point) -> float:
        """The left sides of their (2) and (3), at the worst variable."""
        gradient = point.lagrangian_gradient(self.next_multipliers(point))
        room = point.form.box.room_against(point.x, gradient)
        return float((np.abs(gradient) * np.minimum(room, 1.0)).max())

    def model_at(self, point: Point) -> TangentModel:
        multipliers = self.next_multipliers(point)
        return TangentModel(self._system, self._stopping, self._curvature, point, multipliers)

    def decrease(self, point: Point, trial: Point) -> float:
        if not trial.defined:
            return -np.inf
        mean_pull = self.multipliers + self.penalty * (point.residual + trial.residual) / 2
        return (
            point.objective - trial.objective + float(mean_pull @ (point.residual - trial.residual))
        )

    def step(self, model: TangentModel) -> tuple[Point, bool]:
        """A lower point, and whether it is lower by more than rounding."""
        point = model.point
        # The model is divided by the multipliers' size, which grows with rho on an infeasible problem.
        scale = max(1.0, float(np.abs(model.multipliers).max(initial=0.0)) / STEEPEST_SLOPE)
        blocks = replace(_divided(model.blocks, scale), dual_shift=scale / self.penalty)
        nothing = np.zeros(len(point.residual))
        for _ in range(MOST_TRIALS):
            problem = model.quadratic(
                model.gradient / scale, blocks, nothing, model.reach(self.radius)
            )
            found = model.solve(problem)
            promised, length = -scale * problem.change(found.step), model.length(found.step)
            if not length > 0:
                break
            trial = self.with_best_slacks(model.trial(found.step))
            needed = ACCEPTED * promised - model.rounding
            if self.decrease(point, trial) < EASY * promised - model.rounding:
                trial = self._bent(model, problem, found.step, trial)
            if (gained := self.decrease(point, trial)) >= needed and trial.smooth:
                if gained >= EASY * promised:
                    self.radius = max(self.radius, GROW * length)
                return trial, promised > model.rounding
            self.radius = SHRINK * length
        return point, False

    def _bent(self, model: TangentModel, problem: Quadratic, step: Vector, trial: Point) -> Point:
        """The better of the trial and one that allows for the rows' curvature, which rho magnifies."""
        point = model.point
        if not trial.defined:
            return trial
        error = (
            point.form.residual(point.x + step, trial.bodies)
            - point.residual
            - problem.rows_times(step)
        )
        if not self.penalty * (error @ error) > model.rounding:
            return trial
        bent = self.with_best_slacks(model.trial(model.solve(replace(problem, target=-error)).step))
        return max(trial, bent, key=lambda candidate: self.decrease(point, candidate))


def _divided(blocks: Blocks, scale: float) -> Blocks:
    hessian, low_rank = blocks.hessian, blocks.low_rank
    return replace(
        blocks,
        diagonal=blocks.diagonal / scale,
        hessian=None if hessian is None else hessian / scale,
        low_rank=None if low_rank is None else (low_rank[0] / np.sqrt(scale), low_rank[1]),
    )

"""A method based on BIRA of Bueno, Larreal and Martinez (2022), at one precision."""

from collections.abc import Iterator

import numpy as np

from pyomo_ir.arrays import Vector
from pyomo_ir.methods.workspace import Step, Workspace
from pyomo_ir.phases.box_restoration import BoxRestoration, metric
from pyomo_ir.phases.merit import Merit
from pyomo_ir.phases.resta import Resta
from pyomo_ir.phases.tangent_model import TangentModel
from pyomo_ir.phases.tangent_set import TangentSet
from pyomo_ir.problem.slack_form import Point

GROWTH, DECAY = 4.0, 0.1  # of mu, after a rejected trial and at the next iteration
FIRST_FELT = 0.1  # a mu below this part of the curvature would not shorten the step
LARGEST_MU = 1e20
MOST_IDLE = 3  # iterations in a row that move nothing


def regularized(work: Workspace) -> Iterator[Step]:
    method, point = Regularized(work), work.start
    while not method.finished:
        restored = method.restore(point)  # step 1
        method.rebalance(point, restored)  # step 2
        step = method.improve(point, restored)  # steps 3 and 4
        yield step
        point = step.accepted


class Regularized:
    """The state between iterations. A caller that changes the precision drives the steps itself.

    `precision_gain` is then g(y_k) - g(y_R), and both points are evaluated at the new precision.
    """

    def __init__(self, work: Workspace) -> None:
        self._work, options = work, work.options
        resta = Resta(work.system, options.regularization_min)
        self.restoration = BoxRestoration(
            work.restoration, work.stopping, options, work.start, resta
        )
        self.merit, self.curvature = Merit(options.theta_init), work.curvature
        self.mu = max(1.0, float(np.abs(work.start.gradient).max()))  # of the last accepted step
        self.multipliers: Vector | None = None
        self.finished = False  # at a solution, or unable to move
        self._share = (1 - options.restoration_ratio) / 2  # of the gain, that the merit must keep
        self._idle = 0

    def restore(self, point: Point) -> Point:
        restored = self.restoration.restore(point)
        if self.restoration.restarted:
            self.merit.theta, self.multipliers = self._work.options.theta_init, None
        return restored

    def rebalance(self, point: Point, restored: Point, precision_gain: float = 0.0) -> None:
        """Lower theta until the restoration lowers the merit by its share of the gain."""
        if not self.restoration.restarted:
            gain = point.violation - restored.violation + precision_gain
            self.merit.rebalance(restored.objective - point.objective, gain, self._share)

    def improve(self, point: Point, restored: Point, precision_gain: float = 0.0) -> Step:
        """Stop, or raise mu until the regularised tangent step lowers the objective and merit."""
        work, merit, kind = self._work, self.merit, self.restoration.kind
        known = np.zeros(len(restored.residual)) if self.multipliers is None else self.multipliers
        projection = TangentSet(work.system, restored).project(-restored.lagrangian_gradient(known))
        least_squares = known + projection.multipliers
        if self.multipliers is None:
            self.multipliers = least_squares
        model = TangentModel(work.system, work.stopping, self.curvature, restored, self.multipliers)
        if (end := model.solution_or_lower(least_squares)) is not None:
            self.finished = end is restored
            return Step(point, restored, end, least_squares, merit.theta, kind)

        origin = restored if self.restoration.restarted else point
        gain = origin.violation - restored.violation + precision_gain
        target = merit(origin.objective, origin.violation + precision_gain) - self._share * gain
        target = max(target, merit(restored.objective, restored.violation))
        weights, alpha = metric(restored), work.options.sufficient_decrease
        ceiling = max(self.restoration.ceiling, restored.violation)

        def acceptable(trial: Point, size: float) -> bool:
            objective = trial.objective - model.rounding
            violation = 0.0 if work.stopping.settled(trial) else trial.violation
            return (
                objective <= restored.objective - alpha * size
                and merit(objective, violation - model.violation_rounding) <= target
                and trial.violation <= ceiling
                and trial.smooth
            )

        mu, rejected = max(work.options.regularization_min, DECAY * self.mu), []
        accepted, size = restored, 0.0
        while mu <= LARGEST_MU:
            found = model.damped(2 * mu * weights)
            size = float(weights @ found.step**2)
            trial = model.with_idle_slacks_following(model.trial(found.step))
            for _ in range(1):
                if (
                    not acceptable(trial, size)
                    and (corrected := model.corrected(trial)) is not None
                ):
                    trial = model.with_idle_slacks_following(corrected)
                else:
                    break
            if acceptable(trial, size):
                accepted, self.mu = trial, mu
                self.multipliers = model.multipliers + found.multipliers
                break
            rejected.append(trial)
            if not size > 0:
                break
            mu = max(GROWTH * mu, FIRST_FELT * model.curvature_along(found.step) / size)

        self._idle = self._idle + 1 if model.negligible(accepted.x - point.x) else 0
        self.finished = self._idle >= MOST_IDLE
        details = {"mu": mu}
        return Step(
            point, restored, accepted, self.multipliers, merit.theta, kind, details, rejected
        )

"""Algorithms 2.1 and 2.2 of Martinez (2001). The numbers in brackets are that paper's."""

from collections.abc import Iterator
from itertools import count

import numpy as np

from pyomo_ir.arrays import Vector
from pyomo_ir.methods.workspace import Step, Workspace
from pyomo_ir.phases.box_restoration import BoxRestoration, newtonian_restorer
from pyomo_ir.phases.merit import Merit
from pyomo_ir.phases.tangent_model import TangentModel
from pyomo_ir.phases.tangent_set import TangentSet
from pyomo_ir.problem.slack_form import Point

ARMIJO, ACCEPTED = 0.1, 0.1  # of (12) and (11)
TAU = 0.1  # tau_1 and tau_2 of (13)
OMEGA_DECAY = 1.1  # above 1, so that the omega_k of (4) have a finite sum
RESTART = 10  # the iteration that forgets the early falls of theta, as section 7 advises
SHRINK, GROW = 0.4, 2.5  # of the radius, after a rejected trial and after an easy one
MOST_TRIALS = 40  # by which the step is below rounding
MOST_IDLE = 3  # iterations in a row that move nothing
ETA = 1


def trust_region(work: Workspace) -> Iterator[Step]:
    options, system, stopping = work.options, work.system, work.stopping
    restorer = newtonian_restorer(system)
    restoration = BoxRestoration(work.restoration, stopping, options, work.start, restorer)
    point, multipliers = work.start, np.zeros(len(work.start.residual))
    least_theta, radius, idle = options.theta_init, options.radius_init, 0

    def bounded(estimate: Vector) -> Vector:
        return np.clip(estimate, -options.multiplier_max, options.multiplier_max)

    for k in count():
        # Step 2: the feasibility phase, (5).
        restored = restoration.restore(point)
        if k == 0 or restoration.restarted:
            multipliers = bounded(
                TangentSet(system, restored).project(-ETA * restored.gradient).multipliers / ETA
            )
        origin = restored if restoration.restarted else point
        gain = max(origin.violation - restored.violation, 0.0)

        # Step 1: theta may rise a little above its least value so far, (3) and (4).
        if k == RESTART or restoration.restarted:
            least_theta = options.theta_init
        merit = Merit(min(1.0, least_theta + options.theta_recovery / (k + 1) ** OMEGA_DECAY))

        # Step 3: the tangent Cauchy direction, (7).
        model = TangentModel(system, stopping, work.curvature, restored, multipliers)
        cauchy = model.project(-ETA * model.gradient)
        least_squares = multipliers + cauchy.multipliers / ETA
        if (end := model.solution_or_lower(least_squares)) is not None:
            yield Step(point, restored, end, least_squares, merit.theta, restoration.kind)
            if end is restored:
                return
            point = end
            continue

        radius, rejected = max(radius, options.radius_min), []
        for _ in range(MOST_TRIALS):
            # Steps 4 and 5: a trial point and its multipliers.
            trial, estimate = _tangent_trial(model, cauchy.step, radius)
            estimate = bounded(least_squares if estimate is None else estimate)
            length = model.length(trial.x - restored.x)

            # Step 6: the predicted reduction, (9) and (10).
            fall = model.lagrangian(origin) - model.lagrangian(trial) + model.rounding
            change = estimate - multipliers
            rise = float(restored.residual @ change) - fall
            merit.rebalance(rise, gain)
            predicted = merit(-rise, gain)

            # Step 7: the actual reduction, (11).
            def reduction(trial):
                fall = model.lagrangian(origin) - model.lagrangian(trial) + model.rounding
                violation = 0.0 if stopping.settled(trial) else trial.violation
                return merit(
                    fall - float(trial.residual @ change),
                    origin.violation - violation + model.violation_rounding,
                )

            actual = reduction(trial)
            within_reach = trial.violation <= max(restoration.ceiling, restored.violation)
            if trial is restored or (
                actual >= ACCEPTED * predicted and within_reach and trial.smooth
            ):
                break
            rejected.append(trial)
            radius = SHRINK * length
        else:
            trial = restored

        details = {"radius": radius, "predicted": predicted, "actual": actual}
        yield Step(
            point,
            restored,
            trial,
            estimate,
            merit.theta,
            restoration.kind,
            details,
            rejected,
            radius,
        )
        idle = idle + 1 if model.negligible(trial.x - point.x) else 0
        if idle == MOST_IDLE:
            return
        point, multipliers, least_theta = trial, estimate, min(least_theta, merit.theta)
        if not rejected:
            radius = max(radius, GROW * length)


def _tangent_trial(
    model: TangentModel, cauchy: Vector, radius: float
) -> tuple[Point, Vector | None]:
    """Algorithm 2.2. With the point come the quadratic model's multipliers, if they can be trusted."""
    start = model.lagrangian(model.point)
    reach = radius
    for _ in range(4):
        found = model.within(reach)
        newton = model.with_idle_slacks_following(model.trial(found.step))
        length = model.length(found.step)
        estimate = model.multipliers + found.multipliers if length < reach else None
        height = model.lagrangian(newton) - model.rounding
        if height <= start:
            break
        reach = length / 4
    if height <= start - TAU * min(radius, 1.0):  # (13), whatever the Cauchy point
        return newton, estimate
    step = cauchy * min(1.0, radius / max(model.length(cauchy), 1e-300))
    for _ in range(MOST_TRIALS):
        slope = float(model.gradient @ step)
        if -slope <= model.rounding:
            break
        point = model.trial(step)
        if model.lagrangian(point) <= start + ARMIJO * slope:  # (12)
            return (
                (newton, estimate) if height <= model.lagrangian(point) else (point, None)
            )  # (13)
        excess = model.lagrangian(point) - start - slope
        step = step * np.clip(-slope / (2 * excess), 0.1, 0.9)
    return (newton, estimate) if height <= start else (model.point, None)

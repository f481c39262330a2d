"""The default method: Inexact Restoration with Newton steps on the log-barrier problem."""

from collections.abc import Iterator

import numpy as np

from pyomo_ir.arrays import Vector
from pyomo_ir.methods.workspace import Step, Workspace
from pyomo_ir.phases.barrier_start import cold_start, first_multipliers, warm_start
from pyomo_ir.phases.barrier_tangent import BarrierTangent
from pyomo_ir.phases.ending import RestorationFailure
from pyomo_ir.phases.merit import Memory, Merit
from pyomo_ir.problem.slack_form import Point

FIRST_THETA = 0.9
THETA_RECOVERY = 2.0
SUBPROBLEM_TOLERANCE = 10.0
CEILING = 1e4
MOST_FAILURES = 8
LAZY_MULTIPLIERS = False
SHARE = 0.05
NONCONVEX = 10.0
DECREMENT = np.inf
DAMP_AFTER = 100


def newton(work: Workspace) -> Iterator[Step]:
    options, stopping, restoration = work.options, work.stopping, work.restoration

    def least_mu(point: Point) -> float:
        return options.tol / 10 * stopping.optimality.objective_scale(point)

    multipliers: Vector | None = None
    if (known := work.form.problem.description.warm_start) is None:
        point, barrier = cold_start(work.start, options)
    else:
        point, barrier, multipliers = warm_start(work.start, known, options, least_mu(work.start))
    tangent = BarrierTangent(work.system, work.curvature, stopping, barrier)
    tangent.ceiling = CEILING * max(1.0, point.violation)
    merit, memory = Merit(FIRST_THETA), Memory(options.nonmonotone)
    previous: Point | None = None
    failures, tiny, decrement = 0, False, 1e300

    def error(y: Point, multipliers: Vector) -> float:
        dual = np.abs(y.lagrangian_gradient(multipliers) - barrier.force()).max(initial=0.0)
        count = max(1, len(multipliers) + len(barrier.duals))
        size = max(1.0, (np.abs(multipliers).sum() + barrier.duals.sum()) / count / 100)
        infeasible = 0.0 if stopping.settled(y) else np.abs(y.residual).max(initial=0.0)
        return max(dual / size, barrier.off_centre(y.x) / size, infeasible)

    while True:
        if multipliers is None:
            multipliers = first_multipliers(work.system, point, barrier)
            work.system.blocks = None
        try:
            restored = restoration.restore(point)
            if not restored.smooth:
                raise RestorationFailure(restored, False)
            barrier.follow(point.x, restored.x)
        except RestorationFailure as failure:
            memory.forget()
            if (
                previous is not None
                and (restoration.was_feasible or previous.violation < failure.point.violation / 2)
                and failures < MOST_FAILURES
            ):
                tangent.ceiling = point.violation / 10
                failures += 1
                restored = previous
                barrier.follow(point.x, restored.x)
                point = restored
            else:
                restored = restoration.escape(failure)
                tangent.ceiling = failure.point.violation / 10
                barrier.set_mu(0.1)
                barrier.duals = barrier.mu / barrier.box.distances(restored.x)
                multipliers = first_multipliers(work.system, restored, barrier)
        if (
            restored.violation > tangent.ceiling / 10
            or previous is None
            or not restoration.was_feasible
            or stopping.nearly_feasible(restored)
            or True
        ):
            previous = restored

        done = stopping.satisfied(restored, multipliers, tangent.hessian)
        if done and tangent.shift == 0:
            yield Step(
                point,
                restored,
                restored,
                multipliers,
                merit.theta,
                restoration.kind,
                {"mu": barrier.mu},
            )
            return
        centred = False
        while barrier.mu > (least := least_mu(restored)) and (
            tiny
            or error(restored, multipliers)
            <= (SUBPROBLEM_TOLERANCE if tangent.shift == 0 else NONCONVEX) * barrier.mu
            and (tangent.shift == 0 or decrement <= DECREMENT * barrier.mu)
        ):
            barrier.set_mu(max(least, barrier.next_mu()))
            centred, tiny = True, False
            memory.forget()

        direction = tangent.direction(restored, multipliers)
        details = {"mu": barrier.mu, "shift": tangent.shift, "dual_shift": work.system.dual_shift}
        if (
            done
            and tangent.shift > 0
            or done is False
            and centred
            and tangent.shift > tangent.damping
            and -direction.slope < barrier.mu
        ):
            if (lower := tangent.leave_saddle(restored, multipliers, merit)) is not None:
                stopping.withdraw()
                barrier.follow(restored.x, lower.x)
                yield Step(
                    point, restored, lower, multipliers, merit.theta, restoration.kind, details
                )
                point = lower
                continue
        if done:
            yield Step(
                point, restored, restored, multipliers, merit.theta, restoration.kind, details
            )
            return

        before, after = (tangent.lagrangian(p, direction.multipliers) for p in (point, restored))
        merit.theta = min(FIRST_THETA, merit.theta * THETA_RECOVERY)
        gain = point.violation - restored.violation
        merit.rebalance(
            after - before - tangent._rounding(restored, direction.multipliers), gain, SHARE
        )
        reference = max(
            merit(before, point.violation) - gain * SHARE / 2, merit(after, restored.violation)
        )
        search = tangent.search(restored, direction, merit, reference, memory)
        accepted = search.accepted
        decrement = after - tangent.lagrangian(accepted, direction.multipliers)
        memory.record(
            merit(before, point.violation)
            - merit(tangent.lagrangian(accepted, direction.multipliers), accepted.violation)
        )
        barrier.step_duals(restored.x, direction.step, accepted.x)
        share = search.length if LAZY_MULTIPLIERS and search.length else 1.0
        multipliers = multipliers + share * (direction.multipliers - multipliers)
        tiny = np.abs(
            (accepted.x - restored.x) / np.maximum(np.abs(restored.x), 1.0)
        ).max() <= 1e-14 and stopping.nearly_feasible(restored)
        if search.length == 0 or len(search.rejected) > DAMP_AFTER:
            tangent.damping = max(1e-4, 10 * tangent.shift)
        else:
            tangent.damping = tangent.damping / 10 if tangent.damping > 1e-10 else 0.0
        stuck = search.length == 0 or tiny and barrier.mu <= least
        failures = (
            failures + 1
            if stuck and gain <= 0.5 * point.violation
            else 0
            if not stuck and gain > 0 or restoration.kind == "none" and not stuck
            else failures
        )
        details["length"] = search.length
        yield Step(
            point,
            restored,
            accepted,
            multipliers,
            merit.theta,
            restoration.kind,
            details,
            search.rejected,
        )
        point = accepted
        if failures >= MOST_FAILURES:
            return

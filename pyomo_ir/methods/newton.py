"""The default method: Inexact Restoration with Newton steps on the log-barrier problem."""

from collections.abc import Iterator

import numpy as np

from pyomo_ir.arrays import Vector
from pyomo_ir.methods.workspace import Step, Workspace
from pyomo_ir.phases.barrier import Barrier
from pyomo_ir.phases.barrier_start import cold_mu, cold_start, first_multipliers, warm_start
from pyomo_ir.phases.barrier_tangent import BarrierTangent
from pyomo_ir.phases.ending import RestorationFailure
from pyomo_ir.phases.merit import Memory, Merit
from pyomo_ir.problem.slack_form import Point

FIRST_THETA = 0.9
THETA_RECOVERY = 2.0
SUBPROBLEM_TOLERANCE = 10.0
CEILING = 1e4
MOST_FAILURES = 8
SHARE = 0.05


def newton(work: Workspace) -> Iterator[Step]:
    method = Newton.from_start(work)
    while not method.finished:
        yield method.iterate()


class Newton:
    """The state between iterations: point, multipliers, barrier and merit function."""

    def __init__(
        self,
        work: Workspace,
        point: Point,
        barrier: Barrier,
        multipliers: Vector,
        theta: float = FIRST_THETA,
    ) -> None:
        self._work, self._stopping = work, work.stopping
        self.point, self.barrier, self.multipliers = point, barrier, multipliers
        self.merit, self._memory = Merit(theta), Memory(work.options.nonmonotone)
        self._tangent = BarrierTangent(work.system, work.curvature, work.stopping, barrier)
        self._tangent.ceiling = CEILING * max(1.0, point.violation)
        self._previous: Point | None = None
        self._failures, self._tiny = 0, False
        self.finished = False

    @classmethod
    def from_start(cls, work: Workspace) -> "Newton":
        if (known := work.form.problem.description.warm_start) is not None:
            least_mu = _least_mu(work, work.start)
            return cls(work, *warm_start(work.start, known, work.options, least_mu))
        point, barrier = cold_start(work.start, work.options)
        multipliers = first_multipliers(work.system, point, barrier)
        work.system.blocks = None
        return cls(work, point, barrier, multipliers)

    def iterate(self, precision_gain: float = 0.0) -> Step:
        """One iteration. A `precision_gain` counts as restoration, as in BIRA's (2.4)."""
        work, stopping, barrier, tangent = self._work, self._stopping, self.barrier, self._tangent
        merit, memory = self.merit, self._memory
        restored = self._restore()
        point, multipliers = self.point, self.multipliers

        def step(accepted: Point, rejected: list[Point], **details: float) -> Step:
            self.point = accepted
            details = {"mu": barrier.mu, **details}
            kind = work.restoration.kind
            return Step(
                point, restored, accepted, self.multipliers, merit.theta, kind, details, rejected
            )

        done = stopping.satisfied(restored, multipliers, tangent.hessian)
        if done and tangent.shift == 0:
            self.finished = True
            return step(restored, [])
        centred = False
        while barrier.mu > (least := _least_mu(work, restored)) and (
            self._tiny or self._barrier_error(restored) <= SUBPROBLEM_TOLERANCE * barrier.mu
        ):
            barrier.set_mu(max(least, barrier.next_mu()))
            centred, self._tiny = True, False
            memory.forget()

        direction = tangent.direction(restored, multipliers)
        flat = centred and tangent.shift > tangent.damping and -direction.slope < barrier.mu
        if tangent.shift > 0 if done else flat:
            if (lower := tangent.leave_saddle(restored, multipliers, merit)) is not None:
                stopping.withdraw()
                barrier.follow(restored.x, lower.x)
                return step(lower, [], shift=tangent.shift)
        if done:
            self.finished = True
            return step(restored, [], shift=tangent.shift)

        before, after = (tangent.lagrangian(p, direction.multipliers) for p in (point, restored))
        merit.theta = min(FIRST_THETA, merit.theta * THETA_RECOVERY)
        gain = point.violation + precision_gain - restored.violation
        rise = after - before - tangent.rounding(restored, direction.multipliers)
        merit.rebalance(rise, gain, SHARE)
        start = merit(before, point.violation + precision_gain)
        reference = max(start - gain * SHARE / 2, merit(after, restored.violation))
        search = tangent.search(restored, direction, merit, reference, memory)
        accepted = search.accepted
        reached = merit(tangent.lagrangian(accepted, direction.multipliers), accepted.violation)
        memory.record(start - reached)
        barrier.step_duals(restored.x, direction.step, accepted.x)
        self.multipliers = multipliers + (search.length or 1.0) * (
            direction.multipliers - multipliers
        )
        change = np.abs(accepted.x - restored.x) / np.maximum(np.abs(restored.x), 1.0)
        self._tiny = bool(change.max() <= 1e-14 and stopping.nearly_feasible(restored))
        tangent.adapt_damping(direction, search)
        if search.length == 0 or (self._tiny and barrier.mu <= least):
            self._failures += gain <= 0.5 * point.violation
        elif gain > 0 or work.restoration.kind == "none":
            self._failures = 0
        self.finished = self._failures >= MOST_FAILURES
        return step(accepted, search.rejected, shift=tangent.shift, length=search.length)

    def _restore(self) -> Point:
        restoration, barrier, previous = self._work.restoration, self.barrier, self._previous
        try:
            restored = restoration.restore(self.point)
            if not restored.smooth:
                raise RestorationFailure(restored, False)
            barrier.follow(self.point.x, restored.x)
        except RestorationFailure as failure:
            self._memory.forget()
            if (
                previous is not None
                and (restoration.was_feasible or previous.violation < failure.point.violation / 2)
                and self._failures < MOST_FAILURES
            ):
                self._tangent.ceiling = self.point.violation / 10
                self._failures += 1
                barrier.follow(self.point.x, previous.x)
                self.point = restored = previous
            else:
                restored = restoration.escape(failure)
                self._tangent.ceiling = failure.point.violation / 10
                barrier.set_mu(cold_mu(restored.form))
                barrier.duals = barrier.mu / barrier.box.distances(restored.x)
                self.multipliers = first_multipliers(self._work.system, restored, barrier)
        self._previous = restored
        return restored

    def _barrier_error(self, point: Point) -> float:
        barrier, multipliers = self.barrier, self.multipliers
        dual = np.abs(point.lagrangian_gradient(multipliers) - barrier.force()).max(initial=0.0)
        count = max(1, len(multipliers) + len(barrier.duals))
        size = max(1.0, (np.abs(multipliers).sum() + barrier.duals.sum()) / count / 100)
        settled = self._stopping.settled(point)
        infeasible = 0.0 if settled else np.abs(point.residual).max(initial=0.0)
        return max(dual / size, barrier.off_centre(point.x) / size, infeasible)


def _least_mu(work: Workspace, point: Point) -> float:
    return work.options.tol / 10 * work.stopping.optimality.objective_scale(point)

"""The tangent phase of `newton`: a primal-dual Newton step for the barrier problem's Lagrangian."""

from dataclasses import dataclass, field, replace

import numpy as np

from pyomo_ir.arrays import Vector
from pyomo_ir.linalg.system import RANK_SHIFT, KKTSystem
from pyomo_ir.phases.barrier import Barrier
from pyomo_ir.phases.curvature import Curvature
from pyomo_ir.phases.interior import moved
from pyomo_ir.phases.merit import Memory, Merit
from pyomo_ir.phases.optimality import ROUNDING
from pyomo_ir.phases.stopping import Stopping
from pyomo_ir.problem.slack_form import Point

ARMIJO = 1e-4
DAMP_AFTER, DAMP_DECAY, DAMP_SHARE = 100, 10.0, 0.5
FAST = 0.0
# A step shorter than this, relative to each variable, changes nothing but rounding.
NEGLIGIBLE_STEP = 10 * ROUNDING
MOST_TRIALS, MOST_CORRECTIONS = 40, 5
# No variable may grow by more than this factor in one step, whatever the model promises.
LARGEST_GROWTH = 1e3
# Lengths to try along a direction of negative curvature, relative to the variables' size.
SADDLE_LENGTHS = 4.0 ** -np.arange(7)
# Leaving a saddle must gain this much of the Lagrangian's size, or it is only rounding.
SADDLE_GAIN = 1e-10


@dataclass(frozen=True)
class Direction:
    step: Vector  # on the tangent set: C'(y) step = 0
    multipliers: Vector
    slope: float  # of the Lagrangian along the step


@dataclass
class Search:
    accepted: Point
    length: float = 0.0  # 0 if no trial was accepted
    rejected: list[Point] = field(default_factory=list)


class BarrierTangent:
    def __init__(
        self, system: KKTSystem, curvature: Curvature, stopping: Stopping, barrier: Barrier
    ) -> None:
        self._system, self._curvature, self._stopping = system, curvature, stopping
        self._barrier = barrier
        self.hessian: Vector | None = None  # the last one used
        self.shift = np.inf  # what it needed to be convex on the tangent set; unknown at first
        self.damping = 0.0  # the least shift, raised when steps fail
        self.ceiling = np.inf  # on the violation of a trial

    def lagrangian(self, point: Point, multipliers: Vector) -> float:
        return point.objective + self._barrier.value(point.x) + float(multipliers @ point.residual)

    def direction(self, restored: Point, multipliers: Vector) -> Direction:
        barrier = self._barrier
        blocks = self._curvature.blocks(restored, multipliers)
        blocks = replace(blocks, diagonal=blocks.diagonal + barrier.diagonal(restored.x))
        gradient = restored.lagrangian_gradient(multipliers) + barrier.gradient(restored.x)
        rank_shift = RANK_SHIFT * 10 * barrier.mu**0.25
        step, change = self._system.solve_convex(
            blocks, -gradient, np.zeros(len(multipliers)), self.damping, rank_shift
        )
        self.hessian, self.shift = blocks.hessian, self._system.shift
        slope = -float(step @ (self._system.times(blocks, step) + self.shift * step))
        return Direction(step, multipliers + change, min(slope, 0.0))

    def search(
        self, restored: Point, direction: Direction, merit: Merit, target: float, memory: Memory
    ) -> Search:
        """Shorten the step until the Lagrangian falls enough and the merit is below `target`."""
        step, multipliers = direction.step, direction.multipliers
        relative = float((np.abs(step) / np.maximum(np.abs(restored.x), 1.0)).max(initial=0.0))
        length = self._barrier.box.longest_step(restored.x, step, self._barrier.fraction)
        length = min(length, LARGEST_GROWTH / max(relative, 1.0))
        start = self.lagrangian(restored, multipliers)
        rounding = self.rounding(restored, multipliers)
        violation_rounding = float(np.linalg.norm(self._stopping.row_rounding))

        def acceptable(trial: Point) -> bool:
            if not trial.violation <= max(self.ceiling, restored.violation):
                return False
            value = (
                self.lagrangian(trial, multipliers) - ARMIJO * length * direction.slope - rounding
            )
            violation = (
                0.0 if self._stopping.settled(trial) else trial.violation - violation_rounding
            )
            lower = merit.theta * (value - start) <= memory.allowance
            return lower and merit(value, violation) <= target + memory.allowance

        search = Search(restored)
        for attempt in range(MOST_TRIALS):
            trial = moved(restored, length * step, self._barrier.fraction, True)
            negligible = relative <= NEGLIGIBLE_STEP and trial.defined
            for _ in range(MOST_CORRECTIONS):
                if (
                    negligible
                    or acceptable(trial)
                    or not (better := self._corrected(restored, trial, length * step))
                ):
                    break
                trial = better
            if negligible or acceptable(trial):
                return Search(trial, length, search.rejected)
            search.rejected.append(trial)
            length *= 0.5 if attempt < 4 else 0.25
            if length * relative <= NEGLIGIBLE_STEP:
                break
        return search

    def adapt_damping(self, direction: Direction, search: Search) -> None:
        if search.length == 0:
            self.damping = max(1e-4, 10 * self.shift)
        elif len(search.rejected) >= DAMP_AFTER:
            curvature = -direction.slope / float(direction.step @ direction.step)
            self.damping = self.shift + DAMP_SHARE * curvature * (1 / search.length - 1)
        elif not search.rejected:
            self.damping = self.damping / DAMP_DECAY if self.damping > 1e-14 else 0.0
            if FAST and search.length == 1 and self.shift > 0:
                self._system._last_shift *= FAST

    def leave_saddle(self, restored: Point, multipliers: Vector, merit: Merit) -> Point | None:
        """A point of lower merit along the flattest direction of the factors now held, if any."""
        found = (
            self._system.flattest_direction(len(multipliers)) if self.hessian is not None else None
        )
        if found is None:
            return None
        step = found[0] * max(1.0, float(np.abs(found[0] * restored.x).max()))

        def height(point: Point) -> float:
            return (
                merit(self.lagrangian(point, multipliers), point.violation)
                if point.defined
                else np.inf
            )

        def trial_at(step: Vector) -> Point:
            step = step * self._barrier.box.longest_step(restored.x, step, 0.9)
            trial = moved(restored, step, self._barrier.fraction, True)
            for _ in range(2 * MOST_CORRECTIONS):
                if not (better := self._corrected(restored, trial, step)):
                    break
                trial = better
            return trial

        value = self.lagrangian(restored, multipliers)
        gain = max(SADDLE_GAIN * max(1.0, abs(value)), self._barrier.mu)
        goal = merit(value - gain, 0.0)
        for length in SADDLE_LENGTHS:
            lower = min(trial_at(length * step), trial_at(-length * step), key=height)
            if height(lower) < goal and lower.violation <= self.ceiling and lower.smooth:
                return lower
        return None

    def _corrected(self, restored: Point, trial: Point, step: Vector) -> Point | None:
        """Undo by a chord step what the rows' curvature added to the violation, if that is little."""
        error = trial.residual - restored.residual
        if (
            not trial.defined
            or trial.violation <= restored.violation
            or self._stopping.settled(trial)
        ):
            return None
        if (solution := self._system.solve(np.zeros(len(step)), -error)) is None:
            return None
        count = restored.form.variable_count
        if np.linalg.norm(solution[0][:count]) > np.linalg.norm(step[:count]):
            return None
        better = moved(trial, solution[0], 0.9, True)
        return (
            better
            if np.linalg.norm(better.residual - restored.residual) < 0.7 * np.linalg.norm(error)
            else None
        )

    def rounding(self, point: Point, multipliers: Vector) -> float:
        terms = abs(point.objective) + np.abs(point.gradient) @ np.abs(point.x)
        terms += abs(self._barrier.value(point.x))
        return float(4 * ROUNDING * terms + np.abs(multipliers) @ self._stopping.row_rounding)

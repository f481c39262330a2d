"""Tangent directions that meet (26) and (27) of Francisco et al. (2018)."""

from dataclasses import dataclass

import numpy as np

from pyomo_ir.arrays import Vector
from pyomo_ir.linalg.system import Breakdown, KKTSystem
from pyomo_ir.phases.box_restoration import BoxRestoration
from pyomo_ir.phases.curvature import Curvature
from pyomo_ir.phases.optimality import ROUNDING
from pyomo_ir.phases.stopping import Stopping
from pyomo_ir.phases.tangent_set import TangentSet
from pyomo_ir.problem.slack_form import Point

# mu of (26) and mu-bar of (27): tiny, so that they seldom overrule the Hessian.
MU, MU_BAR = 1e-20, 1e-12
# No direction is this many times longer than the last step taken, unless it is short anyway.
REACH_GROWTH, LEAST_REACH = 4.0, 1e-2


@dataclass(frozen=True)
class Direction:
    step: Vector  # d_k
    slope: float  # of f along it
    projected: float  # the length of the projected gradient

    @property
    def gradient_related(self) -> bool:
        size = float(np.linalg.norm(self.step))
        return self.slope <= -MU * size * size and size >= MU_BAR * self.projected  # (26), (27)

    def measures(self) -> dict[str, float]:
        size = float(np.linalg.norm(self.step))
        return {"slope": self.slope, "direction": size, "projected_gradient": self.projected}


def spectral_scale(move: Vector, change: Vector, steepest: float, reach: float) -> float:
    """Barzilai and Borwein's multiple of the gradient, from a move and the gradient's change.

    It is cut so that the gradient's `steepest` component goes no farther than `reach`.
    """
    curvature = float(move @ change)
    scale = float(move @ move) / curvature if curvature > 0 else np.inf
    return float(np.clip(min(scale, reach / steepest if steepest else np.inf), MU_BAR, 1 / MU))


def next_reach(reach: float, step: Vector, length: float) -> float:
    """How long a direction may be, after `length` of the last one was taken."""
    taken = REACH_GROWTH * length * float(np.abs(step).max(initial=0.0))
    return max(taken, reach if length == 1 else LEAST_REACH)


class SlackPhases:
    """The phases of line_search in the slack form. Without a curvature, it follows the gradient."""

    def __init__(
        self,
        start: Point,
        restoration: BoxRestoration,
        system: KKTSystem,
        stopping: Stopping,
        curvature: Curvature | None,
    ) -> None:
        self._restoration, self._system = restoration, system
        self._stopping, self._curvature = stopping, curvature
        self.multipliers = np.zeros(len(start.residual))
        self._tangent = TangentSet(system, start)
        self._step = np.zeros(len(start.x))
        self._hessian: Vector | None = None
        self._reach = max(1.0, float(np.abs(start.x[: start.form.variable_count]).max()))

    @property
    def restarted(self) -> bool:
        return self._restoration.restarted

    def restore(self, point: Point) -> Point:
        return self._restoration.restore(point)

    def direction(self, restored: Point, last_length: float) -> Direction | None:
        previous, self._tangent = self._tangent.point, TangentSet(self._system, restored)
        self._reach = next_reach(self._reach, self._step, last_length)
        projection = self._tangent.project(-restored.lagrangian_gradient(self.multipliers))
        self.multipliers = self.multipliers + projection.multipliers
        if self._stopping.satisfied(restored, self.multipliers, self._hessian):
            return None
        # Along tangents this has the slopes of f, without the large terms that cancel.
        gradient = restored.lagrangian_gradient(self.multipliers)
        projected = float(np.linalg.norm(projection.step))

        found = None
        if (step := self._newton_step(restored, gradient)) is not None:
            found = Direction(step, float(gradient @ step), projected)
        if found is None or not found.gradient_related:
            change = gradient - previous.lagrangian_gradient(self.multipliers)
            steepest = float(np.abs(projection.step).max())
            scale = spectral_scale(restored.x - previous.x, change, steepest, self._reach)
            step = self._tangent.project(-scale * gradient).step
            found = Direction(step, float(gradient @ step), projected)
        self._step = found.step
        return found

    def moved(self, step: Vector) -> Point:
        return self._tangent.at(step)

    def usable(self, trial: Point) -> bool:
        return trial.violation <= self._restoration.ceiling and trial.smooth

    def rounding(self, restored: Point) -> tuple[float, float]:
        terms = abs(restored.objective) + float(np.abs(restored.gradient) @ np.abs(restored.x))
        return ROUNDING * terms, float(np.linalg.norm(self._stopping.row_rounding))

    def _newton_step(self, restored: Point, gradient: Vector) -> Vector | None:
        if self._curvature is None:
            return None
        blocks = self._curvature.blocks(restored, self.multipliers)
        self._hessian = blocks.hessian
        try:
            return self._tangent.minimise(gradient, blocks, self._reach).step
        except Breakdown:
            return None

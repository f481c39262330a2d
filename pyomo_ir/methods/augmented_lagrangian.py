"""Algorithm 2.1 of Martinez and Prudente (2012). The numbers in brackets are that paper's.

With each slack at its best value, the residual C holds their h and V together.
"""

import math
from collections.abc import Iterator
from itertools import count

import numpy as np

from pyomo_ir.methods.workspace import Step, Workspace
from pyomo_ir.phases.box_restoration import BoxRestoration, least_violating, newtonian_restorer
from pyomo_ir.phases.penalty_subproblem import PenaltySubproblem
from pyomo_ir.phases.tangent_set import TangentSet
from pyomo_ir.problem.slack_form import Point

LARGEST_PENALTY = 1e20  # where the paper's runs stop
MOST_INNER = 100
MOST_BLIND = 3
MOST_RESTARTS = 3
MOST_RESTORATIONS = 200
ASTRAY = 100.0


def augmented_lagrangian(work: Workspace) -> Iterator[Step]:
    options, stopping = work.options, work.stopping
    restorer = newtonian_restorer(work.system)
    restoration = BoxRestoration(work.restoration, stopping, options, work.start, restorer)
    point, penalty = work.start, options.penalty_init or _balancing_penalty(work.start)
    for restart in range(MOST_RESTARTS + 1):
        stuck = yield from _outer_iterations(work, point, penalty)
        if stuck is None:
            return
        point = least_violating(stuck)
        for _ in range(MOST_RESTORATIONS):
            if stopping.settled(point):
                break
            restored = restoration.restore(point)
            if restored is point:
                break
            yield Step(point, restored, restored, 0 * point.residual, 0.0, restoration.kind)
            point = restored
        penalty = max(penalty, _balancing_penalty(point)) * 1e3


def _outer_iterations(work, point, penalty):
    options, stopping = work.options, work.stopping
    sub = PenaltySubproblem(work.system, stopping, work.curvature, options.radius_init)
    sub.multipliers, sub.penalty = np.zeros(len(point.residual)), penalty
    before, idle = math.inf, 0
    for k in count():
        # Step 1
        start = point = sub.with_best_slacks(point)
        sub.radius = max(sub.radius, options.radius_min)
        model, blind, astray, solved = sub.model_at(point), 0, False, True
        for inner in range(1, MOST_INNER + 1):
            point, seen = sub.step(model)
            if point is model.point:
                break
            if point.violation > ASTRAY * max(1.0, start.violation):
                astray, point, sub.radius = True, start, options.radius_init
                model = sub.model_at(point)
                break
            model = sub.model_at(point)
            adaptive = options.subproblem_tolerance == "adaptive"
            tolerance = point.violation if adaptive else math.sqrt(options.tol) * 0.1**k
            blind = 0 if seen else blind + 1
            if sub.error(point) <= tolerance or blind >= MOST_BLIND:
                break
            if (
                stopping.optimality.stationarity(point, model.multipliers, model.blocks.hessian)
                <= options.tol / 10
            ):
                break
        else:
            solved = False
        estimates = []
        if stopping.nearly_feasible(point):
            estimates.append(model.multipliers + model.project(-model.gradient).multipliers)
        end = model.solution_or_lower(*estimates)
        details = {"penalty": sub.penalty, "inner": inner}
        yield Step(
            start, start, end or point, model.multipliers, 1 / (1 + sub.penalty), "none", details
        )
        if end is point:
            return None
        if end is not None:
            point = end
        # Step 2
        now = float(np.abs(point.residual).max(initial=0.0))
        settled = stopping.settled(point)
        if astray or (now > options.penalty_progress * before and not settled and (solved)):
            sub.penalty *= options.penalty_growth
        idle = idle + 1 if settled and (blind or point is start) else 0
        if idle > 12:
            return None
        if sub.penalty > LARGEST_PENALTY:
            return point
        # Step 3
        if not astray:
            before = now
            sub.multipliers = np.clip(
                model.multipliers, -options.multiplier_max, options.multiplier_max
            )


def _balancing_penalty(point: Point) -> float:
    ratio = 10 * max(1.0, abs(point.objective)) / max(1.0, point.violation**2 / 2)
    return float(np.clip(ratio, 1e-8, 1e8))

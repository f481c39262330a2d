"""One run across the levels, from the coarsest to its `Result`."""

import math
import time
from collections import Counter
from numbers import Real

import numpy as np

from pyomo_ir.analysis.report import report
from pyomo_ir.arrays import Vector
from pyomo_ir.engine.levels import steppers
from pyomo_ir.engine.levels.arrival import arrive, linked_start
from pyomo_ir.engine.levels.ladder import Departure, Ladder, Level
from pyomo_ir.engine.levels.schedule import Schedule
from pyomo_ir.engine.levels.stage import Stage
from pyomo_ir.engine.solver import first_point, summary
from pyomo_ir.linalg.selection import BackEndCache
from pyomo_ir.methods.driver import Driver, Log, Outcome, outcome
from pyomo_ir.methods.workspace import Workspace
from pyomo_ir.options import Options
from pyomo_ir.problem.meter import Meter, OutOfTime
from pyomo_ir.problem.preparation import checked
from pyomo_ir.result import Iteration, Result, Status

NOT_RESTORED = (Status.INFEASIBLE, Status.RESTORATION_FAILURE)
CUT_SHORT = (Status.ITERATION_LIMIT, Status.TIME_LIMIT, Status.STOPPED)


class LevelRun:
    """If an exception propagates once a level was entered, `result` holds the best point."""

    def __init__(
        self,
        schedule: Schedule,
        options: Options,
        log: Log | None = None,
        shared_tol: float | None = None,
        relaxed_tries: int = 0,
    ) -> None:
        steppers.refuse_other_methods(options.method)
        if not (shared_tol is None or (isinstance(shared_tol, Real) and 0 < shared_tol < math.inf)):
            raise ValueError(f"shared_tol must be a number above 0, not {shared_tol!r}.")
        self._schedule, self._options, self._log = schedule, options, log
        self._shared_tol = shared_tol
        self._driver, self._back_ends = Driver(self._call_back, log), BackEndCache()
        self._stage: Stage | None = None
        self._change: float | None = None  # of the shared variables, over the last level
        self._outside = 0.0  # seconds spent in the ladder
        self.result: Result | None = None
        self.level: Level | None = None  # the one that `result` belongs to

    def solve(self, ladder: Ladder) -> Result:
        self._ladder, self._errors = ladder, np.geterr()
        first = ladder(0, None)
        self._meter = Meter(self._options.max_wall_time, self._options.max_cpu_time)
        # Overflow and NaN are expected on trial points, and every consumer checks for them.
        with np.errstate(all="ignore"):
            try:
                result = self._climb(first)
            except OutOfTime:
                result = self._cut_short(Status.TIME_LIMIT)
            except BaseException:
                if self._stage is not None:
                    self._cut_short(Status.INTERRUPTED)
                raise
        if self._log and self._options.print_level > 0:
            for line in summary(result):
                self._log(line)
        return result

    def _climb(self, level: Level | Result) -> Result:
        schedule, ratio = self._schedule, self._options.restoration_ratio
        index, failures, gain = 0, 0, 0.0
        former: Stage | None = None
        while True:
            ending = self._visit(index, level, former, gain)
            status = ending.status
            has_no_point = status in (*NOT_RESTORED, Status.EVALUATION_ERROR)
            last = index == schedule.finest or (
                status in NOT_RESTORED and schedule.rows_are_exact(index)
            )
            if last and has_no_point and former is not None:
                former, gain = None, 0.0  # the coarse level may have misled: try its own start
                continue
            if last or status in CUT_SHORT or self._has_settled(status):
                return self._finish(index, level, ending)
            if self._stage and len(self._driver.history) >= self._options.max_iter:
                return self._cut_short(Status.ITERATION_LIMIT)
            if self._stage:
                self._meter.check_time()
            failures = failures + 1 if status in NOT_RESTORED else 0
            finer = (
                schedule.finer_rows(index, ratio, failures)
                if failures
                else schedule.finer(index, ratio)
            )
            usable = isinstance(ending, Outcome) and not (
                has_no_point or status is Status.UNBOUNDED
            )
            former = self._stage if usable else None
            index, gain = finer, schedule.inaccuracy(index) - schedule.inaccuracy(finer)
            level = self._ask(index, former)

    def _visit(
        self, index: int, level: Level | Result, former: Stage | None, gain: float
    ) -> Outcome | Result:
        """Enter a level, from the former one's point or else from its own start, and iterate."""
        self._change = None
        stage = level if isinstance(level, Result) else self._enter(index, level, former)
        if isinstance(stage, Result):
            return stage
        self._stage, stage.gain = stage, gain
        to_the_end = index == self._schedule.finest or self._shared_tol is not None
        steps = stage.steps(None if to_the_end else self._schedule.inaccuracy(index))
        ending = self._driver.run(stage.work, steps)
        if ending.status.solved and former is not None and stage.level.link is not None:
            link = stage.level.link
            moves = np.abs(stage.work.form.user_x(ending.point.x) - link.start)[link.shared]
            self._change = float(moves.max()) if len(moves) else None
        return ending

    def _enter(self, index: int, level: Level, former: Stage | None) -> Stage | Result:
        options, label = self._options, self._schedule.labels[index]
        if former is None:
            start = first_point(checked(level.problem), options, self._meter)
        else:
            start = linked_start(level, former.work.form, options)
        if isinstance(start, Result):
            return start
        work = Workspace(start, options, self._back_ends, level.restoration)
        if former is None or level.link is None:
            return Stage(index, label, level, work, steppers.started(work))
        arrival = arrive(work, level.link, former.work.form, steppers.multipliers_of(former.method))
        method = steppers.continued(work, arrival, former.method)
        return Stage(index, label, level, work, method, arrived_by=arrival.restoration)

    def _ask(self, index: int, former: Stage | None) -> Level | Result:
        departure = former and Departure(
            former.level, former.work.form.user_x(former.method.point.x)
        )
        began = time.perf_counter()
        try:
            with np.errstate(**self._errors):
                return self._ladder(index, departure)
        finally:
            self._outside += time.perf_counter() - began

    def _has_settled(self, status: Status) -> bool:
        if self._shared_tol is None or self._change is None:
            return False
        return status.solved and self._change < self._shared_tol

    def _call_back(self, x: Vector, iteration: Iteration) -> object:
        callback = self._stage and self._stage.level.callback
        return callback and callback(x, iteration)

    def _cut_short(self, status: Status) -> Result:
        assert self._stage is not None
        best = self._stage.work.stopping.best
        return self._finish(
            self._stage.index, self._stage.level, Outcome(status, best.point, best.multipliers)
        )

    def _finish(self, index: int, level: Level | Result, ending: Outcome | Result) -> Result:
        history = self._driver.history
        if isinstance(ending, Outcome):
            assert self._stage is not None
            result = report(self._stage.work, ending, history)
        else:
            result, kinds = ending, Counter(iteration.restoration for iteration in history)
            result.history, result.iterations = history, len(history)
            result.restorations = {kind: kinds[kind] for kind in ("built-in", "user")}
        result.level, result.discretization_error = self._schedule.labels[index], self._change
        result.timings["solve"] = self._meter.elapsed - self._outside
        self.result, self.level = result, level if isinstance(level, Level) else None
        return result

"""Runs the engine on the user's functions, again if their matrices gain entries."""

import time
from dataclasses import replace

from pyomo_ir.callables.answers import keep_best
from pyomo_ir.callables.statement import Statement
from pyomo_ir.engine.solver import Engine
from pyomo_ir.methods.driver import Callback
from pyomo_ir.options import Options
from pyomo_ir.phases.user_restoration import UserRestoration
from pyomo_ir.problem.callbacks import CallbackEvaluator, PatternGrew
from pyomo_ir.problem.protocol import Problem
from pyomo_ir.result import Result

NO_TIME = 1e-9  # seconds; a limit of 0 would mean none


def solve_with_matrices(
    statement: Statement,
    options: Options,
    restoration: UserRestoration | None,
    callback: Callback | None,
) -> Result:
    description, rows = statement.description, [c.function for c in statement.constraints]
    evaluator = CallbackEvaluator(statement.objective.function(), rows, description)
    engine = Engine()
    earlier: list[Result] = []
    began = time.perf_counter(), time.process_time()
    while True:
        try:
            problem = Problem(description, evaluator)
            left = _what_is_left(options, earlier, *began)
            result = engine.solve(problem, left, restoration, callback, print)
        except PatternGrew:
            evaluator.resume()
            if engine.result is not None:
                earlier.append(engine.result)
                description = replace(description, start=engine.result.x)
        except BaseException as error:
            keep_best(error, engine.result.x if engine.result else description.start)
            raise
        else:
            return _joined(earlier, result)


def _what_is_left(options: Options, earlier: list[Result], wall: float, cpu: float) -> Options:
    def left(limit: float | None, used: float) -> float | None:
        return None if limit is None else max(limit - used, NO_TIME)

    return replace(
        options,
        max_iter=options.max_iter - sum(run.iterations for run in earlier),
        max_wall_time=left(options.max_wall_time, time.perf_counter() - wall),
        max_cpu_time=left(options.max_cpu_time, time.process_time() - cpu),
    )


def _joined(earlier: list[Result], last: Result) -> Result:
    """The last result, with the work of all the runs."""
    for run in reversed(earlier):
        last.history[:0] = run.history
        for account in ("evaluations", "timings", "restorations"):
            totals = getattr(last, account)
            for name, amount in getattr(run, account).items():
                totals[name] = totals.get(name, 0) + amount
    last.iterations = len(last.history)
    return last

"""Which multipliers, if any, a solve starts from."""

import operator

import numpy as np

from pyomo_ir.plugin.extraction import Extraction
from pyomo_ir.problem.protocol import WarmStart
from pyomo_ir.result import Result


def choose_warm_start(
    choice: str, now: Extraction, before: Extraction | None, result: Result | None
) -> WarmStart | None:
    """`choice` is option warm_start_init_point; `before` and `result` are the last solve's."""
    if choice == "yes" and now.exported_duals is not None:
        return now.exported_duals
    if choice == "no" or before is None or result is None or not _continues(now, before, result):
        return None
    return WarmStart(result.duals, result.lower_duals, result.upper_duals)


def _continues(now: Extraction, before: Extraction, result: Result) -> bool:
    """Whether this is the problem that was last solved, data apart, starting at its solution."""
    return (
        result.status.solved
        and now.objective_expression is before.objective_expression
        and now.problem.description.maximize == before.problem.description.maximize
        and np.array_equal(now.problem.description.start, result.x)
        and all(map(operator.is_, now.variables, before.variables))
        and len(now.rows) == len(before.rows)
        and all(map(operator.is_, now.rows, before.rows))
    )

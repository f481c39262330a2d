"""Which multipliers, if any, a solve starts from."""

import operator

import numpy as np

from pyomo_ir.arrays import Vector
from pyomo_ir.plugin.extraction import Extraction
from pyomo_ir.plugin.suffixes import exported
from pyomo_ir.problem.protocol import WarmStart
from pyomo_ir.result import Result


def choose_warm_start(
    choice: str, now: Extraction, before: Extraction | None, result: Result | None
) -> WarmStart | None:
    """`choice` is option warm_start_init_point; `before` and `result` are the last solve's."""
    if choice == "no":
        return None
    remembered = None
    if before is not None and result is not None and _continues(now, before, result):
        remembered = WarmStart(result.duals, result.lower_duals, result.upper_duals)
    return _with_suffixes(now, remembered) if choice == "yes" else remembered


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


def _with_suffixes(now: Extraction, remembered: WarmStart | None) -> WarmStart | None:
    duals = exported(now.model, "dual", now.rows)
    lower = exported(now.model, "ipopt_zL_in", now.variables)
    upper = exported(now.model, "ipopt_zU_in", now.variables)
    if lower is None and upper is None:
        return remembered if duals is None else WarmStart(_filled(duals, len(now.rows)))
    if duals is None and remembered is not None:
        duals = remembered.duals
    size = len(now.variables)
    return WarmStart(_filled(duals, len(now.rows)), _filled(lower, size), _filled(upper, size))


def _filled(values: Vector | None, size: int) -> Vector:
    return np.zeros(size) if values is None else np.nan_to_num(values)

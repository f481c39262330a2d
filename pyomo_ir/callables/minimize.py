"""`pyomo_ir.minimize`: SciPy's call, our solver."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from pyomo_ir.callables.answers import engine_callback, optimize_result
from pyomo_ir.callables.matrix_free import solve_matrix_free
from pyomo_ir.callables.settings import for_differences, for_projection, read_options
from pyomo_ir.callables.statement import read_statement
from pyomo_ir.callables.user_function import vector_function
from pyomo_ir.callables.with_matrices import solve_with_matrices


def minimize(
    fun: Callable[..., Any],
    x0: Any,
    args: Any = (),
    method: str | None = None,
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    callback: Callable[..., Any] | None = None,
    options: Mapping[str, Any] | None = None,
    *,
    restoration: Callable[..., Any] | None = None,
    projection: Callable[..., Any] | None = None,
    **more_options: Any,
) -> OptimizeResult:
    """Minimise `fun(x, *args)`. The arguments are those of `scipy.optimize.minimize`, and:

    method: one of pyomo_ir's methods; "newton" by default.
    restoration: `restoration(x)` returns a point near x that meets the constraints better.
    projection: `projection(y, v)` returns the part of v that is tangent to the constraints at y.
        With it and a restoration, no Jacobian or Hessian is ever formed.

    Options may also be keywords, which is how SciPy passes them to a custom method.
    An exception from your functions, or Ctrl-C, propagates with the best point as its `best_x`.
    """
    if not isinstance(options, Mapping | None):
        raise TypeError(f"options must be a dict or None, not {options!r:.80}.")
    given = {**(options or {}), **more_options}
    restoration = given.pop("restoration", restoration)
    projection = given.pop("projection", projection)
    step = given.pop("finite_diff_rel_step", None)
    settings, chosen = read_options(method, tol, given)
    restore = vector_function("restoration", restoration)
    project = vector_function("projection", projection)

    with np.errstate(all="ignore"):
        statement = read_statement(fun, x0, args, jac, hess, hessp, bounds, constraints, step)
        watch = engine_callback(callback, lambda x: float(statement.objective.value(x)[0]))
        differenced = statement.functions if project is None else [statement.objective]
        settings = for_differences(settings, chosen, (f.scheme for f in differenced))
        if project is None:
            result = solve_with_matrices(statement, settings, restore, watch)
        elif restore is None:
            raise ValueError("A projection needs a restoration too.")
        else:
            settings = for_projection(settings, chosen)
            result = solve_matrix_free(statement, settings, restore, project, watch)
        return optimize_result(result, statement)

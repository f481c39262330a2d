# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 5. Writing your own restoration
#
# The method does not care how a restored point is found, so you can use what you know about your
# model: run a simulator, normalise a vector, sort. To reach the ellipse $u^2 + 4 v^2 = 4$, scale
# the point towards the origin.
#
# A restoration is a function of the model. It finds $x_k$ in the variables, and leaves $y_k$ there.

# %%
import numpy as np
import pyomo.environ as pyo
from matplotlib import pyplot

import pyomo_ir


def solve(restoration, shape=lambda u, v: u**2 + 4 * v**2, **options):
    model = pyo.ConcreteModel()
    model.u = pyo.Var(initialize=-2)
    model.v = pyo.Var(initialize=2)
    model.cost = pyo.Objective(expr=(model.u - 2) ** 4 + (model.v - 1) ** 2)
    model.curve = pyo.Constraint(expr=shape(model.u, model.v) == 4)
    solver = pyo.SolverFactory("inexact_restoration")
    pyo.assert_optimal_termination(solver.solve(model, options=options, restoration=restoration))
    print(solver.result.restorations)
    return solver.result


def scale(model, factor):
    model.u.value *= factor
    model.v.value *= factor


def onto_the_ellipse(model):
    scale(model, (4 / model.curve()) ** 0.5)


exact = solve(onto_the_ellipse)
pyomo_ir.plot_path(exact)
pyplot.show()

# %% [markdown]
# Every restoration was yours, every $y_k$ lies on the ellipse, and the answer is the one that the
# solver finds alone.

# %%
alone = solve(None)
assert exact.restorations["user"] > 0 and exact.restorations["built-in"] == 0
assert max(iteration.restored_violation for iteration in exact.history) < 1e-8
assert np.allclose(exact.x, alone.x, atol=1e-6)

# %% [markdown]
# ## It need not be exact
#
# The solver asks two things of $y_k$:
#
# 1. It is more feasible: $|C(y_k)| \le r |C(x_k)|$, with $r$ the option `restoration_ratio`.
# 2. It is near: $|y_k - x_k| \le \beta |C(x_k)|$, with $\beta$ the option `restoration_distance`.
#
# Going about half of the way meets both. It takes more iterations, since the violation now only
# halves in each.


# %%
def half_way(model):
    scale(model, (4 / model.curve()) ** 0.25)


rough = solve(half_way)
assert rough.restorations["built-in"] == 0 and np.allclose(rough.x, alone.x, atol=1e-6)
assert rough.iterations > exact.iterations
last = [iteration for iteration in rough.history if iteration.restoration == "user"][-1]
assert np.isclose(last.restored_violation / last.violation, 0.5, atol=0.01)

# %% [markdown]
# ## A bad one is refused
#
# The solver checks both conditions, and restores by itself when one fails. A restoration that
# moves the wrong way breaks the first, and is never used.


# %%
def wrong_way(model):
    scale(model, (model.curve() / 4) ** 0.5)


wrong = solve(wrong_way)
assert wrong.restorations["user"] == 0 and np.allclose(wrong.x, alone.x, atol=1e-6)

# %% [markdown]
# ## Exercise
#
# Write a restoration for the curve $u^4 + 4 v^4 = 4$, and pass it to `solve` with
# `shape=lambda u, v: u**4 + 4 * v**4`. Check that the built-in one is never needed. Then go back to
# the ellipse, and always jump to the feasible point $(0, 1)$. Why does that take so many
# iterations? Which condition is there to prevent it? Try again with `restoration_distance=1`.

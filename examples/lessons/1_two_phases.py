# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 1. Restoration and tangent steps
#
# A constrained problem asks for two things, a feasible point and a low cost. Inexact Restoration
# works on them in turn. Iteration $k$ has two phases:
#
# 1. **Restoration** goes from $x_k$ to a more feasible point $y_k$, and ignores the cost.
# 2. The **tangent step** goes from $y_k$ to $x_{k+1}$, and seeks a better point on the tangent of
#    the constraint.
#
# We minimise $(u - 1.5)^4 + (v - 1)^2$ on the circle $C(u, v) = u^2 + v^2 - 1 = 0$. In every
# lesson, the `assert` lines check what the text has just claimed.

# %%
import numpy as np
import pyomo.environ as pyo
from matplotlib import pyplot

import pyomo_ir


def solve(u, v):
    model = pyo.ConcreteModel()
    model.u = pyo.Var(initialize=u)
    model.v = pyo.Var(initialize=v)
    model.cost = pyo.Objective(expr=(model.u - 1.5) ** 4 + (model.v - 1) ** 2)
    model.circle = pyo.Constraint(expr=model.u**2 + model.v**2 == 1)
    solver = pyo.SolverFactory("inexact_restoration")
    solver.solve(model, options={"method": "trust_region", "radius_init": 0.5})
    return solver.result


result = solve(-1.5, 1.2)
assert result.status == "optimal"
print(result)
pyomo_ir.plot_path(result)
pyplot.show()

# %% [markdown]
# The dashed steps head for the circle, and the solid ones run along it. The box $\Delta_k$ is a
# trust region, which limits the tangent step from $y_k$.
#
# ## Restoration is inexact
#
# It need only bring $|C|$ down to $r$ times what it was, and by default $r = 0.9$. Far from the
# solution, more would be wasted work. The first restored point is well off the circle.


# %%
def circle(point):
    return point @ point - 1


paths = [iteration.path for iteration in result.history]
print("k  |C(x_k)|  |C(y_k)|")
for k, path in enumerate(paths):
    before, after = abs(circle(path.start)), abs(circle(path.restored))
    print(f"{k}  {before:.2e}  {after:.2e}")
    assert after <= max(0.9 * before, 1e-8)  # below the tolerance there is nothing to restore
assert circle(paths[0].restored) > 0.1

# %% [markdown]
# ## The tangent step gives some of it back
#
# The step $d = x_{k+1} - y_k$ is perpendicular to $\nabla C(y_k) = 2 y_k$, so to first order it
# leaves $C$ alone. The circle bends, though, and $C(y_k + d) = C(y_k) + |d|^2$. A long step costs
# much feasibility, and a short one next to none.

# %%
for path in paths:
    d = path.accepted - path.restored
    assert abs(path.restored @ d) < 1e-7
    assert np.isclose(circle(path.accepted), circle(path.restored) + d @ d, atol=1e-6)

# %% [markdown]
# A **merit function**, $\theta \cdot$ optimality $+ (1 - \theta) \cdot |C|$, decides how much a
# step may give back. Its weight $\theta$ is lowered whenever the restoration would otherwise not
# count as progress. Near the solution the steps are short, and both errors vanish quickly: the
# last three iterations cut the error in optimality more than a thousandfold.

# %%
errors = [iteration.optimality for iteration in result.history]
assert result.violation < 1e-8 and errors[-1] < min(1e-8, errors[-4] / 1000)
pyomo_ir.plot_convergence(result)
pyplot.show()

# %% [markdown]
# ## Exercise
#
# Start on the circle, with `solve(0, 1)`. Before you run it, say which phase of the first iteration
# has nothing to do, and in which direction the other one moves. Is $x_1$ inside the circle or
# outside it?

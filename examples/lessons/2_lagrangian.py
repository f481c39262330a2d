# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 2. Why the Lagrangian
#
# The tangent step could simply lower the cost $f$. It lowers the Lagrangian $L = f + \lambda C$
# instead. To see why, we take an example of Martínez (2001): find the top of the unit circle, by
# minimising $f = -v$ subject to $C = u^2 + v^2 - 1 = 0$.
#
# ## Along one tangent
#
# Stand at $y = (-0.6, 0.8)$ and move by $t$ along the tangent. The cost falls for ever, since
# neither it nor the tangent bends. But the next restoration brings the point back to the circle,
# and what counts is the cost *there*. That has a minimum, at $t = 0.75$.
#
# The multiplier that makes $\nabla f + \lambda \nabla C$ shortest at $y$ is $\lambda = 0.4$.
# With it, $L$ charges for leaving the circle, and here it has its minimum in the same place.

# %%
import numpy as np
import pyomo.environ as pyo
from matplotlib import pyplot

import pyomo_ir

y, tangent = np.array([-0.6, 0.8]), np.array([0.8, 0.6])
cost_gradient, circle_gradient = np.array([0, -1]), 2 * y
multiplier = -(cost_gradient @ circle_gradient) / (circle_gradient @ circle_gradient)
assert np.isclose(multiplier, 0.4)

t = np.linspace(-0.25, 1.5, 176)
u, v = (y + t[:, None] * tangent).T
cost = -v
restored_cost = -v / np.hypot(u, v)
lagrangian = cost + multiplier * (u**2 + v**2 - 1)
assert (np.diff(cost) < 0).all()
assert np.allclose([t[restored_cost.argmin()], t[lagrangian.argmin()]], 0.75)

figure, axes = pyplot.subplots()
axes.plot(t, cost, ":", label="cost on the tangent")
axes.plot(t, restored_cost, "--", label="cost after restoration")
axes.plot(t, lagrangian, label="Lagrangian on the tangent")
axes.set(xlabel="distance $t$ along the tangent", ylabel="value")
axes.legend()
pyplot.show()

# %% [markdown]
# ## With multipliers
#
# The solver's first step goes to that minimum, at $(0, 1.25)$, straight above the solution. No
# trial is ever rejected.


# %%
def solve(cost=lambda u, v: -v, **options):
    model = pyo.ConcreteModel()
    model.u = pyo.Var(initialize=-0.6)
    model.v = pyo.Var(initialize=0.8)
    model.cost = pyo.Objective(expr=cost(model.u, model.v))
    model.circle = pyo.Constraint(expr=model.u**2 + model.v**2 == 1)
    solver = pyo.SolverFactory("inexact_restoration")
    solver.solve(model, options={"method": "trust_region", "tol": 1e-6, **options})
    return solver.result


def rejections(result):
    return sum(len(iteration.path.rejected) for iteration in result.history)


guided = solve()
first_step = dict(zip(guided.variable_names, guided.history[0].path.accepted))
assert np.allclose([first_step["u"], first_step["v"]], [0, 1.25], atol=1e-6)
assert guided.status == "optimal" and rejections(guided) == 0
pyomo_ir.plot_path(guided, window=((-1.2, 1.2), (0.2, 1.9)))
pyplot.show()

# %% [markdown]
# ## Without them
#
# The option `multiplier_max=0` holds $\lambda$ at zero, so that $L = f$. Now nothing tells a step
# where to stop but the edge of its trust region. The path overshoots from side to side, trials
# are rejected, and the same answer takes more than three times as many iterations.

# %%
blind = solve(multiplier_max=0)
across = [i.path.restored[blind.variable_names.index("u")] for i in blind.history]
assert np.count_nonzero(np.diff(np.sign(across))) >= 3 and rejections(blind) > 0
assert np.isclose(blind.objective, -1) and blind.iterations > 3 * guided.iterations
print(f"{guided.iterations} iterations with multipliers, {blind.iterations} without")
pyomo_ir.plot_path(blind, window=((-1.2, 1.2), (0.2, 1.9)))
pyplot.show()

# %% [markdown]
# The constraint's curvature reaches the tangent step only through the Hessian of the Lagrangian,
# $\nabla^2 f + \lambda \nabla^2 C$.
#
# ## Exercise
#
# Add $C / 2$ to the cost: `solve(lambda u, v: -v + (u**2 + v**2 - 1) / 2, multiplier_max=0)`.
# On the circle nothing has changed. Why does the solver no longer miss its multipliers? What is
# special about $1/2$?

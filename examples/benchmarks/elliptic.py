"""Elliptic control: heat a square plate towards a wanted temperature, under a cap on both.

The plate obeys -laplace(y) + y^3 = u, with y = 0 on its edge, by five-point differences.
"""

import math

import pyomo.environ as pyo

HOTTEST, STRONGEST, PRICE = 0.8, 25.0, 1e-4


def wanted(x: float, y: float) -> float:
    return 1.2 * math.sin(math.pi * x) * math.sin(math.pi * y) * (0.5 + x)


def build(variables: int) -> pyo.ConcreteModel:
    side = max(3, round(math.sqrt(variables / 2)))
    h, inside = 1 / (side + 1), range(1, side + 1)

    m = pyo.ConcreteModel("elliptic")
    m.temperature = pyo.Var(inside, inside, bounds=(None, HOTTEST), initialize=0.0)
    m.heat = pyo.Var(inside, inside, bounds=(0, STRONGEST), initialize=1.0)

    @m.Constraint(inside, inside)
    def conduction(m, i, j):
        around = [(i - 1, j), (i + 1, j), (i, j - 1), (i, j + 1)]
        y = m.temperature[i, j]
        loss = 4 * y - sum(m.temperature[k] for k in around if k in m.temperature)
        return loss + h**2 * (y**3 - m.heat[i, j]) == 0

    def cost(i, j):
        return (m.temperature[i, j] - wanted(i * h, j * h)) ** 2 + PRICE * m.heat[i, j] ** 2

    m.cost = pyo.Objective(expr=h**2 / 2 * sum(cost(i, j) for i in inside for j in inside))
    return m

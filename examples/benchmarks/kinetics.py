"""Calibration with pyomo.dae: fit Arrhenius' law for A -> B -> C to batches at eight temperatures.

The readings are the closed-form solution for the true constants, plus seeded noise.
"""

import math
import random

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar

TRUE_LOG_RATES, TRUE_ACTIVATIONS = (1.4, 0.2), (12.0, 17.0)  # at 330 K; E / (R 330 K)
KELVINS = range(310, 350, 5)
READ_AT = [k / 10 for k in range(11)]
NOISE, COLLOCATION_POINTS = 0.01, 3


def rate_constant(log_rate, activation, kelvin):
    return pyo.exp(log_rate + activation * (1 - 330 / kelvin))


def true_amounts(kelvin: float, t: float) -> dict[str, float]:
    first, second = map(rate_constant, TRUE_LOG_RATES, TRUE_ACTIVATIONS, [kelvin] * 2)
    a = math.exp(-first * t)
    return {"A": a, "B": first / (second - first) * (a - math.exp(-second * t))}


def build(variables: int) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("kinetics")
    m.t = ContinuousSet(initialize=READ_AT)
    m.batches, m.species = pyo.Set(initialize=KELVINS), pyo.Set(initialize=["A", "B"])
    m.log_rate = pyo.Var(m.species, bounds=(-5, 5), initialize=0.0)
    m.activation = pyo.Var(m.species, bounds=(0, 50), initialize=10.0)
    m.amount = pyo.Var(m.batches, m.species, m.t, initialize=0.5)
    m.change = DerivativeVar(m.amount, wrt=m.t)

    def used(batch, s, t):
        return rate_constant(m.log_rate[s], m.activation[s], batch) * m.amount[batch, s, t]

    @m.Constraint(m.batches, m.species, m.t)
    def balance(m, batch, s, t):
        made = used(batch, "A", t) if s == "B" else 0
        return m.change[batch, s, t] == made - used(batch, s, t)

    m.amount[:, "A", 0].fix(1)
    m.amount[:, "B", 0].fix(0)
    elements = max(len(READ_AT), variables // (4 * len(KELVINS) * COLLOCATION_POINTS))
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=elements, ncp=COLLOCATION_POINTS)
    noise = random.Random(0)
    m.misfit = pyo.Objective(
        expr=sum(
            (m.amount[batch, s, t] - amount - noise.gauss(0, NOISE)) ** 2
            for batch in KELVINS
            for t in READ_AT[1:]
            for s, amount in true_amounts(batch, t).items()
        )
    )
    return m

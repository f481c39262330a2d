"""Calibration: fit the roughness of five zones of a channel to the depths at its gauges.

A flood wave in a wide channel, by the Saint-Venant equations in depth and velocity on a staggered
grid, implicit in time. The readings are a smooth wave that the model can follow only roughly.
"""

import math

import pyomo.environ as pyo

LENGTH, DURATION, BED_SLOPE, GRAVITY = 30_000.0, 43_200.0, 5e-4, 9.81
ZONE_DEPTHS = (1.9, 2.2, 2.0, 2.4, 2.1)  # m, before the flood
BASE_FLOW, WAVE_SPEED, READINGS = 2.0, 1.8, 12  # m2/s, m/s, and how many from each gauge


def flood(seconds: float) -> float:
    """The flow as a multiple of the base flow."""
    return 1 + 1.5 * math.exp(-(((seconds / DURATION - 0.35) / 0.12) ** 2))


def build(variables: int) -> pyo.ConcreteModel:
    zones = len(ZONE_DEPTHS)
    cells = 2 * zones * max(1, round(math.sqrt(variables / 2) / (2 * zones)))
    steps = READINGS * max(1, round(variables / (2 * cells * READINGS)))
    dx, dt = LENGTH / cells, DURATION / steps
    places, times = range(cells), range(steps + 1)

    m = pyo.ConcreteModel("river")
    m.roughness = pyo.Var(range(zones), bounds=(0.01, 0.1), initialize=0.03)
    m.depth = pyo.Var(places, times, bounds=(0.1, None), initialize=2.0)
    m.velocity = pyo.Var(places, times, initialize=1.0)  # at the downstream face of a cell

    def flow(i, t):
        return m.depth[i, t] * m.velocity[i, t] if i >= 0 else BASE_FLOW * flood(t * dt)

    def rate(state, i, t):
        return (state[i, t] - state[i, t - 1]) / dt if t else 0

    @m.Constraint(places, times)
    def mass(m, i, t):
        return dx * rate(m.depth, i, t) + flow(i, t) - flow(i - 1, t) == 0

    @m.Constraint(places, times)
    def momentum(m, i, t):
        u, h = m.velocity[i, t], m.depth[i, t]
        advection = u * (u - m.velocity[max(i - 1, 0), t]) / dx
        surface = (m.depth[min(i + 1, cells - 1), t] - h) / dx - BED_SLOPE
        friction = (m.roughness[i * zones // cells] * u) ** 2 / h ** (4 / 3)
        return dx * ((rate(m.velocity, i, t) + advection) / GRAVITY + surface + friction) == 0

    def error(zone, t):
        i = (2 * zone + 1) * cells // (2 * zones)
        return m.depth[i, t] - ZONE_DEPTHS[zone] * flood(t * dt - i * dx / WAVE_SPEED) ** 0.55

    read_at = times[:: steps // READINGS]
    m.misfit = pyo.Objective(expr=sum(error(z, t) ** 2 for z in range(zones) for t in read_at))
    return m
